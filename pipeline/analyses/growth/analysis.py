"""The table `[growth]` of the study file, and how its work is planned."""

import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

from ....data_schemas.errors import InputError
from ....data_schemas.grid import Grid
from ....data_schemas.stores.files import Folder
from ....data_schemas.stores.grid_store import GridStore, PartInfo
from ....data_schemas.stores.results_store import PartResult, ResultsStore
from ...flow.settings import SolveSettings
from ...studies.analysis import Analysis, Study
from ...studies.coincidence import (
    check_method,
    check_rules,
    ignored_under_rules,
    read_rules,
    rule_inputs,
)
from ...studies.sections import Section, is_number
from ...studies.selection import Labels, Selection, check_selections, fingerprint, first_selecting
from ..snapshot.analysis import Snapshot
from ..time_series.analysis import Series, own_threads
from .adoption import by_technology, read_adoption, shadowed
from .settings import GrowthSettings

if TYPE_CHECKING:
    from ...studies.cases import Case
    from ...studies.ignored_cells import Ignored

USUAL_YEARS, MOST_YEARS, MOST_SEEDS = 30, 100, 200


@dataclass(frozen=True)
class Growth(GrowthSettings, Analysis):
    """A load flow or a series for each year, with all that has grown or been adopted by then."""

    name = "growth"
    builds_on = (Snapshot, Series)
    sets_demand = True

    @classmethod
    def read(cls, root: Section) -> Self:
        section = root.table("growth")
        section.raw("first_year", required=True)
        first = section.whole("first_year", None, 1900, 2200)
        least, most = (1900, 2300) if first is None else (first, first + MOST_YEARS)
        last = section.whole("last_year", least + USUAL_YEARS, least, most)
        years = range(least, last + 1)
        if "technology" not in section and "load_percent_per_year" not in section:
            remedy = "Give a load_percent_per_year, or add a [[growth.technology]]"
            section.error("", "has nothing that grows", remedy)
        has_profiles = any(key in root for key in Series.asked_by())
        tables = section.tables("technology")
        adoptions = tuple(read_adoption(table, years, has_profiles) for table in tables)
        series = None
        if has_profiles:
            users = {name: f"the technology {a.name!r}" for a in adoptions for name in a.profiles}
            series = replace(Series.read(root), more_profiles=users)
            if root.raw("coincidence") is not None:
                remedy = "Leave it out: the profiles say how the loads coincide"
                root.error("coincidence", "cannot be combined with profiles", remedy)
        seeds = _read_seeds(section, bool(adoptions))
        return cls(
            years,
            seeds[0],
            section.number("load_percent_per_year", 0.0, -50, 50),
            adoptions,
            () if has_profiles else read_rules(root),
            series,
            seeds=seeds if len(seeds) > 1 else (),
        )

    @property
    def takes_phases(self) -> bool:
        return True

    @property
    def change_years(self) -> range | None:
        return None if self.series else self.years

    @property
    def generating(self) -> Sequence[Selection]:
        return [adoption.selection for adoption in self.adoptions if adoption.generation_kw]

    def ignores(self, grid: Grid, labels: Labels, settings: SolveSettings) -> "Iterable[Ignored]":
        return ignored_under_rules(self.rules, grid, labels, settings)

    def settings(self) -> dict[str, Any]:
        own = self._own_settings() | ({"notes": list(self.notes)} if self.notes else {})
        return own | (self.series.settings() if self.series else {})

    def plan(self, grid: GridStore, study: Study) -> Self:
        selections = [(adoption.selection, ("loads",)) for adoption in self.adoptions]
        findings = check_selections(grid, selections) or shadowed(self.adoptions, grid)
        findings += check_rules(self.rules, grid)
        spread = [*self.rules, *(a for a in self.adoptions if a.coincidence_factor < 1)]
        if spread:
            findings += check_method(study.settings, spread[0].selection.place)
        if findings:
            raise InputError(findings)
        notes = [] if study.settings.phases else _unseen_phases(grid)
        for note in notes:
            warnings.warn(note, stacklevel=1)
        series = self.series and self.series.plan(grid, study)
        return replace(self, series=series, notes=tuple(notes))

    def plan_again(self, store: ResultsStore, parts: Sequence[PartInfo], study: Study) -> Self:
        series = self.series and self.series.plan_again(store, parts, study)
        return replace(
            self, series=series, notes=tuple(store.attributes["settings"].get("notes", ()))
        )

    def inputs(self, grid: GridStore, info: PartInfo) -> Any:
        labels, adopted = Labels(grid.part(info)), []
        for name, tables in by_technology(self.adoptions).items():
            number = first_selecting([table.selection for table in tables], labels)
            adopted += [
                [name, table.values(), fingerprint(number == index)]
                for index, table in enumerate(tables)
                if index in number
            ]
        own = [
            self._own_settings(),
            self.load_percent_per_year,
            list(by_technology(self.adoptions)),
        ]
        profiles = self.series and self.series.inputs(grid, info)
        return [*own, adopted, rule_inputs(self.rules, labels), profiles]

    def begin(self, results: Folder) -> None:
        if self.series:
            self.series.begin(results)

    def cost(self, info: PartInfo) -> float:
        runs = max(len(self.seeds), 1)
        if self.series:
            return self.series.cost(info) * len(self.years) * runs
        # A later year needs no reading, assembly, factors or writing.
        return info.buses * (1 + 0.3 * len(self.years) * runs)

    def piece_count(self, info: PartInfo, fair_cost: float) -> int:
        count = min(math.ceil(self.cost(info) / fair_cost), len(self.years))
        return count if self.series and count > 1 else 0

    def run_piece(self, case: "Case", piece: int, piece_count: int) -> Any:
        from .series_years import Years

        with case.work.storing():
            return Years(self, case).solve(piece, piece_count)

    def run(self, case: "Case", pieces: Sequence[Any]) -> PartResult:
        result = self._run_seed(case, pieces)
        if self.seeds:
            from .seeds import enter_seeds

            other = replace(self, series=self.series and replace(self.series, keep=()))
            enter_seeds(result, self.seeds, lambda k: replace(other, seed=k)._run_seed(case, ()))
        return result

    def _run_seed(self, case: "Case", pieces: Sequence[Any]) -> PartResult:
        if not self.series:
            from .years import run_years

            return run_years(self, case)
        from .series_years import Years

        years = Years(self, case)
        return years.result(pieces or [years.solve(threads=own_threads())])

    def for_part(self, result: PartResult, info: PartInfo) -> PartResult:
        return self.series.for_part(result, info) if self.series else result

    def _own_settings(self) -> dict[str, Any]:
        own = {"first_year": self.years[0], "last_year": self.years[-1], "seed": self.seed}
        return own | ({"seeds": list(self.seeds)} if self.seeds else {})


