"""A grid written out gives the same result again, here and in power-grid-model itself."""

import json

import numpy as np
import pytest
from feederflow.data_schemas.formats.power_grid_model import write
from feederflow.data_schemas.formats.tables_out import write_tables
from feederflow.data_schemas.validation import load_grid
from feederflow.pipeline.flow.settings import SolveSettings
from feederflow.pipeline.flow.solver import solve_grid
from support.foreign_files import MATPOWER, pandapower_json, power_grid_model_input, saved
from support.grids import random_grid

FILES = {
    "matpower": MATPOWER,
    "power-grid-model": power_grid_model_input(),
    "pandapower": pandapower_json(),
}


@pytest.fixture(params=[*FILES, 1, 2, 3])
def grid(request, tmp_path):
    if request.param in FILES:
        return load_grid(saved(tmp_path, FILES[request.param]))
    return random_grid(request.param)


def voltages_pu(grid):
    flow = solve_grid(grid, SolveSettings(tolerance=1e-11))
    assert not flow.solution.failures
    return np.nan_to_num(flow.v_pu[: len(grid["buses"])])


def their_voltages_pu(path):
    pgm, utils = map(pytest.importorskip, ("power_grid_model", "power_grid_model.utils"))
    model = pgm.PowerGridModel(utils.json_deserialize_from_file(path))
    # Its links leave rounding errors of 1e-8 p.u. in every iteration.
    nodes = model.calculate_power_flow(error_tolerance=1e-6)["node"]
    return nodes["u_pu"] * np.exp(1j * nodes["u_angle"])


def test_every_component_as_in_power_grid_model(tmp_path):
    path = saved(tmp_path, power_grid_model_input())
    assert voltages_pu(load_grid(path)) == pytest.approx(their_voltages_pu(path), abs=1e-7)


def test_through_power_grid_model_json(grid, tmp_path):
    path, wanted = tmp_path / "out.json", voltages_pu(grid)
    write(grid, path)
    assert voltages_pu(load_grid(path)) == pytest.approx(wanted, abs=1e-8)
    assert their_voltages_pu(path) == pytest.approx(wanted, abs=5e-7)
    nodes = json.loads(path.read_text())["data"]["node"]
    assert [node["name"] for node in nodes] == grid["buses"].ids.to_pylist()


@pytest.mark.parametrize("form", ["csv", "parquet", "xlsx"])
@pytest.mark.parametrize("name", FILES)
def test_through_tables(tmp_path, name, form):
    grid = load_grid(saved(tmp_path, FILES[name]))
    write_tables(grid, tmp_path / f"out.{form}", form)
    again = load_grid(tmp_path / f"out.{form}")
    assert voltages_pu(again) == pytest.approx(voltages_pu(grid), abs=1e-12)
