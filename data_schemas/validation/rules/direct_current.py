"""What has no meaning on a DC bus."""

from typing import Any

import numpy as np

from ...arrow import to_mask
from ...grid import Grid, GridTable
from ..report import Report
from . import in_use

_ONLY_ZERO = {
    "sources": ("angle_deg",),
    "lines": ("x_ohm_per_km", "c_nf_per_km"),
    "branches": ("x_ohm", "b_us", "shift_deg"),
    "loads": ("q_kvar",),
    "generators": ("q_kvar",),
    "shunts": ("q_kvar",),
}
_ONLY_BLANK = (
    ("sources", "short_circuit_mva", "Leave it blank, and give its resistance as a line"),
    ("generators", "voltage_pu", "Leave it blank, or enter the generator as a source"),
    ("lines", "r_matrix_ohm_per_km", "Give r_ohm_per_km instead"),
)


def check_direct_current(grid: Grid, report: Report) -> None:
    if "dc" not in grid["buses"]:
        return
    # An unknown bus, -1, picks the last entry, and is neither.
    dc, ac = (np.append(flags, False) for flags in (grid["buses"]["dc"], ~grid["buses"]["dc"]))

    def on_dc(table: GridTable) -> Any:
        return dc[table[table.schema.bus_columns[0]]] & in_use(table)

    problem = "has no meaning on a DC bus"
    for name, columns in _ONLY_ZERO.items():
        for column in columns:
            wrong = on_dc(grid[name]) & (abs(grid[name].compact(column)) > 0)
            report.error(name, wrong, "dc", column, problem, "Set it to 0")
    for name, column, remedy in _ONLY_BLANK:
        report.error(
            name, on_dc(grid[name]) & _given(grid[name], column), "dc", column, problem, remedy
        )

    remedy = "Enter a converter as a source on its DC side and a load on its AC side"
    for name in ("lines", "switches", "branches"):
        table = grid[name]
        start, end = table["from_bus"], table["to_bus"]
        joins = table["closed"] if name == "switches" else in_use(table)
        mixed = (dc[start] & ac[end]) | (ac[start] & dc[end])
        report.error(name, mixed & joins, "dc", "to_bus", "joins AC to DC", remedy)
    for name in ("transformers", "three_winding_transformers"):
        table = grid[name]
        for column in table.schema.bus_columns:
            report.error(
                name, dc[table[column]] & in_use(table), "dc", column, "is a DC bus", remedy
            )


def _given(table: GridTable, column: str) -> Any:
    if table.schema.by_name[column].is_text:
        return to_mask(table.text(column).is_valid())
    return ~np.isnan(table.compact(column))
