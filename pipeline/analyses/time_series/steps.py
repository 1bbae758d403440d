"""The steps of one part in one scenario, with the solver that fits it."""

from threading import Lock

import numpy as np

from ....data_schemas.results import BUILT_IN
from ....data_schemas.stores.results_store import PartResult
from ...flow.load_flow import LoadFlow
from ...model.prepared import Prepared
from ...series.assessment import assess_series
from ...series.driver import Calendar, Keeper, Stepper, split, step_through
from ...series.profile_store import Multipliers, stored_times_s
from ...series.profile_uses import find_uses
from ...series.tally import Tally
from ...studies.cases import Case
from .settings import SeriesSettings

# Longer chunks spread the cost of the statistics, and shorter ones stay in the cache.
LEAST_CHUNK_STEPS, MOST_CHUNK_STEPS = 8, 336
CHUNK_ROW_STEPS = 2_800_000
KEPT_CHUNK_BUS_STEPS = 1_000_000


def tally_steps(
    series: SeriesSettings, case: Case, piece: int, piece_count: int, threads: int
) -> Tally:
    """Solve one of `piece_count` runs of steps."""
    # Late, since they need SciPy, and a series with three phases does not.
    from ...series.single_steps import OneByOne
    from ...series.vectorised import SideBySide, fits_kernel, share

    prepared, settings, calendar = case.prepared, case.settings, calendar_of(series, case)
    if not (chunks := split(calendar.chunks, piece_count)[piece]):
        return Tally()
    uses, keeper, turn = find_uses(prepared.grid, series.defaults), keeper_of(series, case), Lock()
    shared = (
        share(prepared, uses, settings) if series.has_kernel and fits_kernel(prepared) else None
    )

    def solve(step: Prepared) -> LoadFlow:
        with turn:
            return case.solve(step)

    def start() -> tuple[Stepper, Multipliers]:
        multipliers = Multipliers(case.work.results, uses.names)
        if shared is None:
            return OneByOne(prepared, uses, settings.limits, solve, bool(keeper)), multipliers
        return SideBySide(shared, calendar.chunk_steps, solve), multipliers

    return step_through(start, calendar, chunks, keeper, threads if shared else 1)


def part_result(series: SeriesSettings, case: Case, tally: Tally) -> PartResult:
    time_s, calendar = stored_times_s(case.work.results), calendar_of(series, case)
    clock = time_s, series.interval_s, series.is_absolute
    result = assess_series(case.prepared, tally, case.settings.limits, calendar, *clock)
    if _keeps(series, case):
        result.arrays["time"] = BUILT_IN.variable("time", time_s, is_absolute=series.is_absolute)
    return result


def calendar_of(series: SeriesSettings, case: Case) -> Calendar:
    most = CHUNK_ROW_STEPS // max(len(case.prepared.layout.kept), 1)
    if _keeps(series, case):
        most = min(most, KEPT_CHUNK_BUS_STEPS // case.prepared.network.bus_count)
    most = int(np.clip(most, LEAST_CHUNK_STEPS, MOST_CHUNK_STEPS))
    return Calendar.of(series.steps, series.interval_s, most)


def keeper_of(series: SeriesSettings, case: Case) -> Keeper | None:
    """Return what stores every step, if the study asks for that of any of the case's parts."""
    if not _keeps(series, case):
        return None
    places = {
        part.info.name: (
            part.folder(case.number),
            {dimension: case.assets.rows(part.info, dimension) for dimension in ("bus", "branch")},
        )
        for part in case.stored_parts
        if series.kept(part.info)
    }
    return Keeper(calendar_of(series, case), places)


def _keeps(series: SeriesSettings, case: Case) -> bool:
    """Parts that have their results count too, so that a resumed run takes the same chunks."""
    return any(series.kept(part.info) for part in case.assets.parts)
