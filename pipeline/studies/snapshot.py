"""The plainest kind of study: one load flow for each scenario."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ...data_schemas.stores.results_store import PartResult
from .kinds import Kind
from .sections import Section

if TYPE_CHECKING:
    from .cases import Case


@dataclass(frozen=True)
class Snapshot(Kind):
    name = "snapshot"

    def run(self, case: "Case", pieces: Sequence[Any]) -> PartResult:
        from ..assessing import assess

        return assess(case.solve(case.prepared), case.settings.limits)


def read(root: Section) -> Snapshot:
    return Snapshot()
