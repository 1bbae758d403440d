"""Every exact method against closed forms and a whole-matrix solve."""

from dataclasses import replace

import numpy as np
import pytest
from feederflow.kernels.assembly import assemble
from feederflow.kernels.methods import METHODS
from feederflow.kernels.system import Settings
from feederflow.pipeline import InputError, solve
from feederflow.pipeline.flow.settings import METHOD_NAMES, START_NAMES, SolveSettings
from feederflow.pipeline.flow.solver import Solver, solve_prepared
from feederflow.pipeline.model.prepared import prepare
from scipy.optimize import brentq
from support.grids import dense_load_flow, line, random_grid, random_tables, small_grid, write_csv
from support.method_grids import EXACT, REAL_NEWTONS, solved, spurs, two_bus_pu


@pytest.fixture(scope="module")
def grids():
    def with_answer(tables):
        v_pu = dense_load_flow(tables)[0]
        expected = [v_pu.get(row["bus_id"], np.nan) for row in tables["buses"]]
        return prepare(small_grid(**tables)), np.array(expected)

    radial = random_tables(5, substations=1, loops=False, ties=False)
    return [with_answer(tables) for tables in (radial, random_tables(6, substations=2))]


def test_the_names_on_offer_are_the_methods():
    assert set(METHOD_NAMES) == set(METHODS)


@pytest.mark.parametrize("solver", [None, "superlu"])
@pytest.mark.parametrize("method", EXACT)
def test_radial_and_meshed_grids_with_transformers(grids, method, solver):
    for prepared, expected in grids:
        flow = solve_prepared(prepared, SolveSettings(method=method, solver=solver))
        np.testing.assert_allclose(flow.v_pu[: len(expected)], expected, atol=1e-7)


@pytest.mark.parametrize("start", START_NAMES)
@pytest.mark.parametrize("method", [*REAL_NEWTONS, "newton-power-complex", "gauss-seidel"])
def test_every_start_allows_for_vector_groups(grids, method, start):
    prepared, expected = grids[1]
    flow = solve_prepared(prepared, SolveSettings(method=method, start=start))
    np.testing.assert_allclose(flow.v_pu[: len(expected)], expected, atol=1e-7)


@pytest.mark.parametrize("method", EXACT)
def test_pure_resistances_and_pure_reactances_need_no_pivoting(method):
    z_pu, s_pu = np.array([0.1, 0.1j, 0.1j, 0.1]), np.array([1, 1, 1j, 1j])
    flow = solved(spurs(z_pu, s_pu), method=method)
    np.testing.assert_allclose(flow.v_pu[1:], two_bus_pu(z_pu, s_pu), atol=1e-7)


@pytest.mark.parametrize("method", EXACT)
def test_a_meshed_dc_grid_has_real_voltages(method):
    tables = spurs([0.02, 0.03, 0.05], [1.0, -0.5, 2.0])
    tables["lines"] += [line("a", "B0", "B1", r=0.04, x=0), line("b", "B1", "B2", r=0.01, x=0)]
    tables["lines"] += [line("c", "B0", "B2", r=0.06, x=0)]
    flow = solved(tables, method=method)
    np.testing.assert_allclose(flow.v_pu, list(dense_load_flow(tables)[0].values()), atol=1e-7)
    assert np.abs(flow.v_pu.imag).max() < 1e-9


@pytest.mark.parametrize("method", EXACT)
def test_zip_and_exponential_loads(method):
    shares = {"p_impedance_share": 0.5, "p_current_share": 0.2, "q_current_share": 0.7}
    tables = spurs([0.1 + 0.05j] * 2, 0.8 + 0.3j)
    tables["loads"][0] |= {"model": "zip"} | shares
    tables["loads"][1] |= {"model": "exponential", "p_exponent": 1.3, "q_exponent": 3.1}
    powers = (
        lambda v: 0.8 * (0.5 * v**2 + 0.2 * v + 0.3) + 0.3j * (0.7 * v + 0.3),
        lambda v: 0.8 * v**1.3 + 0.3j * v**3.1,
    )
    expected = [
        brentq(lambda v, s=s: abs(v + (0.1 + 0.05j) * np.conj(s(v)) / v) - 1, 0.6, 1)
        for s in powers
    ]
    np.testing.assert_allclose(np.abs(solved(tables, method=method).v_pu[1:]), expected, atol=1e-7)


