"""One outage of a substation of finished results."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ...data_schemas.errors import InputError
from ...data_schemas.stores.results_store import ResultsStore
from ..analyses.outages.assessment import Checker
from ..analyses.outages.schema import OUTAGES
from ..analyses.outages.settings import OutageSettings
from ..analyses.switching.regions import as_changed, with_neighbours
from ..analyses.switching.schema import SWITCHING, columns_of
from ..execution.work import Work
from ..flow.settings import Limits, SolveSettings
from ..results.states import recorded_scenario
from ..studies.assets import Assets
from ..studies.cases import Case
from ..studies.sections import Section


@dataclass(frozen=True, eq=False)
class Outage:
    """An outage's `row` of the table "outages", and its `plan`: its rows of "switching"."""

    row: pd.Series
    plan: pd.DataFrame

    def __repr__(self) -> str:
        steps = self.plan.drop(columns=["substation_id", "branch_id", "kind"])
        return f"{self.row.dropna().to_string()}\n\n{steps.to_string(index=False)}"


def one_outage(
    store: ResultsStore,
    substation: str,
    branch: str,
    kind: str | None,
    scenario: str | None,
    keys: Mapping[str, Any],
) -> Outage:
    """Search for the plan of one outage, with the settings of the results unless `keys` differ."""
    recorded = store.attributes["settings"]
    _require_plain(store)
    if scenario is None and len(store.scenarios) > 1:
        raise InputError(f"Choose a scenario, as in scenario={store.scenarios[0]!r}.")
    scenario = scenario or store.scenarios[0]
    section = Section({**recorded.get("outages", {}), **keys}, "outage", Path.cwd())
    chosen = OutageSettings.read(section)
    if findings := section.findings():
        raise InputError(findings)
    solving = SolveSettings(
        limits=Limits(**recorded.get("limits", {})),
        enforce_q_limits=recorded.get("enforce_q_limits", False),
    )
    grid, number = store.grid, store.scenario_number(scenario)
    info, given = grid.part_of(substation), recorded_scenario(store, scenario)
    members = as_changed(grid, given, info)
    assets = Assets([grid.part(m.info) for m in members], members, solving, given.rating_scales)
    case = Case(Work(grid.folder, store.folder, info, ""), number, given, solving, assets)
    checker = Checker(with_neighbours(case, grid).prepared, solving, chosen)
    found = checker.named(str(branch), len(assets.prepared.substations))
    if kind is None and len(found) > 1:
        raise InputError(f"Several assets have the id {branch!r}. Add kind={min(found)!r}, say.")
    if (kind := kind or min(found, default="")) not in found:
        raise InputError(
            f"{branch!r} is no live MV line or transformer of the substation {substation!r}."
        )
    checked = checker.check(found[kind])
    row = pd.Series({column.name: checked.row.get(column.name) for column in OUTAGES.columns})
    return Outage(row, pd.DataFrame(columns_of(SWITCHING, checked.steps)))


def _require_plain(store: ResultsStore) -> None:
    recorded = store.attributes["settings"]
    if not store.complete:
        raise InputError(f"{store.folder} is unfinished. Finish it with --resume, and try again.")
    is_plain = store.analysis in ("solve", "snapshot", "outages") and not recorded.get("phases")
    if not is_plain or recorded.get("study_keys", {}).keys() - {"outages"}:
        raise InputError(
            "An outage needs the balanced results of solve, of outages or of plain scenarios, "
            "without growth or coincidence."
        )
