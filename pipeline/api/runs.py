"""From the arguments of a public function to a finished run. Every analysis goes this way."""

import os
from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

from ..execution.runner import RunOptions, run_plan
from ..flow.settings import Limits, require_choice
from ..ingest.grid_import import opened_grid
from ..studies.analysis import Analysis, Study
from ..studies.plan import plan_study
from ..studies.scenarios import BUILT_IN
from .results import Place, Results


def run_analysis(
    analysis: type[Analysis],
    source: Any,
    results: Place,
    settings: Mapping[str, Any] | None = None,
    *,
    mapping: Place | None = None,
    scenario: str | None = None,
    limits: Limits | Mapping[str, float] | None = None,
    phases: bool = False,
    assume_zero_sequence: bool = False,
    **run_options: Any,
) -> Results:
    """Run an analysis on `source`: a grid store, anything that `import_grid` takes, or a study.

    `settings` are keys of the analysis's own table in a study file, and replace the study's. Give
    None for one that the caller has left out, and a file as a Path. The other arguments are those
    of `read_input` and `RunOptions`, so a public function passes its `**options` straight on.
    """
    options = RunOptions(**run_options)
    own = {
        # A path in a study file counts from that file, and one in a call from the working folder.
        key: Path(value).expanduser().absolute() if isinstance(value, os.PathLike) else value
        for key, value in (settings or {}).items()
        if value is not None
    }
    keys = {analysis.name: own} | phase_keys(phases, assume_zero_sequence)
    study, grid = read_input(source, keys, analysis, scenario=scenario, limits=limits)
    return run_study(study, grid, results, options, mapping)


def read_input(
    source: Any,
    keys: Mapping[str, Any] | None = None,
    analysis: type[Analysis] | None = None,
    *,
    scenario: str | None = None,
    limits: Limits | Mapping[str, float] | None = None,
) -> tuple[Study, Any]:
    """Return the study that `source` is, or one of the grid that it is, and the grid.

    `keys` replace those of the study file. `scenario` picks one of the study's, or a built-in one.
    `limits` replace all of the study's, or as a dict some of them.
    """
    from ..analyses.discovery import find_analyses
    from ..studies.study_file import is_study, read_study, study_from_keys

    analyses = find_analyses()
    if analysis is not None and analysis not in analyses:
        analyses.append(analysis)
    if is_study(source):
        study, source = read_study(source, analyses, keys, analysis)
    else:
        study = study_from_keys("the options", keys or {}, analyses, analysis)
    if scenario is not None:
        known = BUILT_IN | {each.name: each for each in study.scenarios}
        require_choice("The scenario", scenario, tuple(known))
        study = replace(study, scenarios=(known[scenario],))
    if limits is not None:
        given = asdict(limits) if isinstance(limits, Limits) else limits
        for name in given:
            require_choice("A limit", name, tuple(asdict(Limits())))
        settings = replace(study.settings, limits=replace(study.settings.limits, **given))
        study = replace(study, settings=settings)
    return study, source


def phase_keys(phases: bool, assume_zero_sequence: bool) -> dict[str, Any]:
    """Return the study keys of these two options. One that is off leaves the study's as it is."""
    flags = {"phases": phases, "assume_zero_sequence": assume_zero_sequence}
    return {key: value for key, value in flags.items() if value}


def run_study(
    study: Study, grid: Any, results: Place, options: RunOptions, mapping: Place | None = None
) -> Results:
    """Run a study on a grid store, or on anything that can be imported."""
    mapping = study.mapping if mapping is None else mapping
    open_grid = partial(opened_grid, grid, progress=options.progress, mapping=mapping)
    return Results(run_plan(open_grid, partial(plan_study, study), results, options))
