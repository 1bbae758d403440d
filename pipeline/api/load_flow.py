"""The main job: one load flow of a whole grid."""

import os
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from ...data_schemas.stores.grid_store import GridStore, PartInfo
from ...data_schemas.stores.results_store import PartResult
from ..execution.job import Job, Work
from ..execution.runner import RunOptions, run_job
from ..flow.requirements import SOLVE_COST, require_phases_fit
from ..flow.settings import (
    RANKS_FROM_ROWS,
    Limits,
    SolveSettings,
    require_method_fits_grid,
    require_number,
)
from .results import Results


@dataclass(frozen=True)
class LoadFlowJob(Job):
    solve_settings: SolveSettings
    load_scale: float = 1.0
    generation_scale: float = 1.0
    kind = "solve"

    @property
    def preload(self) -> tuple[str, ...]:  # pyright: ignore[reportIncompatibleVariableOverride]
        module = "flow.phase_assessment" if self.solve_settings.phases else "flow.assessment"
        return f"feederflow.pipeline.{module}", "feederflow.data_schemas.stores.chunks"

    def cost(self, info: PartInfo) -> float:
        return info.buses * (SOLVE_COST if self.solve_settings.phases else 1)

    def settings(self) -> dict[str, Any]:
        scales = {"load_scale": self.load_scale, "generation_scale": self.generation_scale}
        # Ranks do not change the answer, so a run that lacked memory can be resumed with them.
        numerics = {k: v for k, v in asdict(self.solve_settings).items() if "ranks" not in k}
        return numerics | scales

    def plan(self, grid: GridStore) -> Job:
        require_method_fits_grid(self.solve_settings.method, grid)
        require_phases_fit(grid, self.solve_settings)
        return self

    def run(self, work: Work, pieces: Sequence[Any]) -> Iterator[PartResult]:
        from ..flow.assessment import assess
        from ..flow.solver import solve_prepared
        from ..model.prepared import load_part

        if self.solve_settings.phases:
            from ..flow.phase_assessment import solve_and_assess

            scales = self.load_scale, self.generation_scale
            yield solve_and_assess(load_part(work.open()), self.solve_settings, *scales)
            return
        prepared = load_part(work.open()).scaled(self.load_scale, self.generation_scale)
        yield assess(solve_prepared(prepared, self.solve_settings), self.solve_settings.limits)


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
    ranks: int = 1,
    ranks_from: int = RANKS_FROM_ROWS,
    **run_options: Any,
) -> Results:
    """Solve `grid`, a grid store or anything that `import_grid` takes, into the store `results`.

    `tolerance` is the largest change of any voltage in the last iteration, in p.u. The run options
    are `client` (your own Dask client) or one of `workers`, `cluster` and `scheduler`; `overwrite`
    or `resume`; `previous`; and `progress`. A subsystem that fails raises nothing: see
    `Results.summary`. Meshes of `ranks_from` unknowns or more are solved over `ranks` MPI ranks.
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
    job = LoadFlowJob(settings, float(load_scale), float(generation_scale))
    solved = Results(run_job(job, grid, results, RunOptions(**run_options), mapping))
    if ranks > 1 and " ranks" not in solved.summary()["solver"]:
        warnings.warn(
            f"No mesh was solved over {ranks} ranks, which take those of {ranks_from:,} unknowns "
            "or more. --ranks-from sets that size.",
            stacklevel=2,
        )
    return solved
