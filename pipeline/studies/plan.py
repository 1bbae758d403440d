"""A study fitted to its grid: what each task computes, and what its results depend on."""

from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing, nullcontext
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import TYPE_CHECKING, Any

from ...data_schemas.errors import Finding, InputError
from ...data_schemas.results import Schema
from ...data_schemas.stores.files import Folder
from ...data_schemas.stores.grid_store import GridStore, PartInfo, open_part
from ...data_schemas.stores.results_store import PartResult
from ..execution.work import Work
from ..flow.requirements import require_phases_fit
from ..flow.settings import require_method_fits_grid
from .analysis import Study
from .changes import EditedPart, EditedParts
from .scenarios import SCALE_KEYS, Scenario
from .selection import Labels, check_selections, fingerprint

if TYPE_CHECKING:
    from .cases import Case


def plan_study(study: Study, grid: GridStore) -> "StudyPlan":
    """Fit a study to a grid, or raise InputError with all that does not fit."""
    require_method_fits_grid(study.settings.method, grid)
    require_phases_fit(grid, study.settings)
    scales = {id(scale): scale for scenario in study.scenarios for scale in scenario.scales}
    findings = check_selections(
        grid,
        [
            (
                scale.selection,
                tuple(dict.fromkeys(t for t, key in _scaled(study) if key in scale.factors)),
            )
            for scale in scales.values()
        ],
    )
    groups: list[EditedParts] = [{} for _ in study.scenarios]
    if any(changes := [scenario.changes for scenario in study.scenarios]):
        from .change_checks import check_edits
        from .change_plan import plan_changes

        groups = plan_changes(grid, changes, findings)
        findings += check_edits(grid, groups, study.settings)
    try:
        study = replace(study, analysis=study.analysis.plan(grid, study))
    except InputError as error:
        if not findings:
            raise
        findings += error.findings or [Finding(str(error).removesuffix("."))]
    if not findings and any(
        s.changes or s.scales or s.generation_scale != 1 for s in study.scenarios
    ):
        from .effects import check_change_effects, check_scale_effects

        findings += check_change_effects(grid, study, groups)
        findings += check_scale_effects(grid, study, groups)
    if findings:
        raise InputError(findings)
    return StudyPlan(study, groups)


