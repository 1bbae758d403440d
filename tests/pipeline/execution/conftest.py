import shutil

import pytest
from feederflow.pipeline import solve
from support.runs import numbers, stored_grid


@pytest.fixture(scope="session")
def _original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    stored_grid(folder / "grid.zarr")
    solve(folder / "grid.zarr", folder / "calm.zarr")
    return folder


@pytest.fixture(scope="session")
def calm(_original):
    """The rows of an undisturbed run."""
    return numbers(_original / "calm.zarr")


@pytest.fixture
def grid(_original, tmp_path):
    """A grid store that the test may damage."""
    return shutil.copytree(_original / "grid.zarr", tmp_path / "grid.zarr")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "results.zarr"
