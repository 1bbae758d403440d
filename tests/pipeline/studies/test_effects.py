"""A change or a scale that cannot act is refused, or if it is harmless warned of."""

import warnings

import pytest
from feederflow.pipeline import InputError
from feederflow.pipeline.api.runs import read_input
from feederflow.pipeline.studies.plan import plan_study
from support.grids import line
from support.study_grids import chain, run, stored

VELANDER = {"coincidence": {"rule": "velander", "k1": 0.00025, "k2": 0.05}}
DSM = {"dsm": {}, "assume_zero_sequence": True}


def growth(**technology):
    technology |= {"name": "new", "share": {2031: 1}}
    return {"growth": {"first_year": 2030, "last_year": 2031, "technology": technology}}


def tables():
    made = chain()
    plate = {"rating_kva": 400, "hv_kv": 10, "lv_kv": 0.4, "uk_percent": 4, "load_loss_kw": 4}
    plate |= {"tap_step_percent": 1, "tap_min": -9, "tap_max": 9, "vector_group": "Dyn5"}
    made["buses"].append({"bus_id": "low", "nominal_kv": 0.4})
    made["lines"].append(line("spare", "A0", "A1", km=10, in_service=False))
    made["transformers"] = [{"transformer_id": "T", "hv_bus": "A1", "lv_bus": "low", **plate}]
    made["tap_regulators"] = [
        {"regulator_id": "R", "transformer_id": "T", "voltage_pu": 1, "band_pu": 0.02}
    ]
    planned = {"in_service": False, "customer_class": "planned"}
    made["loads"] += [
        {"load_id": "home", "bus_id": "low", "p_kw": 2, "yearly_kwh": 3000},
        {"load_id": "hub", "bus_id": "B1", "p_kw": 900, **planned},
    ]
    made["generators"] = [
        {"generator_id": "holds", "bus_id": "B1", "p_kw": 10, "voltage_pu": 1, "q_limited": False},
        {"generator_id": "plain", "bus_id": "B0", "p_kw": 10},
        {"generator_id": "park", "bus_id": "C1", "p_kw": 900, **planned},
        {"generator_id": "empty", "bus_id": "C1", "p_kw": 0},
    ]
    return made


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    return stored(tables(), tmp_path_factory.mktemp("effects") / "grid.zarr")


def verdict(grid, scenario, keys):
    """Return what planning says of a scenario, or of several."""
    scenarios = scenario if isinstance(scenario, list) else [{"name": "s", **scenario}]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            plan_study(read_input({"grid": grid, "scenario": scenarios, **keys})[0], grid)
        except InputError as error:
            return f"error: {error}"
    return "".join(f"warning: {w.message}" for w in caught if "profile" not in str(w.message))


def change(*changes):
    return {"change": list(changes)}


OFF, ON = {"in_service": False}, {"in_service": True}
TAP = {"transformer": "T", "tap_position": 3}


@pytest.mark.parametrize(
    ("scenario", "keys", "words"),
    [
        (change({"load": "home", "p_kw": 600}), VELANDER, "p_kw: has no effect on 'home', since V"),
        (change({"load": ["A", "home"], "p_kw": 0}), VELANDER, "on 'home', since Velander"),
        (change({"load": "home", "p_kw": 6}), VELANDER | growth(load_kw=1), "since Velander"),
        (change({"load": "home", "yearly_kwh": 1}, {"load": "home", "p_kw": 6}), VELANDER, "[2]"),
        (change({"load": "home", "yearly_kwh": 9}), {}, "yearly_kwh: has no effect"),
        (
            change({"load": "home", "yearly_kwh": 9}),
            {"coincidence": {"rule": "rusck", "factor": 1}},
            "Velander",
        ),
        (change({"load": "home", "p_kw": 600, "q_kvar": 9}), VELANDER, "since Velander"),
        (change({"line": "spare", "rating_a": 9, "length_km": 1}), {}, "out of service"),
        (change({"line": "spare", "cable_type": "Al 150"}), {}, "cable_type: has no effect on 'sp"),
        (change({"line": "A", **OFF}, {"line": "A", "rating_a": 9}), {}, "out of service"),
        (change({"load": "hub", "p_kw": 1}), {}, "Add in_service = true"),
        (change({"generator": "holds", "q_kvar": 5}), {}, "it holds a voltage"),
        (change({"generator": "holds", "q_max_kvar": 5}), {}, "Add q_limited = true"),
        (change({"generator": "plain", "q_max_kvar": 5}), {}, "it holds no voltage"),
        (change({"generator": "plain", "voltage_pu": 1.02}), {}, "an ideal source"),
        (change({"source": "A", "r_x_ratio": 0.3}), {}, "an ideal source"),
        (change({"load": "home", "p_kw": 6}), DSM, "[dsm] plans"),
        ({"scale": {"customer_class": "planned", "load_scale": 2}}, {}, "out of service"),
        ({"scale": {"substation": "C", "generation_scale": 2}}, {}, "has no power"),
        ({"scale": {"substation": "A", "generation_scale": 2}}, growth(load_kw=1), "no generators"),
        (
            {"scale": {"substation": "A", "generation_scale": 2}},
            growth(generation_kw=1, substation="B"),
            "no effect",
        ),
        ({"based_on": "high-load", "scale": {"generation_scale": 2}}, {}, "generation_scale of 0"),
    ],
)
def test_what_cannot_act_is_refused(scenario, keys, words, grid):
    said = verdict(grid, scenario, keys)
    assert said.startswith("error")
    assert words in said


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        (change({"line": ["C", "spare"], "rating_a": 9}), "on 'spare', since it is out of service"),
        (change(TAP), "unless the voltage is within its band"),
        (change({"generator": "holds", "p_kw": 50, "q_kvar": 5}), "it holds a voltage"),
        (change({"generator": ["holds", "plain"], "q_kvar": 5}), "on 'holds', since it holds"),
        (change({"source": "A", "voltage_pu": 1.02, "r_x_ratio": 0.3}), "an ideal source"),
        (
            [
                {"name": "laid", **change({"line": "spare", "rating_a": 9})},
                {"name": "used", "based_on": "laid", **change({"line": "spare", **ON})},
            ],
            "out of service",
        ),
        (change({"line": "spare", "to_closed": False}), "out of service"),
        (change({"line": ["A", "B"], **ON}), "has these values already"),
        (change({"line": "A", "max_loading_percent": 80}), "only optimize"),
        (change({"line": "A", "r0_ohm_per_km": 1}), "this study is balanced"),
        ({"scale": {"substation": "C", "load_scale": 2, "generation_scale": 2}}, "generation_sc"),
        ({"scale": {"customer_class": "planned", "load_scale": 0}}, "out of service"),
    ],
)
def test_what_is_harmless_gets_a_warning(scenario, words, grid):
    said = verdict(grid, scenario, {})
    assert said.startswith("warning")
    assert words in said


