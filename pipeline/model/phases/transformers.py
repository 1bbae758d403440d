"""Transformers and other branches with a ratio, as conductors.

Their positive sequence is that of the balanced model. The star point of a three-winding
transformer is a bus whose phases carry the voltages of the core's limbs.
"""

import re
from typing import NamedTuple

import numpy as np

from ....data_schemas.conductors import EARTH, PHASES, Conductors
from ....data_schemas.grid import GridTable
from ....kernels import elements as nameplates
from ....kernels.arrays import Complex, Index, Mask, Real
from ....kernels.phases import elements
from ....kernels.phases.elements import DELTA, FLOATING, STAR, ZIGZAG, Winding
from ....kernels.phases.network import Elements
from ..conductors import coded, of_conductors
from ..kinds import branch_slices
from ..prepared import Prepared
from .nodes import Wiring

_KINDS = {"d": DELTA, "y": FLOATING, "z": FLOATING, "yn": STAR, "zn": ZIGZAG, "a": STAR}
#: The windings that are assumed where the vector group is blank.
ASSUMED = {"transformers": "Dyn", "three_winding_transformers": "YNynd"}
GROUP_COLUMNS = {"transformers": "vector_group", "three_winding_transformers": "windings"}
#: The zero-sequence no-load current that is assumed for Yyn: that of a core with three limbs.
ASSUMED_CORE_PERCENT = 100.0
_IMPLIED = -1


class _Side(NamedTuple):
    """`conductors` is (row, 4): a, b, c and the star point, or twice a single winding's ends."""

    kind: Index
    conductors: np.ndarray
    single: Mask
    z_earthing_ohm: Complex

    def take(self, rows: np.ndarray) -> "_Side":
        return self._make(values[rows] for values in self)


def winding_kinds(table: GridTable) -> Index:
    """Return (row, winding)."""
    name = table.schema.name
    texts, code = coded(table, GROUP_COLUMNS[name])
    words = [re.findall("d|yn?|zn?|a", (text or ASSUMED[name]).lower()) for text in texts or [""]]
    return np.array([[_KINDS[word] for word in found] for found in words], np.int32)[code]


def needs_core(kinds: Index) -> Mask:
    """Return which transformers have an earthed star whose zero sequence only the core carries."""
    return ((kinds == STAR).sum(axis=1) == 1) & ~(kinds == DELTA).any(axis=1)


class _Core(NamedTuple):
    """The no-load admittance, that of the zero sequence or NaN, and the shares at the two ends."""

    y_pu: Complex
    y_zero_pu: Complex
    shares: np.ndarray


def add_transformers(wiring: Wiring, prepared: Prepared) -> None:
    grid, where = prepared.grid, branch_slices(prepared.grid)
    y_shunt_pu = prepared.model.branches.y_shunt_pu
    if len(table := grid["transformers"]):
        kinds, rows = winding_kinds(table), where["transformer"]
        sides = _side(table, "hv", kinds[:, 0]), _side(table, "lv", kinds[:, 1])
        lv_pu = table["lv_kv"] / prepared.model.nominal_kv[table["lv_bus"]]
        zero_pu = zero_core_pu(table, table["rating_kva"], kinds) * table["parallel"] / lv_pu**2
        at_hv = table.is_choice("core_side", "hv") + 0.5 * table.is_choice("core_side", "model")
        core = _Core(y_shunt_pu[rows], zero_pu, np.array([at_hv, 1 - at_hv]))
        _add(wiring, prepared, rows, *sides, _zero_columns(table), core)
    if len(table := grid["three_winding_transformers"]):
        kinds = winding_kinds(table)
        zero_pu = zero_core_pu(table, table["hv_rating_kva"], kinds)
        for number, name in enumerate(("hv", "mv", "lv")):
            side = _side(table, name, kinds[:, number])
            half = 0.5 * table.is_choice("core_side", "model") * (name == "hv")
            shares = np.array([half + table.is_choice("core_side", name), half])
            core = _Core(y_shunt_pu[where["winding_hv"]], zero_pu, shares)
            rows, limbs = where[f"winding_{name}"], _earthed_star(side.single)
            _add(wiring, prepared, rows, side, limbs, _zero_columns(table), core)
    if count := len(grid["branches"]):
        side, blank = _earthed_star(np.zeros(count, np.bool_)), np.full(count, np.nan)
        core = _Core(y_shunt_pu[where["branch"]], blank + 0j, np.full((2, count), 0.5))
        _add(wiring, prepared, where["branch"], side, side, np.array([blank, blank]), core)


def _zero_columns(table: GridTable) -> Real:
    return np.array([table["z0_z1_ratio"], table["r0_x0_ratio"]])


def zero_core_pu(table: GridTable, rating_kva: Real, kinds: Index) -> Complex:
    """Return the zero-sequence no-load admittance, or NaN for that of the positive sequence."""
    percent = table["no_load_current_zero_percent"]
    percent = np.where(np.isnan(percent) & needs_core(kinds), ASSUMED_CORE_PERCENT, percent)
    loss_kw = table["no_load_loss_zero_kw"]
    percent = np.where(
        np.isnan(percent) & (loss_kw >= 0), table["no_load_current_percent"], percent
    )
    loss_kw = np.where(np.isnan(loss_kw), table["no_load_loss_kw"], loss_kw)
    return nameplates.no_load_admittance_pu(loss_kw, percent, rating_kva)


