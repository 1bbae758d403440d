"""Run a study file."""

import os
from collections.abc import Mapping
from typing import Any

from .results import Results
from .running.runner import RunOptions, run_job
from .studies.job import StudyJob
from .studies.study_file import read_study


def study(
    study: str | os.PathLike[str] | Mapping[str, Any],
    results: str | os.PathLike[str],
    **run_options: Any,
) -> Results:
    """Run `study`, a TOML file or a dict with the same keys, into the store `results`.

    Raise InputError with all its mistakes before any work starts. The run options are those of
    `solve`; with `previous`, only the substations whose data or settings changed are solved.
    """
    options = RunOptions(**run_options)
    parsed, grid = read_study(study)
    return Results(run_job(StudyJob(parsed), grid, results, options))
