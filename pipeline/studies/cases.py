"""A case is one part in one scenario, ready to be solved."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from ..execution.work import Work
from ..flow.containment import solve_contained
from ..flow.held_parts import Held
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
    #: What the other parts under its HV grid give it, if the analysis takes passes.
    held: Held | None = None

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
        """The changed grid with scaled injections. It spans all the parts that are joined."""
        prepared = self.assets.prepared.scaled(self.load_scale, self.generation_scale)
        return self.held.apply(prepared) if self.held else prepared

    def load_flow(self) -> LoadFlow:
        """Solve `self.prepared`, with each collapse confined to the zone that causes it."""
        solve = self.held.solve if self.held else solve_contained
        return solve(self.assets.solver, self.prepared)

    @property
    def change_years(self) -> list[int]:
        """The years that the scenario gives to its changes here. `prepared` has all of them."""
        return sorted({e.year for member in self.assets.members for e in member.edits if e.year})

    def in_year(self, year: int) -> "Case":
        """Return the case with the changes made by a year. It has the same rows in every year."""
        if all(other <= year for other in self.change_years):
            return self
        members = [member.in_year(year) for member in self.assets.members]
        assets = Assets(self.assets.stored, members, self.settings, self.scenario.rating_scales)
        return replace(self, assets=assets)

    def solve(self, prepared: Prepared) -> LoadFlow:
        """Solve `self.prepared`, or it with other injections, on factors that are kept."""
        return self.assets.solver.solve(prepared)
