"""What is computed in each scenario: one load flow, a time series, years of growth, ..."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar

from ...data_schemas.stores.files import Folder
from ...data_schemas.stores.grid_store import GridStore, PartInfo
from ...data_schemas.stores.results_store import PartResult
from .sections import Section

if TYPE_CHECKING:
    from .cases import Case
    from .scenarios import Scenario
    from .study_file import Study

# Each kind's module, with the keys of the study file that ask for it. The first that is asked for
# is read, by its function `read(root: Section) -> Kind`. It may also read keys of the later ones.
KINDS: dict[str, tuple[str, ...]] = {
    "..analyses.dsm": ("dsm",),
    "..analyses.time_series": ("profiles", "series"),
    "..analyses.growth": ("growth",),
    "..analyses.snapshot.analysis": ("coincidence",),
}


class Kind(ABC):
    """The computation for one part in one scenario. It is pickled for every task: keep it small."""

    #: What the results say they are, in `settings["study"]`.
    name: ClassVar[str]
    #: Modules that workers should import while they start.
    preload: ClassVar[tuple[str, ...]] = ("feederflow.pipeline.flow.assessment",)
    #: Whether it gives customers generation, which a scenario's generation_scale then multiplies.
    adds_generation: ClassVar[bool] = False

    def scenarios(self, given: "Sequence[Scenario]", root: Section) -> "tuple[Scenario, ...]":
        """Return the scenarios to run, if it makes several of each one in the study file."""
        return tuple(given)

    def settings(self) -> dict[str, Any]:
        """Return its own settings as JSON values, to be recorded in the results."""
        return {}

    def plan(self, grid: GridStore, study: "Study") -> "Kind":
        """Raise InputError if it does not fit the grid. Return the kind to send to workers."""
        return self

    def begin(self, results: Folder) -> None:  # noqa: B027 - most kinds have nothing to store.
        """Store what all tasks will read. The planned kind is called once, before any task."""

    def inputs(self, grid: GridStore, info: PartInfo) -> Any:
        """Return what a part's results depend on, besides its grid, scenarios and SolveSettings."""
        return self.settings()

    def cost(self, info: PartInfo) -> float:
        """Return the work of one scenario, in units of one exact solve of one bus."""
        return info.buses

    def piece_count(self, info: PartInfo, fair_cost: float) -> int:
        """Return into how many tasks to split one scenario first. See `Job.piece_count`."""
        return 0

    def run_piece(self, case: "Case", piece: int, piece_count: int) -> Any:
        raise NotImplementedError

    @abstractmethod
    def run(self, case: "Case", pieces: Sequence[Any]) -> PartResult:
        """Return the result for all of `case.prepared`. The job cuts it down to the part."""


def read_kind(root: Section) -> Kind:
    asked = [(module, key) for module, keys in KINDS.items() for key in keys if key in root]
    module, chosen = asked[0] if asked else ("..analyses.snapshot.analysis", "")
    kind = import_module(module, __package__).read(root)
    for _, key in asked:
        if not root.was_read(key):
            root.error(key, f"cannot be combined with {chosen}", "Make it a study of its own")
    for keys in KINDS.values():
        for key in keys:
            root.raw(key)
    return kind
