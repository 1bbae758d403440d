"""Nameplates against their buses and against themselves."""

import numpy as np

from ...arrow import matches, to_mask
from ...grid import Grid, GridTable
from ..report import Report
from . import bus_kv, in_use, reported
from .phases import is_single_phase

# 11 kV on a 10 kV bus is common. Past the second factor lie √3 and the next voltage level.
_ODD_FACTOR, _WRONG_FACTOR = 1.2, 1.6
# A single-phase winding may be rated between phases or to the neutral.
_SINGLE_PHASE_FACTOR = 2
_WINDINGS = {"transformers": ("hv", "lv"), "three_winding_transformers": ("hv", "mv", "lv")}
_VECTOR_GROUP = r"(?i)^(d|yn?|zn?)(d|yn?|zn?|a)(0?[0-9]|1[0-2])?$"


def check_rated_voltages(grid: Grid, report: Report) -> None:
    if not any(len(grid[name]) for name in _WINDINGS):
        return
    kv = bus_kv(grid)
    for name, windings in _WINDINGS.items():
        table = grid[name]
        for winding in windings:
            nominal, rated = kv[table[f"{winding}_bus"]], table[f"{winding}_kv"]
            factor = np.maximum(rated / nominal, nominal / rated) * in_use(table)

            def problem(i: int, rated: np.ndarray = rated, nominal: np.ndarray = nominal) -> str:
                return f"is a bus of {nominal[i]:g} kV, but this winding is for {rated[i]:g} kV"

            remedy = f"Check {winding}_kv, the bus's nominal_kv, and that the sides are not swapped"
            wrong = factor > np.where(is_single_phase(table), _SINGLE_PHASE_FACTOR, _WRONG_FACTOR)
            column = f"{winding}_bus"
            report.error(name, wrong, "transformer_voltage", column, problem, remedy)
            odd = (factor > _ODD_FACTOR) & ~wrong
            report.warning(name, odd, "transformer_voltage", column, problem, remedy)


def check_load_loss(grid: Grid, report: Report) -> None:
    two, three = grid["transformers"], grid["three_winding_transformers"]
    _check_loss(two, "load_loss_kw", "uk_percent", two["rating_kva"], report)
    for end in ("min", "max"):
        _check_loss(
            two, f"load_loss_at_{end}_kw", f"uk_at_{end}_percent", two["rating_kva"], report
        )
    for a, b in (("hv", "mv"), ("hv", "lv"), ("mv", "lv")):
        rating_kva = np.minimum(three[f"{a}_rating_kva"], three[f"{b}_rating_kva"])
        _check_loss(three, f"load_loss_{a}_{b}_kw", f"uk_{a}_{b}_percent", rating_kva, report)


def _check_loss(
    table: GridTable, loss: str, uk: str, rating_kva: np.ndarray, report: Report
) -> None:
    loss_percent, uk_percent = 100 * table[loss] / rating_kva, table[uk]
    report.error(
        table.schema.name,
        (loss_percent > uk_percent * (1 + 1e-9)) & in_use(table),
        "transformer_loss",
        loss,
        lambda i: (
            f"is {loss_percent[i]:.3g}% of the rating, "
            f"more than the short-circuit voltage of {uk_percent[i]:g}%"
        ),
        "Give the loss in kW, the rating in kVA and the short-circuit voltage in percent",
    )


def check_vector_group(grid: Grid, report: Report) -> None:
    text = grid["transformers"].text("vector_group")
    wrong = to_mask(text.is_valid()) & ~matches(text, _VECTOR_GROUP)
    problem, remedy = "is not a vector group", "Write it as Dyn5 or YNd11"
    report.error("transformers", wrong, "vector_group", "vector_group", problem, remedy)


def check_taps(grid: Grid, report: Report) -> None:
    for name in _WINDINGS:
        table = grid[name]
        position, ends = table["tap_position"], (table["tap_min"], table["tap_max"])
        steps, step_percent = position - table["tap_neutral"], table["tap_step_percent"]
        outside = (position < np.minimum(*ends)) | (position > np.maximum(*ends))
        problem, remedy = "lies outside tap_min to tap_max", "It is used as given"
        report.warning(name, outside, "tap_range", "tap_position", problem, remedy)
        problem, remedy = "has no effect", "Give a tap_step_percent"
        idle = (steps != 0) & (step_percent == 0) & in_use(table)
        report.warning(name, idle, "tap_without_step", "tap_position", problem, remedy)
        problem, remedy = "takes the winding's voltage to zero", "Check tap_step_percent"
        report.error(
            name, steps * step_percent <= -100, "tap_ratio", "tap_position", problem, remedy
        )


def check_regulators(grid: Grid, report: Report) -> None:
    name = "tap_regulators"
    regulators = grid[name]
    if not len(regulators):
        return
    targets = {
        "transformer_id": "transformers",
        "three_winding_transformer_id": "three_winding_transformers",
    }
    named = sum((regulators[column] >= 0).astype(int) for column in targets)
    unclear = (named != 1) & ~reported(report, name, *targets)
    remedy = f"Fill in one of {' and '.join(targets)}"
    report.error(name, unclear, "regulator", "regulator_id", "must name one transformer", remedy)
    for column, target in targets.items():
        rows = regulators[column]
        active = (rows >= 0) & in_use(regulators)
        no_range = np.append(np.isnan(grid[target]["tap_min"] + grid[target]["tap_max"]), False)
        problem, remedy = "has no range of taps", "Give it a tap_min and a tap_max"
        report.error(name, active & no_range[rows], "regulator", column, problem, remedy)
        shared = np.bincount(rows[active], minlength=len(no_range))[rows] > 1
        problem, remedy = "has several regulators", "Keep one in service"
        report.error(name, active & shared, "regulator", column, problem, remedy)
    no_winding = (regulators["transformer_id"] >= 0) & regulators.is_choice("control_side", "mv")
    problem, remedy = "is not a side of a two-winding transformer", "Use lv or hv"
    report.error(name, no_winding, "regulator", "control_side", problem, remedy)
