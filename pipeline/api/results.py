"""Results, as a user holds them."""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...data_schemas.stores.files import Folder
from ...data_schemas.stores.results_store import ResultsStore
from ..flow.settings import require_choice
from ..results.scope import Scope
from ..results.summaries import summarise

# What a summary does not need is imported where it is used, to spare its start-up time.
if TYPE_CHECKING:
    import pandas as pd
    import plotly.graph_objects as go
    import xarray as xr

    from ..results.comparison import StoreComparison
    from .outage import Outage

Place = str | os.PathLike[str]
#: The column or columns to total by.
By = str | Sequence[str]
#: By how many percentage points a problem must grow to count as worse.
MARGIN = 0.01


class Results:
    """An open results store. Asking for one substation reads nothing of the others."""

    def __init__(self, path: Place | Folder | ResultsStore) -> None:
        self._store = path if isinstance(path, ResultsStore) else ResultsStore(path)

    @property
    def path(self) -> str:
        return self._store.folder.path

    @property
    def scenarios(self) -> list[str]:
        return list(self._store.scenarios)

    def summary(
        self,
        substation: str | None = None,
        scenario: str | None = None,
        *,
        feeder: str | None = None,
        transformer: str | None = None,
        by: By = (),
    ) -> dict[str, Any]:
        """Return the headline figures, as `feederflow summary --json` prints them.

        With a column or several `by`, the key "by" has the figures for each of their values.
        """
        scope = Scope(substation, feeder, transformer)
        return summarise(self._store, scope, scenario, _columns(by))

    @property
    def tables(self) -> list[str]:
        """The names of the tables that `table` and `export` can give of these results."""
        from ..results.tables import table_names

        return table_names(self._store)

    def table(
        self,
        name: str,
        substation: str | None = None,
        scenario: str | None = None,
        *,
        steps: bool = False,
        feeder: str | None = None,
        transformer: str | None = None,
    ) -> "pd.DataFrame":
        """Return any of `tables`, those of an analysis's own too."""
        return self._frame(name, Scope(substation, feeder, transformer), scenario, steps)

    def buses(
        self,
        substation: str | None = None,
        scenario: str | None = None,
        *,
        steps: bool = False,
        feeder: str | None = None,
        transformer: str | None = None,
    ) -> "pd.DataFrame":
        """With `steps`, a bus has a row for each step that a time series has kept."""
        return self._frame("buses", Scope(substation, feeder, transformer), scenario, steps)

    def branches(
        self,
        substation: str | None = None,
        scenario: str | None = None,
        *,
        steps: bool = False,
        feeder: str | None = None,
        transformer: str | None = None,
    ) -> "pd.DataFrame":
        return self._frame("branches", Scope(substation, feeder, transformer), scenario, steps)

    def customers(
        self,
        substation: str | None = None,
        scenario: str | None = None,
        *,
        feeder: str | None = None,
        transformer: str | None = None,
    ) -> "pd.DataFrame":
        return self._frame("customers", Scope(substation, feeder, transformer), scenario)

    def feeders(
        self,
        substation: str | None = None,
        scenario: str | None = None,
        *,
        feeder: str | None = None,
        transformer: str | None = None,
    ) -> "pd.DataFrame":
        """Return the figures of each MV feeder, which is named by its first branch."""
        return self._frame("feeders", Scope(substation, feeder, transformer), scenario)

    def transformers(
        self,
        substation: str | None = None,
        scenario: str | None = None,
        *,
        feeder: str | None = None,
        transformer: str | None = None,
    ) -> "pd.DataFrame":
        """Return the figures of each MV/LV transformer with its LV grid."""
        return self._frame("transformers", Scope(substation, feeder, transformer), scenario)

    def substations(
        self, substation: str | None = None, scenario: str | None = None
    ) -> "pd.DataFrame":
        return self._frame("substations", Scope(substation), scenario)

    def years(
        self,
        substation: str | None = None,
        scenario: str | None = None,
        *,
        feeder: str | None = None,
        transformer: str | None = None,
        by: By = (),
    ) -> "pd.DataFrame":
        """Return a growth study's counts of problems, for each substation and year.

        With columns `by`, or for a feeder or a transformer, it counts what has had them so far.
        """
        return self._frame("years", Scope(substation, feeder, transformer), scenario, by=by)

    def setpoints(
        self, substation: str | None = None, scenario: str | None = None
    ) -> "pd.DataFrame":
        """Return what an optimisation has dispatched or curtailed."""
        return self._frame("setpoints", Scope(substation), scenario)

    def limits(self, substation: str | None = None, scenario: str | None = None) -> "pd.DataFrame":
        """Return the limits that bind an optimum, and those that cannot be met."""
        return self._frame("limits", Scope(substation), scenario)

    def to_xarray(
        self,
        substation: str | None = None,
        scenario: str | None = None,
        *,
        feeder: str | None = None,
        transformer: str | None = None,
    ) -> "xr.Dataset":
        """Return a substation's arrays, with ids as coordinates. They are read when computed.

        There is a dimension `scenario`, unless one is named.
        """
        from ..results.datasets import substation_dataset

        return substation_dataset(self._store, Scope(substation, feeder, transformer), scenario)

    def plot(
        self,
        substation: str | None = None,
        scenario: str | None = None,
        *,
        kind: str | None = None,
        find: str | None = None,
        feeder: str | None = None,
        transformer: str | None = None,
    ) -> "go.Figure":
        """Return a figure of the report: by default the map, or a substation's voltages.

        The kinds "network" and "network-voltage" draw a substation's network. They close in on a
        feeder or a transformer, or on the bus, branch or customer with the id `find`.
        """
        from ..reporting.notebook import plot

        scope = Scope(substation, feeder, transformer)
        return plot(self._store, scope, scenario, kind, None if find is None else str(find))

    def what_if(
        self, substation: str, *changes: Mapping[str, Any], scenario: str | None = None
    ) -> "Comparison":
        """Solve one substation with some changes, and compare. These results stay as they are.

        A change has the keys of a study file's, such as {"line": "L7", "cable_type": "Al 150"}.
        The comparison's `old` and `new` are the substation's results without and with them.
        """
        from ..results.comparison import StoreComparison, scenario_pairs
        from .what_if import what_if

        old, new = what_if(self._store, substation, changes, scenario)
        found = StoreComparison(old, new, scenario_pairs(old, new, None, None), Scope(), MARGIN)
        return Comparison(Results(old), Results(new), found)

    def try_requests(
        self,
        *requests: Mapping[str, Any],
        scenario: str | None = None,
        substation: str | None = None,
    ) -> "pd.DataFrame":
        """Try connection requests in order, on the results of `capacity`, which stay as they are.

        A request is {"customer": ID} with "load_kw" or "generation_kw". One that fits counts for
        those after it. Naming the `substation` spares the search for the customers.
        """
        import pandas as pd

        from .requests import try_requests

        return pd.DataFrame(try_requests(self._store, requests, scenario, substation))

    def outage(
        self,
        substation: str,
        branch: str,
        *,
        kind: str | None = None,
        scenario: str | None = None,
        **settings: Any,
    ) -> "Outage":
        """Fail one transformer, or the MV section that has this line, and plan the restoration.

        `settings` are those of `outages`. `kind`, such as "line", tells equal ids apart.
        """
        from .outage import one_outage

        return one_outage(self._store, substation, branch, kind, scenario, settings)

    def __repr__(self) -> str:
        from ..results.summary_text import summary_text

        return summary_text(self.summary(), self._store.schema)

    def _repr_html_(self) -> str:
        from ..reporting.notebook import results_html

        return results_html(self._store)

    def _frame(
        self,
        table: str,
        scope: Scope,
        scenario: str | None,
        steps: bool = False,
        by: By = (),
    ) -> "pd.DataFrame":
        from ..results.exports import data_frame

        _check_table(self._store, table, stacklevel=4)
        return data_frame(self._store, table, scope, scenario, steps, _columns(by))


