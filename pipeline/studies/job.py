"""A study as a job: its kind of computation, for each part and scenario."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, nullcontext
from dataclasses import asdict, dataclass, replace
from functools import partial
from itertools import groupby
from typing import TYPE_CHECKING, Any

from ...data_schemas.errors import Finding, InputError
from ...data_schemas.stores.files import Folder
from ...data_schemas.stores.grid_store import GridStore, PartInfo
from ...data_schemas.stores.results_store import PartResult
from ..execution.job import Job, Work
from ..flow.requirements import require_phases_fit
from ..flow.settings import require_method_fits_grid
from .change_plan import Groups, Member, plan_changes
from .checks import check_edits
from .scenarios import SCALE_KEYS, Scenario
from .selection import Labels, check_selections, fingerprint
from .study_file import Study

if TYPE_CHECKING:
    from .cases import Case


@dataclass(frozen=True)
class StudyJob(Job):
    study: Study
    groups: Sequence[Groups] = ()
    kind = "study"

    @property
    def preload(self) -> tuple[str, ...]:  # pyright: ignore[reportIncompatibleVariableOverride]
        return (f"{__package__}.cases", *self.study.kind.preload)

    @property
    def scenarios(self) -> Sequence[str]:
        return [scenario.name for scenario in self.study.scenarios]

    def settings(self) -> dict[str, Any]:
        study = self.study
        scenarios = [scenario.settings() for scenario in study.scenarios]
        ours = {"study": study.kind.name, "study_keys": study.kind_keys, "scenarios": scenarios}
        return asdict(study.settings) | ours | study.kind.settings()

    def plan(self, grid: GridStore) -> "StudyJob":
        if self.groups:
            return self
        study = self.study
        require_method_fits_grid(study.settings.method, grid)
        require_phases_fit(grid, study.settings)
        scales = {id(scale): scale for scenario in study.scenarios for scale in scenario.scales}
        findings = check_selections(
            grid,
            [
                (scale.selection, tuple({t: 0 for t, key in self._scaled if key in scale.factors}))
                for scale in scales.values()
            ],
        )
        groups = plan_changes(grid, [scenario.changes for scenario in study.scenarios], findings)
        findings += check_edits(grid, groups, study.settings)
        try:
            study = replace(study, kind=study.kind.plan(grid, study))
        except InputError as error:
            if not findings:
                raise
            findings += error.findings or [Finding(str(error).removesuffix("."))]
        if findings:
            raise InputError(findings)
        return StudyJob(study, groups)

    def begin(self, results: Folder) -> None:
        self.study.kind.begin(results)

    def inputs(self, grid: GridStore, info: PartInfo) -> Any:
        """Only what reaches this part counts: no names, and no change or scale elsewhere."""
        study = self.study
        groups = [self._members(info, number) for number in range(len(study.scenarios))]
        infos = {member.info.name: member.info for members in groups for member in members}
        labels = {name: Labels(grid.part(other)) for name, other in infos.items()}
        of_kind = {name: study.kind.inputs(grid, other) for name, other in infos.items()}

        def of_member(scenario: Scenario, member: Member) -> Any:
            name, rows = member.info.name, member.info.rows
            factors = [
                scenario.factor(labels[name], t, key) for t, key in self._scaled if t in rows
            ]
            edits = [[edit.table, edit.rows, dict(edit.values)] for edit in member.edits]
            scales = list(map(fingerprint, factors))
            return [member.info.digest, edits, scales, of_kind[name], scenario.control]

        scenarios = [
            [of_member(scenario, member) for member in members]
            for scenario, members in zip(study.scenarios, groups, strict=True)
        ]
        return [info.digest, asdict(study.settings), study.kind.name, scenarios]

    def cost(self, info: PartInfo) -> float:
        numbers = range(len(self.study.scenarios))
        return sum(self.study.kind.cost(m.info) for n in numbers for m in self._members(info, n))

    def piece_count(self, info: PartInfo, fair_cost: float) -> int:
        return self.study.kind.piece_count(info, fair_cost) * len(self.study.scenarios)

    def run_piece(self, work: Work, piece: int, piece_count: int) -> Any:
        each = piece_count // len(self.study.scenarios)
        with closing(self._cases(work, [piece // each])) as cases:
            return self.study.kind.run_piece(next(cases), piece % each, each)

    def run(self, work: Work, pieces: Sequence[Any]) -> Iterator[PartResult]:
        count = len(self.study.scenarios)
        each = len(pieces) // count
        with closing(self._cases(work, range(count))) as cases:
            for case in cases:
                mine = pieces[case.number * each : (case.number + 1) * each]
                yield case.stored(self.study.kind.run(case, mine))

    @property
    def _scaled(self) -> list[tuple[str, str]]:
        """Each table with a scale that acts on its rows."""
        added = [("loads", "generation_scale")] if self.study.kind.adds_generation else []
        return [*SCALE_KEYS.items(), *added]

    def _members(self, info: PartInfo, scenario: int) -> tuple[Member, ...]:
        return self.groups[scenario].get(info.name, (Member(info),))

    def _cases(self, work: Work, numbers: Sequence[int]) -> "Generator[Case, None, None]":
        """Yield the cases in turn. Neighbours with the same assets share network and factors."""
        from .cases import Assets, Case

        scenarios, settings = self.study.scenarios, self.study.settings
        for members, alike in groupby(numbers, partial(self._members, work.info)):
            assets = Assets(work, members, settings)
            with nullcontext() if settings.phases else assets.solver:
                for number in alike:
                    yield Case(work, number, scenarios[number], settings, assets)
