"""Parts that kill their worker: finding out which one it is, and recording it as failed.

Dask counts a death against every task that waited on the worker. So each attempt leaves a mark
until it ends, and marks that stay show exactly which part was being solved.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from ...data_schemas.results import BUILT_IN
from ...data_schemas.stores.files import Folder
from ...data_schemas.stores.groups import Group, Variable
from ...data_schemas.stores.results_store import FAILED, PartResult
from .work import Work

MOST_DEATHS = 3
WORKER_DIED = "worker_died"
_ROWS = ("bus", "branch", "customer", "subsystem")
_ONE_SUSPECT_AT_A_TIME = threading.Lock()


class KillsWorkersError(Exception):
    """Trying again would only kill another worker."""


@contextmanager
def attempt(marks: Folder | None, name: str) -> Iterator[None]:
    """Mark an attempt at `name` while it lasts. Raise KillsWorkersError after too many."""
    if marks is None:
        yield
        return
    deaths = 0
    while deaths < MOST_DEATHS and (marks / f"{name}.{deaths}").exists():
        deaths += 1
    if deaths == MOST_DEATHS:
        raise KillsWorkersError(name)
    # On a worker with several threads, a neighbour would otherwise share the blame each time.
    with _ONE_SUSPECT_AT_A_TIME if deaths else nullcontext():
        marks.write_unlisted(f"{name}.{deaths}")
        try:
            yield
        finally:
            marks.remove_file(f"{name}.{deaths}")


def failed_result(work: Work, like: Group | None, reason: str) -> PartResult:
    """Return a part without numbers, in the columns of `like`, which another part has filled."""
    import numpy as np

    from ..flow.assessment import counts, describe_failures, statuses
    from ..flow.totals import by_substation
    from ..model.prepared import load_part

    prepared = load_part(work.open())
    failed = np.ones(len(prepared.layout.radial), np.bool_)
    buses, branches = len(prepared.grid["buses"]), len(prepared.topology["branch_substation"])
    status = statuses(prepared, np.ones(buses, np.bool_), np.ones(branches, np.bool_))
    table = counts(prepared, by_substation(prepared), status, failed)
    status["subsystem"] = failed * np.int8(FAILED)
    arrays = BUILT_IN.variables({f"{row}_status": status[row] for row in _ROWS})
    for name, entry in (like.entries if like else {}).items():
        row, *others = entry["dimensions"] or [""]
        if row in _ROWS and name not in arrays:
            blank = {"f": np.nan, "i": -1}.get(entry["dtype"][0])
            if blank is not None:
                # A count has no blank of its own, as a label has in -1.
                dtype = entry["dtype"] if entry["labels"] else "float64"
                shape = (len(status[row]), *entry["shape"][1:])
                values = np.full(shape, blank if entry["labels"] else np.nan, dtype)
                labels = tuple(entry["labels"])
                arrays[name] = Variable((row, *others), values, entry["unit"], labels)
    for name in ("voltage_pu", "angle_deg") if like is None else ():
        arrays[name] = BUILT_IN.variable(name, np.full(len(status["bus"]), np.nan))
    columns = like.attributes["substations"] if like else ("min_voltage_pu", "max_voltage_pu")
    table |= {c: np.full(len(work.info.substations), np.nan) for c in columns if c not in table}
    failures = describe_failures(prepared, dict.fromkeys(range(len(failed)), reason))
    return PartResult(arrays, table, failures, details={WORKER_DIED: True})
