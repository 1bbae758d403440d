"""Each MV section and transformer fails in turn, and a plan is sought that restores supply."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any, Self

from ....data_schemas.grid import Grid
from ....data_schemas.stores.grid_store import GridStore, PartInfo
from ....data_schemas.stores.results_store import PartResult
from ...flow.settings import SolveSettings
from ...studies.analysis import Analysis, Study
from ...studies.sections import Section
from ...studies.selection import Labels, Selection
from ..growth.analysis import Growth
from ..switching.planning import Surroundings, refuse_changing_loads, still_ignored
from .schema import SCHEMA
from .settings import OutageSettings

if TYPE_CHECKING:
    from ...studies.cases import Case
    from ...studies.ignored_cells import Ignored
    from .cases import CaseOutages

# An outage takes about this many exact solves of its feeders.
COST_OF_OUTAGE = 10
MOST_PIECES = 64


@dataclass(frozen=True)
class Outages(Analysis):
    """The verdict and the plan for each outage, perhaps in each year of some `growth`."""

    chosen: OutageSettings
    growth: Growth | None = None
    surroundings: Surroundings | None = None

    name = "outages"
    builds_on = (Growth,)
    schema = SCHEMA
    preload = (f"{__package__}.cases",)

    @classmethod
    def read(cls, root: Section) -> Self:
        growth = Growth.read(root) if "growth" in root else None
        refuse_changing_loads(root, cls.name)
        if growth and any(adoption.coincidence_factor < 1 for adoption in growth.adoptions):
            problem = "has a coincidence_factor below 1, which outages cannot follow"
            root.error("growth", problem, "Give each technology's power at the feeder's peak")
        return cls(OutageSettings.read(root.table(cls.name)), growth)

    @property
    def generating(self) -> Sequence[Selection]:
        return self.growth.generating if self.growth else ()

    def ignores(self, grid: Grid, labels: Labels, settings: SolveSettings) -> "Iterable[Ignored]":
        return still_ignored(super().ignores(grid, labels, settings), self.chosen.switchable)

    def settings(self) -> dict[str, Any]:
        return {self.name: asdict(self.chosen)} | (self.growth.settings() if self.growth else {})

    def plan(self, grid: GridStore, study: Study) -> Self:
        surroundings = Surroundings.of(grid, study, self.name)
        growth = self.growth and self.growth.plan(grid, study)
        return replace(self, growth=growth, surroundings=surroundings)

    def inputs(self, grid: GridStore, info: PartInfo) -> Any:
        assert self.surroundings is not None
        near = self.surroundings.near(grid, info)
        grown = [self.growth.inputs(grid, each) for each in (info, *near)] if self.growth else []
        return [self.settings(), grown, self.surroundings.inputs(near)]

    def cost(self, info: PartInfo) -> float:
        feeder_buses = info.buses / max(info.features.get("subsystems", 1), 1)
        outages = info.rows.get("transformers", 0) or info.rows.get("lines", 0)
        years = len(self.growth.years) if self.growth else 1
        return info.buses + COST_OF_OUTAGE * outages * feeder_buses * years

    def piece_count(self, info: PartInfo, fair_cost: float) -> int:
        count = min(math.ceil(self.cost(info) / fair_cost), MOST_PIECES)
        return count if count > 1 else 0

    def run_piece(self, case: "Case", piece: int, piece_count: int) -> Any:
        return self._of(case).check(piece, piece_count)

    def run(self, case: "Case", pieces: Sequence[Any]) -> PartResult:
        outages = self._of(case)
        return outages.result([each for piece in pieces or [outages.check()] for each in piece])

    def _of(self, case: "Case") -> "CaseOutages":
        from .cases import CaseOutages

        assert self.surroundings is not None
        return CaseOutages(case, self.surroundings.grid(), self.chosen, self.growth)
