"""The grid model: validated tables, of a whole country or of one part of it.

| Declared as | Held as | Blank |
|---|---|---|
| number | float64 | NaN |
| yes/no | bool | |
| choice | int8, the index among the choices | |
| reference | int32, the row in the other table | -1 |
| text | Arrow strings | null |

Defaults are filled in. A column that is absent holds its default in every row.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .source import OnDemand
from .tables import TABLES, Column, Table
from .tables.own import heading_of, own_columns

T = TypeVar("T")


def default_value(column: Column) -> np.generic:
    """Return what a blank cell of a column that is not text is held as."""
    if column.references:
        return np.int32(-1)
    if column.choices:
        return np.int8(-1 if column.default is None else column.choices.index(str(column.default)))
    if column.kind is bool:
        return np.bool_(column.default)
    return np.float64(np.nan if column.default is None else column.default)


@dataclass(frozen=True)
class GridTable:
    """The rows of one table. Treat its arrays as read-only."""

    schema: Table
    length: int = 0
    columns: Mapping[str, Any] = field(default_factory=dict)
    plain_text: Mapping[str, NDArray[np.object_]] = field(default_factory=dict)
    _derived: dict[object, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    def __len__(self) -> int:
        return self.length

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __getitem__(self, name: str) -> NDArray[Any]:
        """Return a column that is not text, with a value for each row."""
        if name in self.columns:
            return self.columns[name]
        default = default_value(self.schema.by_name[name])
        values = np.empty(self.length, default.dtype)
        values.fill(default)
        return values

    def compact(self, name: str) -> Any:
        """Return a column, or just its default if absent, for arithmetic that broadcasts."""
        if name in self.columns:
            return self.columns[name]
        return default_value(self.schema.by_name[name])

    def text(self, name: str) -> Any:
        """Return a text column as an Arrow array, possibly chunked."""
        import pyarrow as pa

        if name in self.columns:
            return self.columns[name]
        return pa.nulls(self.length, pa.string())

    def strings(self, name: str) -> NDArray[np.object_]:
        """Return a text column as Python strings, "" for a blank. A store needs no Arrow for it."""
        if name in self.plain_text:
            return self.plain_text[name]
        if name not in self.columns:
            return np.full(self.length, "", object)
        return np.array(self.columns[name].fill_null("").to_pylist(), object)

    @property
    def ids(self) -> Any:
        return self.text(self.schema.key)

    def is_choice(self, name: str, word: str) -> NDArray[np.bool_]:
        return self[name] == self.schema.by_name[name].choices.index(word)

    def remembered(self, key: object, compute: Callable[[], T], *others: np.ndarray) -> T:
        """Return what follows from this table and `others`, computed once while they are equal.

        A state whose taps have moved still has the same lines. Treat the value as read-only.
        """
        kept = self._derived.get(key)
        if kept is None or not all(map(np.array_equal, kept[0], others)):
            kept = self._derived[key] = others, compute()
        return kept[1]

    def changed(self, **columns: Any) -> GridTable:
        """Return the table with these columns replaced. The others stay unloaded."""
        texts = {k: load for k, load in _loaders(self.plain_text).items() if k not in columns}
        loaders = {**_loaders(self.columns), **_loaders(columns)}
        return replace(self, columns=OnDemand(loaders), plain_text=OnDemand(texts))

    def take(self, rows: NDArray[np.integer]) -> GridTable:
        """Return these rows. References still count in the tables as they were."""
        loaders = {name: partial(self._take, name, rows) for name in self.columns}
        return GridTable(self.schema, len(rows), OnDemand(loaders))

    def loaded(self) -> GridTable:
        return replace(self, columns=dict(self.columns))

    def loaded_numbers(self) -> GridTable:
        """Return the table with all but its text in memory."""
        numbers = [name for name in self.columns if not self.schema.by_name[name].is_text]
        return self.changed(**{name: self.columns[name] for name in numbers})

    def _take(self, name: str, rows: NDArray[np.integer]) -> Any:
        return self.columns[name].take(rows)


def _loaders(columns: Mapping[str, Any]) -> Mapping[str, Callable[[], Any]]:
    """Loaders are passed on as they are, so that many changes in a row do not nest them."""
    if isinstance(columns, OnDemand):
        return columns.loaders
    return {name: partial(columns.__getitem__, name) for name in columns}


@cache
def _empty(name: str) -> GridTable:
    return GridTable(TABLES[name])


@dataclass(frozen=True)
class Grid:
    """Tables by name. A table that is absent is empty."""

    tables: Mapping[str, GridTable]
    synthetic: bool = False

    def __getitem__(self, name: str) -> GridTable:
        return self.tables[name] if name in self.tables else _empty(name)

    def changed(self, table: str, /, **columns: Any) -> Grid:
        return replace(self, tables={**self.tables, table: self[table].changed(**columns)})

    @property
    def own_columns(self) -> dict[str, dict[str, str]]:
        """The user's own columns of each table that has any: their headings, "text" or "number"."""
        return {
            name: {heading_of(c.name): "text" if c.is_text else "number" for c in own}
            for name, table in self.tables.items()
            if (own := own_columns(table.schema))
        }

    def loaded(self) -> Grid:
        """Return the grid with every column in memory."""
        return replace(self, tables={name: table.loaded() for name, table in self.tables.items()})

    def extended(self, more: Grid) -> Grid:
        """Return the grid with further rows, whose references count in its own tables."""
        # Joined apart from the tables that they refer to, the rows keep their references.
        tables = {
            name: Grid.concatenate([Grid({name: self[name]}), Grid({name: table})])[name]
            for name, table in more.tables.items()
        }
        return replace(self, tables={**self.tables, **tables})

    def take(self, rows: Mapping[str, NDArray[np.integer]]) -> Grid:
        """Return these rows of each named table, and all rows of the others.

        The rows must include every row that they refer to.
        """
        tables = {
            name: table.take(rows[name]) if name in rows else table
            for name, table in self.tables.items()
        }
        for target, kept in rows.items():
            referring = [pair for pair in references_to(target) if pair[1] in self[pair[0]]]
            if not referring:
                continue
            # The extra last entry keeps a blank reference, -1, blank.
            new_row = np.full(len(self[target]) + 1, -1, np.int32)
            new_row[kept] = np.arange(len(kept), dtype=np.int32)
            for name, column in referring:
                tables[name] = tables[name].changed(**{column: new_row[tables[name][column]]})
        return replace(self, tables=tables)

    @staticmethod
    def from_columns(tables: Mapping[str, Mapping[str, Any]], synthetic: bool = False) -> Grid:
        """Make a grid from columns that are valid already and held as described above."""
        return Grid(
            {
                name: GridTable(TABLES[name], len(next(iter(columns.values()))), dict(columns))
                for name, columns in tables.items()
            },
            synthetic,
        )

    @staticmethod
    def concatenate(grids: Sequence[Grid]) -> Grid:
        """Return the grids side by side, as one."""
        tables = {
            name: _concatenate_table(grids, schema)
            for name, schema in TABLES.items()
            if any(len(grid[name]) for grid in grids)
        }
        return Grid(tables, any(grid.synthetic for grid in grids))


