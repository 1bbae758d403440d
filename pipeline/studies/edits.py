"""Making a scenario's edits to the tables of a part."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...data_schemas.grid import Grid, GridTable, default_value, references_to
from ...data_schemas.tables import Column
from ...data_schemas.tables.own import own_column
from .changes import Edit


def edited(grid: Grid, edits: Sequence[Edit]) -> Grid:
    """Return the grid with the rows that the edits add, and then with their values in turn."""
    grid, next_ghost = _with_own_columns(_grown(grid, edits), edits), _first_ghost(grid, edits)
    changed: dict[str, dict[str, np.ndarray]] = {}
    referring = []

    def cells(table: str, name: str) -> np.ndarray:
        columns = changed.setdefault(table, {})
        if name not in columns:
            is_text = grid[table].schema.by_name[name].is_text
            columns[name] = (grid[table].strings(name) if is_text else grid[table][name]).copy()
        return columns[name]

    for edit in edits:
        table, rows = edit.table, list(edit.rows)
        if edit.adds and not rows:
            rows, next_ghost = [next_ghost], next_ghost + 1
        if "tap_neutral" in edit.values:
            # A new transformer stands as many steps from its neutral position as the old one did.
            shift = (edit.values["tap_neutral"] or 0) - cells(table, "tap_neutral")[rows]
            cells(table, "tap_position")[rows] += shift
        for name, value in edit.values.items():
            column = grid[table].schema.by_name[name]
            if column.references:
                referring.append((cells(table, name), rows, column.references, value))
            elif value is not None or name in grid[table] or name in changed.get(table, ()):
                cells(table, name)[rows] = held_value(column, value)
    for target in {target for _, _, target, _ in referring}:
        key = grid[target].schema.key
        ids = changed[target][key] if key in changed.get(target, ()) else grid[target].strings(key)
        row_of = dict(zip(ids.tolist(), range(len(ids)), strict=True))
        for values, rows, _, name in (entry for entry in referring if entry[2] == target):
            # The bus of a later edit is not there yet, where only the first edits are made.
            values[rows] = row_of.get(name, 0)
    for table, columns in changed.items():
        grid = grid.changed(table, **{name: _column(values) for name, values in columns.items()})
    return grid


def added_rows(edits: Sequence[Edit], table: str) -> list[int]:
    """Return the rows that the edits insert in a table. They follow each other."""
    return [row for edit in edits if edit.adds and edit.table == table for row in edit.rows]


def _first_ghost(grid: Grid, edits: Sequence[Edit]) -> int:
    return len(grid["buses"]) + len(added_rows(edits, "buses"))


def _grown(grid: Grid, edits: Sequence[Edit]) -> Grid:
    """Return the grid with a blank row for each addition. New buses go before the ghosts."""
    for name in dict.fromkeys(edit.table for edit in edits if edit.adds):
        table, rows = grid[name], added_rows(edits, name)
        ghosts = sum(edit.adds and edit.table == name and not edit.rows for edit in edits)
        places = [*rows[:1] * len(rows), *[len(table)] * ghosts]
        old = np.insert(np.arange(len(table)), places, -1)
        columns = {column: _with_blanks(table, column, old) for column in table.columns}
        grid = replace(
            grid, tables={**grid.tables, name: GridTable(table.schema, len(old), columns)}
        )
        for other, column in references_to(name) if rows and rows[0] < len(table) else ():
            if column in grid[other]:
                row = grid[other][column]
                grid = grid.changed(other, **{column: row + (row >= rows[0]) * np.int32(len(rows))})
    return grid


def _with_blanks(table: GridTable, name: str, old: np.ndarray) -> Any:
    """Return a column's rows `old`, with a blank for −1."""
    if not (column := table.schema.by_name[name]).is_text:
        return np.append(table[name], default_value(column))[old]
    import pyarrow as pa

    return table.text(name).take(pa.array(old, mask=old < 0))


def _with_own_columns(grid: Grid, edits: Sequence[Edit]) -> Grid:
    """A part that had no rows of a table does not know the user's own columns of it."""
    for edit in edits:
        table = grid[edit.table]
        if absent := [name for name in edit.values if name not in table.schema.by_name]:
            own = tuple(own_column(name, isinstance(edit.values[name], str)) for name in absent)
            table = replace(table, schema=table.schema.extended(own))
            grid = replace(grid, tables={**grid.tables, edit.table: table})
    return grid


def held_value(column: Column, value: Any) -> Any:
    """Return a value of a change as a grid table holds it."""
    if value is None:
        return "" if column.is_text else default_value(column)
    return column.choices.index(value) if column.choices else value


def _column(values: np.ndarray) -> Any:
    if values.dtype != object:
        return values
    import pyarrow as pa

    return pa.array(values, pa.string(), mask=values == "")
