"""A prepared grid as conductors: what is live, what is earthed, and all admittances."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....data_schemas.conductors import EARTH, NEUTRAL, PHASES, parse_conductors, split_return
from ....data_schemas.errors import InputError
from ....data_schemas.grid import Grid, GridTable
from ....kernels.arrays import Complex, Index, Mask, Real, distinct_sorted
from ....kernels.elements import source_admittance_pu
from ....kernels.injections import VoltageControls
from ....kernels.phases.elements import ACROSS, from_sequences, to_star_point
from ....kernels.phases.network import NEUTRAL_SLOT, POSITIVE, Elements, PhaseNetwork, PlainLines
from ....partitioning.subsystems import DEENERGISED
from ..conductors import coded, of_conductors
from ..connections import is_connected
from ..graphs import Groups
from ..prepared import Prepared
from .injections import Legs, legs_of, shunt_admittances_pu, terms_of
from .lines import add_lines
from .nodes import Pairs, Wiring, conductors_of
from .transformers import add_impedances, add_transformers


class PhaseModel(NamedTuple):
    """The network, and what results need to know of it.

    `conductors` is the conductor in each slot, and `live` (bus, slot) says which have a voltage.
    A bus is `supplied` if a source reaches it, and `unearthed` if it has neither a neutral nor
    more than capacitance to earth. `legs` are those of the loads, and `leg_kw` their powers.
    """

    network: PhaseNetwork
    conductors: list[int]
    live: Mask
    supplied: Mask
    unearthed: Mask
    into: Index
    legs: Legs
    leg_kw: Real


def phase_model(prepared: Prepared, controls: VoltageControls) -> PhaseModel:
    grid, layout, nominal_kv = prepared.grid, prepared.layout, prepared.model.nominal_kv
    # A store reads a column again at each use, and these are used often.
    often = {name: grid[name].loaded_numbers() for name in ("loads", "generators")}
    grid = replace(grid, tables={**grid.tables, **often})
    wiring, lines = _with_lines(prepared, conductors_of(grid))
    into = wiring.into
    _add_earthings(wiring, grid["earthings"], nominal_kv)
    wiring.present(layout.merged)
    add_transformers(wiring, prepared)
    wiring.present(layout.merged)
    supplied, fixed, v_fixed_pu = _add_sources(wiring, grid["sources"])
    if prepared.boundary_pu is not None:
        v_fixed_pu = prepared.boundary_pu.at(fixed, wiring.width, v_fixed_pu)
    present = wiring.present(layout.merged)
    _require_only_phases_at_ideal_sources(grid, present, layout.fixed)
    energised = prepared.topology["subsystem"] != DEENERGISED
    dead = np.flatnonzero(~energised)
    present[dead[~present[dead].any(axis=1)], :3] = True

    can = present.copy()
    can[dead] = False
    live = _live(wiring, lines, layout.merged, supplied, can)
    ties = _joined(wiring, lines, layout.merged, wiring.ties)
    unearthed = _apart_from_earth(ties, wiring)
    legs = {
        name: legs_of(grid[name], wiring, live, unearthed)
        for name in ("loads", "generators", "shunts")
    }
    shunts = _add_shunts(wiring, grid["shunts"], legs.pop("shunts"))
    terms = terms_of(grid, legs, nominal_kv, controls)
    present = wiring.present(layout.merged)
    pins = []
    live = live[: wiring.earth].reshape(present.shape)
    floating = unearthed[: wiring.earth].reshape(present.shape) & present
    floating[dead] = False
    if floating.any():
        ties.join(shunts[:, 0], shunts[:, 1])
        charged = lines.from_bus[lines.y_shunt_pu[:, 1] != 0]
        leaks = np.concatenate([*wiring.leaks, wiring.nodes(charged, PHASES).ravel()])
        ties.join(leaks, np.full_like(leaks, wiring.earth))
        floating &= _apart_from_earth(ties, wiring)[: wiring.earth].reshape(present.shape)
        pins = _pins(ties.roots(), floating, layout.kept)
    fed = np.logical_or.reduce(list(live.T))
    delta = unearthed[: wiring.earth : wiring.width] & ~present[:, NEUTRAL_SLOT]
    # A neutral needs no supply of its own to have a voltage: earth or a winding gives it one.
    wound = False
    if floating.any():
        root = ties.roots()[: wiring.earth].reshape(present.shape)
        wound = np.isin(root[:, 3:], root[live & floating])
    live[:, 3:] |= present[:, 3:] & energised[:, None] & (~floating[:, 3:] | wound)

    solid = distinct_sorted(np.concatenate([*wiring.earthed, fixed[:0]]))
    earthed = distinct_sorted(wiring.standing(solid))
    network = PhaseNetwork(
        present,
        lines,
        wiring.elements,
        pins,
        earthed,
        solid,
        fixed,
        v_fixed_pu,
        terms.ports,
        terms.controls,
    )
    return PhaseModel(
        network, wiring.conductors, live, fed, delta, into, legs["loads"], terms.leg_kw
    )


def _with_lines(prepared: Prepared, conductors: list[int]) -> tuple[Wiring, PlainLines]:
    """Start the wiring with the lines, which are the same at each step of a tap or a capacitor."""
    model, merged, table = prepared.model, prepared.layout.merged, prepared.grid["lines"]

    def wired() -> tuple[Wiring, PlainLines]:
        into = np.arange(len(model.nominal_kv), dtype=np.int32)
        into[merged[:, 0]] = merged[:, 1]
        wiring = Wiring(conductors, into)
        return wiring, add_lines(wiring, prepared)

    branches, own = model.branches, slice(len(table))
    shape = np.array(conductors), merged, branches.from_bus, branches.to_bus, model.in_service[own]
    values = model.nominal_kv, branches.y_series_pu[own], branches.y_shunt_pu[own]
    wiring, lines = table.remembered("wiring", wired, *shape, *values)
    return wiring.copy(), lines


def _add_earthings(wiring: Wiring, table: GridTable, nominal_kv: np.ndarray) -> None:
    if len(table):
        on, bus = is_connected(table), table["bus_id"]
        ends = of_conductors(table, "between", lambda found: found or (NEUTRAL, EARTH))
        z_pu = (table["r_ohm"] + 1j * table["x_ohm"]) / nominal_kv[bus] ** 2
        add_impedances(wiring, wiring.nodes(bus[on], ends[on]), z_pu[on])
        wiring.is_whole &= not np.isin(ends, PHASES).any()


def _add_sources(wiring: Wiring, table: GridTable) -> tuple[Index, Index, Complex]:
    """Return all sources' phases, then the nodes of the ideal ones and their voltages."""
    bus, on, mva = table["bus_id"], is_connected(table), table["short_circuit_mva"]
    v_pu = table["voltage_pu"] * np.exp(1j * np.radians(table["angle_deg"]))
    texts, code = coded(table, "phases")
    ideal = on & np.isnan(mva)
    fixed = wiring.nodes(bus[ideal], PHASES).ravel()
    blank = np.array([not text for text in texts], np.bool_)[code]
    neutral = wiring.neutral_or_earth(bus[ideal | (on & blank)])
    earthed = np.column_stack([neutral, np.full_like(neutral, wiring.earth)])
    earthed = earthed[neutral != wiring.earth]
    add_impedances(wiring, earthed, np.zeros(len(earthed), np.complex128))
    wiring.mark(fixed)
    wiring.tie(np.column_stack([fixed, np.full_like(fixed, wiring.earth)]))

    r0_x0 = np.where(np.isnan(table["r0_x0_ratio"]), table["r_x_ratio"], table["r0_x0_ratio"])
    y_1 = source_admittance_pu(mva, table["r_x_ratio"])
    y_0 = source_admittance_pu(mva / np.nan_to_num(table["z0_z1_ratio"], nan=1), r0_x0)
    supplied = [fixed]
    for number, text in enumerate(texts):
        if len(own := np.flatnonzero(on & ~ideal & (code == number))):
            phases, star = split_return(parse_conductors(text))
            nodes = wiring.nodes(bus[own], (*phases, star or EARTH))
            y_pu = to_star_point(
                np.linalg.inv(from_sequences(1 / y_1[own], 1 / y_0[own], len(phases))).astype(
                    complex
                )
            )
            turn = POSITIVE if len(phases) == 3 else POSITIVE[np.subtract(phases, 1) % 3]
            i_pu = (y_pu[:, :, :-1] @ turn) * v_pu[own, None]
            wiring.add(Elements(nodes, y_pu, i_source_pu=i_pu))
            wiring.tie(nodes)
            wiring.is_whole &= len(phases) == 3
            supplied.append(nodes[:, :-1].ravel())
    return np.concatenate(supplied), fixed, np.outer(v_pu[ideal], POSITIVE).ravel()


