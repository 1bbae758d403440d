"""The linear formulation: a linear programme for HiGHS, corrected against the exact load flow.

The caller solves the load flow at the set points, and hands it to `Corrections.advance`, until that
has a verdict. Each programme has the load flow linearised there as its constraints. It gets only
the limits that its own solution would break, and may miss them at a high price.
"""

from typing import Any, Literal

import highspy
import numpy as np
from scipy.sparse import csr_array, hstack

from ..arrays import Complex, Real
from .problem import Problem
from .tangent import Gauges, Tangent, gauges, readings, scaled

Verdict = Literal["optimal", "infeasible", "unsolved"]

# A change of a voltage set point that counts as much as a typical power.
VOLTAGE_UNIT_PU = 0.01
# Prices, where the dearest variable costs 1: of missing a limit, and of moving once settled.
MISSING_PRICE, MOVING_PRICE = 1e4, 0.5
MOST_PASSES, PASSES_IF_MISSING = 60, 8
WORST_FEW = 8
# Where in its reach a curved cost gets a tangent.
_TANGENTS = np.array([-1, -0.5, -0.25, -0.1, 0, 0.1, 0.25, 0.5, 1])


class Corrections:
    """The set points `x` and `held_pu`, on their way to an optimum.

    A first step may take `reach` of a control's range. The search settles when a programme changes
    the objective by less than the share `tolerance`; from then on it only mends broken limits.
    """

    def __init__(
        self, problem: Problem, x: Real, held_pu: Real, reach: float, tolerance: float, rounds: int
    ) -> None:
        self.problem, self.x, self.held_pu = problem, x.copy(), held_pu.copy()
        self.rounds, self._most_rounds, self._tolerance = 0, rounds, tolerance
        self._gauges, self._cuts = gauges(problem), np.zeros(0, np.intp)
        v_lower, v_upper = (side[problem.held.node] for side in problem.magnitude_range_pu)
        self._lower = np.concatenate([problem.lower, v_lower])
        self._upper = np.concatenate([problem.upper, v_upper])
        is_control = self._lower < self._upper
        is_control[problem.dependent] = False
        self._free = np.flatnonzero(is_control)
        columns = np.append(2 * problem.size + np.arange(len(x)), 2 * problem.held.node + 1)
        self._columns = columns[self._free]
        self._unit = np.where(self._free < len(x), problem.unit_pu, VOLTAGE_UNIT_PU)
        span = (self._upper - self._lower)[self._free] / self._unit
        self._span = np.where(np.isfinite(span), span, 100)
        self._widest = self._reach = reach * self._span
        self._last = np.zeros(len(self._free))
        self._solved: Real | None = None
        self._settled = False
        self._move_to(np.concatenate([x, held_pu]))

    def advance(self, v_pu: Complex) -> Verdict | None:
        """Take the exact voltages at the set points. Return a verdict, or move the set points."""
        self.rounds += 1
        point = np.concatenate([self.x, self.held_pu])
        if np.isnan(v_pu).any():
            return self._retreat(point)
        x = self.problem.balanced(v_pu, self.x)
        values = readings(self.problem, v_pu, x)
        holds = self._gauges.excess(values).max(initial=0) <= 0
        if not len(self._free) or (holds and self._settled):
            return "optimal" if holds else "infeasible"
        if self.rounds >= self._most_rounds:
            return "unsolved"
        try:
            tangent = Tangent(self.problem, v_pu, x, self._columns)
        except RuntimeError:
            return self._retreat(point)
        self._solved = point
        room = [(side - point)[self._free] / self._unit for side in (self._lower, self._upper)]
        programme = self._programme(tangent, values, x, room, self._reach)
        if programme.is_stuck() and (self._reach < self._span).any():
            self._reach = np.minimum(4 * self._reach, self._span)
            if self._programme(tangent, values, x, room, self._span).is_stuck():
                return "infeasible"
        elif programme.is_stuck():
            return "infeasible"
        if programme.failed:
            return "unsolved"
        if not self._settled and not programme.misses() and self._gains_little(programme, x):
            if holds:
                return "optimal"
            self._settled = True
            programme.solve(MOVING_PRICE)
        self._cuts = programme.tight_gauges()
        self._step(point, programme.step)
        return None

    def _programme(
        self, tangent: Tangent, values: Complex, x: Real, room: list[Real], reach: Real
    ) -> "_Programme":
        down, up = np.minimum(-room[0], reach), np.minimum(room[1], reach)
        programme = _Programme(tangent, self._gauges, values, self._unit, down, up)
        reach_pu = np.full(len(x) + len(self.held_pu), self.problem.unit_pu * reach.max())
        reach_pu[self._free] = reach * self._unit
        programme.add_costs(self.problem, x, reach_pu[: len(x)])
        programme.add_cuts(self._cuts, values)
        programme.solve(MOVING_PRICE * self._settled)
        return programme

    def _gains_little(self, programme: "_Programme", x: Real) -> bool:
        costs = self.problem.costs
        cost = costs.of(x)
        change = costs.of(x + programme.z[2 * self.problem.size :]).sum() - cost.sum()
        scale = costs.steepest(x) * self.problem.unit_pu
        # Mending a limit can cost just what other moves gain, so those are counted by themselves.
        gain = max(abs(change), scale * programme.gain_at_bounds)
        return gain <= self._tolerance * max(np.abs(cost).sum(), 1e-3 * scale)

    def _step(self, point: Real, step: Real) -> None:
        """A control that turns back has overshot, so it may go half as far from now on."""
        onwards = (step * self._last > 0) & (np.abs(step) > 0.99 * self._reach)
        self._reach = np.where(onwards, np.minimum(1.5 * self._reach, self._widest), self._reach)
        turned = step * self._last < 0
        self._reach = np.where(turned, self._reach / 2, self._reach)
        self._last = np.where(np.abs(step) > 1e-9, step, self._last)
        point = point.copy()
        point[self._free] += step * self._unit
        self._move_to(point)

    def _retreat(self, point: Real) -> Verdict | None:
        if self._solved is None or self.rounds >= self._most_rounds:
            return "unsolved"
        self._reach = self._reach / 2
        self._move_to((point + self._solved) / 2)
        return None

    def _move_to(self, point: Real) -> None:
        self.x, self.held_pu = np.split(np.clip(point, self._lower, self._upper), [len(self.x)])


