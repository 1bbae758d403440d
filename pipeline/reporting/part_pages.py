"""Going through the results part by part, for the report and for plots."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ...data_schemas.stores.files import Folder
from ...data_schemas.stores.grid_store import PartInfo, open_part
from ...data_schemas.stores.groups import Group
from ...data_schemas.stores.results_store import GRID_COPY, ResultsStore, result_folder
from ..results.states import scenario_part
from .blocks import Block, html
from .compression import packed
from .network.packing import packed_network
from .sections import all_sections
from .views import Allowance, PartGrid, PartResults, Substation
from .wording import PROBLEMS, Wording

#: A scenario's number, and a substation's id
Page = tuple[int, str]


@dataclass(frozen=True)
class Task:
    """One part, in the scenarios that have it. `pages` are those to write.

    `changed` are the scenarios that change the grid.
    """

    results: Folder
    info: PartInfo
    scenarios: Mapping[int, str]
    changed: frozenset[int]
    settings: Mapping[str, Any]
    wording: Wording
    allowance: Allowance
    pages: frozenset[Page]
    only: str | None


@dataclass
class Gathered:
    """Packed pages and networks, and what each section has gathered of each scenario."""

    pages: dict[Page, str] = field(default_factory=dict)
    networks: dict[Page, str] = field(default_factory=dict)
    pieces: dict[tuple[int, str], Any] = field(default_factory=dict)

    def add(self, gathered: Mapping[tuple[int, str], Any]) -> None:
        for key, piece in gathered.items():
            if (earlier := self.pieces.get(key)) is not None and piece is not None:
                self.pieces[key] = all_sections()[key[1]].combine(earlier, piece)
            elif piece is not None:
                self.pieces[key] = piece


def read_part(task: Task) -> Gathered:
    stored, found = PartGrid(open_part(task.results / GRID_COPY, task.info)), Gathered()
    store = ResultsStore(task.results) if task.changed else None
    for scenario, name in task.scenarios.items():
        grid = stored
        if store and scenario in task.changed:
            grid = PartGrid(scenario_part(store, name, task.info))
        group = Group.open(result_folder(task.results, scenario, task.info), task.info.owner)
        part = PartResults(grid, group, name, task.settings, task.wording, task.allowance)
        for substation in part.substations(task.only):
            found.add({(scenario, n): s.gather(substation) for n, s in all_sections().items()})
            if (page := (scenario, substation.id)) in task.pages:
                found.pages[page] = packed(html(detail_blocks(substation)))
                if network := packed_network(substation):
                    found.networks[page] = network
    return found


def detail_blocks(substation: Substation) -> Iterable[Block]:
    return (block for section in all_sections().values() for block in section.detail(substation))


def ranking(store: ResultsStore, scenario: str, only: str | None) -> list[dict[str, Any]]:
    """Return a row for each substation, also those without results, with the worst first."""
    table = store.substation_columns(scenario, only)
    rows = [dict(zip(table, v, strict=True)) for v in zip(*table.values(), strict=True)]
    skipped = {e["substation_id"] for e in store.grid.attributes["details"].get("skipped", [])}
    for row in rows:
        row["status"] = _status(row, row["substation_id"] in skipped)
    present = set(table["substation_id"])
    names = [n for info in store.grid.parts for n in info.substations if only in (None, n)]
    rows += [{"substation_id": n, "status": "unfinished"} for n in names if n not in present]
    if only is None:
        rows += [{"substation_id": n, "status": "skipped"} for n in skipped - {*names, None, ""}]
    return sorted(rows, key=_badness)


def _status(row: Mapping[str, Any], skipped: bool) -> str:
    if row["failed_subsystems"] or row["failed_buses"] or row.get("max_failed_steps"):
        if row.get("min_voltage_pu") is None:
            return "failed"
        return "partly failed" + ", conditional" * bool(row.get("conditional_buses"))
    if skipped:
        return "partly skipped" + ", conditional" * bool(row.get("conditional_buses"))
    if row.get("conditional_buses"):
        return "conditional"
    return "de-energised" if 0 < row["deenergised_buses"] == row["buses"] else "ok"


def _badness(row: Mapping[str, Any]) -> tuple:
    counts = [-(row.get(name) or 0) for name in ("failed_customers", *PROBLEMS)]
    rank = {"ok": 2, "de-energised": 1}.get(row["status"], 0)
    return rank, *counts, row.get("min_voltage_pu") or math.inf, row["substation_id"]
