"""Small runs that can be held up or made to die at a chosen substation."""

import json
import os
import signal
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest
from feederflow.data_schemas.stores.grid_store import GridStore
from feederflow.pipeline import open_results
from feederflow.pipeline.analyses.snapshot.analysis import Snapshot
from feederflow.pipeline.api.runs import run_study
from feederflow.pipeline.execution.runner import RunOptions
from feederflow.pipeline.flow.settings import SolveSettings
from feederflow.pipeline.ingest.grid_import import write_grid
from feederflow.pipeline.studies.analysis import Study
from feederflow.pipeline.studies.scenarios import Scenario

from support.grids import random_grid

PROGRAM = Path(sys.executable).with_name("feederflow")


def stored_grid(place, substations=6):
    return write_grid(random_grid(7, substations=substations, ties=False), place)


def numbers(results):
    """Return all of a store's rows as text, in which NaN equals NaN."""
    opened = open_results(results)
    return [getattr(opened, name)().to_csv() for name in ("buses", "branches", "substations")]


def log_of(store):
    return json.loads((store / "log" / "zarr.json").read_text())["attributes"]["feederflow"]["runs"]


def parts_done(store):
    return len(list(store.glob("scenarios/0/*/zarr.json")))


def last_substation(grid):
    return [info for info in GridStore(grid).parts if info.substations[0]][-1]


@contextmanager
def held_up(grid):
    """Make whoever opens the last substation wait for ever, as on a disk that hangs."""
    file = grid / "parts" / last_substation(grid).name / "zarr.json"
    aside = file.rename(grid.parent / "aside.json")
    os.mkfifo(file)
    try:
        yield
    finally:
        aside.replace(file)


@dataclass(frozen=True)
class FaultySnapshot(Snapshot):
    """At `substation` it kills its process or raises: always, or until the file `once` exists."""

    substation: str = ""
    error: BaseException | None = None
    once: Path | None = None
    in_pieces: bool = False

    def piece_count(self, info, fair_cost):
        return 2 * self.in_pieces

    def run_piece(self, case, piece, piece_count):
        self._strike(case)

    def run(self, case, pieces):
        self._strike(case)
        return super().run(case, pieces)

    def _strike(self, case):
        if self.substation in case.prepared.substations and not (self.once and self.once.exists()):
            if self.once:
                self.once.touch()
            if self.error:
                raise self.error
            os.kill(os.getpid(), signal.SIGKILL)


def faulty_solve(grid, out, fault, **options):
    """Do what `solve` does, but with a FaultySnapshot of these fields."""
    analysis = FaultySnapshot(**fault)
    study = Study("solve", SolveSettings(), (Scenario("base"),), analysis, kind="solve")
    return run_study(study, grid, out, RunOptions(**options))


def cut_run(grid, out, error=KeyboardInterrupt, **options):
    """Run until the last substation raises `error`, and return that."""
    fault = {"substation": last_substation(grid).substations[0], "error": error("")}
    with pytest.raises(error) as caught:
        faulty_solve(grid, out, fault, **options)
    return caught.value
