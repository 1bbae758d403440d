"""Small inputs that release 0.1.0 got wrong or refused, against their source tools' answers."""

from pathlib import Path

import pytest
from feederflow.pipeline import InputError, check, optimize, solve, study

CASES = Path(__file__).resolve().parents[2] / "shared" / "cases"
pytestmark = pytest.mark.skipif(not CASES.is_dir(), reason="the inputs are not in ../shared/cases")


@pytest.fixture
def run(tmp_path):
    def results(name, how=solve, **options):
        if name.endswith(".toml"):
            return study(CASES / name, tmp_path / "results.zarr")
        if name.endswith(".dss"):
            options["phases"] = True
        return how(CASES / name, tmp_path / "results.zarr", **options)

    return results


def said(results):
    return str(results.summary()["warnings"])


@pytest.mark.parametrize(
    ("name", "bus", "voltage_pu", "words"),
    [
        ("vision-duplicate-p/two-p.xlsx", "2", 0.96769, ["column 6 and column 7"]),
        ("vision-no-name-column/net.xlsx", "2", 0.96769, []),
        ("pp-tap2-without-type/net.json", "2", 0.92128, []),
        ("pp-capability-curve/net.json", "2", 0.96683, []),
        ("pp-tap-controller/net.json", "1", 1.014052, ["DiscreteTapControl is followed"]),
        ("pp-excel/net.xlsx", "1", 0.996585, []),
        ("pp-negative-c/net.json", "1", 0.996512, ["row 0", "c_nf_per_km"]),
        ("pp-negative-vk/net.json", "1", 1.001279, ["row 0", "vk_percent"]),
        ("pp-line-across-levels/net.json", "2", 0.94716, ["one level"]),
        ("matpower-mat/net.mat", "2", 0.992942, []),
        ("dss-solve-then-disable/m.dss", "r", 1.02757, []),
        ("dss-capcontrol/m.dss", "b", 0.99461, []),
        ("dss-regulator-remote-bus/m.dss", "e", 1.02924, []),
        ("dss-pv-limitcurrent/m.dss", "b", 1.00529, []),
        ("dss-wye-storage-on-delta/m.dss", "d", 0.99999, []),
    ],
)
def test_a_bus_has_the_right_voltage(run, name, bus, voltage_pu, words):
    results = run(name)
    found_pu = results.buses().set_index("bus_id").loc[[bus], "voltage_pu"].mean()
    # Vision's closed form leaves out the source's impedance, which accounts for 5e-6.
    assert found_pu == pytest.approx(voltage_pu, abs=1.5e-5)
    assert all(word in said(results) for word in words)


@pytest.mark.parametrize(
    ("name", "voltages_pu", "word"),
    [
        ("dss-useactual-loadmult", [0.99821, 0.99098, 0.97803, 0.98732], ""),
        ("dss-daily-and-yearly", [0.99678, 0.99189, 0.98363, 0.98861], "follows its daily shape"),
    ],
)
def test_a_series_follows_the_right_shape(run, name, voltages_pu, word):
    results = run(f"{name}/s.toml")
    found_pu = results.to_xarray("c", "base")["step_voltage_pu"].sel(bus="b", phase="a")
    assert found_pu.values.tolist() == pytest.approx(voltages_pu, abs=1e-5)
    assert word in said(results)


@pytest.mark.parametrize("name", ["typed", "bare"])
def test_a_percentage_is_read_as_it_is_shown(run, name):
    summary = run(f"excel-percent/{name}.xlsx").summary()
    assert summary["min_voltage_pu"] == pytest.approx(0.9517, abs=1e-4)


def test_a_transformer_is_loaded_by_power(run):
    branches = run("pp-loading-by-power/net.json").branches()
    found = branches.loc[branches["kind"] == "transformer", "loading_percent"]
    assert found.tolist() == pytest.approx([41.67], abs=0.01)


@pytest.mark.parametrize(
    ("name", "cost"), [("fixed-gen-cost", 162.594), ("cost-on-fixed-load", 150.75)]
)
def test_an_optimum_has_the_right_cost(run, name, cost):
    assert run(f"pp-{name}/net.json", optimize).summary()["objective"] == pytest.approx(
        cost, abs=2e-3
    )


def test_a_long_id_keeps_its_digits(run):
    assert "9007199254740993" in run("pp-huge-id/net.json").buses()["bus_id"].tolist()


def test_medium_voltage_has_its_own_rule(run):
    assert run("en50160-mv/study.toml").summary()["customers_violating_en50160"] == 1


def test_a_generator_in_wye_on_a_delta_converges(run):
    assert run("dss-wye-generator-on-delta/m.dss").summary()["failed_subsystems"] == 0


def test_a_curve_that_is_not_followed_is_named(run):
    assert "cvrcurve" in said(run("dss-cvrcurve/s.toml"))


def test_three_phases_get_no_warning_about_a_balanced_solve(run):
    assert "balanced" not in said(run("pp-phases-warning/net.json", phases=True))


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("velander-change/study.toml", "p_kw: has no effect"),
        ("dss-missing-shape-file/m.dss", "'gone.csv' is not found"),
        ("pp-version-1/net.json", "pandapower 1.x.*save it again"),
    ],
)
def test_a_refusal_names_its_cause(run, name, words):
    with pytest.raises(InputError, match=words):
        run(name)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("matpower-unit-message/net.m", ["PD", "kW", "BR_R", "ohms"]),
        ("matpower-zero-impedance/net.m", ["ideal link"]),
        ("pp-star-tap-message/net.json", ["tap_step_degree is blank"]),
    ],
)
def test_a_check_speaks_in_the_files_own_terms(name, words):
    text = str(check(CASES / name))
    assert all(word in text for word in words)
