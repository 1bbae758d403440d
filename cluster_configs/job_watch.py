"""Seeing to it that queue jobs which fail are replaced, and that the user hears why they failed.

Dask counts every job that it has submitted as a worker to come: also one that was refused, that
died before its worker arrived, or that reached its wall time. Only once such a job is struck from
the cluster's plan does adaptive scaling submit another.
"""

import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .job_states import ended_jobs, last_words

TICK_S = 0.25
# The pause before failed jobs are replaced doubles with each round, to spare the queue.
FIRST_PAUSE_S, LONGEST_PAUSE_S = 1.0, 60.0
# A run that has had no worker yet gives up after so many rounds in which every job failed.
ROUNDS_AT_THE_START = 3


@dataclass
class _Job:
    """`id` is None if it was refused, and `seen_s` until a worker of it has arrived."""

    id: str | None
    failure: str = ""
    seen_s: float | None = None


class JobWatch:
    """The jobs of one cluster. `failure` says why the last one failed, until another one starts."""

    def __init__(self, kind: str, workers_per_job: int, log_folder: Path) -> None:
        self.failure = ""
        self._kind, self._workers_per_job, self._log_folder = kind, workers_per_job, log_folder
        self._jobs: dict[str, _Job] = {}
        self._failed_rounds, self._replace_at_s = 0, None
        self._warned: set[str] = set()

    def submitted(self, name: str, job_id: str) -> None:
        self._jobs[name] = _Job(job_id)

    def refused(self, name: str, message: str) -> None:
        self._jobs[name] = job = _Job(None)
        self._fail(job, message, topic=message)

    def is_hopeless(self, cluster: Any) -> bool:
        """Whether no job is left to wait for, in what is at least the last round at the start."""
        jobs = [self._jobs.get(name) for name in list(cluster.worker_spec)]
        is_last = self._failed_rounds + 1 >= ROUNDS_AT_THE_START
        return is_last and bool(jobs) and all(job and job.failure for job in jobs)

    def job_of(self, worker: Any) -> str:
        """A job's workers are named JOB-0, JOB-1 and so on, and can only be retired together."""
        name = str(worker.name)
        return name.rpartition("-")[0] if self._workers_per_job > 1 else name

    @contextmanager
    def watching(self, cluster: Any) -> Iterator[None]:
        import dask.config
        from dask.utils import parse_timedelta

        grace_s = parse_timedelta(dask.config.get("distributed.deploy.lost-worker-timeout"))
        stopped = threading.Event()

        def watch() -> None:
            asked_s = time.monotonic()
            while not stopped.wait(TICK_S):
                self._note_workers(cluster)
                if time.monotonic() - asked_s > grace_s:
                    self._note_ends(cluster)
                    asked_s = time.monotonic()
                if names := self._lost(grace_s) + self._due_for_replacement():
                    for name in names:
                        del self._jobs[name]
                    cluster.sync(cluster.scale_down, names)

        thread = threading.Thread(target=watch, daemon=True)
        thread.start()
        try:
            yield
        finally:
            stopped.set()
            thread.join()

    def _note_workers(self, cluster: Any) -> None:
        working = set(map(self.job_of, list(cluster.scheduler.workers.values())))
        for name, job in list(self._jobs.items()):
            if name not in cluster.worker_spec:
                del self._jobs[name]
            elif name in working:
                if job.seen_s is None:
                    self.failure, self._failed_rounds = "", 0
                job.seen_s, job.failure = time.monotonic(), ""

    def _note_ends(self, cluster: Any) -> None:
        waiting = {
            job.id: (name, job)
            for name, job in list(self._jobs.items())
            if job.id and job.seen_s is None and not job.failure
        }
        for job_id, state in ended_jobs(self._kind, waiting).items() if waiting else ():
            name, job = waiting[job_id]
            # Otherwise it was no longer needed, and we cancelled it ourselves.
            if name in cluster.worker_spec:
                said = last_words(self._log_folder, job_id)
                log = f"Its log in {self._log_folder} " + (f"ends: {said}" if said else "may tell.")
                problem = f"Job {job_id} ended ({state}) before its worker arrived. {log}"
                self._fail(job, problem, topic=state)

    def _fail(self, job: _Job, problem: str, topic: str) -> None:
        job.failure = self.failure = problem
        if topic not in self._warned:
            self._warned.add(topic)
            # A filter that makes errors of warnings must not end a thread of the cluster.
            with suppress(UserWarning):
                warnings.warn(f"{problem}\nAnother job is submitted in its place.", stacklevel=1)

    def _lost(self, grace_s: float) -> list[str]:
        """Return the jobs whose workers have all gone, and have not been restarted."""
        since_s = time.monotonic() - grace_s
        return [name for name, job in list(self._jobs.items()) if (job.seen_s or since_s) < since_s]

    def _due_for_replacement(self) -> list[str]:
        """Return the jobs that brought no worker, once the pause after their failure is over."""
        failed = [name for name, job in list(self._jobs.items()) if job.failure]
        if not failed:
            self._replace_at_s = None
        elif self._replace_at_s is None:
            pause_s = FIRST_PAUSE_S * 2 ** min(self._failed_rounds, 10)
            self._replace_at_s = time.monotonic() + min(pause_s, LONGEST_PAUSE_S)
        elif time.monotonic() > self._replace_at_s:
            self._failed_rounds, self._replace_at_s = self._failed_rounds + 1, None
            return failed
        return []
