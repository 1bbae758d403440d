"""Results, as a user holds them."""

import os
import warnings
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from ...data_schemas.errors import InputError
from ...data_schemas.stores.files import Folder
from ...data_schemas.stores.results_store import ResultsStore
from ..flow.settings import require_choice
from ..results.summaries import summarise
from ..results.years import has_years

if TYPE_CHECKING:
    import pandas as pd
    import plotly.graph_objects as go
    import pyarrow as pa
    import xarray as xr

    from .comparison import Comparison

Place = str | os.PathLike[str]
TABLE_NAMES = ("buses", "branches", "customers", "substations", "years", "setpoints", "limits")


class Results:
    """An open results store. Asking for one substation reads nothing of the others."""

    def __init__(self, path: Place | Folder) -> None:
        self._store = ResultsStore(path)

    @property
    def path(self) -> str:
        return self._store.folder.path

    @property
    def scenarios(self) -> list[str]:
        return list(self._store.scenarios)

    def summary(self, substation: str | None = None, scenario: str | None = None) -> dict[str, Any]:
        """Return the headline figures, as `feederflow summary --json` prints them."""
        return summarise(self._store, substation, scenario)

    def buses(
        self, substation: str | None = None, scenario: str | None = None, *, steps: bool = False
    ) -> "pd.DataFrame":
        """With `steps`, a bus has a row for each step that a time series has kept."""
        return self._frame("buses", substation, scenario, steps)

    def branches(
        self, substation: str | None = None, scenario: str | None = None, *, steps: bool = False
    ) -> "pd.DataFrame":
        return self._frame("branches", substation, scenario, steps)

    def customers(
        self, substation: str | None = None, scenario: str | None = None
    ) -> "pd.DataFrame":
        return self._frame("customers", substation, scenario)

    def substations(
        self, substation: str | None = None, scenario: str | None = None
    ) -> "pd.DataFrame":
        return self._frame("substations", substation, scenario)

    def years(self, substation: str | None = None, scenario: str | None = None) -> "pd.DataFrame":
        """Return a growth study's counts of problems, for each substation and year."""
        return self._frame("years", substation, scenario)

    def setpoints(
        self, substation: str | None = None, scenario: str | None = None
    ) -> "pd.DataFrame":
        """Return what an optimisation has dispatched or curtailed."""
        return self._frame("setpoints", substation, scenario)

    def limits(self, substation: str | None = None, scenario: str | None = None) -> "pd.DataFrame":
        """Return the limits that bind an optimum, and those that cannot be met."""
        return self._frame("limits", substation, scenario)

    def to_xarray(self, substation: str, scenario: str | None = None) -> "xr.Dataset":
        """Return a substation's arrays, with ids as coordinates. They are read when computed.

        There is a dimension `scenario`, unless one is named.
        """
        from ..results.datasets import substation_dataset

        return substation_dataset(self._store, substation, scenario)

    def plot(
        self, substation: str | None = None, scenario: str | None = None, *, kind: str | None = None
    ) -> "go.Figure":
        """Return a figure of the report: by default the map, or a substation's voltages."""
        from ..reporting.notebook import plot

        return plot(self._store, substation, scenario, kind)

    def what_if(
        self, substation: str, *changes: Mapping[str, Any], scenario: str | None = None
    ) -> "Comparison":
        """Solve one substation with some changes, and compare. These results stay as they are.

        A change has the keys of a study file's, such as {"line": "L7", "cable_type": "Al 150"}.
        The comparison's `old` and `new` are the substation's results without and with them.
        """
        from .comparison import compare
        from .what_if import what_if

        old, new = what_if(self._store, substation, changes, scenario)
        return compare(Results(old.folder), Results(new.folder))

    def __repr__(self) -> str:
        from ..results.display import summary_text

        return summary_text(self.summary())

    def _repr_html_(self) -> str:
        from ..reporting.notebook import results_html

        return results_html(self._store)

    def _tables(
        self, table: str, substation: str | None, scenario: str | None, steps: bool = False
    ) -> "Iterator[pa.Table]":
        from ..results.tables import result_tables

        require_choice("The table", table, TABLE_NAMES)
        if table == "years" and not has_years(self._store):
            raise InputError(f"{self.path} has no years. They come from a study with [growth].")
        if not self._store.complete:
            warnings.warn(f"{self.path} is unfinished: some substations are missing.", stacklevel=4)
        details = self._store.grid.attributes["details"]
        if details.get("skipped_subsystems") or details.get("skipped_single_rows"):
            warnings.warn(f"{self.path} lacks what --skip-invalid left out.", stacklevel=4)
        return result_tables(self._store, table, substation, scenario, steps)

    def _frame(
        self, table: str, substation: str | None, scenario: str | None, steps: bool = False
    ) -> "pd.DataFrame":
        import pyarrow as pa

        if not (tables := list(self._tables(table, substation, scenario, steps))):
            raise InputError(f"{self.path} is unfinished, and has none of these rows yet.")
        return pa.concat_tables(tables, promote_options="permissive").to_pandas()


def open_results(results: "Place | Results") -> Results:
    return results if isinstance(results, Results) else Results(results)


def summary(
    results: Place | Results, *, substation: str | None = None, scenario: str | None = None
) -> dict[str, Any]:
    """Return the headline figures of a results store, or of one substation in it."""
    return open_results(results).summary(substation, scenario)


def export(
    results: Place | Results,
    table: str,
    out: Place,
    *,
    substation: str | None = None,
    scenario: str | None = None,
    steps: bool = True,
) -> None:
    """Write a table, such as "buses" or "customers", in the format of `out`'s suffix.

    With `steps`, a table has a row for each step that a time series has kept. A map has not.
    """
    from pathlib import Path

    from ...data_schemas.formats.table_writer import write_table

    opened, path = open_results(results), Path(out)
    batches = opened._tables(
        table, substation, scenario, steps and path.suffix.lower() != ".geojson"
    )
    if path.suffix.lower() == ".geojson":
        from ...data_schemas.formats.geojson import write_geojson
        from ..results.places import with_places

        write_geojson(with_places(opened._store.grid, table, batches), path)
    else:
        write_table(batches, path, table)
