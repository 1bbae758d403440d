"""One load flow of a whole grid: the snapshot of a study with one scenario."""

import os
import warnings
from typing import Any

from ..analyses.snapshot.analysis import Snapshot
from ..execution.runner import RunOptions
from ..flow.settings import RANKS_FROM_ROWS, Limits, SolveSettings, require_number
from ..studies.analysis import Study
from ..studies.scenarios import Scenario
from .results import Results
from .runs import run_study


def solve(
    grid: Any,
    results: str | os.PathLike[str],
    *,
    mapping: str | os.PathLike[str] | None = None,
    method: str = "auto",
    tolerance: float = 1e-8,
    load_scale: float = 1.0,
    generation_scale: float = 1.0,
    phases: bool = False,
    assume_zero_sequence: bool = False,
    limits: Limits | None = None,
    solver: str | None = None,
    petsc_options: str = "",
    start: str | None = None,
    voltage_estimate: float = 1.0,
    acceleration: float = 1.0,
    enforce_q_limits: bool = False,
    lv_only: bool = False,
    ranks: int = 1,
    ranks_from: int = RANKS_FROM_ROWS,
    **run_options: Any,
) -> Results:
    """Solve `grid`, a grid store or anything that `import_grid` takes, into the store `results`.

    `tolerance` is the largest change of any voltage in the last iteration, in p.u. The run options
    are `client` (your own Dask client) or one of `workers`, `cluster` and `scheduler`; `overwrite`
    or `resume`; `previous`; and `progress`. A subsystem that fails raises nothing: see
    `Results.summary`. Meshes of `ranks_from` unknowns or more are solved over `ranks` MPI ranks.
    With `lv_only`, the drop in LV comes from each LV grid alone, at nominal voltage.
    """
    require_number("The load scale", load_scale, 0)
    require_number("The generation scale", generation_scale, 0)
    settings = SolveSettings(
        method=method,
        tolerance=tolerance,
        phases=phases,
        assume_zero_sequence=assume_zero_sequence,
        solver=solver,
        petsc_options=petsc_options,
        ranks=ranks,
        ranks_from=ranks_from,
        limits=limits or Limits(),
        start=start,
        voltage_estimate=voltage_estimate,
        acceleration=acceleration,
        enforce_q_limits=enforce_q_limits,
    )
    scenario = Scenario("base", float(load_scale), float(generation_scale))
    study = Study("solve", settings, (scenario,), Snapshot(lv_only=lv_only), kind="solve")
    solved = run_study(study, grid, results, RunOptions(**run_options), mapping)
    if ranks > 1 and " ranks" not in solved.summary()["solver"]:
        warnings.warn(
            f"No mesh was solved over {ranks} ranks, which take those of {ranks_from:,} unknowns "
            "or more. --ranks-from sets that size.",
            stacklevel=2,
        )
    return solved
