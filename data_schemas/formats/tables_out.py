"""Writing a grid as the tables that `grid_tables` reads."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..catalogue import TYPE_KINDS, TypeKind, built_in
from ..errors import InputError
from ..grid import Grid, GridTable, default_value
from ..source import Source, SourceTable
from ..tables import TABLES, Column
from ..tables.own import heading_of
from .grid_tables import SYNTHETIC
from .table_writer import open_writer, written_aside

FORMATS = ("csv", "parquet", "xlsx")


class Piece(NamedTuple):
    """A piece of a grid whose further buses, after its own, are written with another piece."""

    grid: Grid
    own_buses: int


def write_tables(
    grid: Grid | Iterable[Grid | Piece],
    path: Path | str,
    format: str = "csv",
    columns: Mapping[str, Iterable[str]] | None = None,
) -> None:
    """Write a folder of CSV or Parquet files, or one workbook. A folder must be new or empty.

    A grid may come in pieces, each with the buses that it refers to. A table gets the columns that
    its first piece has, and `columns` names further ones that only later pieces have.
    """
    path = Path(path)
    if format not in FORMATS:
        raise InputError(f"Unknown format {format!r}. Use one of: {', '.join(FORMATS)}.")
    if format == "xlsx" and path.is_dir():
        raise InputError(f"{path} is a folder. Name a file.")
    if format != "xlsx" and path.exists() and (path.is_file() or any(path.iterdir())):
        raise InputError(f"{path} exists already. Name a new folder.")
    with written_aside(path) as aside, ExitStack() as stack:
        writers: dict[Path, Any] = {}
        if format != "xlsx":
            aside.mkdir()
        for name, batch in _batches([grid] if isinstance(grid, Grid) else grid, columns or {}):
            file = aside if format == "xlsx" else aside / f"{name}.{format}"
            if file not in writers:
                writers[file] = stack.enter_context(closing(open_writer(file, format)))
            writers[file].write(name, batch)


def as_source(grid: Grid, name: str) -> Source:
    """Return the tables as a reader would, had they been written."""
    tables = {
        table: SourceTable(
            f"{name}, {table}", len(rows), dict(zip(rows.column_names, rows.columns, strict=True))
        )
        for table, rows in _batches([grid], {})
        if table != SYNTHETIC
    }
    return Source(name, tables, synthetic=grid.synthetic)


def _batches(
    pieces: Iterable[Grid | Piece], further: Mapping[str, Iterable[str]]
) -> Iterator[tuple[str, pa.Table]]:
    written: dict[str, list[Column]] = {}
    types: dict[TypeKind, set[str]] = {kind: set() for kind in TYPE_KINDS.values()}
    synthetic = False
    for piece in pieces:
        grid, own_buses = piece if isinstance(piece, Piece) else (piece, len(piece["buses"]))
        synthetic |= grid.synthetic
        ids = _Ids(grid)
        for name in TABLES:
            if not len(table := grid[name]):
                continue
            if name not in written:
                more = set(further.get(name, ()))
                written[name] = [
                    c
                    for c in table.schema.columns
                    if c.required or c.name in table or c.name in more
                ]
            _check_nothing_lost(table, written[name])
            rows = pa.table({_heading(table, c): _cells(table, c, ids) for c in written[name]})
            if (kind := TYPE_KINDS.get(name)) and kind.column in table:
                types[kind] |= _own_types(kind, rows)
            yield name, rows[:own_buses] if name == "buses" else rows
    for kind, names in types.items():
        if names:
            note = [f"the values stand in {kind.parent}"] * len(names)
            yield kind.schema.name, pa.table({kind.column: sorted(names), "source": note})
    if synthetic:
        yield SYNTHETIC, pa.table({"note": ["This grid is synthetic: it shows no real network."]})


def _heading(table: GridTable, column: Column) -> str:
    """An own column that is named as one of ours must not be read as that."""
    heading = heading_of(column.name)
    return (
        f"own_{heading}" if heading != column.name and heading in table.schema.by_name else heading
    )


def _own_types(kind: TypeKind, rows: pa.Table) -> set[str]:
    """Return the types that the catalogue lacks, or by which it would fill a cell that is blank.

    The rows hold all values, so these are written as types without any.
    """
    catalogue, names = built_in(kind.schema.name), rows[kind.column]
    used = set(names.unique().drop_null().to_pylist())
    own = used - catalogue.keys()
    for column in {column for name in used - own for column in catalogue[name]} - {"source"}:
        lacking = used
        if column in rows.column_names:
            lacking = names.filter(rows[column].is_null(nan_is_null=True)).unique().to_pylist()
        own |= {name for name in lacking if column in catalogue.get(name, ())}
    return own


class _Ids(dict[str, Any]):
    """The ids of each table of a grid, loaded once."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid

    def __missing__(self, table: str) -> Any:
        ids = self.grid[table].ids.cast(pa.large_string())
        self[table] = ids.combine_chunks() if isinstance(ids, pa.ChunkedArray) else ids
        return self[table]


def _check_nothing_lost(table: GridTable, written: list[Column]) -> None:
    for column in table.schema.columns:
        if column.name not in table or column in written:
            continue
        if column.is_text:
            is_blank = table.text(column.name).null_count == len(table)
        else:
            defaults = np.full(len(table), default_value(column))
            is_blank = np.array_equal(table[column.name], defaults, equal_nan=True)
        if not is_blank:
            raise ValueError(f"{table.schema.name}.{column.name} is not in the first piece")


def _cells(table: GridTable, column: Column, ids: _Ids) -> Any:
    if column.is_text:
        return table.text(column.name).cast(pa.string())
    values = table[column.name]
    if column.references or column.choices:
        words = ids[column.references] if column.references else pa.array(column.choices)
        return words.take(pa.array(values, mask=values < 0)).cast(pa.string())
    return pa.array(values)
