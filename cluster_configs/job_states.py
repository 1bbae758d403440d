"""Asking Slurm or PBS which jobs have ended, and reading what a job said last."""

import os
import re
import subprocess
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

ANSWER_TIMEOUT_S = 30
LOG_TAIL_BYTES = 400
_SLURM_ENDS = {
    *("BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED"),
    *("NODE_FAIL", "OUT_OF_MEMORY", "PREEMPTED", "TIMEOUT"),
}
# Torque lists a finished job in state C for a while, and PBS Professional refers to its history.
_PBS_ENDED = re.compile(
    r"^(\d+)\S*\s.*\s[CF]\s+\S+\s*$|^qstat: (\d+)\S* Job has finished|Unknown Job Id\D*(\d+)",
    re.MULTILINE,
)


def ended_jobs(kind: str, ids: Collection[str]) -> dict[str, str]:
    """Return the state of each job that has surely ended. A queue that is silent names none."""
    if kind == "pbs":
        answer = _ask("qstat", *ids)
        ended = {"".join(groups) for groups in _PBS_ENDED.findall(answer)}
        return {job: "finished" for job in ids if job in ended}
    options = "--noheader", "--all", "--states=all", "--format=%i %T", f"--user={os.getuid()}"
    states = dict(re.findall(r"(?m)^(\d+) (\w+)", _ask("squeue", *options)))
    return {job: states[job] for job in ids if states.get(job) in _SLURM_ENDS}


def last_words(log_folder: Path, job_id: str) -> str:
    """Return the last line of a job's standard error, if that has reached the folder."""
    logs = [*log_folder.glob(f"*-{job_id}.err"), *log_folder.glob(f"{job_id}.*ER")]
    with suppress(OSError, IndexError), logs[0].open("rb") as log:
        log.seek(max(0, log.seek(0, os.SEEK_END) - LOG_TAIL_BYTES))
        return log.read().decode(errors="replace").strip().splitlines()[-1]
    return ""


def _ask(*command: str) -> str:
    # Variables such as SQUEUE_PARTITION would hide jobs.
    environment = {k: v for k, v in os.environ.items() if not k.startswith("SQUEUE_")}
    try:
        done = subprocess.run(
            command, capture_output=True, env=environment, timeout=ANSWER_TIMEOUT_S, check=False
        )
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return b"\n".join([done.stdout, done.stderr]).decode(errors="replace")
