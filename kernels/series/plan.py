"""All that the steps of a time series have in common. Threads share it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Index, Mask, Real
from ..assembly import Assembly
from ..flows import ROUNDING, Links
from ..network import Network
from . import lanes
from .factors import factorise, solve_in_place
from .forms import Anchors, Pairs, Sections, branch_forms, find_anchors, number_pairs, voltage_forms
from .iteration import Equations, Terms
from .peaks import Gauges
from .terminals import Terminals, find_terminals


class Watched(NamedTuple):
    """What is asked of each branch: to read max(|I_from|·scale[0], |I_to|·scale[1]).

    A branch may be listed more than once. See `Gauges` for the rest.
    """

    branch: Index
    scale: Real
    limit: Real
    weight: Real
    zone: Index


@dataclass(frozen=True)
class Plan:
    """`gauges` read |V|² and −|V|² of `buses`, and the squares of `watched` rows of a `Watched`.

    `loss_forms` and `loss_pair` are for the `live` branches, and `current_pair` for all, with −1
    for the others. `rounding_pu` is the error in each subsystem's balance that rounding
    alone explains.
    """

    network: Network
    assembly: Assembly
    equations: Equations
    terminals: Terminals
    pairs: Pairs
    gauges: tuple[Gauges, Gauges, Gauges]
    buses: Index
    watched: Index
    live: Index
    loss_forms: Real
    loss_pair: Index
    current_pair: Index
    pair_offsets: Index
    balance_forms: Real
    rounding_pu: Real


def make_plan(
    network: Network,
    assembly: Assembly,
    links: Links,
    is_live: Mask,
    profiles: tuple[Index, Index],
    band_pu: tuple[float, float],
    watched: Watched,
) -> Plan:
    """`profiles` gives the profile of each term's active and reactive power.

    Steps are counted where a voltage is outside `band_pu`. Only live branches can be watched.
    """
    branches, system, anchors = network.branches, assembly.system, find_anchors(assembly)
    live = np.flatnonzero(is_live).astype(np.int32)
    terminals = find_terminals(network, assembly, anchors, links, live, profiles)
    buses = np.flatnonzero(anchors.rows[:, 0] >= 0).astype(np.int32)
    start, end = branches.from_bus[live], branches.to_bus[live]
    low, high = np.ascontiguousarray(anchors.rows.T)
    rows = np.arange(terminals.row_count, dtype=np.int32)
    first = [low[buses], np.minimum(low[start], low[end]), rows[terminals.link_starts]]
    second = [high[buses], np.maximum(high[start], high[end]), rows[terminals.link_ends]]
    pairs, pair = number_pairs(np.concatenate(first), np.concatenate(second), system.size)
    of_bus, of_live, of_link = np.split(pair, [len(buses), len(buses) + len(live)])

    over_ratio = np.concatenate([np.ones(branches.plain_count, np.complex128), 1 / branches.ratio])[
        live
    ]
    turns = np.flatnonzero((live >= branches.plain_count) & (low[start] != low[end]))
    rising = low[start[turns]] < low[end[turns]]
    pairs.turn[of_live[turns]] = np.where(rising, over_ratio[turns], 1 / over_ratio[turns])
    pairs.turn[of_link] = 0

    y_pu, count = branches.y_series_pu[live], len(pairs.first)
    sections = Sections(of_live, start, end, y_pu, branches.y_shunt_pu[live], over_ratio)
    current_forms, loss_forms = np.empty((len(live), 2, 4)), np.empty((len(live), 4))
    balance_forms = np.zeros((count, 8))
    branch_forms(anchors, pairs, sections, current_forms, loss_forms, balance_forms)
    place = np.cumsum(is_live) - 1
    # A link's pair of rows holds its two currents, without a turn.
    current_forms[place[links.edges[:, 0]]] = np.eye(2, 4)
    lit = low[network.shunts.bus] >= 0
    of_shunt = of_bus[np.searchsorted(buses, network.shunts.bus[lit])]
    balance_forms[:, 0] += _sum_by(of_shunt, network.shunts.y_pu[lit].real, count)
    balance_forms[:, 4] -= _sum_by(of_shunt, network.shunts.y_pu[lit].imag, count)

    subsystem = np.append(system.block_of_row, system.block_count)
    at_row = np.concatenate([first[1], low[network.sources.bus]]).clip(max=system.size)
    sizes_pu = np.abs(np.concatenate([y_pu, network.sources.y_pu]))
    rounding_pu = ROUNDING * _sum_by(subsystem[at_row], sizes_pu, system.block_count + 1)[:-1]

    of_branch = np.full(len(is_live), -1, np.int32)
    of_branch[live], of_branch[links.edges[:, 0]] = of_live, of_link
    by_pair = np.argsort(of_bus)
    currents, order = _current_gauges(pairs, of_branch, current_forms, place, watched)
    return Plan(
        network,
        assembly,
        _equations(network, assembly, profiles),
        terminals,
        pairs,
        (*_voltage_gauges(anchors, pairs, buses[by_pair], of_bus[by_pair], band_pu), currents),
        buses[by_pair],
        order,
        live,
        loss_forms,
        of_live,
        of_branch,
        np.searchsorted(pairs.first, system.offsets).astype(np.int32),
        balance_forms,
        rounding_pu,
    )


def _sum_by(group: np.ndarray, values: Real, count: int) -> Real:
    return np.bincount(group, values, count).astype(np.float64, copy=False)


def _starts(pair: Index, pairs: Pairs) -> Index:
    return np.append(0, np.cumsum(np.bincount(pair, minlength=len(pairs.first)))).astype(np.int32)


def _voltage_gauges(
    anchors: Anchors, pairs: Pairs, buses: Index, pair: Index, band_pu: tuple[float, float]
) -> tuple[Gauges, Gauges]:
    forms, starts = np.empty((len(buses), 1, 4)), _starts(pair, pairs)
    voltage_forms(anchors, pairs, pair, buses, forms)
    no_zones = np.zeros(0), np.zeros(0, np.int32)
    return (
        Gauges(starts, 1, forms.ravel(), np.full(len(buses), band_pu[1] ** 2), *no_zones),
        Gauges(starts, 1, -forms.ravel(), np.full(len(buses), -(band_pu[0] ** 2)), *no_zones),
    )


def _current_gauges(
    pairs: Pairs, of_branch: Index, all_forms: Real, place: np.ndarray, asked: Watched
) -> tuple[Gauges, Index]:
    order = np.argsort(of_branch[asked.branch]).astype(np.int32)
    branch = asked.branch[order]
    pair, forms = of_branch[branch], all_forms.take(place[branch], axis=0)
    forms *= asked.scale.take(order, axis=0)[:, :, None] ** 2
    squares = asked.limit[order] ** 2, asked.weight[order] ** 2
    return Gauges(_starts(pair, pairs), 2, forms.ravel(), *squares, asked.zone[order]), order


def _equations(network: Network, assembly: Assembly, profiles: tuple[Index, Index]) -> Equations:
    system, injections = assembly.system, network.injections
    factors = factorise(system.y_rows_pu)
    v_pu = lanes.zeros(system.size, 2)
    v_pu[:, 0, 0], v_pu[:, 1, 0] = system.i_source_pu.real, system.i_source_pu.imag
    solve_in_place(factors, v_pu)
    row = assembly.row_of_bus[injections.bus]
    term = np.flatnonzero((row >= 0) & (row < system.size))
    term = term[np.argsort(row[term], kind="stable")]
    terms = Terms(
        row[term], injections.s_pu[term], injections.exponent[term], *(p[term] for p in profiles)
    )
    return Equations(
        factors,
        system.i_source_pu,
        v_pu[:, 0, 0] + 1j * v_pu[:, 1, 0],
        terms,
        np.array(system.offsets, np.int32),
        np.searchsorted(terms.row, np.arange(system.size + 1)).astype(np.int32),
    )
