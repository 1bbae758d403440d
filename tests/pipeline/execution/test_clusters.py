"""The same command on each kind of cluster, with real schedulers and workers."""

import ctypes
import json
import os
import shutil
import subprocess
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import pytest
from feederflow.data_schemas.stores.locks import locked
from feederflow.data_schemas.stores.places import folder_at
from feederflow.data_schemas.version import VERSION
from feederflow.pipeline import FeederflowError, open_results, solve
from feederflow.pipeline.execution.admission import Needs, check_workers
from feederflow.pipeline.execution.tasks import map_tasks
from support.clusters import (
    MPI_ENVIRONMENT,
    ROOT,
    dask,
    mpiexec,
    needs_mpi,
    one_node_slurm,
    running,
    slurm_jobs,
    slurm_profile,
    wait_until,
)
from support.runs import PROGRAM, held_up, log_of, numbers, parts_done

EXAMPLES = ROOT / "examples" / "clusters"
QUIET = {"stderr": subprocess.DEVNULL}
ON_PATH = {"PATH": f"{PROGRAM.parent}:{os.environ['PATH']}"}


@contextmanager
def scheduler(folder, host="127.0.0.1", inside=(), **options):
    """Yield the address of a new scheduler."""
    file = folder / "scheduler.json"
    where = ["--host", host, "--port", "0", "--dashboard-address", f"{host}:0"]
    with running(*inside, *dask("scheduler", *where, "--scheduler-file", file), **QUIET, **options):
        yield json.loads(wait_until(lambda: file.exists() and file.read_text()))["address"]


def worker(address, host="127.0.0.1", inside=(), **options):
    where = ["--host", host, "--dashboard-address", f"{host}:0", "--nthreads", "1", "--no-nanny"]
    return running(*inside, *dask("worker", address, *where), **QUIET, **options)


@needs_mpi
def test_one_mpi_allocation(grid, out, calm):
    done = mpiexec(4, PROGRAM, "solve", grid, out, "--cluster", "mpi")
    assert (done.returncode, done.stdout.count("Lowest voltage")) == (0, 1), done.stderr
    assert "Traceback" not in done.stderr
    assert numbers(out) == calm
    again = mpiexec(3, PROGRAM, "solve", grid, out, "--cluster", "mpi")
    assert (again.returncode, again.stderr.count("Error:")) == (2, 1)


@needs_mpi
def test_an_mpi_cluster_needs_its_launcher(grid, out, cli):
    lone = os.environ | MPI_ENVIRONMENT | {"OMPI_MCA_ess_singleton_isolated": "1"}
    assert "mpiexec -n" in cli("solve", grid, out, "--cluster", "mpi", status=2, env=lone).stderr


@needs_mpi
@pytest.mark.parametrize("more", [["--workers", 1], ["--petsc-options", "-pc_type asm"]], ids=str)
def test_meshes_over_several_ranks(grid, out, cli, more):
    pytest.importorskip("petsc4py")
    options = ["--ranks", 2, "--ranks-from", 0, *more]
    cli("solve", grid, out, *options, env=os.environ | MPI_ENVIRONMENT)
    ranked, alone = open_results(out), solve(grid, out.with_name("alone.zarr"))
    assert "on 2 ranks" in ranked.summary()["solver"]
    assert list(ranked.buses()["voltage_pu"]) == pytest.approx(
        list(alone.buses()["voltage_pu"]), abs=1e-9, nan_ok=True
    )


def test_unfit_workers_are_named_before_the_run(grid, out, calm, tmp_path):
    pytest.importorskip("petsc4py")
    from distributed import Client

    for name, text in {
        "old/sitecustomize.py": "import feederflow.data_schemas.version as v; v.VERSION = '0.0.1'",
        "bare/petsc4py/__init__.py": "raise ImportError('libpetsc.so is missing')",
        "none/feederflow/__init__.py": "raise ImportError('no feederflow here')",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(text)
    with ExitStack() as stack:
        address = stack.enter_context(scheduler(tmp_path))
        for name in ("old", "bare", "none"):
            path = os.pathsep.join([str(tmp_path / name), os.environ.get("PYTHONPATH", "")])
            environment = os.environ | {"PYTHONPATH": path}
            stack.enter_context(worker(address, env=environment, cwd=tmp_path))
        client = stack.enter_context(Client(address, set_as_default=False))
        client.wait_for_workers(3, 120)
        with pytest.raises(FeederflowError, match="3 of 3 workers") as caught:
            solve(grid, out, scheduler=address)
        for lack in ("has feederflow 0.0.1", "libpetsc.so is missing", "cannot load this release"):
            assert lack in str(caught.value)
        assert all(name in str(caught.value) for name in client.nthreads())
    assert not out.exists()


def test_our_own_clusters_wait_for_a_silent_worker(client):
    assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.worker_ttl) is None


def test_another_scheduler_keeps_a_worker_that_factorises_for_long(tmp_path):
    from distributed import Client

    def hold_pythons_lock(seconds):
        ctypes.PyDLL(None).sleep(seconds)
        return os.getpid()

    # However low this is set, Dask waits for five seconds.
    impatient = os.environ | {"DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL": "500ms"}
    with (
        scheduler(tmp_path, env=impatient) as address,
        worker(address) as only,
        Client(address, set_as_default=False) as client,
    ):
        client.wait_for_workers(1, 120)
        assert list(map_tasks(hold_pythons_lock, [7], client)) == [only.pid]
        assert "worker-ttl-timed-out" not in str(client.get_events("scheduler"))
        assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.worker_ttl) == 0.5


