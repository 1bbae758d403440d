"""A time series in the study file, and how it is planned and shared out."""

import math
import re
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime, tzinfo
from typing import TYPE_CHECKING, Any, Self

from ....data_schemas.errors import SHOWN_FINDINGS, Finding, InputError
from ....data_schemas.stores.files import Folder
from ....data_schemas.stores.grid_store import GridStore, PartInfo
from ....data_schemas.stores.results_store import PartResult, ResultsStore
from ...execution.batches import BATCHES_PER_WORKER
from ...execution.tasks import thread_count
from ...series.dates import DATE_ORDERS
from ...series.profile_store import changed_profiles, store_profiles
from ...series.profile_uses import TABLES, find_uses
from ...series.times import time_text
from ...studies.analysis import Analysis, Study
from ...studies.sections import Section, suggest
from .settings import Planned, SeriesSettings

if TYPE_CHECKING:
    from ...series.profiles import Profiles
    from ...studies.cases import Case

# The kernel does this many steps in the time of one ordinary solve.
STEPS_PER_SOLVE, STEPS_PER_SOLVE_WITH_PHASES = 150, 4
# Each piece sets the kernel up anew. That is a small share of the first number of steps, and is
# still worth it at the second if workers would otherwise stand idle.
AMPLE_PIECE_STEPS, LEAST_PIECE_STEPS = 2016, 96


