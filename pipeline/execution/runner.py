"""Run a study over all parts of a grid, into a results store."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

from ...data_schemas.errors import FeederflowError, InputError, StoreError
from ...data_schemas.stores.files import Folder
from ...data_schemas.stores.grid_store import GridStore, PartInfo
from ...data_schemas.stores.integrity import has_sound_frame
from ...data_schemas.stores.locks import Claim
from ...data_schemas.stores.places import folder_at
from ...data_schemas.stores.results_store import finish_results
from ...data_schemas.version import VERSION
from . import reuse
from .admission import Needs, check_workers
from .batches import Orders, Report, call_off, record_lost, run_parts
from .progress import progress_bar
from .records import RunLog, versions
from .signals import stopping_cleanly
from .tasks import map_tasks, thread_count
from .work import Plan, Work, digest, identity, share_out
from .workspace import Workspace, workspace

if TYPE_CHECKING:
    from distributed import Client

# Below this cost, starting a cluster takes longer than it saves.
CLUSTER_FROM_COST = 5e6
# Smaller results find room in the file cache at little cost, and are often read at once.
UNCACHED_FROM_BUSES = 10_000_000
SHOWN_ERRORS = 5
WARMING = "feederflow.pipeline.execution.warm_up"


@dataclass(frozen=True)
class RunOptions:
    """Where a study runs, and what becomes of results that exist.

    `previous` names earlier results, from which parts with the same inputs are taken over.
    """

    client: "Client | None" = None
    workers: int | None = None
    cluster: str | None = None
    scheduler: str | None = None
    overwrite: bool = False
    resume: bool = False
    previous: str | os.PathLike[str] | None = None
    progress: bool = False

    @property
    def names_a_cluster(self) -> bool:
        return any(choice is not None for choice in (self.workers, self.cluster, self.scheduler))


def run_plan(
    open_grid: Callable[[Folder], AbstractContextManager[GridStore]],
    plan: Callable[[GridStore], Plan],
    results: str | os.PathLike[str],
    options: RunOptions,
) -> Folder:
    """Lock the results, open the grid, make the plan for it and carry that out. Return the store.

    `open_grid` is told a place beside which it may keep temporary files.
    """
    log, target = RunLog(), folder_at(results)
    if options.names_a_cluster:
        if options.client is not None:
            raise InputError("Give a client, or one of workers, cluster and scheduler, not both.")
        from ...cluster_configs.connection import take_role

        with _cluster_errors():
            take_role(options.workers, options.cluster, options.scheduler)
    with stopping_cleanly(), workspace(target, options.overwrite, options.resume) as space:
        try:
            with ExitStack() as stack:
                with log.stage("open grid"):
                    grid = stack.enter_context(open_grid(space.scratch / "import"))
                _Run(plan(grid), grid, space, options, log).do()
        except InputError:
            space.discard()
            raise
        except BaseException as error:
            stopped = isinstance(error, KeyboardInterrupt)
            log.save(outcome="stopped" if stopped else "error", error=str(error))
            how = "--resume in place of --overwrite" if options.overwrite else "--resume"
            advice = f"What was finished is kept. To go on, run the same command with {how}."
            if space.folder is None:
                advice = "There is nothing to --resume yet. To start again, run the same command."
            if stopped:
                print(f"Stopped. {advice}", file=sys.stderr)
            elif space.folder:
                error.add_note(advice)
            raise
    return target


class _Run:
    """The steps of one run, from finding what is left to do to publishing the store."""

    def __init__(
        self, plan: Plan, grid: GridStore, space: Workspace, options: RunOptions, log: RunLog
    ) -> None:
        self.plan, self.grid, self.space, self.options, self.log = plan, grid, space, options, log
        self.digests = {
            info.name: digest([VERSION, plan.kind, plan.inputs(grid, info)]) for info in grid.parts
        }
        self.attributes = {
            **identity(plan),
            "grid_fingerprint": grid.fingerprint,
            "inputs_digest": digest(self.digests),
            "versions": versions(),
            "started": log.entry["started"],
        }

    def do(self) -> None:
        space, options, log, parts = self.space, self.options, self.log, self.grid.parts
        with log.stage("plan"):
            cut = space.resume(self.grid, self.attributes, self.digests) if options.resume else None
            kept = reuse.intact_parts(cut, self.digests, parts) if cut else set()
            if cut and cut.complete and len(kept) == len(parts) and has_sound_frame(cut):
                space.publish()
                return
            previous = reuse.open_previous(options.previous, self.attributes)
            earlier = reuse.reusable_parts(previous, self.digests) if previous else {}
            missing = [info for info in parts if info.name not in kept]
            to_solve = [info for info in missing if info.name not in earlier]
            to_reuse = [info for info in missing if info.name in earlier]
        with ExitStack() as stack:
            with log.stage("start cluster"):
                client, orders = self._start(to_solve, stack)
            folder = space.begin(self.grid, self.attributes, self.plan.schema)
            self.plan.begin(folder)
            log.keep_in(folder)
            log.save(parts={"kept": len(kept), "reused": len(to_reuse), "to_solve": len(to_solve)})
            for item in self._work(missing) if cut else ():
                for scenario in range(len(self.plan.scenarios)):
                    item.folder(scenario).remove()
            if previous:
                with log.stage("reuse"):
                    reuse.reuse(previous, earlier, self._work(to_reuse))
            if any(info.hv_grid for info in to_solve):
                with log.stage("passes") as record, progress_bar("Passes", None, options.progress):
                    spread = partial(map_tasks, client=client)
                    self.plan = self.plan.settled(self.grid, to_solve, spread, record)
                orders = replace(orders, plan=self.plan)
            self._solve(orders, to_solve, client)
            with log.stage("stop cluster"):
                stack.close()
        with log.stage("finish"):
            # A mark that is still there was left by a worker that died, perhaps while writing.
            if cut or (orders.marks and orders.marks.names()):
                folder.sweep()
            reused = _substations([info for info in parts if info.name in earlier])
            counts = {
                "solved_substations": _substations(parts) - reused,
                "reused_substations": reused,
            }
            space.claim.check()
            finish_results(folder, {"elapsed_s": log.elapsed_s, **counts})
        log.save(outcome="complete")
        space.publish()

    def _work(self, parts: Sequence[PartInfo]) -> list[Work]:
        assert self.space.folder
        grid, results = self.grid.folder, self.space.folder
        cached = self.grid.buses < UNCACHED_FROM_BUSES or results.is_remote
        return [Work(grid, results, p, self.digests[p.name], cached) for p in parts]

    def _start(self, parts: Sequence[PartInfo], stack: ExitStack) -> "tuple[Client | None, Orders]":
        """Return the client to use, if any, once its workers have passed their check."""
        plan, options, space, client = self.plan, self.options, self.space, self.options.client
        cost = sum(map(plan.cost, parts)) * len(plan.scenarios)
        gains = cost >= CLUSTER_FROM_COST and thread_count() > 1
        if not parts or not (client or options.names_a_cluster or gains):
            return None, Orders(plan, space.claim)
        if client is None:
            from ...cluster_configs.connection import connect

            # Workers start later than we do, so this is free now. At the end it would not be.
            import_module("feederflow.data_schemas.stores.chunks")
            where = options.workers, options.cluster, options.scheduler
            with _cluster_errors():
                client = stack.enter_context(connect(*where, preload=(WARMING, *plan.preload)))
        marks, needs = space.scratch / "attempts", None
        marks.make()
        # The next run clears our scratch folder, which stops tasks that outlive this one.
        permit = Claim(space.scratch, "running")
        permit.folder.write(permit.name)
        # Workers forked here have our libraries and our disk.
        if options.client or options.scheduler or options.cluster not in (None, "local"):
            solver = self.attributes["settings"].get("solver")
            petsc = solver == "petsc" or (solver is None and find_spec("petsc4py") is not None)
            needs = Needs(VERSION, petsc, self.grid.folder, space.target, marks, space.claim)
            check_workers(client, needs)
        orders = Orders(plan, permit, marks, needs)
        if options.client or options.scheduler:
            stack.push(lambda error, *_: call_off(orders) if error else None)
        return client, orders

    def _solve(self, orders: Orders, parts: Sequence[PartInfo], client: "Client | None") -> None:
        report, work = Report(), share_out(self.plan, self._work(parts))
        cost = sum(item.cost for item in work)
        with (
            self.log.stage("solve") as record,
            progress_bar("Solving", cost, self.options.progress) as advance,
        ):
            try:
                run_parts(orders, work, client, report, advance)
            finally:
                record["parts_solved"], record["tasks"] = len(report.solved), report.tasks
                record["workers"] = {
                    "processes": len(report.peak_memory_mb),
                    "busy_s": round(report.busy_s, 3),
                    "longest_part_s": round(report.longest_s, 3),
                    "cpu_s": round(report.cpu_s, 3),
                    "peak_memory_mb": max(report.peak_memory_mb.values(), default=0),
                }
            if report.lost:
                unsolved = {*report.lost, *report.errors}
                ties = [tied for w in work if w.info.name in unsolved for tied in w.tied.values()]
                unsolved |= {other.info.name for tied in ties for other in tied}
                like = self._work([p for p in self.grid.parts if p.name not in unsolved][:1])
                lost = [(w, report.lost[w.info.name]) for w in work if w.info.name in report.lost]
                record_lost(self.plan, lost, like[0] if like else None, client)
            _raise_any(list(report.errors.values()))


def _raise_any(errors: list[Exception]) -> None:
    """Raise the errors of single parts, which had to wait until all others were done."""
    for error in errors:
        if not isinstance(error, StoreError):
            raise error
    if errors:
        more = len(errors) - SHOWN_ERRORS
        lines = [*map(str, errors[:SHOWN_ERRORS]), *[f"... and {more:,} more."] * (more > 0)]
        raise StoreError("\n".join(lines))


@contextmanager
def _cluster_errors() -> Iterator[None]:
    from ...cluster_configs.errors import ClusterError

    try:
        yield
    except ClusterError as error:
        raise (InputError if error.bad_input else FeederflowError)(str(error)) from None


def _substations(parts: Sequence[PartInfo]) -> int:
    return sum(bool(name) for info in parts for name in info.substations)
