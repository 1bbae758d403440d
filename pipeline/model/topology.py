"""All that follows from how a grid is connected. Import works it out once, and stores it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...data_schemas.errors import InputError
from ...data_schemas.grid import Grid
from ...kernels.arrays import Index, Mask
from ...kernels.assembly import Layout
from ...kernels.network import Network
from .branches import BranchModel
from .conductors import general_lines
from .connections import is_connected
from .graphs import Groups, find_subsystems, trace_supply
from .kinds import branch_slices
from .watches import watched_pairs

Topology = Mapping[str, Any]

# The arrays of a topology; partitioning.subsystems and partitioning.supply give their meaning.
# Those of LAYOUT are always used together. A "node" is a bus, a star point or an open end.
LAYOUT = (*Layout._fields, "link_buses", "link_edges")
DIMENSIONS = {
    "subsystem": ("node",),
    "substation": ("node",),
    "branch_substation": ("branch",),
    "supply_branch": ("node",),
    "distance_km": ("node",),
    "busbar": ("node",),
    "lv_busbar": ("node",),
}
#: A bus with a row of one of these tables is never eliminated.
KEPT_TABLES = ("sources", "loads", "generators", "shunts", "earthings")


def source_substations(grid: Grid) -> list[str]:
    sources = grid["sources"]
    named = sources.strings("substation_id")
    return np.where(named == "", sources.strings("source_id"), named).tolist()


def find_topology(
    grid: Grid,
    model: BranchModel,
    network: Network,
    substations: Sequence[str],
    keep: Index | slice,
    untraced: int = 0,
) -> dict[str, Any]:
    """Return the arrays of a topology in which the buses `keep` are not eliminated.

    No bus counts as supplied by one of the last `untraced` sources.
    """
    branches, sources, count = network.branches, network.sources, network.bus_count
    ends = np.column_stack([branches.from_bus, branches.to_bus])
    closed = np.flatnonzero(model.in_service).astype(np.int32)
    y_pu = branches.y_series_pu
    impedance_pu = np.divide(1, np.abs(y_pu), out=np.zeros(len(y_pu)), where=y_pu != 0)
    length_km = np.zeros(len(ends))
    length_km[branch_slices(grid)["line"]] = grid["lines"]["length_km"]
    supply = trace_supply(
        ends.take(closed, axis=0),
        impedance_pu.take(closed),
        length_km.take(closed),
        model.nominal_kv,
        sources.bus[: len(sources.bus) - untraced],
    )

    must_keep = np.zeros(count, np.bool_)
    must_keep[keep] = True
    for table in KEPT_TABLES:
        must_keep[grid[table]["bus_id"]] = True
    must_keep[watched_pairs(grid)[1]] = True
    subsystems = find_subsystems(
        ends,
        model.in_service,
        model.is_link,
        simple_branches(grid, model),
        must_keep,
        sources.bus[sources.ideal],
        supply.order,
    )
    _check_ideal_sources(grid, network, subsystems.merged)

    number = {name: index for index, name in enumerate(substations)}
    of_source = np.array([number[name] for name in source_substations(grid)], np.int32)
    substation = np.append(of_source[is_connected(grid["sources"])], -1)[supply.source]
    substation = _adopt_islands(substation.astype(np.int32), grid, model, ends, of_source)
    # A branch reports where it is fed: at its start, unless only its end has a source.
    from_fed = supply.source[branches.from_bus] >= 0
    fed_end = np.where(from_fed | (supply.source[branches.to_bus] < 0), *ends.T)
    return subsystems._asdict() | {
        "substation": substation,
        "branch_substation": substation[fed_end],
        "supply_branch": np.append(closed, np.int32(-1))[supply.edge],
        "distance_km": supply.distance_km.astype(np.float32),
        "busbar": supply.busbar,
        "lv_busbar": supply.lv_busbar,
    }


def simple_branches(grid: Grid, model: BranchModel) -> Mask:
    """Return the branches between which a bus can be eliminated."""
    # A series capacitor could cancel its neighbour's admittance, and leave nothing to divide by.
    is_simple = model.branches.y_series_pu.imag <= 0
    is_simple[model.branches.plain_count :] = False
    if (general := general_lines(grid["lines"])) is not None:
        is_simple[: len(general)] &= ~general
    return is_simple


def _adopt_islands(
    substation: Index, grid: Grid, model: BranchModel, ends: Index, of_source: Index
) -> Index:
    """Give a de-energised bus the substation that closing something would feed it from."""
    if substation.min(initial=0) >= 0 or len(np.unique(of_source)) < 2:
        return np.maximum(substation, 0)
    source_bus = grid["sources"]["bus_id"]
    dead_source = substation[source_bus] < 0
    substation[source_bus[dead_source]] = of_source[dead_source]
    anchors = np.flatnonzero(substation >= 0).astype(np.int32)
    extra = np.arange(len(grid["buses"]), len(substation), dtype=np.int32)
    groups = Groups(len(substation))
    for pairs in (ends[model.in_service], ends, np.column_stack([extra, model.extra_bus])):
        groups.attach(pairs[:, 0], pairs[:, 1], anchors)
    of_group = np.zeros(len(substation), np.int32)
    of_group[groups.roots()[anchors]] = substation[anchors]
    return of_group[groups.roots()]


def _check_ideal_sources(grid: Grid, network: Network, merged: Index) -> None:
    sources = network.sources
    into = np.arange(network.bus_count)
    into[merged[:, 0]] = merged[:, 1]
    ideal = np.flatnonzero(sources.ideal)
    _, first, group = np.unique(into[sources.bus[ideal]], return_index=True, return_inverse=True)
    other = ideal[first[group]]
    for clash in np.flatnonzero(np.abs(sources.v_pu[ideal] - sources.v_pu[other]) > 1e-12):
        ids = grid["sources"].strings("source_id")[is_connected(grid["sources"])]
        raise InputError(
            f"The ideal sources {ids[other[clash]]!r} and {ids[ideal[clash]]!r} hold one busbar at "
            "different voltages. Give them one voltage or a short_circuit_mva, or open the "
            "connection between them."
        )
