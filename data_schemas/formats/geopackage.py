"""Rows with places as a layer of a GeoPackage, written by GDAL."""

from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa

from ..errors import FeederflowError, InputError
from .map_layers import Features, in_pieces
from .table_writer import written_aside

_ROW_NUMBER, _GEOMETRY = "fid", "geom"
# Well-known binary: the byte order, the type of shape, and for a line its number of points
_POINT = np.dtype([("order", "u1"), ("type", "<u4")])
_LINE = np.dtype([*_POINT.descr, ("count", "<u4")])


def write_geopackage(batches: Iterable[Features], path: Path, layer: str) -> None:
    """Write a new file with one layer in WGS 84, which has a spatial index."""
    try:
        from pyogrio import write_arrow
        from pyogrio.errors import DataLayerError, DataSourceError
    except ImportError:
        raise InputError(
            f"{path.name}: a GeoPackage needs pyogrio, from: pip install 'feederflow[geo]'"
        ) from None
    pieces = in_pieces(batches, path)
    if (first := next(pieces, None)) is None:
        raise InputError(f"{path.name}: there are no such rows, so there is no layer to write.")
    schema, raised = _schema(first.rows.schema), []

    def stream() -> Iterator[pa.RecordBatch]:
        # GDAL would turn an error of ours into its own, so it is kept until GDAL has finished.
        try:
            for piece in chain([first], pieces):
                columns = [*piece.rows.select(first.rows.column_names).columns, _binary(piece)]
                yield from pa.table(columns, schema.names).cast(schema).to_batches()
        except (Exception, KeyboardInterrupt) as error:
            raised.append(error)

    with written_aside(path) as aside:
        try:
            write_arrow(
                pa.RecordBatchReader.from_batches(schema, stream()),
                str(aside),
                layer,
                "GPKG",
                geometry_name=_GEOMETRY,
                geometry_type="LineString" if first.are_lines else "Point",
                crs="EPSG:4326",
                # The GDAL in older versions of QGIS warns of any later version of the format.
                dataset_options={"VERSION": "1.2"},
            )
        except (DataLayerError, DataSourceError) as error:
            raise FeederflowError(f"{path} cannot be written: {error}") from None
        if raised:
            raise raised[0]


def _schema(rows: pa.Schema) -> pa.Schema:
    """SQLite ignores case, so a column whose name is taken in any case gets `own_` before it."""
    fields, taken = [], {_ROW_NUMBER, _GEOMETRY}
    for field in rows:
        name, kind = field.name, field.type
        while name.lower() in taken:
            name = f"own_{name}"
        taken.add(name.lower())
        is_text = pa.types.is_dictionary(kind) or pa.types.is_null(kind)
        fields.append(pa.field(name, pa.string() if is_text else kind))
    return pa.schema([*fields, pa.field(_GEOMETRY, pa.binary())])


def _binary(features: Features) -> pa.Array:
    points, first, last = features.shapes
    heads = np.ones(len(first), _LINE if features.are_lines else _POINT)
    if features.are_lines:
        heads["type"], heads["count"] = 2, last + 1 - first
    starts = np.append(16 * first, 16 * len(points)) + heads.itemsize * np.arange(len(first) + 1)
    is_head = np.zeros(starts[-1], np.bool_)
    is_head[starts[:-1, None] + np.arange(heads.itemsize)] = True
    data = np.empty(len(is_head), np.uint8)
    data[is_head] = heads.view(np.uint8)
    data[~is_head] = np.ascontiguousarray(points, "<f8").view(np.uint8).ravel()
    valid = np.packbits(features.is_placed, bitorder="little")
    buffers = [pa.py_buffer(values) for values in (valid, starts.astype(np.int64), data)]
    return pa.Array.from_buffers(pa.large_binary(), len(first), buffers)
