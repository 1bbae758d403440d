"""The process that forks a machine's workers, replaces dead ones and ends them with the run.

It takes the place of Dask's nannies. Libraries are imported once and their memory is shared, and
since this is a fresh interpreter, the user's script is never imported again.

Standard input brings a line of JSON settings and later a line with the scheduler's address. Its
end, which also comes when the run is killed, is the order to stop.
"""

import asyncio
import gc
import importlib
import json
import os
import select
import shutil
import signal
import sys
import traceback
from typing import Any, NoReturn

from .dask_settings import quiet_dask

_COULD_NOT_START = 78
_POLL_S = 0.05


def main() -> NoReturn:
    """Serve the process that started this one, until that closes the pipe or dies."""
    parent = os.getppid()
    gc.disable()  # Imports make many objects and no garbage.
    import dask.config
    from distributed.versions import get_versions

    get_versions()  # Cached, and every worker asks.
    if not (line := sys.stdin.readline()):
        os._exit(0)
    settings = json.loads(line)
    dask.config.set(settings["dask"])
    for module in settings["preload"]:
        importlib.import_module(module)
    gc.freeze()  # Keeps the collector from touching, and so copying, the shared pages.
    gc.enable()
    if address := sys.stdin.readline().strip():
        _supervise(address, settings, parent)
    shutil.rmtree(settings["directory"], ignore_errors=True)
    os._exit(0)


def _supervise(address: str, settings: dict[str, Any], parent: int) -> None:
    workers: set[int] = set()
    told_to_stop = []
    signal.signal(signal.SIGTERM, lambda *_: told_to_stop.append(True))
    try:
        while os.getppid() == parent and not told_to_stop:
            while len(workers) < settings["workers"]:
                workers.add(os.fork() or _be_worker(address, settings["directory"]))
            if select.select([sys.stdin], [], [], _POLL_S)[0]:
                return
            pid, status = os.waitpid(-1, os.WNOHANG)
            workers.discard(pid)
            if pid and os.waitstatus_to_exitcode(status) == _COULD_NOT_START:
                return
    finally:
        # Workers hold nothing that is not in a store, and stores survive a cut at any moment.
        for pid in workers:
            os.kill(pid, signal.SIGKILL)
        for pid in workers:
            os.waitpid(pid, 0)
        os.killpg(0, signal.SIGTERM)  # What they started, such as MPI ranks, is in our group.


def _be_worker(address: str, directory: str) -> NoReturn:
    status = _COULD_NOT_START

    async def work() -> None:
        nonlocal status
        from distributed import Worker

        worker = await Worker(
            address,
            nthreads=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            local_directory=directory,
            memory_limit=0,
            death_timeout=60,
        )
        status = 0
        await worker.finished()

    try:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        with quiet_dask():
            asyncio.run(work())
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(status)
