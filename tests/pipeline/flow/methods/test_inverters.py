"""Inverters with curves and limits, against closed forms and load flows at fixed powers."""

import numpy as np
import pytest
from feederflow.data_schemas.errors import InputError
from feederflow.pipeline import convert, optimize, solve, study
from feederflow.pipeline.flow.sensitivities import Sensitivities
from feederflow.pipeline.flow.settings import METHOD_NAMES, PHASE_METHOD_NAMES, SolveSettings
from feederflow.pipeline.flow.solver import Solver, solve_grid
from feederflow.pipeline.model.powers import AddedLoads
from feederflow.pipeline.model.prepared import prepare
from scipy.optimize import brentq
from support.grids import feeders, line, small_grid, write_csv

both_models = pytest.mark.parametrize("phases", [False, True])
Q_CURVE = {"q_v1_pu": 0.93, "q_v2_pu": 0.97, "q_v3_pu": 1.03, "q_v4_pu": 1.07}
Q_CURVE |= {"q_low_share": 0.4, "q_high_share": -0.4, "inverter_kva": 4000}
P_CURVE = {"p_v1_pu": 1.04, "p_v2_pu": 1.1, "p_high_share": 0.2}
REFUSING = ("linear", "linear-real", "iterative-linear", "successive", "sweep", "gauss-seidel")


def settings(phases=False, **more):
    return SolveSettings(phases=phases, assume_zero_sequence=phases, tolerance=1e-10, **more)


def plant(p_kw=3000, **inverter):
    """One inverter behind 0.02 + 0.01j p.u., and a feeder without any."""
    unit = {"generator_id": "PV", "bus_id": "B0", "p_kw": p_kw}
    return feeders(0, 100) | {"generators": [unit | inverter]}


def closed_form_pu(power_kva):
    """Solve |V² − z·conj(S(V))| = V, which holds for one bus behind an impedance."""
    return brentq(lambda v: abs(v * v - (0.02 + 0.01j) * np.conj(power_kva(v)) / 1e3) - v, 0.8, 1.3)


def q_share(v):
    return np.interp(v, [0.93, 0.97, 1.03, 1.07], [0.4, 0, 0, -0.4])


def p_share(v):
    return np.interp(v, [1.04, 1.1], [1, 0.2])


FULL = Q_CURVE | {"inverter_kva": 3020}
CASES = {
    "Q(U)": (Q_CURVE, lambda v: 3000 + 4000j * q_share(v)),
    "at low voltage": (Q_CURVE | {"p_kw": -2500}, lambda v: -2500 + 4000j * q_share(v)),
    "of P": (Q_CURVE | {"q_base": "active_power"}, lambda v: 3000 + 3000j * q_share(v)),
    "of the headroom": (
        Q_CURVE | {"q_base": "headroom"},
        lambda v: 3000 + 7e6**0.5 * 1j * q_share(v),
    ),
    "to a limit": (Q_CURVE | {"q_min_kvar": -100}, lambda v: 3000 - 100j),
    "P(U)": (P_CURVE, lambda v: 3000 * p_share(v)),
    "of a base": (P_CURVE | {"p_base_kw": 3300}, lambda v: min(3000, 3300 * p_share(v))),
    "both": (Q_CURVE | P_CURVE, lambda v: 3000 * p_share(v) + 4000j * q_share(v)),
    "P first": (FULL | {"power_priority": "active"}, lambda v: 3000 - 1j * (3020**2 - 9e6) ** 0.5),
    "Q first": (FULL, lambda v: 3020 * ((1 - q_share(v) ** 2) ** 0.5 + 1j * q_share(v))),
    "a current limit": ({"inverter_kva": 4000, "max_current_pu": 0.5}, lambda v: 2000 * v),
}


@both_models
@pytest.mark.parametrize("name", CASES)
def test_one_inverter(name, phases):
    inverter, power_kva = CASES[name]
    flow = solve_grid(small_grid(**plant(**inverter)), settings(phases))
    expected_pu = closed_form_pu(power_kva)
    assert flow.readings.voltage_pu[1] == pytest.approx(expected_pu, abs=1e-8)
    assert 1e3 * flow.inverter_outputs().s_pu[0] == pytest.approx(power_kva(expected_pu), abs=1e-3)


@pytest.mark.parametrize(
    ("method", "phases"),
    [*((name, False) for name in METHOD_NAMES), *((name, True) for name in PHASE_METHOD_NAMES)],
)
def test_each_method_is_exact_or_refuses(method, phases):
    inverter, power_kva = CASES["both"]
    grid, chosen = small_grid(**plant(**inverter)), settings(phases, method=method)
    if method in REFUSING:
        with pytest.raises(InputError, match=f"{method} cannot take inverters"):
            solve_grid(grid, chosen)
    else:
        voltage_pu = solve_grid(grid, chosen).readings.voltage_pu[1]
        assert voltage_pu == pytest.approx(closed_form_pu(power_kva), abs=1e-8)


