"""What each provider can offer to each reserve, given its headroom, ramps and stored energy."""

from dataclasses import dataclass

import numpy as np

from pypsa_uc.arrays import Floats, Mask
from pypsa_uc.model.core import pypsa_model
from pypsa_uc.model.core.builder import Builder
from pypsa_uc.model.core.rule import Inexact, InRealTime, Rule
from pypsa_uc.model.core.terms import Terms
from pypsa_uc.model.system.linked_storage import PassLevels
from pypsa_uc.model.system.plant_ramps import PlantRamps
from pypsa_uc.model.units.variables import UnitVariables
from pypsa_uc.study.assets import Assets
from pypsa_uc.study.fleet import Fleet
from pypsa_uc.study.plant_outages import share_in_service
from pypsa_uc.study.settings import Reserve
from pypsa_uc.study.study import Study
from pypsa_uc.study.zones import feeding_stores, other_providers, provider_gain

MORE, LESS = 1, -1
_AMPLE = 1e9  # MW or hours, where a row needs a number for no limit

# Start and stop limits load the units unevenly, which a reserve capped for each unit notices.
OFFERS = Rule(
    rows=("headroom", "reserve_ramp", "offline", "largest_unit"),
    inputs=("start_minutes",),
    state=("reserve",),
    couples_snapshots=False,
    links_units=False,
    implied_by_intervals=False,
    survives_coarsening=True,
    in_real_time=InRealTime.NEEDS_NOTHING,
    inexact={Inexact.DISPATCH: lambda fleet: fleet.has_limits & _has_capped_offer(fleet)},
    diagnosis={},
    checks=("headroom",),
)


@dataclass(frozen=True, eq=False)
class Offer:
    """The (snapshot, provider) change of `p` that is kept ready for one reserve."""

    reserve: Reserve
    assets: Assets
    gain: Floats  # MW in the zone per MW of `p`
    amount: Terms
    own: Mask  # where it is a variable; elsewhere it is all the headroom

    @property
    def side(self) -> Floats:
        return side_of(self.reserve, self.gain)

    @property
    def delivered(self) -> Terms:
        return np.abs(self.gain) * self.amount


def side_of(reserve: Reserve, gain: Floats) -> Floats:
    """Say whether a provider serves a reserve by running MORE or LESS; 0 if it does not."""
    return np.sign(gain) * (MORE if reserve.direction == "up" else LESS)


def headroom_groups(reserves: list[Reserve]) -> list[list[int]]:
    """Group the reserves that compete for headroom: all spinning ones, and each other alone."""
    spinning = [k for k, reserve in enumerate(reserves) if reserve.spinning]
    alone = [[k] for k, reserve in enumerate(reserves) if not reserve.spinning]
    return [*alone, spinning] if spinning else alone


def _needs_variable(fleet: Fleet, tight: bool) -> dict[int, Mask]:
    """Say, by reserve and (snapshot, cluster), where an offer is not simply all the headroom.

    That is so if reserves share the headroom, if the ramp is too slow to deliver it in the
    reserve's minutes, or if it must fit within ramps or both a start and a stop limit.
    """
    both = (fleet.start_derating > 0) & (fleet.stop_derating(fleet.stop_reserve_limit) > 0)
    coupled = fleet.has_ramps | fleet.maintained | (not tight) | (fleet.may_run_once & both)
    sides = [*map(side_of, fleet.reserves, fleet.reserve_gain * fleet.sized)]
    needs = {}
    for sharing in headroom_groups(fleet.reserves):
        for k in sharing:
            reserve, side = fleet.reserves[k], sides[k]
            rate = np.where(side == MORE, fleet.rate_up, fleet.rate_down)
            slow = rate * (reserve.minutes or np.nan) / 60 < fleet.p_max - fleet.floor
            shared = sum(sides[other] == side for other in sharing) > 1
            ramped = (side == MORE) & reserve.within_ramps & coupled
            needs[k] = (side != 0) & (shared | slow | ramped)
    return needs


def _has_capped_offer(fleet: Fleet) -> Mask:
    capped = np.zeros(len(fleet), dtype=bool)
    for k, own in _needs_variable(fleet, tight=True).items():
        if fleet.reserves[k].minutes or fleet.reserves[k].within_ramps:
            capped |= own.any(axis=0)
    return capped


