"""Share parts out as tasks, and see each through whatever becomes of its worker."""

import errno
import os
import pickle
import time
import traceback
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

from ...data_schemas.errors import FeederflowError, InputError, StoreError
from ...data_schemas.stores.files import Folder
from ...data_schemas.stores.groups import Group
from ...data_schemas.stores.locks import Claim
from ...data_schemas.stores.results_store import send_part_result, write_part_result
from ...partitioning.batches import pack_batches, tapered
from .admission import Needs, check_this_worker
from .lost_parts import MOST_DEATHS, KillsWorkersError, attempt, failed_result
from .prefetch import note_files, with_reading_ahead
from .records import peak_memory_mb
from .signals import stop_if_asked
from .tasks import map_tasks, settled
from .work import Plan, Work

if TYPE_CHECKING:
    from distributed import Client

BATCHES_PER_WORKER = 12
# Dask spends about a fiftieth of this on a task.
LEAST_BATCH_COST = 2.5e6
# Rounds in a row that may end without one more part done, before the cluster is given up.
MOST_IDLE_ROUNDS = 3
CALL_OFF_S = 5.0
Wait = Callable[[], None]


@dataclass(frozen=True)
class Orders:
    """What every task is told. Parts start while `claim` holds; `marks` counts their attempts."""

    plan: Plan
    claim: Claim
    marks: Folder | None = None
    needs: Needs | None = None


@dataclass
class Report:
    """What tasks send back, by the names of parts. `lost` has the reason for each that gave up."""

    solved: list[str] = field(default_factory=list)
    lost: dict[str, str] = field(default_factory=dict)
    errors: dict[str, Exception] = field(default_factory=dict)
    tasks: int = 0
    cpu_s: float = 0.0
    busy_s: float = 0.0
    longest_s: float = 0.0
    peak_memory_mb: dict[str, float] = field(default_factory=dict)

    @property
    def parts(self) -> set[str]:
        return {*self.solved, *self.lost, *self.errors}

    def add(self, other: "Report") -> None:
        self.solved += other.solved
        self.lost |= other.lost
        self.errors |= other.errors
        self.tasks += other.tasks
        self.cpu_s += other.cpu_s
        self.busy_s += other.busy_s
        self.longest_s = max(self.longest_s, other.longest_s)
        for process, peak_mb in other.peak_memory_mb.items():
            self.peak_memory_mb[process] = max(peak_mb, self.peak_memory_mb.get(process, 0))


def run_parts(
    orders: Orders,
    work: Sequence[Work],
    client: "Client | None",
    total: Report,
    advance: Callable[[float], None],
) -> None:
    """Do all parts, adding up the reports in `total`."""
    costs = {item.info.name: item.cost for item in work}
    idle_rounds = deaths = 0
    while work:
        with closing(_reports(orders, work, client)) as reports:
            for report in reports:
                total.add(report)
                advance(sum(costs[name] for name in report.parts))
                stop_if_asked()
        done = total.parts
        left = [item for item in work if item.info.name not in done]
        # A death that is traced to a part is progress too: a few of them settle that part.
        deaths, before = len(orders.marks.names()) if left and orders.marks else 0, deaths
        idle_rounds = idle_rounds + 1 if (len(left), deaths) == (len(work), before) else 0
        if idle_rounds > MOST_IDLE_ROUNDS:
            raise FeederflowError("Workers keep dying before they finish any task.")
        work = left


def call_off(orders: Orders) -> None:
    """Let tasks start no more parts, and give those at work a moment: Dask cannot stop a thread."""
    assert orders.marks
    deadline = time.monotonic() + CALL_OFF_S
    with suppress(OSError):
        orders.claim.folder.remove_file(orders.claim.name)
        while orders.marks.names() and time.monotonic() < deadline:
            time.sleep(0.05)


def record_lost(
    plan: Plan, lost: Sequence[tuple[Work, str]], like: Work | None, client: "Client | None"
) -> None:
    """Store parts as failed, with the columns that `like` has."""
    list(map_tasks(partial(_record_lost, plan, like), lost, client))


def _reports(
    orders: Orders, work: Sequence[Work], client: "Client | None"
) -> Generator[Report, None, None]:
    if client is None:
        yield from (_run_batch(orders, [item]) for item in work)
        return
    from distributed import KilledWorker

    with closing(settled(client, _submit(orders, work, client))) as outcomes:
        for outcome in outcomes:
            if isinstance(outcome, Report):
                yield outcome
            elif not isinstance(outcome, KilledWorker):
                raise outcome


