"""Writing tables as CSV, Parquet or Excel: piece by piece, and whole or not at all."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.csv

from ..arrow import pc
from ..errors import FeederflowError, InputError
from ..stores.durability import flush

SUFFIXES = (".csv", ".parquet", ".xlsx")
SHEET_ROWS = 1_048_576
SHEET_CELL_CHARACTERS = 32_767
# What a spreadsheet would run as a formula. Apostrophes before it count in, so that the reader can
# always take one off again. A plain number such as -12 is harmless.
FORMULA = r"^('*(?:[=@\t\r]|[+-].*[^0-9.]))"


def write_table(batches: Iterable[pa.Table], path: Path | str, sheet: str = "table") -> int:
    """Write batches of one schema in the format of the suffix, and return the number of rows.

    NaN is written as an empty cell. Text that a spreadsheet would run as a formula is a text cell
    in a workbook, and gets an apostrophe before it in CSV.
    """
    path = Path(path)
    check_destination(path)
    rows = 0
    with (
        written_aside(path) as aside,
        closing(open_writer(aside, path.suffix.lower()[1:])) as writer,
    ):
        for batch in batches:
            writer.write(sheet, batch)
            rows += len(batch)
    return rows


def check_destination(path: Path, inputs: Iterable[object] = ()) -> None:
    """Refuse a name that `write_table` cannot write, or one that would replace an input."""
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: unknown kind of file. End its name in {', '.join(SUFFIXES)}.")
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file.")
    for source in (Path(place) for place in inputs if isinstance(place, str | os.PathLike)):
        if path.exists() and source.resolve() in (path.resolve(), path.resolve().parent):
            raise InputError(f"{path} is part of the input. Choose another path.")


@contextmanager
def written_aside(path: Path) -> Iterator[Path]:
    """Yield a place for a file or folder, which becomes `path` only if all goes well."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".feederflow-", dir=path.parent))
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from None
    try:
        yield scratch / path.name
        if path.exists():
            flush(scratch / path.name)
        (scratch / path.name).replace(path)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise FeederflowError(f"{path} cannot be written: {reason}.") from None
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def open_writer(path: Path, format: str) -> FileWriter | WorkbookWriter:
    return WorkbookWriter(path) if format == "xlsx" else FileWriter(path)


class FileWriter:
    """One table in a CSV or Parquet file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.is_csv = path.suffix.lower() == ".csv"
        self.writer: Any = None

    def write(self, _sheet: str, batch: pa.Table) -> None:
        columns = [_blank_nan(column) for column in batch.columns]
        if self.is_csv:
            columns = [_inert(column) for column in columns]
        batch = pa.table(columns, names=batch.column_names)
        if self.writer is None:
            self.writer = self._start(batch.schema)
            self.schema = batch.schema
        self.writer.write_table(batch.cast(self.schema))

    def _start(self, schema: pa.Schema) -> Any:
        if self.is_csv:
            return pyarrow.csv.CSVWriter(str(self.path), schema)
        from pyarrow import parquet

        return parquet.ParquetWriter(self.path, schema, compression="zstd")

    def close(self) -> None:
        (self.writer or self._start(pa.schema([]))).close()


class WorkbookWriter:
    """Any number of tables, each on its own sheet."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.sheets: dict[str, list[pa.Table]] = {}

    def write(self, sheet: str, batch: pa.Table) -> None:
        # Batches wait in memory, so that a table that is too long is refused before the slow part.
        batches = self.sheets.setdefault(sheet, [])
        batches.append(batch)
        if sum(map(len, batches)) >= SHEET_ROWS:
            self.sheets.clear()
            raise InputError(
                f"{self.path.name}: an Excel sheet holds {SHEET_ROWS - 1:,} rows, and this table "
                "has more. Write CSV or Parquet, or choose one substation."
            )

    def close(self) -> None:
        import xlsxwriter
        from xlsxwriter.exceptions import FileCreateError

        options = {
            "constant_memory": True,
            "tmpdir": str(self.path.parent),
            "nan_inf_to_errors": True,
            "default_date_format": "yyyy-mm-dd hh:mm",
            "remove_timezone": True,
        }
        try:
            with xlsxwriter.Workbook(self.path, options) as book:
                bold = book.add_format({"bold": True})
                for name, batches in self.sheets.items():
                    _fill_sheet(book.add_worksheet(name), batches, bold)
        except FileCreateError as error:
            raise OSError(str(error)) from None


def _fill_sheet(sheet: Any, batches: list[pa.Table], header_style: Any) -> None:
    for column, name in enumerate(batches[0].column_names):
        sheet.write_string(0, column, name, header_style)
        sheet.set_column(column, column, max(12, len(name) + 2))
    sheet.freeze_panes(1, 0)
    row = 0
    for batch in batches:
        for cells in zip(*(_blank_nan(col).to_pylist() for col in batch.columns), strict=True):
            row += 1
            for column, cell in enumerate(cells):
                if isinstance(cell, str):
                    _write_text(sheet, row, column, cell)
                elif cell is not None:
                    sheet.write(row, column, cell)


def _write_text(sheet: Any, row: int, column: int, text: str) -> None:
    if len(text) > SHEET_CELL_CHARACTERS:
        raise InputError(f"{text[:40]!r}... is too long for an Excel cell. Write CSV or Parquet.")
    if text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter would take this for its own markup, and write it unescaped.
        sheet.write_rich_string(row, column, text[:1], text[1:2], text[2:])
    else:
        sheet.write_string(row, column, text)


def _blank_nan(column: Any) -> Any:
    if pa.types.is_floating(column.type) and pc.any(is_nan := pc.is_nan(column)).as_py():
        return pc.if_else(is_nan, pa.scalar(None, column.type), column)
    return column


def _inert(column: Any) -> Any:
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if column.type not in (pa.string(), pa.large_string()):
        return column
    first = pc.utf8_slice_codeunits(column, 0, 1)
    if not pc.any(pc.is_in(first, pa.array(list("'=@+-\t\r"), column.type))).as_py():
        return column
    return pc.replace_substring_regex(column, f"(?s){FORMULA}", r"'\1", max_replacements=1)
