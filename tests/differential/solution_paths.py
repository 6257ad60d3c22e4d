"""Each solution path, forced on a random network and held against the plain one.

A path is a function of a `Trial` that asserts what must hold, and gives the names of the steps that
the solve took; or None if the network has nothing for it. The reference is HiGHS alone on a model
with a binary for each unit.
"""

import warnings
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from random_hooks import random_hook
from random_networks import draw, network_of
from shared_model import SharedModel, cost_at_prices

import pypsa_uc as uc
from pypsa_uc.pypsa_internals import quiet
from pypsa_uc.study.settings import read_settings, write_settings
from pypsa_uc.tuning import Tuning

EXACT = {"gap": 0.0, "solver_options": {"threads": 1}}
SEARCH = Tuning(direct_nonzeros=-1)
PTDF = Tuning(ptdf_flows=1, ptdf_growth=100)
LAGRANGIAN = replace(
    PTDF,
    direct_nonzeros=-1,
    decomposition_density=0,
    twin_nonzeros=0,
    largest_block_share=2,
    subproblem_columns=60,
)
COARSE = Tuning(whole_guide_columns=0, coarse_guide_columns=0, coarse_guide_steps=3)
# With these, a Lagrangian that prices only energy and reserves is above that of the hull.
_OTHER_PRICED_ROWS = (
    "co2_cap",
    "co2_atmosphere",
    "energy_limit",
    "unit_limit",
    "one_way_storage",
    "spinning_reserve",
)

NOT_SIMULATED = (
    "cycles",
    "expansion",
    "extendable_lines",
    "maintenance",
    "scenarios",
    "line_outages",
)

ON_SHARED_MODEL, END_TO_END = {}, {}


def path(group):
    def register(function):
        group[function.__name__] = function
        return function

    return register


@contextmanager
def doubts_as_errors():
    with quiet(), warnings.catch_warnings():
        warnings.simplefilter("ignore", uc.InputWarning)  # such as of a setting without effect
        warnings.simplefilter("error", uc.SolverWarning)
        warnings.filterwarnings("error", category=RuntimeWarning, module="pypsa_uc")
        yield


class Trial:
    def __init__(self, seed):
        self.seed, self.draft, self._verified = seed, draw(seed), set()

    def take(self, name):
        """Run a path, and give the names of its steps."""
        with doubts_as_errors():
            return (ON_SHARED_MODEL | END_TO_END)[name](self)

    def in_turn(self, *choices):
        return choices[self.seed % len(choices)]

    @cached_property
    def model(self):
        return SharedModel(network_of(self.draft))

    @cached_property
    def reference(self):
        """Give None if the network has no schedule."""
        try:
            with doubts_as_errors():
                return self.model.solve(**EXACT, method="plain", formulation="per_unit")
        except uc.InfeasibleError:
            return None

    @property
    def optimum(self):
        return self.reference.cost

    @property
    def tolerance(self):
        return 1e-3 + 1e-6 * abs(self.optimum)

    @property
    def can_roll(self):
        barred = ("cycles", "expansion", "extendable_lines", "maintenance")
        return not self.draft.has(*barred) and self.reference is not None

    def agree(self, what, found, expected):
        assert abs(found - expected) <= self.tolerance, f"{what} is {found}, not {expected}"

    def at_most(self, what, found, most):
        assert found <= most + self.tolerance, f"{what} is {found}, above {most}"

    def solve(self, steps, tuning=None, **arguments):
        """Solve on the shared model, check the answer, and see that it took these steps."""
        try:
            answer = self.model.solve(**EXACT, **arguments, _tuning=tuning or Tuning())
        except uc.InfeasibleError:
            assert self.reference is None, f"called infeasible, but it costs {self.optimum}"
            return {"infeasible"}
        assert self.reference is not None, f"costs {answer.cost}, but has no schedule"
        self.check(answer)
        taken = {
            *answer.paths,
            *["sparse_kirchhoff"] * bool(len(answer.compiled.rows("kirchhoff"))),
        }
        assert steps <= taken, f"took {taken}, not {steps}"
        return taken

    def check(self, answer):
        assert answer.status == "optimal"
        self.agree("the cost", answer.cost, self.optimum)
        self.agree(f"the raw bound from {answer.bound_by}", answer.raw_bound, self.optimum)
        if (values := answer.values.round(6).tobytes()) not in self._verified:
            assert (report := self.model.verify(answer)).ok, str(report)
            self._verified.add(values)
        if answer.hull is None:
            best = cost_at_prices(answer, answer, fixed=True)
            self.agree("the cost of the best dispatch at the prices", best, self.optimum)
            return
        best = cost_at_prices(answer, self.reference, fixed=False)
        self.at_most("the hull's bound", answer.hull.bound, min(best, self.optimum))
        if not self.draft.has(*_OTHER_PRICED_ROWS):
            self.agree("the cost of the units' own schedules", best, answer.hull.bound)

    def optimize(self, steps, tuning=None, **arguments):
        """Solve as a user does, check the result, and see that it took these steps."""
        n = network_of(self.draft)
        result = uc.optimize(n, **EXACT, **arguments, _tuning=tuning or Tuning())
        facts = result.dataset.attrs
        assert result.status == "optimal" and not facts["violations"]
        self.at_most(f"the raw bound from {facts['bound_from']}", facts["raw_bound"], self.optimum)
        self.at_most("the optimum", self.optimum, result.objective)
        assert steps <= steps_of(result), f"took {facts['paths']}, not {steps}"
        check_merit_order(result.network, is_dispatched=facts["prices"] == "fixed")
        return result