def _read_seeds(section: Section, has_draws: bool) -> tuple[int, ...]:
    """Return the one seed or the list of them."""
    if not isinstance(seeds := section.raw("seed"), list | tuple):
        return (section.whole("seed", 0, 0),)
    are_whole = all(is_number(seed) and seed == int(seed) and seed >= 0 for seed in seeds)
    if not (are_whole and 0 < len(set(seeds)) == len(seeds) <= MOST_SEEDS):
        remedy = f"Give up to {MOST_SEEDS} different whole numbers of 0 or more"
        section.refuse("seed", "cannot be used", remedy)
        return (0,)
    if len(seeds) > 1 and not has_draws:
        section.error(
            "seed", "has nothing to draw", "Add a [[growth.technology]], or give one seed"
        )
    return tuple(map(int, seeds))


def _unseen_phases(grid: GridStore) -> list[str]:
    """Return what a balanced study must say of the customers that lack a phase."""
    from ....data_schemas.conductors import split_return
    from ...model.conductors import of_conductors

    count = 0
    # A part that scenarios change is listed again for each.
    for info in {info.digest: info for info in grid.parts}.values():
        if "phase" in (loads := grid.part(info).grid["loads"]):
            phases = of_conductors(
                loads, "phase", lambda own: len(split_return(own)[0]) if own else 3
            )
            count += int((loads["in_service"] & (phases < 3)).sum())
    if not count:
        return []
    return [
        f"This study is balanced, and spreads {count:,} single-phase customer{'s' * (count > 1)} "
        "over three phases, with all that they adopt. It cannot see one overloaded phase, the "
        "neutral's current and voltage, or unbalance, so limits may be passed years earlier. Add "
        "phases = true to see those."
    ]
