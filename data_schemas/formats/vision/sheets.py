"""The sheets of an export: a row of names, a row of units, and then the elements."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import Finding
from ..records import Records
from ..workbook import read_sheets
from .languages import NEWER_COLUMNS, NEWER_SHEETS, Language


@dataclass(frozen=True)
class Sheet:
    records: Records
    units: dict[str, str]


def load_sheets(
    path: Path, language: Language, names: Collection[str], findings: list[Finding]
) -> dict[str, Sheet]:
    """Return the sheets that have elements, with their columns spelt as in `names`."""
    spelling = {name.casefold(): name for name in (*names, *NEWER_COLUMNS, *language.columns)}
    keys = {key.casefold() for key in (language.number, language.subnumber, "GUID")}
    sheets = {}
    for name, rows in read_sheets(path).items():
        headers = (
            n for n, row in enumerate(rows) if keys & {str(c).strip().casefold() for c in row}
        )
        top = next(headers, 0)
        body = enumerate(rows[top + 2 :], top + 3)
        if not (numbered := [(n, row) for n, row in body if any(cell != "" for cell in row)]):
            continue
        columns: dict[str, list[Any]] = {}
        units = {}
        for at, (cell, unit) in enumerate(zip(rows[top], rows[top + 1], strict=True)):
            heading = str(cell).strip()
            heading = heading if heading in names else spelling.get(heading.casefold(), heading)
            # Vision repeats some headings, of which the mapping means the first.
            if heading and heading not in columns:
                columns[heading] = [_cell(row[at]) for _, row in numbered]
                units[heading] = str(unit).strip()
        _add_older_names(columns, language)
        numbers = np.array([number for number, _ in numbered], np.int64)
        records = Records(str(path), f"sheet {name}", columns, numbers, findings)
        sheets[NEWER_SHEETS.get(name, name)] = Sheet(records, units)
    return sheets


def _cell(cell: Any) -> Any:
    if isinstance(cell, str):
        text = cell.strip()
        return int(text) if text.isdecimal() and len(text) < 16 else text or None
    return int(cell) if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15 else cell


def _add_older_names(columns: dict[str, list[Any]], language: Language) -> None:
    for name, cells in list(columns.items()):
        if name in NEWER_COLUMNS:
            columns.setdefault(NEWER_COLUMNS[name], cells)
        elif name.endswith(".GUID"):
            columns.setdefault(name.replace("GUID", language.number), cells)
    if "GUID" in columns:
        own = language.subnumber if language.node_number in columns else language.number
        columns.setdefault(own, columns["GUID"])
    state = columns.get("State", columns.get("At"))
    if "Own control" in columns and state is not None:
        pairs = zip(columns["Own control"], state, strict=True)
        columns["Control"] = [bool(own) and on not in (0, None, "off") for own, on in pairs]


def check_modelled(sheets: dict[str, Sheet], mapped: Collection[str], language: Language) -> None:
    """Refuse what would change Vision's load flow, and what the mapping would pass over."""
    for name, sheet in sheets.items():
        records = sheet.records
        states = [column for column in records.columns if language.switch_state in column]
        off = [np.isin(records.text(column), ("off", "uit")) for column in states]
        on = ~np.all(off, axis=0) if states else np.zeros(len(records), bool)
        if name not in mapped:
            remedy = "Switch it off, or replace it by a load or generator"
            records.refuse(on, "this kind of element is not modelled", remedy)
            continue
        for column in records.columns:
            if column.startswith(language.phase_shift):
                shifted = on & (records.number(column, 0) != 0)
                records.refuse(shifted, "is a shift that is not read", "Use 0", column)
        if language.subnumber in records and language.number in records:
            several = on & (records.number(language.number, 1) != 1)
            remedy = "Give each unit a row, or the total power in one"
            records.refuse(several, "is a count that is not read", remedy, language.number)
        if name == language.generators:
            controls = records.text(language.control)
            other = np.array([bool(word) and "cos" not in word.lower() for word in controls])
            remedy = "Give the generator a fixed cos phi"
            records.refuse(on & other, "is a control that is not read", remedy, language.control)
        position, neutral = language.second_tap
        moved = on & (np.abs(records.number(position) - records.number(neutral)) > 0)
        records.refuse(moved, "is a second tap, which is not read", f"Use {neutral}", position)
        _warn_of_test_power(records, language)


def _warn_of_test_power(records: Records, language: Language) -> None:
    for first, second in ("12", "13", "23"):
        if (column := f"{language.test_power}{first}{second}") in records:
            smaller = np.minimum(records.number(f"Snom{first}"), records.number(f"Snom{second}"))
            records.warn(
                np.abs(records.number(column) - smaller) > 1e-6 * smaller,
                "is ignored: uk and Pk are taken to hold at the smaller rating of the pair",
                "Restate them at that rating",
                column,
                code="ignored",
            )
