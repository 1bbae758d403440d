from functools import partial

import numpy as np
import pyarrow as pa
import pytest
from feederflow.data_schemas.validation import ids, validate
from feederflow.kernels import hashing
from support.grids import random_tables
from support.sources import contents, source_of, validated


@pytest.fixture(params=["arrow", "numba", "numba with colliding hashes"])
def index(request, monkeypatch):
    if request.param != "arrow":
        monkeypatch.setattr(ids, "LARGE", 1)
        monkeypatch.setattr(ids, "_PIECE", 100)
    if "colliding" in request.param:
        hashes = ids._hashes
        monkeypatch.setattr(ids, "_hashes", lambda *given: hashes(*given) | np.uint64(2**64 - 4))
    return partial(ids.IdIndex, hashing=hashing)


@pytest.mark.parametrize("seed", range(3))
def test_the_index_agrees_with_a_dict(index, seed):
    rng = np.random.default_rng(seed)

    def words(count):
        return ["".join(rng.choice(list("01é"), rng.integers(8))) or None for _ in range(count)]

    keys, wanted = words(700), words(500)
    first = {key: row for row, key in reversed(list(enumerate(keys))) if key}
    column = pa.array(keys)
    built = index([column[:300], column[300:300], column[300:].cast(pa.large_string())])
    assert built.first_rows.tolist() == [first.get(key, -1) for key in keys]
    assert built.find(pa.array(wanted)[7:]).tolist() == [first.get(key, -1) for key in wanted[7:]]


def test_the_path_for_large_grids_gives_the_same(monkeypatch):
    tables = random_tables(2)
    tables["loads"][3]["load_id"] = tables["loads"][0]["load_id"]
    tables["lines"][1]["to_bus"] = "nowhere"
    small = validated(tables)
    monkeypatch.setattr(ids, "LARGE", 1)
    large = validate(source_of(tables), hashing=hashing)
    assert len(large.errors) == 3
    assert large.findings == small.findings
    assert contents(large.grid) == contents(small.grid)
