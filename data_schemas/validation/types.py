"""Looking up each row's cable or transformer type: the user's own first, then the catalogue."""

from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa

from ..catalogue import TypeKind, built_in
from ..cells import BLANK
from ..source import SourceTable
from ..spelling import nearest
from .columns import TableColumns, Types
from .ids import Hashing, IdIndex
from .report import Report

_MOST_SUGGESTIONS = 50


def look_up_types(
    kind: TypeKind,
    table: TableColumns,
    own: TableColumns | None,
    report: Report,
    hashing: Hashing | None,
) -> Types:
    lists = [types for types in (own, _catalogue(kind)) if types is not None]
    index = IdIndex((piece for types in lists for piece in types.text_pieces(kind.column)), hashing)
    rows, blank = table.find(kind.column, index)
    unknown = (rows < 0) & ~blank
    _report_unknown(kind, table, unknown, index, report)

    # A type with a fault of its own spoils the rows that use it, and no others.
    spoilt = np.zeros(len(index.ids) + 1, np.bool_)
    for found in list(report.kinds):
        if found.table == kind.schema.name and found.severity == "error":
            spoilt[found.rows()] = True
    if spoilt.any():
        problem, remedy = "is a type with errors", f"Correct it in {kind.schema.name}"
        report.error(kind.parent, spoilt[rows], "bad_type", kind.column, problem, remedy)
        unknown |= spoilt[rows]

    used = np.zeros(len(spoilt), np.bool_)
    used[rows] = True
    values: dict[str, Any] = {}
    for column in kind.schema.columns:
        if column.name == kind.column or column.name not in table.schema.by_name:
            continue
        if column.is_text:
            texts = [
                types.load(column).to_pylist()
                if types.has(column.name)
                else [None] * types.origin.length
                for types in lists
            ]
            of_type = pa.array([*(text for part in texts for text in part), None], pa.string())
            given = np.asarray(of_type.is_valid())
        else:
            empty = np.float64(np.nan) if column.kind is float else np.int8(BLANK)
            of_type = np.concatenate([*(types.given(column) for types in lists), [empty]])
            of_type[spoilt] = empty
            given = ~np.isnan(of_type) if column.kind is float else of_type != BLANK
        if (given & used).any() or table.schema.by_name[column.name].required:
            values[column.name] = of_type
    return Types(rows.astype(np.min_scalar_type(-len(spoilt))), values, unknown)


def own_types(table: TableColumns) -> dict[str, dict[str, Any]]:
    """Return the types by name, each with the values that it gives, as plain Python."""
    columns: dict[str, list[Any]] = {}
    for column in (column for column in table.schema.columns if table.has(column.name)):
        if column.is_text:
            cells = table.load(column).to_pylist()
        elif column.kind is float:
            cells = [None if x != x else x for x in table.load(column).tolist()]
        else:
            words = column.choices or (False, True)
            cells = [words[code] if code >= 0 else None for code in table.given(column).tolist()]
        columns[column.name] = cells
    names = columns.pop(table.schema.key)
    return {
        name: {column: cells[row] for column, cells in columns.items() if cells[row] is not None}
        for row, name in enumerate(names)
        if name is not None
    }


def _catalogue(kind: TypeKind) -> TableColumns:
    types = built_in(kind.schema.name)
    names = {name for values in types.values() for name in values}
    columns = {name: [values.get(name) for values in types.values()] for name in names}
    origin = SourceTable("the catalogue", len(types), {kind.column: list(types), **columns})
    return TableColumns(kind.schema, origin)


def _report_unknown(
    kind: TypeKind, table: TableColumns, unknown: Any, index: IdIndex, report: Report
) -> None:
    """An unknown type is only a label on a row that has the essential values itself."""
    if not unknown.any():
        return
    needed = np.zeros(len(unknown), np.bool_)
    for name in kind.essential:
        needed |= np.isnan(table.given(table.schema.by_name[name]))
    known, names = index.ids.drop_null().to_pylist(), table.load(table.schema.by_name[kind.column])

    @cache
    def remedy_for(name: str) -> str:
        meant = (
            nearest(name, known) if remedy_for.cache_info().currsize < _MOST_SUGGESTIONS else None
        )
        place = f"a table {kind.schema.name}"
        return (
            f"Did you mean {meant!r}? If not, add it to {place}" if meant else f"Add it to {place}"
        )

    def remedy(row: int) -> str:
        return remedy_for(names[row].as_py())

    problem = f"is not a known {kind.schema.row}"
    report.error(kind.parent, unknown & needed, "unknown_type", kind.column, problem, remedy)
    problem += ", so only the row's own values count"
    report.warning(kind.parent, unknown & ~needed, "unknown_type", kind.column, problem, remedy)
