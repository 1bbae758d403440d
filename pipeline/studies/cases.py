"""A case is one part in one scenario, ready to be solved."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from ..execution.work import Work
from ..flow.load_flow import LoadFlow
from ..flow.settings import SolveSettings
from ..model.prepared import Prepared
from .assets import Assets
from .scenarios import Factor, Scenario


@dataclass(frozen=True)
class Case:
    """What an analysis is run on. `number` counts the scenario among the study's."""

    work: Work
    number: int
    scenario: Scenario
    settings: SolveSettings
    assets: Assets

    @property
    def stored_parts(self) -> Sequence[Work]:
        """The parts whose results are wanted. Any others that are tied to them have theirs."""
        return self.work.stores(self.number)

    @cached_property
    def load_scale(self) -> Factor:
        return self.assets.factor(self.scenario, "loads")

    @cached_property
    def generation_scale(self) -> Factor:
        return self.assets.factor(self.scenario, "generators")

    @cached_property
    def prepared(self) -> Prepared:
        """The changed grid with scaled injections. It spans several parts if a tie is closed."""
        return self.assets.prepared.scaled(self.load_scale, self.generation_scale)

    def solve(self, prepared: Prepared) -> LoadFlow:
        """Solve `self.prepared`, or it with other injections, on factors that are kept."""
        return self.assets.solver.solve(prepared)
