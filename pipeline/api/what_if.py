"""Try some changes on one substation of finished results."""

import shutil
import tempfile
import weakref
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from ...data_schemas.errors import Finding, InputError
from ...data_schemas.stores.files import Folder
from ...data_schemas.stores.grid_store import GridStore, PartInfo, write_root
from ...data_schemas.stores.results_store import ResultsStore
from ..analyses.discovery import find_analyses
from ..execution.runner import RunOptions, run_plan
from ..flow.settings import SolveSettings
from ..studies.analysis import Study
from ..studies.change_plan import changes_within, plan_changes
from ..studies.changes import Change, Groups, read_change
from ..studies.checks import check_edits
from ..studies.plan import StudyPlan
from ..studies.sections import Section
from ..studies.study_file import study_from_keys
from .comparison import Comparison, compare
from .results import Results


def what_if(
    store: ResultsStore, substation: str, changes: Sequence[Mapping[str, Any]], scenario: str | None
) -> Comparison:
    """Solve the substation, and those tied to it, without and with the changes."""
    if not store.complete:
        raise InputError(f"{store.folder} is unfinished. Finish it with --resume, and try again.")
    grid, study = store.grid, _recorded_study(store, scenario)
    root = Section({"change": changes}, "what_if", Path.cwd())
    added = tuple(filter(None, map(read_change, root.tables("change"))))
    if findings := root.findings():
        raise InputError(findings)
    parts, planned = _plan(grid, grid.part_of(substation), study.scenarios[0].changes, added)
    if findings := check_edits(grid, planned[1:], study.settings):
        raise InputError(findings)
    study = replace(study, analysis=study.analysis.plan(grid, study))
    changed = replace(study.scenarios[0], changes=study.scenarios[0].changes + added)
    studies = study, replace(study, scenarios=(changed,))
    old, new = (
        _solve(StudyPlan(one, [groups]), grid, parts)
        for one, groups in zip(studies, planned, strict=True)
    )
    return compare(old, new)


def _recorded_study(store: ResultsStore, scenario: str | None) -> Study:
    """Return the study that gives one scenario of these results again."""
    settings, kind = store.attributes["settings"], store.attributes["kind"]
    if kind not in ("solve", "study"):
        raise InputError(f"A what-if needs the results of solve or study, not those of {kind}.")
    if scenario is None and len(store.scenarios) > 1:
        raise InputError(f"Choose a scenario, as in scenario={store.scenarios[0]!r}.")
    number = 0 if scenario is None else store.scenario_number(scenario)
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
    return study_from_keys(f"the study of {store.folder}", keys, find_analyses())


def _plan(
    grid: GridStore, home: PartInfo, earlier: Sequence[Change], added: Sequence[Change]
) -> tuple[list[PartInfo], list[Groups]]:
    """Return the parts to solve, and their groups before and after. No other part is read."""
    solved = {home.name}
    while True:
        near = [p for p in grid.parts if p.name in solved or not solved.isdisjoint(p.neighbours)]
        named = {name for info in near if info.name in solved for name in info.neighbours}
        near += [info for info in grid.parts if info.name in named and info not in near]
        near.sort(key=lambda info: info.name != home.name)
        findings: list[Finding] = []
        before = changes_within(grid, near, earlier)
        planned = plan_changes(grid, [before, [*before, *added]], findings, near)
        if findings:
            raise InputError(findings)
        touched = {n for n, members in planned[1].items() if members != planned[0].get(n)}
        reached = solved | touched
        reached |= {m.info.name for groups in planned for n in reached for m in groups.get(n, ())}
        if reached == solved:
            return [info for info in grid.parts if info.name in solved], planned
        solved = reached


def _solve(plan: StudyPlan, grid: GridStore, parts: Sequence[PartInfo]) -> Results:
    """The results stand in a temporary folder, for as long as the caller holds them."""
    folder = Folder.at(tempfile.mkdtemp(prefix="feederflow-what-if-"))
    try:
        for info in parts:
            grid.part(info).copy_to(folder / "grid")
        write_root(folder / "grid", parts, grid.synthetic, {})
        target = (folder / "results.zarr").path
        results = Results(
            run_plan(
                lambda _: nullcontext(GridStore(folder / "grid")),
                lambda _: plan,
                target,
                RunOptions(),
            )
        )
    except BaseException:
        folder.remove()
        raise
    weakref.finalize(results._store, shutil.rmtree, folder.path, ignore_errors=True)
    return results
