"""The quick reader of profiles gives what the general one gives, or leaves the file to it."""

import numpy as np
import pytest
from feederflow.data_schemas.errors import InputError
from feederflow.data_schemas.formats.plain_numbers import read_plain_numbers
from feederflow.pipeline.series import profiles

PLAIN = (
    "time,home,pv_1\n2025-01-01T00:00,0.1,1e-3\n2025-01-01 00:15,-2,.5\n2025-01-01T00:30,1.234,+7\n"
)
WANTED = {"home", "pv_1"}


def outcome(path):
    try:
        found = profiles.read_profiles([path], WANTED)
    except InputError as error:
        return str(error)
    values = {name: column.tolist() for name, column in found.values.items()}
    return values, found.time_s.tolist(), found.offered, found.notes


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_a_plain_file_is_taken(tmp_path, ending):
    (path := tmp_path / "profiles.csv").write_bytes(PLAIN.replace("\n", ending).encode())
    table = read_plain_numbers(path, "time", WANTED)
    assert table.columns["time"][1] == "2025-01-01 00:15"
    assert table.columns["home"].tolist() == [0.1, -2, 1.234]
    assert table.columns["pv_1"].tolist() == [0.001, 0.5, 7]


def test_small_changes_give_the_general_readers_outcome(tmp_path, monkeypatch):
    rng, path, taken = np.random.default_rng(0), tmp_path / "profiles.csv", 0
    pieces = ["", *"0159+-.eE,,:TZ  \n\r\t;\"'_#x", "nan", "1e999", "\ufeff", "\n\n"]
    for _ in range(400):
        at = rng.integers(len(PLAIN) + 1)
        text = PLAIN[:at] + pieces[rng.integers(len(pieces))] + PLAIN[at + rng.integers(3) :]
        path.write_bytes(text.encode())
        if read_plain_numbers(path, "time", WANTED) is not None:
            taken, quick = taken + 1, outcome(path)
            with monkeypatch.context() as patch:
                patch.setattr(profiles, "read_plain_numbers", lambda *_: None)
                assert quick == outcome(path), text
    assert 50 < taken < 350
