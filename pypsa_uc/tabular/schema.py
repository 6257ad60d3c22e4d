"""The columns of a case's tables, and those that the plugin adds to a network.

Reading, defaults, checks, sweeps, format versions and the docs all follow this.
"""

from dataclasses import dataclass, replace
from enum import Enum, Flag, auto
from typing import Any


class Kind(Enum):
    """What a column holds. The value is the unit that its numbers are converted to."""

    TEXT = "text"
    SWITCH = "true or false"
    NUMBER = "number"
    SHARE = "share"
    POWER = "MW"
    ENERGY = "MWh"
    RAMP = "MW/h"
    HOURS = "h"
    MINUTES = "min"
    MONEY = "currency"
    HOURLY_COST = "currency/h"
    CAPACITY_COST = "currency/MW"
    ENERGY_COST = "currency/MWh"
    QUADRATIC_COST = "currency/MW²h"
    FUEL = "MWh, GJ or MMBtu"
    HEAT_RATE = "GJ/MWh, Btu/kWh, …"
    FUEL_PRICE = "currency/MWh, /GJ or /MMBtu"
    CO2_RATE = "t/MWh, t/GJ, lb/MMBtu, …"


class Bound(Enum):
    ANY = "any"
    NOT_NEGATIVE = "≥ 0"
    POSITIVE = "> 0"


class Added(Flag):
    """How a column of the table of types also stands on a network's assets, under its name."""

    NO = 0
    STATIC = auto()  # all that follow imply it
    SERIES = auto()  # it may also vary by snapshot
    ANY_PLANT = auto()  # it needs no commitment
    INITIAL = auto()  # it belongs to the initial state
    EXTENSIVE = auto()  # it grows in proportion to the unit's size
    TIMED = auto()  # it counts hours on or off, so it needs snapshots that last
    OF_ASSET = auto()  # it is a number of the asset's units, and no trait of each


@dataclass(frozen=True)
class Column:
    name: str
    meaning: str
    kind: Kind
    required: bool = False
    default: float | None = None
    bound: Bound = Bound.NOT_NEGATIVE
    whole: bool = False
    # Headers that probably mean this column, though they do not look like it.
    mistaken: tuple[str, ...] = ()
    since: int = 1  # the format version; before it, such a header was the user's own business
    added: Added = Added.NO
    # An older case may hold it as a remark, with its costs worked out from it; see `Schema.plain`.
    opt_in: bool = False
    aliases: tuple[str, ...] = ()  # other headers that give it; they are opt-in too
    other_kind: Kind | None = None  # in which it may be given, if its unit says so

    @property
    def numeric(self) -> bool:
        return self.kind not in (Kind.TEXT, Kind.SWITCH)


@dataclass(frozen=True)
class Schema:
    name: str
    columns: tuple[Column, ...]
    # Headers that stand for `name` where no column is called so, the likeliest first.
    name_headers: tuple[str, ...]
    most_rows: int
    has_cold_starts: bool = False
    # The names that may have columns `NAME.attribute`, and whether the dot may be left out.
    owners: tuple[str, ...] = ()
    needs_dot: bool = True
    series: tuple[Column, ...] = ()  # those attributes
    in_mw: tuple[str, ...] = ()  # the owners whose bare name with a unit of power is the first
    is_plain: bool = False

    def as_of(self, version: int) -> "Schema":
        schema = self if version > 2 else self.plain()
        columns, series = (
            tuple(c for c in some if c.since <= version) for some in (schema.columns, schema.series)
        )
        return replace(schema, columns=columns, series=series)

    def plain(self) -> "Schema":
        """Leave out what is `opt_in`. A case that can be read so is, unless it states format 3."""

        def kept(columns: tuple[Column, ...]) -> tuple[Column, ...]:
            return tuple(
                replace(c, aliases=(), kind=Kind.ENERGY if c.kind is Kind.FUEL else c.kind)
                for c in columns
                if not c.opt_in
            )

        return replace(self, columns=kept(self.columns), series=kept(self.series), is_plain=True)

    def strict(self) -> "Schema":
        """Keep the columns of which a near miss is an error, and not only a warning.

        The releases opened a case whose headers were near a later column, so it must still open.
        """
        return self.as_of(1) if self.is_plain else self


