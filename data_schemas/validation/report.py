"""Collecting findings: every row is counted, and the first of each kind are spelt out."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ..arrow import pick
from ..catalogue import INPUT_TABLES
from ..cells import cell_text, pieces
from ..errors import Finding
from ..source import Source
from ..stacked import locate

Severity = Literal["error", "warning"]
Wording = str | Callable[[int], str]

LISTED_OF_A_KIND = 1_000
_LONGEST_VALUE = 100


@dataclass(frozen=True)
class FindingKind:
    """All findings with one code in one column. Without rows they concern a whole file."""

    severity: Severity
    code: str
    table: str | None
    column: str | None
    count: int
    listed: tuple[Finding, ...]
    row_bits: NDArray[np.uint8] | None = None

    def rows(self) -> NDArray[np.intp]:
        """Return every row concerned, listed or not, as its index in the table."""
        if self.row_bits is None:
            return np.array([f.index for f in self.listed if f.index is not None], np.intp)
        return np.flatnonzero(np.unpackbits(self.row_bits))


class Report:
    """Where rules put what they find. Several threads may add to it."""

    def __init__(self, source: Source, listed: int = LISTED_OF_A_KIND) -> None:
        self.listed = listed
        self.source = source
        self.kinds: list[FindingKind] = []

    def error(
        self,
        table: str,
        where: Any,
        code: str,
        column: str,
        problem: Wording,
        remedy: Wording = "",
    ) -> None:
        """Report the rows of a mask. `problem` follows the cell's value, unless that is blank.

        `problem` and `remedy` are text, or functions that make it from the row's index.
        """
        self._rows("error", table, where, code, column, problem, remedy)

    def warning(
        self,
        table: str,
        where: Any,
        code: str,
        column: str,
        problem: Wording,
        remedy: Wording = "",
    ) -> None:
        self._rows("warning", table, where, code, column, problem, remedy)

    def add(self, findings: Iterable[Finding]) -> None:
        """Take findings that are complete already."""
        groups: dict[tuple[Severity, str, str | None, str | None], list[Finding]] = {}
        for f in findings:
            groups.setdefault((f.severity, f.code, f.table, f.column), []).append(f)
        self.kinds += [FindingKind(*key, len(group), tuple(group)) for key, group in groups.items()]

    def sorted_kinds(self) -> list[FindingKind]:
        """Return errors before warnings, by table and column, whichever thread found them."""
        tables = {name: place for place, name in enumerate(INPUT_TABLES)}
        return sorted(
            self.kinds,
            key=lambda kind: (
                kind.severity,
                tables.get(kind.table or "", -1),
                kind.listed[0].row or 0,
                kind.column or "",
                kind.code,
            ),
        )

    def _rows(
        self,
        severity: Severity,
        table: str,
        where: Any,
        code: str,
        column: str,
        problem: Wording,
        remedy: Wording,
    ) -> None:
        if not np.any(where) or table not in self.source.tables:
            return
        origin = self.source.tables[table]
        mask = np.broadcast_to(where, origin.length)
        rows = np.flatnonzero(mask)
        count, rows = len(rows), rows[: self.listed].copy()
        listed = []
        for index, value in zip(rows.tolist(), self.cells(table, column, rows), strict=True):
            sheet, row = locate(origin, index)
            words = [text if isinstance(text, str) else text(index) for text in (problem, remedy)]
            if column in sheet.units and isinstance(value, float):
                value = float(f"{value / sheet.units[column].factor:.12g}")
            row = row if row or sheet.rows_are_ids else None
            place = sheet.file, row, sheet.labels.get(column, column)
            listed.append(Finding(words[0], words[1], severity, code, *place, value, table, index))
        if count:
            bits = np.packbits(mask)
            self.kinds.append(
                FindingKind(severity, code, table, column, count, tuple(listed), bits)
            )

    def ids(self, table: str | None, rows: NDArray[np.integer]) -> list[str | None]:
        """Return the ids of rows in rising order."""
        if table not in self.source.tables or table not in INPUT_TABLES or not len(rows):
            return [None] * len(rows)
        return [cell_text(cell) for cell in self.cells(table, INPUT_TABLES[table].key, rows)]

    def cells(self, table: str, column: str, rows: NDArray[np.integer]) -> list[Any]:
        """Return cells as the user gave them, for rows in rising order. A blank is None."""
        columns = self.source.tables[table].columns
        if column not in columns:
            return [None] * len(rows)
        values: list[Any] = []
        start = 0
        for piece in pieces(columns, column):
            values += pick(piece, rows[(rows >= start) & (rows < start + len(piece))] - start)
            start += len(piece)
            if len(values) == len(rows):
                break
        return [_shown(value) for value in values]


def _shown(value: Any) -> Any:
    if isinstance(value, str):
        value = value.strip()
        return f"{value[:_LONGEST_VALUE]}..." if len(value) > _LONGEST_VALUE else value or None
    return None if value != value else value
