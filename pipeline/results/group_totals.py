"""The figures of substations, worked out for other groups: feeders, transformers, any column."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ...data_schemas.arrow import pc
from ...data_schemas.results import Result, Schema
from ...data_schemas.results.declaration import (
    ASSET_TABLES,
    DEENERGISED,
    FAILED,
    YES_NO,
)
from ...data_schemas.stores.results_store import ResultsStore
from ..flow.totals import BySubstation
from ..model.kinds import branch_slices
from .asset_labels import group_keys, key_type
from .scope import Scope
from .states import State

Row = dict[str, Any]
#: By dimension, the number of each row's group, or −1.
Grouping = Mapping[str, np.ndarray]


def figure_names(state: State) -> list[str]:
    return list({n: None for g in state.groups.values() for n in g.attributes["substations"]})


def totals(state: State, grouping: Grouping, count: int) -> dict[str, np.ndarray]:
    """Return each figure for each group, with NaN where it has nothing that was computed."""
    schema, found = state.store.schema, {}
    for figure in map(schema.figure, figure_names(state)):
        found[figure.name] = np.full(count, np.nan)
        if name := state.first(*figure.totals):
            found[figure.name] = _total(state, figure, name, grouping, count)
    if "failed_subsystems" in found and "bus" in grouping:
        # A zone may fail inside a subsystem that is solved.
        is_lost, of_subsystem = state["bus_status"] == FAILED, state.get("subsystem_status")
        # In a series, a subsystem fails with any of its steps, while its buses keep the others.
        if of_subsystem is not None:
            subsystem = state.assets.prepared.topology["subsystem"][: len(is_lost)]
            is_lost |= np.isin(subsystem, np.flatnonzero(of_subsystem == FAILED))
        lost = np.where(is_lost, grouping["bus"], -1)
        found["failed_subsystems"] = _by(_subsystems(state, lost)[0], count).count()[:count] + 0.0
    return found


def overloads(state: State, group: np.ndarray, count: int, chosen: np.ndarray) -> dict[str, Any]:
    """Return how many transformers, and how many km of line, the chosen branches are."""
    grid, by = state.assets.prepared.grid, _by(group, count)
    where, length_km = branch_slices(grid), np.zeros(len(group))
    length_km[where["line"]] = grid["lines"]["length_km"]
    is_transformer = np.zeros(len(group), np.bool_)
    is_transformer[where["transformer"]] = chosen[where["transformer"]]
    windings = chosen[where["winding_hv"].start : where["winding_lv"].stop]
    is_transformer[where["winding_hv"]] = windings.reshape(3, -1).any(axis=0)
    return {
        "overloaded_transformers": by.count(is_transformer)[:count] + 0.0,
        "overloaded_line_km": by.sum(length_km * chosen)[:count],
    }


def totals_with_assets(state: State, grouping: Grouping, count: int) -> dict[str, np.ndarray]:
    """Return `totals`, with the overloads as transformers and km."""
    found = totals(state, grouping, count)
    if "overloaded_branches" in found and "branch" in grouping and state.first("loading_percent"):
        over = state["loading_percent"] > state.limits["loading_percent"]
        more = overloads(state, grouping["branch"], count, over)
        unknown = np.isnan(found["overloaded_branches"])
        found |= {name: np.where(unknown, np.nan, values) for name, values in more.items()}
    return found


def grouped(state: State, scope: Scope, by: Sequence[str]) -> tuple[list[tuple], Grouping]:
    """Return the values of the columns `by` that occur in a scope, and which each row has.

    A dimension whose rows lack one of the columns is left out.
    """
    keys, inside = {}, {}
    for dimension in ASSET_TABLES.values():
        columns = [group_keys(state, dimension, name) for name in by]
        if all(column is not None for column in columns):
            inside[dimension] = scope.rows(state, dimension)
            keys[dimension] = [column.filter(inside[dimension]) for column in columns]
    sizes = [int(rows.sum()) for rows in inside.values()]
    code, words = np.zeros(sum(sizes), np.int64), []
    for place in range(len(by) if keys else 0):
        encoded = pc.dictionary_encode(
            pa.concat_arrays([k[place] for k in keys.values()]), "encode"
        )
        words.append(encoded)
        code = code * len(encoded.dictionary) + encoded.indices.to_numpy()
        code = np.unique(code, return_inverse=True)[1]
    first = np.unique(code, return_index=True)[1]
    values = [each.dictionary.take(each.indices.take(first)).to_pylist() for each in words]
    grouping = {dimension: np.full(len(rows), -1) for dimension, rows in inside.items()}
    for dimension, own in zip(inside, np.split(code, np.cumsum(sizes)[:-1]), strict=False):
        grouping[dimension][inside[dimension]] = own
    return list(zip(*values, strict=True)) if by else [()] * len(first), grouping


def totals_by(store: ResultsStore, scenario: str, scope: Scope, by: Sequence[str]) -> list[Row]:
    """Return a row of figures for each value of the columns `by`, or one row without any."""
    for name in by:
        key_type(store, name)
    pieces: dict[tuple, list[Row]] = {}
    for state in scope.states(store, scenario):
        keys, grouping = grouped(state, scope, by)
        columns = totals_with_assets(state, grouping, len(keys))
        for key, row in zip(keys, as_rows(store.schema, columns), strict=True):
            pieces.setdefault(key, []).append(row)
    return [
        dict(zip(by, key, strict=True)) | added_up(store.schema, pieces[key])
        for key in sorted(pieces, key=in_order)
    ]


def in_order(key: tuple) -> tuple:
    """Sort by each column in turn, with blanks last."""
    return tuple(
        (value is None, value or 0 if not isinstance(value, str) else value) for value in key
    )


def as_rows(schema: Schema, columns: Mapping[str, np.ndarray]) -> list[Row]:
    cells = [as_column(schema.figure(name), values).to_pylist() for name, values in columns.items()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*cells, strict=True)]


def as_column(figure: Result, values: np.ndarray) -> pa.Array:
    column = pa.array(values, pa.float64(), from_pandas=True)
    return column.cast(pa.int64()) if figure.kind == "count" else column


def added_up(schema: Schema, rows: Sequence[Row]) -> Row:
    names = dict.fromkeys(name for row in rows for name in row)
    return schema.added_up({name: [row.get(name) for row in rows] for name in names})


def _by(group: np.ndarray, count: int) -> BySubstation:
    """Rows of no group get one more, whose totals are dropped."""
    return BySubstation(np.where(group < 0, count, group), count + 1)


def _subsystems(state: State, of_bus: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each pair of a group and a subsystem that share a bus."""
    subsystem = state.assets.prepared.topology["subsystem"][: len(of_bus)]
    both, size = (subsystem >= 0) & (of_bus >= 0), int(subsystem.max(initial=0)) + 1
    return np.divmod(np.unique(of_bus[both].astype(np.int64) * size + subsystem[both]), size)


