"""What stored energy, and the rest of each limit on energy, are worth to real time.

Each coupling state has a concave, piecewise linear value with a kink at the plan's trajectory. The
slopes beside the kink are the plan's one-sided water values, which its prices imply: what one more
MWh could still earn, and what it would cost to do without one. Further off they steepen and
flatten, so that a deviation corrects itself.
"""

from dataclasses import dataclass

import numpy as np

from pypsa_uc.arrays import Floats, Mask
from pypsa_uc.schedule.plant import solved_level
from pypsa_uc.simulation.stretch import EnergyUse, Storage, remainder
from pypsa_uc.study.assets import Assets, bus_places, times
from pypsa_uc.study.coupling_states import CouplingStates, initial_level, is_cyclic
from pypsa_uc.study.fuel import cost_per_mwh
from pypsa_uc.study.study import Study

_EDGES = np.array([0.0, 0.1, 0.3])  # of the tiers, as shares of a state's size
_DEARER, _CHEAPER = np.array([0.0, 0.25, 1.0]), np.array([0.0, 0.25, 0.5])
_TIE = 1e-4  # per MWh, by which the plan's trajectory wins a tie
_BELOW_LOST_LOAD = 0.9  # load comes before any level
_STEEP = 10.0  # times the cost of lost load: a limit comes before the load
_NOISE = 1e-6
DIRECTION = np.r_[np.full(len(_EDGES) + 1, -1.0), np.ones(len(_EDGES))]


@dataclass(frozen=True, eq=False)
class StateValues:
    """The first three are by (instant, state), as each period opens and as the last one ends."""

    target: Floats
    missing: Floats  # the cost of one less
    spare: Floats  # the worth of one more
    size: Floats
    most: Floats  # that `missing` rises to, and `spare` falls to below 0
    steep: Floats  # the cost of passing a limit
    is_cap: Mask  # whether a limit that is passed stays so
    is_limit: Mask

    @classmethod
    def of(
        cls,
        study: Study,
        coupling: CouplingStates,
        price: Floats | None,
        used: Floats,
        lost_load_cost: float,
        guided: Floats | None,
    ) -> "StateValues":
        """Read a solved plan. `used` is by limit, before it; `guided` has the guide's values."""
        storage, use = Storage.of(study), EnergyUse.of(coupling, study)
        assets, count = storage.assets, len(storage.assets)
        level = np.nan_to_num(solved_level(assets))
        opening = np.where(is_cyclic(assets), level[-1] * storage.kept[0], initial_level(assets))
        level, flow = np.r_[opening[None], level], coupling.per_limit(use.solved())
        used = used + np.r_[0 * flow[:1], flow.cumsum(axis=0)]
        target = np.c_[level, remainder(coupling, used, level)]

        counts = np.abs(np.c_[coupling.by_output, coupling.by_level])
        per_mwh = np.where(counts > 0, counts, np.inf).min(axis=1, initial=np.inf)
        scale = lost_load_cost * (study.timeline.weight / study.timeline.hours).max()
        discharging = storage.series["efficiency_dispatch"].min(axis=0)
        most = _BELOW_LOST_LOAD * scale * np.r_[discharging, 1 / counts.max(axis=1, initial=_NOISE)]
        # At its end, a plan has a use for energy only if it was told of one.
        has_own = ~np.isnan(
            np.fmax(assets.series("level_target"), assets.series("level_value"))[-1]
        )
        is_kept = is_cyclic(coupling.storage) | has_own | (guided is not None)
        missing, spare = np.tile(most, (len(target), 1)), np.zeros(target.shape)
        missing[-1, :count] *= is_kept
        if guided is None:  # the cycle closes here, so its storage is no free sink either
            spare[-1, :count] = -most[:count] * is_cyclic(coupling.storage)
        if price is not None:
            _water_values(study, storage, price, level, missing[:, :count], spare[:, :count])
            values = _limit_values(study, coupling, use, price, target[-1, count:])
            missing[:, count:], spare[:, count:] = (
                values if guided is None else [guided[count:]] * 2
            )
        # The price at a Store's bus already holds that of a limit on its level.
        by_level_alone = count + np.flatnonzero(~coupling.by_output.any(axis=1))
        missing[:, by_level_alone] = spare[:, by_level_alone] = 0.0
        missing = np.clip(missing, -most, most)
        size = np.abs(np.diff(target, axis=0)).sum(axis=0)
        volume = (storage.high - storage.low).max(axis=0)
        size[:count] = np.where(np.isfinite(volume), volume, size[:count])
        nothing = np.zeros(count, dtype=bool)
        return cls(
            target,
            missing,
            np.clip(spare, -most, missing),
            size,
            most,
            _STEEP * scale * np.r_[np.ones(count), 1 / per_mwh],
            np.r_[nothing, coupling.sign > 0],
            np.arange(len(size)) >= count,
        )

    def _at(self, period: int, done: float) -> tuple[Floats, Floats, Floats]:
        target = (1 - done) * self.target[period] + done * self.target[period + 1]
        instant = period + (done > 1 - _NOISE)
        return target, self.missing[instant][:, None], self.spare[instant][:, None]

    def valued_levels(self, period: int, done: float) -> Floats:
        """Give the planned levels `done` through a period; NaN where a MWh has no value then."""
        target, missing, spare = self._at(period, done)
        return np.where(np.c_[missing, spare].any(axis=1), target, np.nan)[~self.is_limit]

    def tiers(self, period: int, done: float, is_final: bool) -> tuple[Floats, Floats, Floats]:
        """Give the targets and the (state, tier) widths and slopes, `done` through a period."""
        target, missing, spare = self._at(period, done)
        room = np.where(self.is_cap & (target > -_NOISE), np.maximum(target, 0.0), np.inf)
        if is_final:  # nothing is left to save a limit for
            target, room = target * ~self.is_limit, np.where(self.is_limit, 0.0, room)
            spare = spare * ~self.is_limit[:, None]
        edges = np.c_[np.outer(self.size, _EDGES), np.full(len(target), np.inf)]
        below = np.diff(np.minimum(edges, room[:, None]), axis=1)
        width = np.c_[below, np.where(np.isinf(room), 0.0, np.inf), np.diff(edges, axis=1)]
        dearer = np.minimum(missing + _DEARER * np.abs(missing), self.most[:, None]) + _TIE
        cheaper = np.maximum(spare - _CHEAPER * np.abs(spare), -self.most[:, None]) - _TIE
        return target, width, np.c_[dearer, self.steep, cheaper]


