import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from feederflow.data_schemas.stores import evicting
from feederflow.data_schemas.stores.files import Folder
from feederflow.pipeline import solve, synthesize
from feederflow.pipeline.running import runner

CONTENT = np.random.default_rng(0).bytes(100_005)


def test_a_second_writer_replaces_the_file(tmp_path):
    folder = Folder.at(tmp_path)
    for checksum in (b"1", b"2"):
        folder.write_unlisted("chunk", CONTENT, checksum)
    assert folder.names() == ["chunk"] and folder.read("chunk") == CONTENT + b"2"


def test_a_write_that_the_system_cuts_short_goes_on(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "writev", lambda file, pieces: os.write(file, pieces[0][:7]))
    Folder.at(tmp_path).write("chunk", CONTENT, b"tail")
    assert (tmp_path / "chunk").read_bytes() == CONTENT + b"tail"


def test_evicting_passes_over_a_file_that_is_gone(tmp_path):
    (tmp_path / "here").write_bytes(CONTENT)
    paths = [str(tmp_path / name) for name in ("gone", "here")] * evicting.FILES_UNDER_WAY
    evicting._evict(paths)
    assert (tmp_path / "here").read_bytes() == CONTENT


def test_evicting_does_not_fail_a_thread_that_outlives_the_main_one():
    script = (
        "import threading\n"
        "from feederflow.data_schemas.stores.evicting import evict\n"
        "late = lambda: (threading.main_thread().join(), evict([]), print('done'))\n"
        "threading.Thread(target=late).start()\n"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "done\n"


@pytest.mark.skipif(not Path("/proc/self/fd").exists(), reason="needs the names of open files")
def test_a_large_run_evicts_its_large_results_and_they_stay_the_same(tmp_path, monkeypatch):
    synthesize(tmp_path / "grid", buses=60_000)
    cached, advised, advise = solve(tmp_path / "grid", tmp_path / "cached"), [], os.posix_fadvise

    def noting(descriptor, start, length, advice):
        if advice == os.POSIX_FADV_DONTNEED:
            advised.append(Path(f"/proc/self/fd/{descriptor}").readlink())
        advise(descriptor, start, length, advice)

    monkeypatch.setattr(runner, "UNCACHED_FROM_BUSES", 1)
    monkeypatch.setattr(evicting, "FILES_UNDER_WAY", 0)
    monkeypatch.setattr(os, "posix_fadvise", noting)
    evicted = solve(tmp_path / "grid", tmp_path / "evicted")
    evicting._thread.submit(int).result()
    twice = {path.parent.name for path in advised if advised.count(path) == 2}
    assert twice == {"voltage_pu", "angle_deg", "current_a", "loading_percent", "loss_kw"}
    pd.testing.assert_frame_equal(evicted.branches(), cached.branches())
