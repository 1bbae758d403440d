"""The currents of a fault at each bus in turn, and what flows during one chosen fault."""

from typing import NamedTuple

import numpy as np

from ....kernels.arrays import Complex, Index, Real
from ....kernels.faults import standard
from ....kernels.flows import add_link_currents, branch_flows, link_currents_pu
from ....kernels.linear_solvers import SolverOptions
from ....kernels.network import Shunts, Sources
from .infeeds import inverter_currents_pu
from .network import FaultNetwork
from .zero_sequence import zero_sequence_impedances_pu


class Currents(NamedTuple):
    """By bus, with the star points and open ends."""

    ikss_ka: Real
    ip_ka: Real
    sk_mva: Real


def fault_currents(network: FaultNetwork) -> Currents:
    found = _currents(network, 1.0)
    for unit in () if network.chosen.to_earth else network.units:
        merged = network.layout.merged
        stand_in = np.append(merged[merged[:, 0] == unit.bus, 1], unit.bus)[0]
        buses = np.append(merged[merged[:, 1] == stand_in, 0], stand_in)
        for values, own in zip(
            found, _currents(network.inside(unit), unit.voltage_pu), strict=True
        ):
            values[buses] = own[buses]
    return found


def _voltage_factor(network: FaultNetwork) -> Real:
    chosen, kv = network.chosen, network.prepared.model.nominal_kv
    return standard.voltage_factor(kv, chosen.case, chosen.lv_tolerance_percent)


def _currents(network: FaultNetwork, voltage_pu: float) -> Currents:
    chosen, z_pu = network.chosen, network.impedances.own_pu
    size_pu, i_pu = standard.magnitudes(z_pu), _voltage_factor(network)
    if chosen.to_earth:
        loop_pu = zero_sequence_impedances_pu(network)
        loop_pu += 2 * z_pu
        i_pu /= standard.magnitudes(loop_pu)
    else:
        i_pu /= size_pu
    i_pu *= voltage_pu * {"three-phase": 1, "two-phase": 3**0.5 / 2, "earth": 3}[chosen.fault]
    peak_pu = network.peak_factor()
    peak_pu *= i_pu
    if len((inverters := _inverters(network))[0]):
        # Their current has no decaying part.
        added_pu = standard.magnitudes(network.impedances.voltages_pu(*inverters)) / size_pu
        i_pu += added_pu
        peak_pu += added_pu
    base_ka = network.prepared.model.base_a / 1000
    peak_pu *= base_ka
    peak_pu *= 2**0.5
    return Currents(i_pu * base_ka, peak_pu, i_pu if chosen.fault == "three-phase" else i_pu / 3)


def _inverters(network: FaultNetwork) -> tuple[Index, Complex]:
    """In a three-phase fault each one lags as a fault at its own bus would, and else by 90°."""
    if not network.chosen.is_max:
        return np.zeros(0, np.int32), np.zeros(0, np.complex128)
    bus, i_pu = inverter_currents_pu(network.grid, network.prepared.dead_buses)
    z_pu = network.impedances.own_pu[bus]
    lag = np.abs(z_pu) / z_pu if network.chosen.fault == "three-phase" else -1j
    return bus, np.asarray(i_pu * lag, np.complex128)


def during_fault(network: FaultNetwork, bus: int, options: SolverOptions) -> tuple[Real, Real]:
    """Return the buses' voltages in p.u. and the branches' currents in kA, in a three-phase fault.

    The bus must not be eliminated, and no source may be ideal in the layout. As in Ik″, the
    inverters' share of a current is added by its size.
    """
    model, at = network.prepared.model, np.array([bus], np.int32)
    c, merged = _voltage_factor(network)[bus], network.layout.merged
    stand_in = np.arange(len(model.nominal_kv))
    stand_in[merged[:, 0]] = merged[:, 1]
    for unit in network.units:
        if stand_in[unit.bus] == stand_in[bus]:
            network, c = network.inside(unit), c * unit.voltage_pu
    impedances, (infeed_bus, y_pu, _) = network.impedances, network.infeeds
    z_pu = impedances.voltages_pu(at, np.ones(1, np.complex128))
    # Before the fault, the voltages follow the transformers' rated ratios.
    live = ~network.prepared.dead_buses[infeed_bus]
    before_pu = impedances.voltages_pu(infeed_bus[live], y_pu[live])
    if not abs(before_pu[bus]) > 0:
        return np.full(len(z_pu), np.nan), np.full(len(network.y_series_pu), np.nan)
    i_pu = c / z_pu[bus]
    v_pu = before_pu * (c / before_pu[bus]) - z_pu * i_pu
    current_a = _branch_currents_a(network, -z_pu * i_pu, at, np.array([-i_pu]), options)
    inverter_bus, i_inverter_pu = _inverters(network)
    if len(inverter_bus):
        rise_pu = impedances.voltages_pu(inverter_bus, i_inverter_pu)
        i_pu = rise_pu[bus] / z_pu[bus]
        rise_pu -= z_pu * i_pu
        into = np.append(inverter_bus, at), np.append(i_inverter_pu, -i_pu)
        current_a += _branch_currents_a(network, rise_pu, *into, options)
        v_pu += rise_pu
    current_a[network.prepared.dead_branches] = np.nan
    return np.abs(v_pu), current_a / 1000


def _branch_currents_a(
    network: FaultNetwork, v_pu: Complex, bus: Index, i_pu: Complex, options: SolverOptions
) -> Real:
    prepared, nothing = network.prepared, np.zeros(0, np.int32)
    given, base_a = prepared.network, prepared.model.base_a
    branches = given.branches._replace(
        y_series_pu=network.y_series_pu,
        y_shunt_pu=np.zeros_like(network.y_series_pu),
        ratio=network.ratio,
    )
    passive = given._replace(
        branches=branches,
        sources=Sources(nothing, i_pu[:0], i_pu[:0]),
        shunts=Shunts(network.infeeds.bus, network.infeeds.y_pu),
        injections=given.injections.take(nothing),
    )
    v_pu = np.where(prepared.dead_buses, 0, v_pu)
    flows = branch_flows(passive, base_a, v_pu, np.zeros(0))
    np.add.at(flows.i_left_pu, bus, i_pu)
    i_link_pu = link_currents_pu(prepared.links, flows.i_left_pu, options)
    add_link_currents(flows, branches, base_a, v_pu, prepared.links.edges[:, 0], i_link_pu)
    return flows.current_a
