"""An optimisation is a study whose scenarios are optimised instead of solved."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any, Self

from ....data_schemas.errors import InputError
from ....data_schemas.grid import Grid
from ....data_schemas.stores.grid_store import GridStore, PartInfo
from ....data_schemas.stores.results_store import PartResult
from ....data_schemas.tables.optimal import COST_COLUMNS
from ...flow.settings import SolveSettings
from ...studies.analysis import Analysis, Study
from ...studies.selection import Labels
from .requirements import require_no_inverters
from .settings import OptimizeSettings

if TYPE_CHECKING:
    from ...studies.cases import Case
    from ...studies.ignored_cells import Ignored

# The work for each bus, in exact solves.
COST = 20


@dataclass(frozen=True)
class Optimal(Analysis):
    """The set points that keep all limits at least cost or curtailment."""

    chosen: OptimizeSettings

    name = "optimize"
    keys = ()
    preload = (f"{__package__}.search", f"{__package__}.assessment")

    def ignores(self, grid: Grid, labels: Labels, settings: SolveSettings) -> "Iterable[Ignored]":
        from ...studies.ignored_cells import Ignored

        chosen = grid["generators"]["dispatchable"] & self.chosen.is_cost
        yield from (i for i in super().ignores(grid, labels, settings) if i.code != "optimize")
        # The same study may be solved too, and there these do count.
        reason, remedy = "least cost chooses its power", "Change p_min_kw and p_max_kw"
        columns = ("p_kw", "q_kvar")
        yield Ignored("dispatched", "generators", columns, chosen, reason, remedy, is_harmless=True)

    def settings(self) -> dict[str, Any]:
        return {"optimize": asdict(self.chosen)}

    def plan(self, grid: GridStore, study: Study) -> Self:
        has_costs = False
        for info in grid.parts:
            tables = grid.part(info).grid
            sources, generators = tables["sources"], tables["generators"]
            for reason in filter(None, sources.strings("not_optimizable")):
                raise InputError(f"This grid cannot be optimized: {reason}. Take that out.")
            require_no_inverters(tables)
            has_costs = has_costs or any(
                any(table.strings(column))
                for table in (sources, generators)
                for column in COST_COLUMNS
                if column in table
            )
        return replace(self, chosen=self.chosen.settled(has_costs))

    def cost(self, info: PartInfo) -> float:
        return COST * info.buses

    def run(self, case: "Case", pieces: Sequence[Any]) -> PartResult:
        from .assessment import assess_optimum
        from .search import Search

        search = Search(case, self.chosen)
        return assess_optimum(search, search.run())
