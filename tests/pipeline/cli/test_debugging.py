"""Whole runs with NUMBA_DISABLE_JIT=1, in which every kernel is Python, give the same results."""

import json
import os

import pytest
from feederflow.pipeline import open_results, study
from support.grids import write_csv
from support.phase_grids import unbalanced_tables
from support.series_cases import assert_same, write_profiles


@pytest.mark.parametrize("phases", [False, True])
@pytest.mark.parametrize("series", [False, True])
def test_python_gives_what_compiled_kernels_give(cli, tmp_path, phases, series):
    tables = unbalanced_tables(1, substations=2, size=4)
    keys = {"grid": "grid", "phases": phases, "tolerance": 1e-11}
    if series:
        write_profiles(tmp_path / "profiles.csv", day=[0.1 * step for step in range(11)])
        keys["profiles"] = "profiles.csv"
        tables["loads"] = [row | {"profile": "day"} for row in tables["loads"]]
    write_csv(tmp_path / "grid", tables)
    file = tmp_path / "study.toml"
    file.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items()))
    variables = {"NUMBA_DISABLE_JIT": "1", "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    cli("study", file, tmp_path / "python.zarr", env=os.environ | variables)
    assert not (tmp_path / "cache").exists()
    compiled = study(file, tmp_path / "compiled.zarr")
    assert_same(open_results(tmp_path / "python.zarr"), compiled, atol=1e-6)
