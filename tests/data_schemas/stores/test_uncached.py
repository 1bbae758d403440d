import os
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from feederflow.data_schemas.stores import uncached
from feederflow.data_schemas.stores.files import Folder

CONTENT = np.random.default_rng(0).bytes(3 * uncached.LEAST_BYTES + 5)


@pytest.mark.parametrize(
    "setting",
    [{}, {"_RWF_DONTCACHE": 1 << 30}, {"SECONDS_PER_BYTE": -1.0}],
    ids=["as it is", "flag refused", "slow disk"],
)
def test_the_bytes_arrive_in_order_however_they_are_written(tmp_path, monkeypatch, setting):
    for name, value in setting.items():
        monkeypatch.setattr(uncached, name, value)
    write, pieces = uncached.UncachedWriter(), [b"head", CONTENT, b"middle", CONTENT, b"end"]
    with (tmp_path / "file").open("wb", buffering=0) as file:
        assert [write(file.fileno(), [piece]) for piece in pieces] == list(map(len, pieces))
    assert (tmp_path / "file").read_bytes() == b"".join(pieces)


def test_a_second_writer_replaces_the_file(tmp_path):
    folder = Folder.at(tmp_path)
    for checksum in (b"1", b"2"):
        folder.write_unlisted("chunk", CONTENT, checksum, cached=False)
    assert folder.names() == ["chunk"] and folder.read("chunk") == CONTENT + b"2"


def test_an_error_is_not_swallowed(tmp_path):
    (tmp_path / "file").touch()
    with (tmp_path / "file").open("rb") as file, pytest.raises(OSError, match=os.strerror(9)):
        uncached.UncachedWriter()(file.fileno(), [CONTENT])


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux writes past its cache")
def test_the_cache_is_used_after_a_stall_but_not_for_ever(tmp_path, monkeypatch):
    tried, write = [], uncached.UncachedWriter()

    def stalling(descriptor, pieces, *_):
        tried.append(os.lseek(descriptor, 0, os.SEEK_CUR) // len(CONTENT))
        return os.writev(descriptor, pieces)

    monkeypatch.setattr(uncached, "SECONDS_PER_BYTE", 0.02 / len(CONTENT))
    monkeypatch.setattr(uncached, "time", SimpleNamespace(perf_counter=lambda: 0.15 * bool(tried)))
    monkeypatch.setattr(os, "pwritev", stalling)
    with (tmp_path / "file").open("wb", buffering=0) as file:
        for _ in range(20):
            write(file.fileno(), [CONTENT])
    assert tried[0] == 0 and 10 < tried[1] < 19 and tried[-1] == 19


def test_a_write_that_the_system_cuts_short_goes_on(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "writev", lambda file, pieces: os.write(file, pieces[0][:7]))
    Folder.at(tmp_path).write("chunk", CONTENT, b"tail")
    assert (tmp_path / "chunk").read_bytes() == CONTENT + b"tail"
