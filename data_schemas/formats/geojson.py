"""Rows with places as GeoJSON (RFC 7946). The text is put together column by column."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from ..arrow import chunks, matches, pc, text_buffers
from ..errors import InputError
from .table_writer import written_aside

_ROWS_AT_A_TIME = 100_000


def write_geojson(batches: Iterable[tuple[pa.Table, Sequence[np.ndarray]]], path: Path) -> None:
    """Write a feature for each row. A batch has one (row, 2) array for points, and two for lines.

    The arrays hold longitude and latitude. A row with a NaN among them has no geometry.
    """
    count = placed = 0
    with written_aside(path) as aside, aside.open("wb") as file:
        file.write(b'{"type": "FeatureCollection", "features": [')
        for table, ends in batches:
            for start in range(0, len(table), _ROWS_AT_A_TIME):
                rows = slice(start, start + _ROWS_AT_A_TIME)
                geometry = _geometry([points[rows] for points in ends])
                placed += len(geometry) - geometry.null_count
                for features in chunks(_features(table[rows], geometry)):
                    if len(features):
                        offsets, data = text_buffers(features)
                        # Every feature but the first follows a comma.
                        file.write(data[offsets[0] + (count == 0) : offsets[-1]].tobytes())
                        count += len(features)
        if count and not placed:
            raise InputError(
                f"{path.name}: none of these rows has coordinates. "
                "Give the buses a longitude and a latitude, or write a table."
            )
        file.write(b"\n]}\n")


def _joined(*parts: Any) -> Any:
    return pc.binary_join_element_wise(*parts, "")


def _geometry(ends: Sequence[np.ndarray]) -> Any:
    points = [
        _joined("[", _json(pa.array(xy[:, 0])), ", ", _json(pa.array(xy[:, 1])), "]") for xy in ends
    ]
    if len(points) == 1:
        return _joined('{"type": "Point", "coordinates": ', points[0], "}")
    return _joined('{"type": "LineString", "coordinates": [', points[0], ", ", points[1], "]}")


def _features(table: pa.Table, geometry: Any) -> Any:
    parts = [',\n{"type": "Feature", "geometry": ', geometry.fill_null("null"), ', "properties": {']
    for place, name in enumerate(table.column_names):
        parts += [f"{', ' * (place > 0)}{json.dumps(name)}: ", _json(table[name]).fill_null("null")]
    return _joined(*parts, "}}")


def _json(values: Any) -> Any:
    """Return each value as JSON text, and null for one that has none."""
    if pa.types.is_floating(values.type):
        return pc.if_else(pc.is_finite(values), values.cast(pa.string()), None)
    if pa.types.is_integer(values.type) or pa.types.is_boolean(values.type):
        return values.cast(pa.string())
    text = values.cast(pa.string())
    if matches(text, r'[\x00-\x1f"\\]').any():
        return pa.array(
            [None if t is None else json.dumps(t) for t in text.to_pylist()], pa.string()
        )
    return _joined('"', text, '"')
