"""The one interface of all analyses, and the study that sets one to work."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, is_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

from ...data_schemas.grid import Grid
from ...data_schemas.results import NOTHING_MORE, Schema
from ...data_schemas.stores.files import Folder
from ...data_schemas.stores.grid_store import GridStore, PartInfo
from ...data_schemas.stores.results_store import PartResult, ResultsStore
from ..flow.settings import SolveSettings
from .scenarios import Scenario
from .selection import Labels, Selection

if TYPE_CHECKING:
    from .cases import Case
    from .ignored_cells import Ignored
    from .sections import Section


class Analysis(ABC):
    """A question that is answered for each part of a grid, in each scenario.

    Write it as a frozen dataclass of its settings, in the module `analysis` of a package under
    `analyses`. Only `name` and `run` are required. It is pickled for every task, so keep it small.
    Its module is imported for every study file, so import heavy modules inside `run`.
    """

    #: Its table in the study file, and what the results say they are, in `settings["study"]`.
    name: ClassVar[str]
    #: The keys of a study file that ask for it, if they are others than its name.
    keys: ClassVar[tuple[str, ...] | None] = None
    #: The analyses whose keys its `read` follows too, as capacity by year would those of growth.
    builds_on: ClassVar[tuple[type["Analysis"], ...]] = ()
    #: Whether its keys say what customers draw. Another analysis must follow those or refuse them.
    sets_demand: ClassVar[bool] = False
    #: Whether it needs a grid that the load flow can represent. If not, it checks the grid itself.
    solves_load_flows: ClassVar[bool] = True
    #: The declarations of its results. Exports, summaries and the report follow from them.
    schema: ClassVar[Schema] = NOTHING_MORE
    #: Modules that workers should import while they start.
    preload: ClassVar[tuple[str, ...]] = ("feederflow.pipeline.flow.assessment",)

    @classmethod
    def asked_by(cls) -> tuple[str, ...]:
        return (cls.name,) if cls.keys is None else cls.keys

    @classmethod
    def read(cls, root: "Section") -> Self:
        """Return the analysis with the settings in a study file, and note any mistakes there."""
        root.table(cls.name)
        return cls()

    @property
    def used_schema(self) -> Schema:
        """What it stores of `schema` with its settings. The rest would be empty columns."""
        return self.schema

    @property
    def takes_phases(self) -> bool:
        """Whether it can be run with three phases."""
        return False

    @property
    def takes_passes(self) -> bool:
        """Whether `case.load_flow()` is all that it solves.

        The substations under an HV grid are then separate cases. Otherwise one case has them all.
        """
        return False

    @property
    def change_years(self) -> range | None:
        """The years in which a change may fall, if it follows those: see `Case.in_year`."""
        return None

    @property
    def generating(self) -> Sequence[Selection]:
        """The customers to whom it gives generation, which a generation_scale then multiplies."""
        return ()

    def ignores(self, grid: Grid, labels: Labels, settings: SolveSettings) -> "Iterable[Ignored]":
        """Return the cells of a part's changed tables that cannot affect the results.

        A scenario that changes one is refused. By default they are those that a load flow ignores.
        """
        from .ignored_cells import ignored_by_load_flow

        return ignored_by_load_flow(grid, settings)

    def scenarios(self, given: Sequence[Scenario], root: "Section") -> tuple[Scenario, ...]:
        """Return the scenarios to run, if it makes several of each one in the study file."""
        return tuple(given)

    def settings(self) -> dict[str, Any]:
        """Return its settings as JSON values, to be recorded in the results."""
        return {self.name: asdict(self)} if is_dataclass(self) else {}

    def plan(self, grid: GridStore, study: "Study") -> Self:
        """Raise InputError if it does not fit the grid. Return the analysis to send to workers."""
        return self

    def plan_again(self, store: ResultsStore, parts: Sequence[PartInfo], study: "Study") -> Self:
        """Plan for a what-if on some parts of results that this study made.

        Override it to spare checks of the whole grid, and to refuse files that have changed since.
        """
        return self.plan(store.grid, study)

    def begin(self, results: Folder) -> None:  # noqa: B027 - most have nothing to store.
        """Store what all tasks will read. The planned analysis is called once, before any task."""

    def inputs(self, grid: GridStore, info: PartInfo) -> Any:
        """Return what a part's results depend on, besides its grid, scenarios and SolveSettings.

        These are JSON values. Earlier results with equal ones are reused, so miss nothing out.
        """
        return self.settings()

    def cost(self, info: PartInfo) -> float:
        """Return a part's work in one scenario, in units of one exact solve of one bus."""
        return info.buses

    def piece_count(self, info: PartInfo, fair_cost: float) -> int:
        """Return into how many tasks to split a case first, so that none far exceeds `fair_cost`.

        With 0, `run` gets no pieces and does all the work. That is always so without a cluster.
        """
        return 0

    def run_piece(self, case: "Case", piece: int, piece_count: int) -> Any:
        """Do one of those tasks. What it returns goes from worker to worker, to `run`."""
        raise NotImplementedError

    @abstractmethod
    def run(self, case: "Case", pieces: Sequence[Any]) -> PartResult:
        """Return the result for all of `case.prepared`, which spans several parts at a closed tie.

        It is then cut into those of the parts. For that, arrays on a dimension of the analysis's
        own, such as "outage", need one that says whose each row is: `outage_substation_id`.
        """

    def for_part(self, result: PartResult, info: PartInfo) -> PartResult:
        """Return what to store for one part, given its rows of the result."""
        return result


@dataclass(frozen=True)
class Study:
    """An analysis, with the scenarios and the solver's settings to run it in.

    `name` is what messages call the file. `analysis_keys` are those of its keys that made the
    analysis. `kind` is what the results say made them: "solve", "study" or "optimize".
    `mapping` is the file through which its grid is read.
    """

    name: str
    settings: SolveSettings
    scenarios: tuple[Scenario, ...]
    analysis: Analysis
    analysis_keys: Mapping[str, Any] = field(default_factory=dict)
    kind: str = "study"
    mapping: Path | None = None
