"""The results of every load flow."""

from typing import Any

from .declaration import STATUSES, Problem, code, count, flag, number, on, status
from .schema import Schema

#: EN 50160's limit on the negative-sequence voltage, relative to the positive one.
UNBALANCE_PERCENT = 2.0
#: For a figure that the texts of `summary` and `compare` leave out, or tell of in a sentence.
UNLISTED: dict[str, Any] = {"in_summary": False, "in_compare": False}
#: For a figure that the summary's text lists even when it is blank.
_ALWAYS: dict[str, Any] = {"blank": "-", "in_compare": False}
_SHARE: dict[str, Any] = {
    "above": 0,
    "suffix": " customers",
    "share_of": "customers",
    "blank": "-",
    "over_steps": "any",
}
_CUSTOMERS: dict[str, Any] = _SHARE | {"in_compare": False}


def _with_status(dimension: str, *statuses: str) -> dict[str, Any]:
    """For a figure that counts the rows with one of these statuses, or with any."""
    return {"totals": (f"{dimension}_status",), "counts": statuses or STATUSES}


_BUSES = on(
    "bus",
    status("bus_status"),
    number("voltage_pu", "p.u.", "Voltage", "Relative to `nominal_kv`; the lowest of its phases"),
    number("angle_deg", "degrees", "Angle", "Includes the phase shifts of transformers"),
)
_BRANCHES = on(
    "branch",
    status("branch_status", "An open switch and a branch out of service are `deenergised`"),
    number(
        "current_a",
        "A",
        "Current",
        "The larger of its two ends' currents; for a transformer that is the LV side's",
        over_steps="max",
    ),
    number(
        "loading_percent",
        "%",
        "Loading",
        "Current over rated current, at the worse end. Empty without a rating.",
        form=",.1f",
        above="loading_percent",
        over_steps="max",
    ),
    number("loss_kw", "kW", "Loss", "Series and no-load loss", form=",.2f", over_steps="mean"),
    number("tap_position", "", "Tap", "Where its regulator has put the tap", packed=True),
    flag("tap_in_band", "In band", "Whether its regulator's voltage is within the band"),
)
_CUSTOMER_ARRAYS = on(
    "customer",
    status("customer_status", "A load out of service is `deenergised`"),
    number("drop_percent", "%", "MV/LV drop", "From the substation's busbar", above="drop_percent"),
    number(
        "lv_drop_percent",
        "%",
        "LV drop",
        "From the LV side of its transformer. Empty above LV.",
        above="lv_drop_percent",
    ),
    flag("voltage_problem", "Voltage problem", "Its drop is over the limit", over_steps="any"),
    flag("lv_voltage_problem", "LV problem", "Its LV drop is over the limit", over_steps="any"),
    flag("overvoltage", "Overvoltage", "Its voltage is over the limit", over_steps="any"),
)
_SUBSYSTEMS = on(
    "subsystem",
    status("subsystem_status"),
    count("iterations", "Iterations", "How many it took", over_steps="max", over_zones="max"),
    code("method", "Method", "The method that solved it"),
    number("error_estimate_pu", "p.u.", "Error", "Of an approximate method", packed=True),
)

