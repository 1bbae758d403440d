"""What the tables of results say of each asset besides its results: zones, type, own columns."""

from typing import Any

import numpy as np
import pyarrow as pa

from ...data_schemas.errors import InputError
from ...data_schemas.spelling import nearest
from ...data_schemas.stores.results_store import ResultsStore
from ...data_schemas.tables import TABLES
from ...data_schemas.tables.own import held_name
from ..model.asset_columns import cells, cells_or_bus
from ..model.kinds import KINDS
from .states import ZONES, State

_TABLES = {
    "bus": ("buses",),
    "branch": tuple(kind.table for kind in KINDS),
    "customer": ("loads",),
    "generator": ("generators",),
    "source": ("sources",),
}
_TEXT, _NUMBER = pa.string(), pa.float64()
_PLACE = {"voltage_level": _TEXT, "area": _TEXT}
_CARRIED = {
    "bus": _PLACE,
    "branch": {"type": _TEXT, "length_km": _NUMBER, "rating_a": _NUMBER, "rating_kva": _NUMBER}
    | _PLACE,
    "customer": {"customer_class": _TEXT} | _PLACE,
    "generator": {"customer_class": _TEXT} | _PLACE,
    "source": _PLACE,
}
_DERIVED = ("substation_id", *ZONES, "kind", "type", "voltage_level")


def carried_columns(state: State, dimension: str) -> dict[str, Any]:
    """Return each row's zones, and those of its grid's columns that every table has."""
    zones = {} if dimension == "source" else {z: state.zone_ids(z, dimension) for z in ZONES}
    carried = _CARRIED[dimension].items()
    return zones | {name: _column(state, dimension, name, kind) for name, kind in carried}


def own_columns(state: State, dimension: str) -> dict[str, Any]:
    """Return the user's own columns of a dimension's tables. All parts give the same ones."""
    types = _own_types(state.store, _TABLES[dimension])
    return {name: _column(state, dimension, name, kind, False) for name, kind in types.items()}


def beside(columns: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """Return both. An own column that is named as one of ours gets `own_` before its name."""
    joined, taken = dict(columns), {*columns, "synthetic", "time", "phase"}
    for name, values in own.items():
        heading = name
        while heading in taken or (heading != name and heading in own):
            heading = f"own_{heading}"
        joined[heading] = values
        taken.add(heading)
    return joined


def group_keys(state: State, dimension: str, heading: str) -> Any:
    """Return any column for each row, or that of its bus, or None where neither has the column."""
    if heading in ZONES:
        return state.zone_ids(heading, dimension)
    if heading == "substation_id":
        return state.substation_ids(dimension)
    if heading == "kind":
        return state.branch_kinds if dimension == "branch" else None
    tables, own = (*_TABLES[dimension], "buses"), state.store.grid.own_columns
    name = (
        heading if heading in _own_types(state.store, tuple(own)) else heading.removeprefix("own_")
    )
    if name not in _known(state.store, tables) | {"voltage_level"} | (
        {"type"} if dimension == "branch" else set()
    ):
        return None
    return _column(state, dimension, name, key_type(state.store, name))


def key_type(store: ResultsStore, heading: str) -> pa.DataType:
    """Return the type of a column to group by, and refuse one that no table has."""
    tables = tuple({table: None for tables in _TABLES.values() for table in tables})[:-2]
    if heading in _DERIVED:
        return _TEXT
    for column in filter(None, (TABLES[table].by_name.get(heading) for table in tables)):
        return {float: _NUMBER, bool: pa.bool_()}.get(column.kind, _TEXT)
    own = _own_types(store, tables)
    if kind := own.get(heading) or own.get(heading.removeprefix("own_")):
        return kind
    usual = [*own, "area", "postcode", "customer_class", "nominal_kv", *_DERIVED]
    meant = nearest(heading, [*usual, *_known(store, tables)])
    remedy = f"Did you mean {meant!r}?" if meant else f"Try {', '.join(usual)[:400]}."
    raise InputError(f"No bus, branch or customer has a column {heading!r}. {remedy}")


def _known(store: ResultsStore, tables: tuple[str, ...]) -> set[str]:
    return {*_own_types(store, tables), *(name for t in tables for name in TABLES[t].by_name)}


def _own_types(store: ResultsStore, tables: tuple[str, ...]) -> dict[str, pa.DataType]:
    """A column that is text in one of the tables is text in all."""
    types: dict[str, pa.DataType] = {}
    for table in tables:
        for name, kind in store.grid.own_columns.get(table, {}).items():
            types[name] = _TEXT if kind == "text" else types.get(name, _NUMBER)
    return dict(sorted(types.items()))


def _column(
    state: State, dimension: str, heading: str, kind: pa.DataType, is_ours: bool = True
) -> pa.Array:
    grid, pieces = state.assets.prepared.grid, []
    names = [k.name for k in KINDS] if dimension == "branch" else [""]
    for table, name in zip(_TABLES[dimension], names, strict=True):
        if not (count := len(grid[table])):
            continue
        if not is_ours:
            values = cells(grid, table, held_name(heading))
        elif heading == "rating_kva" and name.startswith("winding_"):
            values = cells(grid, table, f"{name.removeprefix('winding_')}_rating_kva")
        else:
            values = cells_or_bus(grid, table, heading)
        pieces.append(pa.nulls(count, kind) if values is None else values.cast(kind))
    chunks = [chunk for piece in pieces for chunk in getattr(piece, "chunks", [piece])]
    whole = pa.concat_arrays([pa.nulls(0, kind), *chunks])
    return whole[: state.assets.prepared.own_buses] if dimension == "bus" else whole


def power_columns(s_kva: np.ndarray, end: str = "") -> dict[str, Any]:
    # Adding 0 turns −0 into 0.
    parts = {f"p{end}_kw": np.real(s_kva) + 0, f"q{end}_kvar": np.imag(s_kva) + 0}
    return {name: pa.array(values, from_pandas=True) for name, values in parts.items()}
