"""All that the steps of a time series have in common. Threads share it."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Complex, Index, Mask, Real
from ..assembly import Assembly
from ..flows import Links, rounding_errors_pu
from ..network import Network
from .controls import Controlled
from .factors import factorise, solve_once
from .forms import Anchors, Pairs, Sections, branch_forms, find_anchors, number_pairs
from .gauges import NONE, Ammeters, VoltageLimits, current_gauges, voltage_gauges
from .held_voltages import with_responses
from .iteration import Equations, Terms
from .peaks import Gauges
from .terminals import Terminals, find_terminals
from .upper_rows import split_factors


@dataclass(frozen=True)
class Plan:
    """The factors of a balanced network, and the forms that give its readings and its balance.

    `gauges` read |V|² and −|V|² of `buses`, and the squares of `ammeters` in `ammeter_order`.
    `tapped_ends` and `two_ports_pu` are those of the tapped branches, at the taps of `network`.
    `loss_forms` and `loss_pair` are for the `live` branches, and `current_pair` for all, with
    `NONE` for the others. `rounding_pu` is what rounding alone leaves of each subsystem's balance.
    """

    network: Network
    controls: Controlled
    tapped_ends: Index
    two_ports_pu: Complex
    assembly: Assembly
    equations: Equations
    terminals: Terminals
    pairs: Pairs
    gauges: tuple[Gauges, Gauges, Gauges]
    buses: Index
    anchors: Anchors
    ammeters: Ammeters
    ammeter_order: Index
    rating_profiles: Index
    live: Index
    loss_forms: Real
    loss_pair: Index
    current_pair: Index
    pair_offsets: Index
    balance_forms: Real
    rounding_pu: Real


def make_plan(
    controls: Controlled,
    assembly: Assembly,
    links: Links,
    subsystem: Index,
    is_live: Mask,
    limits: VoltageLimits,
    ammeters: Ammeters,
) -> Plan:
    """`subsystem` is by bus, and negative for those in none.

    Only live branches can have `ammeters`. Tapped ones do not count as live here: their ends are
    terms.
    """
    network, profiles = controls.network, controls.profiles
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

    of_branch = np.full(len(is_live), NONE, np.int32)
    of_branch[live], of_branch[links.edges[:, 0]] = of_live, of_link
    by_pair = np.argsort(of_bus)
    currents, order, rated = current_gauges(pairs, of_branch, current_forms, place, ammeters)
    tapped = controls.tapped.branch if controls.tapped else np.zeros(0, np.int32)
    ends = np.column_stack([branches.from_bus[tapped], branches.to_bus[tapped]])
    return Plan(
        network,
        controls,
        ends,
        np.column_stack(branches.two_ports_pu(tapped)),
        assembly,
        _equations(controls, assembly, ends),
        terminals,
        pairs,
        (*voltage_gauges(anchors, pairs, buses[by_pair], of_bus[by_pair], limits), currents),
        buses[by_pair],
        anchors,
        ammeters,
        order,
        rated,
        live,
        loss_forms,
        of_live,
        of_branch,
        np.searchsorted(pairs.first, system.offsets).astype(np.int32),
        balance_forms,
        rounding_errors_pu(network, subsystem, system.block_count),
    )


def _sum_by(group: np.ndarray, values: Real, count: int) -> Real:
    return np.bincount(group, values, count).astype(np.float64, copy=False)


def _equations(controls: Controlled, assembly: Assembly, ends: Index) -> Equations:
    system, injections, profiles = assembly.system, controls.network.injections, controls.profiles
    factors, offsets = factorise(system.y_rows_pu), np.array(system.offsets, np.int32)
    v_no_load_pu = solve_once(factors, system.i_source_pu)
    holders = with_responses(controls.holders, factors, v_no_load_pu)
    # A two-port's entries are y_ff, y_ft, y_tf and y_tt.
    into, of = (assembly.row_of_bus[ends[:, end]].ravel() for end in ([0, 0, 1, 1], [0, 1, 0, 1]))
    v_given_pu = np.append(np.zeros(system.size, np.complex128), assembly.v_fixed_pu)[of]
    factors, upper = split_factors(factors, offsets, into, of, v_given_pu)
    row = assembly.row_of_bus[injections.bus]
    term = np.flatnonzero((row >= 0) & (row < system.size))
    term = term[np.argsort(row[term], kind="stable")]
    terms = Terms(
        row[term], injections.s_pu[term], injections.exponent[term], *(p[term] for p in profiles)
    )
    first_steered = controls.holders.first_column
    plain = Terms._make(values[terms.q_profile < first_steered] for values in terms)
    is_steered = (terms.q_profile >= first_steered) & (terms.q_profile < controls.first_tap_column)
    steered = Terms._make(values[is_steered] for values in terms)
    return Equations(
        factors,
        system.i_source_pu,
        v_no_load_pu,
        terms,
        offsets,
        np.searchsorted(terms.row, offsets).astype(np.int32),
        plain,
        np.searchsorted(plain.row, np.arange(system.size + 1)).astype(np.int32),
        steered,
        np.searchsorted(steered.row, offsets).astype(np.int32),
        upper,
        holders,
        controls.curves,
    )
