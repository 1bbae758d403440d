"""What is kept of a run of steps. Tallies of different steps add up to that of them all."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...kernels.arrays import Index, Mask, Real
from ...kernels.series.peaks import Peaks

# The figures of each substation at each step, and whether a high one is the worst.
CURVES = {
    "supply_kw": True,
    "min_voltage_pu": False,
    "max_voltage_pu": True,
    "max_loading_percent": True,
}


@dataclass
class Failure:
    """The steps at which one subsystem has no solution, and the reason for the first."""

    steps: int
    first_step: int
    reason: str


@dataclass
class Tally:
    """Peaks and sums over steps by name. A lowest value is kept as the peak of its negative.

    `curves` has an array (curve, step, substation) for each chunk, by its first step. `low_steps`
    counts the steps under EN 50160's band for each week of which some steps are in another tally,
    and `bad_week` says which buses had too many in any other week. `solved_by` counts a subsystem
    once for each step.
    """

    peaks: dict[str, Peaks] = field(default_factory=dict)
    sums: dict[str, Any] = field(default_factory=dict)
    iterations: Index | int = 0
    failures: dict[int, Failure] = field(default_factory=dict)
    solvers: set[str] = field(default_factory=set)
    solved_by: Counter[str] = field(default_factory=Counter)
    curves: dict[int, Real] = field(default_factory=dict)
    low_steps: dict[int, Index] = field(default_factory=dict)
    bad_week: Mask | bool = False
    written: dict[str, dict[str, Any]] = field(default_factory=dict)

    def see(self, name: str, values: Real, step: int, limit: float = np.inf) -> None:
        """Note one step, later than those seen before. NaN values are left out."""
        if name not in self.peaks:
            self.peaks[name] = Peaks.empty(len(values))
        peaks = self.peaks[name]
        higher = values > peaks.highest
        peaks.highest[higher], peaks.step[higher] = values[higher], step
        peaks.count[:] += values > limit

    def add(self, name: str, values: Any) -> None:
        self.sums[name] = self.sums.get(name, 0) + values

    def fail(self, subsystem: int, step: int, reason: str) -> None:
        self._join_failure(subsystem, Failure(1, step, reason))

    def join(self, later: "Tally") -> None:
        """Take in the tally of later steps, which is left as it was."""
        for name, theirs in later.peaks.items():
            mine = self.peaks.get(name) or Peaks.empty(len(theirs.step))
            higher = theirs.highest > mine.highest
            self.peaks[name] = Peaks(
                np.where(higher, theirs.highest, mine.highest),
                np.where(higher, theirs.step, mine.step),
                mine.count + theirs.count,
            )
        for name, values in later.sums.items():
            self.add(name, values)
        for subsystem, failure in later.failures.items():
            self._join_failure(subsystem, failure)
        for week, counts in later.low_steps.items():
            self.low_steps[week] = self.low_steps.get(week, 0) + counts
        self.iterations = np.maximum(self.iterations, later.iterations)
        self.bad_week = self.bad_week | later.bad_week
        self.solvers |= later.solvers
        self.solved_by += later.solved_by
        self.curves |= later.curves
        self.written |= later.written

    def _join_failure(self, subsystem: int, new: Failure) -> None:
        old = self.failures.get(subsystem, Failure(0, new.first_step + 1, ""))
        first = min(old, new, key=lambda failure: failure.first_step)
        self.failures[subsystem] = Failure(old.steps + new.steps, first.first_step, first.reason)
