"""Run a job over all parts of a grid, into a results store."""

import hashlib
import json
import os
import sys
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from typing import TYPE_CHECKING, Any

from ...data_schemas.errors import InputError, StoreError
from ...data_schemas.stores.files import Folder
from ...data_schemas.stores.grid_store import GridStore, copy_part
from ...data_schemas.stores.results_store import (
    GRID_COPY,
    begin_results,
    finish_results,
    write_part_result,
)
from ...data_schemas.stores.roots import RESULTS, check_replaceable, store_kind
from ...partitioning.batches import pack_batches
from ..progress import progress_bar
from .job import Job, Work
from .tasks import map_tasks, outcomes, thread_count

if TYPE_CHECKING:
    from distributed import Client

# Below this cost, starting a cluster takes longer than it saves.
CLUSTER_FROM_COST = 5e6
BATCHES_PER_WORKER = 12
LIBRARIES = ("feederflow", "numpy", "scipy", "numba", "dask", "distributed", "zarr", "petsc4py")


@dataclass(frozen=True)
class RunOptions:
    """Where a job runs, and what becomes of results that exist."""

    client: "Client | None" = None
    workers: int | None = None
    cluster: str | None = None
    scheduler: str | None = None
    overwrite: bool = False
    resume: bool = False
    progress: bool = False


def run_job(job: Job, source: Any, results: str | os.PathLike[str], options: RunOptions) -> Folder:
    """Run `job` on a grid store, or on anything that can be imported. Return the results' place."""
    started_s = time.monotonic()
    target = Folder.at(results)
    check_replaceable(target, RESULTS, options.overwrite)
    with ExitStack() as stack:
        grid = stack.enter_context(opened_grid(source, target, options.progress))
        job = job.plan(grid)
        client = stack.enter_context(_client(job, grid, options))
        # Earlier results stay readable until the new ones are complete.
        folder = target if target.is_free() else target.sibling("next")
        try:
            folder.remove()
            begin_results(folder, grid, _attributes(job))
            work = [
                Work(grid.folder, folder, info, _digest(job.inputs(grid, info)))
                for info in grid.parts
            ]
            _run_all(job, work, client, options.progress)
            finish_results(folder, {"elapsed_s": round(time.monotonic() - started_s, 3)})
            if folder != target:
                folder.move_over(target)
        except OSError as error:
            raise StoreError(f"{target} cannot be written: {error.strerror or error}.") from error
    return target


@contextmanager
def opened_grid(source: Any, beside: Folder, progress: bool = False) -> Iterator[GridStore]:
    """Yield a grid store as it is, and anything else imported into a temporary one."""
    if isinstance(source, GridStore):
        yield source
    elif isinstance(source, str | os.PathLike) and store_kind(Folder.at(source)):
        yield GridStore(source)
    else:
        from ..importing import import_grid

        temporary = beside.sibling(f"{uuid.uuid4().hex[:8]}.grid")
        try:
            yield import_grid(source, temporary.path, progress=progress)
        finally:
            temporary.remove()


@contextmanager
def _client(job: Job, grid: GridStore, options: RunOptions) -> Iterator["Client | None"]:
    asked = any(
        choice is not None for choice in (options.workers, options.cluster, options.scheduler)
    )
    if asked and options.client is not None:
        raise InputError("Give a client, or one of workers, cluster and scheduler, but not both.")
    gains = sum(map(job.cost, grid.parts)) >= CLUSTER_FROM_COST and thread_count() > 1
    if options.client is not None or not (asked or gains):
        yield options.client
        return
    from ...cluster_configs import connect

    with connect(
        options.workers, options.cluster, options.scheduler, preload=job.preload
    ) as client:
        yield client


def _run_all(job: Job, work: list[Work], client: "Client | None", progress: bool) -> None:
    costs = [job.cost(item.info) for item in work]
    with progress_bar("Solving", sum(costs), progress) as advance:
        if client is None:
            done = map_tasks(partial(_run_batch, job), [[item] for item in work], None)
        else:
            done = outcomes(client, _submit(job, work, costs, client))
        for cost in done:
            advance(cost)


def _submit(job: Job, work: list[Work], costs: list[float], client: "Client") -> list[Any]:
    batch_count = BATCHES_PER_WORKER * max(sum(client.nthreads().values()), 1)  # type: ignore[union-attr]
    futures, whole = [], []
    for item, cost in zip(work, costs, strict=True):
        if count := job.piece_count(item.info, sum(costs) / batch_count):
            submit = partial(client.submit, pure=False, priority=cost)
            pieces = [submit(job.run_piece, item, piece, count) for piece in range(count)]
            futures.append(submit(_run_batch, job, [item], pieces))
        else:
            whole.append(item)
    for batch in pack_batches([job.cost(item.info) for item in whole], batch_count):
        items = [whole[index] for index in batch]
        cost = sum(job.cost(item.info) for item in items)
        futures.append(client.submit(_run_batch, job, items, pure=False, priority=cost))
    return futures


def _run_batch(job: Job, batch: Sequence[Work], pieces: Sequence[Any] = ()) -> float:
    """Solve and store some parts. Doing so twice, even at once, does no harm."""
    for work in batch:
        try:
            copy_part(work.grid, work.info, work.results / GRID_COPY)
            for scenario, result in enumerate(job.run(work, pieces)):
                write_part_result(work.folder(scenario), result, work.input_digest)
        except OSError as error:
            raise StoreError(
                f"The results of {work.info.owner} cannot be stored: {error}."
            ) from error
    return sum(job.cost(work.info) for work in batch)


def _attributes(job: Job) -> dict[str, Any]:
    from importlib.metadata import PackageNotFoundError, version

    versions = {"python": sys.version.split()[0]}
    for library in LIBRARIES:
        try:
            versions[library] = version(library)
        except PackageNotFoundError:
            continue
    return {
        "kind": job.kind,
        "scenarios": list(job.scenarios),
        "settings": job.settings(),
        "versions": versions,
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
    }


def _digest(inputs: Any) -> str:
    return hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()[:32]