@pytest.mark.parametrize("method", EXACT)
def test_a_subsystem_without_a_solution_fails_alone(method):
    flow = solved(spurs(0.1 + 0.05j, [1, 5, 0.5]), method=method)
    assert len(flow.solution.failures) == 1
    expected = two_bus_pu(0.1 + 0.05j, np.array([1, np.nan, 0.5]))
    np.testing.assert_allclose(flow.v_pu[1:], expected, atol=1e-7)


@pytest.mark.parametrize("loops", [False, True])
def test_sweeps_and_successive_approximations_agree_at_every_iteration(loops):
    """The matrix sweep is written out here, from the incidence matrix of the lines."""
    rng = np.random.default_rng(0)
    s_pu = rng.uniform(0, 0.3, 12) * (1 + 0.4j)
    ends = [(rng.integers(k), k) for k in range(1, 13)] + [(3, 12), (7, 11), (5, 9)] * loops
    z_pu = rng.uniform(0.01, 0.03, len(ends)) + 0.01j
    tables = spurs(1, s_pu)
    names = [row["bus_id"] for row in tables["buses"]]
    tables["lines"] = [
        line(f"L{k}", names[a], names[b], 1.0, z_pu[k].real, z_pu[k].imag)
        for k, (a, b) in enumerate(ends)
    ]
    incidence = np.array([np.eye(13)[a] - np.eye(13)[b] for a, b in ends])
    at_source, at_loads = incidence[:, 0], incidence[:, 1:]
    z_loads_pu = np.linalg.inv(at_loads.T @ np.diag(1 / z_pu) @ at_loads)
    prepared = prepare(small_grid(**tables))
    assembly, v_pu = assemble(prepared.network, prepared.layout), np.ones(12)
    for count in range(1, 8):
        v_pu = -z_loads_pu @ (np.conj(s_pu / v_pu) + at_loads.T @ (at_source / z_pu))
        for method in ("successive", "sweep"):
            ours = METHODS[method].solve(assembly.system, Settings(1e-15, count))
            np.testing.assert_allclose(assembly.bus_voltages_pu(ours.v_pu)[1:], v_pu, atol=1e-13)


def test_acceleration_saves_gauss_seidel_iterations(grids):
    prepared, expected = grids[0]
    plain, fast = (
        solve_prepared(prepared, SolveSettings(method="gauss-seidel", acceleration=factor))
        for factor in (1, 1.5)
    )
    assert fast.solution.iterations.max() < plain.solution.iterations.max() / 2
    np.testing.assert_allclose(fast.v_pu[: len(expected)], expected, atol=1e-7)


def test_the_linear_start_saves_an_iteration():
    tables, method = spurs(0.1 + 0.05j, 1.5), "newton-power-polar"
    estimate = float(abs(two_bus_pu(0.1 + 0.05j, 1.5)).round(2))
    better = solved(tables, method=method, start="linear", voltage_estimate=estimate)
    assert better.solution.iterations[0] < solved(tables, method=method).solution.iterations[0]


@pytest.mark.parametrize("method", ["auto", "sweep", "linear", "newton-current-polar"])
def test_kept_factors_change_no_bit(method):
    prepared, settings = prepare(random_grid(2)), SolveSettings(method=method)
    with Solver(prepared, settings) as solver:
        for scale in (1, 60, 0.5):
            scaled = prepared.scaled(scale, 1)
            expected = solve_prepared(scaled, settings).v_pu
            np.testing.assert_array_equal(solver.solve(scaled).v_pu, expected)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"start": "flat"}, "start has no effect on the method auto"),
        ({"method": "sweep", "voltage_estimate": 0.9}, "choose a linear method"),
        ({"acceleration": 1.5}, "choose gauss-seidel"),
        ({"method": "gauss-seidel", "acceleration": 2}, "from 0.1 to 1.99"),
        ({"method": "linear", "voltage_estimate": 230}, "from 0.5 to 1.5"),
        ({"method": "newton-power-polar", "start": "warm"}, "no-load, flat, linear"),
    ],
)
def test_an_option_that_does_not_fit_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        replace(SolveSettings(), **options)


def test_results_name_the_method_of_each_subsystem(tmp_path):
    source = write_csv(tmp_path / "grid", spurs(0.1, [1, 2.499]))
    summary = solve(source, tmp_path / "results").summary()
    assert summary["method"] == "auto"
    assert summary["solved_by"] == {"successive": 1, "newton-current-polar": 1}
