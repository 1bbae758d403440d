"""The outages of one case: with its neighbours, year by year, and perhaps in pieces."""

from collections.abc import Iterator, Sequence

from ....data_schemas.stores.grid_store import GridStore
from ....data_schemas.stores.results_store import PartResult
from ...flow.assessment import assess
from ...flow.containment import solve_contained
from ...model.prepared import Prepared
from ...studies.cases import Case
from ...studies.demand import Demand
from ..growth.settings import GrowthSettings
from ..growth.uptake import find_uptakes
from ..growth.years import run_years
from ..switching.graph import switch_graph
from ..switching.regions import with_neighbours
from .assessment import Checked, Checker, enter_outages
from .reliability import Interruptions
from .settings import OutageSettings


class CaseOutages:
    """With growth, the rows are those of the last year."""

    def __init__(
        self, case: Case, grid: GridStore, chosen: OutageSettings, growth: GrowthSettings | None
    ) -> None:
        self._case, self._chosen, self._growth = case, chosen, growth
        self._region = with_neighbours(case, grid)

    def check(self, piece: int = 0, piece_count: int = 1) -> list[Checked]:
        """Return one of some equal shares of the outages."""
        checked, first_year = [], {}
        for year, prepared, is_last in self._states():
            checker = Checker(prepared, self._case.settings, self._chosen)
            edges = checker.edges(len(self._case.prepared.substations)).tolist()
            edges = edges[
                len(edges) * piece // piece_count : len(edges) * (piece + 1) // piece_count
            ]
            checked = [checker.check(edge) for edge in edges if is_last or edge not in first_year]
            for each in checked:
                if each.row.get("verdict") != "secure":
                    first_year.setdefault(each.edge, year)
        for each in checked:
            each.row["first_insecure_year"] = first_year.get(each.edge)
        return checked

    def result(self, checked: Sequence[Checked]) -> PartResult:
        """Return the load flow without any outage, with these outages and the indices."""
        case = self._case
        if self._growth:
            result = run_years(self._growth, case)
        else:
            result = assess(
                solve_contained(case.assets.solver, case.prepared), case.settings.limits
            )
        enter_outages(result, case.prepared, checked)
        if rates := self._chosen.reliability:
            ((_, prepared, _),) = self._states(only_last=True)
            interruptions = Interruptions(switch_graph(prepared, self._chosen.switchable), rates)
            for each in checked:
                interruptions.add(each.edge, each.branch, each.lost, each.left)
            interruptions.enter(result, case.prepared)
        return result

    def _states(self, only_last: bool = False) -> Iterator[tuple[int | None, Prepared, bool]]:
        """Yield each year with its state, and whether it is the last."""
        if not (growth := self._growth):
            yield None, self._region.prepared, True
            return
        demand, uptakes = Demand(self._region, ()), find_uptakes(growth, self._region)
        for year in growth.years[-1:] if only_last else growth.years:
            extras = [uptake.by(year) for uptake in uptakes.values()]
            yield year, demand.prepared(growth.load_factor(year), extras), year == growth.years[-1]
