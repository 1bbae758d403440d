"""Switched capacitors: which step to switch next, given what their controls measure."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Index, Mask, Real

# A control that has changed its direction this often is hunting, and keeps its fewer steps.
MAX_REVERSALS = 3


@dataclass(frozen=True)
class Capacitors:
    """All arrays are (control,). A setting that a control does not have is NaN.

    `on_above` and `off_below` are in the unit of the flow that it watches. Within a `subsystem`,
    the controls with the shortest delay act first.
    """

    steps: Real
    on_below_pu: Real
    off_above_pu: Real
    on_above: Real
    off_below: Real
    on_delay_s: Real
    off_delay_s: Real
    dead_time_s: Real
    subsystem: Index

    def wanted(self, steps_on: Real, voltage_pu: Real, flow: Real) -> Real:
        """Return 1 to switch a step on, −1 to switch one off, or 0. The voltage decides first."""
        can_rise, can_fall = steps_on < self.steps, steps_on > 0
        wishes = [
            can_fall & (voltage_pu > self.off_above_pu),
            can_rise & (voltage_pu < self.on_below_pu),
            can_fall & (flow < self.off_below),
            can_rise & (flow > self.on_above),
        ]
        return np.select(wishes, [-1.0, 1.0, -1.0, 1.0], 0.0)


class CapacitorSearch:
    """Solve at `steps_on`, `sample`, `advance`, and repeat while that returns True. It ends."""

    def __init__(self, capacitors: Capacitors, steps_on: Real) -> None:
        self.capacitors, self.steps_on = capacitors, steps_on
        count = len(steps_on)
        self.moved, self._failed, self._stopped, self._was_off = np.zeros((4, count), np.bool_)
        self._wanted, self._direction, self._reversals = np.zeros((3, count))
        self._solved_at = np.full(count, np.nan)

    def sample(self, voltage_pu: Real, flow: Real, failed: Mask) -> Real:
        """Take the measurements. Return each control's delay, which is infinite if it rests."""
        own, self._failed = self.capacitors, failed
        self._solved_at = np.where(failed, self._solved_at, self.steps_on)
        wanted = own.wanted(self.steps_on, voltage_pu, flow)
        hunting = (self._reversals >= MAX_REVERSALS) & (wanted > 0) & (self._direction < 0)
        self._wanted = np.where(failed | self._stopped | hunting, 0, wanted)
        on_s = own.on_delay_s + own.dead_time_s * self._was_off
        return np.select([self._wanted > 0, self._wanted < 0], [on_s, own.off_delay_s], np.inf)

    def advance(self, is_due: Mask) -> bool:
        """Let these controls act, and return whether anything was switched."""
        step, before = self._wanted * is_due, self.steps_on
        self._reversals += step * self._direction < 0
        self._direction = np.where(step != 0, step, self._direction)
        self._was_off |= (step < 0) & (before == 1)
        # Without a solution, go back to the last one for good, or else try the highest voltage.
        never = np.isnan(self._solved_at)
        self._stopped |= self._failed & ~never
        rescue = np.where(never, self.capacitors.steps, self._solved_at)
        self.steps_on = np.where(self._failed, rescue, before + step)
        self.moved = self.steps_on != before
        return bool(self.moved.any())