def _water_values(
    study: Study, storage: Storage, price: Floats, level: Floats, missing: Floats, spare: Floats
) -> None:
    """Fill the values backward from the last instant's.

    A MWh more may be discharged, spare some charging or be carried on, whichever pays most and has
    room. A MWh less likewise costs the least of the opposite three. A Store's flow is free, so both
    of its values are the price at its bus.
    """
    assets, series, timeline = storage.assets, storage.series, study.timeline
    scale, size = (timeline.weight / timeline.hours)[:, None], assets.static("p_nom", 0.0)
    price = price[:, bus_places(assets, assets.text("bus"))] * assets.static("sign", 1.0)
    selling = scale * (price - series["marginal_cost"]) * series["efficiency_dispatch"]
    buying = scale * price / np.maximum(series["efficiency_store"], _NOISE)
    out, into, spill = (np.nan_to_num(assets.solved(a)) for a in ("p_dispatch", "p_store", "spill"))
    may_sell = storage.is_store | (out < times(assets.series("p_max_pu"), size) - _NOISE)
    may_buy = into < -times(assets.series("p_min_pu"), size) - _NOISE
    gain = np.maximum(np.where(may_sell, selling, 0.0), np.where(into > _NOISE, buying, -np.inf))
    loss = np.where(storage.is_store | (out > _NOISE), selling, np.inf)
    loss = np.minimum(loss, np.where(spill > _NOISE, 0.0, np.where(may_buy, buying, np.inf)))
    holding = series["marginal_cost_storage"] * timeline.weight[:, None]
    has_room = (level[1:] < storage.high - _NOISE) & ~storage.is_store
    has_some = (level[1:] > storage.low + _NOISE) & ~storage.is_store
    for t in reversed(range(len(timeline))):
        carried = np.where(has_room[t], spare[t + 1] - holding[t], -np.inf)
        spare[t] = storage.kept[t] * np.maximum(gain[t], carried)
        carried = np.where(has_some[t], missing[t + 1] - holding[t], np.inf)
        missing[t] = times(storage.kept[t], np.minimum(loss[t], carried))


def _limit_values(
    study: Study, coupling: CouplingStates, use: EnergyUse, price: Floats, left: Floats
) -> tuple[Floats, Floats]:
    """Give each limit's two values: a global constraint's dual, or its generator's margins."""
    missing, spare = np.zeros((2, len(coupling.holders)))
    duals = study.n.c.global_constraints.static["mu"]
    for k, sign in enumerate(coupling.sign):
        if coupling.holders.component[k] == "GlobalConstraint":
            dual = np.nan_to_num(duals.get(coupling.holders.name[k], 0.0))
            missing[k] = spare[k] = max(-sign * dual, 0.0)
        elif left[k] < 1e-3:
            own: Assets = use.generators[use.limit == k]
            earned = price[:, bus_places(own, own.text("bus"))] * own.static("sign", 1.0)
            margin, power = sign * (earned - cost_per_mwh(own)), own.solved("p")
            size = own.static("p_nom")
            if own.flag("committable")[0]:
                size = own.solved("status") * (own.static("p_nom_mod", 0.0)[0] or size)
            may_rise = power < times(own.series("p_max_pu"), size) - _NOISE
            may_fall = power > times(own.series("p_min_pu"), size) + _NOISE
            more, less = (may_rise, may_fall) if sign > 0 else (may_fall, may_rise)
            spare[k] = margin[more].max(initial=0.0)
            missing[k] = max(margin[less].min(initial=np.inf), spare[k])
    return missing, spare
