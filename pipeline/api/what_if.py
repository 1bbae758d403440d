"""Try some changes on one substation of finished results."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from ...data_schemas.errors import InputError
from ...data_schemas.stores.grid_store import PartInfo
from ...data_schemas.stores.memory import grid_in_memory
from ...data_schemas.stores.results_store import ResultsStore
from ...data_schemas.version import VERSION
from ..analyses.discovery import find_analyses
from ..execution.in_memory import copy_to_memory, run_in_memory
from ..execution.lost_parts import WORKER_DIED
from ..flow.settings import SolveSettings
from ..studies.analysis import Study
from ..studies.change_checks import check_edits, check_years
from ..studies.change_plan import plan_near
from ..studies.changed_parts import with_variants
from ..studies.changes import Change, read_changes
from ..studies.effects import check_change_effects
from ..studies.plan import StudyPlan
from ..studies.sections import Section
from ..studies.study_file import study_from_keys


def what_if(
    store: ResultsStore, substation: str, changes: Sequence[Mapping[str, Any]], scenario: str | None
) -> tuple[ResultsStore, ResultsStore]:
    """Return the results of a substation and those tied to it, without and with the changes.

    Both lie in memory, and need nothing more of `store`.
    """
    if not store.complete:
        raise InputError(f"{store.folder} is unfinished. Finish it with --resume, and try again.")
    if scenario is None and len(store.scenarios) > 1:
        raise InputError(f"Choose a scenario, as in scenario={store.scenarios[0]!r}.")
    number = 0 if scenario is None else store.scenario_number(scenario)
    grid, study = store.grid, recorded_study(store, number)
    root = Section({"change": changes}, "what_if", Path.cwd())
    added = tuple(_within(change, substation) for change in read_changes(root))
    if findings := root.findings():
        raise InputError(findings)
    (given,) = study.scenarios
    parts, (before, after) = plan_near(
        grid, grid.part_of(substation), given.changes, added, grid.parts
    )
    if findings := check_years(added, study.analysis.change_years):
        raise InputError(findings)
    # The analysis must know of the profiles and classes that the changes bring in.
    seen = copy(store)
    seen.grid = with_variants(grid, [before, after], parts)
    variants = [*parts, *seen.grid.parts[len(grid.parts) :]]
    study = replace(study, analysis=study.analysis.plan_again(seen, variants, study))
    near = grid_in_memory(grid, parts)
    after = {info.name: after[info.name] for info in parts if info.name in after}
    findings = check_edits(near, [after], study.settings)
    findings = findings or check_change_effects(near, study, [after], {c.place for c in added})
    if findings:
        raise InputError(findings)
    changed = replace(study, scenarios=(replace(given, changes=given.changes + added),))
    new = run_in_memory(StudyPlan(changed, [after]), near)
    # Another release may have computed other numbers, which would pass for the changes' effect.
    if store.release_other_than(VERSION) or _lost_any(store, number, parts):
        return run_in_memory(StudyPlan(study, [before]), near), new
    return copy_to_memory(StudyPlan(study, [before]), near, store, number), new


def _within(change: Change, substation: str) -> Change:
    """A pattern takes the assets of this substation alone, although its neighbours are read."""
    if change.adds or not (change.where or any("*" in name for name in change.ids)):
        return change
    return replace(change, where={"substation": (substation,), **change.where})


def _lost_any(store: ResultsStore, scenario: int, parts: Sequence[PartInfo]) -> bool:
    groups = (store.part(store.scenarios[scenario], info) for info in parts)
    return any(group.attributes["details"].get(WORKER_DIED) for group in groups)


def recorded_study(store: ResultsStore, number: int) -> Study:
    """Return the study that gives one scenario of these results again."""
    settings, kind = store.attributes["settings"], store.attributes["kind"]
    if kind not in ("solve", "study"):
        raise InputError(f"A what-if needs the results of solve or study, not those of {kind}.")
    usual = SolveSettings()
    keys = {
        field.name: settings[field.name]
        for field in fields(usual)
        if settings.get(field.name, getattr(usual, field.name)) != getattr(usual, field.name)
    }
    if kind == "study":
        keys |= settings["study_keys"] | {"scenario": settings["scenarios"][number]}
    else:
        scales = {name: settings[name] for name in ("load_scale", "generation_scale")}
        keys |= {"scenario": {"name": store.scenarios[0], **scales}}
        keys |= {"lv_only": True} if settings.get("lv_only") else {}
    return study_from_keys(f"the study of {store.folder}", keys, find_analyses())