@dataclass(frozen=True)
class Series(SeriesSettings, Analysis):
    """A load flow for each step of the profiles, of which statistics are stored."""

    name = "series"
    keys = ("profiles", "series")
    sets_demand = True
    preload = (f"{__package__}.steps", "feederflow.pipeline.series.balanced_kernel")

    @classmethod
    def read(cls, root: Section) -> Self:
        paths, table = root.paths("profiles", required=True), root.table("series")
        start, end = _moment(table, "start"), _moment(table, "end")
        defaults = {
            name: table.text(f"default_{name.removesuffix('s')}_profile", "") for name in TABLES
        }
        defaults = {name: profile for name, profile in defaults.items() if profile}
        places = {"keep": table.place("keep")}
        order = None if table.raw("date_order") is None else table.choice("date_order", DATE_ORDERS)
        return cls(paths, _zone(table), start, end, table.texts("keep"), defaults, places, order)

    @property
    def takes_phases(self) -> bool:
        return True

    def settings(self) -> dict[str, Any]:
        own: dict[str, Any] = {"keep": list(self.keep), "default_profiles": self.defaults}
        if self.planned:
            profiles = self.planned.profiles
            own |= {
                "steps": self.steps,
                "step_minutes": self.interval_s / 60,
                "first_time": time_text(profiles.time_s[0], self.is_absolute),
                "last_time": time_text(profiles.time_s[-1], self.is_absolute),
                "warnings": profiles.notes,
            }
        return {"series": own}

    def plan(self, grid: GridStore, study: Study) -> Self:
        series = self._with_profiles(grid, grid.parts, study)
        assert series.planned
        notes = series.planned.profiles.notes
        if not any(series.planned.names.values()):
            notes.append(
                "No load or generator has a profile, so all steps are equal. Fill the column "
                "`profile`, or set default_load_profile under [series]."
            )
        for note in notes:
            warnings.warn(note, stacklevel=1)
        return series

    def plan_again(self, store: ResultsStore, parts: Sequence[PartInfo], study: Study) -> Self:
        series = self._with_profiles(store.grid, parts, study)
        assert series.planned
        if changed := changed_profiles(store.folder, series.planned.profiles):
            raise InputError(
                f"{', '.join(map(str, self.paths))}: {changed} since {store.folder} was made, so "
                "a what-if would not fit those results. Put the old file back, or run the study "
                "again."
            )
        return series

    def _with_profiles(self, grid: GridStore, parts: Sequence[PartInfo], study: Study) -> Self:
        """Return the series with the profiles that these parts use, read from their files."""
        from ...series.profiles import read_profiles

        names = {i.name: find_uses(grid.part(i).grid, self.defaults).names for i in parts}
        wanted = {name for own in names.values() for name in own}
        findings = [
            Finding(
                "is not a substation",
                suggest(name, grid.substations, "`export` lists the substations"),
                file=self.places["keep"],
                value=name,
            )
            for name in self.keep
            if name not in grid.substations
        ]
        try:
            profiles = read_profiles(
                self.paths, wanted, self.zone, self.start, self.end, self.date_order
            )
        except InputError as error:
            raise InputError([*findings, *error.findings]) if error.findings else error from None
        unknown = sorted(wanted - profiles.values.keys())
        findings += [
            self._unknown(grid, names, name, profiles) for name in unknown[:SHOWN_FINDINGS]
        ]
        if findings:
            raise InputError(findings)
        return replace(
            self,
            steps=len(profiles.time_s),
            interval_s=profiles.interval_s,
            is_absolute=profiles.is_absolute,
            has_kernel=study.settings.allows_series_kernel,
            phases=study.settings.phases,
            planned=Planned(profiles, names),
        )

    def inputs(self, grid: GridStore, info: PartInfo) -> Any:
        assert self.planned
        digests = self.planned.profiles.digests
        used = {name: digests[name] for name in ["", *self.planned.names[info.name]]}
        return [used, self.defaults, self.kept(info), self.is_absolute]

    def begin(self, results: Folder) -> None:
        assert self.planned
        store_profiles(results, self.planned.profiles)

    def cost(self, info: PartInfo) -> float:
        return info.buses * (1 + self.steps / self._steps_per_solve(info))

    def piece_count(self, info: PartInfo, fair_cost: float) -> int:
        fair_shares = self.cost(info) / fair_cost
        steps = self.steps * STEPS_PER_SOLVE // self._steps_per_solve(info)
        to_balance = min(math.ceil(fair_shares), steps // AMPLE_PIECE_STEPS)
        to_fill = min(round(fair_shares / BATCHES_PER_WORKER), steps // LEAST_PIECE_STEPS)
        count = min(max(to_balance, to_fill), self.steps)
        return count if count > 1 else 0

    def run_piece(self, case: "Case", piece: int, piece_count: int) -> Any:
        from .steps import job_of, tally_piece

        with case.work.storing():
            return tally_piece(job_of(self, case), case, piece, piece_count, threads=1)

    def run(self, case: "Case", pieces: Sequence[Any]) -> PartResult:
        from ...series.assessment import assess_series
        from ...series.tally import joined
        from .steps import clock_of, job_of, tally_piece

        job = job_of(self, case)
        tally = joined(pieces) if pieces else tally_piece(job, case, 0, 1, own_threads())
        return assess_series(job, tally, clock_of(self, case))

    def for_part(self, result: PartResult, info: PartInfo) -> PartResult:
        """Of parts that were solved together, only those that asked for them keep their steps."""
        if not (kept := self.kept(info)):
            arrays = {name: array for name, array in result.arrays.items() if name != "time"}
            return replace(result, arrays=arrays, written={})
        written = {
            key.partition("/")[2]: entry
            for key, entry in result.written.items()
            if key.partition("/")[0] == info.name
        }
        return replace(result, written=written, details=result.details | {"kept": kept})

    def _steps_per_solve(self, info: PartInfo) -> int:
        controls = ("voltage_controls", "tap_regulators", "capacitor_controls", "inverters")
        controlled = any(map(info.features.get, controls))
        fits = self.has_kernel and not (controlled or self.kept(info))
        in_kernel = STEPS_PER_SOLVE_WITH_PHASES if self.phases else STEPS_PER_SOLVE
        return in_kernel if fits else 1

    def _unknown(
        self, grid: GridStore, names: dict[str, list[str]], name: str, profiles: "Profiles"
    ) -> Finding:
        """Name one element that asks for a profile which the files do not have."""
        part = grid.part(next(info for info in grid.parts if name in names.get(info.name, ()))).grid
        users = [
            f"{table.removesuffix('s')} {ids[0]!r}"
            for table in TABLES
            for column in ("profile", "q_profile")
            if len(
                ids := part[table].strings(part[table].schema.key)[
                    part[table].strings(column) == name
                ]
            )
        ]
        user = users[0] if users else "the study's default"
        remedy = suggest(name, profiles.offered, "Add that column, or correct the name")
        problem = f"has no column {name!r}, which is the profile of {user}"
        return Finding(problem, remedy, code="profile", file=", ".join(map(str, self.paths)))


def own_threads() -> int:
    """A worker has one core. Without a cluster, the steps are shared out over threads."""
    with suppress(ValueError):
        if "distributed" in sys.modules and sys.modules["distributed"].get_worker():
            return 1
    return thread_count()


def _moment(table: Section, key: str) -> datetime | None:
    if (value := table.raw(key)) is None:
        return None
    try:
        return datetime.fromisoformat(value.isoformat() if isinstance(value, date) else value)
    except (TypeError, ValueError):
        table.refuse(key, "is not a time", "Write it as 2025-01-31 or 2025-01-31T18:45:00")
        return None


def _zone(table: Section) -> tzinfo | None:
    if (name := table.text("timezone", None)) is None:
        return None
    import zoneinfo

    try:
        if re.fullmatch(r"[+-]\d\d:\d\d", name):
            return datetime.fromisoformat(f"2000-01-01T00:00{name}").tzinfo
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        otherwise = 'Give a name such as "Europe/Amsterdam", or an offset such as "+01:00"'
        table.refuse(
            "timezone", "is not known", suggest(name, zoneinfo.available_timezones(), otherwise)
        )
        return None
