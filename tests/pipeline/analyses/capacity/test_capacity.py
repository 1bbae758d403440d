"""The command and its tables, against closed forms."""

import numpy as np
import pytest
from feederflow.pipeline import InputError, capacity, report
from support.grids import line, write_csv

PLATE = {"rating_kva": 400, "hv_kv": 10, "lv_kv": 0.4, "uk_percent": 4, "load_loss_kw": 4}


def street(near_kw=0.0, far_kw=0.0, rating_a=1000.0):
    """An ideal 400 V source, 0.1 ohm to the customer "near", and 0.1 ohm more to "far"."""
    cable = {"km": 0.5, "r": 0.2, "x": 0.0, "rating_a": rating_a}
    return {
        "buses": [{"bus_id": name, "nominal_kv": 0.4} for name in "SNF"],
        "sources": [{"source_id": "S", "bus_id": "S"}],
        "lines": [line("first", "S", "N", **cable), line("second", "N", "F", **cable)],
        "loads": [
            {"load_id": "near", "bus_id": "N", "p_kw": near_kw},
            {"load_id": "far", "bus_id": "F", "p_kw": far_kw},
        ],
    }


def village(*loads_kw):
    """An MV feeder with a transformer for each customer, who is 0.02 ohm behind it."""
    tables = {name: [] for name in ("transformers", "loads")} | {
        "buses": [{"bus_id": name, "nominal_kv": 10} for name in "SM"],
        "sources": [{"source_id": "S", "bus_id": "S"}],
        "lines": [line("feeder", "S", "M", rating_a=200)],
    }
    for k, p_kw in enumerate(loads_kw):
        tables["buses"] += [{"bus_id": f"{name}{k}", "nominal_kv": 0.4} for name in "LH"]
        ends = {"hv_bus": "M", "lv_bus": f"L{k}", "vector_group": "Dyn5"}
        tables["transformers"].append({"transformer_id": f"T{k}", **ends, **PLATE})
        tables["lines"].append(line(f"street {k}", f"L{k}", f"H{k}", 0.1, rating_a=1000))
        tables["loads"].append({"load_id": f"C{k}", "bus_id": f"H{k}", "p_kw": p_kw})
    return tables


@pytest.fixture
def run(tmp_path):
    def run(tables, study=None, **options):
        write_csv(tmp_path / "grid", tables)
        source = tmp_path / "grid" if study is None else {"grid": tmp_path / "grid", **study}
        return capacity(source, tmp_path / "out.zarr", overwrite=True, **options)

    return run


def near(kw):
    """A capacity is never above the true one, and at most 0.6% below."""
    return pytest.approx(0.997 * kw, rel=0.003)


def customers(results):
    return results.customers().set_index("load_id")


def test_voltage_limits(run):
    far = customers(run(street())).loc["far"]
    assert not far.index.str.contains("single_phase|_time|_short_").any()
    assert far.load_capacity_kw == near(364 * 36 / 0.2 / 1e3)
    assert far.generation_capacity_kw == near(440 * 40 / 0.2 / 1e3)
    assert (far.load_limit, far.load_limit_id) == ("voltage_drop", "far")
    assert (far.generation_limit, far.generation_limit_id) == ("overvoltage", "far")


def test_a_cable_limits_and_generation_first_cancels_the_load(run):
    own = customers(run(street(near_kw=10, rating_a=50))).loc["near"]
    current = 50 * 3**0.5
    assert own.load_capacity_kw == near((400 - 0.1 * current) * current / 1e3 - 10)
    assert own.generation_capacity_kw == near((400 + 0.1 * current) * current / 1e3 + 10)
    assert (own.load_limit, own.load_limit_id) == ("loading", "first")


@pytest.mark.parametrize("margin", [None, 1.0])
def test_a_broken_limit_may_worsen_by_the_margin(run, margin):
    found = customers(run(street(far_kw=72), margin_percent=margin))
    volts = 360 - 4 * (margin or 0.1)
    assert found.load_capacity_kw["far"] == near(volts * (400 - volts) / 0.2 / 1e3 - 72)
    assert found.load_limit_id["near"] == "far"


