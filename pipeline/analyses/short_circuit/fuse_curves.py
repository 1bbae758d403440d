"""The current at which each type of fuse clears in time."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ....data_schemas import cells
from ....data_schemas.errors import Finding, InputError
from ....data_schemas.formats.sheet import Sheet
from ....data_schemas.formats.table_set import read_table
from .settings import CLEARING_S

GG_SOURCE = "the 5 s gates of IEC 60269-1"
#: By rated current: that at which any gG fuse must have melted after 5 s.
_GG_GATES_A = {
    25: 110,
    40: 190,
    50: 250,
    63: 320,
    80: 425,
    100: 580,
    125: 715,
    160: 950,
    200: 1250,
    250: 1650,
    315: 2200,
    400: 2840,
    500: 3800,
    630: 5100,
}
_COLUMNS = ("fuse_type", "current_a", "time_s")


def type_key(name: str) -> str:
    """Spaces and case do not tell types apart."""
    return "".join(name.split()).casefold()


def clearing_currents_a(path: Path | None) -> dict[str, float]:
    """Return the built-in types and those of a file of curves, which come first, by `type_key`."""
    built_in = {type_key(f"gG {rated}"): float(gate) for rated, gate in _GG_GATES_A.items()}
    return built_in | ({} if path is None else _read_curves(path))


def _read_curves(path: Path) -> dict[str, float]:
    table, findings = read_table(path, _COLUMNS), []

    def note(problem: str, remedy: str, row: int | None = None, column: str | None = None) -> None:
        number = None if row is None else table.row(row)
        value = None if row is None or column is None else texts[column][row]
        findings.append(
            Finding(problem, remedy, file=table.file, row=number, column=column, value=value)
        )

    headings = {str(name).strip().casefold(): name for name in table.columns}
    texts: dict[str, list] = {}
    for column in _COLUMNS:
        if column not in headings:
            note(f"has no column {column!r}", f"Give the columns {', '.join(_COLUMNS)}")
    if findings:
        raise InputError(findings)
    if not table.length:
        note("has no rows", "Add a row for each point of a curve")
    if isinstance(table, Sheet):
        table.settle([headings[c] for c in _COLUMNS[1:]], [headings[_COLUMNS[0]]])
        # A current of 1,200 read as 1.2 would pass every fuse, so a doubt is an error here.
        findings += [replace(remark, severity="error") for remark in table.remarks if remark.column]
    texts |= {c: cells.text_column(table.columns[headings[c]]).to_pylist() for c in _COLUMNS}
    curves: dict[str, list[tuple[float, float, int]]] = {}
    for row, name in enumerate(texts["fuse_type"]):
        if not name:
            note("is blank", "Name the type in every row", row, "fuse_type")
        current_a, time_s = (_positive(texts[column][row]) for column in _COLUMNS[1:])
        for column, value in zip(_COLUMNS[1:], (current_a, time_s), strict=True):
            if np.isnan(value):
                note("is not a number above 0", "Correct it", row, column)
        curves.setdefault(type_key(name or ""), []).append((current_a, time_s, row))
    if findings:
        raise InputError(findings)
    found = {}
    for name, points in curves.items():
        current_a, time_s, rows = np.transpose(sorted(points, key=lambda p: (-p[0], p[1])))
        if (np.diff(time_s) < 0).any():
            problem, remedy = "takes longer at a higher current", "Give only the slowest curve"
            note(problem, remedy, int(rows[0]), "fuse_type")
        elif not time_s[0] <= CLEARING_S <= time_s[-1]:
            problem = f"has a curve that does not reach {CLEARING_S:g} s"
            note(problem, "Add a point at or beyond that time", int(rows[0]), "fuse_type")
        else:
            # Data sheets have two logarithmic axes. Of equal times, the higher current holds.
            time_s, first = np.unique(time_s, return_index=True)
            at = np.interp(np.log(CLEARING_S), np.log(time_s), np.log(current_a[first]))
            found[name] = float(np.exp(at))
    if findings:
        raise InputError(findings)
    return found


def _positive(text: str | None) -> float:
    try:
        value = float(text or "nan")
    except ValueError:
        return np.nan
    return value if 0 < value < np.inf else np.nan
