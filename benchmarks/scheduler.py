"""Measure what scheduling a task costs, solve a very large grid, and project to many workers."""

import json
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from feederflow.cluster_configs.connection import connect
from feederflow.data_schemas.stores.grid_store import GridStore
from feederflow.data_schemas.stores.locks import locked
from feederflow.data_schemas.stores.places import folder_at
from feederflow.pipeline.analyses.snapshot.analysis import Snapshot
from feederflow.pipeline.execution import batches
from feederflow.pipeline.execution.work import Work
from feederflow.pipeline.flow.settings import SolveSettings
from feederflow.pipeline.studies.analysis import Study
from feederflow.pipeline.studies.plan import StudyPlan
from feederflow.pipeline.studies.scenarios import Scenario

from .harness import Bench, Command, feederflow, parser, run, size


class EmptyPlan(StudyPlan):
    """Travels like a load flow, and computes nothing."""

    def run(self, work: Work, pieces: Sequence[Any]) -> Iterator[Any]:
        return iter(())


def main() -> None:
    arguments = parser(__doc__)
    add = arguments.add_argument
    add("--buses", type=size, default=240_000_000)
    add("--tasks", type=int, default=3000, help="empty tasks to time")
    add("--project-to", type=int, default=1000, help="workers")
    arguments.set_defaults(runs=1, warm_up=0)
    options = arguments.parse_args()
    bench = Bench("scheduler", options)
    grid = bench.prepared(
        f"synth-{options.buses}.zarr",
        lambda path: run(feederflow("synth", "--buses", options.buses, path)),
    )
    task_s = cost_of_a_task_s(GridStore(grid), bench.work, options.tasks, options.workers)
    out = bench.work / "scheduler-results.zarr"
    solve = feederflow("solve", grid, out, "--workers", options.workers)
    row = bench.compare("solve", options.buses, [Command("feederflow", solve, out)])["feederflow"]
    row.notes = {"ms for a task": 1000 * task_s} | projection(out, task_s, options.project_to)
    bench.finish()


def cost_of_a_task_s(grid: GridStore, folder: Path, count: int, workers: int) -> float:
    """Return the CPU time that client and scheduler, which share this process, spend on a task."""
    place = folder_at(folder)
    infos = [replace(grid.parts[0], name=str(number)) for number in range(count)]
    work = [Work(grid.folder, place, info, info.digest, cost=info.buses) for info in infos]
    # One part for each task, as on a large cluster.
    batches.BATCHES_PER_WORKER, batches.LEAST_BATCH_COST = count, 1.0
    plan = EmptyPlan(Study("solve", SolveSettings(), (Scenario("base"),), Snapshot()), [{}])
    with connect(workers, preload=plan.preload) as client, locked(place, place) as claim:
        orders, report = batches.Orders(plan, claim), batches.Report()
        started_s = time.process_time()
        batches.run_parts(orders, work, client, report, lambda _: None)
        assert report.tasks == len(report.solved) == count
        return (time.process_time() - started_s) / count


def projection(results: Path, task_s: float, workers: int) -> dict[str, str]:
    """The solving takes as long as the slowest of three; the other stages do not shrink.

    This leaves out the queue, the workers' start and the file system's limits.
    """
    log = json.loads((results / "log" / "zarr.json").read_text())["attributes"]["feederflow"]
    entry = log["runs"][-1]
    solving = next(stage for stage in entry["stages"] if stage["name"] == "solve")
    tasks = min(solving["parts_solved"], 12 * workers)
    bounds_s = {
        "shared-out work": solving["workers"]["busy_s"] / workers,
        "longest part": solving["workers"]["longest_part_s"],
        f"scheduling {tasks:,} tasks": tasks * task_s,
    }
    serial_s = entry["elapsed_s"] - solving["wall_s"]
    total_s = serial_s + max(bounds_s.values())
    figures_s = bounds_s | {"other stages": serial_s, f"PROJECTED for {workers:,} workers": total_s}
    return {name: f"{seconds:.1f} s" for name, seconds in figures_s.items()}


if __name__ == "__main__":
    main()
