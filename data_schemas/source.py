"""What every reader returns: a user's tables under our names and units, not yet validated."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from .errors import Finding

T = TypeVar("T")


class OnDemand(Mapping[str, T], Generic[T]):
    """Columns that are loaded at each use, so that a country need not fit in memory at once."""

    def __init__(self, loaders: Mapping[str, Callable[[], T]]) -> None:
        self.loaders = loaders

    def __getitem__(self, name: str) -> T:
        return self.loaders[name]()

    def __contains__(self, name: object) -> bool:
        return name in self.loaders

    def __iter__(self) -> Iterator[str]:
        return iter(self.loaders)

    def __len__(self) -> int:
        return len(self.loaders)


@dataclass(frozen=True)
class Unit:
    """The unit in which another tool's file gives one of our columns: `factor` of ours.

    `mistaken` is the unit that a user most likely meant by a value that is far too large.
    """

    name: str
    factor: float
    mistaken: str


@dataclass
class SourceTable:
    """One table as read.

    A column is an Arrow array, a NumPy array or a list, of text or of the declared type, with
    None or NaN for a blank. References hold ids. `file`, `rows` and `labels` say what the user
    calls the table, each row (2, 3, ... by default) and each column, for messages, and `units`
    where the user's differ from ours. Row 0 stands for no row at all, unless `rows_are_ids`.
    """

    file: str
    length: int
    columns: Mapping[str, Any]
    rows: NDArray[np.integer] | None = None
    labels: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, Unit] = field(default_factory=dict, kw_only=True)
    rows_are_ids: bool = field(default=False, kw_only=True)

    def row(self, index: int) -> int:
        return index + 2 if self.rows is None else int(self.rows[index])


@dataclass
class Source:
    """The tables of one grid by their declared names, and what the reader had to remark."""

    name: str
    tables: dict[str, SourceTable]
    findings: list[Finding] = field(default_factory=list)
    synthetic: bool = False
