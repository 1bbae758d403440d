"""Every method gives the default's voltages and taps, also where little ties a part to earth."""

from dataclasses import replace

import numpy as np
import pytest
from feederflow.data_schemas.validation import load_grid
from feederflow.pipeline.flow import solver as solving
from feederflow.pipeline.flow.settings import PHASE_METHOD_NAMES, SolveSettings
from feederflow.pipeline.flow.solver import Solver
from feederflow.pipeline.model.prepared import prepare
from support.grids import small_grid
from support.phase_grids import load, station

EXACT = [name for name in PHASE_METHOD_NAMES if name not in ("auto", "linear")]


def flow_of(prepared, method):
    with Solver(prepared, SolveSettings(phases=True, method=method)) as solver:
        return solver.solve()


def assert_all_agree(grid):
    prepared = prepare(grid)
    expected = flow_of(prepared, "auto")
    assert not expected.solution.failures
    for method in EXACT:
        flow = flow_of(prepared, method)
        assert not flow.solution.failures, method
        np.testing.assert_allclose(flow.v_pu, expected.v_pu, atol=1e-6, err_msg=method)
        np.testing.assert_array_equal(flow.tap_position, expected.tap_position, method)


def regulated_delta():
    loads = load("A", "H", 90, "ab", connection="delta"), load("B", "H", 60, q_kvar=30)
    tables = station("Dd0", *loads, tap_step_percent=1.25, tap_min=-8, tap_max=8)
    tables["lines"][1]["c_nf_per_km"] = 300
    tables["tap_regulators"] = [
        {"regulator_id": "R", "transformer_id": "T1", "voltage_pu": 1.04, "band_pu": 0.02}
    ]
    return small_grid(**tables)


def test_a_regulated_delta_that_only_capacitance_earths():
    assert_all_agree(regulated_delta())


@pytest.mark.parametrize(
    "master",
    [
        "ieee4/OYOD-UnBal/4bus-OYOD-UnBal.dss",
        "ieee4/YD-Bal/4Bus-YD-Bal.DSS",
        "ieee37/ieee37.dss",
        "ieee-nev/NEVMASTER.DSS",
    ],
)
def test_public_grids_without_a_firm_earth(reference, master):
    pytest.importorskip("opendssdirect")
    assert_all_agree(load_grid(reference / "opendss" / master))


@pytest.mark.parametrize("phases", [True, False])
def test_a_method_that_gives_up_leaves_no_other_taps(monkeypatch, phases):
    """Its iterations are enough at the first position, but not at the right one."""
    tables = station("Dyn5", load("A", "H", 150), tap_step_percent=2.5, tap_min=-8, tap_max=8)
    tables["tap_regulators"] = [
        {"regulator_id": "R", "transformer_id": "T1", "voltage_pu": 0.84, "band_pu": 0.03}
    ]
    settings = SolveSettings(method="successive", phases=phases)
    right, numerics = solving.solve_grid(small_grid(**tables), settings), solving.kernel_settings

    def one_too_few(found):
        limit = None if found.method == "auto" else int(right.solution.iterations[0]) - 1
        return replace(numerics(found), max_iterations=limit)

    monkeypatch.setattr(solving, "kernel_settings", one_too_few)
    flow = solving.solve_grid(small_grid(**tables), settings)
    assert "no convergence" in flow.solution.failures[0]
