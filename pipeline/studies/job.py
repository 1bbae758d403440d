"""A study as a job: its kind of computation, for each part and scenario."""

import hashlib
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...data_schemas.errors import Finding, InputError
from ...data_schemas.stores.grid_store import GridStore, PartInfo
from ...data_schemas.stores.results_store import PartResult
from ..running.job import Job, Work
from .planning import Groups, Member, plan_changes
from .scenarios import SCALE_KEYS
from .selection import Labels, check_selections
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
        ours = {"study": study.kind.name, "scenarios": scenarios}
        return asdict(study.settings) | ours | study.kind.settings()

    def plan(self, grid: GridStore) -> "StudyJob":
        study = self.study
        scales = {id(scale): scale for scenario in study.scenarios for scale in scenario.scales}
        findings: list[Finding] = check_selections(
            grid, [(scale.selection, tuple(scale.factors)) for scale in scales.values()]
        )
        groups = plan_changes(grid, [scenario.changes for scenario in study.scenarios], findings)
        try:
            study = replace(study, kind=study.kind.plan(grid, study))
        except InputError as error:
            if not findings:
                raise
            findings += error.findings or [Finding(str(error).removesuffix("."))]
        if findings:
            raise InputError(findings)
        return StudyJob(study, groups)

    def inputs(self, grid: GridStore, info: PartInfo) -> Any:
        """Only what reaches this part counts: no names, and no change or scale elsewhere."""
        study, scenarios = self.study, []
        groups = [self._members(info, number) for number in range(len(study.scenarios))]
        infos = {member.info.name: member.info for members in groups for member in members}
        labels = {name: Labels(grid.part(other)) for name, other in infos.items()}
        of_kind = {name: study.kind.inputs(grid, other) for name, other in infos.items()}
        for scenario, members in zip(study.scenarios, groups, strict=True):
            scenarios.append(
                [
                    [
                        member.info.digest,
                        [[edit.table, edit.rows, dict(edit.values)] for edit in member.edits],
                        [
                            _fingerprint(scenario.factor(labels[member.info.name], table))
                            for table in SCALE_KEYS
                            if table in member.info.rows
                        ],
                        of_kind[member.info.name],
                    ]
                    for member in members
                ]
            )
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

    def _members(self, info: PartInfo, scenario: int) -> tuple[Member, ...]:
        return self.groups[scenario].get(info.name, (Member(info),))

    def _cases(self, work: Work, numbers: Sequence[int]) -> "Generator[Case, None, None]":
        """Yield the cases in turn. One keeps the network of the last if it has the same assets."""
        from .cases import Assets, Case

        assets = None
        try:
            for number in numbers:
                members = self._members(work.info, number)
                if assets is None or assets.members != members:
                    if assets is not None:
                        assets.close()
                    assets = Assets(work.grid, work.info, members)
                yield Case(work, number, self.study.scenarios[number], self.study.settings, assets)
        finally:
            if assets is not None:
                assets.close()


def _fingerprint(factor: float | np.ndarray) -> float | str:
    factors = np.atleast_1d(factor)
    if (factors == factors[0]).all():
        return float(factors[0])
    return hashlib.sha256(factors.tobytes()).hexdigest()
