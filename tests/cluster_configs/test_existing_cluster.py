import json
import os
import socket
import subprocess

import pytest
from feederflow.cluster_configs.connection import connect
from feederflow.cluster_configs.encryption import one_run_settings
from feederflow.cluster_configs.errors import ClusterError
from support.clusters import dask, running, wait_until

QUIET = {"stderr": subprocess.DEVNULL}


def test_an_existing_scheduler_with_tls(tmp_path):
    one_run_settings(tmp_path)
    cert, key, file = tmp_path / "cert.pem", tmp_path / "key.pem", tmp_path / "scheduler.json"
    shared = ["--tls-ca-file", cert, "--tls-cert", cert, "--tls-key", key, "--host", "127.0.0.1"]
    shared += ["--scheduler-file", file, "--dashboard-address", "127.0.0.1:0"]
    profile = tmp_path / "site.yaml"
    tls = "kind: scheduler\ntls: {ca_file: cert.pem, cert: cert.pem, key: key.pem}\n"
    with running(*dask("scheduler", "--port", "0", *shared), **QUIET) as scheduler:
        address = json.loads(wait_until(lambda: file.exists() and file.read_text()))["address"]
        profile.write_text(tls + "worker_timeout_s: 2")
        with (
            pytest.raises(ClusterError, match="No worker arrived within 2 s"),
            connect(cluster=profile, scheduler=address),
        ):
            pass
        profile.write_text(tls + "scheduler_file: scheduler.json")
        with (
            running(*dask("worker", "--no-nanny", *shared), **QUIET) as worker,
            connect(cluster=profile) as client,
        ):
            assert client.scheduler.address.startswith("tls://")
            assert client.submit(os.getpid).result() == worker.pid
        assert scheduler.poll() is None


def test_a_scheduler_that_is_not_there(tmp_path):
    (tmp_path / "p.yaml").write_text("kind: scheduler\nworker_timeout_s: 0.3")
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unused.getsockname()[1]}"
        with (
            pytest.raises(ClusterError, match=f"No Dask scheduler answered at tcp://{address}"),
            connect(cluster=tmp_path / "p.yaml", scheduler=address),
        ):
            pass
