"""The plainest kind of study: one load flow for each scenario."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ....data_schemas.errors import InputError
from ....data_schemas.stores.grid_store import GridStore, PartInfo
from ....data_schemas.stores.results_store import PartResult
from ...studies.coincidence import Rule, check_method, check_rules, read_rules, rule_inputs
from ...studies.kinds import Kind
from ...studies.sections import Section
from ...studies.selection import Labels

if TYPE_CHECKING:
    from ...studies.cases import Case
    from ...studies.study_file import Study


@dataclass(frozen=True)
class Snapshot(Kind):
    rules: tuple[Rule, ...] = ()
    name = "snapshot"

    def plan(self, grid: GridStore, study: "Study") -> Kind:
        findings = check_rules(self.rules, grid)
        if self.rules:
            findings += check_method(study.settings, self.rules[0].place)
        if findings:
            raise InputError(findings)
        return self

    def inputs(self, grid: GridStore, info: PartInfo) -> Any:
        return rule_inputs(self.rules, Labels(grid.part(info)))

    def run(self, case: "Case", pieces: Sequence[Any]) -> PartResult:
        from ...flow.assessment import assess
        from ...studies.demand import Demand

        if not self.rules:
            return assess(case.solve(case.prepared), case.settings.limits)
        demand = Demand(case, self.rules)
        return demand.note(assess(case.solve(demand.prepared()), case.settings.limits))


def read(root: Section) -> Snapshot:
    return Snapshot(read_rules(root))
