"""The table `[capacity]` of the study file, and how its work is planned."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any, Self

from ....data_schemas.errors import InputError
from ....data_schemas.grid import Grid
from ....data_schemas.results import Schema
from ....data_schemas.stores.files import Folder
from ....data_schemas.stores.grid_store import GridStore, PartInfo
from ....data_schemas.stores.results_store import PartResult, ResultsStore
from ...flow.settings import SolveSettings
from ...series.profile_uses import find_uses
from ...studies.analysis import Analysis, Study
from ...studies.sections import Section
from ...studies.selection import Labels, Selection
from ..growth.analysis import Growth
from ..snapshot.analysis import Snapshot
from ..time_series.analysis import Series
from .schema import SCHEMA, SINGLE_PHASE
from .settings import CapacitySettings

if TYPE_CHECKING:
    from ...studies.cases import Case
    from ...studies.ignored_cells import Ignored

# In exact solves of the whole part.
_COST = 50
_SLOW_FROM_BUSES = 20_000


@dataclass(frozen=True)
class Capacity(Analysis):
    """How much more each place can take, on top of the load flows that `demand` asks for."""

    own: CapacitySettings
    demand: Snapshot | Growth | Series
    phases: bool = False

    name = "capacity"
    builds_on = (Snapshot, Growth, Series)
    schema = SCHEMA
    preload = ("feederflow.pipeline.analyses.capacity.survey",)

    @classmethod
    def read(cls, root: Section) -> Self:
        section = root.table(cls.name)
        own, has_profiles = CapacitySettings.of(section), any(k in root for k in Series.asked_by())
        demand = (Growth if Growth.name in root else Series if has_profiles else Snapshot).read(
            root
        )
        unfit = "cannot be combined with a hosting capacity"
        if isinstance(demand, Snapshot) and demand.lv_only:
            remedy = "Leave it out. For the LV-only limit, set lv_rule = true under [capacity]"
            root.error("lv_only", unfit, remedy)
        if isinstance(demand, Growth) and has_profiles:
            root.error("profiles", f"{unfit} by year", "Leave out the profiles or the growth")
        if isinstance(demand, Series):
            given = {"battery": demand.batteries, "taps": demand.taps_stay, "keep": demand.keep}
            for key in (key for key in given if given[key]):
                root.table(Series.name).error(key, unfit, "Leave it out")
        elif own.requested_kw is not None:
            section.error("requested_kw", "needs profiles", "Give profiles, or leave it out")
        return cls(own, demand, root.flag("phases", False))

    @property
    def used_schema(self) -> Schema:
        unused = [SINGLE_PHASE] * (not self.phases)
        unused += ["_capacity_time"] * (not isinstance(self.demand, Series))
        unused += ["_short_"] * (self.own.requested_kw is None)
        arrays = tuple(a for a in SCHEMA.arrays if not any(word in a.name for word in unused))
        return replace(SCHEMA, arrays=arrays)

    @property
    def generating(self) -> Sequence[Selection]:
        return self.demand.generating

    @property
    def takes_phases(self) -> bool:
        return True

    def ignores(self, grid: Grid, labels: Labels, settings: SolveSettings) -> "Iterable[Ignored]":
        return self.demand.ignores(grid, labels, settings)

    def settings(self) -> dict[str, Any]:
        return {self.name: asdict(self.own) | self.demand.settings()}

    def plan(self, grid: GridStore, study: Study) -> Self:
        if study.settings.method != "auto":
            raise InputError(
                f"{study.name}: a hosting capacity cannot take the method {study.settings.method}. "
                "Leave the key method out."
            )
        if isinstance(self.demand, Series):
            uses = (find_uses(grid.part(info).grid, self.demand.defaults) for info in grid.parts)
            if any(own.rating is not None for own in uses):
                raise InputError(
                    f"{study.name}: a hosting capacity cannot follow rating profiles. Leave them "
                    "out, and give a scenario a line_rating_scale."
                )
        if self.phases and max((info.buses for info in grid.parts), default=0) > _SLOW_FROM_BUSES:
            warnings.warn(
                "With three phases each capacity takes several full load flows of its feeder, so "
                "this grid may take hours or more. Leave out phases, or give it a smaller grid.",
                stacklevel=1,
            )
        return replace(self, demand=self.demand.plan(grid, study))

    def begin(self, results: Folder) -> None:
        self.demand.begin(results)

    def plan_again(self, store: ResultsStore, parts: Sequence[PartInfo], study: Study) -> Self:
        return replace(self, demand=self.demand.plan_again(store, parts, study))

    def inputs(self, grid: GridStore, info: PartInfo) -> Any:
        return [asdict(self.own), self.demand.inputs(grid, info)]

    def cost(self, info: PartInfo) -> float:
        steps = self.demand.steps if isinstance(self.demand, Series) else 1
        years = len(self.demand.years) if isinstance(self.demand, Growth) else 1
        return _COST * info.buses * steps * years

    def run(self, case: "Case", pieces: Sequence[Any]) -> PartResult:
        if isinstance(self.demand, Growth):
            from .years import run_years

            return run_years(self.demand, self.own, case)
        if isinstance(self.demand, Series):
            from .steps import run_steps

            return run_steps(self.demand, self.own, case)
        from ...studies.demand import Demand
        from .survey import Survey

        with Demand(case, self.demand.rules) as demand:
            flow = demand.load_flow()
        survey = Survey(flow, case.settings, self.own)
        return demand.note(survey.result(flow, survey.answers(flow)))
