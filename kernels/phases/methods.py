"""The load-flow methods on conductors. All but the sweep's tree are those of the balanced grid."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Index
from ..linear_solvers import linear_solver
from ..methods import METHODS, successive
from ..methods.auto import STALLED_ITERATIONS
from ..methods.batches import in_batches
from ..sparse import SparseRows
from ..system import Settings, Solution, System
from .ports import Ports

# Rows that are below this without load are neutrals, earth wires or dead.
NEAR_EARTH_PU = 0.3
# A row is loosely earthed if the loads' currents, were they all in phase, would move it this far.
LOOSE_PU = 1.0


def solve(method: str, system: System, settings: Settings, first_row: Index) -> Solution:
    """`first_row` is where the rows of each bus start."""
    if method == "linear":
        return in_batches(_linear, system, settings)
    if method == "successive":
        return successive.solve(system, settings)
    if method == "sweep":
        from .sweep import solve as sweep

        return sweep(system, settings, first_row)
    if method != "auto" or len(system.controls.bus):
        return in_batches(partial(_away_from_zero, method), system, settings)
    solution = successive.solve(system, replace(settings, max_iterations=STALLED_ITERATIONS))
    solution.methods = dict.fromkeys(range(system.block_count), "successive")
    if solution.failures and settings.rescues:
        blocks = np.array(sorted(solution.failures))
        stalled, rows = system.select(blocks)
        rescue = partial(_away_from_zero, method)
        solution.take_over(system, blocks, rows, in_batches(rescue, stalled, settings))
    return solution


def stacked(system: System, copies: int) -> System:
    """Return a system of several copies, so that as many sets of injections share each solve."""
    if copies == 1:
        return system
    y_pu, shift = system.y_rows_pu, system.size * np.arange(copies, dtype=np.int32)[:, None]
    starts = y_pu.indptr[:-1] + len(y_pu.data) * np.arange(copies, dtype=np.int32)[:, None]
    indptr = np.append(starts, np.int32(len(y_pu.data) * copies))
    matrix = SparseRows(np.tile(y_pu.data, copies), (y_pu.indices + shift).ravel(), indptr)
    terms, controls = (
        replace(
            items.take(np.tile(np.arange(len(items.bus), dtype=np.int32), copies)),
            bus=(items.bus + shift).ravel(),
        )
        for items in (system.injections, system.controls)
    )
    return System(
        matrix,
        np.tile(system.i_source_pu, copies),
        terms,  # pyright: ignore[reportArgumentType]
        controls,  # pyright: ignore[reportArgumentType]
        np.append(system.offsets[:-1] + shift, np.int32(system.size * copies)),
        np.tile(system.radial, copies),
    )


def _ports(system: System) -> Ports:
    assert isinstance(system.injections, Ports)
    return system.injections


def _linear(system: System, settings: Settings) -> Solution:
    """With constant impedances, I(V) = I(0) + ∂I/∂V·V holds exactly."""
    from scipy.sparse import csr_array

    ports, zero_pu = _ports(system), np.zeros(system.size, np.complex128)
    rows, columns, y_pu, _ = ports.derivatives_pu(zero_pu)
    matrix = system.y_pu - csr_array((y_pu, (rows, columns)), shape=system.y_pu.shape)
    with linear_solver(csr_array(matrix), settings.solver, "ordered", "bcgs") as solver:
        v_pu = solver.solve(system.i_source_pu + ports.current_pu(zero_pu))
    once = np.ones(system.block_count, np.int32)
    return Solution(v_pu, once, np.zeros(len(system.controls.bus)), solvers={solver.name})


def _away_from_zero(method: str, system: System, settings: Settings) -> Solution:
    """Count neutrals from 1 p.u., since a voltage near zero has no angle and carries no power.

    The power mismatch V̄·ΔI also vanishes with V. Where little holds a voltage to earth, Newton runs
    into those false roots, so such rows keep the current mismatch.
    """
    ports = _ports(system)
    ends = np.concatenate([ports.bus, (ports.bus + ports.gap)[ports.gap != 0]])
    size_pu = np.abs(np.concatenate([ports.s_pu, ports.s_pu[ports.gap != 0]]))
    with linear_solver(system.y_pu, settings.solver, "ordered") as solver:
        near_earth = np.abs(solver.solve(system.i_source_pu)) < NEAR_EARTH_PU
        loose = np.abs(solver.solve(np.bincount(ends, size_pu, system.size) + 0j)) > LOOSE_PU
    shift_pu = near_earth.astype(np.complex128)
    shifted = replace(
        system,
        i_source_pu=system.i_source_pu + system.y_pu @ shift_pu,
        injections=replace(ports, offset_pu=ports.across_pu(-shift_pu)),
        factors=None,
        by_current=near_earth | loose,
    )
    solution = METHODS[method].solve(shifted, settings)
    solution.v_pu -= shift_pu
    return solution
