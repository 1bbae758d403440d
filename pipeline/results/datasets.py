"""Results as xarray datasets with ids as coordinates.

The arrays are read by our own reader, since zarr-python would give NaN for a missing chunk.
"""

from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from ...data_schemas.errors import InputError, StoreError
from ...data_schemas.results.declaration import ASSET_TABLES, YES_NO
from ...data_schemas.stores.grid_store import PartInfo
from ...data_schemas.stores.groups import Group
from ...data_schemas.stores.results_store import ResultsStore
from .columns import is_time
from .scope import Scope
from .states import State, scenario_part
from .tables import LABELS

_KEYS = {"bus": "bus_id", "branch": "branch_id", "customer": "load_id"}


def substation_dataset(store: ResultsStore, scope: Scope, scenario: str | None) -> xr.Dataset:
    if (substation := scope.home(store, scenario)) is None:
        raise InputError("Name a substation, a feeder or a transformer.")
    info = store.grid.part_of(substation)
    names = store.scenarios if scenario is None else [scenario]
    if not store.complete and not all(store.has(name, info) for name in names):
        raise InputError(f"{store.folder} is unfinished, and lacks substation {substation!r}.")
    sizes = [scenario_part(store, name, info).info.rows for name in names]
    if any(size != sizes[0] for size in sizes):
        raise InputError(f"Scenarios add assets here. Choose one, as in scenario={names[0]!r}.")
    state = State(store, names[0], info)
    rows, coordinates = _coordinates(state, info, replace(scope, substation=substation))
    each = [_dataset(store, store.part(name, info), rows) for name in names]
    if scenario is None:
        joined = xr.concat(each, "scenario", data_vars="all", coords="minimal", join="outer")
        dataset = joined.assign_coords(scenario=names)
    else:
        dataset = each[0].assign_coords(scenario=scenario)
    attributes = {"substation_id": substation, "synthetic": int(store.grid.synthetic)}
    return dataset.assign_coords(coordinates).assign_attrs(attributes)


def _coordinates(
    state: State, info: PartInfo, scope: Scope
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the scope's rows on each dimension, and their labels."""
    part = state.part(info)
    rows: dict[str, Any] = {"substation": info.substations.index(str(scope.substation))}
    coordinates = {}
    for table, dimension in ASSET_TABLES.items():
        ids, of_substation, places = LABELS[table](part)
        own = np.flatnonzero(scope.rows(state, dimension)[state.assets.rows(info, dimension)])
        rows[dimension] = slice(None) if len(own) == len(of_substation) else own
        for name, column in (ids | places).items():
            name = {"bus_id": "customer_bus", _KEYS[dimension]: dimension}.get(name, name)
            coordinates[name] = dimension, column.to_numpy(zero_copy_only=False)[rows[dimension]]
    distance_km = part.topology("distance_km")[: part.info.buses][rows["bus"]]
    coordinates["distance_km"] = "bus", np.where(np.isfinite(distance_km), distance_km, np.nan)
    return rows, coordinates


def _dataset(store: ResultsStore, group: Group, rows: dict[str, Any]) -> xr.Dataset:
    variables, coordinates = {}, {}
    # Subsystems have no ids, and differ between scenarios, as the rows of an analysis's tables do.
    left_out = {"subsystem", *(table.dimension for table in store.schema.tables)}
    for name, entry in group.entries.items():
        dimensions = entry["dimensions"]
        if dimensions == [name]:
            coordinates[name] = group[name]
        elif left_out.isdisjoint(dimensions):
            array = _StoredArray(store, group, name)
            chunks = (max(entry["chunk_rows"], 1), *(-1 for _ in array.shape[1:]))
            meta = np.empty((0,) * array.ndim, array.dtype)
            lazy = da.from_array(array, chunks, name=False, fancy=False, meta=meta)  # type: ignore
            units = {"units": entry["unit"]} if entry["unit"] and array.dtype.kind != "M" else {}
            own = {dimension: rows[dimension] for dimension in dimensions if dimension in rows}
            variables[name] = xr.Variable(dimensions, lazy, units).isel(own)
    sizes = xr.Dataset(variables).sizes
    if "time" in sizes:
        coordinates["time"] = _times(Group.open(store.folder / "profiles", "the profiles")["time"])
    if "duration" in sizes:
        coordinates["duration"] = "duration", np.linspace(0, 100, sizes["duration"]), {"units": "%"}
    return xr.Dataset(variables, coordinates)


def _times(seconds: np.ndarray) -> np.ndarray:
    blank = np.isnan(seconds)
    times = np.where(blank, 0, seconds).astype(np.int64).astype("M8[s]").astype("M8[ns]")
    return np.where(blank, np.datetime64("NaT", "ns"), times)


class _StoredArray:
    """One array of a group, as Dask reads it: by slices, with its codes decoded."""

    def __init__(self, store: ResultsStore, group: Group, name: str) -> None:
        # A what-if's folder lasts as long as its store is held.
        self._store: ResultsStore | None = store
        self._group, self._name, self._entry = group, name, group.entries[name]
        self.shape, self.ndim = tuple(self._entry["shape"]), len(self._entry["shape"])
        stored = object if self._entry["dtype"] == "string" else self._entry["dtype"]
        self.dtype = self._decoded(np.empty(0, stored)).dtype

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_store": None}

    def __getitem__(self, key: Any) -> np.ndarray:
        group, step = self._group, self._entry["chunk_rows"]
        first, *rest = key if isinstance(key, tuple) else (key,)
        wanted = np.arange(self.shape[0])[first]
        if "constant" in self._entry or not wanted.size:
            values = (
                group[self._name][wanted] if wanted.size else np.empty((0, *self.shape[1:]), int)
            )
        else:
            indices = range(wanted.min() // step, wanted.max() // step + 1)
            chunks = np.concatenate([group.chunk(self._name, index) for index in indices])
            values = chunks[wanted - indices[0] * step]
        if Group.open(group.folder, group.owner).attributes != group.attributes:
            raise StoreError(f"{group.folder} was replaced while in use. Open the results again.")
        picked = np.asarray(values)[(*(slice(None),) * wanted.ndim, *rest)]
        return self._decoded(np.asarray(picked)).astype(self.dtype, copy=False)

    def _decoded(self, values: np.ndarray) -> np.ndarray:
        labels = self._entry["labels"]
        if is_time(self._entry["unit"]):
            return _times(values)
        if tuple(labels) == YES_NO:
            return np.where(values < 0, np.nan, values).astype(np.float32)
        if labels:
            # A blank's code is negative, and so picks the "" at the end.
            return np.asarray(np.array([*labels, ""], object)[np.maximum(values, -1)], object)
        return values
