"""Parts under one HV grid as separate tasks, which exchange a few numbers for each pass.

The first pass samples each part's feeders. Each later one solves the parts as the HV grid holds
them, until they draw what that was solved for. The run's own tasks then repeat that last pass.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from ...data_schemas.stores.grid_store import GridStore, PartInfo
from ..execution.work import Spread
from ..flow.held_parts import Held, NeedsWholeError, outcome_of, sample_feeders
from ..flow.hv_grid import HvGrid
from ..flow.settings import SolveSettings
from ..model.heads import find_head
from .cases import Case
from .change_plan import group_parts
from .changes import EditedPart, EditedParts

MOST_PASSES = 12
# With more controls than this, a part is taken to have some in every feeder.
FEW_CONTROLS = 30
_CONTROLS = ("inverters", "voltage_controls", "tap_regulators", "capacitor_controls")
# Parts share a task up to this many buses, since Dask spends some milliseconds on each task.
BUSES_PER_TASK = 500_000


Members = tuple[EditedPart, ...]
OpenCase = Callable[[Members], AbstractContextManager[Case]]


@dataclass
class Settled:
    """A scenario's groups, and how the parts that are untied now are held.

    `given_up` has the reason for each HV grid whose parts stay tied.
    """

    groups: EditedParts
    held: dict[str, Held] = field(default_factory=dict)
    passes: int = 0
    given_up: list[str] = field(default_factory=list)


def settle_scenario(
    grid: GridStore,
    groups: EditedParts,
    wanted: Sequence[PartInfo],
    open_case: OpenCase,
    settings: SolveSettings,
    spread: Spread,
) -> Settled:
    """Untie the groups of the `wanted` parts. What a scenario's edits tie together stays so."""
    settled = Settled(dict(groups))
    for members in {id(groups[info.name]): groups[info.name] for info in wanted}.values():
        edits = {member.info.name: member.edits for member in members if member.edits}
        tied = group_parts(grid, edits, by_hv_grid=False)
        unit_of = {m.info.name: tied.get(m.info.name, (m,)) for m in members}
        units = [unit for name, unit in unit_of.items() if unit[0].info.name == name]
        try:
            _require_few_controls([member.info for member in members])
            held, passes = _settle(partial(_pass, open_case, units, spread), len(units), settings)
        except NeedsWholeError as error:
            settled.given_up.append(str(error))
            continue
        settled.groups |= unit_of
        settled.passes = max(settled.passes, passes)
        for unit, one in zip(units, held, strict=True):
            settled.held |= {member.info.name: one for member in unit}
    return settled


def _require_few_controls(parts: Sequence[PartInfo]) -> None:
    """The feeders that have controls all come together in one process, which is no worker."""
    crowded = sum(
        info.buses
        for info in parts
        if sum(info.features.get(name, 0) for name in _CONTROLS) > FEW_CONTROLS
    )
    if 2 * crowded > sum(info.buses for info in parts):
        raise NeedsWholeError("most of their feeders have controls of their own")


def _settle(
    run_pass: Callable[..., list[Any]], count: int, settings: SolveSettings
) -> tuple[list[Held], int]:
    heads, samples = zip(*run_pass(_sample, [None] * count), strict=True)
    hv_grid = HvGrid(heads, samples, settings)
    for passes in range(2, MOST_PASSES + 1):
        held = hv_grid.solve()
        given = [(one, h.inside, h.busbars) for one, h in zip(held, heads, strict=True)]
        if hv_grid.accepts(run_pass(_try, given)):
            return held, passes
    raise NeedsWholeError(f"they did not come to agree in {MOST_PASSES} passes")


def _sample(case: Case, _: None) -> Any:
    head = find_head(case.prepared)
    return head, sample_feeders(case.prepared, head, case.settings)


def _try(case: Case, given: Any) -> Any:
    held, inside, busbars = given
    flow = held.solve(case.assets.solver, held.apply(case.prepared))
    return outcome_of(flow, inside, busbars, case.settings.tolerance)


def _pass(
    open_case: OpenCase,
    units: Sequence[Members],
    spread: Spread,
    action: Callable[[Case, Any], Any],
    given: Sequence[Any],
) -> list[Any]:
    sizes = [sum(member.info.buses for member in unit) for unit in units]
    batches, buses = [[]], 0
    for number in sorted(range(len(units)), key=lambda number: -sizes[number]):
        if buses >= BUSES_PER_TASK:
            batches.append([])
            buses = 0
        batches[-1].append((number, units[number], given[number]))
        buses += sizes[number]
    run = partial(_run_batch, open_case, action)
    found = dict(pair for pairs in spread(run, batches) for pair in pairs)
    for outcome in found.values():
        if isinstance(outcome, NeedsWholeError):
            raise outcome
    return [found[number] for number in range(len(units))]


def _run_batch(
    open_case: OpenCase,
    action: Callable[[Case, Any], Any],
    batch: Sequence[tuple[int, Members, Any]],
) -> list[tuple[int, Any]]:
    found = []
    for number, unit, given in batch:
        with open_case(unit) as case:
            try:
                found.append((number, action(case, given)))
            except NeedsWholeError as error:
                # Raised, it would be logged by the worker as a fault.
                return [(number, error)]
    return found
