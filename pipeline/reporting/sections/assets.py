"""A substation's worst branches and customers."""

from collections.abc import Iterator

import numpy as np

from ....data_schemas.results.declaration import DEENERGISED, FAILED
from ..blocks import Block, Heading
from ..section import Section
from ..views import Substation

_BRANCH = (
    "loading_percent",
    "max_loading_time",
    "current_a",
    "overload_h",
    "first_overload_year",
    "loss_kw",
)
_DROP = (
    "drop_percent",
    "max_drop_percent",
    "max_drop_time",
    "lv_drop_percent",
    "max_lv_drop_percent",
    "voltage_pu",
    "min_voltage_pu",
    "min_voltage_time",
    "voltage_problem_h",
    "en50160_violation",
    "first_voltage_problem_year",
    "first_lv_voltage_problem_year",
)
_RISE = (
    "voltage_pu",
    "max_voltage_pu",
    "max_voltage_time",
    "overvoltage_h",
    "en50160_violation",
    "first_overvoltage_year",
)


class Assets(Section):
    """Tables of the most loaded branches, and of the customers with the worst voltages."""

    order = 70

    def detail(self, substation: Substation) -> Iterator[Block]:
        tables = [*_branches(substation)]
        if drop := substation.first("drop_percent", "max_drop_percent"):
            tables += _drops(substation, drop)
        if substation.figures.get("customers_with_overvoltage"):
            tables += _rises(substation)
        if tables:
            yield Heading("Worst assets")
            yield from tables


def _branches(substation: Substation) -> Iterator[Block]:
    if "loading_percent" not in substation:
        return
    live = substation["branch_status"] != DEENERGISED
    loading = np.where(live, substation["loading_percent"], np.nan)
    if np.isnan(loading).all():
        current_a = np.where(live, substation["current_a"], np.nan)
        yield from substation.worst("Branches with the most current", "branch", current_a, _BRANCH)
    else:
        yield from substation.worst("Most loaded branches", "branch", loading, _BRANCH)
    if "first_overload_year" in substation:
        # The tie-break is below 1 year. A branch that went on to fail is worse than any loading.
        loading = np.nan_to_num(loading).astype(np.float64)
        tie_break = np.where(substation["branch_status"] == FAILED, 0.9, np.tanh(loading / 1e3) / 2)
        soonest = tie_break - substation["first_overload_year"]
        yield from substation.worst("Branches that overload first", "branch", soonest, _BRANCH)


def _drops(substation: Substation, drop: str) -> Iterator[Block]:
    drop_percent = substation[drop]
    yield from substation.worst("Customers with the largest drop", "customer", drop_percent, _DROP)
    if substation.figures.get("customers_with_lv_voltage_problem"):
        only_lv = (substation["lv_voltage_problem"] > 0) & (substation["voltage_problem"] == 0)
        lv_percent = np.where(only_lv, substation[drop.replace("drop", "lv_drop")], np.nan)
        yield from substation.worst(
            "Customers over the LV limit only", "customer", lv_percent, _DROP
        )


def _rises(substation: Substation) -> Iterator[Block]:
    if own := substation.first("customer_highest_voltage_pu", "customer_max_voltage_pu"):
        voltage_pu = substation[own]
    else:
        at_bus = substation.first("max_voltage_pu") or "voltage_pu"
        voltage_pu = substation.at_customers(substation.part[at_bus])
    beyond = np.where(substation["overvoltage"] > 0, voltage_pu, np.nan)
    columns = ("highest_voltage_pu", *_RISE[1:]) if "highest_voltage_pu" in substation else _RISE
    yield from substation.worst("Customers with the highest voltage", "customer", beyond, columns)


section = Assets()
