"""The section `[dsm]` of the study file, and how its work is planned and shared out."""

import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ....data_schemas.errors import Finding, InputError
from ....data_schemas.grid import Grid
from ....data_schemas.stores.files import Folder
from ....data_schemas.stores.grid_store import GridStore, PartInfo
from ....data_schemas.stores.results_store import PartResult, ResultsStore
from ...execution.batches import BATCHES_PER_WORKER
from ...flow.requirements import SOLVE_COST
from ...flow.settings import SolveSettings
from ...series.profile_uses import DEFAULT_KEYS
from ...series.times import time_text
from ...studies.analysis import Analysis, Study
from ...studies.scenarios import Scenario
from ...studies.sections import Section, suggest
from ...studies.selection import Labels, Selection, check_selections, fingerprint, read_selection
from ..time_series.analysis import Series
from ..time_series.checks import kept_substations
from ..time_series.settings import Planned
from .equipment import read_equipment
from .settings import CONTROLS, FEEDBACK, DsmSettings, Feedback

if TYPE_CHECKING:
    from ...studies.cases import Case
    from ...studies.ignored_cells import Ignored

STEPS, STEP_S = 96, 900
# A piece builds the part's network anew, which is only worth it for some hundreds of households.
LEAST_PIECE_LOADS = 200
# A day without profiles needs a date all the same: 15 January 2025.
WINTER_DAY_S = 1_736_899_200


