"""Stored arrays as Arrow columns: codes become words, seconds become times, and blanks nulls."""

from typing import Any

import numpy as np
import pyarrow as pa

from ...data_schemas.results import Result
from ...data_schemas.results.declaration import TIME_UNIT, YES_NO
from ...data_schemas.stores.groups import Group


def stored_column(group: Group, name: str) -> Any:
    entry = group.entries[name]
    if entry["dtype"] == "string":
        return group.text(name)
    values, labels = group[name], tuple(entry["labels"])
    if is_time(entry["unit"]):
        return time_column(values, entry["unit"])
    if labels == YES_NO:
        return pa.array(values > 0, mask=values < 0)
    if labels:
        return pa.array(labels).take(pa.array(values, mask=values < 0))
    return pa.array(values, from_pandas=True)


def arrow_type(declared: Result) -> pa.DataType:
    if declared.kind in ("text", "code"):
        return pa.string()
    types = {"flag": pa.bool_(), "count": pa.int64(), "time": pa.timestamp("s")}
    return types.get(declared.kind, pa.float64())


def as_declared(values: Any, declared: Result) -> Any:
    """Return a column in its declared type. Times keep the zone that they were stored with."""
    return values if pa.types.is_timestamp(values.type) else values.cast(arrow_type(declared))


def is_time(unit: str) -> bool:
    return unit.startswith(TIME_UNIT)


def time_column(seconds: np.ndarray, unit: str) -> Any:
    """Times are in UTC, unless the profiles had no offsets: then they are as written there."""
    blank = np.isnan(seconds)
    whole = pa.array(np.where(blank, 0, seconds).astype(np.int64), mask=blank)
    return whole.cast(pa.timestamp("s", "UTC" if unit.endswith("+00:00") else None))
