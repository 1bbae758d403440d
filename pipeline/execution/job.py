"""What a kind of study must provide to be run."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ...data_schemas.errors import StoreError
from ...data_schemas.results import NOTHING_MORE, Schema
from ...data_schemas.stores.files import Folder
from ...data_schemas.stores.grid_store import GridStore, PartInfo, StoredPart, open_part
from ...data_schemas.stores.results_store import GRID_COPY, PartResult, result_folder


@dataclass(frozen=True)
class Work:
    """One part to be done, as sent to a worker: places and counts, never arrays."""

    grid: Folder
    results: Folder
    info: PartInfo
    input_digest: str
    #: Whether the results stay in the system's file cache.
    cached: bool = True

    def open(self) -> StoredPart:
        return self._part

    def copy_grid(self) -> None:
        self._part.copy_to(self.results / GRID_COPY)

    @cached_property
    def _part(self) -> StoredPart:
        return open_part(self.grid, self.info)

    def folder(self, scenario: int) -> Folder:
        return result_folder(self.results, scenario, self.info)

    @contextmanager
    def storing(self) -> Iterator[None]:
        """Name the substation if writing fails."""
        try:
            yield
        except OSError as error:
            raise StoreError(
                f"The results of {self.info.owner} cannot be stored in {self.results}: "
                f"{error.strerror or error}."
            ) from error


class Job(ABC):
    """A computation for each part and scenario. It is pickled for every task, so keep it small."""

    #: What made the results: "solve", "study", "optimize".
    kind: str
    #: The declarations of those results that are not built in.
    schema: Schema = NOTHING_MORE
    #: Modules that workers should import while they start.
    preload: tuple[str, ...] = ("feederflow.pipeline.flow.solver",)

    @property
    def scenarios(self) -> Sequence[str]:
        return ("base",)

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """Return, as JSON values, everything but the grid that the results depend on."""

    def plan(self, grid: GridStore) -> "Job":
        """Raise InputError if the job does not fit the grid. Return the job to send to workers."""
        return self

    def begin(self, results: Folder) -> None:
        """Store what tasks need and cannot be sent. The client does this before any task."""
        return

    def inputs(self, grid: GridStore, info: PartInfo) -> Any:
        """Return, as JSON values, all that a part's results depend on. Equal inputs are reused."""
        return [info.digest, self._settings]

    @cached_property
    def _settings(self) -> dict[str, Any]:
        return self.settings()

    def cost(self, info: PartInfo) -> float:
        """Return a part's work, in units of one exact solve of one bus."""
        return info.buses * len(self.scenarios)

    def piece_count(self, info: PartInfo, fair_cost: float) -> int:
        """Return into how many tasks to split a part, so that none far exceeds `fair_cost`."""
        return 0

    def run_piece(self, work: Work, piece: int, piece_count: int) -> Any:
        """Do one of those tasks. What it returns goes from worker to worker, to `run`."""
        raise NotImplementedError

    @abstractmethod
    def run(self, work: Work, pieces: Sequence[Any]) -> Iterator[PartResult]:
        """Yield a part's result for each scenario in turn, and leave its arrays as they are."""
