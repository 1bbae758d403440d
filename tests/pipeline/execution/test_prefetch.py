import resource
from itertools import count
from types import SimpleNamespace

import pytest
from feederflow.data_schemas.stores.grid_store import GridStore
from feederflow.pipeline import solve
from feederflow.pipeline.execution import prefetch
from feederflow.pipeline.execution.work import Work


@pytest.mark.parametrize("is_cold", [True, False])
def test_each_part_is_asked_for_once_and_only_from_a_cold_disk(grid, out, monkeypatch, is_cold):
    solve(grid, out)
    store, asked, blocks = GridStore(grid), [], count(10**15, int(is_cold))
    batch = [Work(store.folder, store.folder, info, "") for info in store.parts]
    read_ahead = prefetch.read_ahead

    def noting(folder, info, files, read):
        read_ahead(folder, info, [*files, "gone/c.0"], {*read, "gone/c.1"})
        asked.append((info, set(files) > read))

    monkeypatch.setattr(prefetch._Last, "blocks", next(blocks))
    monkeypatch.setattr(resource, "getrusage", lambda _: SimpleNamespace(ru_inblock=next(blocks)))
    monkeypatch.setattr(prefetch, "read_ahead", noting)
    monkeypatch.setattr(prefetch, "PARTS_AHEAD", 1)
    assert list(prefetch.with_reading_ahead(batch)) == batch
    prefetch._thread.submit(int).result()
    assert asked == [(info, True) for info in store.parts if is_cold]
