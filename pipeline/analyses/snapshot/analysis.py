"""The plainest analysis: one load flow for each scenario."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

from ....data_schemas.errors import InputError
from ....data_schemas.grid import Grid
from ....data_schemas.stores.grid_store import GridStore, PartInfo
from ....data_schemas.stores.results_store import PartResult, ResultsStore
from ...flow.requirements import SOLVE_COST
from ...flow.settings import SolveSettings
from ...studies.analysis import Analysis, Study
from ...studies.coincidence import (
    Rule,
    check_method,
    check_rules,
    ignored_under_rules,
    read_rules,
    rule_inputs,
)
from ...studies.sections import Section
from ...studies.selection import Labels

if TYPE_CHECKING:
    from ...studies.cases import Case
    from ...studies.ignored_cells import Ignored


@dataclass(frozen=True)
class Snapshot(Analysis):
    """One load flow, of the loads as given or of their design peaks by some `rules`."""

    rules: tuple[Rule, ...] = ()
    phases: bool = False

    name = "snapshot"
    keys = ("coincidence",)
    sets_demand = True

    @classmethod
    def read(cls, root: Section) -> Self:
        return cls(read_rules(root))

    @property
    def takes_phases(self) -> bool:
        return True

    def ignores(self, grid: Grid, labels: Labels, settings: SolveSettings) -> "Iterable[Ignored]":
        return ignored_under_rules(self.rules, grid, labels, settings)

    def settings(self) -> dict[str, Any]:
        return {}

    def plan(self, grid: GridStore, study: Study) -> Self:
        findings = check_rules(self.rules, grid)
        if self.rules:
            findings += check_method(study.settings, self.rules[0].place)
        if findings:
            raise InputError(findings)
        return replace(self, phases=study.settings.phases)

    def plan_again(self, store: ResultsStore, parts: Sequence[PartInfo], study: Study) -> Self:
        return replace(self, phases=study.settings.phases)

    def inputs(self, grid: GridStore, info: PartInfo) -> Any:
        return rule_inputs(self.rules, Labels(grid.part(info)))

    def cost(self, info: PartInfo) -> float:
        return info.buses * (SOLVE_COST if self.phases else 1)

    def run(self, case: "Case", pieces: Sequence[Any]) -> PartResult:
        from ...flow.assessment import assess
        from ...flow.containment import solve_contained

        if not self.rules:
            return assess(solve_contained(case.assets.solver, case.prepared), case.settings.limits)
        from ...studies.demand import Demand

        with Demand(case, self.rules) as demand:
            flow = solve_contained(demand.solver, demand.prepared())
        return demand.note(assess(flow, case.settings.limits))
