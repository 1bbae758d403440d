"""The cells of an Excel workbook, read only once it is known to be within the limits."""

import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from .. import limits
from ..errors import Finding, InputError
from .number_formats import Percentage, column_number, percent_styles, styled_cells
from .text import head_bytes, reading

_CELL = rb"<(?:\w+:)?c(?=[\s/>])"
_ANY_CELL = re.compile(_CELL)
_EMPTY_CELL = re.compile(_CELL + rb"[^<>]*/>")
_PLACE = rb"""\s(?:[^<>]*?\s)?r\s*=\s*["']"""
_COLUMN_OF_CELL = re.compile(_CELL + _PLACE + rb"([A-Za-z]+)")
_ROW_OF_CELL = re.compile(_CELL + _PLACE + rb"[A-Za-z]+(\d+)")
_ROW = re.compile(rb"<(?:\w+:)?row(?=[\s/>])")
_ROW_NUMBER = re.compile(_ROW.pattern + _PLACE + rb"(\d+)")
_SHARED_COUNT = re.compile(rb"""uniqueCount\s*=\s*["'](\d+)""")
_ERROR_CELL = re.compile(
    rb"""<c r="([A-Z]+)(\d+)"[^<>]*\st="e"[^<>]*>(?:<f[^<]*(?:</f>)?)?<v>([^<]*)"""
)
_UNCALCULATED_CELL = re.compile(
    rb"""<c r="([A-Z]+)(\d+)"(?![^<>]*t="str")[^<>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>"""
)
UNCALCULATED = "#UNCALCULATED!"