def _require_only_phases_at_ideal_sources(grid: Grid, present: Mask, fixed: Index) -> None:
    for bus in fixed[present[fixed, NEUTRAL_SLOT + 1 :].any(axis=1)]:
        raise InputError(
            f"The bus {grid['buses'].strings('bus_id')[bus]!r} has an ideal source, and conductors "
            "besides a, b, c and n. Give the source a short_circuit_mva."
        )


def _add_shunts(wiring: Wiring, table: GridTable, legs: Legs) -> Index:
    """Return the pairs of nodes that they join."""
    pairs = np.column_stack([legs.first, legs.second])
    if not len(pairs):
        return pairs
    y_pu, extra_pu = shunt_admittances_pu(table, legs)
    wiring.add(Elements(pairs, y_pu[:, None, None] * ACROSS))
    wye = extra_pu != 0
    nodes = np.column_stack([legs.first[wye].reshape(-1, 3), legs.second[wye][::3]])
    wiring.add(Elements(nodes, to_star_point(from_sequences(0j * y_pu[wye], extra_pu[wye])[::3])))
    return pairs[np.abs(y_pu + extra_pu) > 1e-12 * np.abs(y_pu)]


def _joined(wiring: Wiring, lines: PlainLines, merged: Index, pairs: Pairs) -> Groups:
    roots = np.arange(wiring.earth + 1, dtype=np.int32)
    by_slot, buses = roots[:-1].reshape(-1, wiring.width), Groups(len(wiring.into))
    # The phases run wherever a neutral does, and on along the lines without one.
    for wires, slots in ((4, [NEUTRAL_SLOT]), (3, range(3))):
        these = np.flatnonzero(lines.wires == wires)
        buses.join(lines.from_bus.take(these), lines.to_bus.take(these))
        first = buses.roots() * np.int32(wiring.width)
        for slot in slots:
            by_slot[:, slot] = first + slot
    groups = Groups(len(roots), roots)
    every = np.arange(wiring.width, dtype=np.int32)
    groups.join(*((merged[:, k, None] * wiring.width + every).ravel() for k in range(2)))
    for first, second in pairs:
        groups.join(first, second)
    return groups


