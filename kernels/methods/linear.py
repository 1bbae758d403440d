"""The linear load flow: loads as constant impedances, (Y − diag(conj S))·V = I_source."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Complex, Real
from ..injections import IMPEDANCE, Injections
from ..linear_solvers import Krylov, linear_solver
from ..network import Network
from ..system import Settings, Solution, System
from .batches import in_batches, structure_of

# A pure reactance would be an infinite conductance. This share of |z| keeps it near a short.
LEAST_RESISTANCE_SHARE = 1e-4


def impedances(terms: Injections, estimate_pu: float | Real) -> Injections:
    """Return the constant impedances that take the terms' power at the estimated voltage."""
    if np.ndim(estimate_pu) or estimate_pu != 1:
        terms = terms.scaled(estimate_pu ** (terms.exponent - IMPEDANCE))
    return terms.as_impedances()


def with_impedance_loads(network: Network, estimate_pu: float = 1.0) -> Network:
    return network.with_injections(impedances(network.injections, estimate_pu))


def resistive(network: Network, estimate_pu: float = 1.0) -> Network:
    """Keep resistances, active powers and voltage magnitudes only, which makes Y real and SPD."""
    branches, sources = network.branches, network.sources
    terms = impedances(network.injections, estimate_pu)
    return network._replace(
        branches=branches._replace(
            y_series_pu=_conductance_pu(branches.y_series_pu),
            y_shunt_pu=branches.y_shunt_pu.real + 0j,
            ratio=np.abs(branches.ratio) + 0j,
        ),
        sources=sources._replace(
            v_pu=np.abs(sources.v_pu) + 0j, y_pu=_conductance_pu(sources.y_pu)
        ),
        shunts=network.shunts._replace(y_pu=network.shunts.y_pu.real + 0j),
        injections=replace(terms, s_pu=terms.s_pu.real + 0j),
    )


def solve_complex(system: System, settings: Settings) -> Solution:
    return in_batches(partial(solve_batch, krylov="bcgs"), system, settings)


def solve_real(system: System, settings: Settings) -> Solution:
    return in_batches(partial(solve_batch, krylov="cg"), system, settings)


def solve_batch(system: System, settings: Settings, krylov: Krylov) -> Solution:
    s_pu = system.injections.nominal_power_pu(system.size)
    matrix, i_pu = system.y_pu.copy(), system.i_source_pu
    # A sum of sparse matrices would drop a diagonal entry that cancels, and PETSc needs it.
    matrix.setdiag(matrix.diagonal() - np.conj(s_pu))
    if krylov == "cg":
        matrix, i_pu = matrix.real.copy(), i_pu.real
    with linear_solver(matrix, settings.solver, structure_of(system), krylov) as solver:
        v_pu = solver.solve(i_pu).astype(np.complex128, copy=False)
    once = np.ones(system.block_count, np.int32)
    return Solution(v_pu, once, np.zeros(len(system.controls.bus)), solvers={solver.name})


def _conductance_pu(y_pu: Complex) -> Complex:
    """Return 1/r for y = 1/(r + jx), and 0 for y = 0."""
    size = np.abs(y_pu)
    resistive_part = np.maximum(y_pu.real, LEAST_RESISTANCE_SHARE * size)
    return np.divide(size**2, resistive_part, out=np.zeros(len(y_pu)), where=size > 0) + 0j
