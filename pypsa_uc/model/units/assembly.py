"""All that concerns the units alone, whatever network they stand in."""

from dataclasses import dataclass

from pypsa_uc.model.core.builder import Builder
from pypsa_uc.model.core.terms import Terms
from pypsa_uc.model.units import commitment
from pypsa_uc.model.units.costs import define_curve, define_start_cost_matching
from pypsa_uc.model.units.headroom import Offer, define_unit_offers
from pypsa_uc.model.units.output import define_output_limits
from pypsa_uc.model.units.ramps import define_ramp_down, define_ramp_up
from pypsa_uc.model.units.starts import define_max_starts
from pypsa_uc.model.units.transit import define_transit
from pypsa_uc.model.units.variables import UnitVariables


@dataclass(frozen=True, eq=False)
class Dispatch:
    offers: list[Offer]
    curve_cost: Terms  # per hour


def define_commitment(builder: Builder, unit_vars: UnitVariables, formulation: str) -> Terms:
    """Add the rules for being on and off, and give the cost of cold starts in one pass."""
    if formulation == "carry_start":
        commitment.define_carry(builder, unit_vars)
    else:
        commitment.define_transition(builder, unit_vars)
    commitment.define_order(builder, unit_vars)
    commitment.define_built_handover(builder, unit_vars)
    commitment.define_min_up(builder, unit_vars)
    commitment.define_min_down(builder, unit_vars)
    commitment.define_initial_stop(builder, unit_vars)
    commitment.define_units_out(builder, unit_vars)
    define_transit(builder, unit_vars)
    define_max_starts(builder, unit_vars)
    return define_start_cost_matching(builder, unit_vars)


def define_dispatch(builder: Builder, unit_vars: UnitVariables) -> Dispatch:
    """Add the rules for what the units online give and hold."""
    offers, held = define_unit_offers(builder, unit_vars)
    define_output_limits(builder, unit_vars, held)
    define_ramp_up(builder, unit_vars, held)
    define_ramp_down(builder, unit_vars)
    return Dispatch(offers, define_curve(builder, unit_vars))