def street(seed, width_pu, phases, count=60):
    """A weak street with an inverter at each house, whose curves fall over `width_pu`."""
    rng, names = np.random.default_rng(seed), [f"H{k}" for k in range(count)]
    wires = {"r": 0.3, "x": 0.25, "km": 0.015, "neutral_r_ohm_per_km": 0.3}
    units = []
    for name in names:
        q_start, p_start = (
            rng.choice([1.02, 1.03, rng.uniform(1.01, 1.05)]),
            rng.choice([1.04, 1.05]),
        )
        curves = Q_CURVE | {"q_v2_pu": 0.98, "q_v3_pu": q_start, "q_v4_pu": q_start + width_pu}
        curves |= {"p_v1_pu": p_start, "p_v2_pu": p_start + width_pu, "p_high_share": 0}
        where = {"generator_id": name, "bus_id": name, "phase": rng.choice([*"abc", "abc"])}
        units.append(curves | where | {"p_kw": rng.uniform(2, 8), "inverter_kva": 10})
    before = ["S", *(names[rng.integers(max(k - 3, 0), k)] for k in range(1, count))]
    return {
        "buses": [{"bus_id": name, "nominal_kv": 0.4} for name in ["S", *names]],
        "sources": [{"source_id": "sub", "bus_id": "S"}],
        "lines": [line(b, a, b, **wires) for a, b in zip(before, names, strict=True)],
        "loads": [{"load_id": name, "bus_id": name, "p_kw": 0.3} for name in names],
        "generators": units if phases else [unit | {"phase": None} for unit in units],
    }


@both_models
@pytest.mark.parametrize("method", ["auto", "newton-power-polar"])
@pytest.mark.parametrize(("seed", "width_pu"), [(0, 0.02), (1, 2e-3), (2, 2e-4)])
def test_a_street_of_steep_curves(seed, width_pu, method, phases):
    tables = street(seed, width_pu, phases)
    flow = solve_grid(small_grid(**tables), settings(phases, method=method))
    assert not flow.solution.failures
    voltage_pu, s_pu, _ = flow.inverter_outputs()
    fixed = []
    for unit, v, s_kva in zip(tables["generators"], voltage_pu, 1e3 * s_pu, strict=True):
        p_kw = np.interp(v, [unit["p_v1_pu"], unit["p_v2_pu"]], [unit["p_kw"], 0])
        q_kvar = np.interp(v, [unit[f"q_v{k}_pu"] for k in (1, 2, 3, 4)], [4, 0, 0, -4])
        assert s_kva == pytest.approx(p_kw + 1j * q_kvar, abs=1e-6)
        place = {name: unit[name] for name in ("generator_id", "bus_id", "phase")}
        fixed.append(place | {"p_kw": p_kw, "q_kvar": q_kvar})
    plain = solve_grid(small_grid(**tables | {"generators": fixed}), settings(phases))
    np.testing.assert_allclose(flow.v_pu, plain.v_pu, atol=1e-7)
    assert s_pu.imag.min() < 0


@both_models
def test_sensitivities_follow_the_curves(phases):
    prepared = prepare(small_grid(**street(3, 0.05, phases, count=30)))
    more = AddedLoads.of(np.array([25]), -1e-3)
    with Solver(prepared, settings(phases)) as solver:
        flow = solver.solve()
        change_pu = solver.solve(prepared.with_added(more)).readings.voltage_pu
        with Sensitivities(flow, solver) as response:
            expected_pu = change_pu - flow.readings.voltage_pu
            np.testing.assert_allclose(response.to(more).voltage_pu, expected_pu, 1e-2, 1e-10)
    assert flow.inverter_outputs().s_pu.imag.min() < 0


def test_results_and_refusals(tmp_path, client):
    inverter, power_kva = CASES["both"]
    folder = write_csv(tmp_path / "grid", plant(**inverter))
    results = solve(folder, tmp_path / "out.zarr", client=client)
    (row,), kva = (
        results.table("inverters").to_dict("records"),
        power_kva(closed_form_pu(power_kva)),
    )
    assert row["p_kw"] + 1j * row["q_kvar"] == pytest.approx(kva, abs=1e-2)
    assert results.substations()["inverter_curtailed_kw"][0] == pytest.approx(3000 - kva.real, 1e-4)
    with pytest.raises(InputError, match="'PV' has inverter_kva"):
        optimize(folder, tmp_path / "optimum.zarr", client=client)
    with pytest.raises(InputError, match="'PV' has an inverter's inverter_kva"):
        convert(folder, tmp_path / "grid.json")


@pytest.mark.parametrize("phases", ["false", "true"])
def test_each_step_of_a_series_follows_the_curves(tmp_path, client, phases):
    inverter, power_kva = CASES["both"]
    write_csv(tmp_path / "grid", plant(1500, profile="sun", **inverter))
    (tmp_path / "day.csv").write_text("time,sun\n2025-01-01 00:00,0\n2025-01-01 01:00,2\n")
    (tmp_path / "study.toml").write_text(
        f'grid = "grid"\nprofiles = "day.csv"\nphases = {phases}\nassume_zero_sequence = {phases}\n'
    )
    buses = study(tmp_path / "study.toml", tmp_path / "out.zarr", client=client).buses()
    assert buses["max_voltage_pu"].max() == pytest.approx(closed_form_pu(power_kva), abs=1e-6)


@pytest.mark.parametrize(
    ("inverter", "told"),
    [
        (Q_CURVE | {"q_v4_pu": None}, "q_v4_pu.*is blank"),
        (Q_CURVE | {"q_v4_pu": 1.03}, "is not above q_v3_pu"),
        (Q_CURVE | {"inverter_kva": None}, r"but Q\(U\) needs it"),
        (Q_CURVE | {"q_high_share": 0.4}, "q_high_share"),
        (P_CURVE | {"voltage_pu": 1}, "voltage_pu.*does not go with"),
        (P_CURVE | {"model": "current"}, "model.*does not go with"),
    ],
)
def test_bad_settings_are_named(inverter, told):
    with pytest.raises(InputError, match=told):
        small_grid(**plant(**inverter))