def test_workers_that_do_not_see_a_store_are_named(grid, client, tmp_path):
    here, elsewhere = folder_at(tmp_path), folder_at(tmp_path / "not mounted")
    with locked(here, here) as claim:
        needs = Needs(VERSION, False, folder_at(grid), here, here, claim)
        check_workers(client, needs)
        with pytest.raises(FeederflowError, match="cannot read the grid"):
            check_workers(client, replace(needs, grid=elsewhere))
        with pytest.raises(FeederflowError, match="cannot write the results"):
            check_workers(client, replace(needs, claim=replace(claim, folder=elsewhere)))


def test_the_nightly_example(grid, tmp_path):
    command = ["sh", EXAMPLES / "nightly.sh", grid, tmp_path / "nights"]
    subprocess.run(command, env=os.environ | ON_PATH, check=True, capture_output=True)
    assert json.loads(next((tmp_path / "nights").glob("*.json")).read_text())["complete"]


def test_the_nightly_study_reuses_compares_and_reports(cli, tmp_path):
    study, nights = EXAMPLES.parent / "own-export" / "nightly.toml", tmp_path / "nights"
    cli("study", study, tmp_path / "old.zarr")
    nights.mkdir()
    (tmp_path / "old.zarr").rename(nights / "old.zarr")
    (nights / "latest.txt").write_text("old.zarr\n")
    command = ["sh", EXAMPLES / "nightly.sh", study, nights]
    subprocess.run(command, env=os.environ | ON_PATH, check=True, capture_output=True)
    night = nights / (nights / "latest.txt").read_text().strip()
    assert json.loads(night.with_suffix(".json").read_text())["solved_substations"] == 0
    assert "0 new" in night.with_suffix(".txt").read_text()
    assert night.with_suffix(".html").exists()


@pytest.fixture(scope="module")
def slurm(tmp_path_factory):
    with one_node_slurm(tmp_path_factory.mktemp("slurm")):
        yield


@pytest.mark.privileged
def test_slurm_stopped_and_resumed(slurm, grid, out, calm, cli, tmp_path):
    command = ["solve", grid, out, "--cluster", slurm_profile(tmp_path)]
    with held_up(grid), running(PROGRAM, *command, stderr=subprocess.PIPE) as run:
        wait_until(lambda: parts_done(out), 300)
        assert slurm_jobs()
        run.terminate()
        assert "--resume" in run.communicate(timeout=60)[1]
        wait_until(lambda: not slurm_jobs(), 20, poll_s=0.2)
    cli(*command, "--resume")
    assert numbers(out) == calm
    wait_until(lambda: not slurm_jobs(), 20, poll_s=0.2)


@pytest.mark.privileged
def test_the_sbatch_example(slurm, grid, out, calm, tmp_path):
    command = ["sbatch", "--ntasks=3", EXAMPLES / "mpi.sbatch", grid, out]
    subprocess.run(command, env=os.environ | MPI_ENVIRONMENT | ON_PATH, cwd=tmp_path, check=True)
    wait_until(lambda: not slurm_jobs(), 300, poll_s=0.2)
    assert "Lowest voltage" in next(tmp_path.glob("slurm-*.out")).read_text()
    assert numbers(out) == calm


@pytest.fixture
def hosts():
    """Three network namespaces: a head node, with a link of its own to each of two nodes."""
    if os.geteuid() != 0 or not shutil.which("ip"):
        pytest.skip("needs root and iproute2")
    head, *nodes = names = [f"feederflow-{os.getpid()}-{number}" for number in range(3)]
    lines = [f"netns add {name}" for name in names]
    lines += [f"-n {name} link set lo up" for name in names]
    lines += [f"-n {head} link add hub type bridge", f"-n {head} link set hub up"]
    lines += [f"-n {head} address add 10.77.0.100/24 dev hub"]
    for number, node in enumerate(nodes, 1):
        lines += [
            f"-n {head} link add port{number} type veth peer name wire netns {node}",
            f"-n {head} link set port{number} master hub up",
            f"-n {node} address add 10.77.0.{number}/24 dev wire",
            f"-n {node} link set wire up",
        ]
    try:
        for line in lines:
            subprocess.run(["ip", *line.split()], check=True)
        yield [("ip", "netns", "exec", name) for name in names]
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name], check=False)


@pytest.mark.privileged
def test_a_link_that_is_cut_part_way(hosts, grid, out, calm, tmp_path):
    head, first, second = hosts
    impatient = os.environ | {"DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP": "11s"}
    with ExitStack() as stack:
        address = stack.enter_context(scheduler(tmp_path, "10.77.0.100", head, env=impatient))
        cut_off = stack.enter_context(worker(address, "10.77.0.1", first))
        with held_up(grid):
            command = [*head, PROGRAM, "solve", grid, out, "--scheduler", address]
            run = stack.enter_context(running(*command, stdout=subprocess.DEVNULL))
            wait_until(lambda: parts_done(out), 300)
            subprocess.run([*head, "ip", "link", "set", "port1", "down"], check=True)
        # The first worker lives on unheard, and may still write to the shared disk.
        assert (run.poll(), cut_off.poll()) == (None, None)
        stack.enter_context(worker(address, "10.77.0.2", second))
        assert run.wait(300) == 0
    assert numbers(out) == calm
    assert len(log_of(out)) == 1
