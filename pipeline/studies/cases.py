"""A case is one part in one scenario, ready to be solved."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...data_schemas.stores.files import Folder
from ...data_schemas.stores.grid_store import PartInfo, StoredPart, open_part
from ...data_schemas.stores.results_store import PartResult
from ..execution.job import Work
from ..flow.settings import SolveSettings
from ..flow.solver import LoadFlow, LoadFlowSolver
from ..model.prepared import Prepared, load_part
from .change_plan import Member
from .changes import edited
from .joined_parts import Share, prepare_joined, share_of
from .scenarios import Factor, Scenario
from .selection import Labels, Selection, first_selecting


class Assets:
    """A part's network with some edits. Scenarios that differ only in their powers share one.

    `parts` are all that the edits connect, and `share` is None if that is only the part itself.
    """

    def __init__(self, work: Work, members: Sequence[Member], settings: SolveSettings) -> None:
        self.members, self._settings = members, settings
        self.parts: list[StoredPart] = [open_part(work.grid, member.info) for member in members]
        self.labels = [Labels(part) for part in self.parts]
        self.share: Share | None = None
        if any(member.edits for member in members):
            grids = [edited(p.grid, m.edits) for p, m in zip(self.parts, members, strict=True)]
            self.prepared = prepare_joined(self.parts, grids)
        else:
            self.prepared = load_part(self.parts[0])
        if len(members) > 1:
            number = [member.info.name for member in members].index(work.info.name)
            self.share = share_of(self.prepared, self.parts, number)

    @cached_property
    def solver(self) -> LoadFlowSolver:
        """The balanced solver, which a study with phases never makes."""
        return LoadFlowSolver(self.prepared, self._settings)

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
    """`number` counts the scenario among the study's."""

    work: Work
    number: int
    scenario: Scenario
    settings: SolveSettings
    assets: Assets

    @property
    def info(self) -> PartInfo:
        return self.work.info

    @property
    def folder(self) -> Folder:
        return self.work.folder(self.number)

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

    def own(self, dimension: str) -> slice | np.ndarray:
        """Return the part's rows among those of a "bus", "branch", "customer" or "substation"."""
        if self.assets.share is not None:
            return self.assets.share.rows[dimension]
        return slice(self.info.buses if dimension == "bus" else None)

    def stored(self, result: PartResult) -> PartResult:
        """Cut a result for all of `prepared` down to the part's own rows."""
        return result if self.assets.share is None else self.assets.share.of(result)
