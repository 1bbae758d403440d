"""One series of one grid, as its steppers and its assessment all see it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from ...kernels.arrays import Complex, Index, Mask, Real
from ...kernels.series.gauges import NONE, Ratings
from ..flow.controls import has_regulators
from ..flow.failed_zones import FailedZone, lost_buses
from ..flow.limits import RULES, UNBALANCE_PERCENT
from ..flow.settings import SolveSettings
from ..flow.solver import Solver
from ..model.phases.network import PhaseModel
from ..model.prepared import Prepared
from ..model.regulators import Regulated, find_regulated
from .calendar import Calendar
from .en50160 import Standard
from .kept_steps import Step, StepWriter
from .profile_uses import Uses
from .tally import Failure, Tally

#: The hours under this voltage are counted.
UNDERVOLTAGE_PU = 0.9
_NO_BAND = np.zeros(0)


class Watch(NamedTuple):
    """One of the `Readings`, of which the peak of `sign` times its value is kept.

    The steps above `limit` are counted, and apart from that those above each item's `band`, which
    is that of EN 50160. Both have the sign already.
    """

    reading: str
    sign: float = 1.0
    limit: float = np.inf
    band: Real = _NO_BAND

    @property
    def dimension(self) -> str:
        if self.reading in ("current_a", "loading_percent"):
            return "branch"
        return (
            "customer" if self.reading.startswith("customer") or "drop" in self.reading else "bus"
        )


class Source(Protocol):
    """Gives one thread the multipliers of its steps, in order of time."""

    def between(self, first: int, stop: int) -> Real:
        """Return (step, profile)."""
        ...


class Stepper(Protocol):
    """Solves chunks in order of time on one thread, and keeps their statistics."""

    def advance(self, first: int, multipliers: Real) -> Real:
        """Solve the steps of (step, profile). Return `CURVES` as (curve, step, substation)."""
        ...

    def steps(self) -> Iterator[Step]:
        """Yield the steps of the last chunk, if the job keeps steps."""
        ...

    def voltages_pu(self, buses: Index) -> Complex:
        """Return the last chunk's as (step, bus), or with slots, if the job takes means."""
        ...

    def outside(self) -> Index:
        """Return, for each verdict of the `Standard`, the steps so far outside its band."""
        ...

    @property
    def failures(self) -> Mapping[int, Failure]:
        """The subsystems that have failed so far."""
        ...

    def finish(self) -> Tally:
        """Return the tally of all steps. No chunk may follow."""
        ...


@dataclass(frozen=True)
class Job:
    """A state of a grid, the profiles that multiply its powers, and where steps are kept.

    Each thread calls `source` for its own multipliers. If `taps_stay`, a step starts with the taps
    where the one before left them, and otherwise where the grid has them. The `failed_zones` are
    solved at an assumed power, and their readings do not count.
    """

    prepared: Prepared
    settings: SolveSettings
    uses: Uses
    source: Callable[[], Source]
    calendar: Calendar
    writer: StepWriter | None = None
    taps_stay: bool = False
    failed_zones: tuple[FailedZone, ...] = ()

    @cached_property
    def lost(self) -> dict[str, Mask]:
        """Which rows of "bus", "branch" and "customer" lie in the failed zones."""
        bus, branches = lost_buses(self.prepared, self.failed_zones), self.prepared.network.branches
        return {
            "bus": bus,
            "branch": bus[branches.from_bus] | bus[branches.to_bus],
            "customer": bus[self.prepared.grid["loads"]["bus_id"]],
        }

    @property
    def is_sequential(self) -> bool:
        """Whether each step depends on the one before, so that they cannot be shared out."""
        return self.taps_stay and has_regulators(self.prepared)

    @cached_property
    def solver(self) -> Solver:
        return Solver(self.prepared, self.settings)

    @cached_property
    def phase_model(self) -> PhaseModel | None:
        if not self.settings.phases:
            return None
        # Late, so that a balanced series does not wait for all that three phases need.
        from ..flow.three_phase import phase_admittances

        return phase_admittances(self.solver.admittances).model

    @cached_property
    def regulated(self) -> Regulated | None:
        return find_regulated(self.prepared) if has_regulators(self.prepared) else None

    @cached_property
    def standard(self) -> Standard:
        return Standard(self.prepared, self.calendar, self.phase_model)

    @cached_property
    def ratings(self) -> Ratings:
        model = self.prepared.model
        profile = self.uses.rating
        if profile is None:
            profile = np.full(len(model.in_service), NONE, np.int32)
        return Ratings(model.base_a, model.rating_a, model.rating_pu, profile)

    @cached_property
    def watches(self) -> dict[str, Watch]:
        """What is kept of the readings. Those that have a rule go by its name."""
        limits, buses, customers = (
            self.settings.limits,
            self.standard.buses,
            self.standard.customers,
        )
        watches = {name: Watch(rule.reading, 1, rule.bound(limits)) for name, rule in RULES.items()}
        watches |= {
            "high_voltage": Watch("highest_pu", 1, watches["overvoltage"].limit, buses.high_pu),
            "low_voltage": Watch("voltage_pu", -1, -UNDERVOLTAGE_PU, -buses.low_pu),
            "current": Watch("current_a"),
        }
        unbalance = watches.pop("unbalance_problem")
        if not self.settings.phases:
            return watches
        band = np.full(len(customers.share), UNBALANCE_PERCENT)
        return watches | {
            "unbalance": Watch("unbalance_percent"),
            "unbalance_problem": unbalance._replace(band=band),
            "overvoltage": watches["overvoltage"]._replace(band=customers.high_pu),
            "customer_low": Watch("customer_lowest_pu", -1, band=-customers.low_pu),
        }

    def outside(self, count: Callable[[str], Index]) -> Index:
        """Return what a `Stepper` must, given the `count` of steps beyond each watch's band."""
        counts = [count("low_voltage") + count("high_voltage")]
        if self.settings.phases:
            counts += [count("customer_low") + count("overvoltage"), count("unbalance_problem")]
        return np.concatenate(counts)

    def on_branches(self, of_regulators: Real) -> Real:
        """Return a value for each regulator's branch, and NaN for the others."""
        assert self.regulated
        values = np.full(len(self.prepared.model.in_service), np.nan)
        values[self.regulated.branch] = of_regulators
        return values

    def rated(
        self, loading_percent: Real, multipliers: Real, branches: Index | slice = slice(None)
    ) -> Real:
        """Return loadings, with branches as the last axis, against the profiles' ratings."""
        if self.uses.rating is None:
            return loading_percent
        profile = self.uses.rating[branches]
        return loading_percent / np.where(profile == NONE, 1.0, multipliers[..., profile])


def extremes(job: Job, tally: Tally) -> Mapping[str, Real]:
    """Return each watch's highest or lowest value, with NaN where no step was solved."""
    return {name: watch.sign * tally.highest(name) for name, watch in job.watches.items()}
