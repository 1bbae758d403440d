"""What has had a problem by each year of a growth study, for any group, with bands over seeds."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ...data_schemas.results.growth import BANDS, BY_SEED
from ...data_schemas.stores.results_store import ResultsStore
from ..model.kinds import branch_slices
from .asset_labels import carried_columns, key_type
from .group_totals import Row, grouped, in_order
from .scope import Scope
from .states import State

#: Each total, with the array of first years that it counts.
TOTALS = {
    "overloaded_branches": "first_overload_year",
    "overloaded_transformers": "first_overload_year",
    "overloaded_line_km": "first_overload_year",
    "customers_with_voltage_problem": "first_voltage_problem_year",
    "failed_customers": "first_failed_year",
}


def study_years(store: ResultsStore) -> range:
    settings = store.attributes["settings"]
    return range(settings["first_year"], settings["last_year"] + 1)


def has_seeds(store: ResultsStore) -> bool:
    return "seeds" in store.attributes["settings"]


def year_totals(store: ResultsStore, scenario: str, scope: Scope, by: Sequence[str]) -> list[Row]:
    """Return a row for each value of the columns `by` and each year. A total never falls.

    With several seeds a total is that of the first, and has percentiles over all beside it.
    """
    for name in by:
        key_type(store, name)
    years, sums = study_years(store), dict[tuple, dict[str, np.ndarray]]()
    for state in scope.states(store, scenario):
        keys, grouping = grouped(state, scope, by)
        for name, totals in _by_group(state, grouping, len(keys), years):
            for key, values in zip(keys, totals, strict=True):
                own = sums.setdefault(key, {})
                if not np.isnan(values).all():
                    own[name] = own.get(name, 0) + values
    rows = []
    for key in sorted(sums, key=in_order):
        columns = {k: v for name in TOTALS for k, v in _cells(store, name, sums[key].get(name))}
        rows += [
            dict(zip(by, key, strict=True))
            | {"year": year}
            | {name: cells and cells[age] for name, cells in columns.items()}
            for age, year in enumerate(years)
        ]
    return rows


def column_types(store: ResultsStore) -> dict[str, Any]:
    """Return the Arrow types of the totals and of their bands."""
    return {
        column: pa.int64() if column == name and not name.endswith("_km") else pa.float64()
        for name in TOTALS
        for column, _ in _cells(store, name, None)
    }


def chance_table(state: State, scope: Scope) -> pa.Table:
    """Return, for each branch and year, the share of seeds in which it has overloaded by then.

    Years in which that is 0 have no row.
    """
    years = np.array(study_years(state.store))
    first = state.get(BY_SEED + "first_overload_year")
    first = np.full((len(state.branch_ids), 1), np.nan) if first is None else first
    chosen = np.flatnonzero(scope.rows(state, "branch") & ~np.isnan(first).all(axis=1))
    chance = np.column_stack([(first[chosen] <= year).mean(axis=1) for year in years])
    row, age = np.nonzero(chance)
    branch = chosen[row]
    ids = {
        "branch_id": state.branch_ids,
        "kind": state.branch_kinds,
        "substation_id": state.substation_ids("branch"),
    }
    columns = {name: values.take(branch) for name, values in ids.items()} | {
        "scenario": pa.repeat(state.scenario, len(branch)),
        "status": state.statuses("branch").take(branch),
        "year": years[age],
        "chance_percent": 100 * chance[row, age],
    }
    carried = carried_columns(state, "branch").items()
    return pa.table(columns | {name: values.take(branch) for name, values in carried})


def _cells(store: ResultsStore, name: str, values: np.ndarray | None) -> Iterator[tuple[str, Any]]:
    """Yield a total's columns, given it as (seed, year)."""
    kind = float if name.endswith("_km") else int
    yield name, None if values is None else values[0].astype(kind).tolist()
    for band in BANDS if has_seeds(store) else ():
        cells = None if values is None else np.percentile(values, band, axis=0).tolist()
        yield f"{name}_p{band}", cells


def _by_group(
    state: State, grouping: Any, count: int, years: range
) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each total as (group, seed, year), with NaN for a group that could not be judged."""
    for name, array in TOTALS.items():
        stored, dimension = state.first(BY_SEED + array, array), state.dimension(array)
        if stored is None or dimension not in grouping:
            continue
        group = grouping[dimension]
        by_seed = state[stored] if state[stored].ndim > 1 else state[stored][:, None]
        first, weight = _weighted(state, name, by_seed)
        row, seed = np.nonzero(~np.isnan(first) & ((group >= 0) & (weight > 0))[:, None])
        totals = np.zeros((count, first.shape[1], len(years)))
        np.add.at(totals, (group[row], seed, first[row, seed].astype(int) - years[0]), weight[row])
        is_known = _was_judged(state, array, years) | ~np.isnan(first).all(axis=1)
        judged, members = (np.bincount(group + 1, w, count + 1)[1:] for w in (is_known, None))
        totals[(judged == 0) & (members > 0)] = np.nan
        yield name, totals.cumsum(axis=2)


def _was_judged(state: State, array: str, years: range) -> np.ndarray:
    if array == "first_overload_year":
        return ~np.isnan(state["loading_percent"])
    failed_year = state["first_failed_year"]
    return (failed_year != years[0]) | (array == "first_failed_year")


def _weighted(state: State, name: str, first: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the first years, and what each row adds to a total."""
    prepared = state.assets.prepared
    if state.dimension(TOTALS[name]) == "customer":
        return first, prepared.is_customer + 0.0
    where, weight = branch_slices(prepared.grid), np.zeros(len(first))
    if name == "overloaded_line_km":
        weight[where["line"]] = prepared.grid["lines"]["length_km"]
    elif name == "overloaded_transformers":
        first, windings = first.copy(), [where[f"winding_{side}"] for side in ("hv", "mv", "lv")]
        first[windings[0]] = np.fmin.reduce([first[rows] for rows in windings])
        weight[where["transformer"]] = weight[windings[0]] = 1
    return first, weight + (name == "overloaded_branches")
