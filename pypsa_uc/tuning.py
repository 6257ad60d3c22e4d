"""The thresholds that choose a solution path. None of them changes the optimum.

A test forces a path on a small case with `uc.optimize(n, _tuning=Tuning(...))`. This is no public
interface: the fields follow the algorithms.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """*Density* is the number of the matrix's non-zeros for each snapshot."""

    # Which search runs.
    direct_nonzeros: float = 2_000  # up to which HiGHS alone is as quick as the search
    decomposition_density: float = 1_500  # from which, over 48 snapshots, decomposition pays
    twin_nonzeros: float = 1_500_000  # up to which the simplex method still wins on twins
    large_fleet_density: float = 8_000  # from which neighbourhoods keep to the marginal units
    huge_fleet_density: float = 20_000  # from which branch and bound waits for the heuristics
    restart_nonzeros: float = 50_000  # from which branch and bound may restart
    large_grid_density: float = 5_000  # from which a meshed grid's LPs go by interior point
    bold_nonzeros: float = 300_000  # from which a dive rounds ever more at once
    fine_hours: float = 0.26  # up to which the relaxation is rounded in time, and not by a dive

    # Long rows, which LPs add lazily.
    long_row_terms: float = 12  # beyond which a row that couples snapshots is long
    long_row_share: float = 0.5  # of the non-zeros, that such rows must have between them

    # Lagrangian decomposition.
    linking_rows: int = 4_000  # at most, as the column pool is dense in them
    master_rows: int = 250  # beyond which the master problem has only the rows that bind
    single_blocks: int = 2_000  # of one column, beyond which those that are dear are pooled
    largest_block_share: float = 0.25  # of the columns, beyond which the model does not decompose
    subproblem_columns: int = 3_000  # that one LP of several units has

    # Blocks of time.
    block_hours: float = 24
    fewest_blocks: float = 4  # from which they give a bound and schedules
    block_nonzeros: float = 100_000  # up to which a block is an easy MILP
    block_snapshots: float = 48  # that it must keep, if that makes it shorter than `block_hours`
    block_gap: float = 0.004  # that a dive must leave, or LNS and HiGHS's cuts are quicker,
    block_gaps: float = 3  # and at least so many times the gap asked for
    dive_blocks: float = 40  # up to which a dive of the whole relaxation comes first
    relaxation_nonzeros: float = 1_000_000  # from which windows estimate the relaxation's duals
    slow_tree_nonzeros: float = 1_000_000  # from which the blocks' cuts come before the tree's

    # The schedule to fall back on, which is sought once the search has had none for so long.
    fallback_share: float = 0.1  # of the time limit,
    fallback_seconds: float = (
        20  # but at most this; with 0, it comes first and the search starts from it
    )
    step_nonzeros: float = 30_000  # that one step of relax-and-fix decides

    # Grids.
    ptdf_flows: float = 1_000  # flow variables, from which the PTDF form replaces them
    ptdf_growth: float = 1.5  # non-zeros of its rows for each of the model, at which it is given up
    dense_kirchhoff_terms: float = 3_000_000  # up to which PyPSA writes the voltage law

    # Types that ramp.
    rounding_units: float = 50  # of a type, from which rounding its on-intervals costs little
    interval_steps: float = 500_000  # snapshots of on-intervals, which keeps a model in a few GB
    split_units: float = 30  # up to which a type may get a binary for each unit, and not a flow
    flow_units: float = 4  # the same for types with maintenance, once they would have
    maintained_binaries: float = 1_500  # more than so many units times snapshots

    # Rolling runs. Sizes are estimates of a model's columns.
    whole_guide_columns: float = 30_000  # up to which the guide has every snapshot and every rule
    coarse_guide_columns: float = 100_000  # that a guide in longer steps usually has,
    coarse_guide_steps: int = 4  # unless that leaves it fewer steps than these
    reuse_models: bool = True  # whether PyPSA builds one model for many windows,
    reused_columns: float = 400_000  # of at most so many columns
    reused_snapshots: float = 2_200  # and snapshots
    segment_windows: float = 100  # from which segments roll side by side unasked
    segment_processes: bool = True  # or else this process rolls them, one after the other
    join_loss: float = 5e-4  # of a segment's cost, that its join may add

    # `why`.
    why_whole_snapshots: float = 200  # beyond which it models only an excerpt of the horizon
