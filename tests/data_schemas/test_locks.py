import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from feederflow.data_schemas.errors import InputError, StoreError
from feederflow.data_schemas.stores import locks
from feederflow.data_schemas.stores.places import folder_at


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "BEAT_S", 0.05)
    return folder_at(tmp_path)


def test_of_runs_that_start_together_no_two_hold_the_lock(folder):
    start, refused, holders = threading.Barrier(6), [], []

    def contend(name):
        start.wait()
        try:
            with locks.locked(folder, folder):
                holders.append(name)
                while len(holders) + len(refused) < 6:
                    time.sleep(0.01)
        except InputError:
            refused.append(name)

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(contend, range(6)))
    assert len(holders) == 1
    assert folder.names() == []


@pytest.mark.filterwarnings("ignore:A run on")
def test_a_run_on_another_machine_holds_the_lock_while_it_shows_life(folder, monkeypatch):
    with locks.locked(folder, folder) as claim:
        left = json.loads(folder.read(claim.name))
        monkeypatch.setattr(locks, "_machine", lambda: "another")
        with pytest.raises(InputError, match="Another run"), locks.locked(folder, folder):
            pass
    folder.write(claim.name, json.dumps(left).encode())
    monkeypatch.setattr(locks, "SILENCE_S", 0.2)
    with locks.locked(folder, folder), pytest.raises(StoreError, match="no longer holds"):
        claim.check()
