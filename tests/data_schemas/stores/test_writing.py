import errno
import fcntl
import os
import signal
import subprocess
import sys
import threading
import time
from itertools import count

import numpy as np
import pandas as pd
import pytest
from feederflow.data_schemas.errors import StoreError
from feederflow.data_schemas.stores import direct, files
from feederflow.data_schemas.stores.locks import Claim
from feederflow.data_schemas.stores.places import folder_at
from feederflow.kernels.arrays import empty_result
from feederflow.pipeline import open_results, solve, synthesize
from feederflow.pipeline.execution import runner

CONTENT = np.random.default_rng(0).bytes(100_005)


def test_a_second_writer_replaces_the_file(tmp_path):
    folder = folder_at(tmp_path)
    for checksum in (b"1", b"2"):
        folder.write_unlisted("chunk", CONTENT, checksum)
    assert folder.names() == ["chunk"] and folder.read("chunk") == CONTENT + b"2"


def test_a_write_that_the_system_cuts_short_goes_on(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "writev", lambda file, pieces: os.write(file, pieces[0][:7]))
    folder_at(tmp_path).write("chunk", CONTENT, b"tail")
    assert (tmp_path / "chunk").read_bytes() == CONTENT + b"tail"


def sent(folder, body, finish=lambda: None):
    chunks = direct.DirectChunks()
    chunks.put(folder, "chunk", body, b"tail")
    return chunks.write_and_then(finish, Claim(folder, "."))


@pytest.fixture
def small_is_large(monkeypatch):
    monkeypatch.setattr(direct, "LEAST_BYTES", 10)


@pytest.mark.parametrize("size", [9, 100, 4096, 8192, 100_000])
@pytest.mark.parametrize("offset", [0, 8])
def test_a_chunk_is_whole_before_its_group_is_finished(tmp_path, small_is_large, size, offset):
    folder, seen = folder_at(tmp_path), []
    body = empty_result(len(CONTENT)).data.cast("B")[offset : offset + size]
    body[:] = CONTENT[:size]
    for _ in range(2):
        sent(folder, body, lambda: seen.append(folder.read("chunk")))()
    assert seen == [CONTENT[:size] + b"tail"] * 2


@pytest.mark.parametrize("refusing", ["flag", "write"])
def test_a_file_system_may_refuse_direct_writes(tmp_path, monkeypatch, small_is_large, refusing):
    set_flags = fcntl.fcntl

    def without_direct(descriptor, command, flags):
        if flags:
            raise OSError(errno.EINVAL, "Invalid argument")
        set_flags(descriptor, command, flags)

    if refusing == "flag":
        monkeypatch.setattr(fcntl, "fcntl", without_direct)
    else:
        monkeypatch.setattr(files, "BLOCK_BYTES", 7)
    sent(folder_at(tmp_path), CONTENT)()
    assert (tmp_path / "chunk").read_bytes() == CONTENT + b"tail"


def test_a_slow_disk_holds_nobody_back(tmp_path, small_is_large):
    disk, folders = threading.Event(), [folder_at(tmp_path / str(k)) for k in range(5)]
    for folder in folders:
        folder.make()
    try:
        waits = [sent(folder, CONTENT, disk.wait) for folder in folders[: direct.GROUPS_UNDER_WAY]]
        sent(folders[-1], CONTENT)
        assert folders[-1].read("chunk") == CONTENT + b"tail"
    finally:
        disk.set()
    for wait in waits:
        wait()


def test_a_thread_that_outlives_the_main_one_still_writes(tmp_path):
    script = (
        "import threading\n"
        "from feederflow.data_schemas.stores.direct import Claim, DirectChunks\n"
        "from feederflow.data_schemas.stores.places import folder_at\n"
        "chunks = DirectChunks()\n"
        "chunks.put(folder_at('.'), 'chunk', bytes(10**6), b'')\n"
        "write = lambda: chunks.write_and_then(print, Claim(folder_at('.'), '.'))()\n"
        "late = lambda: (threading.main_thread().join(), write())\n"
        "threading.Thread(target=late).start()\n"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path) == b"\n"
    assert (tmp_path / "chunk").stat().st_size == 10**6


@pytest.fixture
def country(tmp_path, monkeypatch):
    """A small grid's results through the cache. Later runs take it for a large one."""
    synthesize(tmp_path / "grid", buses=280_000)
    cached = solve(tmp_path / "grid", tmp_path / "cached")
    monkeypatch.setattr(runner, "UNCACHED_FROM_BUSES", 1)
    monkeypatch.setattr(direct, "LEAST_BYTES", 250_000)
    return cached


def test_a_large_run_sends_the_same_results_without_a_copy(tmp_path, monkeypatch, country):
    aligned, in_place = direct._aligned, []

    def noting(body):
        in_place.append(np.shares_memory(np.asarray(content := aligned(body)), np.asarray(body)))
        return content

    monkeypatch.setattr(direct, "_aligned", noting)
    results = solve(tmp_path / "grid", tmp_path / "sent")
    assert in_place == [True] * 15
    pd.testing.assert_frame_equal(results.buses(), country.buses(), check_exact=True)
    pd.testing.assert_frame_equal(results.branches(), country.branches(), check_exact=True)


@pytest.mark.parametrize("code", [errno.EIO, errno.ENOSPC])
def test_a_late_write_that_fails_leaves_a_run_to_resume(tmp_path, monkeypatch, country, code):
    write_blocks, calls = files._write_blocks, count()

    def failing_once(descriptor, content):
        if next(calls) == 7:
            raise OSError(code, os.strerror(code))
        return write_blocks(descriptor, content)

    monkeypatch.setattr(files, "_write_blocks", failing_once)
    with pytest.raises(StoreError, match=f"substation S.* cannot be stored.*{os.strerror(code)}"):
        solve(tmp_path / "grid", tmp_path / "sent")
    cut = open_results(tmp_path / "sent").summary()
    assert not cut["complete"] and cut["substations"] == (2 if code == errno.EIO else 1)
    results = solve(tmp_path / "grid", tmp_path / "sent", resume=True)
    pd.testing.assert_frame_equal(results.branches(), country.branches(), check_exact=True)


def test_a_stopped_run_writes_nothing_into_the_next_one(tmp_path, monkeypatch, country):
    write_blocks, disk, main = files._write_blocks, threading.Event(), threading.get_ident()

    def stalling(descriptor, content):
        # Python may put off a signal that comes just as the main thread begins to wait.
        time.sleep(0.5)
        signal.pthread_kill(main, signal.SIGINT)
        disk.wait(60)
        return write_blocks(descriptor, content)

    # A run leaves alone a handler that it finds, such as one from another test's library.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(files, "_write_blocks", stalling)
            solve(tmp_path / "grid", tmp_path / "sent", load_scale=0.5)
        monkeypatch.setattr(runner, "UNCACHED_FROM_BUSES", 10**9)
        results = solve(tmp_path / "grid", tmp_path / "sent", overwrite=True)
    finally:
        disk.set()
        signal.signal(signal.SIGINT, handler)
    direct._thread.submit(int).result()
    assert results.summary()["min_voltage_pu"] == country.summary()["min_voltage_pu"]
    pd.testing.assert_frame_equal(results.buses(), country.buses(), check_exact=True)
