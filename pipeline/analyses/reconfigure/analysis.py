"""The open points are moved to remove violations, and then to lower the losses."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

from ....data_schemas.errors import InputError
from ....data_schemas.grid import Grid
from ....data_schemas.stores.grid_store import GridStore, PartInfo
from ....data_schemas.stores.results_store import PartResult, ResultsStore
from ...flow.settings import SolveSettings
from ...studies.analysis import Analysis, Study
from ...studies.sections import Section
from ...studies.selection import Labels
from ..switching.planning import Surroundings, refuse_changing_loads, still_ignored
from .schema import SCHEMA
from .settings import ReconfigureSettings

if TYPE_CHECKING:
    from ...studies.cases import Case
    from ...studies.ignored_cells import Ignored

# The work for each bus, in exact solves.
COST = 100
# Tied parts are searched together up to these sizes, which bound a task's time and memory.
MOST_GROUP_PARTS, MOST_GROUP_BUSES = 8, 400_000


@dataclass(frozen=True)
class Reconfigure(Analysis):
    """The load flow with the best open points, and the actions that lead there."""

    chosen: ReconfigureSettings
    surroundings: Surroundings | None = None
    #: For each part that is searched with others, the names of them all.
    groups: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    name = "reconfigure"
    schema = SCHEMA
    preload = (f"{__package__}.assessment",)

    @classmethod
    def read(cls, root: Section) -> Self:
        refuse_changing_loads(root, cls.name)
        return cls(ReconfigureSettings.read(root.table(cls.name)))

    def ignores(self, grid: Grid, labels: Labels, settings: SolveSettings) -> "Iterable[Ignored]":
        return still_ignored(super().ignores(grid, labels, settings), self.chosen.switchable)

    def settings(self) -> dict[str, Any]:
        return {self.name: asdict(self.chosen)}

    def plan(self, grid: GridStore, study: Study) -> Self:
        surroundings = Surroundings.of(grid, study, self.name)
        return replace(self, surroundings=surroundings, groups=_groups(grid.parts))

    def plan_again(self, store: ResultsStore, parts: Sequence[PartInfo], study: Study) -> Self:
        if any(info.name in _groups(store.grid.parts) for info in parts):
            raise InputError(
                "A what-if cannot reconfigure a substation that has ties to others. Put the "
                "change in a scenario, and run reconfigure again."
            )
        return self.plan(store.grid, study)

    def inputs(self, grid: GridStore, info: PartInfo) -> Any:
        assert self.surroundings is not None
        group = self._group(grid, info)
        others = [other for other in group if other.name != info.name]
        # The results name the parts of their group.
        return [self.settings(), self.surroundings.inputs(others), [part.name for part in group]]

    def cost(self, info: PartInfo) -> float:
        return COST * info.buses

    def run(self, case: "Case", pieces: Sequence[Any]) -> PartResult:
        from .assessment import reconfigure_case

        assert self.surroundings is not None
        grid = self.surroundings.grid()
        return reconfigure_case(case, grid, self._group(grid, case.work.info), self.chosen)

    def _group(self, grid: GridStore, info: PartInfo) -> list[PartInfo]:
        names = self.groups.get(info.name, ())
        return [other for other in grid.parts if other.name in names] or [info]


def _groups(parts: Sequence[PartInfo]) -> dict[str, tuple[str, ...]]:
    """Join neighbours in the order of the store, as long as their group stays small."""
    buses = {info.name: info.buses for info in parts}
    groups: dict[str, tuple[str, ...]] = {}
    for info in parts:
        for other in info.neighbours:
            names = {name for part in (info.name, other) for name in groups.get(part, (part,))}
            if len(names) <= MOST_GROUP_PARTS and sum(buses[n] for n in names) <= MOST_GROUP_BUSES:
                groups |= dict.fromkeys(names, tuple(sorted(names)))
    return groups
