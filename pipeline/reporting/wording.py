"""How the report names and writes results, by their declarations."""

import math
from collections.abc import Mapping
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

from ...data_schemas.results import BUILT_IN, Result, Schema
from ...data_schemas.results.declaration import time_unit
from .blocks import Cell, Tile

BLANK = "–"
NO_SUBSTATION = "(no substation)"
#: The counts of problems, in the order in which the report shows them and ranks by them.
CUSTOMER_PROBLEMS = (
    "customers_with_voltage_problem",
    "customers_with_lv_voltage_problem",
    "customers_with_overvoltage",
    "customers_violating_en50160",
    "customers_with_unbalance_problem",
)
PROBLEMS = (*CUSTOMER_PROBLEMS, "overloaded_branches")


class Wording:
    """Labels and cells for one store's results. A result is a declaration, or a figure's name."""

    def __init__(self, settings: Mapping[str, Any], schema: Schema) -> None:
        self.limits: Mapping[str, float] = settings.get("limits", {})
        self.schema = schema
        #: What the analysis has declared itself, and so no section was written for.
        self.own = _own(schema)

    def label(self, result: Result | str) -> str:
        return self._declared(result).label.format_map(self.limits)

    def cell(self, result: Result | str, value: Any, entry: Mapping | None = None) -> Cell:
        """`entry` is that of the stored array, which has a time's zone and a code's words."""
        declared, stored = self._declared(result), entry or {}
        labels = stored.get("labels", declared.labels)
        is_nan = isinstance(value, float) and math.isnan(value)
        if value in (None, "") or is_nan or (labels and value < 0):
            return Cell(BLANK)
        if declared.kind in ("text", "code"):
            return Cell(labels[value] if labels else str(value))
        if declared.kind == "time":
            text = f"{datetime.fromtimestamp(value, UTC):%Y-%m-%d %H:%M}"
            return Cell(text + " UTC" * (stored.get("unit") == time_unit(True)), float(value))
        above = declared.above
        limit = self.limits.get(above) if isinstance(above, str) else above
        text = labels[value] if labels else declared.text(value)
        is_beyond = limit is not None and value > limit
        return Cell(text, round(float(value), 5), "bad" if is_beyond else "")

    def tile(self, figure: Result | str, value: float | None, remark: str = "") -> Tile:
        cell = self.cell(figure, value)
        return Tile(self.label(figure), cell.text, remark, cell.tone)

    def _declared(self, result: Result | str) -> Result:
        return self.schema.figure(result) if isinstance(result, str) else result


@lru_cache(8)
def _own(schema: Schema) -> Schema:
    return schema - BUILT_IN


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"
