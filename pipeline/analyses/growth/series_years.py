"""Growth with profiles: a time series for each year, with all that is adopted by then."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....data_schemas.stores.results_store import PartResult
from ...flow.limits import RULES
from ...model.powers import Scale
from ...series.added_units import with_columns, with_units
from ...series.assessment import judge
from ...series.calendar import split
from ...series.profile_uses import find_uses
from ...series.tally import Failure, Tally
from ...studies.cases import Case
from ..time_series.steps import CaseSeries
from .record import FAILED, Record, failed_buses, failure_counts
from .settings import GrowthSettings
from .uptake import enter_adoptions, find_uptakes

_YEARLY_FIGURES = (
    *(rule.column for rule in RULES.values()),
    "customers_violating_en50160",
    "min_voltage_pu",
    "max_voltage_pu",
    "max_loading_percent",
    "losses_kwh",
    "max_supply_kw",
    "max_failed_steps",
)


class Piece(NamedTuple):
    """What some consecutive years gave. Only the piece with the last year has that one's `tally`.

    `failures` has the first year in which each subsystem failed, and how.
    """

    record: Record
    failures: dict[int, tuple[int, Failure]]
    tally: Tally | None


class Years:
    """The series of one case in any of the study's years."""

    def __init__(self, growth: GrowthSettings, case: Case) -> None:
        assert growth.series
        self._growth, self._series, self._case = growth, growth.series, case
        self._uptakes = find_uptakes(growth, case)
        self._uses = find_uses(
            case.prepared.grid, self._series.defaults, self._series.more_profiles
        )

    def solve(self, piece: int = 0, piece_count: int = 1, threads: int = 1) -> Piece:
        """Solve one of `piece_count` runs of years. A year like the one before is not solved."""
        record, failures, tally, seen = Record(), {}, None, None
        for year in split(self._growth.years, piece_count)[piece]:
            is_last = year == self._growth.years[-1]
            if seen is None or self._changes_in(year) or (is_last and self._series.keep):
                series = self._series_in(year)
                tally = series.tally(threads=threads)
                seen = _judged(series, tally)
                failures = {k: (year, how) for k, how in tally.failures.items()} | failures
            record.add(year, *seen)
        return Piece(record, failures, tally if piece == piece_count - 1 else None)

    def result(self, pieces: Sequence[Piece]) -> PartResult:
        """Return the last year's series, with each asset's first year beyond a limit."""
        record, tally, last = Record(), pieces[-1].tally, self._growth.years[-1]
        assert tally
        failures = {k: (last, how) for k, how in tally.failures.items()}
        for piece in pieces:
            record.join(piece.record)
            # A feeder that is relieved by the last year has failed all the same.
            failures = piece.failures | failures
        named = {
            k: replace(how, reason=f"in {year}, {how.reason}")
            for k, (year, how) in failures.items()
        }
        result = self._series_in(last).result(replace(tally, failures=named))
        record.enter(result, self._case.prepared)
        enter_adoptions(result, self._uptakes)
        return result

    def _changes_in(self, year: int) -> bool:
        adopts = any((uptake.year == year).any() for uptake in self._uptakes.values())
        return adopts or self._growth.load_percent_per_year != 0

    def _series_in(self, year: int) -> CaseSeries:
        prepared, uses, series = self._case.prepared, self._uses, self._series
        factor = prepared.by_element(self._growth.load_factor(year), 1.0)
        prepared = prepared.with_scale(Scale(factor, factor))
        uptakes = list(self._uptakes.values())
        which, loads = np.nonzero(np.atleast_2d([uptake.year <= year for uptake in uptakes]))
        if len(loads):
            drawn_kva = np.array([uptake.mean_kva for uptake in uptakes])[which, loads]
            profile = np.array([uptake.profile for uptake in uptakes])[which, loads]
            bus = prepared.grid["loads"]["bus_id"][loads]
            prepared = with_units(prepared, bus, -drawn_kva, loads.astype(np.int32))
            uses = with_columns(uses, np.searchsorted(np.array(uses.names, object), profile))
        if year != self._growth.years[-1]:
            series = replace(series, keep=())
        return CaseSeries(series, self._case, prepared, uses)


def _judged(series: CaseSeries, tally: Tally) -> tuple[dict, dict]:
    """Return a year's problems by row, and its figures by substation."""
    verdicts, prepared = judge(series.job, tally), series.job.prepared
    failed = np.isin(np.arange(len(prepared.layout.radial)), list(tally.failures))
    problems = verdicts.broken | {
        "en50160_violation": verdicts.customers_violating,
        FAILED: failed_buses(prepared, failed, tally.failed_zones),
    }
    figures = series.result(tally).substations
    row = {name: figures[name] for name in _YEARLY_FIGURES if name in figures}
    return problems, row | failure_counts(prepared, failed, tally.failed_zones)