def define_unit_offers(builder: Builder, unit_vars: UnitVariables) -> tuple[list[Offer], Terms]:
    """Give the clusters' offers, and `held`, the sum of those that must fit within the ramps.

    Upward, `Σ offers <= p_max·online - output`; downward, `Σ offers <= output - p_min·online`. An
    offer that only this limits is the headroom itself, as a variable slows the solve greatly.
    """
    fleet, reserves = unit_vars.fleet, unit_vars.fleet.reserves
    room = {
        MORE: fleet.p_max * unit_vars.working - unit_vars.output,
        LESS: unit_vars.output - fleet.p_min * unit_vars.working,
    }
    rate = {MORE: fleet.rate_up, LESS: fleet.rate_down}
    stop_derating = fleet.stop_derating(fleet.stop_reserve_limit)
    deratings = fleet.start_derating * unit_vars.starts + stop_derating * unit_vars.stops_next
    needs_variable = _needs_variable(fleet, builder.tight)
    held = Terms.constant(np.zeros(fleet.active.shape))
    offers: dict[int, Offer] = {}
    for sharing in headroom_groups(reserves):
        for k in sharing:
            reserve, gain, own = reserves[k], fleet.reserve_gain[k] * fleet.sized, needs_variable[k]
            side = side_of(reserve, gain)
            ramped = (side == MORE) & reserve.within_ramps
            share = builder.variables("reserve", own)
            plain = sum((side == way) * ~own * room[way] for way in room if (side == way).any())
            if ramped.any():
                plain, held = plain - (ramped & ~own) * deratings, held + ramped * share
            offers[k] = Offer(reserve, fleet.assets, gain, share + plain, own)
        for way in room:
            hourly = np.nan_to_num(rate[way], posinf=0) * unit_vars.online
            # `max_output` already covers what must fit within the ramps.
            covered = way == MORE and all(reserves[k].within_ramps for k in sharing)
            rooms = [] if covered and not fleet.maintained.any() else [room[way]]
            _fit_offers(builder, [offers[k] for k in sharing], way, rooms, hourly, rate[way])
    return [offers[k] for k in range(len(reserves))], held


def _fit_offers(
    builder: Builder,
    offers: list[Offer],
    way: int,
    rooms: list[Terms],
    hourly: Terms,
    rate: Floats,
) -> None:
    """`Σ offers <= room` for each room, and `Σ offers due in m minutes <= hourly·m/60`."""

    def total(chosen: list[Offer]) -> tuple[Terms, np.ndarray]:
        amount = sum(((o.side == way) * o.amount for o in chosen), Terms.constant(0.0))
        return amount, np.any([(o.side == way) & o.own for o in chosen], axis=0)

    amount, rows = total(offers)
    for room in rooms:
        builder.constrain("headroom", amount, "<=", room, rows)
    for minutes in sorted({o.reserve.minutes for o in offers if o.reserve.minutes}):
        amount, rows = total([o for o in offers if (o.reserve.minutes or np.inf) <= minutes])
        builder.constrain(
            "reserve_ramp", amount, "<=", minutes / 60 * hourly, rows & (rate < np.inf)
        )


def define_other_offers(builder: Builder, study: Study, passes: PassLevels | None) -> list[Offer]:
    """Give the offers of named providers, and of units whose size is being optimised."""
    reserves, timeline = study.reserves, study.timeline
    assets = other_providers(study.n, timeline.snapshots, reserves)
    gains = [provider_gain(reserve, assets) for reserve in reserves]
    offers = [
        Offer(reserve, assets, gain, builder.variables("reserve", gain != 0), gain != 0)
        for reserve, gain in zip(reserves, gains, strict=True)
    ]
    if not len(assets):
        return offers
    rooms = _headrooms(builder, study, assets, passes)
    size = pypsa_model.capacity(builder.model, assets)
    for sharing in headroom_groups(reserves):
        chosen = [offers[k] for k in sharing]
        for way, direction in ((MORE, "up"), (LESS, "down")):
            rate = timeline.per_hour(assets.series(f"ramp_limit_{direction}", np.inf))
            _fit_offers(
                builder, chosen, way, rooms[way], np.nan_to_num(rate, posinf=0) * size, rate
            )
            rate = assets.static(f"ramp_{direction}", np.inf)
            _fit_offers(
                builder, chosen, way, [], Terms.constant(np.nan_to_num(rate, posinf=0)), rate
            )
        _draw_on_stores(builder, study, chosen, passes)
    if ramped := [offer for offer in offers if offer.reserve.within_ramps]:
        changes = PlantRamps.of(study, builder.model, assets)
        held = sum(((o.side == MORE) * o.amount for o in ramped), Terms.constant(0.0))
        for most, rows in (changes.hourly("up"), changes.shared("up")):
            builder.constrain("headroom", changes.rise + held, "<=", most, rows & held.varies)
    return offers


