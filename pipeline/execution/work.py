"""The work on one part of a grid, and what a run needs to know of the study behind it."""

import hashlib
import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

from ...data_schemas.errors import StoreError
from ...data_schemas.results import Schema
from ...data_schemas.stores.files import Folder
from ...data_schemas.stores.grid_store import GridStore, PartInfo, StoredPart, open_part
from ...data_schemas.stores.results_store import GRID_COPY, PartResult, result_folder

#: Calls a function with each item as a task, and gives the outcomes in any order.
Spread = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]


@dataclass(frozen=True)
class Work:
    """One part to be done, as sent to a worker: places and counts, never arrays."""

    grid: Folder
    results: Folder
    info: PartInfo
    input_digest: str
    #: Whether the results stay in the system's file cache.
    cached: bool = True
    #: What it takes, in units of one exact solve of one bus.
    cost: float = 0.0
    #: For each scenario that ties this part to others, the parts whose results this work stores.
    #: That is none, if the work on another part does so.
    tied: "Mapping[int, tuple[Work, ...]]" = field(default_factory=dict)

    def stores(self, scenario: int) -> "tuple[Work, ...]":
        """Return the parts whose results in this scenario are written by this work alone."""
        return self.tied.get(scenario, (self,))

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


class Plan(Protocol):
    """A study that has been fitted to its grid, as a run sees it. It is pickled for every task.

    `studies.plan.StudyPlan` is the one class of this shape. To compute something new, write a
    `studies.analysis.Analysis`, which also explains these members.
    """

    @property
    def kind(self) -> str: ...

    @property
    def schema(self) -> Schema: ...

    @property
    def preload(self) -> tuple[str, ...]: ...

    @property
    def scenarios(self) -> Sequence[str]: ...

    def settings(self) -> dict[str, Any]: ...

    def begin(self, results: Folder) -> None: ...

    def inputs(self, grid: GridStore, info: PartInfo) -> Any: ...

    def settled(
        self, grid: GridStore, wanted: Sequence[PartInfo], spread: Spread, record: dict[str, Any]
    ) -> "Plan": ...

    def ties(self, info: PartInfo) -> Mapping[int, Sequence[str]]: ...

    def cost(self, info: PartInfo) -> float: ...

    def piece_count(self, work: Work, fair_cost: float) -> int: ...

    def run_piece(self, work: Work, piece: int, piece_count: int) -> Any: ...

    def run(self, work: Work, pieces: Sequence[Any]) -> Iterator[tuple[Work, int, PartResult]]: ...


def identity(plan: Plan) -> dict[str, Any]:
    """Return the attributes by which a results store says what was asked for."""
    return {
        "kind": plan.kind,
        "scenarios": list(plan.scenarios),
        "settings": json.loads(json.dumps(plan.settings())),
    }


def digest(inputs: Any) -> str:
    """Return a short text that changes whenever these JSON values do."""
    return hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()[:32]


def share_out(plan: Plan, work: Sequence[Work]) -> list[Work]:
    """Give each set of tied parts to the first of them, and work out what each work then costs.

    Parts that are not among `work` have their results already. They are solved, but not stored.
    """
    by_name, shared = {item.info.name: item for item in work}, []
    scenario_count = len(plan.scenarios)
    for item in work:
        tied = {}
        for scenario, names in plan.ties(item.info).items():
            wanted = tuple(by_name[name] for name in names if name in by_name)
            tied[scenario] = wanted if wanted[0] is item else ()
        cost = plan.cost(item.info) * (scenario_count - len(tied))
        cost += sum(plan.cost(other.info) for others in tied.values() for other in others)
        shared.append(replace(item, cost=cost, tied=tied))
    return shared
