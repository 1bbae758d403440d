"""A grid that is ready to solve: its tables, its topology and its network in per unit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from ...data_schemas.errors import InputError
from ...data_schemas.grid import Grid
from ...data_schemas.source import OnDemand
from ...data_schemas.stores.grid_store import StoredPart
from ...kernels.arrays import Complex, Index, Mask, Real
from ...kernels.assembly import Layout
from ...kernels.coincidence import parents
from ...kernels.elements import source_admittance_pu
from ...kernels.flows import Links
from ...kernels.inverters import Inverters
from ...kernels.network import BASE_KVA, Network, Shunts, Sources
from ...partitioning.arrays import indices
from ...partitioning.subsystems import DEENERGISED
from .branches import BranchModel, branch_model
from .conductors import with_sequence_values
from .connections import is_connected, switched_share
from .ghosts import hold_ghosts
from .graphs import gather
from .injections import injections
from .inverters import find_inverters
from .kinds import KINDS
from .powers import NOTHING_ADDED, UNSCALED, AddedLoads, Factor, Scale
from .topology import (
    DIMENSIONS,
    KEPT_TABLES,
    LAYOUT,
    Topology,
    find_topology,
    simple_branches,
    source_substations,
)

_POWER_TABLES = ("loads", "generators")
_BRANCH_TABLES = {"buses", *(kind.table for kind in KINDS)}


class Boundary(NamedTuple):
    """The voltages of a, b and c, as (bus, phase), at which a zone's `bus`es are held."""

    bus: Index
    v_pu: Complex

    def at(self, nodes: Index, width: int, others_pu: Complex) -> Complex:
        """Return the voltages of these nodes, with `others_pu` for those of other buses."""
        place = np.searchsorted(self.bus, nodes // width).clip(max=len(self.bus) - 1)
        return np.where(
            self.bus[place] == nodes // width, self.v_pu[place, nodes % width], others_pu
        )


@dataclass(frozen=True)
class Prepared:
    """One state of a grid, as a solver takes it. Its methods return other states, cheaply.

    The first `own_buses` buses get results; any further ones are ghosts of other parts. `scale`
    and `added` say how its powers differ from the tables'. The balanced `network` has them applied,
    and the three-phase model applies them itself.
    """

    grid: Grid
    substations: Sequence[str]
    own_buses: int
    model: BranchModel
    network: Network
    topology: Topology
    scale: Scale = UNSCALED
    added: AddedLoads = NOTHING_ADDED
    boundary_pu: Boundary | None = None

    @cached_property
    def layout(self) -> Layout:
        return Layout(*(self.topology[name] for name in Layout._fields))

    @cached_property
    def links(self) -> Links:
        return Links(self.topology["link_buses"], self.topology["link_edges"])

    @cached_property
    def dead_branches(self) -> Index:
        """The branches that are open, out of service or without a source."""
        return indices(~self.live_branches)

    @cached_property
    def live_branches(self) -> Mask:
        if not self.dead_buses.any():
            return self.model.in_service
        return self.model.in_service & ~gather(self.dead_buses, self.network.branches.from_bus)

    @cached_property
    def is_customer(self) -> Mask:
        return is_connected(self.grid["loads"])

    @cached_property
    def dead_buses(self) -> Mask:
        return self.topology["subsystem"] == DEENERGISED

    @property
    def voltage_controls(self) -> int:
        """How many generators hold a voltage, other than without supply or at an ideal source."""
        return int(np.count_nonzero(self.topology["subsystem"][self.network.controls.bus] >= 0))

    @cached_property
    def inverters(self) -> Inverters | None:
        """The generators whose power follows their voltage. `network` has what is available."""
        return find_inverters(self.grid)

    @cached_property
    def parent(self) -> Index:
        """The next bus on each one's way to its source, or −1."""
        branches = self.network.branches
        return parents(self.topology["supply_branch"], branches.from_bus, branches.to_bus)

    def scaled(self, load_scale: Factor, generation_scale: Factor) -> "Prepared":
        """Return it with the loads and generators multiplied, by one factor or by one for each."""
        if np.all(load_scale == 1) and np.all(generation_scale == 1):
            return self
        factor = self.by_element(load_scale, generation_scale)
        return self.with_scale(Scale(factor, factor))

    def by_element(self, of_loads: Factor, of_generators: Factor) -> Real:
        """Return a value for each load and then each generator."""
        values = {"loads": of_loads, "generators": of_generators}
        return np.concatenate([np.broadcast_to(v, len(self.grid[t])) for t, v in values.items()])

    def with_scale(self, scale: Scale) -> "Prepared":
        """Return it with the powers of its tables multiplied. Added loads stay as they are."""
        terms = self.network.injections
        terms = replace(terms, s_pu=scale.apply(terms.s_pu, terms.element))
        network = self.network.with_injections(terms)
        return replace(self, network=network, scale=self.scale.times(scale))

    def with_added(self, added: AddedLoads) -> "Prepared":
        """Return it with more loads. Their buses must be kept: see `prepare`."""
        terms = self.network.injections.joined(added.injections())
        added = AddedLoads.joined([self.added, added])
        return replace(self, network=self.network.with_injections(terms), added=added)

    def with_bus_scale(self, factor: Real) -> "Prepared":
        """Return it with all that each bus draws or gives multiplied, added loads included."""
        own = factor[np.concatenate([self.grid[name]["bus_id"] for name in _POWER_TABLES])]
        terms, added = self.network.injections, self.added
        return replace(
            self,
            network=self.network.with_injections(terms.scaled(factor[terms.bus])),
            scale=self.scale.times(Scale(own, own)),
            added=added._replace(s_kva=added.s_kva * factor[added.bus]),
        )

    def with_values(self, grid: Grid) -> "Prepared":
        """Return it for the same rows with other values, such as a cable, a tap or a power.

        Only what the changed tables give is worked out again, and the scale and the added loads
        stay. So does the layout, unless something else is connected now. `zones.switched` is
        quicker at that, since it leaves out the feeders that the change does not touch.
        """
        changed = {name for name in grid.tables if grid[name] is not self.grid[name]}
        model, network = self.model, self.network
        if changed & _BRANCH_TABLES:
            model = branch_model(with_sequence_values(grid))
            network = network._replace(branches=model.branches, bus_count=len(model.nominal_kv))
        if changed & {"sources", "shunts"}:
            network = network._replace(sources=_sources(grid), shunts=_shunts(grid))
        other = replace(self, grid=grid, model=model, network=network)
        if changed.intersection(_POWER_TABLES):
            terms, controls = injections(grid)
            network = network._replace(injections=terms, controls=controls)
            other = replace(other, network=network, scale=UNSCALED, added=NOTHING_ADDED)
            other = other.with_scale(self.scale).with_added(self.added)
        _require_real_on_dc(grid, model, other.network)
        if self._has_layout_for(other):
            return other
        topology = find_topology(grid, model, other.network, self.substations, self.added.bus)
        return replace(other, topology=topology)

    def without_held_ghosts(self) -> "Prepared":
        """Return it without the sources at its ghosts, to read results by and not to solve."""
        table = self.grid["sources"]
        if (is_real := table["bus_id"] < self.own_buses).all():
            return self
        grid = replace(
            self.grid, tables={**self.grid.tables, "sources": table.take(indices(is_real))}
        )
        return replace(self, grid=grid, network=self.network._replace(sources=_sources(grid)))

    def loaded(self) -> "Prepared":
        """Return it with all numbers in memory, for a caller that solves it many times."""
        tables = {name: table.loaded_numbers() for name, table in self.grid.tables.items()}
        return replace(self, grid=replace(self.grid, tables=tables), topology=dict(self.topology))

    def _has_layout_for(self, other: "Prepared") -> bool:
        def connected(state: Prepared) -> Iterator[np.ndarray]:
            sources, model = state.network.sources, state.model
            yield from (sources.bus, sources.ideal)
            yield from (state.grid[name].compact("bus_id") for name in KEPT_TABLES)
            if other.model is not self.model:
                yield from (model.in_service, model.is_link, *model.branches[:2])
                yield simple_branches(state.grid, model)

        pairs = zip(connected(self), connected(other), strict=True)
        return all(mine is theirs or np.array_equal(mine, theirs) for mine, theirs in pairs)


def prepare(
    grid: Grid,
    substations: Sequence[str] | None = None,
    own_buses: int | None = None,
    reduce: bool = True,
    keep: Index | None = None,
    is_cut: bool = False,
) -> Prepared:
    """Work out a grid's topology.

    A bus with nothing but two lines is eliminated, and cannot take an added load. The buses `keep`
    are spared that, and without `reduce` all are. If the grid `is_cut` out of an HV grid, it gets
    sources at its live ghosts: see `ghosts.hold_ghosts`.
    """
    if substations is None:
        substations = list(dict.fromkeys(source_substations(grid))) or [""]
    own_buses, untraced = len(grid["buses"]) if own_buses is None else own_buses, 0
    if is_cut:
        grid, untraced, hv_buses = hold_ghosts(grid, own_buses, substations)
        keep = hv_buses if keep is None else np.append(keep, hv_buses)
    model = branch_model(with_sequence_values(grid))
    network = _network(grid, model)
    kept = slice(None) if not reduce else slice(0) if keep is None else keep
    topology = find_topology(grid, model, network, substations, kept, untraced)
    return Prepared(grid, substations, own_buses, model, network, topology)


def with_q_limits(prepared: Prepared, enforce_all: bool) -> Network:
    """Return the network without the reactive limits that are given, but not to be enforced."""
    network, generators = prepared.network, prepared.grid["generators"]
    if enforce_all or "q_limited" not in generators:
        return network
    controls = network.controls
    limited = generators["q_limited"][controls.element - len(prepared.grid["loads"])]
    controls = replace(
        controls,
        q_min_pu=np.where(limited, controls.q_min_pu, -np.inf),
        q_max_pu=np.where(limited, controls.q_max_pu, np.inf),
    )
    return network._replace(controls=controls)


def load_part(part: StoredPart) -> Prepared:
    """Return a stored part, with the topology that import found."""
    # A store reads a column again at each use, and the customers' buses are used often.
    grid, info = part.grid, part.info
    if "loads" in grid.tables:
        grid = grid.changed("loads", bus_id=grid["loads"]["bus_id"])
    if info.hv_grid:
        grid = hold_ghosts(grid, info.buses, info.substations).grid
    model = branch_model(with_sequence_values(grid))
    read = cache(part.topology)
    topology = OnDemand({name: partial(read, name) for name in (*LAYOUT, *DIMENSIONS)})
    return Prepared(grid, info.substations, info.buses, model, _network(grid, model), topology)


def _network(grid: Grid, model: BranchModel) -> Network:
    count = len(model.nominal_kv)
    network = Network(count, model.branches, _sources(grid), _shunts(grid), *injections(grid))
    _require_real_on_dc(grid, model, network)
    return network


def _sources(grid: Grid) -> Sources:
    table = grid["sources"]
    on = is_connected(table)
    return Sources(
        table["bus_id"][on],
        (table["voltage_pu"] * np.exp(1j * np.radians(table["angle_deg"])))[on],
        source_admittance_pu(table["short_circuit_mva"], table["r_x_ratio"])[on],
    )


def _shunts(grid: Grid) -> Shunts:
    table = grid["shunts"]
    on = is_connected(table)
    y_pu = (table["p_kw"] - 1j * table["q_kvar"]) * switched_share(table) / BASE_KVA
    return Shunts(table["bus_id"][on], y_pu[on])


def _require_real_on_dc(grid: Grid, model: BranchModel, network: Network) -> None:
    """Validation has seen the files, but not the cables and loads that a study brings in."""
    if "dc" not in grid["buses"]:
        return
    buses, branches, terms = grid["buses"], network.branches, network.injections
    reactive = (branches.y_series_pu.imag != 0) | (branches.y_shunt_pu.imag != 0)
    node = np.concatenate([branches.from_bus[reactive], terms.bus[terms.s_pu.imag != 0]])
    bus = np.append(np.arange(len(buses)), model.extra_bus)[node]
    if len(bus := bus[buses["dc"][bus]]):
        raise InputError(
            f"The DC bus {buses.strings('bus_id')[bus[0]]!r} is given reactance, capacitance or "
            "reactive power. Set those to 0."
        )
