import os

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