def _total(state: State, figure: Result, name: str, grouping: Grouping, count: int) -> np.ndarray:
    values, dimension = state[name], state.dimension(name)
    group = grouping.get("bus" if dimension == "subsystem" else dimension)
    if group is None:
        return np.full(count, np.nan)
    if dimension == "subsystem":
        group, subsystem = _subsystems(state, group)
        values = values[subsystem]
    elif dimension == "customer":
        group = np.where(state.assets.prepared.is_customer, group, -1)
    by, declared = _by(group, count), state.store.schema.array_by_name.get(name)
    labels = declared.labels if declared else YES_NO
    if figure.over_zones == "mean":
        known = by.count(~np.isnan(values))
        return (by.sum(values) / np.where(known, known, np.nan))[:count]
    if figure.over_zones != "sum":
        total = (by.min if figure.over_zones == "min" else by.max)(values.astype(float))
        # With nothing solved, a busbar's own voltage would pass for good health.
        if dimension == "bus" and figure.kind == "number":
            is_free = state.assets.prepared.topology["subsystem"][: len(group)] >= 0
            failed, solved = (is_free & (np.isnan(values) == nan) for nan in (True, False))
            total[(by.count(failed) > 0) & (by.count(solved) == 0)] = np.nan
        return total[:count]
    if labels:
        codes = [code for code, word in enumerate(labels) if word in (figure.counts or ("yes",))]
        total, known = by.count(np.isin(values, codes)), values >= 0
    elif figure.kind == "count":
        above = declared.above if declared else None
        limit = state.limits[above] if isinstance(above, str) else above or 0
        total, known = by.count(values > limit), ~np.isnan(values)
    else:
        total, known = by.sum(values), ~np.isnan(values)
    if dimension == "customer":
        # A solved customer to whom a rule does not apply has no problem with it.
        known |= ~np.isin(state["customer_status"], (FAILED, DEENERGISED))
    is_made = (by.count(known) > 0) | (by.count() == 0)
    return np.where(is_made, total, np.nan)[:count]
