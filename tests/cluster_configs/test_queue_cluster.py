import os
import re
import signal
import subprocess
import time
from pathlib import Path

import pytest
from feederflow.cluster_configs import connection, job_watch
from feederflow.cluster_configs.connection import connect
from feederflow.cluster_configs.errors import ClusterError
from feederflow.cluster_configs.job_states import ended_jobs
from feederflow.pipeline import FeederflowError
from feederflow.pipeline.execution.tasks import map_tasks
from support.clusters import one_node_slurm, slurm_jobs, slurm_profile, wait_until


@pytest.fixture(scope="module")
def slurm(tmp_path_factory):
    with one_node_slurm(tmp_path_factory.mktemp("slurm")):
        yield


@pytest.mark.privileged
def test_jobs_follow_the_work_and_a_cancelled_one_is_replaced(slurm, tmp_path):
    with connect(cluster=slurm_profile(tmp_path, workers=4, cores=2)) as client:
        assert client.scheduler.address.startswith("tls://127.0.0.1")
        assert int(client.submit(os.getenv, "MALLOC_TRIM_THRESHOLD_").result()) > 1e6
        (first,) = slurm_jobs()
        work = client.map(time.sleep, [0.5] * 1000, pure=False)
        wait_until(lambda: len(slurm_jobs()) == 2, poll_s=0.2)
        subprocess.run(["scancel", first], check=True)
        wait_until(lambda: len(set(slurm_jobs()) - {first}) == 2, poll_s=0.2)
        wait_until(lambda: any(future.done() for future in work), poll_s=0.2)
    wait_until(lambda: not slurm_jobs(), 20, poll_s=0.2)
    assert not list(tmp_path.glob(".feederflow-keys-*"))


@pytest.mark.privileged
@pytest.mark.parametrize(
    ("job", "message"),
    [
        ({"queue": "nowhere"}, "sbatch refused the job: .*invalid partition"),
        ({"job_extra_directives": "--hold"}, "No worker arrived within 3 s"),
    ],
)
def test_jobs_that_never_run(slurm, tmp_path, job, message):
    profile = slurm_profile(tmp_path, timeout_s=3, **job)
    with pytest.raises(ClusterError, match=message), connect(cluster=profile):
        pass
    assert not slurm_jobs()


def test_pbs_gets_its_job_script_and_the_job_is_deleted_again(tmp_path, monkeypatch):
    """Debian has no PBS, so two shell scripts stand in for its queue. The worker is real."""
    for name, body in {
        "qsub": f'cp "$1" {tmp_path}/job; bash {tmp_path}/job >{tmp_path}/log 2>&1 & echo $!',
        "qdel": f'echo "$1" >{tmp_path}/deleted',
    }.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "site.yaml").write_text(
        "kind: pbs\ninterface: lo\nenvironment: {NOTE: 'a $b; c'}\n"
        "job: {memory: 1GB, queue: night, walltime: 1:30:00, nanny: false}"
    )
    with connect(cluster="site.yaml") as client:
        assert client.submit(os.getenv, "NOTE").result() == "a $b; c"
    assert {"#PBS -q night", "#PBS -l walltime=1:30:00"} < set(
        (tmp_path / "job").read_text().splitlines()
    )
    assert (tmp_path / "deleted").read_text().strip().isdigit()


