"""A cluster inside one MPI allocation: rank 0 schedules, rank 1 leads the run, the rest work."""

from __future__ import annotations

import atexit
import os
import sys
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING

from .dask_settings import quiet_dask
from .encryption import one_run_settings
from .errors import ClusterError, missing_extra
from .profile import Profile

if TYPE_CHECKING:
    from distributed import Client

_client: Client | None = None


def mpi_client(profile: Profile) -> Client:
    """Return the leading rank's client. Other ranks serve until that one exits, and then exit."""
    global _client
    if _client is None:
        stack = ExitStack()
        atexit.register(stack.close)
        _client = _start(profile, stack)
    return _client


def _start(profile: Profile, stack: ExitStack) -> Client:
    os.environ.update(profile.worker_environment)
    try:
        import dask_mpi
        from mpi4py import MPI
    except ImportError as error:
        raise missing_extra(error, "mpi") from None
    except RuntimeError:
        raise ClusterError("mpi4py finds no MPI library. Load or install one.") from None
    import dask.config
    from distributed import Client

    world = MPI.COMM_WORLD
    if world.size < 3:
        raise ClusterError(
            f"An MPI cluster needs 3 ranks or more, and this has {world.size}. "
            "Start the command with: mpiexec -n 4 feederflow ...",
            bad_input=True,
        )
    profile.check_interface()
    stack.enter_context(dask.config.set(profile.dask_settings))
    stack.enter_context(quiet_dask())
    if profile.encrypt:
        dask.config.set(world.bcast(one_run_settings() if world.rank == 0 else None))
    one_host = len(set(world.allgather(MPI.Get_processor_name()))) == 1
    leads = dask_mpi.initialize(
        interface=profile.interface or (_loopback() if one_host else None),
        protocol="tls" if profile.encrypt else "tcp",
        memory_limit="0",
        dashboard=False,
        dashboard_address="127.0.0.1:0",
        worker_options={
            "dashboard_address": "127.0.0.1:0",
            "death_timeout": profile.worker_timeout_s,
        },
        exit=False,
    )
    if not leads:
        sys.exit()
    client = Client(dask.config.get("scheduler_address"), set_as_default=False)
    # Dask's own exit handler closes clients, and handlers run last in, first out.
    atexit.register(_shut_down, client)
    advice = "Check that the nodes reach each other over the profile's interface. "
    profile.wait_for_workers(lambda: len(client.nthreads()), world.size - 2, advice)  # type: ignore
    return client


def _shut_down(client: Client) -> None:
    with suppress(OSError):
        client.shutdown()


def _loopback() -> str:
    import psutil

    interfaces = psutil.net_if_addrs().items()
    return next(name for name, found in interfaces if "127.0.0.1" in (a.address for a in found))