_SIZES = (
    count("buses", "Buses", "With or without a solution", **_with_status("bus"), **UNLISTED),
    count(
        "subsystems",
        "Subsystems",
        "Pieces of the grid that are solved apart",
        **_with_status("subsystem"),
        **UNLISTED,
    ),
    count(
        "customers",
        "Customers",
        "Loads in service",
        **_with_status("customer"),
        in_ranking=True,
        **UNLISTED,
    ),
    count(
        "failed_customers",
        "Customers not solved",
        "Without a solution",
        **_with_status("customer", "failed"),
        above=0,
        **UNLISTED,
    ),
    count(
        "deenergised_buses",
        "Buses de-energised",
        "Without a path to a source",
        **_with_status("bus", "deenergised"),
        **UNLISTED,
    ),
    count(
        "deenergised_customers",
        "Customers de-energised",
        "At such buses",
        **_with_status("customer", "deenergised"),
        above=0,
        **UNLISTED,
    ),
)
_PROBLEM_COUNTS = (
    count(
        "customers_with_voltage_problem",
        "MV/LV drop over {drop_percent:g}%",
        "Customers whose drop from the busbar is over the limit",
        totals=("voltage_problem",),
        in_summary="Drop over {drop_percent:g}% from the busbar",
        in_ranking="Voltage problems",
        in_compare="Customers with a voltage problem",
        **_SHARE,
    ),
    count(
        "customers_with_lv_voltage_problem",
        "LV drop over {lv_drop_percent:g}%",
        "Customers whose drop from their transformer is over the limit",
        totals=("lv_voltage_problem",),
        in_summary="Drop over {lv_drop_percent:g}% in LV alone",
        **_CUSTOMERS,
    ),
    count(
        "customers_with_both_problems",
        "Both of these",
        "In both counts above",
        totals=("both_problems",),
        **_CUSTOMERS,
    ),
    count(
        "customers_with_overvoltage",
        "Voltage over {overvoltage_pu:g} p.u.",
        "Customers whose voltage is over the limit",
        totals=("overvoltage",),
        **_CUSTOMERS,
    ),
    count(
        "customers_with_unbalance_problem",
        f"Unbalance over {UNBALANCE_PERCENT:g}%",
        f"With three phases: customers with more than {UNBALANCE_PERCENT:g}% of unbalance",
        totals=("unbalance_problem",),
        **_CUSTOMERS,
    ),
)
_HIGHEST: dict[str, Any] = {"over_steps": "max", "over_zones": "max"}
_EXTREMES = (
    number(
        "min_voltage_pu",
        "p.u.",
        "Lowest voltage",
        "Of the buses that were solved",
        totals=("min_voltage_pu", "voltage_pu"),
        over_steps="min",
        over_zones="min",
        blank="-",
        in_ranking="Lowest p.u.",
    ),
    number(
        "max_voltage_pu",
        "p.u.",
        "Highest voltage",
        "Of the buses that were solved",
        totals=("max_voltage_pu", "highest_voltage_pu", "voltage_pu"),
        above="overvoltage_pu",
        blank="-",
        **_HIGHEST,
    ),
    number(
        "max_drop_percent",
        "%",
        "Highest MV/LV drop",
        "Of the customers that were solved",
        totals=("max_drop_percent", "drop_percent"),
        above="drop_percent",
        **_HIGHEST | UNLISTED,
    ),
    number(
        "max_unbalance_percent",
        "%",
        "Highest unbalance",
        "With three phases: at any bus",
        totals=("max_unbalance_percent", "unbalance_percent"),
        above=UNBALANCE_PERCENT,
        **_HIGHEST | _ALWAYS,
    ),
    number(
        "max_neutral_voltage_v",
        "V",
        "Highest neutral voltage",
        "With three phases: to earth",
        totals=("neutral_voltage_v",),
        **_HIGHEST | _ALWAYS,
    ),
    number(
        "max_neutral_current_a",
        "A",
        "Highest neutral current",
        "With three phases: in any branch",
        totals=("max_neutral_current_a", "neutral_current_a"),
        **_HIGHEST | _ALWAYS,
    ),
    number(
        "max_loading_percent",
        "%",
        "Highest loading",
        "Of the branches that have a rating and were solved",
        totals=("loading_percent",),
        form=",.1f",
        above="loading_percent",
        in_summary=False,
        **_HIGHEST,
    ),
    number(
        "losses_kw",
        "kW",
        "Losses",
        "Of the branches that were solved",
        totals=("loss_kw",),
        over_steps="mean",
        over_zones="sum",
        blank="-",
    ),
    count(
        "overloaded_branches",
        "Overloaded branches",
        "Branches whose loading is over the limit",
        totals=("loading_percent",),
        above=0,
        over_steps="any",
        blank="-",
        in_ranking="Overloaded",
    ),
    count(
        "overloaded_transformers",
        "Overloaded transformers",
        "Only for feeders, transformers, years and totals by a column",
        above=0,
        in_compare=False,
    ),
    number(
        "overloaded_line_km",
        "km",
        "Overloaded lines",
        "Their route length. Only for feeders, transformers, years and totals by a column.",
        above=0,
        over_zones="sum",
        in_compare=False,
    ),
)
_SOLUTION = (
    count(
        "failed_subsystems",
        "Failed",
        "Subsystems, and zones inside them, that are not solved",
        in_ranking=True,
        **UNLISTED,
    ),
    count(
        "failed_buses",
        "Failed buses",
        "Buses without a solution",
        **_with_status("bus", "failed"),
        in_summary=False,
    ),
    count(
        "conditional_buses",
        "Conditional buses",
        "Buses that are solved on an assumption about a zone that failed",
        **_with_status("bus", "conditional"),
        **UNLISTED,
    ),
    count(
        "conditional_customers",
        "Conditional customers",
        "Customers at such buses",
        **_with_status("customer", "conditional"),
        **UNLISTED,
    ),
    count(
        "regulators_out_of_band",
        "Tap regulators outside their band",
        "Only in a grid with tap regulators",
        totals=("tap_in_band",),
        counts=("no",),
        **_ALWAYS,
    ),
    count(
        "generators_at_q_limit",
        "Generators at a reactive limit",
        "Generators that have let go of their voltage",
        **_ALWAYS,
    ),
    count(
        "generators_beyond_q_limit",
        "Generators beyond one, not enforced",
        "Generators that hold their voltage with more reactive power than they have",
        **_ALWAYS,
    ),
    count(
        "iterations",
        "Most iterations",
        "The most that a subsystem took",
        totals=("iterations",),
        **_HIGHEST | _ALWAYS,
    ),
    number(
        "max_error_estimate_pu",
        "p.u.",
        "Estimated error of this method",
        "Only for an approximate method",
        totals=("error_estimate_pu",),
        form=".1e",
        **_HIGHEST | _ALWAYS,
    ),
    count(
        "subsystems_without_error_estimate",
        "Without an estimate",
        "Subsystems whose error could not be estimated",
        **UNLISTED,
    ),
)

#: A problem's value comes from a time series' extreme, from three phases, or else the plain one.
_PROBLEMS = (
    Problem("no_supply", "no supply", "customer", flag="customer_status", codes=("deenergised",)),
    Problem(
        "overload",
        "overload",
        "branch",
        ("max_loading_percent", "loading_percent"),
        hours="overload_h",
    ),
    Problem(
        "voltage_problem",
        "drop from the busbar",
        "customer",
        ("max_drop_percent", "drop_percent"),
        "voltage_problem",
        hours="voltage_problem_h",
    ),
    Problem(
        "lv_voltage_problem",
        "drop in LV alone",
        "customer",
        ("max_lv_drop_percent", "lv_drop_percent"),
        "lv_voltage_problem",
    ),
    Problem(
        "overvoltage",
        "overvoltage",
        "customer",
        ("customer_max_voltage_pu", "customer_highest_voltage_pu", "max_voltage_pu", "voltage_pu"),
        "overvoltage",
        hours="overvoltage_h",
    ),
)

LOAD_FLOW = Schema(
    "Every load flow",
    arrays=(*_BUSES, *_BRANCHES, *_CUSTOMER_ARRAYS, *_SUBSYSTEMS),
    figures=(*_SIZES, *_PROBLEM_COUNTS, *_EXTREMES, *_SOLUTION),
    problems=_PROBLEMS,
)
