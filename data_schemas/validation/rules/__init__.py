"""Rules that span columns or tables.

Every module in this folder is found without being listed. Each of its functions whose name starts
with `check_` is called as `check_x(grid, report)`. A cell that was reported already is blank by
then, and an unknown reference is -1: a rule passes over those.
"""

import pkgutil
from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...grid import Grid, GridTable
from ..report import Report


def all_rules() -> list[Callable[[Grid, Report], None]]:
    modules = [import_module(f".{m.name}", __name__) for m in pkgutil.iter_modules(__path__)]
    return [
        rule
        for module in modules
        for name, rule in vars(module).items()
        if name.startswith("check_") and rule.__module__ == module.__name__
    ]


def bus_kv(grid: Grid, dtype: type = np.float64) -> NDArray[Any]:
    """Return the nominal voltages, and a last NaN that an unknown bus, -1, picks."""
    return np.concatenate([grid["buses"]["nominal_kv"], [np.nan]], dtype=dtype)


def in_use(table: GridTable) -> Any:
    """Return which rows are in service, as a mask or as one value for all."""
    return table.compact("in_service") if "in_service" in table.schema.by_name else np.True_


def reported(report: Report, table: str, *columns: str) -> NDArray[np.bool_]:
    """Return which rows have an error in one of these columns already."""
    rows = np.zeros(report.source.tables[table].length, np.bool_)
    for kind in list(report.kinds):
        if kind.severity == "error" and kind.table == table and kind.column in columns:
            rows[kind.rows()] = True
    return rows
