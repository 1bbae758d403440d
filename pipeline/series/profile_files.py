"""A table of profiles in any format, as people save it."""

from collections.abc import Collection
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from ...data_schemas import cells
from ...data_schemas.errors import SHOWN_FINDINGS, Finding, InputError
from ...data_schemas.formats import opendss
from ...data_schemas.formats.parquet_file import ParquetColumns
from ...data_schemas.formats.sheet import Sheet
from ...data_schemas.formats.table_set import TableSet, read_table
from ...data_schemas.formats.workbook import counts_days_from_1904, is_workbook, sheet_names
from ...data_schemas.source import SourceTable
from .dates import EXCEL_DAY_ZERO
from .times import TIME


def open_table(path: Path, wanted: Collection[str]) -> SourceTable:
    """Read a file, or the table `profiles` of a grid's folder or workbook."""
    expected, table = {*wanted, TIME}, None
    if opendss.recognises(path):
        table = opendss.read_profiles(path)
    elif path.is_dir() or len(sheet_names(path)) > 1:
        tables = TableSet(path)
        if name := tables.find("profiles"):
            table = tables.read(name, expected)
    table = table or read_table(path, expected)
    if TIME not in table.columns:
        remedy = "Name the column of dates and times `time`"
        raise InputError(Finding("has no column `time`", remedy, code="profile", file=table.file))
    if not table.length:
        remedy = "Add a row for each step"
        raise InputError(Finding("has no rows", remedy, code="profile", file=table.file))
    return table


def time_texts(table: SourceTable) -> list[str | None]:
    return cells.text_column(table.columns[TIME]).to_pylist()


def day_zero(path: Path) -> datetime:
    """Return the day from which the file's date numbers count."""
    is_from_1904 = is_workbook(path) and counts_days_from_1904(path)
    return datetime(1904, 1, 1) if is_from_1904 else EXCEL_DAY_ZERO


def multipliers(
    table: SourceTable, columns: Collection[str], index: np.ndarray, findings: list[Finding]
) -> dict[str, np.ndarray]:
    """Return these rows of these columns. Add all that is wrong or remarkable to `findings`."""
    if isinstance(table, Sheet):
        table.settle(columns, ())
        findings += table.remarks
    if isinstance(table.columns, ParquetColumns):
        table = replace(table, columns=table.columns.several(columns))
    return {name: _numbers(table, name, index, findings) for name in columns}


def _floats(column: Any) -> np.ndarray:
    """Arrow's own conversion imports pandas, which takes longer than reading a year."""
    if column.type == pa.float64() and not column.null_count:
        return np.from_dlpack(column)
    return cells.to_numbers(column, "p.u.")


def _numbers(
    table: SourceTable, name: str, index: np.ndarray, findings: list[Finding]
) -> np.ndarray:
    column = cells.as_arrow(table.columns[name])
    pieces = getattr(column, "chunks", [column])
    values = np.concatenate([_floats(piece) for piece in pieces])[index]
    bad = np.sort(index[~np.isfinite(values)])
    for row in bad[: SHOWN_FINDINGS // 4].tolist():
        cell = column[row].as_py()
        findings.append(
            Finding(
                "is empty" if cell is None else "is not a number",
                "Give a multiplier, or delete the row to leave that step out",
                code="profile",
                file=table.file,
                row=table.row(row),
                column=table.labels.get(name, name),
                value=cell,
            )
        )
    return values