def is_workbook(path: Path) -> bool:
    """Whether the file is an .xlsx or .xlsm workbook."""
    if not head_bytes(path, 4).startswith(b"PK"):
        return False
    with _opened(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def sheet_names(path: Path) -> list[str]:
    """Return the names of the sheets, without reading them. Other files have none."""
    if not is_workbook(path):
        return []
    with _opened(path) as archive:
        return list(_sheet_parts(archive))


def counts_days_from_1904(path: Path) -> bool:
    """Whether the workbook's date numbers start in 1904, as those of older Macs do."""
    with _opened(path) as archive:
        settings = ElementTree.fromstring(archive.read("xl/workbook.xml")).find("{*}workbookPr")
    return settings is not None and settings.get("date1904") in ("1", "true")


def check_workbook(path: Path) -> None:
    """Refuse a workbook that is damaged or would take too much memory to read."""
    with _opened(path) as archive:
        for name, part in _sheet_parts(archive).items():
            _check_extent(f"{path}, sheet {name}", archive.read(part))
        _check_shared_strings(path, archive)


def read_sheets(path: Path, names: list[str] | None = None) -> dict[str, list[list[Any]]]:
    """Return the rows of these sheets, or of all, from cell A1. An empty cell is "".

    A formula gives its saved value. One that failed gives its error as text, such as #DIV/0!,
    and one that was never calculated gives `UNCALCULATED`: neither may pass for a blank. A number
    that is formatted as a percentage is a `Percentage`.
    """
    from python_calamine import CalamineWorkbook

    sheets = {}
    with _opened(path) as archive, path.open("rb") as file:
        _check_shared_strings(path, archive)
        parts, styles = _sheet_parts(archive), _percent_styles(archive)
        with _parser_failures(path):
            book = CalamineWorkbook.from_filelike(file)
        for name in parts if names is None else names:
            xml = archive.read(parts[name])
            _check_extent(f"{path}, sheet {name}", xml)
            with _parser_failures(path):
                rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            _mark_percentages(rows, xml, styles)
            _restore_failed_formulas(rows, xml)
            sheets[name] = rows
    return sheets


def _damaged(path: Path, error: BaseException) -> InputError:
    problem = f"is a damaged workbook ({str(error)[:200]})"
    return InputError(Finding(problem, "Save it again as .xlsx", code="syntax", file=str(path)))


@contextmanager
def _parser_failures(path: Path) -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # A panic in the Rust parser is no Exception.
        raise _damaged(path, error) from None


@contextmanager
def _opened(path: Path) -> Iterator[zipfile.ZipFile]:
    damage = (zipfile.BadZipFile, zlib.error, ElementTree.ParseError, LookupError, EOFError)
    with reading(path):
        try:
            with zipfile.ZipFile(path) as archive:
                _check_size(path, archive.infolist())
                yield archive
        except InputError:
            raise
        except (*damage, ValueError, RuntimeError) as error:
            raise _damaged(path, error) from None


def _check_size(path: Path, parts: list[zipfile.ZipInfo]) -> None:
    """Check the stated sizes, beyond which `zipfile` does not unpack."""
    remedy = "Save the tables as CSV or Parquet files"
    limits.check_limit(path, len(parts), limits.MAX_WORKBOOK_PARTS, "parts", remedy)
    unpacked = sum(part.file_size for part in parts)
    plausible = max(limits.HARMLESS_UNPACKED_BYTES, limits.MAX_PACKING_RATIO * path.stat().st_size)
    limit = min(limits.MAX_WORKBOOK_UNPACKED_BYTES, plausible)
    limits.check_limit(path, unpacked, limit, "bytes when unpacked", remedy)


def _check_shared_strings(path: Path, archive: zipfile.ZipFile) -> None:
    """Prove the stated size of each part that the parser loads at once, by its checksum."""
    for part in archive.infolist():
        if "worksheets/" not in part.filename:
            for count in _SHARED_COUNT.findall(archive.read(part), 0, 4096):
                limits.check_limit(path, int(count[:18]), limits.MAX_SHEET_CELLS, "texts")


def _sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    parts = {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        target = targets[link]
        if "chartsheets/" not in target:
            parts[sheet.get("name", "")] = target[1:] if target[:1] == "/" else f"xl/{target}"
    return parts


def _percent_styles(archive: zipfile.ZipFile) -> set[int]:
    part = "xl/styles.xml"
    return percent_styles(archive.read(part)) if part in archive.namelist() else set()


def _mark_percentages(rows: list[list[Any]], xml: bytes, styles: set[int]) -> None:
    for row, column in styled_cells(xml, styles):
        cells = rows[row - 1] if 0 < row <= len(rows) else []
        if column <= len(cells) and type(cells[column - 1]) in (float, int):
            cells[column - 1] = Percentage(cells[column - 1])


def _check_extent(sheet: str, xml: bytes) -> None:
    """The parser fills the whole rectangle up to the furthest cell, however few hold a value."""
    filled = _EMPTY_CELL.sub(b"", xml)
    letters = _COLUMN_OF_CELL.findall(filled)
    columns = max(map(column_number, set(letters)), default=0)
    rows = max((int(row[:18]) for row in set(_ROW_OF_CELL.findall(filled))), default=0)
    if len(letters) < len(_ANY_CELL.findall(filled)):
        # A cell that states no place follows the one before it.
        row_texts = _ROW.split(xml)
        columns += max(len(_ANY_CELL.findall(text)) for text in row_texts)
        rows += len(row_texts) + max((int(row[:18]) for row in _ROW_NUMBER.findall(xml)), default=0)
    remedy = "Delete the stray cells far below or beside the table"
    limits.check_limit(sheet, rows * columns, limits.MAX_SHEET_CELLS, "cells in use", remedy)


def _restore_failed_formulas(rows: list[list[Any]], xml: bytes) -> None:
    failed = _ERROR_CELL.findall(xml) if b't="e"' in xml else []
    if b"<f" in xml:
        failed += [(*place, UNCALCULATED.encode()) for place in _UNCALCULATED_CELL.findall(xml)]
    for letters, row_number, text in failed:
        row, column = int(row_number), column_number(letters)
        rows.extend([] for _ in range(row - len(rows)))
        rows[row - 1].extend([""] * (column - len(rows[row - 1])))
        rows[row - 1][column - 1] = text.decode(errors="replace")
