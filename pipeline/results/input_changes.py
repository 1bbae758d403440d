"""What differs between the grids that two results were solved on, cell by cell."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from ...data_schemas.arrow import pc, to_mask
from ...data_schemas.stores.grid_store import PartInfo, StoredPart
from ...data_schemas.stores.results_store import ResultsStore
from ...data_schemas.tables import TABLES
from ...data_schemas.tables.own import heading_of
from ..model.asset_columns import cells
from .states import scenario_part

_NAMES = ("scenario", "substation_id", "change", "table", "id", "column", "old", "new")
SCHEMA = pa.schema([(name, pa.string()) for name in _NAMES])
_OWNER = "#substation"

Side = tuple[ResultsStore, str]


def input_changes(old: Side, new: Side, substation: str | None) -> pa.Table:
    """Return a row for each asset that is "added" or "removed", and each cell that is "changed".

    The grids are as their scenarios have them. Parts whose tables are the same are not read.
    """
    before, after = (_parts(*side, substation) for side in (old, new))
    found, left = [SCHEMA.empty_table()], {table: ([], []) for table in TABLES}
    for key in dict.fromkeys([*after, *before]):
        # A substation that an unfinished run has not reached is neither added nor removed.
        sides = ((before, old[0]), (after, new[0]))
        if any(key not in parts and not store.complete for parts, store in sides):
            continue
        pair = [
            scenario_part(*side, parts[key]) if key in parts else None
            for side, parts in ((old, before), (new, after))
        ]
        marks = [part and (part.info.digest, getattr(part, "edits", ())) for part in pair]
        for table in TABLES if marks[0] != marks[1] else ():
            rows = [_rows(part, table, pair) for part in pair]
            changed, *unmatched = _compared(table, *rows)
            found += changed
            for pool, rest in zip(left[table], unmatched, strict=True):
                pool.append(rest)
    # An asset may have moved to another substation.
    for table, pools in (item for item in left.items() if item[1][0]):
        changed, gone, fresh = _compared(table, *map(_stacked, pools))
        found += [*changed, _listed("removed", table, gone), _listed("added", table, fresh)]
    rows = pa.concat_tables(found)
    return rows.set_column(0, "scenario", pa.repeat(new[1], len(rows)))


def _parts(store: ResultsStore, scenario: str, substation: str | None) -> dict[str, PartInfo]:
    there = substation is None or substation in store.grid.substations
    return {i.substations[0]: i for i, _ in (store.parts(scenario, substation) if there else ())}


def _rows(part: StoredPart | None, table: str, pair: list[StoredPart | None]) -> pa.Table:
    """Return a part's rows as text, with all the columns that either of the pair gives."""
    key = TABLES[table].key
    if part is None or not len(rows := part.grid[table]):
        return pa.table({name: pa.nulls(0, pa.string()) for name in (key, _OWNER)})
    names = dict.fromkeys(name for each in pair if each for name in each.grid[table].columns)
    columns = {name: cells(part.grid, table, name) for name in names}
    owner = np.zeros(len(rows), int)
    if len(part.info.substations) > 1:
        of_bus = part.topology("substation")[: len(part.grid["buses"])]
        at = next(iter(rows.schema.bus_columns), None)
        owner = of_bus if table == "buses" else of_bus[rows[at]] if at else owner
    columns[_OWNER] = pa.array([name or None for name in part.info.substations], pa.string()).take(
        owner
    )
    text = pa.table({n: c.cast(pa.string()) for n, c in columns.items() if c is not None})
    return text[: part.info.buses] if table == "buses" else text


def _stacked(tables: list[pa.Table]) -> pa.Table:
    return pa.concat_tables(tables, promote_options="default")


def _compared(table: str, old: pa.Table, new: pa.Table) -> tuple[list[pa.Table], Any, Any]:
    """Return the changed cells of the rows that both have, and the other rows of each."""
    key = TABLES[table].key
    place = pc.index_in(new[key], old[key].combine_chunks()).fill_null(-1).to_numpy()
    is_kept = np.zeros(len(old), np.bool_)
    is_kept[place[place >= 0]] = True
    changed = list(_changed_cells(table, old.take(place[place >= 0]), new.filter(place >= 0)))
    return changed, old.filter(~is_kept), new.filter(place < 0)


def _changed_cells(table: str, old: pa.Table, new: pa.Table) -> Iterator[pa.Table]:
    for name in dict.fromkeys([*new.column_names, *old.column_names]) if len(new) else ():
        was, now = (
            rows[name] if name in rows.column_names else pa.nulls(len(rows), pa.string())
            for rows in (old, new)
        )
        differs = to_mask(pc.not_equal(was.fill_null(""), now.fill_null("")))
        if name != _OWNER and differs.any():
            cell = (
                pa.repeat(heading_of(name), differs.sum()),
                was.filter(differs),
                now.filter(differs),
            )
            yield _listed("changed", table, new.filter(differs), cell)


def _listed(change: str, table: str, rows: pa.Table, cell: tuple = ()) -> pa.Table:
    blank = pa.nulls(len(rows), pa.string())
    words = (pa.repeat(word, len(rows)) for word in (change, table))
    columns = [blank, rows[_OWNER], *words, rows[TABLES[table].key], *(cell or [blank] * 3)]
    return pa.table(columns, schema=SCHEMA)
