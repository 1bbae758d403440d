"""Stores of every format version still open. Add an archive for each new version; change none.

Each archive has `grid.zarr` and `results.zarr`, from `import` and `solve` of examples/village.
"""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from feederflow.data_schemas.stores.roots import FORMAT_VERSIONS
from feederflow.pipeline import InputError, open_results, solve

RELEASED = Path(__file__).with_name("released")


@pytest.mark.parametrize("version", range(1, max(FORMAT_VERSIONS.values()) + 1))
def test_old_results_open_and_their_grid_solves_to_the_same(version, tmp_path):
    shutil.unpack_archive(RELEASED / f"format-{version}.zip", tmp_path)
    old = open_results(tmp_path / "results.zarr")
    new = solve(tmp_path / "grid.zarr", tmp_path / "new.zarr")
    assert old.summary()["customers"] > 0
    assert old.summary()["losses_kw"] == pytest.approx(new.summary()["losses_kw"])
    for table in ("buses", "branches", "customers", "substations"):
        before = getattr(old, table)()
        after = getattr(new, table)()[before.columns]
        pd.testing.assert_frame_equal(before, after, check_dtype=False, atol=1e-6)


def test_results_of_an_earlier_format_are_neither_resumed_nor_reused(tmp_path):
    shutil.unpack_archive(RELEASED / "format-1.zip", tmp_path)
    grid, old = tmp_path / "grid.zarr", tmp_path / "results.zarr"
    with pytest.raises(InputError, match="in store format 1"):
        solve(grid, old, resume=True)
    with pytest.warns(UserWarning, match="another release"):
        assert solve(grid, tmp_path / "new", previous=old).summary()["reused_substations"] == 0