@pytest.mark.parametrize(
    ("scenario", "keys"),
    [
        (change({"load": "home", "p_kw": 600}), {}),
        (change({"load": "A", "p_kw": 600}), VELANDER),
        (change({"load": "home", "p_kw": -6}), VELANDER),
        (change({"load": "home", "p_kw": 600, "yearly_kwh": 2e6}), VELANDER),
        (change({"load": "home", "p_kw": 600, "yearly_kwh": 2e6}), {}),
        (change(TAP, {"tap_regulator": "R", **OFF}), {}),
        (change({"line": "spare", "rating_a": 9}, {"line": "spare", **ON}), {}),
        (change({"line": "A", "rating_a": 9}, {"line": "A", **OFF}), {}),
        (change({"generator": "holds", "q_max_kvar": 5}), {"enforce_q_limits": True}),
        (change({"load": "A", "p_kw": 6}, {"load": "home", **OFF}), DSM),
        (
            change({"load": "hub", **ON})
            | {"scale": {"customer_class": "planned", "load_scale": 2}},
            {},
        ),
        ({"scale": {"substation": "A", "generation_scale": 2}}, growth(generation_kw=1)),
        (
            [
                {"name": "sun", "scale": {"generation_scale": 2}},
                {"name": "night", "based_on": "sun", "generation_scale": 0},
            ],
            {},
        ),
    ],
)
def test_what_acts_passes_in_silence(scenario, keys, grid):
    assert verdict(grid, scenario, keys) == ""


def test_a_tap_stays_where_a_change_puts_it_within_the_band(tmp_path):
    made = tables()
    made["tap_regulators"][0]["band_pu"] = 0.3
    with pytest.warns(UserWarning, match="its regulator"):
        results = run(tmp_path, made, {"scenario": [{"name": "s", **change(TAP)}]})
    assert results.branches()["tap_position"].dropna().tolist() == [3]


def test_a_generation_scale_without_generators_is_warned_of(tmp_path):
    grid = stored(chain(), tmp_path / "grid.zarr")
    assert "the grid has no generators" in verdict(grid, {"generation_scale": 3}, {})
    assert verdict(grid, {"based_on": "high-load"}, {}) == ""


def test_the_remedies_for_velander_give_the_load_that_was_meant(tmp_path):
    made = chain()
    made["loads"][0] |= {"p_kw": 3, "yearly_kwh": 3000}
    results = run(tmp_path, made, VELANDER)
    with pytest.raises(InputError, match="Set yearly_kwh"):
        results.what_if("A", {"load": "A", "p_kw": 600})
    # 0.00025 W + 0.05 √W is 1,100 kW for W = 4 GWh.
    trial = results.what_if("A", {"load": "A", "yearly_kwh": 4e6})
    made["loads"][0]["p_kw"] = 1100
    expected = run(tmp_path, made).branches("A")["loading_percent"].max()
    assert trial.new.branches("A")["loading_percent"].max() == pytest.approx(expected)
