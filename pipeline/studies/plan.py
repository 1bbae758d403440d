"""A study fitted to its grid: what each task computes, and what its results depend on."""

import warnings
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, nullcontext
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from itertools import chain, groupby
from typing import TYPE_CHECKING, Any

from ...data_schemas.errors import Finding, InputError
from ...data_schemas.results import Schema
from ...data_schemas.stores.files import Folder
from ...data_schemas.stores.grid_store import GridStore, PartInfo, open_part
from ...data_schemas.stores.results_store import BY_PASSES, PartResult
from ..execution.work import Spread, Work, digest
from ..flow.requirements import require_phases_fit
from ..flow.settings import require_method_fits_grid
from .analysis import Study
from .changed_parts import with_variants
from .changes import EditedPart, EditedParts
from .scenarios import SCALE_KEYS
from .selection import Labels, check_selections, fingerprint

if TYPE_CHECKING:
    from ..flow.held_parts import Held
    from .cases import Case


def plan_study(study: Study, grid: GridStore) -> "StudyPlan":
    """Fit a study to a grid, or raise InputError with all that does not fit."""
    require_method_fits_grid(study.settings.method, grid)
    if study.analysis.solves_load_flows:
        require_phases_fit(grid, study.settings)
    findings: list[Finding] = []
    groups: list[EditedParts] = [{} for _ in study.scenarios]
    if any(changes := [scenario.changes for scenario in study.scenarios]):
        from .change_checks import check_edits, check_years
        from .change_plan import plan_changes

        groups = plan_changes(grid, changes, findings)
        findings += check_years(chain(*changes), study.analysis.change_years)
        findings += check_edits(grid, groups, study.settings)
    elif any(info.hv_grid for info in grid.parts):
        from .change_plan import group_parts

        groups = [group_parts(grid, {})] * len(groups)
    seen = with_variants(grid, groups)
    scales = {id(scale): scale for scenario in study.scenarios for scale in scenario.scales}
    findings[:0] = check_selections(
        seen,
        [
            (
                scale.selection,
                tuple(dict.fromkeys(t for t, key in _scaled(study) if key in scale.factors)),
            )
            for scale in scales.values()
        ],
    )
    try:
        study = replace(study, analysis=study.analysis.plan(seen, study))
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

    `groups` says for each scenario which parts it changes, and which it ties together. The parts
    under an HV grid are tied too, until `settled` finds how each is `held`, by scenario and name.
    """

    study: Study
    groups: Sequence[EditedParts]
    held: "Mapping[tuple[int, str], Held]" = field(default_factory=dict)

    @property
    def kind(self) -> str:
        return self.study.kind

    @property
    def schema(self) -> Schema:
        return self.study.analysis.used_schema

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
        if self.kind == "solve" and not info.hv_grid:
            return [info.digest, self._plain_settings]
        scenarios = [self._group_inputs(grid, info, n) for n in range(len(study.scenarios))]
        settings = self._plain_settings if self.kind == "solve" else asdict(study.settings)
        return [info.digest, settings, study.analysis.name, scenarios]

    def settled(
        self, grid: GridStore, wanted: Sequence[PartInfo], spread: Spread, record: dict[str, Any]
    ) -> "StudyPlan":
        """Return the plan with the parts under an HV grid untied, where passes can solve them."""
        settings, joined = self.study.settings, [info for info in wanted if info.hv_grid]
        is_plain = settings.method == "auto" and not settings.phases and settings.ranks == 1
        if not (joined and is_plain and self.study.analysis.takes_passes):
            return self
        from .passes import settle_scenario

        groups, held = list(self.groups), {}
        for number, scenario in enumerate(self.study.scenarios):
            open_case = partial(_open_case, replace(self.study, scenarios=(scenario,)), grid.folder)
            found = settle_scenario(grid, groups[number], joined, open_case, settings, spread)
            groups[number] = found.groups
            held |= {(number, name): one for name, one in found.held.items()}
            record["passes"] = max(record.get("passes", 0), found.passes)
            for reason in found.given_up:
                record.setdefault("given_up", []).append(f"{scenario.name}: {reason}")
                warnings.warn(
                    f"In the scenario {scenario.name!r}, the substations under an HV grid are "
                    f"solved in one task, which takes more memory: {reason}.",
                    stacklevel=1,
                )
        return replace(self, groups=groups, held=held)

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
                if case.held:
                    result.details[BY_PASSES] = True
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

    @cached_property
    def _inputs(self) -> dict[Any, Any]:
        """The digests so far, by part and by group. Each part of a group asks for them all."""
        return {}

    def _group_inputs(self, grid: GridStore, info: PartInfo, number: int) -> str:
        members, known = self._members(info, number), self._inputs
        if (key := (number, members[0].info.name)) not in known:
            for other in (member.info for member in members if member.info.name not in known):
                known[other.name] = self._own_inputs(grid, other)
            known[key] = digest([known[member.info.name][number] for member in members])
        return known[key]

    def _own_inputs(self, grid: GridStore, info: PartInfo) -> list[str]:
        """Return, for each scenario, a digest of the part and of what that does to it."""
        study = self.study
        if self.kind == "solve":
            return [info.digest]
        seen, known, found = with_variants(grid, self.groups, [info]), {}, []
        for number, scenario in enumerate(study.scenarios):
            member = next(m for m in self._members(info, number) if m.info.name == info.name)
            if (variant := seen.variant(member)).name not in known:
                known[variant.name] = (
                    Labels(seen.part(variant)),
                    study.analysis.inputs(seen, variant),
                )
            labels, of_analysis = known[variant.name]
            rows = labels.part.info.rows
            factors = [scenario.factor(labels, t, key) for t, key in _scaled(study) if t in rows]
            edits = [[e.table, e.rows, dict(e.values), e.adds, e.year] for e in member.edits]
            scales = list(map(fingerprint, factors))
            own = [scenario.control, scenario.rating_scales]
            found.append(digest([info.digest, edits, scales, of_analysis, *own]))
        return found

    def __getstate__(self) -> dict[str, Any]:
        """Tasks have no use for the digests."""
        return {name: value for name, value in vars(self).items() if name != "_inputs"}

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
                    held = self.held.get((number, work.info.name))
                    yield Case(work, number, scenarios[number], settings, assets, held)


@contextmanager
def _open_case(study: Study, grid: Folder, members: tuple[EditedPart, ...]) -> "Iterator[Case]":
    """Yield some tied parts in a study of one scenario, to be solved but not stored."""
    info = members[0].info
    plan = StudyPlan(study, [{info.name: members}])
    with closing(plan._cases(Work(grid, grid, info, ""), [0])) as cases:
        yield next(cases)


def _scaled(study: Study) -> list[tuple[str, str]]:
    """Return each table with a scale that acts on its rows."""
    added = [("loads", "generation_scale")] if study.analysis.generating else []
    return [*SCALE_KEYS.items(), *added]
