"""Loads, generators and shunts between conductors."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....data_schemas.conductors import NEUTRAL, PHASES, Conductors, split_return
from ....data_schemas.grid import Grid, GridTable
from ....kernels.arrays import Complex, Index, Mask, Real
from ....kernels.injections import POWER, VoltageControls
from ....kernels.network import BASE_KVA
from ....kernels.phases.ports import HIGHEST, LOW, LOWEST, RATED, Ports
from ..conductors import of_conductors
from ..connections import is_connected, switched_share
from ..injections import injections
from .nodes import Wiring

_NONE = -1
_ZERO_COLUMNS = (("p_kw", "p0_kw"), ("q_kvar", "q0_kvar"))
_PARTS = {"p_kw": "p_{}_kw", "q_kvar": "q_{}_kvar"}


class Legs(NamedTuple):
    """The two-terminal parts of a table's rows, sorted by row.

    `place` is 0, 1 or 2 for the parts on a, b and c, or on ab, bc and ca. `share` is that of an
    even split, and `rated_pu` the nominal voltage across it. `cut_off` is for the table's rows.
    """

    row: Index
    first: Index
    second: Index
    place: Index
    share: Real
    rated_pu: Real
    cut_off: Mask


def listed(found: Conductors) -> tuple[int, ...]:
    """Return three phases and the return conductor, with −1 for what is not named."""
    if not found:
        return (_NONE,) * 4
    phases, back = split_return(found)
    return (*(*phases, _NONE, _NONE)[:3], _NONE if back is None else back)


def has_parts(table: GridTable) -> Mask:
    """Return which rows give their power phase by phase."""
    names = [name.format(phase) for name in _PARTS.values() for phase in "abc"]
    given = [~np.isnan(table[name]) for name in names if name in table]
    return np.any(given, axis=0) if given else np.zeros(len(table), np.bool_)


def legs_of(table: GridTable, wiring: Wiring, live: Mask, unearthed: Mask) -> Legs:
    """`live` and `unearthed` are by node, with a last entry for conductors that no bus has."""
    bus, named = table["bus_id"], of_conductors(table, "phase", listed).astype(np.int32)
    blank, back = named[:, 0] == _NONE, named[:, 3]
    phases = named[:, :3].copy()
    phases[blank] = PHASES
    first, used = wiring.nodes(bus, np.maximum(phases, 0)), phases != _NONE
    # With no phases named it takes those that the bus has.
    used[blank] = live.take(first[blank])
    count = _count(used)
    implied = (back == _NONE) | (back == NEUTRAL)
    star = np.where(
        implied, wiring.neutral_or_earth(bus), wiring.nodes(bus, np.maximum(back, 0)[:, None])[:, 0]
    )
    nowhere = (back == _NONE) & (star == wiring.earth) & unearthed[first[:, 0]] & ~has_parts(table)
    delta = (table.is_choice("connection", "delta") & (count > 1)) | (nowhere & (count == 3))
    second = np.repeat(star[:, None], 3, axis=1)
    place = np.clip(phases - 1, 0, 2)
    if (rows := np.flatnonzero(delta)).size:
        order = np.argsort(~used[rows], axis=1, kind="stable")
        first[rows], used[rows] = (np.take_along_axis(a[rows], order, 1) for a in (first, used))
        own = np.take_along_axis(place[rows], order, 1)
        second[rows], following = np.roll(first[rows], -1, axis=1), np.roll(own, -1, axis=1)
        place[rows] = np.where((own + 1) % 3 == following, own, following)
        used[rows[count[rows] == 2], 1] = False
        count = _count(used)
    whole = live.take(first) & (second >= 0)
    whole[rows] &= live[second[rows]]
    cut_off = (_count(used & ~whole) > 0) | (count == 0)
    used &= whole
    used[~is_connected(table)] = False
    leg = np.flatnonzero(used)
    row = leg // 3
    ends, rated_pu = (first.take(leg), second.take(leg)), np.where(delta.take(row), 3**0.5, 1.0)
    return Legs(
        row.astype(np.int32), *ends, place.take(leg), 1 / count.take(row), rated_pu, cut_off
    )


def _count(flags: Mask) -> np.ndarray:
    """Count along (row, 3). NumPy's own sum is slow on so short an axis."""
    return flags[:, 0].astype(np.intp) + flags[:, 1] + flags[:, 2]


class Terms(NamedTuple):
    """The ports of all loads and then generators, and how their powers follow from the tables.

    `leg_kw` is the active power of each of the loads' legs.
    """

    ports: Ports
    controls: VoltageControls
    leg_kw: Real


