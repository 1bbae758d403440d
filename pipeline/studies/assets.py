"""The parts that a scenario solves as one, with its changes."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from ...data_schemas.stores.grid_store import PartInfo, StoredPart
from ...data_schemas.stores.results_store import PartResult
from ..flow.settings import SolveSettings
from ..flow.solver import Solver
from ..model.prepared import load_part
from .changed_parts import changed_part
from .changes import EditedPart
from .joined_parts import PartRows, part_rows, prepare_joined
from .scenarios import RATING_KEYS, Factor, Scenario
from .selection import Labels, Selection, first_selecting


class Assets:
    """A part's network with some edits. Scenarios that differ only in their powers share one.

    `parts` are all that the edits connect. Mostly that is only the part itself.
    """

    def __init__(
        self,
        stored: Sequence[StoredPart],
        members: Sequence[EditedPart],
        settings: SolveSettings,
        rating_scales: Mapping[str, float],
    ) -> None:
        self.stored, self.members, self._settings = stored, members, settings
        self.parts = [changed_part(p, m.edits) for p, m in zip(stored, members, strict=True)]
        self.labels = [Labels(part) for part in self.parts]
        if len(members) > 1 or members[0].edits:
            self.prepared = prepare_joined(self.parts, [part.grid for part in self.parts])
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
        return slice(self.parts[0].info.buses if dimension == "bus" else None)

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