@dataclass(frozen=True)
class Dsm(DsmSettings, Analysis):
    """A day of households that plan their devices, under each of some controls."""

    name = "dsm"
    builds_on = (Series,)
    sets_demand = True
    preload = (f"{__package__}.assessment",)

    @classmethod
    def read(cls, root: Section) -> Self:
        section = root.table("dsm")
        if root.flag("phases", True) is False:
            root.refuse(
                "phases", "cannot be combined with dsm", "Leave it out: [dsm] solves each phase"
            )
        if "profiles" in root:
            day = Series.read(root)
            day.places["profiles"] = root.place("profiles")
        else:
            table = root.table("series")
            day = Series(
                (), None, None, None, table.texts("keep"), {}, {"keep": table.place("keep")}
            )
            for key in (
                "start",
                "end",
                "timezone",
                "date_order",
                "default_load_profile",
                "default_generator_profile",
            ):
                if key in table:
                    table.error(
                        key, "has no use without profiles", 'Add profiles = "..." at the top'
                    )
        for key in ("battery", *(key for key in DEFAULT_KEYS.values() if "rating" in key)):
            if key in (table := root.table("series")):
                table.raw(key)
                table.error(key, "cannot be combined with dsm", "Make it a study of its own")
        feedback = Feedback(
            section.whole("rounds", 10, 1, 1000),
            section.number("gain", 75.0, 0, 10_000),
            section.number("dead_band_v", 5.0, 0, 100),
            section.number("target_v", None, 1, 1000),
        )
        controls, seed = _controls(section) or CONTROLS, section.whole("seed", 0, 0)
        return cls(controls, seed, read_selection(section), read_equipment(section), feedback, day)

    @property
    def takes_phases(self) -> bool:
        return True

    @property
    def generating(self) -> Sequence[Selection]:
        return [self.selection] if self.equipment.pv.share else []

    def ignores(self, grid: Grid, labels: Labels, settings: SolveSettings) -> "Iterable[Ignored]":
        from ...studies.ignored_cells import Ignored

        yield from super().ignores(grid, labels, settings)
        is_low = grid["buses"]["nominal_kv"][grid["loads"]["bus_id"]] <= 1
        # Of a household's row, only its connection counts.
        columns = set(grid["loads"].schema.by_name) - {"in_service", "connection"}
        yield Ignored(
            "household",
            "loads",
            tuple(columns),
            self.selection.mask(labels, "loads") & is_low,
            "[dsm] plans the power of households",
            "Scale it with [[scenario.scale]], or leave it out of the selection under [dsm]",
        )

    def scenarios(self, given: Sequence[Scenario], root: Section) -> tuple[Scenario, ...]:
        """A scenario that names no control of its own is run with each of the study's."""
        sections = {section.text("name", ""): section for section in root.tables("scenario")}
        scenarios: list[Scenario] = []
        for scenario in given:
            section = sections.get(scenario.name)
            own = _controls(section) if section else ()
            for control in (controls := own or self.controls):
                name = f"{scenario.name}/{control}" if len(controls) > 1 else scenario.name
                scenarios.append(
                    replace(scenario, name=name if section else control, control=control)
                )
        names = [scenario.name for scenario in scenarios]
        for name, section in sections.items():
            if names.count(name) > 1:
                section.refuse("name", "is that of another scenario with its control", "Rename it")
        return tuple(scenarios)

    def settings(self) -> dict[str, Any]:
        return self.day.settings() | {"dsm": self._values() | self.selection.settings()}

    def plan(self, grid: GridStore, study: Study) -> Self:
        if findings := check_selections(grid, [(self.selection, ("loads",))]):
            raise InputError(findings)
        constant = self._check_households(grid)
        day = self.day.plan(grid, study) if self.day.paths else _plain_day(self.day, grid)
        assert day.planned
        profiles = day.planned.profiles
        self._check_day(day, int(profiles.time_s[0]))
        notes = []
        if constant:
            notes.append(
                f"{constant:,} generators and loads that are no households have no profile, so "
                "they keep their power all day."
            )
        if day.is_absolute and day.zone is None:
            notes.append("The first step counts as midnight. With series.timezone that is checked.")
        for note in notes:
            warnings.warn(note, stacklevel=1)
        profiles.notes.extend(notes)
        return replace(self, day=day)

    def plan_again(self, store: ResultsStore, parts: Sequence[PartInfo], study: Study) -> Self:
        if self.day.paths:
            return replace(self, day=self.day.plan_again(store, parts, study))
        return replace(self, day=_plain_day(self.day, store.grid))

    def begin(self, results: Folder) -> None:
        self.day.begin(results)

    def inputs(self, grid: GridStore, info: PartInfo) -> Any:
        chosen = self.selection.mask(Labels(grid.part(info)), "loads")
        return [self._values(), fingerprint(chosen), self.day.inputs(grid, info)]

    def cost(self, info: PartInfo) -> float:
        days = 1 + (FEEDBACK in self.controls) * self.feedback.rounds / len(self.controls)
        # Steps that share their factors and are not stored take a fraction of a whole solve.
        return info.buses * SOLVE_COST * STEPS * days / 4

    def piece_count(self, info: PartInfo, fair_cost: float) -> int:
        shares = math.ceil(self.cost(info) / fair_cost / BATCHES_PER_WORKER * 2)
        count = min(shares, info.rows.get("loads", 0) // LEAST_PIECE_LOADS)
        return count if count > 1 else 0

    def run_piece(self, case: "Case", piece: int, piece_count: int) -> Any:
        from .day import Day
        from .schedule import plan_piece

        return plan_piece(Day(self, case), piece, piece_count)

    def run(self, case: "Case", pieces: Sequence[Any]) -> PartResult:
        from .assessment import assess_day
        from .day import Day
        from .schedule import plan_piece

        day = Day(self, case)
        return assess_day(day, pieces or [plan_piece(day, 0, 1)])

    def for_part(self, result: PartResult, info: PartInfo) -> PartResult:
        if not self.day.kept(info):
            arrays = {name: array for name, array in result.arrays.items() if name != "planned_kw"}
            result = replace(result, arrays=arrays)
        return self.day.for_part(result, info)

    def _values(self) -> dict[str, Any]:
        return {"seed": self.seed} | asdict(self.feedback) | asdict(self.equipment)

    def _check_households(self, grid: GridStore) -> int:
        """Return how many other loads and generators have no profile."""
        from ...model.connections import is_connected

        constant, nominal_v = 0, set[float]()
        for info in grid.parts:
            part = grid.part(info)
            bus = part.grid["loads"]["bus_id"]
            nominal_kv = part.grid["buses"]["nominal_kv"][bus]
            chosen = self.selection.mask(Labels(part), "loads") & (nominal_kv <= 1)
            nominal_v |= set((np.unique(nominal_kv[chosen]) * 1000 / 3**0.5).tolist())
            for name, others in (("loads", ~chosen), ("generators", True)):
                if name not in self.day.defaults and len(table := part.grid[name]):
                    blank = table.strings("profile") == ""
                    constant += int((blank & others & is_connected(table)).sum())
        place, target_v = self.selection.place, self.feedback.target_v
        if not nominal_v:
            remedy = "Households are loads on buses of 1 kV or less"
            raise InputError(Finding("selects no household", remedy, code="study", file=place))
        if target_v and (far := [v for v in sorted(nominal_v) if abs(target_v / v - 1) > 0.1]):
            problem = f"{target_v:g} is over 10% from the {far[0]:.0f} V of some households"
            remedy = "Give a voltage from phase to neutral, or leave it out"
            raise InputError(Finding(problem, remedy, code="study", file=f"{place}.target_v"))
        return constant

    def _check_day(self, day: Series, first_s: int) -> None:
        clock = datetime.fromtimestamp(first_s, (day.is_absolute and day.zone) or UTC)
        is_midnight = not (clock.hour or clock.minute) or (day.is_absolute and day.zone is None)
        if (day.steps, day.interval_s) != (STEPS, STEP_S) or not is_midnight:
            problem = (
                f"has {day.steps:,} steps of {day.interval_s / 60:g} minutes from "
                f"{time_text(first_s, day.is_absolute)}, and [dsm] plans {STEPS} quarter hours "
                "from midnight"
            )
            remedy = "Choose one day with start and end under [series]"
            raise InputError(Finding(problem, remedy, code="study", file=day.places["profiles"]))


def _plain_day(day: Series, grid: GridStore) -> Series:
    from ...series.profiles import Profiles

    keep, findings = kept_substations(day, grid)
    if findings:
        raise InputError(findings)
    profiles = Profiles(WINTER_DAY_S + STEP_S * np.arange(STEPS), STEP_S, False, {}, [], [])
    planned = Planned(profiles, {info.name: [] for info in grid.parts})
    return replace(
        day, keep=keep, steps=STEPS, interval_s=STEP_S, is_absolute=False, planned=planned
    )


def _controls(section: Section) -> tuple[str, ...]:
    given = section.texts("control")
    for name in given:
        if name not in CONTROLS:
            remedy = suggest(name, CONTROLS, f"Choose from {', '.join(CONTROLS)}")
            section.error("control", f"{name[:60]!r} is not known", remedy)
    return tuple(name for name in given if name in CONTROLS)
