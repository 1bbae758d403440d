"""A table as a person keeps it, in a CSV file or on a sheet of a workbook."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ..arrow import is_text, matches, pc, to_mask
from ..cells import cell_text, text_column
from ..errors import Finding
from ..long_ids import FIRST_INEXACT_IN_EXCEL, first_inexact_in_sheet
from ..source import SourceTable
from ..tables import Table
from .decimals import settle_decimals
from .header import find_header, name_columns

_WITH_COMMA = r"^-?(0|[1-9]\d{0,14})(,\d+)?$"


@dataclass
class Sheet(SourceTable):
    """Columns whose numbers and ids are still spelt as they were saved."""

    delimiter: str = ""
    remarks: list[Finding] = field(default_factory=list)
    #: In a workbook's columns of text, the cells that hold a true number.
    numeric: dict[str, NDArray[np.bool_]] = field(default_factory=dict)

    def settle(
        self, numbers: Collection[str], texts: Collection[str], decimal: str | None = None
    ) -> None:
        """Read the decimal marks of these number columns, and the 12.0 in these texts as 12."""
        columns = dict(self.columns)
        for name in set(texts) & columns.keys() - set(numbers):
            columns[name] = _whole_ids(_shown_as_rounded(columns[name]))
        spelt = {
            name: cells for name, cells in columns.items() if name in numbers and is_text(cells)
        }
        for name in spelt.keys() & self.numeric.keys():
            # A fourth decimal keeps the true number 1.234 from passing for a thousand and more.
            padded = pc.replace_substring_regex(spelt[name], r"(\.\d{3})$", r"\10")
            spelt[name] = pc.if_else(self.numeric[name], padded, spelt[name])
        self.columns = columns | settle_decimals(self, spelt, self.delimiter, decimal, self.remarks)

    def settle_own(self, names: Collection[str], decimal: str | None = None) -> None:
        """Give points to those of the user's own columns that are all numbers with commas."""
        columns = dict(self.columns)
        for name in names if (decimal or ("," if self.delimiter == ";" else ".")) == "," else ():
            cells = columns[name]
            if is_text(cells) and np.all(matches(cells, _WITH_COMMA) | to_mask(cells.is_null())):
                columns[name] = pc.replace_substring(cells, ",", ".")
        self.columns = columns

    def settle_as(self, schema: Table) -> None:
        numbers = [column.name for column in schema.columns if column.kind is float]
        self.settle(numbers, [column.name for column in schema.columns if column.is_text])
        self.settle_own(self.columns.keys() - schema.by_name.keys())
        references = (c.name for c in schema.columns if c.references and c.name in self.columns)
        self.columns = {
            **self.columns,
            **{n: _shown_as_rounded(self.columns[n]) for n in references},
        }


def make_sheet(
    file: str, header: Sequence[str], header_row: int, cells: list[Any], expected: Collection[str]
) -> Sheet:
    """Name the columns of cells below the header, and drop the empty rows."""
    places = name_columns(header, expected, file, header_row + 1)
    cells = [text_column(column) if is_text(column) else column for column in cells]
    named = {place for place, _ in places.values()}
    for place, column in enumerate(cells):
        if place not in named and column.null_count < len(column):
            label = f"column {place + 1}, which has no name"
            places[label] = place, label
    length = len(cells[0]) if cells else 0
    rows = None
    if header_row or all(column.null_count for column in cells):
        filled = np.zeros(length, np.bool_)
        for column in cells:
            filled |= to_mask(column.is_valid())
        rows = np.flatnonzero(filled) + header_row + 2
        if len(rows) < length:
            cells, length = [column.filter(filled) for column in cells], len(rows)
    columns = {name: cells[place] for name, (place, _) in places.items()}
    return Sheet(file, length, columns, rows, {name: label for name, (_, label) in places.items()})


def sheet_of_rows(file: str, rows: list[list[Any]], expected: Collection[str]) -> Sheet:
    """Make a table of a workbook's sheet, given as its rows from cell A1."""
    header_row, _ = find_header(rows, expected)
    columns = list(zip_longest(*rows[header_row:], fillvalue=""))
    header = [cell_text(column[0]) or "" for column in columns]
    sheet = make_sheet(file, header, header_row, [_typed(c[1:]) for c in columns], expected)
    for name, (place, _) in name_columns(header, expected, file, None).items():
        if is_text(sheet.columns[name]):
            cells = (columns[place][sheet.row(k) - header_row - 1] for k in range(sheet.length))
            sheet.numeric[name] = np.fromiter((type(cell) is float for cell in cells), np.bool_)
    return sheet


def _typed(cells: Sequence[Any]) -> Any:
    """Return a column of numbers if it holds nothing else, and otherwise one of text.

    A percentage is text with its sign, as in the CSV file that Excel would save.
    """
    if all(type(cell) in (float, int) or cell == "" for cell in cells):
        numbers = pa.array([None if cell == "" else float(cell) for cell in cells], pa.float64())
        if (pc.max(pc.abs(numbers)).as_py() or 0) < FIRST_INEXACT_IN_EXCEL:
            return numbers
    inexact = first_inexact_in_sheet(cells)
    texts = (cell_text(float(cell) if type(cell) is int else cell, inexact) for cell in cells)
    return pa.array(texts, pa.string())


def _has_zero_decimals(ids: Any) -> bool:
    return is_text(ids) and any(pc.any(pc.ends_with(ids, end)).as_py() for end in (".0", ",0"))


def _shown_as_rounded(ids: Any) -> Any:
    """A long id that ends in .0 was a float, as when pandas met a blank in its column."""
    if not _has_zero_decimals(ids) or not (long := matches(ids, r"^-?\d{16,30}[.,]0$")).any():
        return ids
    pairs = zip(ids.to_pylist(), long, strict=True)
    return pa.array([cell_text(float(id_[:-2])) if was else id_ for id_, was in pairs], pa.string())


def _whole_ids(ids: Any) -> Any:
    """Turn 12.0 into 12, unless other ids show that the decimals are meant."""
    if not _has_zero_decimals(ids):
        return ids
    is_whole = matches(ids, r"^-?\d+[.,]0$")
    if np.any(matches(ids, r"^-?\d+[.,]\d+$") & ~is_whole):
        return ids
    whole = pc.replace_substring_regex(ids, r"^(-?\d+)[.,]0$", r"\1")
    return whole if len(whole.unique()) == len(ids.unique()) else ids
