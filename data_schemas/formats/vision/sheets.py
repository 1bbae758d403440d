"""The sheets of an export: a row of names, a row of units, and then the elements."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...cells import cell_text
from ...errors import Finding, InputError
from ...long_ids import FIRST_INEXACT_IN_EXCEL, KEEP_DIGITS, ROUNDED, first_inexact_in_sheet
from ..records import Records
from ..workbook import read_sheets
from .languages import NEWER_COLUMNS, NEWER_SHEETS, Language
from .mapping import Mapping


@dataclass(frozen=True)
class Sheet:
    """`needed` has the columns that the conversion reads, each with the names it may go by."""

    records: Records
    units: dict[str, str]
    unit_row: int
    needed: list[list[str]]

    @property
    def file(self) -> str:
        return f"{self.records.file}, {self.records.name}"


class _Column(NamedTuple):
    """A sheet's column, with its position and the unit under its name."""

    number: int
    unit: str
    cells: list[Any]


def load_sheets(
    path: Path, language: Language, mapping: Mapping, findings: list[Finding]
) -> dict[str, Sheet]:
    """Return the sheets that have elements, with names spelt as in the mapping."""
    titles = {title.casefold(): title for title in mapping.sheets}
    titles |= {new.casefold(): old for new, old in NEWER_SHEETS.items()}
    sheets: dict[str, Sheet] = {}
    for title, rows in read_sheets(path).items():
        name = titles.get(title.strip().casefold(), title)
        needed = mapping.needed(name) + [[language.simultaneity]] * (name == language.nodes)
        empty = Records(str(path), f"sheet {title}", {}, np.empty(0, np.int64), findings)
        if sheet := _sheet(empty, rows, needed, language):
            if name in sheets:
                problem = f"holds the same kind of element as {sheets[name].records.name}"
                raise InputError(Finding(problem, "Join them", code="format", file=sheet.file))
            sheets[name] = sheet
    return sheets


def _sheet(
    empty: Records, rows: list[list[Any]], needed: list[list[str]], language: Language
) -> Sheet | None:
    file = f"{empty.file}, {empty.name}"
    keys = {key.casefold() for key in (language.number, language.subnumber, "GUID")}
    headers = (n for n, row in enumerate(rows) if keys & {str(c).strip().casefold() for c in row})
    top = next(headers, 0)
    width = max(map(len, rows), default=0)
    header, units, *body = (row + [""] * (width - len(row)) for row in (*rows[top:], [], []))
    below_keys = (
        u for h, u in zip(header, units, strict=True) if str(h).strip().casefold() in keys
    )
    if needed and any(_cell(unit) not in (None, "-") for unit in below_keys):
        problem, remedy = "holds an element where the units belong", "Export it with its units"
        raise InputError(Finding(problem, remedy, code="unit", file=file, row=top + 2))
    numbered = {n: row for n, row in enumerate(body, top + 3) if any(cell != "" for cell in row)}
    if not numbered:
        return None
    read = {name for names in needed for name in names} | {*NEWER_COLUMNS, *language.columns}
    spelling = {name.casefold(): name for name in read}
    named: dict[str, list[_Column]] = {}
    for at, cells in enumerate(zip(*numbered.values(), strict=True)):
        heading = str(header[at]).strip() or f"{at + 1}, which has no name"
        column = _Column(at + 1, str(units[at]).strip(), [_cell(cell) for cell in cells])
        named.setdefault(spelling.get(heading.casefold(), heading), []).append(column)
    for new in named.keys() & NEWER_COLUMNS.keys():
        named.setdefault(NEWER_COLUMNS[new], []).extend(named.pop(new))
    chosen = {
        name: _meant(name, columns, file, top + 1, empty.findings)
        if needed and name in read
        else _merged(columns)
        for name, columns in named.items()
    }
    columns = {name: column.cells for name, column in chosen.items()}
    records = Records(empty.file, empty.name, columns, np.array(list(numbered)), empty.findings)
    for name in columns if needed else ():
        if name.rpartition(".")[2] in (language.number, language.subnumber):
            columns[name] = _exact_numbers(records, name)
    _add_older_names(columns, language)
    return Sheet(records, {name: column.unit for name, column in chosen.items()}, top + 2, needed)


def _cell(cell: Any) -> Any:
    if isinstance(cell, str):
        text = cell.strip()
        return int(text) if text.isdecimal() and len(text) < 16 else text or None
    is_whole = type(cell) is float and cell.is_integer() and abs(cell) < FIRST_INEXACT_IN_EXCEL
    return int(cell) if is_whole else cell


def _meant(
    name: str, columns: list[_Column], file: str, row: int, findings: list[Finding]
) -> _Column:
    """Return the one to read among columns of one name.

    With an element's specifics, Vision exports a second P, which has no unit and is no power.
    """
    filled = [c for c in columns if any(cell is not None for cell in c.cells)] or columns[:1]
    first, *others = [column for column in filled if column.unit] or filled
    for other in filled:
        if other[1:] == first[1:]:
            continue
        low, high = sorted((first.number, other.number))
        problem = f"is the name of both column {low} and column {high}"
        place = "repeated_column", file, row, None, name
        if other in others:
            raise InputError(Finding(problem, "Delete or rename one", "error", *place))
        problem += f", of which the one in {first.unit} is read"
        findings.append(Finding(problem, "", "warning", *place))
    return first


def _merged(columns: list[_Column]) -> _Column:
    """Of columns that are not read, it only matters whether any holds something."""
    rows = zip(*(column.cells for column in columns), strict=True)
    return columns[0]._replace(cells=[next(filter(None, row), row[0]) for row in rows])


def _exact_numbers(records: Records, name: str) -> list[Any]:
    """Return a column of ids, with the long ones as text, which no blank turns into floats."""
    cells = records.columns[name]
    inexact = first_inexact_in_sheet(cells)
    sizes = np.array([abs(cell) if type(cell) in (int, float) else 0 for cell in cells], float)
    records.refuse(sizes >= inexact, ROUNDED, KEEP_DIGITS, name)
    pairs = zip(cells, sizes >= FIRST_INEXACT_IN_EXCEL, strict=True)
    return [cell_text(cell) if is_long else cell for cell, is_long in pairs]


def _add_older_names(columns: dict[str, list[Any]], language: Language) -> None:
    for name, cells in list(columns.items()):
        if name.endswith(".GUID"):
            columns.setdefault(name.replace("GUID", language.number), cells)
    if "GUID" in columns:
        own = language.subnumber if language.node_number in columns else language.number
        columns.setdefault(own, columns["GUID"])
    if "Own control" in columns:
        columns["Control"] = columns["Own control"]
