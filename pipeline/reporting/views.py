"""What a section is given: a scenario as a whole, or one substation in it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...data_schemas.results.declaration import ASSET_TABLES, CONDITIONAL, DEENERGISED, FAILED
from ...data_schemas.stores.grid_store import StoredPart
from ...data_schemas.stores.groups import Group
from ...data_schemas.stores.results_store import stored_figures
from ...partitioning.forests import depths
from ..model.kinds import KINDS, STAR
from .addresses import page_address
from .blocks import Cell, Table
from .listings import STATUS, Listing, Row
from .wording import BLANK, Wording, counted

LOW_VOLTAGE_KV = 1.0
FEWEST_NETWORK_BYTES = 4000
_EXPORTS = {dimension: table for table, dimension in ASSET_TABLES.items()}
_STATUS_CELLS = {
    FAILED: Cell("failed", tone="gap"),
    CONDITIONAL: Cell("conditional", tone="warn"),
    DEENERGISED: Cell("de-energised", tone="warn"),
}


@dataclass(frozen=True)
class Allowance:
    """How much a page may show, so that the file stays small."""

    points: int = 4000  # In the figures of a substation
    assets: int = 10  # Rows in each table of a substation
    areas: int = 6000  # Markers on a map
    substations: int = 3000  # Rows of a ranking
    network_bytes_per_bus: float = 0

    def network_bytes(self, buses: int) -> float:
        """Return the room for the drawing of a substation. A small one needs more for each bus."""
        return max(self.network_bytes_per_bus * buses, FEWEST_NETWORK_BYTES)


@dataclass(frozen=True)
class Overview:
    """One scenario. `figures` are its summary, and `ranking` its substations, the worst first.

    `links` has the addresses of the substations that have a page.
    """

    figures: Mapping[str, Any]
    ranking: Sequence[Mapping[str, Any]]
    settings: Mapping[str, Any]
    wording: Wording
    allowance: Allowance
    links: Mapping[str, str]


class PartGrid:
    """A part's grid, of which each column is read once for all scenarios and substations."""

    def __init__(self, stored: StoredPart) -> None:
        self.stored, self._read = stored, {}

    def column(self, table: str, name: str) -> np.ndarray:
        """Return a column of a grid table, or of "topology". Text is "" where blank."""
        if (table, name) not in self._read:
            if table == "topology":
                values = self.stored.topology(name)
            else:
                rows = self.stored.grid[table]
                values = rows.strings(name) if rows.schema.by_name[name].is_text else rows[name]
            self._read[table, name] = values
        return self._read[table, name]

    @cached_property
    def rows(self) -> dict[str, list[np.ndarray]]:
        """For "bus", "branch" and "customer", the rows of each substation."""
        info, of_bus = self.stored.info, self.column("topology", "substation")
        owners = {
            "bus": of_bus[: info.buses],
            "branch": self.column("topology", "branch_substation"),
            "customer": of_bus[self.column("loads", "bus_id")],
        }
        count = len(info.substations)
        return {
            name: np.split(
                np.argsort(of, kind="stable"), np.bincount(of, minlength=count).cumsum()[:-1]
            )
            for name, of in owners.items()
        }

    @cached_property
    def is_lv(self) -> np.ndarray:
        is_low = self.column("buses", "nominal_kv") <= LOW_VOLTAGE_KV
        return is_low & self.column("buses", "nominal_known")

    @cached_property
    def branch_ends(self) -> np.ndarray:
        """(2, branch): the buses at both ends, and -1 for a star point."""
        ends = []
        for kind in KINDS:
            start = self.column(kind.table, kind.from_column)
            is_star = kind.to_column == STAR
            end = np.full_like(start, -1) if is_star else self.column(kind.table, kind.to_column)
            ends.append([start, end])
        return np.concatenate(ends, axis=1)

    @cached_property
    def upstream(self) -> np.ndarray:
        """Each bus's neighbour towards the source, or itself where the way ends."""
        buses = np.arange(len(self.stored.grid["buses"]))
        supply = self.column("topology", "supply_branch")[: len(buses)]
        # The sum of a branch's ends, less one end, is the other. It is negative for a star point,
        # and for a bus without a supply branch, whose -1 picks the entry that is appended here.
        other = np.append(self.branch_ends.sum(axis=0), -1)[supply] - buses
        return np.where((other < 0) | (other >= self.stored.info.buses), buses, other)

    @cached_property
    def depth(self) -> np.ndarray:
        """The number of branches on each bus's way upstream."""
        return depths(self.upstream)

    def labels(self, dimension: str, row: int) -> dict[str, str]:
        """Return what tells a planner which bus, branch or customer a row is."""
        bus_ids = self.column("buses", "bus_id")
        if dimension == "bus":
            return {"Bus": bus_ids[row], "Postcode": self.column("buses", "postcode")[row]}
        if dimension == "customer":
            bus = self.column("loads", "bus_id")[row]
            return {"Customer": self.column("loads", "load_id")[row]} | self.labels("bus", bus)
        start, end = self.branch_ends[:, row]
        for kind in KINDS:
            if row < len(table := self.stored.grid[kind.table]):
                name = self.column(kind.table, str(table.schema.key))[row]
                ends = {"From": bus_ids[start], "To": bus_ids[end] if end >= 0 else ""}
                return {"Branch": name, "Kind": kind.name} | ends
            row -= len(table)
        raise IndexError(row)


