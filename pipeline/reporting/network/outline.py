"""A network with fewer branches, each of which shows the worst of those that it stands for."""

from dataclasses import replace

import numpy as np

from ....data_schemas.results.declaration import FAILED
from ....data_schemas.routes import Bends
from ....partitioning.forests import components, depths, roots_of
from .assets import KIND_NAMES, TRANSFORMERS, Branches, Network, take
from .colours import departure


def without_lv(network: Network) -> Network:
    """Fold each LV grid into the transformers that feed it."""
    buses, branches = network.buses, network.branches
    is_lv = buses.is_lv[branches.ends]
    feeds = np.flatnonzero(np.isin(branches.kind, TRANSFORMERS) & (is_lv.sum(axis=1) == 1))
    if not len(feeds) or buses.is_source[buses.is_lv].any():
        return network
    inside = np.flatnonzero(is_lv.all(axis=1))
    closed = inside[branches.opened[inside] == 0]
    grid = components(branches.ends[closed], len(buses.id))
    # Each LV grid is a group, and each transformer takes the worse of its own and that group's.
    lv_rows = take(branches, inside)
    of_row, fed = grid[lv_rows.ends[:, 0]], grid[branches.ends[feeds][is_lv[feeds]]]
    grids, of_row = np.unique(of_row, return_inverse=True)
    feeds, fed = feeds[np.isin(fed, grids)], fed[np.isin(fed, grids)]
    behind = take(_merged(network, lv_rows, of_row), np.searchsorted(grids, fed))
    both = Branches(*map(np.concatenate, zip(branches, behind, strict=True)))
    worst = _merged(network, both, np.append(np.arange(len(is_lv)), feeds))
    worst = worst._replace(id=branches.id, kind=branches.kind, ends=branches.ends)
    worst = worst._replace(opened=branches.opened, status=branches.status)
    remark = "A transformer shows the worst of itself and its LV grid, which is not drawn."
    kept = _with(network, take(worst, is_lv.sum(axis=1) < 2), ~buses.is_lv)
    return replace(kept, remarks=(*network.remarks, remark))


def with_stretches(network: Network, spacing: int) -> Network:
    """Merge the cables between two junctions. Each `spacing`-th joint stays as a bend."""
    buses, branches, parent = network.buses, network.branches, network.forest()
    count, (start, end) = len(buses.id), branches.ends.T
    nodes, is_child = np.arange(count), parent != np.arange(count)
    is_cable = (branches.kind == KIND_NAMES.index("line")) & (branches.opened == 0)
    is_joint = is_child & (np.bincount(parent[is_child], minlength=count) == 1)
    is_joint &= np.bincount(branches.ends.ravel(), minlength=count) == 2
    is_joint[branches.ends[~is_cable]] = is_joint[network.customers.bus] = False
    below = nodes.copy()
    has_joint_above = is_child & is_joint[parent]
    below[parent[has_joint_above]] = nodes[has_joint_above]
    bottom, top = roots_of(below), roots_of(np.where(is_joint, parent, nodes))
    # The cables of a stretch are told by the bus at its bottom, and any other branch by its row.
    joint = np.where(is_joint[start], start, end)
    key = np.where(is_joint[joint], bottom[joint], count + np.arange(len(joint)))
    keys, first, group = np.unique(key, return_index=True, return_inverse=True)
    merged, is_stretch = _merged(network, branches, group), keys < count
    stretch_ends = np.column_stack([top[joint[first]], bottom[joint[first]]])
    merged = merged._replace(ends=np.where(is_stretch[:, None], stretch_ends, merged.ends))
    depth = depths(parent)
    stay = np.flatnonzero(is_joint & (depth % spacing == 0) & ~np.isnan(buses.place).any(axis=1))
    stay = stay[np.lexsort((depth[stay], bottom[stay]))]
    bends = Bends(np.searchsorted(keys, bottom[stay]), buses.place[stay])
    remarks = ("Cables in a row are one line, named after the most loaded.",) * int(is_joint.any())
    kept = _with(network, merged, ~is_joint)
    return replace(kept, bends=bends, remarks=(*network.remarks, *remarks))


def _merged(network: Network, branches: Branches, group: np.ndarray) -> Branches:
    """Return for each group its most loaded branch, with the group's worst voltage."""

    def worst(badness: np.ndarray) -> np.ndarray:
        badness = np.nan_to_num(badness, nan=-np.inf, posinf=np.inf)
        highest, row = np.full(group.max(initial=-1) + 1, -np.inf), np.arange(len(group))
        np.maximum.at(highest, group, badness)
        chosen, is_worst = np.full(len(highest), len(group)), badness == highest[group]
        np.minimum.at(chosen, group[is_worst], row[is_worst])
        return chosen

    loading = np.where(branches.status == FAILED, np.inf, branches.loading_percent)
    lowest = worst(departure(branches.voltage_pu, network.limits.overvoltage_pu))
    merged = np.bincount(group, branches.merged).astype(np.int64)
    chosen = take(branches, worst(loading))
    return chosen._replace(voltage_pu=branches.voltage_pu[lowest], merged=merged)


def _with(network: Network, branches: Branches, has_bus: np.ndarray) -> Network:
    """Return a network of these branches, their ends, and these further buses."""
    customers = take(network.customers, has_bus[network.customers.bus])
    has_bus = has_bus.copy()
    has_bus[branches.ends] = True
    number = np.cumsum(has_bus) - 1
    return replace(
        network,
        buses=take(network.buses, has_bus),
        branches=branches._replace(ends=number[branches.ends]),
        customers=customers._replace(bus=number[customers.bus]),
        bends=Bends(),
        is_outline=True,
    )
