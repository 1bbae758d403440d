"""Workers and runs that die, signals, rival runs and a full disk."""

import os
import signal
import subprocess
import sys

import psutil
import pytest
from feederflow.cluster_configs.connection import connect
from feederflow.pipeline import FeederflowError, InputError, export, solve, summary
from feederflow.pipeline.execution.runner import WARMING
from support.clusters import ROOT, alive, running, wait_until
from support.runs import (
    PROGRAM,
    FaultySnapshot,
    faulty_solve,
    held_up,
    last_substation,
    log_of,
    numbers,
    parts_done,
    stored_grid,
)

PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}


@pytest.fixture(scope="module")
def expendable():
    """Workers that may be killed, unlike those that other tests share."""
    with connect(workers=2, preload=["support.runs", WARMING, *FaultySnapshot.preload]) as client:
        yield client


def faulty_run(grid, out, client=None, **fault):
    name = last_substation(grid).substations[0]
    return name, faulty_solve(grid, out, {"substation": name, **fault}, client=client)


def test_a_dead_workers_tasks_are_done_again(grid, out, calm, expendable, tmp_path):
    _, results = faulty_run(grid, out, expendable, once=tmp_path / "died")
    assert (tmp_path / "died").exists()
    assert numbers(results) == calm


@pytest.mark.parametrize("fault", [{}, {"in_pieces": True}, {"error": MemoryError()}], ids=str)
def test_a_part_that_always_kills_its_worker_fails_alone(grid, out, calm, expendable, fault):
    name, results = faulty_run(grid, out, expendable, **fault)
    figures, buses = results.summary(), results.buses()
    assert figures["complete"]
    assert {failure["substation_id"] for failure in figures["failures"]} == {name}
    assert "memory" in figures["failures"][0]["reason"]
    lost = buses["substation_id"] == name
    assert buses["voltage_pu"][lost].isna().all()
    assert "ok" not in set(buses["status"][lost])
    assert set(buses[~lost].to_csv().splitlines()) < set(calm[0].splitlines())
    for table in ("buses", "branches", "customers", "substations"):
        export(results, table, out.with_name(f"{table}.parquet"))
    # With more memory, the same command gets them after all.
    assert numbers(solve(grid, out, resume=True)) == calm
    assert log_of(out)[-1]["parts"]["to_solve"] == 1


@pytest.mark.parametrize(
    ("number", "options"),
    [(signal.SIGTERM, ["--workers", "2"]), (signal.SIGINT, []), (signal.SIGKILL, [])],
    ids=["SIGTERM", "Ctrl-C", "SIGKILL"],
)
def test_a_run_holds_its_store_until_it_is_stopped(grid, out, calm, number, options):
    # A test runner in the background ignores SIGINT, and a child would inherit that.
    listen = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    command = [PROGRAM, "solve", grid, out, *options]
    with held_up(grid), running(*command, start_new_session=True, **listen, **PIPES) as run:
        wait_until(lambda: parts_done(out), 300)
        for rival in ({"resume": True}, {"overwrite": True}):
            with pytest.raises(InputError, match=f"Another run is writing .*process {run.pid}"):
                solve(grid, out, **rival)
        family = psutil.Process(run.pid).children(recursive=True)
        os.killpg(run.pid, number)
        errors = run.communicate(timeout=60)[1]
    if number != signal.SIGKILL:
        assert run.returncode == 1
        assert "the same command with --resume" in errors
        assert "Traceback" not in errors
    assert not alive(family)
    assert numbers(solve(grid, out, resume=True)) == calm
    assert log_of(out)[0]["outcome"] == ("killed" if number == signal.SIGKILL else "stopped")


def test_a_run_whose_workers_are_gone_for_good_ends(grid, out, tmp_path):
    (tmp_path / "site.yaml").write_text("kind: local\nworkers: 1\nworker_timeout_s: 60")
    with connect(cluster=tmp_path / "site.yaml") as client, pytest.MonkeyPatch.context() as patch:
        patch.setattr("feederflow.cluster_configs.connection.worker_timeout_s", lambda _: 1)
        worker = psutil.Process(client.submit(os.getpid).result())
        os.killpg(worker.ppid(), signal.SIGKILL)
        with pytest.raises(FeederflowError, match="no worker for 1 s"):
            solve(grid, out, client=client)


def test_seeded_random_faults(tmp_path):
    stored_grid(tmp_path / "grid.zarr", substations=24)
    options = ["--work", tmp_path, "--grid", tmp_path / "grid.zarr", "--trials", "4"]
    done = subprocess.run(
        [sys.executable, "-m", "benchmarks.faults", *options], cwd=ROOT, text=True, **PIPES
    )
    assert done.stdout.startswith("4 runs ended with the calm run's results"), done.stderr


@pytest.mark.privileged
def test_a_full_disk_names_the_substation_and_the_run_can_go_on(grid, calm, cli, tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", disk], check=True)
    try:
        errors = cli("solve", grid, disk / "r.zarr", status=1).stderr
        assert "The results of substation" in errors
        assert "No space left" in errors
        assert not summary(disk / "r.zarr")["complete"]
        subprocess.run(["mount", "-o", "remount,size=64m", disk], check=True)
        assert numbers(solve(grid, disk / "r.zarr", resume=True)) == calm
    finally:
        subprocess.run(["umount", disk], check=True)
