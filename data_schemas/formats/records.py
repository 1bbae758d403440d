"""What the readers of other tools' formats share: their tables, and ours built from them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ..errors import Finding, InputError
from ..source import Source, SourceTable, Unit
from ..tables import TABLES, Column

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Texts = NDArray[np.object_]

# Far beyond any physical value, and small enough that products of a few cannot overflow.
_LARGEST_NUMBER = 1e100
# From here on a float stands for several whole numbers.
_INEXACT_FROM = 2**53
_BLANK = ("is blank or infinite", "Give a number")


@dataclass(eq=False)
class Records:
    """One table of another tool. `rows` holds the number by which a user finds each row."""

    file: str
    name: str
    columns: Mapping[str, Any]
    rows: NDArray[np.int64]
    findings: list[Finding]

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def number(self, column: str, default: Any = np.nan) -> Floats:
        """Return a column of numbers, with `default` in its blank cells."""
        values = np.full(len(self), np.nan)
        if column in self.columns:
            values = self._floats(column, self.columns[column])
        return np.where(np.isnan(values), default, values)

    def required(self, column: str, where: Flags | bool = True) -> Floats:
        """Return a column of finite numbers, in which a blank is an error in the rows `where`."""
        values = self.finite(column)
        self.reject(np.isnan(values) & where, *_BLANK, column)
        return values

    def complete(self, column: str) -> Floats:
        """Return a column of finite numbers without which reading cannot go on."""
        values = self.finite(column)
        self.refuse(np.isnan(values), *_BLANK, column)
        return values

    def finite(self, column: str) -> Floats:
        """Return a column of limits, in which infinity means blank."""
        values = self.number(column)
        return np.where(np.isfinite(values), values, np.nan)

    def per_phase(self, column: str) -> Floats:
        """Return a column of three numbers for each row, as (row, 3)."""
        cells = self.columns.get(column, [None] * len(self))
        if isinstance(cells, np.ndarray):
            return cells.astype(float)
        triples = [c if isinstance(c, list) and len(c) == 3 else [None] * 3 for c in cells]
        return np.column_stack([self._floats(column, [t[i] for t in triples]) for i in range(3)])

    def whole(self, column: str) -> NDArray[np.int64]:
        """Return a column of ids, each with all of its digits."""
        values = self.complete(column)
        self.refuse(values != np.round(values), "is not a whole number", "Correct it", column)
        long = np.abs(values) >= _INEXACT_FROM
        numbers = np.where(long, 0, values).astype(np.int64)
        for index in np.flatnonzero(long):
            if (exact := _exact_integer(self.columns[column][index])) is not None:
                numbers[index], long[index] = exact, False
        problem = "has too many digits to be read exactly as an id"
        self.refuse(long, problem, "Use ids of at most 15 digits", column)
        return numbers

    def code(self, column: str, count: int, default: int | None = None) -> NDArray[np.int64]:
        """Return a column of the codes 0 to `count` - 1."""
        values = self.complete(column) if default is None else self.number(column, default)
        known = np.isin(values, np.arange(count))
        self.refuse(~known, "is not a known code", f"Use 0 to {count - 1}", column)
        return values.astype(np.int64)

    def flag(self, column: str, default: bool | None = None) -> Flags:
        return self.code(column, 2, default) == 1

    def text(self, column: str) -> Texts:
        """Return a column of words, with an empty one for anything else."""
        cells = self.columns.get(column, [""] * len(self))
        return np.array([cell if isinstance(cell, str) else "" for cell in cells], object)

    def lookup(self, column: str, keys: NDArray[np.int64], target: str) -> NDArray[np.intp]:
        """Return the position among `keys` of each row's reference."""
        found = positions(self.whole(column), keys)
        self.refuse(found < 0, f"is not in {target}", "Correct the id or add that row", column)
        return found

    def related(self, column: str, keys: NDArray[np.int64], values: Any, unknown: Any) -> Any:
        """Return the value that each row refers to. Validation reports the unknown references."""
        return np.append(values, unknown)[positions(self.whole(column), keys)]

    def reject(self, where: Flags, problem: str, remedy: str, column: str | None = None) -> None:
        """Report an error in the rows `where`, and read on."""
        self.findings.extend(self._findings(where, problem, remedy, column, "error", "input"))

    def refuse(self, where: Flags, problem: str, remedy: str, column: str | None = None) -> None:
        """Stop reading if any row is `where`."""
        if np.any(where):
            raise InputError(self._findings(where, problem, remedy, column, "error", "input"))

    def warn(
        self, where: Flags, problem: str, remedy: str, column: str | None = None, *, code: str
    ) -> None:
        self.findings.extend(self._findings(where, problem, remedy, column, "warning", code))

    def _findings(
        self,
        where: Flags,
        problem: str,
        remedy: str,
        column: str | None,
        severity: Literal["error", "warning"],
        code: str,
    ) -> list[Finding]:
        cells = self.columns.get(column or "")
        return [
            Finding(
                problem,
                remedy,
                severity,
                code,
                f"{self.file}, {self.name}",
                int(self.rows[index]),
                column,
                None if cells is None else _shown(cells[index]),
            )
            for index in np.flatnonzero(where)
        ]

    def _floats(self, column: str, cells: Any) -> Floats:
        try:
            values = np.array(cells, dtype=np.float64)
            if values.shape != (len(self),):
                raise ValueError
        except (ValueError, TypeError, OverflowError):
            bad = np.array([not _is_number(cell) for cell in cells], bool)
            self.refuse(bad, "is not a number", "Give a number", column)
            raise
        huge = np.isfinite(values) & (np.abs(values) > _LARGEST_NUMBER)
        return np.where(huge, np.copysign(np.inf, values), values)