def terms_of(
    grid: Grid, legs: dict[str, Legs], nominal_kv: Real, controls: VoltageControls
) -> Terms:
    """Split each term of the balanced model over its element's legs."""
    unit = grid
    for name in legs:
        ones = np.ones(len(grid[name]))
        unit = unit.changed(name, p_kw=ones, q_kvar=ones)
    whole = injections(unit)[0]
    columns = [_columns(grid[name], own, nominal_kv) for name, own in legs.items()]
    s_kva, ranges, at_rated = map(np.concatenate, zip(*columns, strict=True))
    all_legs = Legs(*map(np.concatenate, zip(*legs.values(), strict=True)))
    element = np.concatenate([legs["loads"].row, legs["generators"].row + len(grid["loads"])])
    count = np.bincount(element, minlength=len(all_legs.cut_off))

    def spread(elements: Index) -> tuple[np.ndarray, np.ndarray]:
        item = np.repeat(np.arange(len(elements)), count[elements])
        before = np.cumsum(count[elements]) - count[elements]
        return item, (np.cumsum(count) - count)[elements][item] + np.arange(len(item)) - before[
            item
        ]

    term, leg = spread(whole.element)
    unit_pu, exponent, ranges = 3 * whole.s_pu[term], whole.exponent[term], ranges.take(leg, axis=0)
    ranges[:, -1] = np.where(at_rated[leg], POWER, exponent)
    ports = Ports(
        all_legs.first[leg],
        unit_pu.real * np.real(s_kva[leg]) + 1j * unit_pu.imag * np.imag(s_kva[leg]),
        exponent,
        whole.element[term],
        (all_legs.second - all_legs.first)[leg],
        np.zeros(len(leg), np.complex128),
        ranges,
    )
    # Each phase of a generator holds its own voltage, with its share of the reactive range.
    control, leg = spread(controls.element)
    controls, share = controls.take(control), 3 * all_legs.share[leg]
    limits = {name: getattr(controls, name) * share for name in ("q_min_pu", "q_max_pu")}
    controls = replace(controls, bus=all_legs.first[leg], **limits)
    return Terms(ports, controls, columns[0][0].real)


def _columns(table: GridTable, legs: Legs, nominal_kv: Real) -> tuple[Complex, Real, Mask]:
    row, powers = legs.row.astype(np.intp), []
    for total, pattern in _PARTS.items():
        power = table[total][row] * legs.share
        names = [pattern.format(phase) for phase in "abc"]
        if any(name in table for name in names):
            parts = np.column_stack([table[name] for name in names])
            given, parts = np.asarray(~np.isnan(parts).all(axis=1)), np.nan_to_num(parts)
            # The parts follow a total that a scenario has changed, if they have a total at all.
            summed = parts.sum(axis=1)
            has_total = np.abs(summed) > 1e-9 * np.abs(parts).sum(axis=1)
            factor = np.divide(table[total], summed, out=np.ones(len(table)), where=has_total)
            own = parts[row, legs.place] * factor[row] + power * ~has_total[row]
            power = np.where(given[row], own, power)
        powers.append(power)
    ranges = np.zeros((len(row), 5))
    ranges[:, RATED] = legs.rated_pu
    if "rated_kv" in table:
        ranges[:, RATED] *= np.nan_to_num(table["rated_kv"] / nominal_kv[table["bus_id"]], nan=1)[
            row
        ]
    for column, name in ((LOWEST, "v_min_pu"), (HIGHEST, "v_max_pu"), (LOW, "v_low_pu")):
        ranges[:, column] = table[name][row] if name in table else table.compact(name)
    ranges[np.isnan(ranges[:, HIGHEST]), HIGHEST] = np.inf
    return powers[0] + 1j * powers[1], ranges, table.is_choice("range_power", "rated")[row]


def shunt_admittances_pu(table: GridTable, legs: Legs) -> tuple[Complex, Complex]:
    """Return each leg's admittance, and what the zero sequence of a wye has more than that."""
    y_pu = (table["p_kw"] - 1j * table["q_kvar"]) / BASE_KVA
    zero = [np.where(np.isnan(table[b]), table[a], table[b]) for a, b in _ZERO_COLUMNS]
    extra_pu = (zero[0] - 1j * zero[1]) / BASE_KVA - y_pu
    share = switched_share(table)
    y_pu, extra_pu = y_pu * share, extra_pu * share
    is_wye = (legs.rated_pu == 1) & (np.bincount(legs.row)[legs.row] == 3)
    return 3 * y_pu[legs.row] * legs.share / legs.rated_pu**2, extra_pu[legs.row] * is_wye
