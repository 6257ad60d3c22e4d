"""Many cases at once. Kept free of imports, so that a worker can start before PyPSA loads."""
