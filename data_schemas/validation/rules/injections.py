"""Loads and generators whose columns contradict each other."""

import numpy as np

from ...grid import Grid
from ..report import Report

_SETTINGS = {
    "zip": ("p_impedance_share", "p_current_share", "q_impedance_share", "q_current_share"),
    "exponential": ("p_exponent", "q_exponent"),
}


def check_model_settings(grid: Grid, report: Report) -> None:
    for name in ("loads", "generators"):
        table = grid[name]
        for model, columns in _SETTINGS.items():
            for column in (column for column in columns if column in table):
                idle = (table[column] != 0) & ~table.is_choice("model", model)
                remedy = f"Set model to {model}"
                report.warning(name, idle, "unused_setting", column, "has no effect", remedy)


def check_reactive_limits(grid: Grid, report: Report) -> None:
    generators = grid["generators"]
    holds_voltage = ~np.isnan(generators.compact("voltage_pu"))
    swapped = (generators.compact("q_min_kvar") > generators.compact("q_max_kvar")) & holds_voltage
    problem, remedy = "is above q_max_kvar", "Swap them"
    report.error("generators", swapped, "reactive_limits", "q_min_kvar", problem, remedy)
