"""Near and beyond the most that a grid can carry."""

from dataclasses import replace

import numpy as np
import pytest
from feederflow.kernels.assembly import assemble
from feederflow.kernels.methods import METHODS
from feederflow.kernels.system import Settings
from feederflow.pipeline import solve
from feederflow.pipeline.flow.settings import SolveSettings
from feederflow.pipeline.flow.solver import solve_prepared
from feederflow.pipeline.model.prepared import prepare
from support.grids import line, small_grid, write_csv
from support.method_grids import (
    EXACT,
    HOLDING,
    REAL_NEWTONS,
    nose,
    solved,
    spurs,
    stressed,
    two_bus_pu,
)

# Every R/X against every direction of power: load, feed-in, inductive and capacitive.
Z_PU, DIRECTION = (
    grid.ravel()
    for grid in np.meshgrid(
        0.1 * np.exp(1j * np.radians([0, 25, 60, 90])), np.exp(1j * np.radians(range(5, 360, 30)))
    )
)
AT_NOSE_PU = DIRECTION * nose(Z_PU, DIRECTION)


@pytest.mark.parametrize("share", [0.9, 0.999, 0.999999])
def test_auto_finds_the_upper_solution_right_up_to_the_nose(share):
    flow = solved(spurs(Z_PU, share * AT_NOSE_PU))
    np.testing.assert_allclose(flow.v_pu[1:], two_bus_pu(Z_PU, share * AT_NOSE_PU), atol=1e-6)


@pytest.mark.parametrize("excess", [1.001, 3, 1e4])
def test_beyond_the_nose_auto_tells_what_share_would_solve(excess):
    solution = solved(spurs(Z_PU, excess * AT_NOSE_PU)).solution
    shares = np.array([solution.collapses[block].share for block in range(len(Z_PU))])
    assert (shares * excess <= 1).all()
    assert (shares * excess > 0.97).all()


def test_the_planner_learns_the_share_and_the_weakest_bus(tmp_path):
    tables = spurs([0.05, 0.1], [0, 0.1])
    tables["buses"] += [{"bus_id": name, "nominal_kv": 1.0} for name in ("far", "near")]
    tables["lines"] += [line("a", "B0", "far", r=0.05, x=0), line("b", "B0", "near", r=0.01, x=0)]
    tables["loads"] += [
        {"load_id": b, "bus_id": b, "p_kw": p} for b, p in (("far", 4e3), ("near", 0))
    ]
    (failure,) = solve(write_csv(tmp_path / "grid", tables), tmp_path / "out").summary()["failures"]
    assert failure["solvable_share"] == pytest.approx(0.625, rel=0.02)
    assert failure["weakest_bus_id"] == "far"
    assert 0.5 <= failure["weakest_voltage_pu"] < 0.57
    assert "% of its load" in failure["reason"]
    assert "bus far" in failure["reason"]


@pytest.mark.parametrize("method", [*REAL_NEWTONS, "levenberg-marquardt"])
def test_a_method_that_lands_on_the_low_voltage_solution_fails(method):
    s_pu = 0.8 * AT_NOSE_PU
    prepared = prepare(small_grid(**spurs(Z_PU, s_pu)))
    low_pu = np.append(1, two_bus_pu(Z_PU, s_pu, root=-1))[prepared.layout.kept]
    system = replace(assemble(prepared.network, prepared.layout).system, v_start_pu=low_pu)
    failures = METHODS[method].solve(system, Settings()).failures
    assert len(failures) == len(Z_PU)
    assert all("low-voltage" in reason for reason in failures.values())


def test_two_low_feeders_behind_one_impedance_do_not_cancel():
    """Their Jacobian has two negative eigenvalues, so its determinant looks healthy."""
    tables = spurs([0.1, 0.1], 1)
    tables["sources"][0] |= {"short_circuit_mva": 1e4}
    prepared = prepare(small_grid(**tables))
    low_pu = np.array([1, 0.113, 0.113], complex)[prepared.layout.kept]
    system = replace(assemble(prepared.network, prepared.layout).system, v_start_pu=low_pu)
    assert "low-voltage" in METHODS["newton-power-polar"].solve(system, Settings()).failures[0]


@pytest.mark.parametrize("holding", [False, True])
def test_auto_solves_whatever_any_method_solves(holding):
    prepared = prepare(small_grid(**stressed(1, 40, holding)))
    v_pu = solve_prepared(prepared, SolveSettings()).v_pu
    assert 0.1 < np.isnan(v_pu).mean() < 0.7
    for method in set(HOLDING if holding else EXACT) - {"auto", "gauss-seidel"}:
        other_pu = solve_prepared(prepared, SolveSettings(method=method)).v_pu
        known = ~np.isnan(other_pu)
        np.testing.assert_allclose(v_pu[known], other_pu[known], atol=1e-6, err_msg=method)


def test_auto_ends_where_small_steps_from_no_load_end():
    """The reference is a dense Newton with a numerical Jacobian, in 100 equal steps."""
    prepared = prepare(small_grid(**stressed(2, 25)))
    system = assemble(prepared.network, prepared.layout).system
    solution, compared = METHODS["auto"].solve(system, Settings()), 0
    for block in set(range(system.block_count)) - set(solution.failures):
        one = system.blocks(block, block + 1)
        y_pu, terms = one.y_pu.toarray(), one.injections
        x, probes = np.linalg.solve(y_pu, one.i_source_pu).view(float), np.eye(2 * one.size) * 1e-7
        for share in np.append(np.linspace(0, 1, 100), [1] * 6):
            v_pu = (x + np.vstack([0 * x, probes])).view(complex)
            at = v_pu[:, terms.bus]
            i_pu = np.conj(share * terms.s_pu * abs(at) ** terms.exponent / at)
            left = (one.i_source_pu + i_pu @ np.eye(one.size)[terms.bus] - v_pu @ y_pu.T).view(
                float
            )
            x = x - np.linalg.solve((left[1:] - left[0]).T / 1e-7, left[0])
        ours_pu = solution.v_pu[system.block_of_row == block]
        np.testing.assert_allclose(ours_pu, x.view(complex), atol=1e-6)
        compared += 1
    assert compared > 10


@pytest.mark.parametrize("method", ["linear", "linear-real"])
def test_linear_methods_pass_no_nonsense_as_a_result(method):
    """As an impedance, a feed-in of 15.46 p.u. gives the right magnitude with the wrong sign."""
    flow = solved(spurs(0.1, [0.5, -0.5, -9, -10, -15.46, -1000, 3]), method=method)
    assert np.isnan(flow.v_pu[1:]).tolist() == [False] * 2 + [True] * 5
    assert [round(found.share, 1) for found in flow.solution.collapses.values()] == [0.8]
    errors_pu = np.abs(np.abs(flow.v_pu[1:3]) - np.abs(two_bus_pu(0.1, np.array([0.5, -0.5]))))
    np.testing.assert_allclose(
        sorted(flow.error_pu[~np.isnan(flow.error_pu)]), sorted(errors_pu), atol=1e-4
    )


@pytest.mark.parametrize("method", ["linear", "linear-real"])
def test_the_linear_method_is_exact_at_the_right_estimate(method):
    exact_pu = two_bus_pu(0.1, 1.0).real
    flow = solved(spurs(0.1, 1), method=method, voltage_estimate=float(exact_pu))
    assert flow.v_pu[1] == pytest.approx(exact_pu, abs=1e-12)
