"""The format that the ending of a name promises, so that nothing else is written under it."""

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


def check_ending(name: object, written: str, remedy: str) -> None:
    """Refuse a name that promises another format than the ending `written` does.

    An ending that names no format, as in `grid.2025`, promises nothing.
    """
    ending = PurePath(str(name)).suffix.lower()
    if (promised := _PROMISED.get(ending, _PROMISED[written])) != _PROMISED[written]:
        raise InputError(
            f"{name}: {ending} stands for {promised}, but {_PROMISED[written]} would be written. "
            f"{remedy}."
        )
