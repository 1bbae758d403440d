"""An optimisation is a study whose scenarios are optimised instead of solved."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ....data_schemas.errors import InputError
from ....data_schemas.stores.grid_store import GridStore, PartInfo
from ....data_schemas.stores.results_store import PartResult
from ....data_schemas.tables.optimal import COST_COLUMNS
from ...api.results import Results
from ...execution.runner import RunOptions, run_job
from ...flow.settings import Limits, require_choice
from ...studies.job import StudyJob
from ...studies.kinds import Kind
from ...studies.scenarios import BUILT_IN
from ...studies.study_file import Study, read_study, study_from_keys
from .settings import UNDERVOLTAGE_PU, OptimizeSettings

if TYPE_CHECKING:
    from ...studies.cases import Case

# The work for each bus, in exact solves.
COST = 20


@dataclass(frozen=True)
class Optimal(Kind):
    chosen: OptimizeSettings
    name = "optimize"
    preload = (f"{__package__}.search", f"{__package__}.assessment")

    def settings(self) -> dict[str, Any]:
        return {"optimize": asdict(self.chosen)}

    def plan(self, grid: GridStore, study: Study) -> Kind:
        has_costs = False
        for info in grid.parts:
            tables = grid.part(info).grid
            sources, generators = tables["sources"], tables["generators"]
            for reason in filter(None, sources.strings("not_optimizable")):
                raise InputError(f"This grid cannot be optimized: {reason}. Take that out.")
            has_costs = has_costs or any(
                any(table.strings(column))
                for table in (sources, generators)
                for column in COST_COLUMNS
                if column in table
            )
        return Optimal(self.chosen.settled(has_costs))

    def cost(self, info: PartInfo) -> float:
        return COST * info.buses

    def run(self, case: "Case", pieces: Sequence[Any]) -> PartResult:
        from .assessment import assess_optimum
        from .search import Search

        search = Search(case, self.chosen)
        return assess_optimum(search, search.run(), case.info.substations)


@dataclass(frozen=True)
class OptimizeJob(StudyJob):
    kind = "optimize"

    def plan(self, grid: GridStore) -> StudyJob:
        planned = super().plan(grid)
        return OptimizeJob(planned.study, planned.groups)


def optimize(
    source: Any,
    results: str | os.PathLike[str],
    *,
    scenario: str | None = None,
    minimize: str | None = None,
    formulation: str | None = None,
    start: str | None = None,
    share_evenly: bool = False,
    flexible_load: float = 0.0,
    limits: Limits | None = None,
    undervoltage_pu: float = UNDERVOLTAGE_PU,
    max_iterations: int | None = None,
    max_seconds: float | None = None,
    **run_options: Any,
) -> Results:
    """Find the set points that keep every voltage and branch within its limit.

    `source` is a grid as for `solve`, or a study as for `study`. `scenario` picks one of the
    study's, or a built-in one. A grid with costs gets least "cost", and any other least
    "curtailment". `limits` replace the study's. The run options are those of `solve`. A subsystem
    without an optimum raises nothing: see `Results.summary` and `Results.limits`.
    """
    chosen = OptimizeSettings(
        minimize=minimize,
        formulation=formulation,
        start=start,
        share_evenly=share_evenly,
        flexible_load=flexible_load,
        undervoltage_pu=undervoltage_pu,
        max_iterations=max_iterations,
        max_seconds=max_seconds,
    )
    options = RunOptions(**run_options)
    study, grid = read_study(source) if is_study(source) else (study_from_keys("", {}), source)
    _require_snapshot(study)
    if scenario is not None:
        known = BUILT_IN | {each.name: each for each in study.scenarios}
        require_choice("The scenario", scenario, tuple(known))
        study = replace(study, scenarios=(known[scenario],))
    settings = replace(study.settings, limits=limits or study.settings.limits)
    if undervoltage_pu >= settings.limits.overvoltage_pu:
        raise InputError("The undervoltage limit must lie below the overvoltage limit.")
    if not settings.limits.loading_percent:
        raise InputError("The loading limit is 0, which nothing can keep. Give a higher one.")
    study = replace(study, settings=settings, kind=Optimal(chosen))
    return Results(run_job(OptimizeJob(study), grid, results, options))


def is_study(source: Any) -> bool:
    if isinstance(source, str | os.PathLike):
        return Path(source).suffix.lower() == ".toml"
    return isinstance(source, Mapping) and "grid" in source


def _require_snapshot(study: Study) -> None:
    """An optimum is of one balanced moment, and is verified by an exact load flow."""
    keys = [*study.kind_keys, *["phases"] * study.settings.phases]
    if study.settings.method != "auto":
        keys.append("method")
    if keys:
        raise InputError(
            f"{study.name}: optimize cannot take a study with {', '.join(keys)}. Give it one with "
            "only scenarios and limits."
        )
