"""Where something might be added, and what was found for it."""

from typing import NamedTuple

import numpy as np

from ....kernels.arrays import Index, Real
from ...model.powers import ANY, AddedLoads
from .schema import LIMITS

CODES = {name: code for code, name in enumerate(LIMITS)}
#: As the row of a limit that lies at no branch or customer, but at the addition itself.
ITSELF = -1


class Places(NamedTuple):
    """Place k adds the same power at each of `bus[starts[k]:starts[k + 1]]`.

    `load` and `pair` are those of `AddedLoads`, and matter with three phases only.
    """

    starts: Index
    bus: Index
    load: Index
    pair: Index

    @staticmethod
    def of(
        bus: np.ndarray,
        sizes: np.ndarray | None = None,
        load: np.ndarray | int = ANY,
        pair: np.ndarray | int = ANY,
    ) -> "Places":
        """Return one place for each bus, or for each run of these `sizes`."""
        starts = np.arange(len(bus) + 1) if sizes is None else np.append(0, np.cumsum(sizes))
        added = AddedLoads.of(bus, 0, load, pair)
        return Places(starts.astype(np.int32), added.bus, added.load, added.pair)

    @property
    def sizes(self) -> Index:
        return np.diff(self.starts)

    @property
    def first_bus(self) -> Index:
        return self.bus[self.starts[:-1]]

    @property
    def owner(self) -> Index:
        """The place of each bus."""
        return np.repeat(np.arange(len(self.starts) - 1, dtype=np.int32), self.sizes)

    def take(self, chosen: np.ndarray) -> "Places":
        sizes = self.sizes[chosen]
        shift = np.repeat(self.starts[:-1][chosen] - (np.cumsum(sizes) - sizes), sizes)
        items = np.arange(len(shift)) + shift
        return Places.of(self.bus[items], sizes, self.load[items], self.pair[items])

    def added(self, place: int, s_kva: complex) -> AddedLoads:
        own = slice(self.starts[place], self.starts[place + 1])
        return AddedLoads.of(self.bus[own], s_kva, self.load[own], self.pair[own])


class Capacities(NamedTuple):
    """By place: the kW that each of its buses can take, a code of `LIMITS`, and where that lies.

    `row` is a branch or a customer, as the limit has it.
    """

    kw: Real
    limit: np.ndarray
    row: Index

    @staticmethod
    def empty(count: int, reason: str = "failed") -> "Capacities":
        limit = np.full(count, CODES[reason], np.int8)
        return Capacities(np.full(count, np.nan), limit, np.full(count, ITSELF, np.int32))

    def take(self, chosen: np.ndarray) -> "Capacities":
        return Capacities._make(values[chosen] for values in self)

    def put(self, chosen: np.ndarray | int, found: "Capacities | tuple[float, int, int]") -> None:
        for mine, theirs in zip(self, found, strict=True):
            mine[chosen] = theirs