def test_voltage_step_and_the_lv_rule(run):
    far = customers(run(street(), voltage_step_percent=3)).loc["far"]
    assert far.generation_capacity_kw == near(412 * 12 / 0.2 / 1e3)
    assert far.load_capacity_kw == near(388 * 12 / 0.2 / 1e3)
    assert (far.load_limit, far.load_limit_id) == ("voltage_step", "far")
    own = customers(run(village(0), limits={"lv_drop_percent": 1})).loc["C0"]
    assert own.load_limit == "lv_voltage_drop"
    assert own.load_capacity_kw == pytest.approx(396 * 4 / 0.02 / 1e3, rel=0.015)


def test_stations_groups_and_reverse_flow(run, tmp_path):
    results = run(village(20, 20), reverse_flow_percent=0)
    assert customers(results).generation_capacity_kw["C0"] == near(20)
    stations = results.table("station_capacities").set_index(["transformer_id", "side"])
    assert stations.generation_limit["T1", "lv"] == "reverse_flow"
    assert stations.load_limit_id["T1", "lv"] == "T1"
    assert stations.load_limit_id["T1", "mv"] == "feeder"
    assert stations.load_capacity_kw["T1", "mv"] == pytest.approx(3464 - 24 - 40, rel=0.006)
    joint = results.table("joint_capacities").set_index("asset_id")
    assert joint.customers.to_dict() == {"T0": 1, "T1": 1, "feeder": 2}
    assert joint.generation_capacity_kw["feeder"] == near(40)
    report(results, tmp_path / "report.html")
    assert "do not add up" in (tmp_path / "report.html").read_text()


def test_what_is_not_solved_is_empty_with_its_reason(run):
    tables = village(20, 1e4, 20)
    tables["lines"][-1]["in_service"] = False
    tables["loads"].append({"load_id": "at source", "bus_id": "S", "p_kw": 1})
    results = run(tables)
    found = customers(results)
    assert found.status["C0"] == "conditional"
    assert found.load_capacity_kw["C0"] > 0
    empty = found.loc[["C1", "C2", "at source"]]
    assert empty.load_limit.tolist() == ["failed", "deenergised", "none"]
    assert empty[["load_capacity_kw", "generation_capacity_kw"]].isna().all(axis=None)
    assert np.isnan(results.table("joint_capacities").set_index("asset_id").load_capacity_kw["T1"])


def test_without_any_other_limit_the_collapse_stops_it(run):
    results = run(street(rating_a=1e5), limits={"drop_percent": 90})
    far = customers(results).loc["far"]
    assert results.summary()["capacities_by_full_load_flows"] == 3
    assert far.load_limit == "no_solution"
    assert far.load_capacity_kw == near(200 * 200 / 0.2 / 1e3)


def test_three_phases(run):
    tables = street(rating_a=20)
    for row in tables["lines"]:
        row |= {"r0_ohm_per_km": 0.2, "x0_ohm_per_km": 0.0}
    far = customers(run(tables, phases=True)).loc["far"]
    one_phase_kw = (400 / 3**0.5 - 4) * 20 / 1e3
    assert far.load_capacity_kw == near(3 * one_phase_kw)
    assert far.single_phase_load_capacity_kw == near(one_phase_kw)
    for row in tables["lines"]:
        row["rating_a"] = 1000
    far = customers(run(tables, phases=True)).loc["far"]
    # One phase falls by d, and so the positive and the negative sequence each by d / 3.
    drop_v = 400 / 3**0.5 * 0.06 / 1.02
    assert far.single_phase_load_limit == "unbalance"
    assert far.single_phase_load_capacity_kw == near((400 / 3**0.5 - drop_v) * drop_v / 200)


