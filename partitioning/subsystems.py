"""Split a grid into subsystems that can be solved alone, and lay out their rows."""

from functools import partial
from typing import NamedTuple

import numpy as np

from .arrays import Compiler, Index, Mask, gather, indices
from .groups import Groups
from .ordering import order_blocks, sorted_edges
from .reduction import eliminate, interleaved

# What stands in place of a subsystem for a bus with a fixed voltage, and for one with no source.
FIXED, DEENERGISED = -1, -2


class Subsystems(NamedTuple):
    """The subsystem of each bus, then the fields of `kernels.assembly.Layout` and `flows.Links`."""

    subsystem: Index
    merged: Index
    steps: Index
    kept: Index
    fixed: Index
    edges: Index
    offsets: Index
    radial: Mask
    link_buses: Index
    link_edges: Index


def find_subsystems(
    ends: Index,
    conducts: Mask,
    is_link: Mask,
    is_simple: Mask,
    must_keep: Mask,
    fixed_buses: Index,
    energised: Index,
    compiler: Compiler,
) -> Subsystems:
    """Merge the buses of ideal links, cut at fixed voltages, reduce and order what is left.

    `ends` is (branch, 2). A bus is eliminated only if all its branches are simple and it need not
    be kept. `energised` lists the buses that have a path to a source, from it outwards.
    """
    bus_count, take = len(must_keep), partial(gather, compiler=compiler)
    live = np.zeros(bus_count, np.bool_)
    live[energised] = True
    conducts = conducts & take(live, ends[:, 0])
    links = indices(conducts & is_link)
    into = _merge(ends[links], fixed_buses, bus_count, compiler)
    stands = live & (into == np.arange(bus_count))
    fixed = np.unique(into[fixed_buses])
    free = stands.copy()
    free[fixed] = False

    branch = indices(conducts & ~is_link)
    pairs = into.take(ends.take(branch, axis=0))
    groups = Groups(bus_count, compiler)
    inner = take(free, pairs[:, 0]) & take(free, pairs[:, 1])
    groups.join(*pairs.compress(inner, axis=0).T)
    component = groups.roots()
    outwards = energised[free[energised]]
    root = np.empty(bus_count, np.int32)
    root[component[outwards[::-1]]] = outwards[::-1]

    keep = ~free
    keep[into[must_keep]] = keep[pairs[~is_simple[branch]]] = True
    # Its root gives every subsystem a row, even one without any load.
    keep[root[component[outwards]]] = True
    loop = pairs[:, 0] == pairs[:, 1]
    # A transformer from a bus to itself drives a circulating current; a line does nothing.
    odd_loop = loop & ~is_simple[branch]
    loops, loop_pairs, branch = branch[odd_loop], pairs[odd_loop], branch[~loop]
    pairs = pairs.compress(~loop, axis=0)
    steps, pairs, alive = eliminate(pairs, ~keep, indices(~keep)[::-1], compiler)
    steps[:, 3] = take(branch, steps[:, 3])
    steps[:, 4] = np.where(steps[:, 4] < 0, -1, take(branch, steps[:, 4]))
    free[steps[:, 0]] = False
    branch, pairs = branch[alive], pairs.compress(alive, axis=0)

    inner = free[pairs[:, 0]] & free[pairs[:, 1]]
    kept, offsets, radial = order_blocks(
        pairs[inner], outwards[free[outwards]], bus_count, compiler
    )
    row = np.empty(bus_count, np.int32)
    row[np.concatenate([kept, fixed])] = np.arange(len(kept) + len(fixed))
    branch, pairs = np.concatenate([branch, loops]), np.concatenate([pairs, loop_pairs])
    needed = free[pairs[:, 0]] | free[pairs[:, 1]]

    number = np.full(bus_count, DEENERGISED, np.int32)
    number[fixed] = FIXED
    number[component[kept[offsets[:-1]]]] = np.arange(len(radial))
    merged = indices(live & ~stands)
    return Subsystems(
        take(number, take(component, into)),
        np.column_stack([merged, into[merged]]),
        interleaved(steps, bus_count, compiler),
        kept,
        fixed,
        sorted_edges(branch[needed], row[pairs[needed]]),
        offsets,
        radial,
        *_lay_out_links(links, ends[links], np.setdiff1d(merged, fixed_buses), compiler),
    )


def _merge(link_ends: Index, fixed_buses: Index, bus_count: int, compiler: Compiler) -> Index:
    """Return the bus that stands for each one: that of an ideal source, if its group has one."""
    groups = Groups(bus_count, compiler)
    groups.join(link_ends[:, 0], link_ends[:, 1])
    stand_in = np.arange(bus_count, dtype=np.int32)
    stand_in[groups.roots()[fixed_buses]] = fixed_buses
    return stand_in[groups.roots()]


def _lay_out_links(
    links: Index, link_ends: Index, buses: Index, compiler: Compiler
) -> tuple[Index, Index]:
    """Number `buses` for the solve that finds the links' currents. All others are earthed."""
    size = len(buses)
    local = np.searchsorted(buses, link_ends).astype(np.int32)
    local[np.append(buses, -1)[local] != link_ends] = size
    inner = (local[:, 0] != local[:, 1]) & (local.max(axis=1, initial=0) < size)
    order = order_blocks(local[inner], np.arange(size, dtype=np.int32), size, compiler).buses
    row = np.append(np.argsort(order), size).astype(np.int32)
    return buses[order], sorted_edges(links, row[local])
