"""The powers of branches, sources and generators, worked out again from stored voltages.

A solve stores none of them. What the voltages do not settle is NaN: each branch is held to the
current or the loss that the solve did store, so a grid that an analysis changed gives no wrong one.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...kernels import end_powers
from ...kernels.arrays import Complex, Index, Mask, Real
from ...kernels.flows import branch_flows, link_currents_pu
from ...kernels.injections import sum_by_bus
from ...kernels.linear_solvers import SolverOptions
from ...kernels.network import BASE_KVA
from ..model.connections import is_connected
from ..model.kinds import branch_slices
from ..model.prepared import Prepared

#: A solve's balance is closer than this, in p.u. and as a share of the power.
ABSOLUTE_PU, RELATIVE = 1e-7, 1e-5
_UNKNOWN = complex(np.nan, np.nan)
_POWERED = ("loads", "generators")

#: Gives a stored array by its name, or None.
Stored = Callable[[str], np.ndarray | None]


class Powers(NamedTuple):
    """In kVA: into each (start or end, branch) and load, and out of each source and generator."""

    branch_kva: Complex
    source_kva: Complex
    generator_kva: Complex
    load_kva: Complex


class _Balance(NamedTuple):
    """What voltages give. `left_pu` is what each bus has over, with the scenario's own powers."""

    ends_pu: Complex
    left_pu: Complex
    source_pu: Complex
    element_pu: Complex
    voltage_pu: Real


class _Elements(NamedTuple):
    """The loads, the generators and the shunts that a control switches.

    One that `holds` a voltage has any reactive power, and one that `is_free` any power.
    """

    bus: Index
    is_on: Mask
    holds: Mask
    is_free: Mask


def stored_powers(
    prepared: Prepared, stored: Stored, powers_as_given: bool, drawn_kva: Complex | None = None
) -> Powers:
    """Return the powers of the load flow of `prepared` whose arrays are `stored`.

    Without `powers_as_given`, an analysis may have set the loads and generators otherwise.
    `drawn_kva` is what the branches of other parts take from each bus.
    """
    grid, current_a = prepared.grid, stored("current_a")
    by_phase = stored("conductor_angle_deg") is not None
    if current_a is None or not (by_phase or stored("angle_deg") is not None):
        tables = ("sources", "generators", "loads")
        sizes = (2, len(prepared.model.in_service)), *(len(grid[name]) for name in tables)
        return Powers._make(np.full(size, _UNKNOWN) for size in sizes)
    prepared = _at_stored_taps(prepared, stored("tap_position"))
    into, merged = np.arange(prepared.network.bus_count, dtype=np.int32), prepared.layout.merged
    into[merged[:, 0]] = merged[:, 1]
    elements = _elements(prepared, powers_as_given)
    with np.errstate(all="ignore"):
        balance = (_by_phase if by_phase else _balanced)(prepared, stored, into)
        if drawn_kva is not None:
            balance.left_pu[: len(drawn_kva)] -= drawn_kva / BASE_KVA
        left_pu, source_pu, element_pu = _settled(
            prepared, balance, into, elements, may_guess=not by_phase
        )
        ends_pu, link = balance.ends_pu, prepared.links.edges[:, 0]
        # Both ends of a link have one voltage, so power divides over links as current does.
        ends_pu[:, link] += [[1], [-1]] * link_currents_pu(
            prepared.links, left_pu, SolverOptions("superlu")
        )
        if by_phase:
            error_pu = np.abs(ends_pu.real.sum(axis=0) - np.asarray(stored("loss_kw")) / BASE_KVA)
            size_pu = np.abs(ends_pu[0])
        else:
            at = np.array(prepared.network.branches[:2])
            base_a = np.nan_to_num(prepared.model.base_a[at], nan=1.0)
            found_a = np.fmax(*(np.abs(ends_pu) / balance.voltage_pu[at] * base_a))
            # Without a nominal voltage there are no amperes, and only the loss tells.
            loss_pu = ends_pu.real.sum(axis=0) - np.asarray(stored("loss_kw")) / BASE_KVA
            error_pu = np.where(np.isnan(current_a), loss_pu, (found_a - current_a) / base_a.max(0))
            error_pu, size_pu = np.abs(error_pu), np.abs(ends_pu[0])
    is_off = ~(error_pu <= ABSOLUTE_PU + RELATIVE * size_pu)
    ends_pu[:, is_off] = _UNKNOWN
    # A source beside a branch whose power is not known has an unknown power too.
    doubted = np.zeros(len(into), np.bool_)
    for bus in prepared.network.branches[:2]:
        doubted[into[bus[is_off & prepared.live_branches]]] = True
    source_pu[doubted[into[grid["sources"]["bus_id"]]]] = _UNKNOWN
    element_pu[(elements.holds | elements.is_free) & doubted[into[elements.bus]]] = _UNKNOWN
    load_pu, generator_pu, _ = np.split(element_pu, np.cumsum([len(grid[t]) for t in _POWERED]))
    return Powers._make(s_pu * BASE_KVA for s_pu in (ends_pu, source_pu, generator_pu, -load_pu))


