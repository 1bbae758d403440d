"""Which lines without a matrix have a neutral conductor."""

import numpy as np

from ....data_schemas.conductors import NEUTRAL, PHASES, Conductors, parse_matrix
from ....data_schemas.grid import GridTable
from ....kernels.arrays import Index, Mask
from ....kernels.phases.lines import most_wires
from ..conductors import coded, of_conductors
from ..graphs import Groups


def has_neutral(lines: GridTable) -> Mask:
    """Return which lines have one by their own data."""
    implied = ~np.isnan(lines["neutral_r_ohm_per_km"]) & np.isnan(lines.compact("r0_ohm_per_km"))
    if "phases" not in lines:
        return implied
    return (implied & _may_have_one(lines)) | of_conductors(lines, "phases", _names_one)


def continue_neutrals(
    lines: GridTable, start: Index, end: Index, in_service: Mask, bus_count: int
) -> tuple[GridTable, Mask]:
    """Return the lines and which have a neutral, once those that lead on from one have one too.

    A return through earth would bypass the neutral upstream, and hide its current and its drop.
    `start` and `end` are the buses that stand for each line's ends.
    """
    neutral, size = has_neutral(lines), _matrix_sizes(lines)
    lacks = ~neutral & in_service & (size == 0)
    if not lacks.any():
        return lines, neutral
    lacks &= _may_have_one(lines)
    blank = np.isnan(lines["r0_ohm_per_km"])

    def leading_on(candidates: Mask, leaders: Mask) -> Mask:
        rows, found = np.flatnonzero(candidates), np.zeros(len(lines), np.bool_)
        has = most_wires(start, end, (leaders & in_service).view(np.int8), bus_count) > 0
        if (has[start[rows]] | has[end[rows]]).any():
            groups = Groups(bus_count)
            groups.join(start[rows], end[rows])
            root = groups.roots()
            found[rows] = np.isin(root[start[rows]], root[has])
        return found

    # Beside matrices, and on named phases, sequence values mean what they say: a return by earth.
    if (folded := lacks & ~blank).any():
        unnamed = ~of_conductors(lines, "phases", bool)
        stated = neutral & ~np.isnan(lines["neutral_r_ohm_per_km"]) & (size == 0)
        if (added := leading_on(lacks & (unnamed | blank), stated) & folded).any():
            neutral, lines = neutral | added, _unfolded(lines, added)
    four_wires = size > 3
    if four_wires.any():
        four_wires &= ~of_conductors(lines, "phases", bool)
    return lines, neutral | leading_on(lacks & blank, neutral | four_wires)


def _unfolded(lines: GridTable, rows: Mask) -> GridTable:
    """The zero sequence passes the neutral three times over: z₀ = z₁ + 3·zₙ."""
    columns = {}
    for part in "rx":
        name = f"neutral_{part}_ohm_per_km"
        own = (lines[f"{part}0_ohm_per_km"] - lines[f"{part}_ohm_per_km"]) / 3
        columns[name] = np.where(rows, own, lines[name])
    return lines.changed(**columns)


def _names_one(found: Conductors) -> bool:
    return NEUTRAL in found


def _may_have_one(lines: GridTable) -> Mask:
    """One or two phases may leave their return unsaid. `abc` says that there is no neutral."""
    unsaid = of_conductors(lines, "phases", lambda found: set(found) < set(PHASES))
    return unsaid & ~of_conductors(lines, "to_phases", bool)


def _matrix_sizes(lines: GridTable) -> np.ndarray:
    texts, code = coded(lines, "r_matrix_ohm_per_km")
    return np.array([len(parse_matrix(text)) if text else 0 for text in texts], np.int8).take(code)
