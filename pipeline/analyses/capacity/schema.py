"""The declared results of a hosting capacity."""

from ....data_schemas.results import ResultTable, Schema
from ....data_schemas.results.declaration import (
    SUBSTATION_ID,
    Result,
    code,
    count,
    flag,
    number,
    on,
    status,
    text,
    time,
)
from .settings import DIRECTIONS

#: What can stop an addition, and then the reasons for having no capacity.
LIMITS = (
    "loading",
    "voltage_drop",
    "lv_voltage_drop",
    "overvoltage",
    "unbalance",
    "reverse_flow",
    "voltage_step",
    "no_solution",
    "none",
    "deenergised",
    "failed",
)
#: A customer counts as full below this capacity.
FULL_BELOW_KW = 1.0
SINGLE_PHASE = "single_phase_"


def _columns(who: str, prefix: str = "") -> tuple[Result, ...]:
    columns = []
    for direction in DIRECTIONS:
        name = prefix + direction
        label = name.replace("single_phase_", "single-phase ").capitalize()
        most = f"The most further {label.lower()} that {who}"
        columns += [
            number(f"{name}_capacity_kw", "kW", f"{label} capacity", most, worst="min"),
            code(f"{name}_limit", f"{label} limit", "What stops it, or why it is empty", *LIMITS),
            text(f"{name}_limit_id", f"{label} limited at", "The branch or customer at that limit"),
        ]
    return tuple(columns)


def _step_columns(prefix: str = "") -> tuple[Result, ...]:
    columns = []
    for direction in DIRECTIONS:
        name, label = prefix + direction, ("single-phase " if prefix else "") + direction
        unfit = f"the requested {label} does not fit"
        columns += [
            time(f"{name}_capacity_time", f"Time of least {label} capacity", "Its first such step"),
            number(f"{name}_short_hours", "h", f"Hours short for {label}", f"How long {unfit}"),
            number(f"{name}_short_kwh", "kWh", f"Energy short for {label}", f"How much of {unfit}"),
        ]
    return tuple(columns)


def _year_columns(direction: str) -> tuple[Result, ...]:
    label = direction.capitalize()
    return (
        number(f"{direction}_capacity_in_*_kw", "kW", f"{label} capacity by year", "With growth"),
        code(f"{direction}_limit_in_*", f"{label} limit by year", "With growth", *LIMITS),
    )


def _figures(direction: str) -> tuple[Result, ...]:
    return (
        number(
            f"min_{direction}_capacity_kw",
            "kW",
            f"Least {direction} capacity",
            f"The least further {direction} that any one customer could add",
            over_zones="min",
            totals=(f"{direction}_capacity_kw",),
        ),
        count(
            f"customers_without_{direction}_capacity",
            f"No room for {direction}",
            f"Customers who could add less than {FULL_BELOW_KW:g} kW of {direction}",
            totals=(f"no_room_for_{direction}",),
            share_of="customers",
        ),
    )


STATIONS = ResultTable(
    "station_capacities",
    "station",
    "What one new connection could take at each side of an MV/LV transformer",
    (
        SUBSTATION_ID,
        text("transformer_id", "Transformer", "The station's MV/LV transformer"),
        text("side", "Side", "mv or lv: at which of its terminals the connection is made"),
        text("bus_id", "Bus", "The bus of that terminal"),
        status(),
        *_columns("one connection could add there alone"),
    ),
    key=("transformer_id", "side"),
)
GROUPS = ResultTable(
    "joint_capacities",
    "joint",
    "What all customers of a transformer or a feeder could add together, in equal amounts",
    (
        SUBSTATION_ID,
        text("kind", "Kind", "transformer or feeder"),
        text("asset_id", "Asset", "The transformer, or the feeder's first branch"),
        count("customers", "Customers", "How many share the capacity"),
        status(),
        *_columns("they could add, as their total"),
    ),
    key=("kind", "asset_id"),
)
SCHEMA = Schema(
    "Hosting capacity (single capacities do not add up)",
    arrays=on(
        "customer",
        *_columns("this customer could add alone"),
        *_columns("this customer could add alone", SINGLE_PHASE),
        *_step_columns(),
        *_step_columns(SINGLE_PHASE),
        *(column for direction in DIRECTIONS for column in _year_columns(direction)),
        *(
            flag(f"no_room_for_{d}", f"No room for {d}", f"Less than {FULL_BELOW_KW:g} kW fits")
            for d in DIRECTIONS
        ),
    ),
    figures=(
        *(figure for direction in DIRECTIONS for figure in _figures(direction)),
        count(
            "capacities_by_full_load_flows",
            "By full load flows",
            "Capacities that took the slower search",
            only_if_any=True,
            in_compare=False,
        ),
    ),
    tables=(STATIONS, GROUPS),
)