def _elements(prepared: Prepared, powers_as_given: bool) -> _Elements:
    grid, controls = prepared.grid, prepared.grid["capacitor_controls"]
    loads, units = (grid[name] for name in _POWERED)
    switched = controls["shunt_id"][controls["in_service"]]
    bus = np.concatenate([loads["bus_id"], units["bus_id"], grid["shunts"]["bus_id"][switched]])
    is_on = np.concatenate(
        [*map(is_connected, (loads, units)), is_connected(grid["shunts"])[switched]]
    )
    holds, is_free = np.zeros(len(bus), np.bool_), np.full(len(bus), not powers_as_given)
    of_units = slice(len(loads), len(loads) + len(units))
    holds[of_units] = ~np.isnan(units["voltage_pu"])
    for name in ("inverter_kva", "q_v1_pu", "p_v1_pu"):
        is_free[of_units] |= ~np.isnan(units[name])
    is_free[of_units.stop :] = True
    return _Elements(bus, is_on, holds & is_on, is_free & is_on)


def _at_stored_taps(prepared: Prepared, position: Real | None) -> Prepared:
    if position is None or np.isnan(position).all():
        return prepared
    grid, where = prepared.grid, branch_slices(prepared.grid)
    windings = position[where["winding_hv"].start : where["winding_lv"].stop].reshape(3, -1)
    moved = {
        "transformers": position[where["transformer"]],
        "three_winding_transformers": np.fmax.reduce(windings, axis=0),
    }
    for name, taps in moved.items():
        if not np.isnan(taps).all():
            given = grid[name]["tap_position"]
            grid = grid.changed(name, tap_position=np.where(np.isnan(taps), given, taps))
    return prepared.with_values(grid)


def _voltages(
    prepared: Prepared, stored: Stored, prefix: str, into: Index
) -> tuple[Complex, Index]:
    """Return the voltage of each node, and the open ends and star points, which have none yet."""
    magnitude_pu, angle_deg = (np.asarray(stored(prefix + n)) for n in ("voltage_pu", "angle_deg"))
    own = len(magnitude_pu)
    v_pu = np.full((len(into), *magnitude_pu.shape[1:]), _UNKNOWN)
    v_pu[:own] = v_pu[into[:own]] = magnitude_pu * np.exp(1j * np.radians(angle_deg))
    is_passive = (into == np.arange(len(into))) & ~prepared.dead_buses
    is_passive[into[:own]] = False
    return v_pu, np.flatnonzero(is_passive).astype(np.int32)


def _balanced(prepared: Prepared, stored: Stored, into: Index) -> _Balance:
    network, terms, sources = (
        prepared.network,
        prepared.network.injections,
        prepared.network.sources,
    )
    v_pu, passive = _voltages(prepared, stored, "", into)
    start, end = (into[bus].astype(np.int32) for bus in network.branches[:2])
    joined = network.branches._replace(from_bus=start, to_bus=end)
    v_pu = end_powers.with_passive_voltages(joined, v_pu, passive)[into]
    flows = branch_flows(network, prepared.model.base_a, v_pu, np.zeros(0))
    v_source_pu = v_pu[sources.bus]
    return _Balance(
        end_powers.end_powers_pu(network.branches, v_pu),
        v_pu * flows.i_left_pu.conj(),
        v_source_pu * np.conj(sources.y_pu * (sources.v_pu - v_source_pu)),
        _by_element(
            prepared, terms.element, terms.s_pu * np.abs(v_pu[terms.bus]) ** terms.exponent
        ),
        np.abs(v_pu),
    )


