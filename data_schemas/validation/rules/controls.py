"""Controls whose settings are incomplete or contradict each other."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ...grid import Grid, GridTable
from ...tables.controls import INVERTER_MARKS, P_CURVE, Q_CURVE, THRESHOLDS
from ..report import Report
from . import in_use, reported

_BRANCHES = ("line_id", "transformer_id")
_PHASE_PARTS = [
    f"{p}_{phase}_{unit}" for p, unit in (("p", "kw"), ("q", "kvar")) for phase in "abc"
]


def _given(table: GridTable, *columns: str) -> NDArray[np.bool_]:
    """Return which rows have a number in any of these columns."""
    filled = [~np.isnan(table[column]) for column in columns if column in table]
    return np.logical_or.reduce([np.zeros(len(table), np.bool_), *filled])


def _require_together(table: GridTable, report: Report, columns: tuple[str, ...]) -> None:
    name = table.schema.name
    started = _given(table, *columns) & ~reported(report, name, *columns)
    for column in columns:
        remedy = f"Fill in all of {', '.join(columns)}, or none"
        report.error(name, started & ~_given(table, column), "control", column, "is blank", remedy)


def check_shunt_steps(grid: Grid, report: Report) -> None:
    if "steps_on" in (shunts := grid["shunts"]):
        more = shunts["steps_on"] > shunts["steps"]
        report.error("shunts", more, "control", "steps_on", "is more than steps", "Correct one")


def check_remote_regulators(grid: Grid, report: Report) -> None:
    if "control_bus" in (table := grid["tap_regulators"]):
        for column in ("compensation_r_ohm", "compensation_x_ohm"):
            both = (table["control_bus"] >= 0) & (table[column] != 0)
            problem, remedy = "cannot act beside a control_bus", "Leave out one of the two"
            report.error("tap_regulators", both, "regulator", column, problem, remedy)


def check_capacitor_controls(grid: Grid, report: Report) -> None:
    name = "capacitor_controls"
    if not len(table := grid[name]):
        return

    def refuse(rows: NDArray[np.bool_], column: str, problem: str, remedy: str) -> None:
        report.error(name, rows, "control", column, problem, remedy)

    unread = reported(report, name, *sum(THRESHOLDS.values(), ()), *_BRANCHES)
    for quantity, (on, off) in THRESHOLDS.items():
        _require_together(table, report, (on, off))
        low, high = (on, off) if quantity == "voltage" else (off, on)
        problem = f"is above {high}, so that its capacitor may never rest"
        report.warning(name, table[low] > table[high], "control", low, problem, "Check the two")
    voltage, current, power = (_given(table, *columns) for columns in THRESHOLDS.values())
    remedy = "Give its voltages, currents or reactive powers to switch on and off"
    refuse(~(voltage | current | power | unread), "control_id", "has no settings", remedy)
    refuse(current & power, "on_above_kvar", "stands beside on_above_a", "Keep one of the two")
    named = sum((table[column] >= 0).astype(int) for column in _BRANCHES)
    unclear = (current | power) & (named != 1) & ~unread
    remedy = f"Fill in one of {' and '.join(_BRANCHES)}"
    refuse(unclear, "control_id", "must name one branch to watch", remedy)
    for column in _BRANCHES:
        idle = (table[column] >= 0) & ~(current | power | unread)
        remedy = "To watch a voltage elsewhere, give a control_bus"
        report.warning(name, idle, "unused_setting", column, "has no effect", remedy)

    shunt = table["shunt_id"]
    active = (shunt >= 0) & in_use(table)
    draws = np.append(grid["shunts"]["q_kvar"] >= 0, False)
    refuse(active & draws[shunt], "shunt_id", "is no capacitor", "Give it a negative q_kvar")
    shared = np.bincount(shunt[active], minlength=len(draws))[shunt] > 1
    refuse(active & shared, "shunt_id", "has several controls", "Keep one in service")


def check_inverters(grid: Grid, report: Report) -> None:
    name, table = "generators", grid["generators"]
    settings = {
        Q_CURVE: ("q_low_share", "q_high_share"),
        P_CURVE: ("p_high_share", "p_base_kw"),
    }
    columns = (*INVERTER_MARKS, *Q_CURVE, *P_CURVE, *sum(settings.values(), ()))
    if not any(column in table for column in columns):
        return

    def refuse(rows: NDArray[np.bool_], column: str, problem: str, remedy: str) -> None:
        report.error(name, rows, "control", column, problem, remedy)

    for curve, shares in settings.items():
        _require_together(table, report, curve)
        for lower, higher in pairwise(curve):
            may_meet = lower == Q_CURVE[1]
            falls = table[higher] < table[lower] if may_meet else table[higher] <= table[lower]
            refuse(falls, higher, f"is not above {lower}", "Give the voltages in rising order")
        for column in shares:
            idle = (np.abs(table[column]) > 0) & ~_given(table, *curve)
            remedy = f"Give {curve[0]} to {curve[-1]}"
            report.warning(name, idle, "unused_setting", column, "has no effect", remedy)
    has_q = _given(table, *Q_CURVE)
    flat = has_q & (table["q_low_share"] == 0) & (table["q_high_share"] == 0)
    remedy = "Give a q_low_share or a q_high_share"
    report.warning(name, flat, "unused_setting", Q_CURVE[0], "has no effect", remedy)
    unrated = ~_given(table, "inverter_kva") & ~reported(report, name, "inverter_kva")
    unrated &= has_q & ~table.is_choice("q_base", "active_power")
    refuse(unrated, "inverter_kva", "is blank, but Q(U) needs it", "Fill it in, or change q_base")

    inverter = _given(table, *INVERTER_MARKS)
    problem = "does not go with an inverter's rating, curves or current limit"
    refuse(inverter & ~table.is_choice("model", "power"), "model", problem, "Use power")
    for column in ("voltage_pu", *_PHASE_PARTS):
        refuse(inverter & _given(table, column), column, problem, "Leave it blank")
    swapped = inverter & (table["q_min_kvar"] > table["q_max_kvar"]) & ~_given(table, "voltage_pu")
    refuse(swapped, "q_min_kvar", "is above q_max_kvar", "Swap them")
