"""The data that a short circuit needs: what is missing, and what may be assumed for it."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ....data_schemas.grid import Grid, GridTable
from ....kernels.arrays import Mask, Real
from ...model.conductors import unbalanced_elements
from ...model.connections import is_connected
from .settings import (
    ASSUMED_END_TEMPERATURE_C,
    ASSUMED_INVERTER_RATIO,
    ASSUMED_SOURCE_KA,
    FaultSettings,
)

_SYNCHRONOUS = ("machine_kva", "subtransient_x_pu", "stator_r_ohm", "machine_cos_phi")
_ASYNCHRONOUS = ("machine_kva", "fault_current_ratio", "fault_r_x_ratio")


class Gap(NamedTuple):
    """Rows that lack something. `assumed` says what could stand in, and `fill` holds those cells.

    Without `assumed` there is no remedy but the data. One that `is_granted` was asked for by value.
    """

    table: str
    missing: str
    rows: Mask
    assumed: str = ""
    fill: dict[str, Any] | None = None
    is_granted: bool = False


def first_given(*columns: Real | float) -> Real:
    """Return the first value in each row that is not blank."""
    values = np.asarray(columns[0])
    for other in columns[1:]:
        values = np.where(np.isnan(values), other, values)
    return values


def is_model(table: GridTable, model: str) -> Mask:
    """Return which connected sources, generators or loads feed a fault in this way."""
    name = table.schema.name
    if name == "loads":
        is_motor = table.compact("motor") | (table.compact("fault_current_ratio") > 0)
        return is_connected(table) & is_motor & (model == "asynchronous")
    implied = ~np.isnan(table["subtransient_x_pu"])
    other = "grid" if name == "sources" else "inverter"
    rows = (implied & (model == "synchronous")) | (~implied & (model == other))
    if name == "generators":
        rows = (rows & table.is_choice("fault_model", "auto")) | table.is_choice(
            "fault_model", model
        )
    return rows & is_connected(table)


def source_mva(sources: GridTable, case: str) -> Real:
    return first_given(sources[f"fault_{case}_mva"], sources["short_circuit_mva"])


def inverter_kva(generators: GridTable) -> Real:
    return first_given(generators["machine_kva"], generators["inverter_kva"])


def filled(grid: Grid, gaps: Iterable[Gap]) -> Grid:
    """Return the grid with the assumed values in its blank cells."""
    for gap in gaps:
        for name, values in (gap.fill or {}).items():
            given = grid[gap.table][name]
            cells = np.where(gap.rows & np.isnan(given), values, given)
            grid = grid.changed(gap.table, **{name: cells})
    return grid


def positive_sequence_gaps(grid: Grid, chosen: FaultSettings) -> Iterator[Gap]:
    buses, sources, lines = grid["buses"], grid["sources"], grid["lines"]
    if "dc" in buses:
        yield Gap("buses", "alternating current", buses["dc"])
    if "nominal_known" in buses:
        yield Gap("buses", "a known nominal_kv", ~buses["nominal_known"])
    for table, what, rows in unbalanced_elements(grid):
        if table not in ("loads", "generators"):
            yield Gap(table, f"three equal phases, being {what}", rows)

    column, mva = f"fault_{chosen.case}_mva", chosen.source_mva
    if (rows := is_model(sources, "grid") & np.isnan(source_mva(sources, chosen.case))).any():
        assumed = f"{ASSUMED_SOURCE_KA:g} kA" if mva is None else f"{mva:g} MVA"
        level = mva or 3**0.5 * ASSUMED_SOURCE_KA * buses["nominal_kv"][sources["bus_id"]]
        missing = f"{column} or short_circuit_mva"
        yield Gap("sources", missing, rows, assumed, {column: level}, mva is not None)
    for name in ("sources", "generators"):
        yield from _blank(grid[name], is_model(grid[name], "synchronous"), _SYNCHRONOUS)
    yield from _blank(
        grid["generators"], is_model(grid["generators"], "asynchronous"), _ASYNCHRONOUS
    )
    if chosen.is_max:
        yield from _blank(grid["loads"], is_model(grid["loads"], "asynchronous"), _ASYNCHRONOUS)
        yield from _inverter_gaps(grid["generators"])
    else:
        column, given = "end_temperature_c", chosen.end_temperature_c
        celsius = ASSUMED_END_TEMPERATURE_C if given is None else given
        rows = is_connected(lines) & np.isnan(lines.compact(column))
        yield Gap("lines", column, rows, f"{celsius:g} °C", {column: celsius}, given is not None)


def _blank(table: GridTable, rows: Mask, columns: tuple[str, ...]) -> Iterator[Gap]:
    for column in columns if rows.any() else ():
        yield Gap(table.schema.name, column, rows & np.isnan(table[column]))


def _inverter_gaps(generators: GridTable) -> Iterator[Gap]:
    if not (rows := is_model(generators, "inverter")).any():
        return
    column, ratio = "fault_current_ratio", ASSUMED_INVERTER_RATIO
    yield Gap(
        "generators", column, rows & np.isnan(generators[column]), f"{ratio:g}", {column: ratio}
    )
    rows = rows & np.isnan(inverter_kva(generators)) & (generators[column] != 0)
    fill = {"machine_kva": np.hypot(generators["p_kw"], generators["q_kvar"])}
    yield Gap("generators", "machine_kva", rows, "the power of p_kw and q_kvar", fill)
