"""What the conductor columns mean for a grid's topology, and for a balanced solve."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ...data_schemas.conductors import (
    NEUTRAL,
    PHASES,
    Conductors,
    distinct,
    parse_conductors,
    parse_matrix,
    split_return,
)
from ...data_schemas.errors import InputError
from ...data_schemas.grid import Grid, GridTable
from ...kernels.arrays import Index, Mask, Real
from ...kernels.elements import IDEAL_OHM_PER_KV
from .connections import is_connected

WITH_NEUTRAL = (*PHASES, NEUTRAL)
MATRICES = {
    "r_matrix_ohm_per_km": "r_ohm_per_km",
    "x_matrix_ohm_per_km": "x_ohm_per_km",
    "c_matrix_nf_per_km": "c_nf_per_km",
    "g_matrix_us_per_km": "g_us_per_km",
}
SIDES = {"transformers": ("hv", "lv"), "three_winding_transformers": ("hv", "mv", "lv")}
# What cannot be merged gets at least this impedance.
LEAST_OHM_PER_KV = 4 * IDEAL_OHM_PER_KV
NAMED_IDS = 5


def coded(table: GridTable, column: str) -> tuple[list[str], Index]:
    """Return a text column's different values, and which of them each row has."""
    if column not in table:
        return [""], np.zeros(len(table), np.int32)
    return table.remembered(("coded", column), lambda: distinct(table.strings(column)))


def of_conductors(table: GridTable, column: str, value: Callable[[Conductors], Any]) -> np.ndarray:
    """Return a value for each row, from its list of conductors."""
    texts, code = coded(table, column)
    return np.array([value(parse_conductors(text)) for text in texts or [""]]).take(code, axis=0)


def general_lines(lines: GridTable) -> Mask | None:
    """Return which lines are other than three equal phases and a neutral, or None if none is."""
    return lines.remembered("general", lambda: _general_lines(lines))


def _general_lines(lines: GridTable) -> Mask | None:
    if not any(name in lines for name in ("phases", "to_phases", "r_matrix_ohm_per_km")):
        return None
    general = _partial_lines(lines)
    if "r_matrix_ohm_per_km" in lines:
        general |= lines.strings("r_matrix_ohm_per_km") != ""
    general |= of_conductors(lines, "phases", lambda found: found not in ((), PHASES, WITH_NEUTRAL))
    general |= of_conductors(lines, "to_phases", bool)
    return general if general.any() else None


def with_sequence_values(grid: Grid) -> Grid:
    """Give general lines the positive-sequence values of their matrices, and some impedance."""
    lines = grid["lines"]
    if (general := general_lines(lines)) is None:
        return grid
    kv = grid["buses"]["nominal_kv"]
    columns = lines.remembered("sequences", lambda: _sequence_values(lines, general, kv), kv)
    return grid.changed("lines", **columns)


def _sequence_values(lines: GridTable, general: Mask, nominal_kv: Real) -> dict[str, Real]:
    columns = {name: lines[name].copy() for name in (*MATRICES.values(), "length_km")}
    has_matrix = lines.strings("r_matrix_ohm_per_km") != ""
    for matrix, name in MATRICES.items():
        texts, code = coded(lines, matrix)
        given = np.array([bool(text) for text in texts])[code] & has_matrix
        if name in ("r_ohm_per_km", "x_ohm_per_km"):
            given &= np.isnan(columns[name])
        values = np.array([_positive_sequence(text) for text in texts])
        columns[name][given] = values[code[given]]
    least_ohm = LEAST_OHM_PER_KV * nominal_kv[lines["from_bus"]]
    z_ohm = np.hypot(columns["r_ohm_per_km"], columns["x_ohm_per_km"]) * columns["length_km"]
    short = general & (z_ohm < least_ohm)
    columns["length_km"][short & (columns["length_km"] == 0)] = 1e-9
    columns["r_ohm_per_km"][short] = least_ohm[short] / columns["length_km"][short]
    return columns


def _positive_sequence(text: str) -> float:
    if not text:
        return 0.0
    phases = parse_matrix(text)[:3, :3]
    size, own = len(phases), float(np.trace(phases))
    return own / size - (float(phases.sum()) - own) / max(size * (size - 1), 1)


def _partial_lines(lines: GridTable) -> Mask:
    """Return which lines do not join a, b and c to their like, or join more than neutrals too."""

    def is_odd(found: Conductors) -> bool:
        return bool(found) and (
            found[:3] != PHASES or len(found) > 4 or found[3:] in ((1,), (2,), (3,))
        )

    return of_conductors(lines, "phases", is_odd) | of_conductors(lines, "to_phases", is_odd)


def unbalanced_elements(grid: Grid) -> Iterator[tuple[str, str, Mask]]:
    """Yield (table, what they are, rows) for all in service that one phase cannot stand for."""
    for table, what, rows in _candidates(grid):
        if rows.any() and (rows := rows & is_connected(grid[table])).any():
            yield table, what, rows


def _candidates(grid: Grid) -> Iterator[tuple[str, str, Mask]]:
    def is_partial(found: Conductors) -> bool:
        return split_return(found)[0] != PHASES

    if "phases" in grid["lines"] or "to_phases" in grid["lines"]:
        yield "lines", "lines with other conductors than a, b and c", _partial_lines(grid["lines"])
    for name, sides in SIDES.items():
        columns = [f"{side}_phases" for side in sides if f"{side}_phases" in grid[name]]
        if columns:
            rows = np.any([of_conductors(grid[name], c, is_partial) for c in columns], axis=0)
            yield name, "single-phase or cross-connected transformers", rows
    if "phases" in grid["sources"]:
        rows = of_conductors(grid["sources"], "phases", is_partial)
        yield "sources", "sources without three phases", rows
    if len(earthings := grid["earthings"]):
        rows = of_conductors(earthings, "between", lambda ends: bool(set(ends) & set(PHASES)))
        yield "earthings", "earthings on a phase", rows
    for name in ("loads", "generators"):
        table = grid[name]
        if any(column in table for column in ("v_min_pu", "v_max_pu", "rated_kv")):
            rows = (table["v_min_pu"] > 0) | ~np.isnan(table["v_max_pu"])
            own_kv = table["rated_kv"] / grid["buses"]["nominal_kv"][table["bus_id"]]
            rows |= (np.abs(own_kv - 1) > 1e-9) & ~table.is_choice("model", "power")
            yield name, f"{name} with a voltage range or a rated voltage", rows


def name_rows(table: GridTable, rows: Mask) -> str:
    ids = table.strings(table.schema.key)[rows]
    more = f" and {len(ids) - NAMED_IDS:,} more" if len(ids) > NAMED_IDS else ""
    return ", ".join(map(repr, ids[:NAMED_IDS])) + more


def require_balanced(grid: Grid) -> None:
    found = [
        f"  {what}: {name_rows(grid[table], rows)}"
        for table, what, rows in unbalanced_elements(grid)
    ]
    if found:
        remedy = "Solve it with --phases, or with phases = true in a study."
        raise InputError(
            "\n".join(["A balanced solve cannot represent this grid's", *found, remedy])
        )
