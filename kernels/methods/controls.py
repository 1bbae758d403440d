"""Generators that hold a voltage until their reactive power reaches a limit."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Complex, Index, Mask, Real
from ..system import Settings, Solution, System
from .batches import structure_of
from .equations import Equations
from .newton import Outcome

Iterate = Callable[[Equations, Settings, Complex, Real, Mask], Outcome]

MAX_ROUNDS = 30


@dataclass(frozen=True)
class Point:
    """V and the controls' Q by row, and whether that Q is at its upper (1) or lower (−1) limit."""

    v_pu: Complex
    q_pu: Real
    side: np.ndarray

    @staticmethod
    def at(v_pu: Complex) -> "Point":
        return Point(v_pu, np.zeros(len(v_pu)), np.zeros(len(v_pu), np.int8))

    def where(self, rows: Mask, other: "Point") -> "Point":
        """Return this point in `rows`, and the other one elsewhere."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Point(*(np.where(rows, mine, theirs) for mine, theirs in pairs))


class Controlled:
    """A system's equations, with the generators of each row acting as one."""

    def __init__(self, system: System) -> None:
        self.system, controls = system, system.controls
        self.rows, first, self._row_of = np.unique(
            controls.bus, return_index=True, return_inverse=True
        )
        self.v_pu = controls.v_pu[first]
        self.q_min_pu = np.bincount(self._row_of, controls.q_min_pu)
        self.q_max_pu = np.bincount(self._row_of, controls.q_max_pu)
        self._free = Equations(
            system.y_pu,
            system.i_source_pu,
            system.injections,
            system.offsets,
            structure_of(system),
            by_current=system.by_current,
        )

    def equations(self, point: Point) -> Equations:
        holds = point.side[self.rows] == 0
        if not holds.any():
            return self._free
        held: Index = self.rows[holds].astype(np.int32)
        return replace(self._free, held=held, v_held_pu=self.v_pu[holds])

    def at_limits(self, v_pu: Complex) -> Point:
        """Return the point where each generator that has a limit pushes fully towards its aim."""
        point, up = Point.at(v_pu), np.abs(v_pu[self.rows]) < self.v_pu
        limit_pu = np.where(up, self.q_max_pu, self.q_min_pu)
        point.side[self.rows] = np.where(up, 1, -1) * np.isfinite(limit_pu)
        point.q_pu[self.rows] = np.where(np.isfinite(limit_pu), limit_pu, 0)
        return point

    def settle(
        self, iterate: Iterate, settings: Settings, point: Point, running: Mask
    ) -> tuple[Point, Outcome]:
        """Solve, move generators to and from their limits, and solve again until none moves."""
        block, releases = self.system.block_of_row[self.rows], np.zeros(len(self.rows), np.int32)
        total = Outcome.untried(point.v_pu, point.q_pu, len(running))
        for _ in range(MAX_ROUNDS):
            out = iterate(self.equations(point), settings, point.v_pu, point.q_pu, running)
            total.iterations += out.iterations
            total.solvers |= out.solvers
            point = Point(out.v_pu, out.q_pu.copy(), point.side.copy())
            before = point.side[self.rows]
            wanted = self._sides(point, releases, 10 * settings.tolerance_pu)
            side = np.where(out.converged[block], wanted, before)
            releases += (side != before) & (before != 0)
            point.side[self.rows] = side
            point.q_pu[self.rows] = np.select(
                [side > 0, side < 0], [self.q_max_pu, self.q_min_pu], point.q_pu[self.rows]
            )
            running = np.bincount(block[side != before], minlength=len(running)) > 0
            total.converged |= out.converged & ~running
            if not running.any():
                break
        total.v_pu, total.q_pu = point.v_pu, point.q_pu
        return point, total

    def solution(self, outcome: Outcome, reason: str) -> Solution:
        """Return the outcome by generator, with `reason` for each block that did not converge."""
        failures = dict.fromkeys(np.flatnonzero(~outcome.converged).tolist(), reason)
        q_pu = self._shares_pu(outcome.q_pu[self.rows])
        return Solution(outcome.v_pu, outcome.iterations, q_pu, failures, solvers=outcome.solvers)

    def _sides(self, point: Point, releases: Index, margin_pu: float) -> np.ndarray:
        """Return where each generator belongs: past a limit at it, and past its aim off it."""
        side, q_pu = point.side[self.rows], point.q_pu[self.rows]
        beyond = 1 * (q_pu > self.q_max_pu + 1e-9) - (q_pu < self.q_min_pu - 1e-9)
        overshoots = side * (np.abs(point.v_pu[self.rows]) - self.v_pu) > margin_pu
        overshoots &= self.q_min_pu < self.q_max_pu
        # On a resistive line, an aim out of reach can send it to the wrong limit again and again.
        has_other = np.isfinite(np.where(side > 0, self.q_min_pu, self.q_max_pu))
        released = np.where((releases % 4 == 3) & has_other, -side, 0)
        return np.where(side == 0, beyond, np.where(overshoots, released, side))

    def _shares_pu(self, total_pu: Real) -> Real:
        """Generators on one bus give equal shares, as far as their own limits allow."""
        controls, row_of = self.system.controls, self._row_of
        q_pu = np.clip(0, controls.q_min_pu, controls.q_max_pu)
        for _ in range(np.bincount(row_of).max(initial=0)):
            missing_pu = (total_pu - np.bincount(row_of, q_pu))[row_of]
            can = np.where(missing_pu > 0, q_pu < controls.q_max_pu, q_pu > controls.q_min_pu)
            q_pu += can * missing_pu / np.maximum(np.bincount(row_of, can), 1)[row_of]
            unclipped_pu, q_pu = q_pu, np.clip(q_pu, controls.q_min_pu, controls.q_max_pu)
            if np.array_equal(unclipped_pu, q_pu, equal_nan=True):
                break
        return q_pu


def disagreeing_blocks(system: System) -> list[int]:
    """Return the blocks in which generators on one busbar have different set points."""
    controls = system.controls
    _, first, row_of = np.unique(controls.bus, return_index=True, return_inverse=True)
    differs = np.abs(controls.v_pu - controls.v_pu[first][row_of]) > 1e-9
    return np.unique(system.block_of_row[controls.bus[differs]]).tolist()


def limited_blocks(system: System) -> Index:
    """Return the block of each generator that has a reactive limit."""
    controls = system.controls
    limited = np.isfinite(controls.q_min_pu) | np.isfinite(controls.q_max_pu)
    return system.block_of_row[controls.bus[limited]]
