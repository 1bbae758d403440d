"""The series of one part in one scenario, as a job for the driver."""

from functools import partial

import numpy as np

from ...model.prepared import Prepared
from ...series.assessment import Clock
from ...series.calendar import Calendar, split
from ...series.driver import run_series
from ...series.job import Job
from ...series.kept_steps import StepWriter
from ...series.profile_store import Multipliers, stored_times_s
from ...series.profile_uses import Uses, find_uses
from ...series.tally import Tally
from ...studies.cases import Case
from .settings import SeriesSettings

# Longer chunks spread the cost of the statistics, and shorter ones stay in the cache.
LEAST_CHUNK_STEPS, MOST_CHUNK_STEPS = 8, 336
CHUNK_ROW_STEPS = 2_800_000
KEPT_CHUNK_BUS_STEPS = 1_000_000


def job_of(
    series: SeriesSettings, case: Case, prepared: Prepared | None = None, uses: Uses | None = None
) -> Job:
    """Return the case's job, or that of another state of it with other profiles."""
    prepared = prepared or case.prepared
    most = CHUNK_ROW_STEPS // max(len(prepared.layout.kept), 1)
    # Parts that have their results count too, so that a resumed run takes the same chunks.
    if keeps := any(series.kept(part.info) for part in case.assets.parts):
        most = min(most, KEPT_CHUNK_BUS_STEPS // prepared.network.bus_count)
    most = int(np.clip(most, LEAST_CHUNK_STEPS, MOST_CHUNK_STEPS))
    calendar = Calendar.of(series.steps, series.interval_s, most)
    writer = _writer(series, case, calendar) if keeps else None
    uses = uses or find_uses(prepared.grid, series.defaults)
    return Job(prepared, case.settings, uses, calendar, writer)


def tally_piece(job: Job, case: Case, piece: int, piece_count: int, threads: int) -> Tally:
    """Solve one of `piece_count` runs of steps."""
    source = partial(Multipliers, case.work.results, job.uses.names)
    return run_series(job, source, split(job.calendar.chunks, piece_count)[piece], threads)


def clock_of(series: SeriesSettings, case: Case) -> Clock:
    return Clock(stored_times_s(case.work.results), series.interval_s, series.is_absolute)


def _writer(series: SeriesSettings, case: Case, calendar: Calendar) -> StepWriter:
    places = {
        part.info.name: (
            part.folder(case.number),
            {dimension: case.assets.rows(part.info, dimension) for dimension in ("bus", "branch")},
        )
        for part in case.stored_parts
        if series.kept(part.info)
    }
    return StepWriter(calendar, places)