def _opt_in(name: str, meaning: str, kind: Kind, **more: Any) -> Column:
    return Column(name, meaning, kind, since=3, opt_in=True, **more)


def _either(firsts: str, lasts: str) -> tuple[str, ...]:
    return tuple(f"{first}_{last}" for first in firsts.split() for last in lasts.split())


MOST_UNITS = 100_000
MOST_PERIODS = 500_000
MOST_COLUMNS = 200
MOST_BYTES = 100_000_000
# Solvers take larger numbers for infinity, or lose all precision on them.
LARGEST_NUMBER = 1e12

COLD_START = Column(
    "start_up_cost_after_<hours>h",
    "Full cost of a start after at least that many hours off. Any number of such columns",
    Kind.MONEY,
)


def cold_start(hours: float) -> Column:
    return replace(COLD_START, name=COLD_START.name.replace("<hours>", f"{hours:.10g}"))


_COUNT_SERIES = Added.SERIES | Added.OF_ASSET
OUTAGES = (
    Column(
        "units_out",
        "Units out of service",
        Kind.NUMBER,
        whole=True,
        added=_COUNT_SERIES | Added.ANY_PLANT,
    ),
    Column("forced_outage_rate", "Share of the time that a unit has failed", Kind.SHARE, since=2),
    Column("repair_hours", "Mean length of a failure", Kind.HOURS, since=2),
)
# Other plant took `units_out` later than the types did.
_PLANT_OUTAGES = tuple(replace(column, since=2) for column in OUTAGES)

BURNING = (
    _opt_in("fuel", "The [fuel](fuel.md) that it burns", Kind.TEXT, aliases=("fuel_type",)),
    _opt_in(
        "heat_rate",
        "Fuel for each MWh, on average at `p_max`",
        Kind.HEAT_RATE,
        bound=Bound.POSITIVE,
        aliases=(*_either("heat_rate_at", "max p_max full_load"), "full_load_heat_rate"),
    ),
    _opt_in(
        "efficiency",
        "Output over fuel at `p_max`, in place of `heat_rate`",
        Kind.SHARE,
        bound=Bound.POSITIVE,
        aliases=_either("efficiency_at", "max p_max full_load"),
    ),
    _opt_in(
        "heat_rate_at_min",
        "Fuel for each MWh, on average at `p_min`",
        Kind.HEAT_RATE,
        bound=Bound.POSITIVE,
        aliases=(*_either("heat_rate_at", "p_min minimum min_load"), "min_load_heat_rate"),
    ),
    _opt_in(
        "efficiency_at_min",
        "Output over fuel at `p_min`, in place of `heat_rate_at_min`",
        Kind.SHARE,
        bound=Bound.POSITIVE,
        aliases=_either("efficiency_at", "p_min minimum min_load"),
    ),
)
_OUTPUT = "output capacity power generation"

