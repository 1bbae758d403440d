"""What a series' settings and profiles must satisfy, before any step is solved."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from ....data_schemas.errors import SHOWN_FINDINGS, Finding
from ....data_schemas.stores.grid_store import GridStore
from ...series.profile_uses import DEFAULT_KEYS, Uses
from ...series.times import time_text
from ...studies.sections import suggest
from .settings import SeriesSettings

if TYPE_CHECKING:
    from ...series.profiles import Profiles


def kept_substations(
    series: SeriesSettings, grid: GridStore
) -> tuple[tuple[str, ...], list[Finding]]:
    """Return the substations that `keep` names, or whose feeders or transformers it names.

    Each other name gives a finding.
    """
    kept, findings = [], []
    for name in series.keep:
        found = [name] if name in grid.substations else _of_zone(grid, name)
        kept += found
        if not found:
            remedy = suggest(name, grid.substations, "`export` lists them")
            problem = "is not a substation, a feeder or an MV/LV transformer"
            findings.append(Finding(problem, remedy, file=series.places["keep"], value=name))
    return tuple(dict.fromkeys(kept)), findings


def _of_zone(grid: GridStore, name: str) -> list[str]:
    # Late, since this module is imported whenever a study file is read.
    from ...model.supply_zones import feeders, substations_of, transformers

    return substations_of(grid, name, feeders, transformers)


def idle_controls(series: SeriesSettings, grid: GridStore) -> list[Finding]:
    """Return a finding for each battery without its transformer, and for taps that none moves."""
    findings = []
    if wanted := {name for battery in series.batteries for name in battery.transformers}:
        tables = (grid.part(info).grid["transformers"] for info in grid.parts)
        known = {name for table in tables for name in table.strings("transformer_id")}
        for name in sorted(wanted - known)[:SHOWN_FINDINGS]:
            remedy = suggest(name, known, "`export` lists the branches")
            problem = "is not a two-winding transformer"
            findings.append(Finding(problem, remedy, file=series.places["battery"], value=name))
    if series.taps_stay and not any(info.rows.get("tap_regulators") for info in grid.parts):
        problem = "has no effect, since the grid has no tap regulator"
        findings.append(Finding(problem, "Leave it out", file=series.places["taps"]))
    return findings


def unfit_profiles(
    series: SeriesSettings, grid: GridStore, uses: Mapping[str, Uses], profiles: "Profiles"
) -> list[Finding]:
    """Return a finding for each profile that the files lack, or that takes a rating to nothing."""
    files = ", ".join(map(str, series.paths))
    wanted = {name for own in uses.values() for name in own.names} | series.more_profiles.keys()
    findings = [
        Finding(
            f"has no column {name!r}, which is the profile of {_user(series, grid, uses, name)}",
            suggest(name, profiles.offered, "Add that column, or correct the name"),
            code="profile",
            file=files,
        )
        for name in sorted(wanted - profiles.values.keys())[:SHOWN_FINDINGS]
    ]
    of_ratings = {name for own in uses.values() for name in own.rating_names}
    for name in sorted(of_ratings & profiles.values.keys()):
        if (values := profiles.values[name]).min() <= 0:
            time = time_text(profiles.time_s[values.argmin()], profiles.is_absolute)
            problem = f"has {values.min():g} in the column {name!r} at {time}, which is a rating's"
            remedy = "Give factors above 0, with 1 for the rating in the grid"
            findings.append(Finding(problem, remedy, code="profile", file=files))
    return findings


def _user(series: SeriesSettings, grid: GridStore, uses: Mapping[str, Uses], name: str) -> str:
    """Name one element that asks for a profile."""
    if name in series.more_profiles:
        return series.more_profiles[name]
    info = next(info for info in grid.parts if info.name in uses and name in uses[info.name].names)
    tables = grid.part(info).grid
    for table in (tables[each] for each in DEFAULT_KEYS):
        for column in ("profile", "q_profile", "rating_profile"):
            if len(ids := table.strings(table.schema.key)[table.strings(column) == name]):
                return f"{table.schema.name.removesuffix('s')} {ids[0]!r}"
    return "the study's default"