class Comparison:
    """The problems that differ between the results `old` and `new`. `counts` has their numbers.

    A problem is "new", "worsened" or "resolved"; "unchecked" if the new results cannot tell; or
    "removed" with its asset. `counts["remaining"]` are in both, and no worse.
    """

    def __init__(self, old: Results, new: Results, found: "StoreComparison") -> None:
        self.old, self.new, self.counts, self._found = old, new, found.counts, found

    @property
    def complete(self) -> bool:
        """Whether both runs had finished."""
        return self._found.complete

    def problems(self, change: str | None = None) -> "pd.DataFrame":
        """Return a row for each problem that differs, or for those with one kind of change."""
        import pyarrow as pa

        tables = self._found.tables
        if change is not None:
            require_choice("The change", change, tuple(tables))
        return pa.concat_tables(tables.values() if change is None else [tables[change]]).to_pandas()

    def inputs(self) -> "pd.DataFrame":
        """Return a row for each asset that was added or removed, and for each changed cell."""
        return self._found.inputs.to_pandas()

    def __repr__(self) -> str:
        from ..results.comparison_text import comparison_text

        return comparison_text(self._found)


def store_of(results: Place | Results) -> ResultsStore:
    """Return the store behind some results. This and `differences_of` are no public API."""
    return open_results(results)._store


def differences_of(comparison: Comparison) -> "StoreComparison":
    return comparison._found


def open_results(results: "Place | Results") -> Results:
    return results if isinstance(results, Results) else Results(results)


def summary(
    results: Place | Results,
    *,
    substation: str | None = None,
    scenario: str | None = None,
    feeder: str | None = None,
    transformer: str | None = None,
    by: By = (),
) -> dict[str, Any]:
    """Return the headline figures of a results store, or of a piece of its grid."""
    zones = {"feeder": feeder, "transformer": transformer}
    return open_results(results).summary(substation, scenario, by=by, **zones)


def export(
    results: Place | Results,
    table: str,
    out: Place,
    *,
    substation: str | None = None,
    scenario: str | None = None,
    steps: bool = True,
    feeder: str | None = None,
    transformer: str | None = None,
    by: By = (),
) -> None:
    """Write a table, such as "buses" or "customers", in the format of `out`'s suffix.

    With `steps`, a table has a row for each step that a time series has kept. A map has not.
    The "years" can be totalled `by` some columns.
    """
    from ..results.exports import export_table

    _check_table(store := store_of(results), table, stacklevel=3)
    export_table(
        store,
        table,
        Path(out),
        Scope(substation, feeder, transformer),
        scenario,
        steps,
        _columns(by),
    )


def _columns(by: By) -> list[str]:
    return [by] if isinstance(by, str) else list(dict.fromkeys(by))


def _check_table(store: ResultsStore, table: str, stacklevel: int) -> None:
    """Refuse a table that the results do not have, and warn of rows that it will lack."""
    from ..results.exports import gaps
    from ..results.tables import require_table

    require_table(store, table)
    for text in gaps(store):
        warnings.warn(text, stacklevel=stacklevel)
