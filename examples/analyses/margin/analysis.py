"""How much further each customer's voltage would drop if all loads rose."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from ....data_schemas.results import Schema
from ....data_schemas.results.declaration import number, on
from ....data_schemas.stores.results_store import PartResult
from ...studies.analysis import Analysis
from ...studies.sections import Section

if TYPE_CHECKING:
    from ...studies.cases import Case

EXTRA = number("extra_drop_percent", "%", "Extra drop", "After the rise in load", worst="max")
LARGEST = number("max_extra_drop_percent", "%", "Largest extra drop", "Of all", over_zones="max")


@dataclass(frozen=True)
class Margin(Analysis):
    """The scenario's load flow, and the further drop with `rise_percent` more load."""

    rise_percent: float

    name = "margin"
    schema = Schema("Margin for more load", arrays=on("customer", EXTRA), figures=(LARGEST,))

    @classmethod
    def read(cls, root: Section) -> Self:
        return cls(root.table("margin").number("rise_percent", 10.0, least=0))

    def run(self, case: "Case", pieces: Sequence[Any]) -> PartResult:
        # Late, since this module is imported whenever a study file is read.
        from ...flow.assessment import assess
        from ...flow.totals import by_substation

        now = case.solve(case.prepared)
        then = case.solve(case.prepared.scaled(1 + self.rise_percent / 100, 1))
        extra_percent = then.readings.drop_percent - now.readings.drop_percent
        # Where the higher load has no solution there is no answer, and the results say so.
        result = assess(now.without(then.solution.failures), case.settings.limits)
        result.arrays |= self.schema.variables({EXTRA.name: extra_percent})
        by_customer = by_substation(case.prepared)["customer"]
        result.substations[LARGEST.name] = by_customer.max(extra_percent)
        return result