def steps_of(result):
    return set(result.dataset.attrs["paths"].split(","))


def check_merit_order(n, is_dispatched):
    """Plant that has no rule but its limits runs fully above its cost, and not at all below it."""
    plant = n.c.generators.static
    plant = plant[plant.index.get_level_values("name").str.match("shed|dump|wind")]
    plant = plant[~plant.index.isin(n.generators_t.get("units_out", {}).keys())]
    for key, row in plant.iterrows():
        bus = (key[0], row["bus"]) if n.has_scenarios else row["bus"]
        gain = n.buses_t.marginal_price[bus] - row["marginal_cost"]
        low, high = (
            n.generators_t[attr].get(key, row[attr]) * row["p_nom"]
            for attr in ("p_min_pu", "p_max_pu")
        )
        forgone = gain * (np.where(gain > 0, high, low) - n.generators_t.p[key])
        if is_dispatched or row["p_nom"] >= 1e4:  # hull prices bear out another dispatch
            most = 0.1 if is_dispatched else 0.1 + np.abs(gain * n.generators_t.p[key])
            assert (forgone <= most).all(), f"at these prices, {key} forgoes {forgone.tolist()}"


@path(ON_SHARED_MODEL)
def per_unit(t):
    """The reference itself is verified, and its prices are borne out."""
    if t.reference is None:
        return {"infeasible"}
    t.check(t.reference)
    assert "plain" in t.reference.paths
    return set(t.reference.paths)


@path(ON_SHARED_MODEL)
def plain(t):
    return t.solve({"plain"}, method="plain")


@path(ON_SHARED_MODEL)
def direct(t):
    """Also the only path with hull prices: those depend on no search."""
    prices = "fixed" if t.draft.has("expansion") else "hull"
    taken = t.solve({"direct"}, Tuning(direct_nonzeros=np.inf), prices=prices)
    return taken | {f"{prices}_prices"}


@path(ON_SHARED_MODEL)
def search(t):
    tuning = t.in_turn(SEARCH, replace(SEARCH, rounding_units=0, bold_nonzeros=0))
    formulation = t.in_turn("count", "count", "carry_start", "count", "per_unit")
    return t.solve({"relaxation"}, tuning, formulation=formulation)


@path(ON_SHARED_MODEL)
def lagrangian(t):
    size = t.in_turn(*[{}, {"large_fleet_density": 0}] * 5, {"huge_fleet_density": 0})  # it is slow
    return t.solve({"decomposition"}, replace(LAGRANGIAN, **size))


@path(ON_SHARED_MODEL)
def time_blocks(t):
    """Blocks of a snapshot or two. Their bound is checked as it is noted, like every other."""
    blocks = replace(SEARCH, block_hours=t.in_turn(1, 2, 3), fewest_blocks=0, dive_blocks=0)
    tuning = t.in_turn(blocks, replace(blocks, relaxation_nonzeros=0))
    return t.solve({"time_blocks"}, replace(tuning, long_row_terms=0, long_row_share=0))


@path(ON_SHARED_MODEL)
def fine_blocks(t):
    """Blocks that their size cuts short. They cut beside a near incumbent, or are shifted."""
    tuning = replace(SEARCH, fine_hours=np.inf, fewest_blocks=0, block_snapshots=0)
    near = replace(tuning, block_gap=1e9, slow_tree_nonzeros=0, block_nonzeros=150)
    return t.solve(set(), t.in_turn(near, replace(tuning, block_hours=2, dive_blocks=0)))


