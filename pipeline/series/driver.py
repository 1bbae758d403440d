"""The one driver of all series: it takes a stepper through the chunks, and judges each week.

A stepper is one of the two vector kernels where the grid and the settings allow that, and else
makes an ordinary load flow of each step.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from threading import Event

import numpy as np

from ...kernels.arrays import Index
from ...kernels.series.folds import mean_phasors
from .calendar import split
from .fallback import Fallback
from .job import Job, Stepper
from .load_flows import LoadFlowStepper
from .tally import Tally, joined


def run_series(
    job: Job, chunks: range, threads: int = 1, if_hopeless: Callable[[], None] | None = None
) -> Tally:
    """Return the tally of these chunks.

    `if_hopeless` is called if a subsystem fails at every step of the first, and may raise.
    """
    if not chunks:
        return Tally()
    stop, start = Event(), _vector_kernel(job)
    # PETSc is for one thread. Three-phase steps spend most of their time outside it.
    is_shared = (start or job.settings.phases) and not job.is_sequential
    runs = [own for own in split(chunks, threads if is_shared else 1) if own]

    def run(own: range) -> Tally:
        told = if_hopeless if own[0] == chunks[0] else None
        try:
            if start:
                return step_through(job, start(), own, stop, told)
            with closing(LoadFlowStepper(job)) as stepper:
                return step_through(job, stepper, own, stop, told)
        except BaseException:
            stop.set()
            raise

    if len(runs) == 1:
        return run(chunks)
    with ThreadPoolExecutor(len(runs)) as pool:
        try:
            return joined(list(pool.map(run, runs)))
        finally:
            stop.set()


def step_through(
    job: Job,
    stepper: Stepper,
    chunks: range,
    stopped: Event | None = None,
    if_hopeless: Callable[[], None] | None = None,
) -> Tally:
    """Return the tally of these chunks, solved on this thread."""
    notes, source = Tally(), job.source()
    weeks = _Weeks(job, stepper, notes, job.calendar.span(chunks[0])[0])
    for chunk in chunks:
        if stopped and stopped.is_set():
            return notes
        first, stop = job.calendar.span(chunk)
        notes.curves[first] = stepper.advance(first, source.between(first, stop))
        if (
            if_hopeless
            and chunk == chunks[0]
            and any(failure.steps == stop - first for failure in stepper.failures.values())
        ):
            if_hopeless()
        if job.writer:
            steps = list(stepper.steps())
            if job.failed_zones:
                steps = [step.without(job.lost["bus"], job.lost["branch"]) for step in steps]
            notes.written |= job.writer.write(chunk, steps)
        weeks.advance(stop, is_last=chunk == chunks[-1])
    return joined([stepper.finish(), notes])


def _vector_kernel(job: Job) -> Callable[[], Stepper] | None:
    """Return what starts a thread's stepper on the plan that they share, if the kernel fits."""
    if not job.settings.allows_series_kernel:
        return None
    # Late, since one needs SciPy and the other all of the three-phase model.
    if job.settings.phases:
        from .phase_kernel import PhaseStepper, phase_plan

        plan = phase_plan(job)
        return plan and partial(PhaseStepper, job, plan, Fallback(job))
    from .balanced_kernel import BalancedStepper, balanced_plan

    plan = balanced_plan(job)
    return plan and partial(BalancedStepper, job, plan, Fallback(job))


class _Weeks:
    """Counts the means outside EN 50160's bands, and notes each week's count or verdict."""

    def __init__(self, job: Job, stepper: Stepper, notes: Tally, first: int) -> None:
        self._job, self._stepper, self._notes = job, stepper, notes
        self._first, self._steps_outside = first, np.int32(0)
        self._means_outside = np.int32(0)

    def advance(self, stop: int, is_last: bool) -> None:
        """Take in the stepper's last chunk, which ends before the step `stop`."""
        calendar, notes = self._job.calendar, self._notes
        week_ends = is_last or stop % calendar.week_steps == 0
        if week_ends or calendar.mean_steps > 1:
            before, self._steps_outside = self._steps_outside, self._stepper.outside()
            self._means_outside = self._means_outside + self._means(self._steps_outside - before)
        if not week_ends:
            return
        outside = np.asarray(self._means_outside)
        if stop - self._first == calendar.week_steps:
            notes.violated = notes.violated | self._job.standard.too_often(outside)
        else:
            notes.open_weeks[self._first // calendar.week_steps] = outside
        self._first, self._means_outside = stop, np.int32(0)

    def _means(self, steps_outside: Index) -> Index:
        """A mean can be outside a band only if one of its steps is, so most need not be taken."""
        standard, steps = self._job.standard, self._job.calendar.mean_steps
        if steps == 1 or not steps_outside.any():
            return steps_outside
        buses = standard.buses_of(steps_outside > 0)
        means_pu = mean_phasors(self._stepper.voltages_pu(buses), steps)
        outside, beyond = standard.judge_means(buses, means_pu)
        self._notes.violated = self._notes.violated | beyond
        return outside
