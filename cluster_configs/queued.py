"""Workers as Slurm or PBS jobs, submitted and cancelled as the work grows and shrinks."""

from __future__ import annotations

import inspect
import shlex
import shutil
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .encryption import one_run_settings
from .errors import ClusterError, missing_extra
from .profile import Profile, unknown_setting
from .spawning import LAUNCHER_VARIABLES
from .tuning import quiet_dask

if TYPE_CHECKING:
    from distributed import Client

_SET_BY_US = {"self", "scheduler", "name", "security", "protocol", "base_class_kwargs"}


@contextmanager
def queued_cluster(profile: Profile) -> Iterator[Client]:
    """Submit jobs and yield a client once the first worker has arrived."""
    with ExitStack() as stack:
        refusals: list[str] = []
        job_class = _job_class(profile, refusals)
        from distributed import Client

        options = _job_options(profile, job_class)
        if not shutil.which(job_class.submit_command):
            raise ClusterError(
                f"{job_class.submit_command} was not found. Run this on a node that can submit "
                f"{profile.kind} jobs, or choose another --cluster."
            )
        cluster = stack.enter_context(_cluster(profile, job_class, options))
        client = Client(cluster, set_as_default=False)
        stack.callback(client.close)

        def arrived() -> int:
            if refusals and not cluster.scheduler.workers:
                raise ClusterError(f"{job_class.submit_command} refused the job: {refusals[0]}")
            return len(cluster.scheduler.running)

        size = options["cores"]
        most = max(1, (profile.workers or size) // size)
        least = min(most, -(-profile.minimum_workers // size))
        by_job = _job_of if size > 1 else None
        cluster.scale(jobs=max(1, least))
        advice = (
            "The jobs may still be queued, or may not reach this node over the profile's "
            f"interface. Their logs are in {options['log_directory']}. "
        )
        profile.wait_for_workers(arrived, 1, advice)
        cluster.adapt(minimum_jobs=least, maximum_jobs=most, worker_key=by_job, wait_count=10)
        stack.enter_context(_replacing_lost_jobs(cluster, size))
        yield client


def _job_class(profile: Profile, refusals: list[str]) -> Any:
    """Return a job that reports a refused submission, which Dask would only log."""
    try:
        from dask_jobqueue.pbs import PBSJob
        from dask_jobqueue.slurm import SLURMJob
    except ImportError as error:
        raise missing_extra(error, "jobqueue") from None
    from distributed.core import Status

    base: Any = SLURMJob if profile.kind == "slurm" else PBSJob

    class Job(base):
        async def start(self) -> None:
            try:
                await super().start()
            except (RuntimeError, ValueError, OSError) as error:
                refusals.append(str(error).rpartition("stderr:")[2].strip())
                self.status = Status.running

        async def close(self) -> None:
            await super().close()
            self.status = Status.closed

    return Job


def _job_options(profile: Profile, job_class: Any) -> dict[str, Any]:
    from dask_jobqueue.core import Job

    parameters = (inspect.signature(cls.__init__).parameters for cls in (job_class, Job))
    known = sorted({"shared_temp_directory"}.union(*parameters) - _SET_BY_US)
    job = {key: value for key, value in profile.job.items() if value is not None}
    for key, value in job.items():
        if key not in known:
            raise profile.refuse(unknown_setting(key, known, "job"))
        if key.endswith(("_prologue", "_directives", "_args", "_skip")) and isinstance(value, str):
            job[key] = [value]
    cores = job.setdefault("cores", 1)
    if not isinstance(cores, int) or cores < 1:
        raise profile.refuse(f"job: cores is {cores!r}. Give a whole number, 1 or more.")
    if job.setdefault("processes", cores) != cores:
        raise profile.refuse("job: processes must equal cores, as PETSc is not thread-safe.")
    if not isinstance(job.get("memory"), str):
        raise profile.refuse("job: memory needs a size with its unit, such as 4GB.")
    job["log_directory"] = str(Path(job.get("log_directory", "feederflow-logs")).expanduser())
    profile.check_interface()
    defaults = {"job_name": "feederflow", "python": shlex.quote(sys.executable)}
    return defaults | {"interface": profile.interface} | job


def _prologue(profile: Profile, settings: dict[str, Any]) -> list[str]:
    import dask.config

    environment = profile.worker_environment
    # Nannies overwrite some of these variables with Dask's own choice unless told otherwise.
    for_nanny = {f"distributed.nanny.pre-spawn-environ.{k}": v for k, v in environment.items()}
    environment["DASK_INTERNAL_INHERIT_CONFIG"] = dask.config.serialize(settings | for_nanny)
    return [
        "unset " + " ".join(f"${{!{prefix}@}}" for prefix in LAUNCHER_VARIABLES),
        *(f"export {name}={shlex.quote(value)}" for name, value in environment.items()),
    ]


@contextmanager
def _cluster(profile: Profile, job_class: Any, options: dict[str, Any]) -> Iterator[Any]:
    import dask.config
    from dask_jobqueue.core import JobQueueCluster

    options = dict(options)
    settings = profile.dask_settings
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"} | profile.scheduler
    with ExitStack() as stack:
        try:
            shared = Path(options.pop("shared_temp_directory", ".")).expanduser().absolute()
            if profile.encrypt:
                private = tempfile.TemporaryDirectory(prefix=".feederflow-keys-", dir=shared)
                settings |= one_run_settings(Path(stack.enter_context(private)))
                options["protocol"] = "tls://"
            prologue = [*options.pop("job_script_prologue", []), *_prologue(profile, settings)]
            extra = [*options.pop("worker_extra_args", []), "--no-dashboard"]
            stack.enter_context(dask.config.set(settings))
            stack.enter_context(quiet_dask())
            cluster = JobQueueCluster(
                job_cls=job_class,
                scheduler_options=scheduler,
                job_script_prologue=prologue,
                worker_extra_args=extra,
                silence_logs="critical",
                **options,
            )
        except ImportError as error:
            raise missing_extra(
                ImportError(name=error.name or "cryptography"), "jobqueue"
            ) from None
        except (ValueError, TypeError, RuntimeError, OSError) as error:
            raise profile.refuse(f"no cluster can be made of it: {error}") from None
        stack.callback(cluster.close)
        yield cluster


def _job_of(worker: Any) -> str:
    """A job's workers are named JOB-0, JOB-1 and so on, and can only be retired together."""
    return str(worker.name).rpartition("-")[0]


@contextmanager
def _replacing_lost_jobs(cluster: Any, size: int) -> Iterator[None]:
    """Strike out jobs whose workers have all gone, so that adaptive scaling submits new ones.

    Dask goes on counting a job that was cancelled or reached its wall time.
    """
    import dask.config
    from dask.utils import parse_timedelta

    grace_s = parse_timedelta(dask.config.get("distributed.deploy.lost-worker-timeout"))
    stopped = threading.Event()

    def watch() -> None:
        last_seen: dict[Any, float] = {}
        while True:
            workers = list(cluster.scheduler.workers.values())
            alive = {_job_of(worker) if size > 1 else worker.name for worker in workers}
            jobs = dict(cluster.workers)
            now = time.monotonic()
            last_seen |= {job: now for name, job in jobs.items() if name in alive}
            lost = [name for name, job in jobs.items() if now - last_seen.get(job, now) > grace_s]
            if lost:
                cluster.sync(cluster.scale_down, lost)
            if stopped.wait(0.5):
                return

    thread = threading.Thread(target=watch, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopped.set()
        thread.join()
