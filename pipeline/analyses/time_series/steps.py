"""The series of one part in one scenario, as a job for the driver."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ....data_schemas.results import BUILT_IN
from ....data_schemas.stores.results_store import PartResult
from ...model.prepared import Prepared
from ...series.assessment import Clock, assess_series
from ...series.batteries import with_batteries
from ...series.calendar import Calendar, split
from ...series.containment import agree, run_contained
from ...series.job import Job
from ...series.kept_steps import StepWriter
from ...series.profile_store import Multipliers, stored_times_s
from ...series.profile_uses import Uses, find_uses
from ...series.tally import Tally, joined
from ...series.times import HOUR_S
from ...studies.cases import Case
from .settings import SeriesSettings

# Longer chunks spread the cost of the statistics, and shorter ones stay in the cache.
LEAST_CHUNK_STEPS, MOST_CHUNK_STEPS = 8, 336
CHUNK_ROW_STEPS = 2_800_000
KEPT_CHUNK_BUS_STEPS = 1_000_000


class CaseSeries:
    """The series of a case, or of another state of it with other `uses`."""

    def __init__(
        self,
        series: SeriesSettings,
        case: Case,
        prepared: Prepared | None = None,
        uses: Uses | None = None,
    ) -> None:
        self._series, self._case, prepared = series, case, prepared or case.prepared
        # Parts that have their results count too, so that a resumed run takes the same chunks.
        keeps = any(series.kept(part.info) for part in case.assets.parts)
        calendar = _calendar(series, prepared, keeps)
        uses = uses or find_uses(prepared.grid, series.defaults)
        source = partial(Multipliers, case.work.results, uses.names)
        writer = _writer(series, case, calendar) if keeps else None
        self.job = Job(prepared, case.settings, uses, source, calendar, writer, series.taps_stay)
        self._schedule = None
        if series.batteries:
            step_h = series.interval_s / HOUR_S
            self.job, self._schedule = with_batteries(self.job, series.batteries, step_h)

    def tally(self, piece: int = 0, piece_count: int = 1, threads: int = 1) -> Tally:
        """Solve one of `piece_count` runs of steps."""
        return run_contained(self.job, split(self.job.calendar.chunks, piece_count)[piece], threads)

    def whole(self, pieces: Sequence[Tally], threads: int) -> Tally:
        """Return the tally of all steps: from these pieces, or else solved here."""
        return joined(pieces) if pieces and agree(pieces) else self.tally(threads=threads)

    def result(self, tally: Tally) -> PartResult:
        """Return what is stored, given the tally of all steps."""
        series, time_s = self._series, stored_times_s(self._case.work.results)
        result = assess_series(
            self.job, tally, Clock(time_s, series.interval_s, series.is_absolute)
        )
        if self._schedule:
            count = len(self.job.prepared.model.in_service)
            result.arrays |= BUILT_IN.variables(self._schedule.arrays(count))
        return result


def _calendar(series: SeriesSettings, prepared: Prepared, keeps: bool) -> Calendar:
    most = CHUNK_ROW_STEPS // max(len(prepared.layout.kept), 1)
    if keeps:
        most = min(most, KEPT_CHUNK_BUS_STEPS // prepared.network.bus_count)
    most = int(np.clip(most, LEAST_CHUNK_STEPS, MOST_CHUNK_STEPS))
    return Calendar.of(series.steps, series.interval_s, most)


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