def references_to(target: str) -> list[tuple[str, str]]:
    """Return each (table, column) that refers to rows of `target`."""
    return [
        (table.name, column.name)
        for table in TABLES.values()
        for column in table.columns
        if column.references == target
    ]


def _concatenate_table(grids: Sequence[Grid], schema: Table) -> GridTable:
    import pyarrow as pa

    tables = [grid[schema.name] for grid in grids]
    own = {column.name: column for table in tables for column in own_columns(table.schema)}
    schema = schema.extended(tuple(own.values()))
    tables = [replace(table, schema=schema) for table in tables]
    columns: dict[str, Any] = {}
    for column in schema.columns:
        if not any(column.name in table for table in tables):
            continue
        if column.is_text:
            texts = [table.text(column.name).cast(pa.string()) for table in tables]
            columns[column.name] = pa.chunked_array(
                [chunk for text in texts for chunk in getattr(text, "chunks", [text])], pa.string()
            )
            continue
        values = [table[column.name] for table in tables]
        if column.references:
            starts = np.cumsum([0, *(len(grid[column.references]) for grid in grids[:-1])])
            values = [
                np.where(rows < 0, -1, rows + start).astype(np.int32)
                for rows, start in zip(values, starts, strict=True)
            ]
        columns[column.name] = np.concatenate(values)
    return GridTable(schema, sum(map(len, tables)), columns)
