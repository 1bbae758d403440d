"""Optimal power flow of a grid or a study."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ...data_schemas.errors import InputError
from ..analyses.optimal.analysis import Optimal
from ..analyses.optimal.settings import UNDERVOLTAGE_PU, OptimizeSettings
from ..execution.runner import RunOptions
from ..flow.settings import Limits
from ..studies.analysis import Study
from .results import Results
from .runs import read_input, run_study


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
    limits: Limits | Mapping[str, float] | None = None,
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
    study, grid = read_input(source, scenario=scenario, limits=limits)
    _require_snapshot(study)
    settings = study.settings
    if undervoltage_pu >= settings.limits.overvoltage_pu:
        raise InputError("The undervoltage limit must lie below the overvoltage limit.")
    if not settings.limits.loading_percent:
        raise InputError("The loading limit is 0, which nothing can keep. Give a higher one.")
    study = replace(study, analysis=Optimal(chosen), kind="optimize")
    return run_study(study, grid, results, options)


def _require_snapshot(study: Study) -> None:
    """An optimum is of one balanced moment, and is verified by an exact load flow."""
    keys = [*study.analysis_keys, *["phases"] * study.settings.phases]
    if study.settings.method != "auto":
        keys.append("method")
    if keys:
        raise InputError(
            f"{study.name}: optimize cannot take a study with {', '.join(keys)}. Give it one with "
            "only scenarios and limits."
        )
