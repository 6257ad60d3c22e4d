"""Running the solver: search, unit schedules, prices, diagnosis, rolling runs, sweeps."""
