"""Rows with places as GeoJSON (RFC 7946). The text is put together column by column."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from ..arrow import chunks, matches, pc, text_buffers
from .map_layers import Features, in_pieces
from .table_writer import written_aside


def write_geojson(batches: Iterable[Features], path: Path) -> None:
    count = 0
    with written_aside(path) as aside, aside.open("wb") as file:
        file.write(b'{"type": "FeatureCollection", "features": [')
        for piece in in_pieces(batches, path):
            for features in chunks(_features(piece.rows, _geometry(piece))):
                if len(features):
                    offsets, data = text_buffers(features)
                    # Every feature but the first follows a comma.
                    file.write(data[offsets[0] + (count == 0) : offsets[-1]].tobytes())
                    count += len(features)
        file.write(b"\n]}\n")


def _joined(*parts: Any) -> Any:
    return pc.binary_join_element_wise(*parts, "")


def _geometry(features: Features) -> Any:
    xy, first, _ = features.shapes
    points = _joined("[", _json(pa.array(xy[:, 0])), ", ", _json(pa.array(xy[:, 1])), "]")
    if not features.are_lines:
        return _joined('{"type": "Point", "coordinates": ', points, "}")
    lines = pa.ListArray.from_arrays(np.append(first, len(xy)).astype(np.int32), points)
    return _joined('{"type": "LineString", "coordinates": [', pc.binary_join(lines, ", "), "]}")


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
