"""Voltages from which an iteration can start."""

from dataclasses import replace

import numpy as np

from ..arrays import Complex
from ..assembly import Layout, assemble
from ..network import Network
from ..system import Settings, System
from . import linear, successive


def no_load_pu(system: System, settings: Settings) -> Complex:
    with successive.factorised(system, settings) as solver:
        return solver.solve(system.i_source_pu)


def flat_pu(network: Network, layout: Layout, settings: Settings) -> Complex:
    """Return 1 p.u. in every row, at the angle that sources and phase shifts give it.

    Without its generators, a transmission grid has no useful no-load voltages: it nearly resonates.
    """
    branches, sources = network.branches, network.sources
    bare = network._replace(
        branches=branches._replace(
            y_series_pu=np.abs(branches.y_series_pu) + 0j,
            y_shunt_pu=np.zeros_like(branches.y_shunt_pu),
            ratio=np.exp(1j * np.angle(branches.ratio)),
        ),
        sources=sources._replace(y_pu=np.abs(sources.y_pu) + 0j),
        shunts=network.shunts._replace(y_pu=np.zeros_like(network.shunts.y_pu)),
    )
    system = assemble(bare, layout).system
    return np.exp(1j * np.angle(no_load_pu(system, settings)))


def start_pu(system: System, settings: Settings) -> Complex:
    """Return the start that the settings ask for, or the system's own, or the no-load voltages."""
    if settings.start == "linear":
        terms = linear.impedances(system.injections, settings.voltage_estimate_pu)
        return linear.solve_batch(replace(system, injections=terms), settings, "preonly").v_pu
    if settings.start == "no-load" or system.v_start_pu is None:
        return no_load_pu(system, settings)
    return system.v_start_pu