@path(ON_SHARED_MODEL)
def fine_steps(t):
    """The relaxation is rounded a snapshot or two at a time."""
    tuning = replace(SEARCH, fine_hours=np.inf, block_hours=t.in_turn(3, 6), fewest_blocks=np.inf)
    return t.solve(set() if t.draft.has("maintenance") else {"rounding_in_time"}, tuning)


@path(ON_SHARED_MODEL)
def relax_and_fix(t):
    """It must find a schedule whenever there is one. The search then goes on from that."""
    return t.solve({"fallback"}, Tuning(fallback_seconds=0, step_nonzeros=0))


@path(ON_SHARED_MODEL)
def flows(t):
    """Limits on starts take theirs on every path, with the on-intervals."""
    if t.draft.has("maintenance"):
        return t.solve(set(), replace(t.in_turn(SEARCH, Tuning()), split_units=1))
    return None


@path(ON_SHARED_MODEL)
def ptdf(t):
    if t.draft.has("grid"):
        return t.solve({"ptdf"}, t.in_turn(PTDF, PTDF, replace(PTDF, ptdf_growth=0)))
    return None


@path(ON_SHARED_MODEL)
def large_grid(t):
    if t.draft.has("grid"):
        return t.solve({"large_grid"}, replace(SEARCH, large_grid_density=0))
    return None


@path(ON_SHARED_MODEL)
def sparse_kirchhoff(t):
    """It takes another build of PyPSA's, so grids of plain AC lines get it only in turn."""
    is_due = t.draft.has("mixed_carriers", "transformer") or t.in_turn(True, False, False)
    if t.draft.has("grid") and is_due and not t.draft.has("scenarios"):
        return t.solve({"sparse_kirchhoff"}, Tuning(dense_kirchhoff_terms=-np.inf))
    return None


@path(END_TO_END)
def one_piece(t):
    """PyPSA's own model, and PyPSA's own writing of the results."""
    if t.reference is None:
        return None
    steps, tuning = t.in_turn(
        ({"decomposition"}, LAGRANGIAN), ({"relaxation"}, SEARCH), (set(), None)
    )
    result = t.optimize(steps, tuning)
    t.agree("the cost", result.objective, t.optimum)
    return steps_of(result)


@path(END_TO_END)
def hook(t):
    """Twins that a random hook leaves grouped cost what they cost apart."""
    if not t.draft.has("twins") or t.reference is None:
        return None
    own = {"extra_functionality": random_hook(t.seed)}
    apart = uc.optimize(network_of(t.draft), **EXACT, **own, method="plain")
    result = uc.optimize(network_of(t.draft), **EXACT, **own)
    assert result.status == "optimal" and not result.dataset.attrs["violations"]
    t.agree("the cost", result.objective, apart.objective)
    return steps_of(result) | {"hook"}


@path(END_TO_END)
def linearized(t):
    if t.reference is None:
        return None
    result = uc.optimize(network_of(t.draft), **EXACT, linearized_unit_commitment=True)
    t.at_most("the relaxation", result.objective, t.optimum)
    check_merit_order(result.network, is_dispatched=True)
    return {"linearized"}


@path(END_TO_END)
def model_reuse(t):
    """Windows cost the same with and without it, for as long as ties leave their pasts alike."""
    if not t.can_roll:
        return None
    horizon = 3 + (len(t.draft.hours) > 4)
    has_reserve = any("reserve" in name for name in t.draft.features)
    how = {"horizon": horizon, "overlap": 2, "prices": "hull" if has_reserve else "fixed"}
    reused = t.optimize({"rolling", "model_reuse"}, SEARCH, **how)
    apart = t.optimize({"rolling"}, replace(SEARCH, reuse_models=False), **how)
    assert "model_reuse" not in steps_of(apart)
    ours, theirs, kept = reused.dataset, apart.dataset, slice(horizon - 2)
    t.agree("the first window's cost", *(data["window_objective"][0] for data in (ours, theirs)))
    past = [
        name for name in ("unit_on", "unit_output", "unit_reserve", "other_supply") if name in ours
    ]
    if all(np.allclose(ours[name][kept], theirs[name][kept]) for name in past):
        t.agree(
            "the last window's cost", *(data["window_objective"][-1] for data in (ours, theirs))
        )
    for name in ("price", "reserve_price") if has_reserve else ():
        assert np.allclose(ours[name][kept], theirs[name][kept], atol=1e-3), f"the hull's {name}"
    return steps_of(reused)


