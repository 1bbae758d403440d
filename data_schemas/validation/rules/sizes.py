"""Values that can be modelled, but whose size suggests a mix-up of units."""

from typing import Any

import numpy as np

from ...grid import Grid
from ..report import Report
from . import bus_kv, in_use

LV_KV, MV_KV = 1.0, 50.0
_UNUSUAL = (
    # table, column, least and most that is usual, and the likely unit beyond each
    ("lines", "r_ohm_per_km", 0, 100, "", "milliohms"),
    ("lines", "rating_a", 2, np.inf, "kA", ""),
    ("transformers", "rating_kva", 4, 2e6, "MVA", "VA"),
    ("transformers", "uk_percent", 0.3, 50, "per unit", "another unit"),
    ("sources", "voltage_pu", 0.7, 1.3, "kV", "kV or percent"),
    ("generators", "voltage_pu", 0.7, 1.3, "kV", "kV or percent"),
)


def check_sizes(grid: Grid, report: Report) -> None:
    for table, column, least, most, too_small, too_large in _UNUSUAL:
        if column in grid[table]:
            values = grid[table][column]
            _warn(grid, report, table, column, (values < least) & (values > 0), "small", too_small)
            _warn(grid, report, table, column, values > most, "large", too_large)


def check_sizes_for_the_voltage(grid: Grid, report: Report) -> None:
    kv = bus_kv(grid, np.float32)
    # 380 and 400 are voltages in kV too, but not those of most buses of a distribution grid.
    in_volts = (kv[:-1] > 1200) | ((kv[:-1] > 200) & bool(np.any(kv > 1200)))
    _warn(grid, report, "buses", "nominal_kv", in_volts, "large", "volts")
    is_lv, is_mv = kv <= LV_KV, kv <= MV_KV
    if "nominal_known" in grid["buses"]:
        known = np.append(grid["buses"]["nominal_known"], False)
        is_lv, is_mv = is_lv & known, is_mv & known
    length_km, start = grid["lines"]["length_km"], grid["lines"]["from_bus"]
    long = length_km > 3
    long[long] = is_lv[start[long]] | ((length_km[long] > 100) & is_mv[start[long]])
    _warn(grid, report, "lines", "length_km", long, "large", "metres")
    for table in ("loads", "generators"):
        p_kw, bus = abs(grid[table]["p_kw"]), grid[table]["bus_id"]
        large = ((p_kw > 900) & is_lv[bus]) | ((p_kw > 100_000) & is_mv[bus])
        _warn(grid, report, table, "p_kw", large, "large", "watts")


def _warn(
    grid: Grid, report: Report, table: str, column: str, where: Any, size: str, likely: str
) -> None:
    if np.any(where):
        unit = grid[table].schema.by_name[column].unit
        if theirs := report.source.tables[table].units.get(column):
            unit, likely = theirs.name, theirs.mistaken if size == "large" else "a larger unit"
        problem, remedy = f"is unusually {size} here", f"Check that it is in {unit}, not {likely}"
        report.warning(table, where & in_use(grid[table]), "unit", column, problem, remedy)
