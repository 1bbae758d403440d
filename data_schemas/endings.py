"""The format that the ending of a name promises, so that no other is written under it unsaid."""

import warnings
from pathlib import PurePath

from .errors import InputError

_ENDINGS = {
    "CSV": ".csv",
    "Parquet": ".parquet .pq",
    "an Excel workbook": ".xlsx",
    "JSON": ".json",
    "a Zarr store": ".zarr",
    "GeoJSON": ".geojson",
    "a map layer": ".gpkg .shp .kml .kmz .gml .dxf",
    "another kind of spreadsheet": ".xls .xlsm .xlsb .ods .tsv",
    "another tool's grid": ".m .mat .dss .raw .vnf .xml .rdf .msgpack .p .pkl .pickle",
    "another kind of data file": ".nc .h5 .hdf5 .feather .arrow .npz .sqlite .db .toml .yaml .yml",
    "a document": ".html .htm .pdf .png .svg .txt",
    "an archive": ".zip .gz .tgz .tar .bz2 .xz .zst .7z",
}
_PROMISED = {ending: what for what, endings in _ENDINGS.items() for ending in endings.split()}


def check_ending(name: object, written: str, remedy: str, *, is_asked_for: bool) -> None:
    """Refuse a name that promises another format than the ending `written` does.

    If that format `is_asked_for` in another way than by the name, only warn. An ending that names
    no format, as in `grid.2025`, promises nothing.
    """
    ending, actual = PurePath(str(name)).suffix.lower(), _PROMISED[written]
    if (promised := _PROMISED.get(ending, actual)) == actual:
        return
    problem = f"{name}: {ending} stands for {promised}, but {actual}"
    if not is_asked_for:
        raise InputError(f"{problem} would be written. {remedy}.")
    warnings.warn(f"{problem} is written. {remedy}.", stacklevel=1)
