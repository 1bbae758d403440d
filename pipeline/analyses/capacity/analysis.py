"""The table `[capacity]` of the study file, and how its work is planned."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any, Self

from ....data_schemas.errors import InputError
from ....data_schemas.grid import Grid
from ....data_schemas.stores.grid_store import GridStore, PartInfo
from ....data_schemas.stores.results_store import PartResult, ResultsStore
from ...flow.settings import SolveSettings
from ...studies.analysis import Analysis, Study
from ...studies.sections import Section
from ...studies.selection import Labels
from ..snapshot.analysis import Snapshot
from .schema import SCHEMA
from .settings import CapacitySettings

if TYPE_CHECKING:
    from ...studies.cases import Case
    from ...studies.ignored_cells import Ignored

# In exact solves of the whole part.
_COST = 50


@dataclass(frozen=True)
class Capacity(Analysis):
    """How much more each place can take, on top of the load flow that `demand` gives."""

    own: CapacitySettings
    demand: Snapshot

    name = "capacity"
    builds_on = (Snapshot,)
    schema = SCHEMA
    preload = ("feederflow.pipeline.analyses.capacity.survey",)

    @classmethod
    def read(cls, root: Section) -> Self:
        if (demand := Snapshot.read(root)).lv_only:
            remedy = "Leave it out. For the LV-only limit, set lv_rule = true under [capacity]"
            root.error("lv_only", "cannot be combined with a hosting capacity", remedy)
        return cls(CapacitySettings.of(root.table(cls.name)), demand)

    @property
    def takes_phases(self) -> bool:
        return True

    def ignores(self, grid: Grid, labels: Labels, settings: SolveSettings) -> "Iterable[Ignored]":
        return self.demand.ignores(grid, labels, settings)

    def settings(self) -> dict[str, Any]:
        return {self.name: asdict(self.own)}

    def plan(self, grid: GridStore, study: Study) -> Self:
        if study.settings.method != "auto":
            raise InputError(
                f"{study.name}: a hosting capacity cannot take the method {study.settings.method}. "
                "Leave the key method out."
            )
        return replace(self, demand=self.demand.plan(grid, study))

    def plan_again(self, store: ResultsStore, parts: Sequence[PartInfo], study: Study) -> Self:
        return replace(self, demand=self.demand.plan_again(store, parts, study))

    def inputs(self, grid: GridStore, info: PartInfo) -> Any:
        return [self.settings(), self.demand.inputs(grid, info)]

    def cost(self, info: PartInfo) -> float:
        return _COST * self.demand.cost(info)

    def run(self, case: "Case", pieces: Sequence[Any]) -> PartResult:
        from ...studies.demand import Demand
        from .survey import Survey

        with Demand(case, self.demand.rules) as demand:
            flow = demand.load_flow()
        return demand.note(Survey(flow, case.settings, self.own).result())
