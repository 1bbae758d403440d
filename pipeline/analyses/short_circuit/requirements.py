"""Whether a grid has what a fault needs, and the message if it has not."""

from collections.abc import Iterable

import numpy as np

from ....data_schemas.errors import InputError
from ....data_schemas.grid import Grid
from ...model.conductors import NAMED_IDS, name_rows
from .gaps import Gap, positive_sequence_gaps
from .settings import FaultSettings
from .zero_sequence import zero_sequence_gaps


def find_gaps(grid: Grid, chosen: FaultSettings) -> list[Gap]:
    """Return all that is missing. Raise InputError for what no data could make up for."""
    for column in ("no_short_circuit", *["no_earth_fault"] * chosen.to_earth):
        for reason in filter(None, grid["sources"].strings(column)):
            raise InputError(f"This fault is not modelled for {reason}. Change or remove that.")
    found = list(positive_sequence_gaps(grid, chosen))
    if chosen.to_earth:
        found += zero_sequence_gaps(grid, chosen.case)
    return [gap for gap in found if gap.rows.any()]


def require_data(found: Iterable[tuple[Grid, list[Gap]]], chosen: FaultSettings) -> None:
    """Raise InputError with the gaps of these parts that may not be filled."""
    counts: dict[tuple[str, str, str], int] = {}
    names: dict[tuple[str, str, str], str] = {}
    for grid, gaps in found:
        for gap in gaps:
            if not (gap.is_granted or (gap.assumed and chosen.assume_missing)):
                key = gap.table, gap.missing, gap.assumed
                counts[key] = counts.get(key, 0) + int(gap.rows.sum())
                if key not in names:
                    first = gap.rows & (np.cumsum(gap.rows) <= NAMED_IDS)
                    names[key] = name_rows(grid[gap.table], first)
    if not counts:
        return
    lines = [f"The {chosen.case}imum {chosen.fault} fault needs data that are missing:"]
    for key, count in counts.items():
        table, missing, assumed = key
        offer = f"assumed: {assumed}" if assumed else "cannot be assumed"
        lines.append(f"  {count:,} {table} lack {missing} ({offer}), such as {names[key]}")
    lines.append("Fill them in.")
    if any(assumed for *_, assumed in counts):
        lines[-1] += " Or accept the assumed values with --assume-missing (assume_missing = true)."
    raise InputError("\n".join(lines))