GENERATOR_TYPES = Schema(
    "generator_types",
    (
        Column("name", "The type's name", Kind.TEXT, required=True),
        Column(
            "count",
            "Number of units",
            Kind.NUMBER,
            required=True,
            whole=True,
            aliases=("units", "number", "quantity", *_either("number_of no_of num n", "units")),
        ),
        Column(
            "p_min",
            "Least output of a unit that is on",
            Kind.POWER,
            required=True,
            aliases=_either("min minimum", f"{_OUTPUT} load stable_level stable_generation"),
        ),
        Column(
            "p_max",
            "Most output of a unit",
            Kind.POWER,
            required=True,
            bound=Bound.POSITIVE,
            aliases=(*_either("max maximum unit", _OUTPUT), "unit_size", "capacity"),
        ),
        Column(
            "fixed_cost",
            "A unit's hourly cost at `p_min`",
            Kind.HOURLY_COST,
            required=True,
            bound=Bound.ANY,
        ),
        Column(
            "marginal_cost",
            "Cost of output above `p_min`",
            Kind.ENERGY_COST,
            required=True,
            bound=Bound.ANY,
        ),
        Column(
            "start_up_cost",
            "Cost of starting a unit",
            Kind.MONEY,
            required=True,
            aliases=("start_cost", "hot_start_cost", "hot_start_up_cost"),
        ),
        _opt_in(
            "no_load_cost", "A unit's cost for each hour online", Kind.HOURLY_COST, bound=Bound.ANY
        ),
        _opt_in(
            "variable_cost",
            "Cost of all output",
            Kind.ENERGY_COST,
            bound=Bound.ANY,
            aliases=("vom", "vom_cost", "variable_om", "variable_om_cost"),
        ),
        Column(
            "quadratic_cost",
            "Hourly cost for the square of a unit's output",
            Kind.QUADRATIC_COST,
            since=3,
        ),
        Column(
            "cold_start_cost",
            "Full cost of a cold start",
            Kind.MONEY,
            since=3,
            aliases=("cold_start_up_cost",),
        ),
        Column(
            "cold_after_hours",
            "Time off from which a start is cold",
            Kind.HOURS,
            since=3,
            bound=Bound.POSITIVE,
            aliases=("cold_after",),
            mistaken=("cold_start_hours", "cold_start_time"),
        ),
        *BURNING,
        Column(
            "shut_down_cost",
            "Cost of stopping a unit",
            Kind.MONEY,
            default=0.0,
            mistaken=("stop_cost",),
        ),
        Column("units_min", "Fewest units online", Kind.NUMBER, whole=True, added=_COUNT_SERIES),
        Column("units_max", "Most units online", Kind.NUMBER, whole=True, added=_COUNT_SERIES),
        *OUTAGES,
        Column("must_run", "Keep all units in service online", Kind.SWITCH),
        Column(
            "min_up_hours",
            "Time a unit stays on once started",
            Kind.HOURS,
            mistaken=("min_up_time", "minimum_up_time", "min_run_time", "min_on_time"),
            aliases=_either("min minimum", "up up_time run_time on_time"),
            added=Added.TIMED,
        ),
        Column(
            "min_down_hours",
            "Time a unit stays off once stopped",
            Kind.HOURS,
            mistaken=("min_down_time", "minimum_down_time", "min_off_time"),
            aliases=_either("min minimum", "down down_time off_time"),
            added=Added.TIMED,
        ),
        Column(
            "ramp_up",
            "Fastest rise of a unit's output",
            Kind.RAMP,
            mistaken=("ramp", "ramp_rate", "ramp_limit_up"),
            aliases=("ramp_up_rate", "ramp_rate_up", "max_ramp_up"),
            added=Added.ANY_PLANT | Added.EXTENSIVE,
        ),
        Column(
            "ramp_down",
            "Fastest fall of a unit's output",
            Kind.RAMP,
            mistaken=("ramp_limit_down",),
            aliases=("ramp_down_rate", "ramp_rate_down", "max_ramp_down"),
            added=Added.ANY_PLANT | Added.EXTENSIVE,
        ),
        Column(
            "start_up_limit",
            "Most output of a unit in the period it starts",
            Kind.POWER,
            mistaken=("ramp_limit_start_up",),
        ),
        Column(
            "shut_down_limit",
            "Most output of a unit in the period before it stops",
            Kind.POWER,
            mistaken=("ramp_limit_shut_down",),
        ),
        Column(
            "units_on_before",
            "Units online before the first period; none if not set",
            Kind.NUMBER,
            whole=True,
            added=Added.INITIAL | Added.OF_ASSET,
        ),
        Column(
            "up_hours_before",
            "How long those units have been on",
            Kind.HOURS,
            mistaken=("up_time_before",),
            added=Added.INITIAL,
        ),
        Column(
            "down_hours_before",
            "How long the others have been off",
            Kind.HOURS,
            mistaken=("down_time_before",),
            added=Added.INITIAL,
        ),
        Column(
            "output_before", "Output of each unit that was on", Kind.POWER, mistaken=("p_init",)
        ),
        Column(
            "initial_hours",
            "How long all units have been on; if negative, off",
            Kind.HOURS,
            since=3,
            bound=Bound.ANY,
            aliases=("initial_status", "initial_state"),
        ),
        Column(
            "start_up_fuel",
            "Fuel for a start",
            Kind.FUEL,
            aliases=("start_fuel",),
            since=2,
            added=Added.EXTENSIVE,
        ),
        Column(
            "max_starts_per_day",
            "Most starts of a unit in any 24 hours",
            Kind.NUMBER,
            whole=True,
            since=2,
            added=Added.TIMED,
        ),
        Column(
            "start_minutes",
            "Time that a unit takes to start",
            Kind.MINUTES,
            since=2,
            added=Added.STATIC,
        ),
        Column(
            "start_up_hours",
            "Time in which output rises from 0 to `p_min`, before a unit is online",
            Kind.HOURS,
            since=3,
            added=Added.TIMED,
        ),
        Column(
            "shut_down_hours",
            "Time in which output falls from `p_min` to 0, after a unit was online",
            Kind.HOURS,
            since=3,
            added=Added.TIMED,
        ),
        Column(
            "shared_commitment",
            "On and off alike in all scenarios",
            Kind.SWITCH,
            since=2,
            added=Added.STATIC,
        ),
        Column("bus", "The bus that the type feeds", Kind.TEXT),
        Column("carrier", "Its PyPSA carrier, such as `gas`", Kind.TEXT),
    ),
    name_headers=("generator_type", "generator", "type", "technology", "unit", "plant"),
    most_rows=MOST_UNITS,
    has_cold_starts=True,
)