def test_the_map_has_each_postcodes_mean(run):
    tables = street()
    for number, row in enumerate(tables["buses"]):
        row |= {"postcode": "1000AA", "longitude": 5 + number / 1e3, "latitude": 52}
    results = run(tables)
    (trace,) = results.plot(kind="generation-capacity").data
    assert (trace.text, trace.customdata[0][1]) == (("1000AA",), 2)
    assert trace.marker.color[0] == near((88 + 176) / 2)


FAR_KW = 364 * 36 / 0.2 / 1e3


def test_by_year(run):
    growth = {"first_year": 2030, "last_year": 2032, "load_percent_per_year": 50}
    far = customers(run(street(far_kw=20), {"growth": growth})).loc["far"]
    for year, kw in ((2030, 20), (2031, 30), (2032, 45)):
        assert far[f"load_capacity_in_{year}_kw"] == near(FAR_KW - kw)
        assert far[f"load_limit_in_{year}"] == "voltage_drop"
    assert far.load_capacity_kw == far.load_capacity_in_2032_kw


def test_over_steps(run, tmp_path):
    def with_profile(*factors):
        rows = (f"2030-01-01 0{hour}:00,{factor}\n" for hour, factor in enumerate(factors))
        (tmp_path / "profiles.csv").write_text("time,home\n" + "".join(rows))
        study = {"profiles": tmp_path / "profiles.csv", "series": {"default_load_profile": "home"}}
        results = run(street(far_kw=10), study, requested_kw=40)
        report(results, tmp_path / "report.html")
        return customers(results).loc["far"]

    far = with_profile(1, 4, 3, 0)
    assert far.load_capacity_kw == near(FAR_KW - 40)
    assert far.generation_capacity_kw == near(88)
    assert (far.load_capacity_time.hour, far.generation_capacity_time.hour) == (1, 3)
    assert (far.load_short_hours, far.generation_short_hours) == (2, 0)
    assert far.load_short_kwh == pytest.approx(80 - 0.995 * (2 * FAR_KW - 70), rel=0.002)
    far = with_profile(1, 100, 1)
    assert (far.load_limit, far.load_capacity_time.hour) == ("failed", 1)
    assert far[["load_capacity_kw", "load_short_hours", "load_short_kwh"]].isna().all()


def test_a_queue_of_requests(run):
    results = run(street())
    queue = results.try_requests(
        {"customer": "far", "load_kw": 40},
        {"customer": "far", "load_kw": 40},
        {"customer": "far", "load_kw": 20},
        {"customer": "far", "generation_kw": 100},
    )
    assert queue.fits.tolist() == [True, False, True, True]
    left_kw = [FAR_KW, FAR_KW - 40, FAR_KW - 40, 88 + 60]
    assert queue.capacity_kw.tolist() == [near(kw) for kw in left_kw]
    assert (queue.limit[1], queue.limit_id[1]) == ("voltage_drop", "far")
    for request, named in (
        ({"customer": "nobody", "load_kw": 1}, "nobody"),
        ({"customer": "far"}, "load_kw"),
        ({"customer": "far", "load_kw": -1}, "load_kw"),
    ):
        with pytest.raises(InputError, match=named):
            results.try_requests(request)


def test_requests_share_one_margin(run):
    results = run(street(far_kw=72))
    request = {"customer": "far", "load_kw": 0.6 * customers(results).load_capacity_kw["far"]}
    assert results.try_requests(request, request).fits.tolist() == [True, False]


@pytest.mark.parametrize(
    ("study", "options", "named"),
    [
        (None, {"power_factor": 1.2}, "power_factor"),
        (None, {"margin_percent": -1}, "margin_percent"),
        (None, {"requested_kw": 5}, "needs profiles"),
        ({"lv_only": True}, {}, "lv_only"),
        ({"method": "linear"}, {}, "method linear"),
    ],
)
def test_refusals(run, study, options, named):
    with pytest.raises(InputError, match=named):
        run(street(), study, **options)