def _apart_from_earth(groups: Groups, wiring: Wiring) -> Mask:
    root = groups.roots()
    return root != root[wiring.earth]


def _live(wiring: Wiring, lines: PlainLines, merged: Index, supplied: Index, can: Mask) -> Mask:
    """Return, by node and then for earth, whether a source reaches it. Neutrals are left out."""
    live = np.append(can.ravel(), False)
    live[NEUTRAL_SLOT : wiring.earth : wiring.width] = False
    if wiring.is_whole:
        return live
    groups = _joined(wiring, lines, merged, wiring.feeds)
    groups.join(supplied, np.full_like(supplied, wiring.earth))
    return live & ~_apart_from_earth(groups, wiring)


def _pins(root: Index, floating: Mask, kept: Index) -> list[Elements]:
    """Earth each floating group at its bus nearest the supply: the neutral, or the phases' mean."""
    width = floating.shape[1]
    nodes = (kept[::-1, None] * width + np.arange(width))[floating[kept[::-1]]]
    groups, first = np.unique(root[nodes], return_index=True)
    nodes = (nodes[first] // width * width)[:, None] + np.arange(width)
    weight = 1.0 * (root[nodes] == groups[:, None])
    weight[weight[:, NEUTRAL_SLOT] > 0] = np.arange(width) == NEUTRAL_SLOT
    weight /= weight.sum(axis=1, keepdims=True)
    return [Elements(nodes.astype(np.int32), weight[:, :, None] * weight[:, None, :] + 0j)]
