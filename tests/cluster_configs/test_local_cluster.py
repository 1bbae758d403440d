import os
import subprocess
import sys

import psutil
import pytest
from feederflow.cluster_configs.connection import connect
from feederflow.cluster_configs.errors import ClusterError
from feederflow.cluster_configs.worker_processes import head_start
from support.clusters import alive, running, wait_until


def test_workers_are_single_threaded_on_loopback_and_replaced_when_they_die(capfd):
    with connect(workers=2, preload=["colorsys"]) as client:
        assert list(client.nthreads().values()) == [1, 1]
        assert client.submit(os.getenv, "OPENBLAS_NUM_THREADS").result() == "1"
        assert client.submit(lambda: "colorsys" in sys.modules).result()
        workers = [psutil.Process(pid) for pid in client.run(os.getpid).values()]
        sockets = [c for p in [*workers, psutil.Process()] for c in p.net_connections()]
        port = int(client.scheduler.address.rpartition(":")[2])
        ours = [c for p in workers for c in p.net_connections()]
        ours += [c for c in sockets if c.laddr.port == port]
        assert {c.laddr.ip for c in ours} == {"127.0.0.1"}

        before = set(client.nthreads())
        workers[0].kill()
        wait_until(lambda: len(set(client.nthreads()) - before) == 1)
        supervisor = workers[1].parent()
        family = [supervisor, *supervisor.children()]
    assert not alive(family)
    assert capfd.readouterr() == ("", "")


def test_a_script_needs_no_main_guard_and_its_workers_die_with_it(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "from feederflow.cluster_configs.connection import connect\n"
        "with connect(workers=1) as client:\n"
        "    print(client.submit(lambda: 6 * 7).result(), flush=True)\n"
        "    input()\n"
    )
    with running(sys.executable, script, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as run:
        assert run.stdout.readline() == "42\n"
        family = psutil.Process(run.pid).children(recursive=True)
        assert len(family) == 2
        run.kill()
        wait_until(lambda: not alive(family))


def test_a_run_that_is_killed_as_it_starts_leaves_no_folder(tmp_path):
    script = (
        "import os\n"
        "from feederflow.cluster_configs import connection, local_cluster\n"
        "local_cluster.quiet_dask = lambda: os._exit(10 + len(os.listdir(os.environ['TMPDIR'])))\n"
        "connection.connect(workers=1).__enter__()\n"
    )
    run = subprocess.run([sys.executable, "-c", script], env=os.environ | {"TMPDIR": str(tmp_path)})
    assert run.returncode == 11
    wait_until(lambda: not any(tmp_path.iterdir()))


@pytest.mark.parametrize("used", [False, True])
def test_a_head_start_is_taken_up_or_leaves_nothing(capfd, used):
    before = set(psutil.Process().children())
    with head_start():
        (supervisor,) = set(psutil.Process().children()) - before
        if used:
            with connect(workers=1) as client:
                assert client.submit(os.getppid).result() == supervisor.pid
    assert not alive([supervisor])
    assert capfd.readouterr() == ("", "")


def test_workers_that_cannot_start_end_in_an_error():
    with pytest.raises(ClusterError, match="could not start"), connect(1, preload=["not_there"]):
        pass