# What the plugin adds to generators, Links and Processes. Tables have no use for the last.
ADDED_COLUMNS = (
    *(column for column in GENERATOR_TYPES.columns if column.added),
    Column("ramp_from_minimum", "Start and stop within a ramp", Kind.SWITCH, added=Added.STATIC),
)

PERIODS = Schema(
    "periods",
    (
        Column("name", "A label, or the timestamp at which it opens", Kind.TEXT, required=True),
        Column(
            "hours",
            "The period's length. Only timestamps can do without",
            Kind.HOURS,
            bound=Bound.POSITIVE,
            mistaken=("duration", "length", "weight", "weighting"),
        ),
        Column(
            "load",
            "Power to be met",
            Kind.POWER,
            required=True,
            aliases=("demand", *_either("system total", "load demand")),
            other_kind=Kind.ENERGY,
        ),
        _opt_in(
            "hour",
            "Beside a date, the hour from 1 to 24",
            Kind.NUMBER,
            whole=True,
            aliases=("hour_ending", "he", "hour_of_day"),
        ),
        Column("cycle", "Consecutive periods with one label wrap on themselves", Kind.TEXT),
        Column(
            "repeats",
            "Passes that the period's cycle stands for; 1 if not set",
            Kind.NUMBER,
            bound=Bound.POSITIVE,
            mistaken=("repetitions",),
        ),
    ),
    name_headers=("timestamp", "datetime", "snapshot", "start", "date", "time", "period"),
    most_rows=MOST_PERIODS,
)

# Columns of the periods, each for one plant.
SERIES = (
    Column(
        "available",
        "The share of `p_max` that it can give",
        Kind.SHARE,
        required=True,
        other_kind=Kind.POWER,
    ),
    Column("units_out", "Its units out of service", Kind.NUMBER, whole=True),
    Column("marginal_cost", "Its marginal cost", Kind.ENERGY_COST, bound=Bound.ANY),
    Column("units_min", "Its fewest units online", Kind.NUMBER, since=3, whole=True),
    Column("units_max", "Its most units online", Kind.NUMBER, since=3, whole=True),
    _opt_in("price", "A fuel's price", Kind.FUEL_PRICE, bound=Bound.ANY),
)
_CARRIER = Column("carrier", "Its PyPSA carrier", Kind.TEXT)

OTHER_GENERATORS = Schema(
    "other_generators",
    (
        Column("name", "The generator's name", Kind.TEXT, required=True),
        Column("p_max", "Most output of a unit", Kind.POWER, required=True),
        Column("marginal_cost", "Cost of output", Kind.ENERGY_COST, required=True, bound=Bound.ANY),
        Column("count", "Number of units", Kind.NUMBER, default=1.0, whole=True, since=2),
        *BURNING[:3],
        *_PLANT_OUTAGES,
        _CARRIER,
    ),
    name_headers=("generator", "type", "technology"),
    most_rows=MOST_UNITS,
)