class PartResults:
    """A part's results in one scenario, of which each array is read once."""

    def __init__(
        self,
        grid: PartGrid,
        group: Group,
        scenario: str,
        settings: Mapping[str, Any],
        wording: Wording,
        allowance: Allowance,
    ) -> None:
        self.grid, self.group, self.settings, self.allowance = grid, group, settings, allowance
        self.scenario, self.wording = scenario, wording
        self._read: dict[str, np.ndarray] = {}

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._read:
            self._read[name] = self.group[name]
        return self._read[name]

    def substations(self, only: str | None = None) -> "Iterator[Substation]":
        for number, name in enumerate(self.grid.stored.info.substations):
            if only in (None, name):
                yield Substation(self, number)


class Substation:
    """One substation in one scenario. `substation[name]` is its share of an array of results."""

    def __init__(self, part: PartResults, number: int) -> None:
        self.part, self.number, self.grid = part, number, part.grid
        self.settings, self.allowance = part.settings, part.allowance
        self.wording = part.wording
        self.id: str = part.grid.stored.info.substations[number]
        self.figures = stored_figures(part.group, number)
        self.links = {self.id: page_address(part.scenario, self.id)}

    def __contains__(self, name: str) -> bool:
        return name in self.part.group

    def __getitem__(self, name: str) -> np.ndarray:
        dimension = self.part.group.entries[name]["dimensions"][0]
        return self.part[name][self.number if dimension == "substation" else self.rows(dimension)]

    def first(self, *names: str) -> str | None:
        """Return the first of these arrays that the results have."""
        return next((name for name in names if name in self), None)

    def rows(self, dimension: str) -> np.ndarray:
        """Return where its buses, branches or customers are in the part."""
        return self.grid.rows[dimension][self.number]

    def at_customers(self, bus_values: np.ndarray) -> np.ndarray:
        return bus_values[self.grid.column("loads", "bus_id")[self.rows("customer")]]

    def worst(
        self,
        title: str,
        dimension: str,
        badness: np.ndarray,
        columns: Sequence[str],
        remark: str = "",
    ) -> Iterator[Table]:
        """Yield a table of the rows with the highest `badness`, unless that is NaN for all."""
        if (listing := self.listing(dimension, badness, columns, self.allowance.assets)).rows:
            yield self.table(title, listing, remark)

    def table(self, title: str, listing: Listing, remark: str = "") -> Table:
        return listing.table(title, self.allowance.assets, self.links, False, remark)

    def listing(
        self, dimension: str, badness: np.ndarray, columns: Sequence[str], most: int
    ) -> Listing:
        """Return the rows with the highest `badness`, of those where it is not NaN.

        A customer's column is "customer_<name>", or else "<name>" of the customer or its bus.
        """
        if not len(places := worst_first(badness, most)):
            return Listing(_EXPORTS[dimension], [], [], 0)
        rows = self.rows(dimension)[places]
        labels = [self.grid.labels(dimension, row) for row in rows.tolist()]
        cells = [[Cell(label[name] or BLANK) for label in labels] for name in labels[0]]
        cells.append([self._status(dimension, row) for row in rows.tolist()])
        headings = [*labels[0], STATUS]
        for name in columns:
            if array := self.first(f"{dimension}_{name}", name):
                entry, declared = self.part.group.entries[array], self.wording.schema.array(array)
                own = entry["dimensions"] == [dimension]
                values = self.part[array][
                    rows if own else self.grid.column("loads", "bus_id")[rows]
                ]
                heading = self.wording.label(declared)
                if declared.kind == "time":
                    # Several would all be headed "When". A bus may have other phases than its load.
                    heading = declared.description
                    if not own and "phase" in self:
                        heading += ", on any phase of its bus"
                headings.append(heading)
                cells.append([self.wording.cell(declared, v, entry) for v in values.tolist()])
        listed = [
            Row((-badness.item(place),), self.id, place, own, label.get("Kind", dimension))
            for place, label, *own in zip(places.tolist(), labels, *cells, strict=True)
        ]
        return Listing(_EXPORTS[dimension], headings, listed, int(np.sum(~np.isnan(badness))))

    def _status(self, dimension: str, row: int) -> Cell:
        code = self.part[f"{dimension}_status"][row]
        if dimension == "customer":
            dimension, row = "bus", self.grid.column("loads", "bus_id").item(row)
        if (name := f"{dimension}_failed_steps") in self and (steps := self.part[name][row]) > 0:
            return Cell(f"failed at {counted(int(steps), 'step')}", tone="gap")
        return _STATUS_CELLS.get(code, Cell("ok"))


def worst_first(badness: np.ndarray, most: int) -> np.ndarray:
    """Return the places of the highest values that are not NaN. Equal ones keep their order."""
    known = np.flatnonzero(~np.isnan(badness))
    if len(known) > most:
        known = known[badness[known] >= np.partition(badness[known], -most)[-most]]
    return known[np.argsort(-badness[known], kind="stable")[:most]]
