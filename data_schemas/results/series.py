"""The further results of a time series. A value covers the steps that were solved."""

from dataclasses import replace

from .declaration import Problem, Result, Rule, count, flag, number, on, time
from .load_flow import LOAD_FLOW, UNLISTED
from .phases import PHASES
from .schema import Schema

_OF_A_STEP = LOAD_FLOW | PHASES
#: What a series stores of each step that it keeps, as the arrays `step_<name>`.
KEPT = ("voltage_pu", "angle_deg", "current_a", "loading_percent", "loss_kw", "tap_position")


def _extreme(name: str, rule: Rule, of: str, label: str) -> Result:
    """The lowest or highest that another array reaches."""
    description = f"The {'lowest' if rule == 'min' else 'highest'} of all steps"
    source = _OF_A_STEP.array(of)
    return replace(source, name=name, label=label, description=description, over_steps=rule)


def _highest_voltage(name: str, of: str) -> Result:
    return replace(_extreme(name, "max", of, "Highest voltage"), above="overvoltage_pu")


def _hours(name: str, label: str, description: str) -> Result:
    return number(name, "h", label, description, packed=True, above=0, over_steps="sum")


def _failed_steps(dimension: str) -> Result:
    name, description = f"{dimension}_failed_steps", "Steps at which it has no solution"
    return count(name, "Failed steps", description, over_steps="sum", over_zones="max")


def _en50160(name: str) -> Result:
    return flag(name, "Outside EN 50160", "Its voltage breaks EN 50160 in some week", above=0)


def _kept(name: str) -> Result:
    source = LOAD_FLOW.array(name)
    return replace(
        source,
        name=f"step_{name}",
        description=f"`{name}` at each step, for the substations in `keep`",
        dimensions=("time", *source.dimensions),
        by_phase=source.dimensions == ("bus",),
        packed=False,
        over_steps="",
    )


_ASSETS = (
    _extreme("min_voltage_pu", "min", "voltage_pu", "Lowest voltage"),
    _highest_voltage("max_voltage_pu", "voltage_pu"),
    *on(
        "bus",
        time("min_voltage_time", "When", "When its voltage is lowest"),
        time("max_voltage_time", "When", "When its voltage is highest"),
        _hours("undervoltage_h", "Time under 0.9 p.u.", "Time under 0.9 p.u."),
        _hours("overvoltage_h", "Time with overvoltage", "Time over the limit `overvoltage_pu`"),
        _en50160("en50160_violation"),
        _failed_steps("bus"),
    ),
    _extreme("max_current_a", "max", "current_a", "Highest current"),
    _extreme("max_loading_percent", "max", "loading_percent", "Highest loading"),
    *on(
        "branch",
        time("max_loading_time", "When", "When its loading is highest"),
        _hours("overload_h", "Time overloaded", "Time over the limit `loading_percent`"),
        number("loss_kwh", "kWh", "Energy lost", "Series and no-load loss", over_steps="sum"),
        _failed_steps("branch"),
    ),
    _extreme("max_drop_percent", "max", "drop_percent", "Highest MV/LV drop"),
    _extreme("max_lv_drop_percent", "max", "lv_drop_percent", "Highest LV drop"),
    *on(
        "customer",
        time("max_drop_time", "When", "When its drop is largest"),
        _hours("voltage_problem_h", "Time over the MV/LV limit", "Time with too large a drop"),
        _en50160("customer_en50160_violation"),
    ),
)
_WITH_THREE_PHASES = (
    _extreme("conductor_min_voltage_pu", "min", "conductor_voltage_pu", "Lowest voltage"),
    _highest_voltage("conductor_max_voltage_pu", "conductor_voltage_pu"),
    _extreme("max_unbalance_percent", "max", "unbalance_percent", "Highest unbalance"),
    _extreme("max_neutral_current_a", "max", "neutral_current_a", "Highest neutral current"),
    _extreme("customer_min_voltage_pu", "min", "customer_voltage_pu", "Lowest voltage"),
    _highest_voltage("customer_max_voltage_pu", "customer_voltage_pu"),
    _extreme(
        "customer_max_unbalance_percent", "max", "customer_unbalance_percent", "Highest unbalance"
    ),
)
TAP_ARRAYS = on(
    "branch",
    number("min_tap_position", "", "Lowest tap", "Of a regulator, over all steps", worst="min"),
    number("max_tap_position", "", "Highest tap", "Of a regulator, over all steps"),
    number("tap_moves", "", "Tap moves", "Positions passed from each solved step to the next"),
    _hours("tap_out_of_band_h", "Time out of band", "Time in which its regulator misses its band"),
)
BATTERY_ARRAYS = on(
    "branch",
    number("battery_used_kwh", "kWh", "Battery used", "The most of its battery's energy in use"),
    number("battery_shaved_kwh", "kWh", "Energy shaved", "What its battery took off the peaks"),
    _hours("battery_short_h", "Battery short", "Time in which its battery cannot hold the limit"),
)
_SORTED = "The steps sorted from the worst to the best, at each percent of the time"
_CURVES = on(
    ("substation", "duration"),
    number("duration_supply_kw", "kW", "Power supplied", _SORTED, packed=True),
    number("duration_min_voltage_pu", "p.u.", "Lowest voltage", _SORTED, packed=True, worst="min"),
    number("duration_max_voltage_pu", "p.u.", "Highest voltage", _SORTED, packed=True),
    number("duration_max_loading_percent", "%", "Highest loading", _SORTED, packed=True),
)

SERIES = Schema(
    "Time series",
    arrays=(
        *_ASSETS,
        *_WITH_THREE_PHASES,
        *TAP_ARRAYS,
        *BATTERY_ARRAYS,
        *_CURVES,
        *on("time", time("time", "Time", "The start of each step")),
        *map(_kept, KEPT),
    ),
    figures=(
        count(
            "customers_violating_en50160",
            "Outside EN 50160",
            "Customers whose voltage breaks EN 50160 in some week",
            totals=("customer_en50160_violation",),
            above=0,
            suffix=" customers",
            blank="-",
            in_compare=False,
        ),
        number(
            "losses_kwh",
            "kWh",
            "Energy lost",
            "In all branches",
            totals=("loss_kwh",),
            over_steps="sum",
            over_zones="sum",
            in_compare=False,
        ),
        number(
            "max_supply_kw",
            "kW",
            "Highest supply of a substation",
            "Peaks differ in time, so those of substations are not added up",
            form=",.0f",
            over_steps="max",
            over_zones="max",
            in_compare=False,
        ),
        number(
            "min_supply_kw",
            "kW",
            "Lowest supply of a substation",
            "Negative where it feeds back",
            form=",.0f",
            over_steps="min",
            over_zones="min",
            **UNLISTED,
        ),
        count(
            "tap_moves",
            "Tap moves",
            "Positions that all regulators passed",
            over_steps="sum",
            over_zones="sum",
            in_compare=False,
        ),
        count("max_steps", "Steps", "The length of the series", over_zones="max", **UNLISTED),
        count(
            "max_failed_steps",
            "Failed steps",
            "The most steps at which one bus has no solution",
            totals=("bus_failed_steps",),
            over_zones="max",
            **UNLISTED,
        ),
    ),
    problems=(
        Problem(
            "en50160_violation", "outside EN 50160", "customer", flag="customer_en50160_violation"
        ),
    ),
)
