"""A table of results as a DataFrame or a file."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pyarrow as pa

from ...data_schemas.errors import InputError
from ...data_schemas.stores.results_store import ResultsStore
from .scope import Scope
from .tables import result_tables

if TYPE_CHECKING:
    import pandas as pd


def data_frame(
    store: ResultsStore,
    table: str,
    scope: Scope,
    scenario: str | None,
    steps: bool,
    by: Sequence[str] = (),
) -> "pd.DataFrame":
    if not (tables := list(result_tables(store, table, scope, scenario, steps, by))):
        raise InputError(f"{store.folder} is unfinished, and has none of these rows yet.")
    return pa.concat_tables(tables, promote_options="permissive").to_pandas()


def export_table(
    store: ResultsStore,
    table: str,
    path: Path,
    scope: Scope,
    scenario: str | None,
    steps: bool,
    by: Sequence[str] = (),
) -> None:
    """Write a table in the format of the path's suffix. A map has no rows for steps."""
    # Late, so that a DataFrame does not wait for the writers and the grid model to load.
    from ...data_schemas.formats.geojson import write_geojson
    from ...data_schemas.formats.geopackage import write_geopackage
    from ...data_schemas.formats.table_writer import write_table
    from .places import with_places

    is_map = path.suffix.lower() in (".geojson", ".gpkg")
    if is_map and table == "years" and (by or scope.zones):
        raise InputError("These totals have no one place. Export them as a table.")
    batches = result_tables(store, table, scope, scenario, steps and not is_map, by)
    if path.suffix.lower() == ".gpkg":
        write_geopackage(with_places(store, table, batches), path, table)
    elif is_map:
        write_geojson(with_places(store, table, batches), path)
    else:
        write_table(batches, path, table)


def gaps(store: ResultsStore) -> Iterator[str]:
    """Yield what every table of these results lacks, since its rows cannot show that."""
    if not store.complete:
        yield f"{store.folder} is unfinished: some substations are missing."
    details = store.grid.attributes["details"]
    if details.get("skipped_subsystems") or details.get("skipped_single_rows"):
        yield f"{store.folder} lacks what --skip-invalid left out."
