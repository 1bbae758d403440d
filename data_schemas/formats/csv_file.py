"""One CSV file as columns of text, whatever its encoding, delimiter and title."""

import codecs
import contextlib
import csv
import io
import re
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from ..arrow import chunks, pc, text_buffers, to_mask
from ..errors import Finding, InputError
from ..limits import MAX_COLUMNS, MAX_CSV_BYTES, MAX_SHEET_CELLS, check_limit
from .header import HEADER_WITHIN_ROWS, find_header
from .sheet import Sheet, make_sheet
from .table_writer import FORMULA
from .text import CODE_PAGE, decode, marked_encoding, reading

_DELIMITERS = ",;\t|"
_HEAD_BYTES = 2**20
_COPIED_BYTES = 2**26
_ROWS_AT_A_TIME = 100_000


def read_csv(path: Path, expected: Collection[str] = (), encoding: str | None = None) -> Sheet:
    """Read a table whose header has some of the `expected` names."""
    file = str(path)
    data, remarks = _utf8(path, encoding)
    delimiter, header_row, header = _layout(data, expected)
    if not header:
        problem, remedy = (
            "has no header",
            "Export it again, or delete it if it is meant to be empty",
        )
        raise InputError(Finding(problem, remedy, code="syntax", file=file))
    check_limit(file, len(header), 20 * MAX_COLUMNS + len(expected), "columns")
    columns = _parse_regular(data, delimiter, header_row, len(header))
    if columns is None:
        columns = _parse_irregular(data, delimiter, header_row, len(header), file, remarks)
    del data
    sheet = make_sheet(file, header, header_row, [_unguarded(c) for c in columns], expected)
    sheet.delimiter = delimiter
    sheet.remarks += remarks
    return sheet


def _utf8(path: Path, encoding: str | None) -> tuple[bytes, list[Finding]]:
    with reading(path):
        check_limit(path, path.stat().st_size, MAX_CSV_BYTES, "bytes", "Save it as Parquet")
        data = path.read_bytes().removesuffix(b"\x1a")
    remarks = []
    if not data.isascii() or marked_encoding(data[:200]):
        text, used = decode(data, str(path), encoding)
        data = text.encode(errors="replace")
        if used == CODE_PAGE and not encoding:
            problem = "is not UTF-8, and was read as Windows-1252"
            remedy = (
                "If letters come out wrong, save it as UTF-8 or state its encoding in a mapping"
            )
            remarks.append(Finding(problem, remedy, "warning", "encoding", str(path)))
    if (zero := data.find(b"\0")) >= 0:
        row = data.count(b"\n", 0, zero) + 1
        problem, remedy = "holds bytes that are not text", "Export it again as CSV"
        raise InputError(Finding(problem, remedy, code="syntax", file=str(path), row=row))
    return data.removeprefix(codecs.BOM_UTF8), remarks


def _records(data: bytes, delimiter: str, strict: bool) -> Iterator[list[str]]:
    text = io.TextIOWrapper(io.BytesIO(data), "utf-8", "replace", newline="")
    return csv.reader(text, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _layout(data: bytes, expected: Collection[str]) -> tuple[str, int, list[str]]:
    """Return the delimiter that gives the best header, and that header's row and cells."""
    best: tuple[tuple[int, int], str, int, list[str]] = ((0, 0), ",", 0, [])
    for delimiter in _DELIMITERS:
        rows: list[list[str]] = []
        with contextlib.suppress(csv.Error):
            rows.extend(islice(_records(data[:_HEAD_BYTES], delimiter, False), HEADER_WITHIN_ROWS))
        row, score = find_header(rows, expected)
        if score > best[0]:
            best = (score, delimiter, row, rows[row])
        if score[0] == len(expected) > 1:
            break
    return best[1:]


def _parse_regular(data: bytes, delimiter: str, header_row: int, width: int) -> list[Any] | None:
    """Parse fast, or return None if rows differ in length or quotes need a closer look."""
    if not width or f'{delimiter} "'.encode() in data:
        return None
    names = [str(place) for place in range(width)]
    quoted = b'"' in data
    if quoted and header_row:
        return None
    read = pyarrow.csv.ReadOptions(column_names=names, skip_rows=header_row, block_size=2**23)
    parse = pyarrow.csv.ParseOptions(
        delimiter=delimiter, newlines_in_values=quoted, ignore_empty_lines=False
    )
    convert = pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()))
    try:
        columns = pyarrow.csv.read_csv(_stream(data), read, parse, convert).slice(1).columns
    except pa.ArrowInvalid:
        return None
    # A quote that is never closed swallows the rows after it.
    if quoted and any(_has_byte(column, b'\n\r"') for column in columns):
        return None
    return columns


