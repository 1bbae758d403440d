"""Leaving out the zones that have errors, so that the rest of a grid can be solved."""

from typing import Any

import numpy as np

from ...data_schemas.arrow import pick
from ...data_schemas.errors import Finding, InputError
from ...data_schemas.grid import Grid
from ...data_schemas.tables import TABLES, Column
from ...data_schemas.validation import Validated
from ...data_schemas.validation.rules import reported
from ...kernels.arrays import Mask
from ..model.connections import is_connected
from .references import follow
from .spoilt_zones import ZONE_NAMES, SpoiltZones
from .survey import Survey

LISTED_SUBSYSTEMS = 10_000
LISTED_ROWS = 100


def without_invalid(validated: Validated) -> tuple[Grid, dict[str, Any]]:
    """Return the grid without the smallest zone around each error, and an account of those.

    A row that cannot be placed, such as a load on an unknown bus, is left out alone and is listed.
    """
    if not validated.errors_are_in_rows:
        whole = [finding for finding in validated.errors if finding.index is None]
        raise InputError(
            [*whole, Finding("--skip-invalid cannot pass over errors of a whole file")]
        )
    grid = validated.grid
    survey, bad = Survey(grid), _bad_rows(validated)
    acts = {
        (name, column): _may_act(validated, name, column)
        for name, table in grid.tables.items()
        for column in table.schema.bus_columns
    }
    zones = SpoiltZones(survey, bad, acts)
    gone = zones.gone

    kept_grid, dropped = _with_open_ends_kept(grid, gone), {"buses": gone}
    for name in (name for name in TABLES if name in grid.tables and name != "buses"):
        dropped[name] = bad[name].copy()
        for column in _references(grid, name):
            dropped[name] |= follow(
                dropped[str(column.references)], kept_grid[name][column.name], False
            )
    if dropped["sources"].all():
        raise InputError([*validated.errors, Finding("Nothing is left without these errors")])
    kept = {
        name: np.flatnonzero(~rows).astype(np.int32) for name, rows in dropped.items() if rows.any()
    }
    account = _account(validated, survey, zones, dropped)
    return kept_grid.take(kept), account


def _references(grid: Grid, name: str) -> list[Column]:
    columns = TABLES[name].columns
    return [c for c in columns if c.references in grid.tables and c.name in grid[name]]


def _bad_rows(validated: Validated) -> dict[str, Mask]:
    """A bad row spoils what it is a part of, as a regulator is, and what depends on it."""
    grid = validated.grid
    bad = {name: validated.bad_rows(name) for name in TABLES if name in grid.tables}
    for name in (name for name in reversed(bad) if not TABLES[name].bus_columns):
        for column in _references(grid, name):
            rows = grid[name][column.name][bad[name]]
            bad[str(column.references)][rows[rows >= 0]] = True
    for name in bad:
        for column in (c for c in _references(grid, name) if c.references != "buses"):
            bad[name] |= follow(bad[str(column.references)], grid[name][column.name], False)
    return bad


def _may_act(validated: Validated, name: str, column: str) -> Mask:
    """Which rows are connected at a known bus. An unreadable flag may mean that they are."""
    table = validated.grid[name]
    flags = ("in_service", "closed", column.removesuffix("_bus") + "_closed")
    connected = is_connected(table, column) | reported(validated.report, name, *flags)
    return connected & (table[column] >= 0)


def _with_open_ends_kept(grid: Grid, gone: Mask) -> Grid:
    """A line that is open towards a skipped bus still charges, so it ends where it starts."""
    lines = grid["lines"]
    for end, other in (("from", "to"), ("to", "from")):
        if f"{end}_closed" in lines:
            bus = lines[f"{end}_bus"]
            bus = np.where(
                follow(gone, bus, False) & ~lines[f"{end}_closed"], lines[f"{other}_bus"], bus
            )
            grid = grid.changed("lines", **{f"{end}_bus": bus})
    return grid


def _account(
    validated: Validated, survey: Survey, zones: SpoiltZones, dropped: dict[str, Mask]
) -> dict[str, Any]:
    """Say what was left out. Each zone is a subsystem here, as the keys have it."""
    grid, skipped = validated.grid, zones.zone
    reasons: dict[int, str] = {}
    alone: dict[tuple[str, int], str] = {}
    of_row = {"buses": skipped}
    for name in (name for name in dropped if name != "buses"):
        of_row[name] = np.full(len(grid[name]), -1, np.int32)
        for column in _references(grid, name):
            theirs = follow(of_row[str(column.references)], grid[name][column.name], -1)
            np.maximum(of_row[name], theirs, out=of_row[name])
    for finding in validated.errors:
        if finding.table in of_row and finding.index is not None:
            if (subsystem := int(of_row[finding.table][finding.index])) >= 0:
                reasons.setdefault(subsystem, str(finding))
            else:
                alone.setdefault((finding.table, finding.index), str(finding))

    first, buses = np.unique(skipped[skipped >= 0], return_counts=True)
    of_load = follow(skipped, grid["loads"]["bus_id"], -1)
    customers = np.bincount(of_load[of_load >= 0], minlength=len(skipped))[first]
    listed = np.argsort(-customers, kind="stable")[:LISTED_SUBSYSTEMS]
    names = dict(enumerate(survey.substations))
    depth = np.full(len(skipped), len(ZONE_NAMES) - 1, np.int8)
    np.minimum.at(depth, skipped[zones.gone], zones.depth[zones.gone])
    relieves = np.isin(zones.subsystem[first], zones.subsystem[zones.relieved])
    return {
        "skipped_subsystems": len(first),
        "skipped_buses": int(buses.sum()),
        "skipped_customers": int(customers.sum()),
        # Whichever feeder really supplies these lacks their load.
        "skipped_without_supply": int((~survey.energised[first] & (customers > 0)).sum()),
        "customers_without_skipped_load": int(
            follow(zones.relieved, grid["loads"]["bus_id"], False).sum()
        ),
        "skipped": [
            {
                "substation_id": names.get(int(survey.substation[first[k]])),
                "first_bus_id": bus_id,
                "buses": int(buses[k]),
                "customers": int(customers[k]),
                "zone": ZONE_NAMES[depth[first[k]]],
                "rest_lacks_its_load": bool(relieves[k]),
                "reason": reasons.get(int(first[k]), "It has errors, which check lists."),
            }
            for k, bus_id in zip(listed, pick(grid["buses"].ids, first[listed]), strict=True)
        ],
        "skipped_single_rows": sum(
            int((rows & (of_row[n] < 0)).sum()) for n, rows in dropped.items()
        ),
        "skipped_single_row_reasons": list(alone.values())[:LISTED_ROWS],
    }
