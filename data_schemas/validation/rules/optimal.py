"""Costs that cannot be read, and limits that no optimum can keep."""

import numpy as np

from ...costs import read_lines, read_polynomial
from ...grid import Grid
from ...tables.optimal import COST_COLUMNS
from ..report import Report

_RANGES = (
    ("buses", "min_voltage_pu", "max_voltage_pu"),
    ("sources", "p_min_kw", "p_max_kw"),
    ("sources", "q_min_kvar", "q_max_kvar"),
    ("generators", "p_min_kw", "p_max_kw"),
    ("branches", "angle_min_deg", "angle_max_deg"),
)


def check_costs(grid: Grid, report: Report) -> None:
    for name in ("sources", "generators"):
        for column in (column for column in COST_COLUMNS if column in grid[name]):
            is_points = column.endswith("points")
            read = read_lines if is_points else read_polynomial
            texts, which = np.unique(grid[name].strings(column), return_inverse=True)
            wrong: dict[str, list[int]] = {}
            for number in np.flatnonzero(texts != "").tolist():
                try:
                    read(texts[number])
                except ValueError as error:
                    wrong.setdefault(str(error), []).append(number)
            remedy = f"Write it as in {'0 0 | 50 4 | 80 9' if is_points else '5 0.08 0.001'}"
            for problem, numbers in wrong.items():
                report.error(name, np.isin(which, numbers), "cost", column, problem, remedy)


def check_ranges(grid: Grid, report: Report) -> None:
    """A load flow has no use for these, so they do not stop an import."""
    for name, lower, upper in _RANGES:
        table = grid[name]
        if upper in table:
            crossed = table[lower] > table[upper]
            if "in_service" in table:
                crossed &= table["in_service"]
            problem = f"is below {lower}, so that there is no optimum"
            report.warning(name, crossed, "crossed_limits", upper, problem, "Swap them")