@path(END_TO_END)
def simulated(t):
    """With the forecast in full view it costs what the plan did; with any other, the rules hold."""
    n = network_of(draw(t.seed, NOT_SIMULATED))
    write_settings(n, replace(read_settings(n), reserves=[]))  # which real time would release
    for static in (c.static for c in (n.c.generators, n.c.links, n.c.processes)):
        has_lines = static.filter(["start_up_hours", "shut_down_hours"]).sum(axis=1) > 0
        is_quick = static["committable"] & ~has_lines
        static["start_minutes"] = np.where(is_quick & (t.seed % 2 == 1), 10.0, np.nan)
    try:
        plan = uc.optimize(n, **EXACT)
    except uc.InfeasibleError:
        return None
    same = uc.simulate(plan, n, look_ahead=len(n.snapshots), lost_load_cost=1e6, gap=0.0)
    assert abs(same.objective - plan.objective) <= 1e-3 + 1e-6 * abs(plan.objective)
    load = n.c.loads.dynamic["p_set"]
    load = load * np.random.default_rng(t.seed).uniform(0.6, 1.4, load.shape)
    how = t.in_turn({"plan": n, "horizon": 3, "overlap": 1}, {"plan": plan}, {"plan": plan})
    other = uc.simulate(actual=load.add_suffix(".p_set"), look_ahead=t.seed // 2 % 3, **how)
    assert not same.dataset.attrs["violations"] and not other.dataset.attrs["violations"]
    return {"simulated"}


@path(END_TO_END)
def whole_guide(t):
    if not t.can_roll:
        return None
    method = t.in_turn("auto", "plain")
    tuning = COARSE if method == "plain" else None  # which the plain method must not heed
    result = t.optimize({"whole_guide"}, tuning, horizon=3, guide=True, method=method)
    assert result.dataset.attrs["bound_from"] == "whole_guide"
    assert method == "auto" or not steps_of(result) & {"model_reuse", "coarse_guide", "presolve"}
    return steps_of(result)


@path(END_TO_END)
def coarse_guide(t):
    if not t.can_roll:
        return None
    result = t.optimize({"coarse_guide"}, COARSE, horizon=3, guide=True)
    return steps_of(result) | {f"bound_from_{result.dataset.attrs['bound_from']}"}


@path(END_TO_END)
def resumed(t):
    """Go on from earlier results, and again from a checkpoint that has lost its last window."""
    if not t.can_roll:
        return None
    n = network_of(t.draft)
    try:
        uc.optimize(n, **EXACT, snapshots=n.snapshots[:1], prices=None)
    except uc.InfeasibleError:  # a limit on the whole horizon can be too tight for its start
        return None
    how = {"snapshots": n.snapshots[1:], "horizon": 2, "guide": True, "prices": None}
    with TemporaryDirectory() as folder:
        whole = uc.optimize(n.copy(), **EXACT, **how, checkpoint=folder, _tuning=COARSE)
        max(Path(folder).glob("window-*.nc")).unlink()
        again = uc.optimize(n, **EXACT, **how, checkpoint=folder, resume=True, _tuning=COARSE)
    assert again.dataset.attrs["continues"] and not again.dataset.attrs["violations"]
    first = [result.dataset["window_seconds"][0] for result in (whole, again)]
    assert first[0] == first[1], "the first window was solved again"
    t.agree("the resumed run's cost", again.objective, whole.objective)
    return steps_of(again) | {"resumed"}


@path(END_TO_END)
def segments(t):
    """Any join that exists is taken, whatever it costs, and the whole must verify."""
    if not t.can_roll or len(t.draft.hours) < 6:
        return None
    tuning = Tuning(segment_processes=False, join_loss=1e9)
    how = {"horizon": 2, "overlap": 1} if t.seed % 2 else {"horizon": 1}
    return steps_of(t.optimize({"segments"}, tuning, **how, workers=2))


@path(END_TO_END)
def horizon_blocks(t):
    """The blocks' bound lies below the optimum, whatever the guide and the length of a block."""
    if not t.can_roll:
        return None
    tuning = replace(t.in_turn(COARSE, Tuning()), block_hours=t.in_turn(1, 2, 3))
    return steps_of(t.optimize({"horizon_blocks"}, tuning, horizon=3, bound=True))
