"""The counts by year of a growth study."""

import math
from typing import Any

from ...data_schemas.results.growth import BY_YEAR, YEARLY
from ...data_schemas.stores.results_store import ResultsStore


def has_years(store: ResultsStore) -> bool:
    """Another analysis that builds on growth has years if it stores the counts for them."""
    if store.analysis == "growth":
        return True
    by_year = "first_year" in store.attributes["settings"]
    return by_year and any("year" in group for _, group in store.parts(store.scenarios[0]))


def year_rows(store: ResultsStore, scenario: str, substation: str | None) -> list[dict[str, Any]]:
    """Return a row for each substation and year. What was not computed is None or left out."""
    settings, rows = store.attributes["settings"], []
    years = range(settings["first_year"], settings["last_year"] + 1)
    for info, group in store.parts(scenario, substation):
        arrays = {
            name.removeprefix(YEARLY): group[name].tolist()
            for name, entry in group.entries.items()
            if tuple(entry["dimensions"]) == BY_YEAR
        }
        if not arrays:
            # Its worker died, so it has failed in every year.
            totals = group.attributes["substations"]
            for name in ("failed_customers", "failed_subsystems"):
                arrays[name] = [[count] * len(years) for count in totals[name]]
        rows += [
            {"substation_id": name or None, "scenario": scenario, "year": year}
            | store.schema.known_figures({k: _known(v[row][age]) for k, v in arrays.items()})
            for row, name in enumerate(info.substations)
            if substation in (None, name)
            for age, year in enumerate(years)
        ]
    return rows


def _known(value: float) -> float | None:
    return None if math.isnan(value) else value