def _side(table: GridTable, name: str, kind: Index) -> _Side:
    def four(found: Conductors) -> Conductors:
        return found * 2 if len(found) == 2 else (*(found or PHASES), _IMPLIED)[:4]

    conductors = of_conductors(table, f"{name}_phases", four)
    single = conductors[:, 0] == conductors[:, 2]
    z_ohm = table[f"{name}_earthing_r_ohm"] + 1j * table[f"{name}_earthing_x_ohm"]
    led_out = conductors[:, 3] != _IMPLIED
    kind = np.where(led_out & (kind == FLOATING), STAR, kind)
    return _Side(kind, conductors, single, np.where(led_out, 0, z_ohm))


def _earthed_star(single: Mask) -> _Side:
    conductors = np.where(single[:, None], [1, EARTH, 1, EARTH], [*PHASES, EARTH])
    kind = np.full(len(single), STAR, np.int32)
    return _Side(kind, conductors, single, np.zeros(len(single), np.complex128))


def _add(
    wiring: Wiring,
    prepared: Prepared,
    rows: slice,
    start: _Side,
    end: _Side,
    zero_ratios: Real,
    core: _Core,
) -> None:
    model, branches = prepared.model, prepared.model.branches
    numbers = np.arange(rows.start, rows.stop, dtype=np.int32)
    conducts = model.in_service[rows]
    for single in (False, True):
        if not len(own := np.flatnonzero(conducts & (start.single == single))):
            continue
        branch = numbers[own]
        y_pu, y_shunt_pu = branches.y_series_pu[branch], (core.y_pu * core.shares)[:, own]
        ratio = branches.ratio[branch - branches.plain_count]
        buses = branches.from_bus[branch], branches.to_bus[branch]
        sides = start.take(own), end.take(own)
        if single:
            ends = [side.conductors[:, :2] for side in sides]
            rated_pu = np.column_stack([np.isin(pair, PHASES).all(axis=1) for pair in ends])
            two_ports = elements.two_ports_pu(y_pu, y_shunt_pu, np.abs(ratio))
            matrices = elements.single_phase_units_pu(two_ports, np.where(rated_pu, 3**0.5, 1))
            nodes = [wiring.nodes(bus, pair) for bus, pair in zip(buses, ends, strict=True)]
            wiring.tie(np.vstack(nodes))
        else:
            first, second = (
                _terminals(wiring, bus, side, model.nominal_kv[bus])
                for bus, side in zip(buses, sides, strict=True)
            )
            y_core_pu = (
                0j
                + (np.where(np.isnan(core.y_zero_pu), core.y_pu, core.y_zero_pu) * core.shares)[
                    :, own
                ]
            )
            zero = elements.zero_sequence_pu(
                y_pu, y_core_pu, ratio, zero_ratios[:, own], first[1], second[1]
            )
            positive = elements.two_ports_pu(y_pu, y_shunt_pu, ratio)
            matrices, nodes = elements.three_phase_units_pu(positive, zero), [first[0], second[0]]
            _tie_windings(wiring, nodes, zero, np.count_nonzero(y_core_pu, axis=0) > 0)
        wiring.add(Elements(np.hstack(nodes), matrices, branch, nodes[0].shape[1]))
        wiring.feed(np.hstack(nodes))


def _terminals(wiring: Wiring, bus: Index, side: _Side, kv: Real) -> tuple[Index, Winding]:
    """An earthed star point is the bus's neutral if it has one, and earths that."""
    implied = side.conductors[:, 3] == _IMPLIED
    nodes = wiring.nodes(bus, np.maximum(side.conductors, EARTH))
    earthed = implied & np.isin(side.kind, (STAR, ZIGZAG))
    nodes[earthed, 3] = wiring.neutral_or_earth(bus[earthed])
    on_neutral, z_pu = earthed & (nodes[:, 3] != wiring.earth), side.z_earthing_ohm / kv**2
    pairs = np.column_stack([nodes[:, 3], np.full(len(bus), wiring.earth, np.int32)])
    add_impedances(wiring, pairs[on_neutral], z_pu[on_neutral])
    return nodes, Winding(side.kind, np.where(on_neutral, 0, z_pu))


def _tie_windings(wiring: Wiring, nodes: list[Index], zero: Complex, has_core: Mask) -> None:
    # Two earthed stars give no path to earth of their own: they pass on that of the other side.
    passes = (zero[:, 0, 1] != 0) & ~has_core
    passes &= (nodes[0][:, 3] == wiring.earth) | (nodes[1][:, 3] == wiring.earth)
    wiring.tie(np.column_stack([nodes[0][passes, 0], nodes[1][passes, 0]]))
    for number, own in enumerate(nodes):
        wiring.tie(own[:, :3])
        wiring.tie(own[(zero[:, number, number] != 0) & ~passes, 2:])


def add_impedances(wiring: Wiring, pairs: Index, z_pu: Complex) -> None:
    """Add impedances between pairs of nodes. One of zero to earth is solid."""
    to_earth = (pairs == wiring.earth).any(axis=1)
    solid = (z_pu == 0) & to_earth
    wiring.earthed.append(pairs[solid].min(axis=1, initial=wiring.earth))
    y_pu = 1 / np.where(z_pu == 0, 1e-7, z_pu)[~solid]
    wiring.add(Elements(pairs[~solid], y_pu[:, None, None] * elements.ACROSS))
    wiring.mark(pairs)
    wiring.tie(pairs)
