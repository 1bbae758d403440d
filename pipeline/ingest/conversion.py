"""A grid, or one substation of it, out again: to edit, or to solve with another tool."""

import os
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ...data_schemas.endings import check_ending
from ...data_schemas.errors import InputError
from ...data_schemas.formats import tables_out
from ...data_schemas.grid import Grid
from ...data_schemas.source import Source
from ...data_schemas.stores.grid_store import GridStore, PartInfo
from ...data_schemas.stores.places import folder_at
from ...data_schemas.stores.roots import GRID, name_substations, store_kind
from ...data_schemas.validation import load_grid
from ...kernels import hashing
from ..flow.settings import require_choice
from ..model import supply_zones
from ..model.ghosts import without_ghosts

Place = str | os.PathLike[str]
POWER_GRID_MODEL = "power-grid-model"
FORMATS = (*tables_out.FORMATS, POWER_GRID_MODEL)
_BY_SUFFIX = {".xlsx": "xlsx", ".json": POWER_GRID_MODEL, ".parquet": "parquet", ".pq": "parquet"}
_OTHER_ENDINGS = (
    "Name a folder, or a file that ends in .xlsx or .json, to suit any --format. "
    "`import` writes a grid store, and `export` writes results as GeoJSON"
)


def convert(
    grid: Any,
    out: Place,
    *,
    format: str | None = None,
    substation: str | None = None,
    mapping: Place | None = None,
    overwrite: bool = False,
    feeder: str | None = None,
    transformer: str | None = None,
) -> None:
    """Write a grid store, or anything that `import_grid` takes, in another format.

    `format` is "csv" or "parquet" (a new folder of tables), "xlsx" or "power-grid-model" (JSON).
    By default it follows the suffix of `out`, and is "csv" without one. A substation comes with
    those that closed ties or an HV grid join it to, so that it gives the same results by itself.
    For that reason a `feeder` or a `transformer` is written with its whole substation.
    """
    path, is_named = Path(out), bool(format)
    format = format or _BY_SUFFIX.get(path.suffix.lower(), "csv")
    require_choice("The format", format, FORMATS)
    written = ".json" if format == POWER_GRID_MODEL else f".{format}"
    check_ending(path, written, _OTHER_ENDINGS, is_asked_for=is_named)
    if format in ("xlsx", POWER_GRID_MODEL) and path.exists() and (path.is_dir() or not overwrite):
        raise InputError(f"{path} exists. Choose another path, or replace a file with --overwrite.")
    if is_grid_store(grid):
        if mapping is not None:
            raise InputError("A mapping applies to a workbook or a folder of tables only.")
        store = grid if isinstance(grid, GridStore) else GridStore(grid)
        _write_stored(store, path, format, _home(store, substation, feeder, transformer))
    elif (substation, feeder, transformer) == (None, None, None):
        _write(load_grid(grid, mapping, hashing), path, format)
    else:
        from .grid_import import write_grid

        with tempfile.TemporaryDirectory() as scratch:
            store = write_grid(load_grid(grid, mapping, hashing), Path(scratch) / "grid.zarr")
            _write_stored(store, path, format, _home(store, substation, feeder, transformer))


def _home(
    store: GridStore, substation: str | None, feeder: str | None, transformer: str | None
) -> str | None:
    """Return the substation that is named, or that has the feeder or the transformer."""
    zones = {"feeder": (feeder, supply_zones.feeders)}
    zones["transformer"] = transformer, supply_zones.transformers
    for what, (name, kind) in zones.items():
        if name is not None:
            found = supply_zones.substations_of(store, str(name), kind)
            if not (found := [each for each in found if substation in (None, each)]):
                where = "this grid" if substation is None else f"substation {substation!r}"
                raise InputError(f"There is no {what} {name!r} in {where}.")
            substation = found[0]
    return substation


def is_grid_store(source: Any) -> bool:
    if isinstance(source, str | os.PathLike):
        return store_kind(folder_at(source)) == GRID
    return isinstance(source, GridStore)


def stored_source(place: Place | GridStore) -> Source:
    store = place if isinstance(place, GridStore) else GridStore(place)
    return tables_out.as_source(_whole_grid(store), str(store.folder))


def _write(grid: Grid, path: Path, format: str) -> None:
    if format == POWER_GRID_MODEL:
        from ...data_schemas.formats.power_grid_model.writer import write
        from ..model.conductors import unbalanced_elements, with_sequence_values

        if found := dict.fromkeys(what for _, what, _ in unbalanced_elements(grid)):
            raise InputError(
                f"Only a balanced grid is written for power-grid-model, and this one has "
                f"{'; '.join(found)}. Convert it to tables instead."
            )
        if grid["buses"]["dc"].any():
            problem = "power-grid-model has no DC buses: its amperes there will be √3 too low."
            warnings.warn(problem, stacklevel=3)
        write(with_sequence_values(grid), path)
    else:
        tables_out.write_tables(grid, path, format)


def _write_stored(store: GridStore, path: Path, format: str, substation: str | None) -> None:
    if store.attributes["details"].get("skipped") or store.attributes["details"].get(
        "skipped_single_rows"
    ):
        warnings.warn(f"{store.folder} lacks what --skip-invalid left out.", stacklevel=3)
    if substation is not None:
        info = store.part_of(substation)
        parts = [p for p in store.parts if p.hv_grid == info.hv_grid] if info.hv_grid else [info]
        if others := [name for p in parts for name in p.substations if name != substation]:
            warnings.warn(
                f"It is stored and written with {name_substations(others)}.", stacklevel=3
            )
        _write(_whole_grid(store, parts) if info.hv_grid else store.part(info).grid, path, format)
    elif format == POWER_GRID_MODEL:
        _write(_whole_grid(store), path, format)
    else:
        columns: dict[str, set[str]] = {}
        for piece in _pieces(store):
            for name, table in piece.grid.tables.items():
                columns.setdefault(name, set()).update(table.columns)
        tables_out.write_tables(_pieces(store), path, format, columns)


def _pieces(store: GridStore) -> Iterator[tables_out.Piece]:
    return (tables_out.Piece(store.part(info).grid, info.buses) for info in store.parts)


def _whole_grid(store: GridStore, parts: Sequence[PartInfo] | None = None) -> Grid:
    """Return the parts as one grid, in which the buses themselves replace their ghosts."""
    parts = parts or store.parts
    return without_ghosts([store.part(p).grid for p in parts], [p.buses for p in parts])[0]
