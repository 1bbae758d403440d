"""Gauss-Seidel: V_i ← V_i + α·(I_source + I(V) − Y·V)_i / Y_ii, one row after another.

An acceleration α above 1 overshoots each step. The steps become tiny long before the error does, so
the iteration also waits for the currents to balance.
"""

from functools import partial
from typing import Any

import numpy as np

from ..arrays import Complex, Index, Real, inverse, squared
from ..compiling import compiled
from ..injections import term_current_pu
from ..system import Settings, Solution, System
from .batches import one_by_one
from .guarded import checked
from .starts import start_pu

# A subsystem is given up after this many sweeps, or this many visits to an entry of Y.
MAX_ITERATIONS, MAX_WORK = 2_000_000, 500_000_000
ROUNDING = 1e-15


def solve(system: System, settings: Settings) -> Solution:
    return checked(partial(one_by_one, _solve), system, settings)


def _solve(system: System, settings: Settings) -> Solution:
    y_pu: Any = system.y_pu
    v_pu = start_pu(system, settings).copy()
    terms = system.injections.take(np.argsort(system.injections.bus).astype(np.int32))
    limit = settings.max_iterations or min(MAX_ITERATIONS, MAX_WORK // len(y_pu.data))
    allowed_pu = 10 * settings.tolerance_pu * np.abs(terms.s_pu).sum()
    count = _iterate(
        v_pu,
        y_pu.indptr,
        y_pu.indices,
        y_pu.data,
        y_pu.diagonal(),
        system.i_source_pu,
        np.searchsorted(terms.bus, np.arange(system.size + 1)).astype(np.int32),
        terms.s_pu,
        terms.exponent,
        settings.acceleration,
        settings.tolerance_pu,
        allowed_pu + ROUNDING * np.abs(y_pu.data).sum(),
        limit,
    )
    failures = {} if count > 0 else {0: f"no convergence in {-count:,} iterations; use auto"}
    iterations = np.array([abs(count)], np.int32)
    return Solution(v_pu, iterations, np.zeros(0), failures, solvers={"gauss-seidel"})


@compiled
def _iterate(
    v_pu: Complex,
    indptr: Index,
    indices: Index,
    y_pu: Complex,
    y_own_pu: Complex,
    i_source_pu: Complex,
    first_term: Index,
    s_pu: Complex,
    exponent: Real,
    acceleration: float,
    tolerance_pu: float,
    allowed_pu: float,
    limit: int,
) -> int:
    """Return the number of iterations, negated unless they converged."""
    for iteration in range(1, limit + 1):
        largest = error_pu = 0.0
        for row in range(len(v_pu)):
            left_pu = i_source_pu[row]
            for term in range(first_term[row], first_term[row + 1]):
                left_pu += term_current_pu(s_pu[term], exponent[term], v_pu[row])
            for entry in range(indptr[row], indptr[row + 1]):
                left_pu -= y_pu[entry] * v_pu[indices[entry]]
            step_pu = acceleration * left_pu * inverse(y_own_pu[row])
            v_pu[row] += step_pu
            largest = max(largest, squared(step_pu))
            error_pu += abs(left_pu.real) + abs(left_pu.imag)
        if not np.isfinite(error_pu):
            return -iteration
        if largest < tolerance_pu**2 and error_pu <= allowed_pu:
            return iteration
    return -limit
