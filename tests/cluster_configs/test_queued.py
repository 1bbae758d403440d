import os
import subprocess
import time

import pytest
from feederflow.cluster_configs.connecting import connect
from feederflow.cluster_configs.errors import ClusterError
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
