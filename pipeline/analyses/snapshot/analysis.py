"""The plainest analysis: one load flow for each scenario."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

from ....data_schemas.errors import Finding, InputError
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
    from ...flow.load_flow import LoadFlow
    from ...studies.cases import Case
    from ...studies.ignored_cells import Ignored


@dataclass(frozen=True)
class Snapshot(Analysis):
    """One load flow, of the loads as given or of their design peaks by some `rules`.

    With `lv_only`, the drops in LV come from a second load flow, of each LV grid alone.
    """

    rules: tuple[Rule, ...] = ()
    phases: bool = False
    lv_only: bool = False

    name = "snapshot"
    keys = ("coincidence", "lv_only")
    sets_demand = True

    @classmethod
    def read(cls, root: Section) -> Self:
        return cls(read_rules(root), lv_only=root.flag("lv_only", False))

    @property
    def takes_phases(self) -> bool:
        return True

    @property
    def takes_passes(self) -> bool:
        return not self.rules

    def ignores(self, grid: Grid, labels: Labels, settings: SolveSettings) -> "Iterable[Ignored]":
        return ignored_under_rules(self.rules, grid, labels, settings)

    def settings(self) -> dict[str, Any]:
        return {"lv_only": True} if self.lv_only else {}

    def plan(self, grid: GridStore, study: Study) -> Self:
        findings = check_rules(self.rules, grid)
        if self.rules:
            findings += check_method(study.settings, self.rules[0].place)
        if self.lv_only and study.settings.phases:
            problem = "the LV-only simulation is balanced, and cannot be combined with phases"
            findings.append(Finding(problem, "Leave out one of the two", file=study.name))
        if findings:
            raise InputError(findings)
        return replace(self, phases=study.settings.phases)

    def plan_again(self, store: ResultsStore, parts: Sequence[PartInfo], study: Study) -> Self:
        return replace(self, phases=study.settings.phases)

    def inputs(self, grid: GridStore, info: PartInfo) -> Any:
        inputs = rule_inputs(self.rules, Labels(grid.part(info)))
        return [inputs, self.settings()] if self.lv_only else inputs

    def cost(self, info: PartInfo) -> float:
        return info.buses * (SOLVE_COST if self.phases else 1)

    def run(self, case: "Case", pieces: Sequence[Any]) -> PartResult:

        if not self.rules:
            return self._assess(case.load_flow(), case.settings)
        from ...studies.demand import Demand

        with Demand(case, self.rules) as demand:
            flow = demand.load_flow()
        return demand.note(self._assess(flow, case.settings))

    def _assess(self, flow: "LoadFlow", settings: SolveSettings) -> PartResult:
        from ...flow.assessment import assess

        if not self.lv_only:
            return assess(flow, settings.limits)
        from ...flow.lv_only import lv_only_readings

        return assess(flow, settings.limits, lv_only_readings(flow, settings))