STORAGE = Schema(
    "storage",
    (
        Column("name", "The storage's name", Kind.TEXT, required=True),
        Column("p_max", "Most power, in or out", Kind.POWER, required=True, bound=Bound.POSITIVE),
        Column("energy", "Most that it holds", Kind.ENERGY, required=True),
        Column(
            "efficiency_store",
            "The share of what it draws that is stored",
            Kind.SHARE,
            default=1.0,
            bound=Bound.POSITIVE,
            mistaken=("efficiency", "charge_efficiency", "round_trip_efficiency"),
        ),
        Column(
            "efficiency_dispatch",
            "The share of what it releases that arrives",
            Kind.SHARE,
            default=1.0,
            bound=Bound.POSITIVE,
            mistaken=("discharge_efficiency",),
        ),
        Column(
            "round_trip_efficiency",
            "The product of both, which are then equal",
            Kind.SHARE,
            since=3,
            bound=Bound.POSITIVE,
            aliases=("round_trip", "rte"),
        ),
        Column(
            "level_min",
            "Least that it holds; or, with %, that share of `energy`",
            Kind.ENERGY,
            since=3,
            aliases=(*_either("min minimum least", "level soc state_of_charge"), "soc_min"),
            other_kind=Kind.SHARE,
        ),
        Column(
            "level_before",
            "Its level before the first period; empty if not set. Not for a cyclic case",
            Kind.ENERGY,
            mistaken=("initial_level", "state_of_charge_initial"),
        ),
        Column("committable", "Never charge and discharge at once", Kind.SWITCH),
        Column("dispatch_min_pu", "Least share of `p_max` while it discharges", Kind.SHARE),
        Column("store_min_pu", "Least share of `p_max` while it charges", Kind.SHARE),
        *_PLANT_OUTAGES,
        _CARRIER,
    ),
    name_headers=("storage", "type", "technology"),
    most_rows=MOST_UNITS,
)

FUELS = Schema(
    "fuels",
    (
        Column("name", "The fuel's name", Kind.TEXT, required=True),
        Column(
            "price",
            "Its price",
            Kind.FUEL_PRICE,
            required=True,
            bound=Bound.ANY,
            aliases=("fuel_price", "cost", "fuel_cost"),
        ),
        Column(
            "co2",
            "What burning it emits",
            Kind.CO2_RATE,
            aliases=(
                "emissions",
                "emission_factor",
                *_either("co2", "emissions content factor rate"),
            ),
        ),
    ),
    name_headers=("fuel", "carrier"),
    most_rows=MOST_UNITS,
)

PLANNED_OUTAGES = Schema(
    "outages",
    (
        Column("name", "A plant of any of the three tables", Kind.TEXT, required=True),
        Column(
            "from",
            "The first period, or a date or time",
            Kind.TEXT,
            required=True,
            aliases=("start", "start_date", "begin"),
        ),
        Column(
            "to",
            "The last period or date, or the time of return",
            Kind.TEXT,
            required=True,
            aliases=("end", "end_date", "until"),
        ),
        Column(
            "units",
            "Units out; a plant of one unit needs none",
            Kind.NUMBER,
            whole=True,
            aliases=("units_out", "count"),
        ),
    ),
    name_headers=("generator", "plant", "type", "unit"),
    most_rows=MOST_UNITS,
)


def markdown_table(schema: Schema) -> str:
    """Render the table of columns for the manual.

    Examples
    --------
    >>> print(markdown_table(PERIODS))
    """
    lines = ["| Column | Meaning | Unit | Values | If blank |", "|---|---|---|---|---|"]
    for column in (*schema.columns, *[COLD_START] * schema.has_cold_starts):
        unit = column.kind.value if column.numeric and column.kind is not Kind.NUMBER else ""
        values = "whole, " * column.whole + (column.bound if column.numeric else column.kind).value
        blank = "not set" if column.default is None else f"{column.default:g}"
        cells = [f"`{column.name}`", column.meaning, unit, values]
        lines.append(f"| {' | '.join(cells)} | {'required' if column.required else blank} |")
    return "\n".join(lines)