def _submit(orders: Orders, work: Sequence[Work], client: "Client") -> list[Any]:
    from ...cluster_configs.connection import expected_threads

    plan, threads = orders.plan, expected_threads(client)
    batch_count = BATCHES_PER_WORKER * threads
    costs = [item.cost for item in work]
    futures, whole = [], []
    for item, cost in zip(work, costs, strict=True):
        if count := plan.piece_count(item, sum(costs) / batch_count):
            submit = partial(client.submit, pure=False, priority=round(cost))
            pieces = [submit(_run_piece, orders, item, piece, count) for piece in range(count)]
            futures.append(submit(_run_batch, orders, [item], pieces))
        else:
            whole.append(item)
    count = min(batch_count, max(threads, int(sum(costs) / LEAST_BATCH_COST)))
    packed = tapered(pack_batches([item.cost for item in whole], count), threads)
    batches = [[whole[index] for index in batch] for batch in packed]
    # One message for all costs a fraction of one for each, and Dask keeps to its order.
    return futures + client.map(partial(_run_batch, orders), batches, pure=False)


def _run_piece(orders: Orders, work: Work, piece: int, count: int) -> tuple[Any, Report]:
    """Return what the piece made, unless the report says why there is nothing."""
    made = []
    name = f"{work.info.name}.piece{piece}"
    report = _guarded(
        orders, work, name, lambda: made.append(orders.plan.run_piece(work, piece, count))
    )
    return made[0] if made else None, _with_memory(report)


def _run_batch(
    orders: Orders, batch: Sequence[Work], pieces: Sequence[tuple[Any, Report]] = ()
) -> Report:
    """Solve and store some parts. Doing so twice, even at once, does no harm."""
    report = Report(tasks=1 + len(pieces))
    for _, of_piece in pieces:
        report.add(of_piece)
    if report.parts:
        return _with_memory(report)
    begun: list[tuple[Work, list[Wait], Report]] = []
    # While a part is solved, the disk can fetch the next ones and store the last ones.
    for work in with_reading_ahead(batch):
        waits: list[Wait] = []
        solve = partial(_solve, orders, work, [made for made, _ in pieces], waits)
        begun.append((work, waits, _guarded(orders, work, work.info.name, solve)))
    for work, waits, of_part in begun:
        for wait in waits:
            with _reporting(orders, work, of_part):
                wait()
        if not (of_part.lost or of_part.errors):
            of_part.solved.append(work.info.name)
        report.add(of_part)
    return _with_memory(report)


def _solve(orders: Orders, work: Work, pieces: Sequence[Any], waits: list[Wait]) -> None:
    """The results are stored once all that this adds to `waits` have returned."""
    copied = set()
    for part, scenario, result in orders.plan.run(work, pieces):
        # Only now, so that a damaged grid is reported as that.
        if part.info.name not in copied:
            part.copy_grid()
            copied.add(part.info.name)
        folder, schema = part.folder(scenario), orders.plan.schema
        if part.cached:
            write_part_result(folder, result, part.input_digest, schema)
        else:
            waits.append(send_part_result(folder, result, part.input_digest, orders.claim, schema))
    if copied:
        note_files(work)


def _guarded(orders: Orders, work: Work, name: str, action: Callable[[], None]) -> Report:
    """Attempt an action under this name, and report its time and how it failed, if it did."""
    if orders.needs:
        check_this_worker(orders.needs)
    orders.claim.check()
    report, wall_s, cpu_s = Report(), time.monotonic(), time.process_time()
    with _reporting(orders, work, report), attempt(orders.marks, name):
        action()
    report.busy_s = report.longest_s = time.monotonic() - wall_s
    report.cpu_s = time.process_time() - cpu_s
    return report


@contextmanager
def _reporting(orders: Orders, work: Work, report: Report) -> Iterator[None]:
    """Report an error that concerns this part alone. Raise one that would meet all the others."""
    part = work.info.name
    try:
        with work.storing():
            yield
    except KillsWorkersError:
        report.lost[part] = f"its worker died {MOST_DEATHS} times, perhaps for lack of memory"
    except MemoryError:
        report.lost[part] = "there was not enough memory"
    except InputError:
        raise
    except StoreError as error:
        if getattr(error.__cause__, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EROFS):
            raise
        report.errors[part] = error
    except Exception as error:
        error.add_note(f"This happened in {work.info.owner}.")
        report.errors[part] = _portable(error) if orders.marks else error


def _with_memory(report: Report) -> Report:
    report.add(Report(peak_memory_mb={f"{os.uname().nodename}:{os.getpid()}": peak_memory_mb()}))
    return report


def _portable(error: Exception) -> Exception:
    """Return the error with its traceback, in a form that is sure to reach the client."""
    error.add_note("".join(traceback.format_tb(error.__traceback__)))
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError("".join(traceback.format_exception_only(error)))


def _record_lost(plan: Plan, like: Work | None, lost: tuple[Work, str]) -> None:
    work, reason = lost
    with work.storing():
        for scenario in range(len(plan.scenarios)):
            columns = like and Group.open(like.folder(scenario), like.info.owner)
            for part in work.stores(scenario):
                part.copy_grid()
                # Arrays of the attempts would pass for results with a reader that lists the folder.
                part.folder(scenario).remove()
                result = failed_result(part, columns, reason)
                write_part_result(part.folder(scenario), result, part.input_digest, plan.schema)