class _Programme:
    """Its first columns are the steps up and down that the controls have room for."""

    def __init__(
        self, tangent: Tangent, gauges: Gauges, values: Complex, unit: Real, down: Real, up: Real
    ) -> None:
        self._tangent, self._gauges, self._values, self._unit = tangent, gauges, values, unit
        self._highs: Any = highspy.Highs()
        for name, value in (("output_flag", False), ("presolve", "off"), ("threads", 1)):
            self._highs.setOptionValue(name, value)
        room = np.concatenate([up, down])
        used = np.flatnonzero(room > 1e-12)
        self._control, self._sign = used % len(up), np.where(used < len(up), 1.0, -1.0)
        self._add_columns(np.zeros(len(used)), 0.0, room[used])
        self._price = np.zeros(len(used))
        self._cut_gauge, self._cut_direction = np.zeros(0, np.intp), np.zeros(0, np.complex128)
        self._missing_column, self._missed_before = np.zeros(0, np.intp), np.zeros(0)
        self._missed, self.gain_at_bounds = np.zeros(0), 0.0
        self.step: Any = np.zeros(len(up))
        self.z, self.failed = tangent.change(self.step), False

    def add_costs(self, problem: Problem, x: Real, reach_pu: Real) -> None:
        """A curved or kinked cost is a column that lies above each of its lines."""
        costs, tangent = problem.costs, self._tangent
        scale, slope = costs.steepest(x) * problem.unit_pu, costs.smooth(x, 1)
        is_curved = costs.coefficients[:, 2:].any(axis=1)
        straight = np.append(np.zeros(2 * problem.size), np.where(is_curved, 0, slope) / scale)
        self._price = self._in_columns(csr_array(straight[None]))[0]

        def add_lines(variable: np.ndarray, slope: Real, height: Real) -> None:
            if len(variable):
                variables, own = np.unique(variable, return_inverse=True)
                first = self._add_columns(np.ones(len(variables)), -np.inf, np.inf)
                moves = csr_array(self._in_columns(tangent.picking(2 * problem.size + variables)))
                self._add_rows(scaled(moves[own], slope / scale), first + own, -height / scale)

        add_lines(costs.variable, costs.slope, costs.offset + costs.slope * x[costs.variable])
        if is_curved.any():
            at = x + _TANGENTS[:, None] * reach_pu
            slopes = np.array([costs.smooth(point, 1) for point in at])
            heights = np.array([costs.smooth(point) for point in at]) - costs.smooth(x)
            heights += slopes * (x - at)
            # Where a cost is concave, only its tangent at x is any guide.
            which, variable = np.nonzero(is_curved & (heights <= 0))
            add_lines(variable, slopes[which, variable], heights[which, variable])

    def add_cuts(self, chosen: np.ndarray, values: Complex) -> None:
        """Add Re(d̄·value) ≤ limit, with the direction d in which these values leave the limits."""
        if not len(chosen):
            return
        gauges, direction = self._gauges, self._directions(chosen, values)
        is_lower = (chosen < gauges.first_flow) & (direction.real < 0)
        limit = np.where(is_lower, -gauges.aim_lower[chosen], gauges.aim_upper[chosen])
        room = limit - (np.conj(direction) * self._values[chosen]).real
        rows = self._in_columns(scaled(self._tangent.gauges[chosen], np.conj(direction)).real)
        size = np.maximum(np.abs(rows).max(axis=1, initial=0), 1e-6)
        rows /= size[:, None]
        rows[np.abs(rows) < 1e-7] = 0
        missing = self._add_columns(np.full(len(chosen), MISSING_PRICE), 0.0, np.inf)
        missing += np.arange(len(chosen))
        self._add_rows(csr_array(rows), missing, room / size)
        self._cut_gauge = np.append(self._cut_gauge, chosen)
        self._cut_direction = np.append(self._cut_direction, direction)
        self._missing_column = np.append(self._missing_column, missing)
        self._missed_before = np.append(self._missed_before, np.maximum(-room / size, 0))

    def solve(self, moving_price: float) -> None:
        count, highs, passes = len(self._price), self._highs, MOST_PASSES
        highs.changeColsCost(count, np.arange(count, dtype=np.int32), self._price + moving_price)
        self._expected = self._values
        if not len(self._cut_gauge):
            self.add_cuts(self._newly_broken(), self._values)
        while True:
            highs.run()
            if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                highs.clearSolver()
                highs.run()
                self.failed = highs.getModelStatus() != highspy.HighsModelStatus.kOptimal
                if self.failed:
                    return
            solution = highs.getSolution()
            columns = np.array(solution.col_value)
            self.gain_at_bounds = -float(columns[:count] @ solution.col_dual[:count])
            self._missed = columns[self._missing_column]
            self.step = np.bincount(self._control, self._sign * columns[:count], len(self._unit))
            self.z = self._tangent.change(self.step * self._unit)
            self._expected = self._values + self._tangent.gauges @ self.z
            passes = min(passes, PASSES_IF_MISSING if self.misses() else passes) - 1
            if not passes or not len(broken := self._newly_broken()):
                return
            self.add_cuts(broken, self._expected)

    def misses(self) -> bool:
        return bool(self._missed.max(initial=0) > 1e-6)

    def is_stuck(self) -> bool:
        """Whether limits are missed, and by hardly less than before the step."""
        return (
            not self.failed
            and self.misses()
            and self._missed.sum() > 0.99 * self._missed_before.sum()
        )

    def tight_gauges(self) -> np.ndarray:
        cut = np.unique(self._cut_gauge)
        return cut[self._gauges.excess(self._expected)[cut] > -2e-4]

    def _newly_broken(self) -> np.ndarray:
        """Return the worst few that have no cut yet, and the worst one of each zone."""
        gauges, values = self._gauges, self._expected
        level = gauges.level(values)
        above = level - (gauges.upper + gauges.aim_upper) / 2
        excess = np.maximum(above, (gauges.lower + gauges.aim_lower) / 2 - level)
        alike = (self._directions(self._cut_gauge, values) * np.conj(self._cut_direction)).real
        excess[self._cut_gauge[alike > 1 - 1e-4]] = 0
        broken = np.flatnonzero(excess > 0)
        broken = broken[np.argsort(-excess[broken], kind="stable")]
        # Neighbours along a cable without customers read nearly the same.
        distinct = np.diff(excess[broken], prepend=np.inf) < -1e-3 * excess[broken]
        worst = broken[distinct][: max(WORST_FEW, len(self._cut_gauge) // 2)]
        return np.union1d(worst, broken[np.unique(gauges.zone[broken], return_index=True)[1]])

    def _directions(self, chosen: np.ndarray, values: Complex) -> Complex:
        gauges, value = self._gauges, values[chosen]
        high = gauges.upper[chosen] - value.real < value.real - gauges.lower[chosen]
        return np.where(chosen < gauges.first_flow, 2.0 * high - 1, np.exp(1j * np.angle(value)))

    def _in_columns(self, rows: Any) -> Real:
        return (self._tangent.in_controls(rows) * self._unit)[:, self._control] * self._sign

    def _add_columns(self, price: Real, lower: Any, upper: Any) -> int:
        first, count, none = self._highs.getNumCol(), len(price), np.zeros(0, np.int32)
        bounds = (np.broadcast_to(side, count).copy() for side in (lower, upper))
        self._highs.addCols(count, price, *bounds, 0, none, none, np.zeros(0))
        return first

    def _add_rows(self, steps: csr_array, column: np.ndarray, upper: Real) -> None:
        """Add steps·u − column ≤ upper."""
        count, first = len(upper), len(self._control)
        entries = np.full(count, -1.0), column - first, np.arange(count + 1)
        rest = csr_array(entries, shape=(count, self._highs.getNumCol() - first))
        rows: Any = hstack([steps, rest], "csr")
        starts, indices = rows.indptr[:-1].astype(np.int32), rows.indices.astype(np.int32)
        self._highs.addRows(
            count, np.full(count, -np.inf), upper, rows.nnz, starts, indices, rows.data
        )
