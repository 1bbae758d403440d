"""The kinds of study that take three phases: scenarios and time series."""

from collections.abc import Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from ...data_schemas.stores.grid_store import PartInfo
from ...data_schemas.stores.results_store import PartResult
from ..flow.requirements import SOLVE_COST
from ..studies.kinds import KINDS, Kind
from ..studies.sections import Section
from .snapshot.analysis import Snapshot
from .time_series.analysis import Series, _in_worker

if TYPE_CHECKING:
    from ..studies.cases import Case


def with_phases(kind: Kind, root: Section) -> Kind:
    """Return the kind that does the same with three phases, or report that there is none."""
    if type(kind) is Series:
        return PhaseSeries(**{field.name: getattr(kind, field.name) for field in fields(kind)})
    if kind == Snapshot():
        return PhaseSnapshot()
    if not getattr(kind, "takes_phases", False):
        asked = next(key for keys in KINDS.values() for key in keys if key in root)
        remedy = "Leave out one of the two; scenarios and time series take phases"
        root.error(asked, "cannot be combined with phases", remedy)
    return kind


def _require_data(case: "Case") -> None:
    """Import has checked the grid as stored, but not what a scenario makes of it."""
    if not case.settings.assume_zero_sequence and any(m.edits for m in case.assets.members):
        from ..model.phases.zero_sequence import require_zero_sequence

        require_zero_sequence(case.assets.prepared.grid)


class PhaseSnapshot(Snapshot):
    preload = ("feederflow.pipeline.flow.phase_assessment",)

    def cost(self, info: PartInfo) -> float:
        return SOLVE_COST * info.buses

    def run(self, case: "Case", pieces: Sequence[Any]) -> PartResult:
        from ..flow.phase_assessment import solve_and_assess

        _require_data(case)
        scales = case.load_scale, case.generation_scale
        return solve_and_assess(case.assets.prepared, case.settings, *scales)


class PhaseSeries(Series):
    preload = (f"{__package__}.time_series.phase_steps",)
    kernel_steps_per_solve = 4

    def run_piece(self, case: "Case", piece: int, piece_count: int) -> Any:
        from .time_series.phase_steps import tally_steps

        _require_data(case)
        with case.work.storing():
            return tally_steps(self, case, piece, piece_count, threads=1)

    def run(self, case: "Case", pieces: Sequence[Any]) -> PartResult:
        from ..execution.tasks import thread_count
        from ..series.driver import joined
        from .time_series.phase_steps import part_result, tally_steps

        _require_data(case)
        threads = 1 if _in_worker() else thread_count()
        tally = joined(pieces) if pieces else tally_steps(self, case, 0, 1, threads)
        return part_result(self, case, tally)