def _stream(data: bytes) -> Any:
    """Arrow's threads may let go of Python's bytes while Python exits, which aborts the process.

    So a file small enough for the command to end right after it is copied to Arrow's own memory.
    """
    if len(data) > _COPIED_BYTES:
        return pa.BufferReader(data)
    copy = pa.BufferOutputStream()
    copy.write(data)
    return pa.BufferReader(copy.getvalue())


def _has_byte(column: Any, wanted: bytes) -> bool:
    texts = (text_buffers(chunk)[1] for chunk in chunks(column) if len(chunk))
    return any((text == byte).any() for text in texts for byte in wanted)


def _parse_irregular(
    data: bytes, delimiter: str, header_row: int, width: int, file: str, remarks: list[Finding]
) -> list[Any]:
    pieces: list[list[Any]] = [[] for _ in range(width)]
    rows = _even_rows(data, delimiter, header_row, width, file, remarks)
    while block := list(islice(rows, _ROWS_AT_A_TIME)):
        for column, cells in zip(pieces, zip(*block, strict=True), strict=True):
            column.append(pa.array(cells, pa.string()))
    return [pa.chunked_array(column, pa.string()) for column in pieces]


def _even_rows(
    data: bytes, delimiter: str, header_row: int, width: int, file: str, remarks: list[Finding]
) -> Iterator[list[str]]:
    """Yield the rows below the header, each as wide as it is."""
    row, short, joined = 0, [], False
    # Spaces after a closing quote are harmless, but a strict parser refuses them.
    data = re.sub(rb'" +(?=[' + re.escape(delimiter).encode() + rb"\r\n]|\Z)", b'"', data)
    try:
        for row, cells in enumerate(_records(data, delimiter, True), 1):
            if row <= header_row + 1:
                continue
            if any(cell.strip() for cell in cells[width:]):
                problem = f"has {len(cells)} cells, and the header has {width}"
                remedy = f"Put quotes around a cell that holds {delimiter!r}"
                raise InputError(Finding(problem, remedy, code="syntax", file=file, row=row))
            if not joined and any(
                cell.count(delimiter) >= width - 1 > 0 and "\n" in cell for cell in cells
            ):
                joined = True
                problem = "has a cell of several lines that looks like further rows"
                remedy = "Look for a stray quote"
                remarks.append(Finding(problem, remedy, "warning", "joined_rows", file, row))
            if len(cells) < width and any(cell.strip() for cell in cells):
                short.append(row)
            check_limit(file, len(short) * width, MAX_SHEET_CELLS, "cells in rows that are short")
            yield cells[:width] + [""] * (width - len(cells))
    except csv.Error as error:
        problem, remedy = f"is not valid CSV ({error})", "Look for a quote that is not closed"
        raise InputError(Finding(problem, remedy, code="syntax", file=file, row=row + 1)) from None
    if short:
        problem = f"has fewer cells than the header ({len(short):,} such rows)"
        remedy = "The last cells count as blank. Check that none is missing in the middle"
        remarks.append(Finding(problem, remedy, "warning", "short_row", file, short[0]))


def _unguarded(column: Any) -> Any:
    """Take off the apostrophe that keeps a spreadsheet from running a cell as a formula."""
    if not _has_byte(column, b"'") or not np.any(to_mask(pc.starts_with(column, "'"))):
        return column
    return pc.replace_substring_regex(column, f"(?s)^'{FORMULA[1:]}", r"\1", max_replacements=1)
