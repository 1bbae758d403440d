"""A fault at every bus in turn, in each scenario's grid."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any, Self

from ....data_schemas.errors import InputError
from ....data_schemas.grid import Grid
from ....data_schemas.stores.grid_store import GridStore, PartInfo
from ....data_schemas.stores.results_store import PartResult, ResultsStore
from ...flow.settings import SolveSettings
from ...studies.analysis import Analysis, Study
from ...studies.sections import Section
from ...studies.selection import Labels
from .declarations import SCHEMA
from .settings import FaultSettings

if TYPE_CHECKING:
    from ...studies.cases import Case
    from ...studies.ignored_cells import Ignored

# The work for each bus, in exact solves.
COST = 2


@dataclass(frozen=True)
class ShortCircuit(Analysis):
    """Fault currents by IEC 60909. `clearing_a` is what each type of fuse needs to clear."""

    chosen: FaultSettings
    clearing_a: dict[str, float] = field(default_factory=dict)

    name = "short_circuit"
    schema = SCHEMA
    solves_load_flows = False
    preload = (f"{__package__}.assessment",)

    @classmethod
    def read(cls, root: Section) -> Self:
        section = root.table(cls.name)
        chosen, curves = FaultSettings.read(section), section.path("fuse_curves")
        if not chosen.checks_fuses:
            if curves is not None:
                remedy = "Choose the fault 'earth' and the case 'min'"
                section.error("fuse_curves", "serves only the minimum earth fault", remedy)
            return cls(chosen)
        from .fuse_curves import clearing_currents_a

        return cls(chosen, clearing_currents_a(curves))

    def ignores(self, grid: Grid, labels: Labels, settings: SolveSettings) -> "Iterable[Ignored]":
        read = {"short_circuit", "ideal_source", *["phases"] * self.chosen.to_earth}
        return (i for i in super().ignores(grid, labels, settings) if i.code not in read)

    def settings(self) -> dict[str, Any]:
        own, notes = asdict(self.chosen), self.chosen.notes()
        if self.chosen.checks_fuses:
            from .fuse_curves import GG_SOURCE

            own["fuse_clearing_a"] = self.clearing_a
            notes.append(f"Fuses of a type gG without a curve of your own follow {GG_SOURCE}.")
        return {self.name: own, "notes": notes}

    def plan(self, grid: GridStore, study: Study) -> Self:
        from .protection import needed_currents_a
        from .requirements import find_gaps, require_data

        chosen = self.chosen
        if chosen.at_bus is not None and not any(
            chosen.at_bus in grid.part(info).grid["buses"].strings("bus_id") for info in grid.parts
        ):
            raise InputError(f"The bus {chosen.at_bus!r} is not in this grid. Correct at_bus.")
        # Each task checks its part too. Here, one message can name the gaps of all of them.
        if chosen.assume_missing or any(scenario.changes for scenario in study.scenarios):
            return self
        parts = (grid.part(info).grid for info in grid.parts)
        require_data(((part, find_gaps(part, chosen)) for part in parts), chosen)
        for info in grid.parts if chosen.checks_fuses else ():
            needed_currents_a(grid.part(info).grid["lines"], self.clearing_a)
        return self

    def plan_again(self, store: ResultsStore, parts: Sequence[PartInfo], study: Study) -> Self:
        if self.clearing_a != store.attributes["settings"][self.name].get("fuse_clearing_a", {}):
            raise InputError(
                "The fuse curves have changed since these results. Run the study anew."
            )
        return self

    def cost(self, info: PartInfo) -> float:
        return COST * info.buses

    def run(self, case: "Case", pieces: Sequence[Any]) -> PartResult:
        from .assessment import assess_faults

        return assess_faults(case.assets.prepared, self.chosen, self.clearing_a)
