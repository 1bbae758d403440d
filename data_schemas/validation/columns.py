"""Checking one column against its declaration, and loading it as the grid model holds it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ..arrow import pc, to_mask
from ..cells import BLANK, UNREADABLE, number_unit, pieces, to_codes, to_numbers, to_text
from ..grid import default_value
from ..long_ids import KEEP_DIGITS, ROUNDED, are_rounded
from ..source import SourceTable
from ..stacked import locate
from ..tables import Column, Table
from .ids import Hashing, IdIndex, surely_unique
from .report import Report

# No quantity of a grid comes near this, and squares and products of it stay finite.
LARGEST_NUMBER = 1e100


@dataclass
class Types:
    """Each row's type, as an index into the types' columns, whose last entry is blank."""

    rows: NDArray[np.integer]
    values: Mapping[str, Any]
    unknown: NDArray[np.bool_]


@dataclass
class TableColumns:
    """The columns of one table. Each is converted anew at every use, and none is kept."""

    schema: Table
    origin: SourceTable
    types: Types | None = None
    faulty: set[str] = field(default_factory=set)

    def has(self, name: str) -> bool:
        return name in self.origin.columns or (self.types is not None and name in self.types.values)

    def text_pieces(self, name: str) -> Iterator[Any]:
        return (to_text(piece) for piece in pieces(self.origin.columns, name) if len(piece))

    def load(self, column: Column) -> Any:
        """Return the column with types and defaults filled in. A bad cell counts as blank."""
        if column.is_text:
            return self._text(column)
        values = self.given(column)
        if column.kind is float:
            if column.name in self.faulty:
                values[_unreadable(values) | _out_of_range(values, column)] = np.nan
            if column.default is not None:
                values[np.isnan(values)] = column.default
            return values
        values[values < 0] = default_value(column)
        return values.view(np.bool_) if column.kind is bool else values

    def given(self, column: Column) -> NDArray[Any]:
        """Return numbers or codes as the row or its type gives them, without defaults."""
        is_number, unit = column.kind is float, number_unit(column)
        values = np.empty(self.origin.length, np.float64 if is_number else np.int8)
        start = 0
        if column.name in self.origin.columns:
            for piece in pieces(self.origin.columns, column.name):
                converted = to_numbers(piece, unit) if is_number else to_codes(piece, column)
                values[start : start + len(piece)] = converted
                start += len(piece)
        values[start:] = np.nan if is_number else BLANK
        if self.types is not None and column.name in self.types.values:
            blank = np.isnan(values) if is_number else values == BLANK
            if blank.any():
                np.copyto(values, self.types.values[column.name][self.types.rows], where=blank)
        return values

    def _text(self, column: Column) -> Any:
        parts = []
        if column.name in self.origin.columns:
            parts.append(_chunked(self.text_pieces(column.name)))
        if self.types is not None and column.name in self.types.values:
            of_type = self.types.values[column.name]
            rows = self.types.rows.astype(np.int32)
            parts.append(of_type.take(np.where(rows < 0, len(of_type) - 1, rows)))
        text = parts[0] if len(parts) == 1 else pc.coalesce(*parts)
        return text if column.default is None else text.fill_null(column.default)

    def check(self, column: Column, report: Report) -> None:
        """Check a column that is neither the key nor a reference."""
        name, table = column.name, self.schema.name
        if column.is_text:
            if column.required:
                self._report_blanks(column, to_mask(self._text(column).is_null()), report)
            if name.endswith("_id") and name in self.origin.columns:
                self._report_rounded(name, report)
            return
        if column.kind is float and self._extremes_pass(column):
            return
        values = self.given(column)
        if column.kind is float:
            unreadable = _unreadable(values)
            outside = _out_of_range(values, column) & ~unreadable
            if unreadable.any() or outside.any():
                self.faulty.add(name)
            remedy = "Give the bare number" + (f", in {column.unit}" if column.unit else "")
            report.error(table, unreadable, "not_a_number", name, "is not a finite number", remedy)
            problem = f"must be {allowed_range(column)}"
            report.error(table, outside, "out_of_range", name, problem, "Correct it")
            blank = np.isnan(values)
        else:
            words = ", ".join(column.choices or ("true", "false", "yes", "no", "1", "0"))
            problem, remedy = "is not a known word", f"Use one of: {words}"
            report.error(table, values == UNREADABLE, "unknown_word", name, problem, remedy)
            blank = values == BLANK
        if column.required:
            self._report_blanks(column, blank, report)

    def _extremes_pass(self, column: Column) -> bool:
        """Whether all cells hold numbers within bounds. This never has the whole column at once."""
        if column.whole or column.name not in self.origin.columns:
            return False
        for piece in filter(len, pieces(self.origin.columns, column.name)):
            numbers = to_numbers(piece, number_unit(column))
            ends = np.array([numbers.min(), numbers.max()])
            if np.any(np.isnan(ends) | _unreadable(ends) | _out_of_range(ends, column)):
                return False
        return True

    def _report_blanks(self, column: Column, blank: NDArray[np.bool_], report: Report) -> None:
        if self.types is not None and column.name in self.types.values:
            blank = blank & ~self.types.unknown
        report.error(self.schema.name, blank, "blank", column.name, "is blank", "Fill it in")

    def check_key(
        self, report: Report, keep_index: bool, hashing: Hashing | None = None
    ) -> IdIndex | None:
        table, key = self.schema.name, self.schema.key
        rounded = False

        def ids() -> Iterator[Any]:
            # Looking while they pass spares reading a country's ids once more.
            nonlocal rounded
            for text in self.text_pieces(key):
                rounded = rounded or bool(are_rounded(text).any())
                yield text

        if not keep_index and surely_unique(ids, self.origin.length, hashing) and not rounded:
            return None
        index = IdIndex(ids(), hashing)
        first = index.first_rows
        if rounded:
            # Rounding makes ids alike, which is no second fault.
            first = np.where(self._report_rounded(key, report), np.arange(len(first)), first)
        self._report_blanks(self.schema.by_name[key], first < 0, report)
        later = np.flatnonzero((first >= 0) & (first != np.arange(len(first), dtype=np.int32)))
        if len(later):
            # Both rows are at fault, as nothing tells which one a reference means.
            other = np.full(len(first), -1, np.int32)
            other[later] = first[later]
            other[first[later[::-1]]] = later[::-1]
            report.error(
                table,
                other >= 0,
                "repeated_id",
                key,
                lambda row: f"is also the id in {self._place(int(other[row]), row)}",
                "Give each row its own id, or delete one",
            )
        index.first_rows = np.empty(0, np.int32)
        return index if keep_index else None

    def _report_rounded(self, name: str, report: Report) -> NDArray[np.bool_]:
        rounded = np.concatenate([are_rounded(text) for text in self.text_pieces(name)])
        report.error(self.schema.name, rounded, "rounded_id", name, ROUNDED, KEEP_DIGITS)
        return rounded

    def _place(self, index: int, seen_from: int) -> str:
        sheet, row = locate(self.origin, index)
        is_same = sheet.file == locate(self.origin, seen_from)[0].file
        return f"row {row}" if is_same else f"row {row} of {Path(sheet.file).name}"

    def find(self, name: str, index: IdIndex) -> tuple[NDArray[np.int32], NDArray[np.bool_]]:
        """Return the row that each cell names, or -1, and which cells are blank."""
        rows = np.empty(self.origin.length, np.int32)
        blank = np.empty(self.origin.length, np.bool_)
        start = 0
        for piece in filter(len, pieces(self.origin.columns, name)):
            stop = start + len(piece)
            rows[start:stop], blank[start:stop] = _find(piece, index)
            start = stop
        return rows, blank

    def resolve(self, column: Column, index: IdIndex, report: Report) -> NDArray[np.int32]:
        rows, blank = self.find(column.name, index)
        target = report.source.tables.get(column.references or "")
        place = Path(target.file).name if target else column.references
        problem, remedy = f"is not in {place}", "Correct the id, or add it there"
        unknown = (rows < 0) & ~blank
        if unknown.any():
            unknown &= ~self._report_rounded(column.name, report)
        report.error(self.schema.name, unknown, "unknown_id", column.name, problem, remedy)
        if column.required:
            self._report_blanks(column, blank, report)
        return rows


def _find(cells: Any, index: IdIndex) -> tuple[NDArray[np.int32], NDArray[np.bool_]]:
    if pa.types.is_dictionary(cells.type) and 0 < len(cells.dictionary) < len(cells):
        # Each word is looked up once. A blank cell's −1 picks the entry that is appended.
        found, is_null = _find(cells.dictionary, index)
        word = cells.indices.cast(pa.int32()).fill_null(-1).to_numpy()
        return np.append(found, np.int32(-1))[word], np.append(is_null, True)[word]
    text = to_text(cells)
    found, is_null = index.find(text), to_mask(text.is_null())
    if (missed := (found < 0) & ~is_null).any():
        # A spreadsheet may have turned 12 into 12.0 in this table only.
        whole = pc.replace_substring_regex(text.filter(missed), r"^(-?\d+)[.,]0$", r"\1")
        found[missed] = index.find(whole)
    return found, is_null


def allowed_range(column: Column) -> str:
    bounds = (("above", column.above), ("at least", column.at_least), ("at most", column.at_most))
    limits = " and ".join(f"{word} {bound:g}" for word, bound in bounds if bound is not None)
    return ", ".join(filter(None, ("a whole number" if column.whole else "", limits)))


def _chunked(text: Iterator[Any]) -> Any:
    return pa.chunked_array([piece.cast(pa.string()) for piece in text], pa.string())


def _unreadable(values: NDArray[np.float64]) -> NDArray[np.bool_]:
    return (values > LARGEST_NUMBER) | (values < -LARGEST_NUMBER)


def _out_of_range(values: NDArray[np.float64], column: Column) -> NDArray[np.bool_]:
    outside = np.zeros(len(values), np.bool_)
    if column.above is not None:
        outside |= values <= column.above
    if column.at_least is not None:
        outside |= values < column.at_least
    if column.at_most is not None:
        outside |= values > column.at_most
    if column.whole:
        outside |= np.floor(values) < values
    return outside
