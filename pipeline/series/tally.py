"""What is kept of a run of steps. Tallies of different steps add up to that of them all."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...kernels.arrays import Index, Mask, Real
from ...kernels.series.folds import fold
from ...kernels.series.peaks import Peaks
from ..flow.failed_zones import FailedZone
from .taps import TapHistory

# The figures of each substation at each step, and whether a high one is the worst.
CURVES = {
    "supply_kw": True,
    "min_voltage_pu": False,
    "max_voltage_pu": True,
    "max_loading_percent": True,
}
_NO_BAND = np.zeros(0)


@dataclass
class Failure:
    """The steps at which one subsystem has no solution, and the reason for the first."""

    steps: int
    first_step: int
    reason: str


@dataclass
class Tally:
    """Peaks and sums over steps by name. A lowest value is kept as the peak of its negative.

    `curves` has an array (curve, step, substation) for each chunk, by its first step. `open_weeks`
    counts the means outside EN 50160's bands in each week of which some steps are in another tally,
    and `violated` has the verdicts on all other weeks. `solved_by` counts a subsystem once for each
    step.
    """

    peaks: dict[str, Peaks] = field(default_factory=dict)
    sums: dict[str, Any] = field(default_factory=dict)
    iterations: Index | int = 0
    failures: dict[int, Failure] = field(default_factory=dict)
    solvers: set[str] = field(default_factory=set)
    solved_by: Counter[str] = field(default_factory=Counter)
    curves: dict[int, Real] = field(default_factory=dict)
    open_weeks: dict[int, Index] = field(default_factory=dict)
    violated: Mask | bool = False
    taps: TapHistory | None = None
    failed_zones: tuple[FailedZone, ...] = ()
    written: dict[str, dict[str, Any]] = field(default_factory=dict)

    def see(
        self,
        name: str,
        values: Real,
        first: int,
        sign: float = 1.0,
        limit: float = np.inf,
        band: Real = _NO_BAND,
    ) -> None:
        """Note (step, item) from the step `first` on, later than those seen before."""
        if name not in self.peaks:
            self.peaks[name] = Peaks.empty(values.shape[1])
        fold(np.ascontiguousarray(values), float(sign), float(limit), band, first, self.peaks[name])

    def highest(self, name: str) -> Real:
        """Return a peak's values, with NaN where no step was solved."""
        highest = self.peaks[name].highest
        return np.where(highest == -np.inf, np.nan, highest)

    def add(self, name: str, values: Any) -> None:
        self.sums[name] = self.sums.get(name, 0) + values

    def see_taps(self, later: TapHistory) -> None:
        self.taps = self.taps.then(later) if self.taps else later

    def fail(self, subsystem: int, step: int, reason: str) -> None:
        self._join_failure(subsystem, Failure(1, step, reason))

    def join(self, later: "Tally") -> None:
        """Take in the tally of later steps. Neither may `see` any step after this."""
        for name, theirs in later.peaks.items():
            self.peaks[name] = self.peaks[name].then(theirs) if name in self.peaks else theirs
        for name, values in later.sums.items():
            self.add(name, values)
        for subsystem, failure in later.failures.items():
            self._join_failure(subsystem, failure)
        for week, counts in later.open_weeks.items():
            self.open_weeks[week] = self.open_weeks.get(week, 0) + counts
        if later.taps:
            self.see_taps(later.taps)
        self.iterations = np.maximum(self.iterations, later.iterations)
        self.violated = self.violated | later.violated
        self.failed_zones = self.failed_zones or later.failed_zones
        self.solvers |= later.solvers
        self.solved_by += later.solved_by
        self.curves |= later.curves
        self.written |= later.written

    def _join_failure(self, subsystem: int, new: Failure) -> None:
        old = self.failures.get(subsystem, Failure(0, new.first_step + 1, ""))
        first = min(old, new, key=lambda failure: failure.first_step)
        self.failures[subsystem] = Failure(old.steps + new.steps, first.first_step, first.reason)


def joined(tallies: Sequence[Tally]) -> Tally:
    """Return the tally of consecutive runs of steps."""
    total = Tally()
    for tally in tallies:
        total.join(tally)
    return total