def test_a_machine_without_the_queue_says_so(monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(ClusterError, match="sbatch was not found"), connect(cluster="slurm"):
        pass


QUEUES = {
    "slurm": {
        "sbatch": "echo Submitted batch job $id",
        "scancel": "",
        "squeue": 'for id in $ended; do echo "$id FAILED"; done',
    },
    "pbs": {
        "qsub": "echo $id.head",
        "qdel": "",
        "qstat": 'for id in $ended; do echo "qstat: Unknown Job Id $id.head" >&2; done; exit 153',
    },
}
# The nth submission has the fate on line n of the file `fates`, or else that on its last.
SUBMIT = """id=$(flock submissions sh -c "echo >>submissions; wc -l <submissions")
case $(head -n $id fates | tail -n 1) in
  refused) echo "error: QOSMaxSubmitJobPerUserLimit" >&2; exit 1;;
  dies) echo "module: command not found" | tee logs/feederflow-$id.err >logs/$id.head.ER
        echo $id >>ended;;
  runs) bash -c "$(cat "$1")" >/dev/null 2>&1 & ;;
esac"""


@pytest.fixture
def queue(tmp_path, monkeypatch):
    """Return a profile for a queue of shell scripts, whose jobs have these fates."""

    def make(kind, fates, settings="workers: 1"):
        for number, (name, body) in enumerate(QUEUES[kind].items()):
            start = "ended=$(cat ended)" if number else SUBMIT
            (tmp_path / name).write_text(f"#!/bin/sh\n{start}\n{body}\n")
            (tmp_path / name).chmod(0o755)
        (tmp_path / "fates").write_text("\n".join(fates.split()))
        (tmp_path / "ended").touch()
        (tmp_path / "site.yaml").write_text(
            f"kind: {kind}\ninterface: lo\nencrypt: false\n{settings}\n"
            "dask: {distributed.deploy.lost-worker-timeout: 300ms}\n"
            "job: {memory: 1GB, nanny: false, log_directory: logs}"
        )
        return "site.yaml"

    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setattr(job_watch, "FIRST_PAUSE_S", 0.05)
    monkeypatch.chdir(tmp_path)
    return make


def submissions():
    return len(Path("submissions").read_text())


CAUSES = {
    "refused": "refused the job: error: QOSMaxSubmitJobPerUserLimit",
    "dies": r"Job \d+ ended \(\w+\) before its worker arrived.* ends: module: command not found",
}


@pytest.mark.filterwarnings("ignore:(?s).*Another job is submitted")
@pytest.mark.parametrize("fate", CAUSES)
@pytest.mark.parametrize("kind", QUEUES)
def test_a_queue_whose_jobs_all_fail_is_given_up_with_the_cause(queue, kind, fate):
    with pytest.raises(ClusterError, match=CAUSES[fate]), connect(cluster=queue(kind, fate)):
        pass
    assert submissions() >= job_watch.ROUNDS_AT_THE_START


def test_failed_jobs_are_replaced_at_the_start_and_later(queue):
    profile = queue("slurm", "dies runs refused refused dies runs")
    with pytest.warns(UserWarning) as caught, connect(cluster=profile) as client:
        first = client.submit(os.getpid, pure=False).result(120)
        os.kill(first, signal.SIGKILL)
        assert client.submit(os.getpid, pure=False).result(120) != first
    assert submissions() == 6
    said = [str(one.message) for one in caught if "Another job" in str(one.message)]
    assert len(said) == 2
    assert re.search(CAUSES["dies"], said[0]) and re.search(CAUSES["refused"], said[1])


@pytest.mark.filterwarnings("ignore:(?s).*Another job is submitted")
def test_a_job_that_waits_is_kept_while_its_neighbours_are_refused(queue):
    profile = queue("slurm", "waits refused refused refused runs", "workers: 2\nminimum_workers: 2")
    with connect(cluster=profile) as client:
        assert client.submit(abs, -1).result(120) == 1
    assert submissions() == 5


@pytest.mark.filterwarnings("ignore:(?s).*Another job is submitted")
def test_a_run_that_is_left_without_workers_says_why(queue, monkeypatch):
    with connect(cluster=queue("slurm", "runs refused")) as client:
        os.kill(client.submit(os.getpid).result(120), signal.SIGKILL)
        wait_until(lambda: submissions() > 2)
        monkeypatch.setattr(connection, "worker_timeout_s", lambda _: 0.1)
        with pytest.raises(FeederflowError, match=f"no worker for 0.1 s.*{CAUSES['refused']}"):
            list(map_tasks(abs, [-1], client))


@pytest.mark.parametrize(
    ("answer", "ended"),
    [
        ("qstat: 7.head Job has finished, use -x or -H to obtain historical job information", True),
        ("qstat: Unknown Job Id Error 7.head.site.org", True),
        ("7.head          feederflow     planner     00:00:01 C batch  ", True),
        ("7.head          feederflow     planner            0 Q batch", False),
        ("qstat: Unknown Job Id 77.head", False),
        ("qstat: cannot connect to server head (errno=111)", False),
    ],
)
def test_only_a_clear_answer_of_pbs_ends_a_job(queue, answer, ended):
    Path("qstat").write_text(f"#!/bin/sh\necho '{answer}'")
    Path("qstat").chmod(0o755)
    assert bool(ended_jobs("pbs", ["7"])) == ended


@pytest.mark.privileged
def test_slurm_reports_a_job_that_dies_in_its_prologue(slurm, tmp_path):
    once = f"mkdir {tmp_path}/tried 2>/dev/null && echo no such module >&2 && exit 3"
    with (
        pytest.warns(UserWarning, match=r"ended \(FAILED\) before.* ends: no such module"),
        connect(cluster=slurm_profile(tmp_path, job_script_prologue=once)) as client,
    ):
        assert client.submit(abs, -1).result(60) == 1
