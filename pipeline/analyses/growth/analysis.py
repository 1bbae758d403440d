"""The table `[growth]` of the study file, and how its work is planned."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from ....data_schemas.errors import InputError
from ....data_schemas.grid import Grid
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
from ...studies.sections import Section
from ...studies.selection import Labels, Selection, check_selections, fingerprint, first_selecting
from ..snapshot.analysis import Snapshot
from .adoption import by_technology, read_adoption, shadowed
from .settings import GrowthSettings

if TYPE_CHECKING:
    from ...studies.cases import Case
    from ...studies.ignored_cells import Ignored

USUAL_YEARS, MOST_YEARS = 30, 100


@dataclass(frozen=True)
class Growth(GrowthSettings, Analysis):
    """A load flow for each year, with the loads grown and the technologies adopted by then."""

    name = "growth"
    builds_on = (Snapshot,)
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
        return cls(
            years,
            section.whole("seed", 0, 0),
            section.number("load_percent_per_year", 0.0, -50, 50),
            tuple(read_adoption(table, years) for table in section.tables("technology")),
            read_rules(root),
        )

    @property
    def takes_phases(self) -> bool:
        return True

    @property
    def generating(self) -> Sequence[Selection]:
        return [adoption.selection for adoption in self.adoptions if adoption.generation_kw]

    def ignores(self, grid: Grid, labels: Labels, settings: SolveSettings) -> "Iterable[Ignored]":
        return ignored_under_rules(self.rules, grid, labels, settings)

    def settings(self) -> dict[str, Any]:
        return {"first_year": self.years[0], "last_year": self.years[-1], "seed": self.seed}

    def plan(self, grid: GridStore, study: Study) -> Self:
        selections = [(adoption.selection, ("loads",)) for adoption in self.adoptions]
        findings = check_selections(grid, selections) or shadowed(self.adoptions, grid)
        findings += check_rules(self.rules, grid)
        spread = [*self.rules, *(a for a in self.adoptions if a.coincidence_factor < 1)]
        if spread:
            findings += check_method(study.settings, spread[0].selection.place)
        if findings:
            raise InputError(findings)
        return self

    def plan_again(self, store: ResultsStore, parts: Sequence[PartInfo], study: Study) -> Self:
        return self

    def inputs(self, grid: GridStore, info: PartInfo) -> Any:
        labels, adopted = Labels(grid.part(info)), []
        for name, tables in by_technology(self.adoptions).items():
            number = first_selecting([table.selection for table in tables], labels)
            adopted += [
                [name, table.values(), fingerprint(number == index)]
                for index, table in enumerate(tables)
                if index in number
            ]
        own = [self.settings(), self.load_percent_per_year, list(by_technology(self.adoptions))]
        return [*own, adopted, rule_inputs(self.rules, labels)]

    def cost(self, info: PartInfo) -> float:
        # A later year needs no reading, assembly, factors or writing.
        return info.buses * (1 + 0.3 * len(self.years))

    def run(self, case: "Case", pieces: Sequence[Any]) -> PartResult:
        from .years import run_years

        return run_years(self, case)
