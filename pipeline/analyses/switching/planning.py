"""What both analyses check and note before any task runs."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from ....data_schemas.errors import InputError
from ....data_schemas.stores.files import Folder
from ....data_schemas.stores.grid_store import GridStore, PartInfo
from ...studies.analysis import Study
from ...studies.sections import Section
from ..time_series.analysis import Series

if TYPE_CHECKING:
    from ...studies.ignored_cells import Ignored


@dataclass(frozen=True)
class Surroundings:
    """Where a task finds the parts that its ties lead to, and the scenarios that act on those."""

    folder: Folder
    scenarios: list[dict[str, Any]]

    @classmethod
    def of(cls, grid: GridStore, study: Study, name: str) -> Self:
        if study.settings.method != "auto":
            raise InputError(
                f"{study.name}: {name} verifies each plan by an exact load flow, and cannot take "
                f"the method {study.settings.method}. Leave out the key method."
            )
        return cls(grid.folder, [scenario.settings() for scenario in study.scenarios])

    def grid(self) -> GridStore:
        return GridStore(self.folder)

    def near(self, grid: GridStore, info: PartInfo) -> list[PartInfo]:
        """Return the other parts that a part's outages may read. Changes can join more."""
        joins_more = any(scenario.get("change") for scenario in self.scenarios)
        found = neighbours(grid, [info])
        # The parts under an HV grid make one case, whose inputs are those of them all.
        joins_more |= any(other.hv_grid not in (0, info.hv_grid) for other in found)
        while joins_more and (more := neighbours(grid, [info, *found])):
            found += more
        return found

    def inputs(self, others: Sequence[PartInfo]) -> Any:
        """Return what a part's results depend on through these other parts."""
        return [[info.digest for info in others], self.scenarios] if others else None


def neighbours(grid: GridStore, infos: Iterable[PartInfo]) -> list[PartInfo]:
    """Return the other parts that share a tie with these, whichever of the two stores it."""
    own = {info.name: info for info in infos}
    named = {name for info in own.values() for name in info.neighbours}
    return [
        info
        for info in grid.parts
        if info.name not in own
        and (info.name in named or not own.keys().isdisjoint(info.neighbours))
    ]


def refuse_changing_loads(root: Section, name: str) -> None:
    """Refuse profiles, and design peaks, which hold only for the paths of the grid as given."""
    remedy = "Leave it out, and give the loads of the hour that matters by a scenario's scales"
    for key in (*Series.asked_by(), "coincidence"):
        if key in root:
            root.error(key, f"cannot be combined with {name}", remedy)


def still_ignored(ignored: "Iterable[Ignored]", switchable: str) -> "Iterable[Ignored]":
    """With `all`, a cable that is out of service may be closed, and so its values count."""
    closable = ("lines", "branches") if switchable == "all" else ()
    return (i for i in ignored if not (i.code == "out_of_service" and i.table in closable))
