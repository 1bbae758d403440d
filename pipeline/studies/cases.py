"""A case is one part in one scenario, ready to be solved."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...data_schemas.stores.grid_store import PartInfo, StoredPart, open_part
from ...data_schemas.stores.results_store import PartResult
from ..execution.work import Work
from ..flow.load_flow import LoadFlow
from ..flow.settings import SolveSettings
from ..flow.solver import Solver
from ..model.prepared import Prepared, load_part
from .changes import EditedPart, edited
from .joined_parts import PartRows, part_rows, prepare_joined
from .scenarios import RATING_KEYS, Factor, Scenario
from .selection import Labels, Selection, first_selecting


class Assets:
    """A part's network with some edits. Scenarios that differ only in their powers share one.

    `parts` are all that the edits connect. Mostly that is only the part itself.
    """

    def __init__(
        self,
        work: Work,
        members: Sequence[EditedPart],
        settings: SolveSettings,
        rating_scales: Mapping[str, float],
    ) -> None:
        self.members, self._settings = members, settings
        self.parts: list[StoredPart] = [
            work.open() if member.info.name == work.info.name else open_part(work.grid, member.info)
            for member in members
        ]
        self.labels = [Labels(part) for part in self.parts]
        if any(member.edits for member in members):
            grids = [edited(p.grid, m.edits) for p, m in zip(self.parts, members, strict=True)]
            self.prepared = prepare_joined(self.parts, grids)
            if settings.phases and not settings.assume_zero_sequence:
                from ..model.phases.zero_sequence import require_zero_sequence

                # Import has checked the grid as stored, but not what a scenario makes of it.
                require_zero_sequence(self.prepared.grid)
        else:
            self.prepared = load_part(self.parts[0])
        if rating_scales:
            grid = self.prepared.grid
            for table, key in RATING_KEYS.items():
                if key in rating_scales and len(grid[table]):
                    factor = grid[table]["rating_factor"] * rating_scales[key]
                    grid = grid.changed(table, rating_factor=factor)
            self.prepared = self.prepared.with_values(grid)

    @cached_property
    def solver(self) -> Solver:
        """It keeps one factorisation for all the scenarios that share these assets."""
        return Solver(self.prepared, self._settings)

    def rows(self, info: PartInfo, dimension: str) -> slice | np.ndarray:
        """Return a part's rows among those of a "bus", "branch", "customer" or "substation"."""
        if len(self.parts) > 1:
            return self._part_rows[info.name].rows[dimension]
        return slice(info.buses if dimension == "bus" else None)

    def cut(self, result: PartResult, info: PartInfo) -> PartResult:
        """Cut a result for all of `prepared` down to one part's rows."""
        return self._part_rows[info.name].of(result) if len(self.parts) > 1 else result

    @cached_property
    def _part_rows(self) -> dict[str, PartRows]:
        return {
            part.info.name: part_rows(self.prepared, self.parts, number)
            for number, part in enumerate(self.parts)
        }

    def factor(self, scenario: Scenario, table: str, key: str | None = None) -> Factor:
        factors = [scenario.factor(labels, table, key) for labels in self.labels]
        if len(factors) == 1:
            return factors[0]
        sizes = [len(part.grid[table]) for part in self.parts]
        return np.concatenate([np.broadcast_to(f, n) for f, n in zip(factors, sizes, strict=True)])

    def first_selecting(self, selections: Sequence[Selection]) -> np.ndarray:
        """Return for each load the number of the first selection that has it, or -1."""
        return np.concatenate([first_selecting(selections, labels) for labels in self.labels])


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
