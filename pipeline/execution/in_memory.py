"""Runs without disk or cluster, for the few parts that a planner tries something on."""

from collections.abc import Iterator
from contextlib import contextmanager

from ...data_schemas.stores.files import Folder
from ...data_schemas.stores.grid_store import GridStore
from ...data_schemas.stores.memory import MemoryFolder
from ...data_schemas.stores.results_store import (
    GRID_COPY,
    ResultsStore,
    begin_results,
    finish_results,
    result_folder,
    write_part_result,
)
from .records import RunLog, versions
from .work import Plan, Work, identity, share_out


def run_in_memory(plan: Plan, grid: GridStore) -> ResultsStore:
    """Carry out a plan on all of `grid`, in this process."""
    with _new_store(plan, grid) as folder:
        plan = plan.settled(grid, grid.parts, map, {})
        for work in share_out(plan, [Work(grid.folder, folder, info, "") for info in grid.parts]):
            for part, scenario, result in plan.run(work, ()):
                write_part_result(part.folder(scenario), result, "", plan.schema)
    return ResultsStore(folder)


def copy_to_memory(plan: Plan, grid: GridStore, store: ResultsStore, scenario: int) -> ResultsStore:
    """Return what `run_in_memory` would, for a plan that repeats one scenario of a store."""
    with _new_store(plan, grid) as folder:
        for info in grid.parts:
            result_folder(store.folder, scenario, info).copy_to(result_folder(folder, 0, info))
    return ResultsStore(folder)


@contextmanager
def _new_store(plan: Plan, grid: GridStore) -> Iterator[Folder]:
    """Yield a store that lacks only the parts' results, and then finish it."""
    folder, log = MemoryFolder.new() / "results.zarr", RunLog()
    attributes = identity(plan) | {"versions": versions(), "started": log.entry["started"]}
    begin_results(folder, grid, attributes, plan.schema)
    for info in grid.parts:
        grid.part(info).copy_to(folder / GRID_COPY)
    plan.begin(folder)
    yield folder
    counts = {"solved_substations": len(grid.substations), "reused_substations": 0}
    finish_results(folder, {"elapsed_s": log.elapsed_s, **counts})
