"""How results are named and written. A table shows those of its columns that the results have."""

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any, NamedTuple

from ..flow.phase_readings import UNBALANCE_PERCENT
from .blocks import Cell

BLANK = "–"


class Quantity(NamedTuple):
    """It is a problem `above` a number, or above the limit of that name."""

    label: str
    form: str = "{:,.0f}"
    above: float | str | None = None


_YEAR = "{:.0f}"
_BY_NAME = {
    "customers": Quantity("Customers"),
    "failed_customers": Quantity("Customers not solved", above=0),
    "deenergised_customers": Quantity("Customers de-energised", above=0),
    "customers_with_voltage_problem": Quantity("MV/LV drop over {drop_percent:g}%", above=0),
    "customers_with_lv_voltage_problem": Quantity("LV drop over {lv_drop_percent:g}%", above=0),
    "customers_with_overvoltage": Quantity("Voltage over {overvoltage_pu:g} p.u.", above=0),
    "customers_violating_en50160": Quantity("Outside EN 50160", above=0),
    "customers_with_unbalance_problem": Quantity(f"Unbalance over {UNBALANCE_PERCENT:g}%", above=0),
    "overloaded_branches": Quantity("Overloaded branches", above=0),
    "voltage_pu": Quantity("Voltage", "{:.4f} p.u."),
    "min_voltage_pu": Quantity("Lowest voltage", "{:.4f} p.u."),
    "max_voltage_pu": Quantity("Highest voltage", "{:.4f} p.u.", "overvoltage_pu"),
    "highest_voltage_pu": Quantity("Highest voltage", "{:.4f} p.u.", "overvoltage_pu"),
    "drop_percent": Quantity("MV/LV drop", "{:.2f}%", "drop_percent"),
    "max_drop_percent": Quantity("Highest MV/LV drop", "{:.2f}%", "drop_percent"),
    "lv_drop_percent": Quantity("LV drop", "{:.2f}%", "lv_drop_percent"),
    "max_lv_drop_percent": Quantity("Highest LV drop", "{:.2f}%", "lv_drop_percent"),
    "max_drop_time": Quantity("When", "time"),
    "voltage_problem_h": Quantity("Time over the MV/LV limit", "{:,.2f} h", 0),
    "en50160_violation": Quantity("Outside EN 50160", "flag", 0),
    "current_a": Quantity("Current", "{:,.1f} A"),
    "loading_percent": Quantity("Loading", "{:,.1f}%", "loading_percent"),
    "max_loading_percent": Quantity("Highest loading", "{:,.1f}%", "loading_percent"),
    "max_loading_time": Quantity("When", "time"),
    "overload_h": Quantity("Time overloaded", "{:,.2f} h", 0),
    "loss_kw": Quantity("Loss", "{:,.2f} kW"),
    "losses_kw": Quantity("Losses", "{:,.1f} kW"),
    "losses_kwh": Quantity("Energy lost", "{:,.0f} kWh"),
    "first_overload_year": Quantity("First overload", _YEAR),
    "first_voltage_problem_year": Quantity("First MV/LV problem", _YEAR),
    "first_lv_voltage_problem_year": Quantity("First LV problem", _YEAR),
    "first_overvoltage_year": Quantity("First overvoltage", _YEAR),
    "unbalance_percent": Quantity("Unbalance", "{:.2f}%", UNBALANCE_PERCENT),
    "max_unbalance_percent": Quantity("Highest unbalance", "{:.2f}%", UNBALANCE_PERCENT),
    "phase_a_current_a": Quantity("Phase a", "{:,.1f} A"),
    "phase_b_current_a": Quantity("Phase b", "{:,.1f} A"),
    "phase_c_current_a": Quantity("Phase c", "{:,.1f} A"),
    "neutral_current_a": Quantity("Neutral", "{:,.1f} A"),
    "max_neutral_current_a": Quantity("Highest neutral current", "{:,.1f} A"),
    "max_neutral_voltage_v": Quantity("Highest neutral voltage", "{:,.1f} V"),
}
CUSTOMER_PROBLEMS = tuple(name for name in _BY_NAME if name.startswith("customers_"))
PROBLEMS = (*CUSTOMER_PROBLEMS, "overloaded_branches")


class Wording:
    """Labels and cells, for results with these settings."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.limits: Mapping[str, float] = settings.get("limits", {})

    def label(self, name: str) -> str:
        return _BY_NAME[name].label.format_map(self.limits)

    def cell(self, name: str, value: float | None, unit: str = "") -> Cell:
        _, form, above = _BY_NAME[name]
        if value is None or value != value or (form == "flag" and value < 0):
            return Cell(BLANK)
        if form == "time":
            text = f"{datetime.fromtimestamp(value, UTC):%Y-%m-%d %H:%M}"
            return Cell(text + " UTC" * unit.endswith("+00:00"), float(value))
        limit = self.limits.get(above) if isinstance(above, str) else above
        text = ("yes" if value else "no") if form == "flag" else form.format(value)
        is_beyond = limit is not None and value > limit
        return Cell(text, round(float(value), 5), "bad" if is_beyond else "")


def known_figures(figures: Mapping[str, Any]) -> dict[str, Any]:
    """Blank the counts of problems that nothing was checked for: 0 would pass for good health."""
    unchecked = ["overloaded_branches"] if figures.get("max_loading_percent") is None else []
    lost = (figures.get("failed_customers") or 0) + (figures.get("deenergised_customers") or 0)
    if figures.get("min_voltage_pu") is None or 0 < lost == figures.get("customers"):
        unchecked += CUSTOMER_PROBLEMS
    return {name: None if name in unchecked else value for name, value in figures.items()}


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"
