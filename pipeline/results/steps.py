"""A row for each step, where a time series has kept them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute

from ...data_schemas.results.declaration import ASSET_TABLES
from ...data_schemas.stores.groups import Group
from ...data_schemas.stores.results_store import ResultsStore
from .columns import time_column

pc: Any = pyarrow.compute
ROWS_AT_A_TIME = 250_000


def _step_columns(store: ResultsStore, table: str) -> tuple[str, ...]:
    """Return the columns of a table that a series stores for each step."""
    dimensions = ("time", ASSET_TABLES.get(table))
    return tuple(
        array.name.removeprefix("step_")
        for array in store.schema.arrays
        if array.dimensions == dimensions
    )


def has_steps(store: ResultsStore, table: str, substation: str | None) -> bool:
    kept = store.attributes["settings"].get("series", {}).get("keep", [])
    return bool(_step_columns(store, table)) and (substation in kept if substation else bool(kept))


def step_tables(
    store: ResultsStore, rows: pa.Table, group: Group, table: str, wanted: np.ndarray
) -> Iterator[pa.Table]:
    """Yield the `wanted` of all a part's `rows`: without a time, or if kept for each step."""
    profiles = Group.open(store.folder / "profiles", "the profiles")
    times = time_column(profiles["time"], profiles.entries["time"]["unit"])
    names, ids = _step_columns(store, table), rows["substation_id"].to_numpy()
    # Only a grid with regulators has that column.
    names = tuple(name for name in names if name != "tap_position" or name in rows.column_names)
    # With three phases the rows are conductors, and the steps have them as (bus, phase).
    present = group["conductor_status"] >= 0 if "phase" in rows.column_names else slice(None)
    added = (*names, "voltage_v") if "phase" in rows.column_names else names
    kept = wanted & np.isin(ids, group.attributes["details"].get("kept", []))
    rows = rows.add_column(
        rows.column_names.index("status"), "time", pa.nulls(len(rows), times.type)
    )
    for name in reversed([name for name in added if name not in rows.column_names]):
        place = rows.column_names.index("status") + 1
        rows = rows.add_column(place, name, pa.nulls(len(rows), pa.float64()))
    yield rows.filter(wanted & ~kept)
    if not len(mine := np.flatnonzero(kept)):
        return
    chunk_steps = group.entries[f"step_{names[0]}"]["chunk_rows"]
    for chunk, first in enumerate(range(0, len(times), chunk_steps)):
        values = {
            name: group.chunk(f"step_{name}", chunk)[:, present][:, mine].ravel()
            for name in names
            if f"step_{name}" in group
        }
        count = len(values[names[0]])
        for start in range(0, count, ROWS_AT_A_TIME):
            step, row = np.divmod(np.arange(start, min(start + ROWS_AT_A_TIME, count)), len(mine))
            own = {name: x[start : start + ROWS_AT_A_TIME] for name, x in values.items()}
            yield _at_steps(rows.take(mine[row]), times.take(first + step), own)


def _at_steps(rows: pa.Table, times: Any, values: dict[str, np.ndarray]) -> pa.Table:
    unknown = np.isnan(values["voltage_pu" if "voltage_pu" in values else "loss_kw"])
    failed = pc.and_(pa.array(unknown), pc.not_equal(rows["status"], "deenergised"))
    if "phase" in rows.column_names:
        base_v = rows["nominal_kv"].to_numpy() * (1000 / 3**0.5)
        values = values | {"voltage_v": values["voltage_pu"] * base_v}
    columns = {"time": times, "status": pc.if_else(failed, "failed", rows["status"])}
    columns |= {name: pa.array(column, from_pandas=True) for name, column in values.items()}
    return pa.table({name: columns.get(name, rows[name]) for name in rows.column_names})