def _by_phase(prepared: Prepared, stored: Stored, into: Index) -> _Balance:
    # Late, so that balanced results do not wait for all that three phases need.
    from ...kernels.phases import end_powers as by_phase
    from ...kernels.phases.flows import terminal_currents_pu
    from ..model.phases.network import phase_model

    network = phase_model(prepared, prepared.network.controls).network
    found_pu, passive = _voltages(prepared, stored, "conductor_", into)
    v_pu = np.zeros((len(into) + 1, network.width), np.complex128)
    v_pu[:-1] = np.nan_to_num(found_pu[into, : network.width])
    v_pu = by_phase.with_passive_voltages(network, v_pu, passive)
    v_pu[:-1] = v_pu[into]
    ports = replace(
        network.ports, s_pu=prepared.scale.apply(network.ports.s_pu, network.ports.element)
    )
    i_left_pu = np.nan_to_num(by_phase.left_currents_pu(network, v_pu, ports))
    left_pu = (v_pu * i_left_pu.conj()).sum(axis=1)[:-1] / 3
    left_pu[np.isnan(found_pu[into]).all(axis=1) & ~np.isin(into, passive)] = _UNKNOWN
    supplied_pu, v_nodes_pu = np.zeros(len(into), np.complex128), v_pu.reshape(1, -1)
    for group in (group for group in network.elements if group.i_source_pu is not None):
        own_pu = v_nodes_pu[:, group.nodes] * terminal_currents_pu(group, v_nodes_pu).conj()
        np.subtract.at(supplied_pu, group.nodes[:, 0] // network.width, own_pu[0].sum(axis=1) / 3)
    bus = prepared.network.sources.bus
    return _Balance(
        by_phase.end_powers_pu(network, v_pu),
        left_pu,
        np.where(np.bincount(bus)[bus] == 1, supplied_pu[bus], _UNKNOWN),
        _by_element(prepared, ports.element, by_phase.port_powers_pu(ports, v_pu)),
        np.abs(v_pu[:-1, 0]),
    )


def _by_element(prepared: Prepared, element: Index, s_pu: Complex) -> Complex:
    count = len(prepared.grid["loads"]) + len(prepared.grid["generators"])
    return sum_by_bus(element[element >= 0], s_pu[element >= 0], count)


def _settled(
    prepared: Prepared, balance: _Balance, into: Index, elements: _Elements, may_guess: bool
) -> tuple[Complex, Complex, Complex]:
    """Find who makes up what each group of linked buses has left.

    Return what each bus then has left for links, and what sources and elements feed in. With
    `may_guess`, links are checked later, so a guess of what they carry does no harm.
    """
    grid, count, sources = prepared.grid, len(into), prepared.network.sources
    unit_bus, is_on, holds, is_free = elements
    left_pu = balance.left_pu.copy()
    unit_pu = np.zeros(len(unit_bus), np.complex128)
    unit_pu[: len(balance.element_pu)] = balance.element_pu

    def in_group(bus: Index, chosen: Mask) -> np.ndarray:
        return np.bincount(into[bus[chosen]], minlength=count)[into]

    def missing_pu() -> Complex:
        return -sum_by_bus(into, left_pu, count)[into]

    ideal = in_group(sources.bus, sources.ideal)
    share_pu = np.where(sources.ideal, (missing_pu() / ideal)[sources.bus], 0)
    np.add.at(left_pu, sources.bus, share_pu)
    source_pu = np.full(len(grid["sources"]), _UNKNOWN)
    source_pu[is_connected(grid["sources"])] = np.where(sources.ideal, share_pu, balance.source_pu)

    q_pu = (missing_pu().imag / in_group(unit_bus, holds))[unit_bus[holds]]
    unit_pu[holds] += 1j * q_pu
    np.add.at(left_pu, unit_bus[holds], 1j * q_pu)
    is_unsolved = np.isnan(left_pu)
    if is_free.any():
        others = in_group(unit_bus, is_free)
        size_pu = np.bincount(unit_bus, np.abs(unit_pu), count)
        is_closed = np.abs(missing_pu()) <= ABSOLUTE_PU + RELATIVE * size_pu
        is_closed &= ideal == 0
        sole_pu = np.where((others == 1) & (ideal == 0), missing_pu(), _UNKNOWN)
        unit_pu[is_free] += np.where(is_closed, 0, sole_pu)[unit_bus[is_free]]
        # What holds a voltage has taken up the reactive power of all that is free beside it.
        is_shared = (in_group(unit_bus, holds) > 0) & (in_group(unit_bus, is_free & ~holds) > 0)
        unit_pu[(holds | is_free) & is_shared[unit_bus]] = _UNKNOWN
        source_pu[((ideal > 0) & (others > 0))[grid["sources"]["bus_id"]]] = _UNKNOWN
        is_open = ~is_closed & (ideal == 0)
        has_power = np.zeros(count, np.bool_)
        has_power[unit_bus[is_free]] = True
        left_pu += np.where(has_power & is_open, missing_pu(), 0)
        if not may_guess:
            left_pu[is_open | is_shared | ((ideal > 0) & has_power)] = _UNKNOWN
    unit_pu[~is_on | is_unsolved[unit_bus]] = _UNKNOWN
    return left_pu, source_pu, unit_pu
