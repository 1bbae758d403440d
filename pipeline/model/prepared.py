"""A grid that is ready to solve: its tables, its topology and its network in per unit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from ...data_schemas.errors import InputError
from ...data_schemas.grid import Grid
from ...data_schemas.source import OnDemand
from ...data_schemas.stores.grid_store import StoredPart
from ...kernels.arrays import Index, Mask
from ...kernels.assembly import Layout
from ...kernels.elements import source_admittance_pu
from ...kernels.flows import Links
from ...kernels.network import BASE_KVA, Network, Shunts, Sources
from ...partitioning.arrays import indices
from ...partitioning.subsystems import DEENERGISED
from .branches import BranchModel, branch_model
from .conductors import with_sequence_values
from .connections import is_connected
from .graphs import gather
from .injections import injections
from .topology import DIMENSIONS, LAYOUT, Topology, find_topology, source_substations


@dataclass(frozen=True)
class Prepared:
    """The first `own_buses` buses get results; any further ones are ghosts of other parts."""

    grid: Grid
    substations: Sequence[str]
    own_buses: int
    model: BranchModel
    network: Network
    topology: Topology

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

    def scaled(
        self, load_scale: float | np.ndarray, generation_scale: float | np.ndarray
    ) -> "Prepared":
        """Return it with the loads and generators multiplied, by one factor or by one for each."""
        if np.all(load_scale == 1) and np.all(generation_scale == 1):
            return self
        scale = np.concatenate(
            [
                np.broadcast_to(load_scale, len(self.grid["loads"])),
                np.broadcast_to(generation_scale, len(self.grid["generators"])),
            ]
        )
        terms = self.network.injections
        return replace(
            self, network=self.network.with_injections(terms.scaled(scale[terms.element]))
        )

    def with_values(self, grid: Grid) -> "Prepared":
        """Return it with other taps or powers. Anything else needs `prepare` again."""
        model = branch_model(with_sequence_values(grid))
        return replace(self, grid=grid, model=model, network=_network(grid, model))


def prepare(
    grid: Grid,
    substations: Sequence[str] | None = None,
    own_buses: int | None = None,
    reduce: bool = True,
) -> Prepared:
    """Work out a grid's topology. Without `reduce`, every energised bus keeps its row."""
    if substations is None:
        substations = list(dict.fromkeys(source_substations(grid))) or [""]
    model = branch_model(with_sequence_values(grid))
    network = _network(grid, model)
    topology = find_topology(grid, model, network, substations, reduce)
    own_buses = len(grid["buses"]) if own_buses is None else own_buses
    return Prepared(grid, substations, own_buses, model, network, topology)


def load_part(part: StoredPart) -> Prepared:
    """Return a stored part, with the topology that import found."""
    # A store reads a column again at each use, and the customers' buses are used often.
    grid, info = part.grid, part.info
    if "loads" in grid.tables:
        grid = grid.changed("loads", bus_id=grid["loads"]["bus_id"])
    model = branch_model(with_sequence_values(grid))
    read = cache(part.topology)
    topology = OnDemand({name: partial(read, name) for name in (*LAYOUT, *DIMENSIONS)})
    return Prepared(grid, info.substations, info.buses, model, _network(grid, model), topology)


def _network(grid: Grid, model: BranchModel) -> Network:
    table = grid["sources"]
    on = is_connected(table)
    sources = Sources(
        table["bus_id"][on],
        (table["voltage_pu"] * np.exp(1j * np.radians(table["angle_deg"])))[on],
        source_admittance_pu(table["short_circuit_mva"], table["r_x_ratio"])[on],
    )
    table = grid["shunts"]
    on = is_connected(table)
    shunts = Shunts(table["bus_id"][on], (table["p_kw"] - 1j * table["q_kvar"])[on] / BASE_KVA)
    network = Network(len(model.nominal_kv), model.branches, sources, shunts, *injections(grid))
    if "dc" in grid["buses"]:
        _require_real_on_dc(grid, model, network)
    return network


def _require_real_on_dc(grid: Grid, model: BranchModel, network: Network) -> None:
    """Validation has seen the files, but not the cables and loads that a study brings in."""
    buses, branches, terms = grid["buses"], network.branches, network.injections
    reactive = (branches.y_series_pu.imag != 0) | (branches.y_shunt_pu.imag != 0)
    node = np.concatenate([branches.from_bus[reactive], terms.bus[terms.s_pu.imag != 0]])
    bus = np.append(np.arange(len(buses)), model.extra_bus)[node]
    if len(bus := bus[buses["dc"][bus]]):
        raise InputError(
            f"The DC bus {buses.strings('bus_id')[bus[0]]!r} is given reactance, capacitance or "
            "reactive power. Set those to 0."
        )