def _is_number(cell: Any) -> bool:
    try:
        return np.array(cell, dtype=np.float64).ndim == 0
    except (ValueError, TypeError, OverflowError):
        return False


def _exact_integer(cell: Any) -> int | None:
    """Return a cell that is held as an integer or as its digits, if it fits in 64 bits."""
    if isinstance(cell, str) and re.fullmatch(r"-?[0-9]{1,19}", cell.strip()):
        cell = int(cell)
    return int(cell) if isinstance(cell, int | np.integer) and abs(int(cell)) < 2**63 else None


def _shown(cell: Any) -> object:
    cell = cell.item() if isinstance(cell, np.generic) else cell
    if isinstance(cell, float):
        return None if np.isnan(cell) else int(cell) if cell.is_integer() else cell
    return cell if cell is None or isinstance(cell, int) else str(cell)[:60]


def positions(wanted: NDArray[np.int64], keys: NDArray[np.int64]) -> NDArray[np.intp]:
    """Return where each of `wanted` is among `keys`, or -1."""
    if not len(keys):
        return np.full(len(wanted), -1)
    order = np.argsort(keys, kind="stable")
    found = order[np.searchsorted(keys, wanted, sorter=order).clip(max=len(keys) - 1)]
    return np.where(keys[found] == wanted, found, -1)


def as_ids(numbers: NDArray[np.integer], prefix: str = "") -> Texts:
    return np.array([f"{prefix}{number}" for number in numbers.tolist()], object)


def words(choices: Sequence[str], codes: NDArray[np.integer]) -> Texts:
    return np.array(choices, object)[codes]


@dataclass
class _Part:
    """Some rows of one of our tables, and the records that they come from."""

    records: Records
    where: Flags
    columns: dict[str, Any]


@dataclass
class SourceBuilder:
    """Our tables, each gathered from one or more of another tool's.

    A column is one value, or has one for every row of the records that it comes from.
    """

    name: str
    findings: list[Finding] = field(default_factory=list)
    _parts: dict[str, list[_Part]] = field(default_factory=dict)
    _labels: dict[str, dict[str, str]] = field(default_factory=dict)
    _units: dict[str, dict[str, Unit]] = field(default_factory=dict)

    def add(
        self, table: str, records: Records, where: Flags | bool = True, /, **columns: Any
    ) -> None:
        """Add a row to `table` for each of the records `where`."""
        chosen = np.broadcast_to(where, len(records))
        if chosen.any():
            self._parts.setdefault(table, []).append(_Part(records, chosen, columns))

    def annotate(self, table: str, records: Records, /, **columns: Any) -> None:
        """Set further columns in the rows of `table` that came from these records."""
        for part in self._parts.get(table, []):
            if part.records is records:
                part.columns.update(columns)

    def label(self, table: str, column: str, theirs: str, unit: Unit | None = None) -> None:
        """Have messages about one of our columns use the file's own name and unit for it."""
        self._labels.setdefault(table, {})[column] = theirs
        if unit is not None:
            self._units.setdefault(table, {})[column] = unit

    def warn(self, problem: str, remedy: str = "", *, code: str) -> None:
        self.findings.append(Finding(problem, remedy, "warning", code, self.name))

    def source(self) -> Source:
        tables = {name: self._table(name, parts) for name, parts in self._parts.items()}
        findings = list(dict.fromkeys(self.findings))
        if any(finding.severity == "error" for finding in findings):
            places = self._places()
            findings = [replace(f, **places.get((f.file, f.row), {})) for f in findings]
        return Source(self.name, tables, findings)

    def _places(self) -> dict[tuple[str, int | None], dict[str, Any]]:
        """Return the first row of ours that each record became."""
        places: dict[tuple[str, int | None], dict[str, Any]] = {}
        for table, parts in self._parts.items():
            origins = (
                (f"{part.records.file}, {part.records.name}", row)
                for part in parts
                for row in part.records.rows[part.where].tolist()
            )
            for index, origin in enumerate(origins):
                places.setdefault(origin, {"table": table, "index": index})
        return places

    def _table(self, table: str, parts: list[_Part]) -> SourceTable:
        names = dict.fromkeys(name for part in parts for name in part.columns)
        rows = np.concatenate([part.records.rows[part.where] for part in parts])
        origin = " or ".join(dict.fromkeys(part.records.name for part in parts))
        columns = {name: _joined(TABLES[table].by_name[name], parts) for name in names}
        labels, units = self._labels.get(table, {}), self._units.get(table, {})
        file = f"{self.name}, {origin}"
        return SourceTable(file, len(rows), columns, rows, labels, units=units, rows_are_ids=True)


def _joined(column: Column, parts: list[_Part]) -> Any:
    kind, blank = {float: (float, np.nan), bool: (bool, column.default), str: (object, None)}[
        column.kind
    ]
    pieces = [
        np.broadcast_to(np.asarray(part.columns.get(column.name, blank), kind), len(part.where))[
            part.where
        ]
        for part in parts
    ]
    values = np.concatenate(pieces)
    return values.tolist() if column.kind is str else values
