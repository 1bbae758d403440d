"""Workers as Slurm or PBS jobs, submitted and cancelled as the work grows and shrinks."""

from __future__ import annotations

import inspect
import itertools
import shlex
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

from .dask_settings import quiet_dask
from .encryption import one_run_settings
from .errors import ClusterError, missing_extra
from .job_watch import JobWatch
from .profile import Profile, unknown_setting
from .worker_processes import LAUNCHER_VARIABLES

if TYPE_CHECKING:
    from distributed import Client

_SET_BY_US = {"self", "scheduler", "name", "security", "protocol", "base_class_kwargs"}
_watches: WeakKeyDictionary[Client, JobWatch] = WeakKeyDictionary()


@contextmanager
def queue_cluster(profile: Profile) -> Iterator[Client]:
    """Submit jobs and yield a client once the first worker has arrived."""
    with ExitStack() as stack:
        job_class = _job_class(profile)
        from distributed import Client

        options = _job_options(profile, job_class)
        if not shutil.which(job_class.submit_command):
            raise ClusterError(
                f"{job_class.submit_command} was not found. Run this on a node that can submit "
                f"{profile.kind} jobs, or choose another --cluster."
            )
        size = options["cores"]
        most = max(1, (profile.workers or size) // size)
        least = min(most, -(-profile.minimum_workers // size))
        watch = JobWatch(profile.kind, size, Path(options["log_directory"]))
        cluster = stack.enter_context(_cluster(profile, _watched(job_class, watch), options))
        client = Client(cluster, set_as_default=False)
        stack.callback(client.close)
        _watches[client] = watch
        stack.enter_context(watch.watching(cluster))

        def arrived() -> int:
            if watch.is_hopeless(cluster):
                raise ClusterError(f"No job brought a worker. {watch.failure}")
            if len(cluster.worker_spec) < max(1, least):
                cluster.scale(jobs=max(1, least))
            return len(cluster.scheduler.running)

        advice = (
            "The jobs may still be queued, or may not reach this node over the profile's "
            f"interface. Their logs are in {options['log_directory']}. "
        )
        try:
            profile.wait_for_workers(arrived, 1, advice)
        except ClusterError as error:
            if watch.failure not in str(error):
                raise ClusterError(f"{error}\n{watch.failure}") from None
            raise
        by_job = watch.job_of if size > 1 else None
        cluster.adapt(minimum_jobs=least, maximum_jobs=most, worker_key=by_job, wait_count=10)
        yield client


def last_job_failure(client: Client) -> str:
    """Say why the last job of this client's queue brought no worker, if none has started since."""
    return _watches[client].failure if client in _watches else ""


def _job_class(profile: Profile) -> Any:
    try:
        from dask_jobqueue.pbs import PBSJob
        from dask_jobqueue.slurm import SLURMJob
    except ImportError as error:
        raise missing_extra(error, "jobqueue") from None
    return SLURMJob if profile.kind == "slurm" else PBSJob


def _watched(job_class: Any, watch: JobWatch) -> Any:
    """Return a job that tells the watch how its submission went. Dask would only log a refusal."""
    from distributed.core import Status

    class Job(job_class):
        """A queue job whose refusal is passed on."""

        async def start(self) -> None:
            try:
                await super().start()
            except (RuntimeError, ValueError, OSError) as error:
                said = str(error).rpartition("stderr:")[2].strip() or " ".join(str(error).split())
                watch.refused(self.name, f"{self.submit_command} refused the job: {said}")
                self.status = Status.running
            else:
                watch.submitted(self.name, self.job_id)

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

    numbers = itertools.count()

    class Cluster(JobQueueCluster):
        """A cluster of such jobs."""

        def _new_worker_name(self, worker_number: int) -> Any:
            """Use no name twice, or Dask may take a failed job for its own replacement."""
            return super()._new_worker_name(next(numbers))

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
            cluster = Cluster(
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