@dataclass(frozen=True)
class StudyPlan:
    """A planned study, in the shape that a run carries out: `execution.work.Plan`.

    `groups` says for each scenario which parts it changes, and which it ties together.
    """

    study: Study
    groups: Sequence[EditedParts]

    @property
    def kind(self) -> str:
        return self.study.kind

    @property
    def schema(self) -> Schema:
        return self.study.analysis.schema

    @property
    def preload(self) -> tuple[str, ...]:
        phases = ["feederflow.pipeline.flow.three_phase"] * self.study.settings.phases
        return (f"{__package__}.cases", *phases, *self.study.analysis.preload)

    @property
    def scenarios(self) -> Sequence[str]:
        return [scenario.name for scenario in self.study.scenarios]

    def settings(self) -> dict[str, Any]:
        """Return, as JSON values, everything but the grid that the results depend on."""
        study = self.study
        if self.kind == "solve":
            return self._plain_settings
        scenarios = [scenario.settings() for scenario in study.scenarios]
        ours = {
            "study": study.analysis.name,
            "study_keys": study.analysis_keys,
            "scenarios": scenarios,
        }
        return asdict(study.settings) | ours | study.analysis.settings()

    def begin(self, results: Folder) -> None:
        self.study.analysis.begin(results)

    def inputs(self, grid: GridStore, info: PartInfo) -> Any:
        """Only what reaches this part counts: no names, and no change or scale elsewhere."""
        study = self.study
        if self.kind == "solve":
            return [info.digest, self._plain_settings]
        groups = [self._members(info, number) for number in range(len(study.scenarios))]
        infos = {member.info.name: member.info for members in groups for member in members}
        labels = {name: Labels(grid.part(other)) for name, other in infos.items()}
        of_analysis = {name: study.analysis.inputs(grid, other) for name, other in infos.items()}

        def of_member(scenario: Scenario, member: EditedPart) -> Any:
            name, rows = member.info.name, member.info.rows
            factors = [
                scenario.factor(labels[name], t, key) for t, key in _scaled(study) if t in rows
            ]
            edits = [[edit.table, edit.rows, dict(edit.values)] for edit in member.edits]
            scales = list(map(fingerprint, factors))
            own = [scenario.control, scenario.rating_scales]
            return [member.info.digest, edits, scales, of_analysis[name], *own]

        scenarios = [
            [of_member(scenario, member) for member in members]
            for scenario, members in zip(study.scenarios, groups, strict=True)
        ]
        return [info.digest, asdict(study.settings), study.analysis.name, scenarios]

    def ties(self, info: PartInfo) -> Mapping[int, Sequence[str]]:
        """Return, for each scenario that ties a part to others, the names of them all."""
        return {
            number: [member.info.name for member in members]
            for number, groups in enumerate(self.groups)
            if len(members := groups.get(info.name, ())) > 1
        }

    def cost(self, info: PartInfo) -> float:
        return self.study.analysis.cost(info)

    def piece_count(self, work: Work, fair_cost: float) -> int:
        """Each of the work's cases is split into the same number of pieces."""
        if not (count := len(self._numbers(work))):
            return 0
        # The analysis looks at one part, so parts that are tied to it shrink its fair share.
        own_share = self.cost(work.info) * count / work.cost if work.tied else 1
        return self.study.analysis.piece_count(work.info, fair_cost * own_share) * count

    def run_piece(self, work: Work, piece: int, piece_count: int) -> Any:
        numbers = self._numbers(work)
        each = piece_count // len(numbers)
        with closing(self._cases(work, [numbers[piece // each]])) as cases:
            return self.study.analysis.run_piece(next(cases), piece % each, each)

    def run(self, work: Work, pieces: Sequence[Any]) -> Iterator[tuple[Work, int, PartResult]]:
        """Yield each result that this work must store, with its part and its scenario's number."""
        analysis, numbers = self.study.analysis, self._numbers(work)
        each = len(pieces) // max(len(numbers), 1)
        with closing(self._cases(work, numbers)) as cases:
            for turn, case in enumerate(cases):
                result = analysis.run(case, pieces[turn * each : (turn + 1) * each])
                for part in case.stored_parts:
                    own = case.assets.cut(result, part.info)
                    yield part, case.number, analysis.for_part(own, part.info)

    @cached_property
    def _plain_settings(self) -> dict[str, Any]:
        """What `solve` records. Its one scenario has two scales, and nothing else."""
        scales = {key: getattr(self.study.scenarios[0], key) for key in SCALE_KEYS.values()}
        # Ranks do not change the answer, so a run that lacked memory can be resumed with them.
        solving = {k: v for k, v in asdict(self.study.settings).items() if "ranks" not in k}
        return solving | scales | self.study.analysis.settings()

    def _numbers(self, work: Work) -> list[int]:
        """Return the scenarios in which this work has something to store."""
        return [number for number in range(len(self.groups)) if work.stores(number)]

    def _members(self, info: PartInfo, scenario: int) -> tuple[EditedPart, ...]:
        return self.groups[scenario].get(info.name, (EditedPart(info),))

    def _cases(self, work: Work, numbers: Sequence[int]) -> "Generator[Case, None, None]":
        """Yield the cases in turn. Neighbours with the same assets share network and factors."""
        from .assets import Assets
        from .cases import Case

        scenarios, settings = self.study.scenarios, self.study.settings

        def network_of(number: int) -> tuple[tuple[EditedPart, ...], dict[str, float]]:
            return self._members(work.info, number), scenarios[number].rating_scales

        for (members, rating_scales), alike in groupby(numbers, network_of):
            stored = [
                work.open() if m.info.name == work.info.name else open_part(work.grid, m.info)
                for m in members
            ]
            assets = Assets(stored, members, settings, rating_scales)
            # `solve` has no further use for its factors, and a city's take much memory.
            with nullcontext() if self.kind == "solve" else assets.solver:
                for number in alike:
                    yield Case(work, number, scenarios[number], settings, assets)


def _scaled(study: Study) -> list[tuple[str, str]]:
    """Return each table with a scale that acts on its rows."""
    added = [("loads", "generation_scale")] if study.analysis.generating else []
    return [*SCALE_KEYS.items(), *added]