def _headrooms(
    builder: Builder, study: Study, assets: Assets, passes: PassLevels | None
) -> dict[int, list[Terms]]:
    """Give two (snapshot, provider) headrooms each way: by rating, and by energy or status."""

    def of(attr: str) -> Terms:
        return pypsa_model.variable(builder.model, assets, attr)

    store, battery = assets.component == "Store", assets.component == "StorageUnit"
    committable = assets.flag("committable")
    size = pypsa_model.capacity(builder.model, assets)
    fixed = np.where(assets.flag("p_nom_extendable"), 0.0, size.const)
    lost = of("maintenance_capacity") + fixed * of("maintenance")
    in_service = share_in_service(assets)
    working = (size - assets.static("maintenance_pu", 0.0) * lost) * in_service
    power = pypsa_model.power(builder.model, assets)
    largest = pypsa_model.largest_size(assets)
    more = assets.series("p_max_pu", 0.0) * working - power
    less = power - assets.series("p_min_pu", 0.0) * working + largest * (1 - of("status"))

    volume = pypsa_model.capacity(builder.model, assets, "e_nom")
    level = pypsa_model.level(builder.model, assets)
    stored = level - assets.series("e_min_pu", 0.0) * volume
    depth = np.minimum(assets.static("max_hours", 0.0), _AMPLE)
    space = assets.series("e_max_pu", 0.0) * volume + depth * size - level
    if passes is not None:  # the reserve must be there in every pass of its cycle
        own = passes.of(assets)
        stored, space = stored + own.lowest, space - own.highest
    # Any level keeps up any power for no time.
    lasts = study.timeline.hours[:, None] > 0
    hourly = lasts / np.where(lasts, study.timeline.hours[:, None], 1.0)
    stored = stored * (assets.series("efficiency_dispatch", 1.0) * hourly) + ~lasts * _AMPLE
    space = space * (hourly / assets.series("efficiency_store", 1.0)) + ~lasts * _AMPLE
    stored, space = stored * (in_service > 0), space * (in_service > 0)
    plain = ~(store | battery | committable)
    return {
        way: [
            ~store * rating + store * energy,
            (store | battery) * energy + largest * of("status") + plain * rating,
        ]
        for way, rating, energy in ((MORE, more, stored), (LESS, less, space))
    }


def _draw_on_stores(
    builder: Builder, study: Study, offers: list[Offer], passes: PassLevels | None
) -> None:
    """`hours·Σ offers <= usable level`, over the Links that discharge the same Store."""
    assets, stores = offers[0].assets, study.others("Store")
    feeds = feeding_stores(assets, stores)
    if not feeds.any():
        return
    model = builder.model
    floor = stores.series("e_min_pu", 0.0) * pypsa_model.capacity(model, stores, "e_nom")
    level = pypsa_model.variable(model, stores, "e")
    if passes is not None:
        level += passes.of(stores).lowest
    stored = (level - floor) * (share_in_service(stores) > 0)
    drawn = Terms.concat([((o.side == MORE) * o.amount)[:, :, None] for o in offers], 2).sum(2)
    sharing = (feeds * 1.0) @ feeds.T > 0
    needed = (drawn[:, None, :] * sharing).sum(2) * study.timeline.hours[:, None]
    builder.constrain(
        "headroom", needed, "<=", (stored[:, None, :] * feeds).sum(2), feeds.any(axis=1)
    )
