"""The buses, branches and customers of a substation, with the results that a drawing shows."""

from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np

from ....data_schemas.results.declaration import DEENERGISED
from ....data_schemas.routes import UNREAD_ROUTES, Bends, Paths, paths, read_routes
from ....partitioning.forests import spanning_forest
from ...flow.settings import Limits
from ...model.connections import is_connected
from ...model.kinds import KINDS, STAR
from ..views import Substation
from ..wording import counted
from .colours import Palette, limits_of, palettes, worse

KIND_NAMES = [kind.name for kind in KINDS]
TRANSFORMERS = [n for n, kind in enumerate(KINDS) if "transformers" in kind.table]
#: The bits of `Branches.opened`. A switch that is open, or a branch out of service, has both.
OPEN_START, OPEN_END = 1, 2
#: The status of a bus at the far end of a tie, whose results are another part's.
ELSEWHERE = -1


class Buses(NamedTuple):
    """`place` is (bus, 2), and `voltage_pu` the one farthest from 1 over all phases and steps."""

    id: np.ndarray
    place: np.ndarray
    voltage_pu: np.ndarray
    status: np.ndarray
    is_lv: np.ndarray
    is_source: np.ndarray


class Branches(NamedTuple):
    """`ends` is (branch, 2). `merged` counts the branches that a row stands for."""

    id: np.ndarray
    kind: np.ndarray
    ends: np.ndarray
    loading_percent: np.ndarray
    voltage_pu: np.ndarray
    status: np.ndarray
    opened: np.ndarray
    merged: np.ndarray


class Customers(NamedTuple):
    id: np.ndarray
    bus: np.ndarray
    drop_percent: np.ndarray
    status: np.ndarray


@dataclass(frozen=True)
class Network:
    """`remarks` say what a reader must know of the drawing."""

    buses: Buses
    branches: Branches
    customers: Customers
    limits: Limits
    bends: Bends = field(default_factory=Bends)
    remarks: tuple[str, ...] = ()
    is_outline: bool = False
    is_schematic: bool = False

    def paths(self) -> Paths:
        return paths(self.buses.place[self.branches.ends], self.bends)

    def forest(self) -> np.ndarray:
        """Return each bus's neighbour towards a source. Only islands hang from open points."""
        count, sources = len(self.buses.id), np.flatnonzero(self.buses.is_source)
        lengths = np.where(self.branches.opened > 0, float(count), 1.0)
        return spanning_forest(self.branches.ends, lengths, sources, count)

    @property
    def palettes(self) -> dict[str, Palette]:
        return palettes(self.limits)

    def classes(self) -> dict[str, np.ndarray]:
        """Return each branch's class in each of the palettes."""
        values = {"loading": self.branches.loading_percent, "voltage": self.branches.voltage_pu}
        return {
            by: palette.classify(values[by], self.branches.status)
            for by, palette in self.palettes.items()
        }


Rows = TypeVar("Rows", Buses, Branches, Customers)


def take(rows: Rows, which: np.ndarray) -> Rows:
    return rows._make(column[which] for column in rows)


def network_of(substation: Substation) -> Network:
    """Return its own assets, and the ties that lead from them with the buses at their far ends."""
    grid, branches = substation.grid, _branches(substation)
    is_own = np.zeros(len(grid.stored.grid["buses"]), np.bool_)
    is_own[substation.rows("bus")] = True
    is_drawn = is_own[branches.ends[:, 0]] | is_own[branches.ends[:, 1]]
    is_drawn[substation.rows("branch")] = True
    branches, has_bus = take(branches, is_drawn), is_own.copy()
    has_bus[branches.ends] = True
    number, own = np.cumsum(has_bus) - 1, substation.rows("customer")
    drop = substation.first("max_drop_percent", "drop_percent")
    customers = Customers(
        grid.column("loads", "load_id")[own],
        number[grid.column("loads", "bus_id")[own]],
        substation[drop] if drop else np.full(len(own), np.nan),
        substation["customer_status"],
    )
    limits = limits_of(substation.wording)
    limit_pu = limits.overvoltage_pu
    buses = take(_buses(substation, limit_pu), has_bus)
    ends = number[branches.ends]
    # An end that is open has the voltage of the other.
    is_closed = (branches.opened[:, None] & [OPEN_START, OPEN_END]) == 0
    is_live = is_closed & (branches.status != DEENERGISED)[:, None]
    start_pu, end_pu = np.where(is_live, buses.voltage_pu[ends], np.nan).T
    voltage_pu = worse(start_pu, end_pu, limit_pu)
    remarks = ("Each value is the worst of all steps.",) * ("min_voltage_pu" in substation)
    branches = branches._replace(ends=ends, voltage_pu=voltage_pu)
    bends, lines = Bends(), grid.stored.grid["lines"]
    if "route_wkt" in lines:
        # Lines come first among the branches.
        rows = np.flatnonzero(is_drawn[: len(lines)])
        bends, unread = read_routes(lines.text("route_wkt").take(rows), buses.place[ends])
        remarks += (f"{UNREAD_ROUTES}: {counted(unread, 'line')}.",) * bool(unread)
    return Network(buses, branches, customers, limits, bends, remarks)


def _buses(substation: Substation, limit_pu: float) -> Buses:
    grid = substation.grid
    count, sources = len(grid.stored.grid["buses"]), grid.stored.grid["sources"]
    lowest_pu = _results(substation, count, "min_voltage_pu", "voltage_pu")
    highest_pu = _results(substation, count, "max_voltage_pu", "highest_voltage_pu")
    status, is_source = np.full(count, ELSEWHERE), np.zeros(count, np.bool_)
    status[: len(substation.part["bus_status"])] = substation.part["bus_status"]
    is_source[sources["bus_id"][is_connected(sources)]] = True
    return Buses(
        grid.column("buses", "bus_id"),
        np.column_stack([grid.column("buses", name) for name in ("longitude", "latitude")]),
        worse(lowest_pu, highest_pu, limit_pu),
        status,
        grid.is_lv,
        is_source,
    )


def _branches(substation: Substation) -> Branches:
    grid, ids, ends, opened = substation.grid, [], [], []
    for kind in KINDS:
        table = grid.stored.grid[kind.table]
        ids.append(grid.column(kind.table, str(table.schema.key)))
        # A star point is drawn at the transformer's high-voltage bus.
        to_column = "hv_bus" if kind.to_column == STAR else kind.to_column
        ends.append([grid.column(kind.table, name) for name in (kind.from_column, to_column)])
        at_end = is_connected(table, None if kind.to_column == STAR else kind.to_column)
        opened.append(OPEN_START * ~is_connected(table, kind.from_column) + OPEN_END * ~at_end)
    count = sum(map(len, ids))
    return Branches(
        np.concatenate(ids),
        np.repeat(np.arange(len(KINDS)), [len(own) for own in ids]),
        np.concatenate(ends, axis=1).T,
        _results(substation, count, "max_loading_percent", "loading_percent"),
        np.full(count, np.nan),
        substation.part["branch_status"],
        np.concatenate(opened),
        np.ones(count, np.int64),
    )


def _results(substation: Substation, count: int, *names: str) -> np.ndarray:
    """Return the first of these arrays that the part has, with NaN for what it lacks."""
    values = np.full(count, np.nan)
    if name := substation.first(*names):
        values[: len(substation.part[name])] = substation.part[name]
    return values
