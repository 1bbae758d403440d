"""A time series in the study file, and how it is planned and shared out."""

import math
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any, Self

from ....data_schemas.errors import InputError
from ....data_schemas.stores.files import Folder
from ....data_schemas.stores.grid_store import GridStore, PartInfo
from ....data_schemas.stores.results_store import PartResult, ResultsStore
from ...execution.batches import BATCHES_PER_WORKER
from ...execution.tasks import thread_count
from ...series.profile_store import changed_profiles, store_profiles
from ...series.profile_uses import find_uses
from ...series.times import time_text
from ...studies.analysis import Analysis, Study
from ...studies.sections import Section
from .checks import idle_controls, kept_substations, unfit_profiles
from .settings import Planned, SeriesSettings, read_keys

if TYPE_CHECKING:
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
        return cls(**read_keys(root))

    @property
    def takes_phases(self) -> bool:
        return True

    def settings(self) -> dict[str, Any]:
        own: dict[str, Any] = {"keep": list(self.keep), "default_profiles": self.defaults}
        if self.taps_stay:
            own["taps"] = "stay"
        if self.batteries:
            own["batteries"] = [asdict(battery) for battery in self.batteries]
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
        if findings := idle_controls(self, grid):
            raise InputError(findings)
        series = self._with_profiles(grid, grid.parts, study)
        assert series.planned
        for note in series.planned.profiles.notes:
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

        uses = {i.name: find_uses(grid.part(i).grid, self.defaults) for i in parts}
        names = {part: sorted({*own.names, *self.more_profiles}) for part, own in uses.items()}
        wanted, (keep, findings) = set().union(*names.values()), kept_substations(self, grid)
        try:
            profiles = read_profiles(
                self.paths, wanted, self.zone, self.start, self.end, self.date_order
            )
        except InputError as error:
            raise InputError([*findings, *error.findings]) if error.findings else error from None
        if findings := findings + unfit_profiles(self, grid, uses, profiles):
            raise InputError(findings)
        if not any(own.names for own in uses.values()) and len(parts) == len(grid.parts):
            steady = "the grid's own powers never change" if wanted else "all steps are equal"
            profiles.notes.append(
                f"No load or generator has a profile, so {steady}. Fill the column `profile`, or "
                "set default_load_profile under [series]."
            )
        return replace(
            self,
            keep=keep,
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
        controls = [self.taps_stay, [asdict(battery) for battery in self.batteries]]
        return [used, self.defaults, self.kept(info), self.is_absolute, controls]

    def begin(self, results: Folder) -> None:
        assert self.planned
        store_profiles(results, self.planned.profiles)

    def cost(self, info: PartInfo) -> float:
        return info.buses * (1 + self.steps / self._steps_per_solve(info))

    def piece_count(self, info: PartInfo, fair_cost: float) -> int:
        # A tie may join it to a part with regulators, so no part's steps are shared out.
        if self.taps_stay:
            return 0
        fair_shares = self.cost(info) / fair_cost
        steps = self.steps * STEPS_PER_SOLVE // self._steps_per_solve(info)
        to_balance = min(math.ceil(fair_shares), steps // AMPLE_PIECE_STEPS)
        to_fill = min(round(fair_shares / BATCHES_PER_WORKER), steps // LEAST_PIECE_STEPS)
        count = min(max(to_balance, to_fill), self.steps)
        return count if count > 1 else 0

    def run_piece(self, case: "Case", piece: int, piece_count: int) -> Any:
        from .steps import CaseSeries

        with case.work.storing():
            return CaseSeries(self, case).tally(piece, piece_count)

    def run(self, case: "Case", pieces: Sequence[Any]) -> PartResult:
        from .steps import CaseSeries

        series = CaseSeries(self, case)
        return series.result(series.whole(pieces, own_threads()))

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
        controls = ("voltage_controls", "inverters") if self.phases else ()
        controlled = any(map(info.features.get, (*controls, "capacitor_controls")))
        fits = self.has_kernel and not (controlled or self.kept(info))
        in_kernel = STEPS_PER_SOLVE_WITH_PHASES if self.phases else STEPS_PER_SOLVE
        return in_kernel if fits else 1


def own_threads() -> int:
    """A worker has one core. Without a cluster, the steps are shared out over threads."""
    with suppress(ValueError):
        if "distributed" in sys.modules and sys.modules["distributed"].get_worker():
            return 1
    return thread_count()
