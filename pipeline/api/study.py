"""Run a study file."""

import os
from collections.abc import Mapping
from typing import Any

from ..analyses.discovery import find_analyses
from ..execution.runner import RunOptions
from ..studies.study_file import read_study
from .results import Results
from .runs import phase_keys, run_study


def study(
    study: str | os.PathLike[str] | Mapping[str, Any],
    results: str | os.PathLike[str],
    *,
    phases: bool = False,
    assume_zero_sequence: bool = False,
    **run_options: Any,
) -> Results:
    """Run `study`, a TOML file or a dict with the same keys, into the store `results`.

    Raise InputError with all its mistakes before any work starts. The run options are those of
    `solve`; with `previous`, only the substations whose data or settings changed are solved.
    `phases` and `assume_zero_sequence` set those keys of the study.
    """
    options = RunOptions(**run_options)
    parsed, grid = read_study(study, find_analyses(), phase_keys(phases, assume_zero_sequence))
    return run_study(parsed, grid, results, options)
