"""What the file says, read without a browser."""

import json
import shutil
from functools import partial, reduce
from itertools import product
from operator import add
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from feederflow.data_schemas.stores.groups import Group, write_group
from feederflow.data_schemas.stores.places import folder_at
from feederflow.data_schemas.stores.results_store import write_part_result
from feederflow.pipeline import (
    FeederflowError,
    InputError,
    demo,
    import_grid,
    open_results,
    report,
    solve,
    study,
)
from feederflow.pipeline.execution.lost_parts import failed_result
from feederflow.pipeline.reporting import document as reporting
from feederflow.pipeline.reporting.areas import Areas, square_names
from feederflow.pipeline.reporting.charts import thinned
from support.grids import feeders, line, random_tables, write_csv
from support.report_cases import (
    COLLAPSING,
    EXAMPLES,
    LINK,
    MARKUP,
    figures,
    pages,
    region,
    solved,
    words,
)


def copied(results, folder):
    return Path(shutil.copytree(results.path, folder / "copy.zarr"))


def part_folder(results, substation, store):
    return store / "scenarios" / "0" / results._store.grid.part_of(substation).name


def layers(figure, axis="x"):
    return {t["name"]: t for t in figure["data"] if t["xaxis"] == axis}


def test_what_has_no_numbers_comes_first_and_never_reads_as_zero(results, tmp_path):
    text = words(pages(report(results, tmp_path / "r.html"))["0-"])
    order = [
        "Failed No solution for 1 subsystem",
        f"Substation {COLLAPSING}, from bus",
        "De-energised No path to a source: 1 bus, 1 customer",
        "MV/LV drop over 9% 3 of 5 solved customers (60.0%); 2 not solved",
        f"{COLLAPSING} failed 1 1 0 – – – – – – –",
        f"{MARKUP} ok 2 0 0 2 0 0 0 0.8855 p.u.",
        f"{LINK} ok 1 0 0 1 0 0 1 ",
    ]
    places = [text.index(phrase) for phrase in order]
    assert places == sorted(places)


def test_the_map_has_each_postcode_where_its_customers_are(results, tmp_path):
    overview = pages(report(results, tmp_path / "r.html"))["0-"]
    drawn = layers(figures(overview)["map"])
    over = drawn["Over the limit"]
    assert (over["x"], over["y"], over["customdata"]) == ([5.2, 5], [52, 52], [[1, 1], [2, 2]])
    assert drawn["Not solved"]["x"] == [5.3]
    assert drawn["Within this limit"]["x"] == [5.1, 5.4]
    assert "Over the limit" not in layers(figures(overview)["map"], "x2")
    assert "lack of coordinates: 1 customer, 0 of them" in words(overview)


@pytest.mark.parametrize(
    ("places", "postcodes", "kinds"),
    [
        (False, True, ["postcodes", "substations"]),
        (True, False, ["map", "substations"]),
        (False, False, ["substations"]),
    ],
)
def test_problems_are_shown_by_whatever_the_grid_has(tmp_path, places, postcodes, kinds):
    found = pages(report(solved(tmp_path, region(places, postcodes)), tmp_path / "r.html"))
    drawn = figures(found["0-"])
    assert list(drawn) == kinds
    assert drawn["substations"]["data"][0]["x"] == [2, 1]
    assert ("There is no map" in words(found["0-"])) != places


def test_overvoltage_gets_a_map_of_its_own(tmp_path):
    tables = region()
    tables["generators"] = [{"generator_id": "pv", "bus_id": "007 end", "p_kw": 8000}]
    drawn = figures(pages(report(solved(tmp_path, tables), tmp_path / "r.html"))["0-"])
    assert layers(drawn["other-map"])["Over the limit"]["x"] == [5.4]


def test_an_unfinished_run_names_what_is_missing(results, tmp_path):
    store = copied(results, tmp_path)
    root = Group.open(folder_at(store), "the root")
    write_group(root.folder, root.attributes | {"complete": False})
    shutil.rmtree(part_folder(results, "007", store))
    text = words(pages(report(store, tmp_path / "r.html"))["0-"])
    assert text.index("Unfinished") < text.index("leave out 1 substation") < text.index("Failed")
    assert "007 unfinished – –" in text
    shutil.rmtree(store / "scenarios" / "0")
    assert "leave out 5 substations" in words(pages(report(store, tmp_path / "r.html"))["0-"])


def test_what_import_skipped_is_said_first(tmp_path):
    tables = feeders(100, 200)
    tables["lines"][1]["length_km"] = -1
    write_csv(tmp_path / "grid", tables)
    import_grid(tmp_path / "grid", tmp_path / "grid.zarr", skip_invalid=True)
    results = solve(tmp_path / "grid.zarr", tmp_path / "r.zarr", method="linear")
    text = words(pages(report(results, tmp_path / "r.html"))["0-"])
    assert text.index("Skipped at import 1 subsystem") < text.index("Approximate Method linear")
    assert "sub partly skipped" in text


def test_branches_without_ratings_or_lengths_do_not_pass_for_healthy(tmp_path):
    tables = feeders(100)
    tables["buses"].append({"bus_id": "far", "nominal_kv": 10})
    tables["lines"] = [line("a", "S", "B0", km=0), line("b", "B0", "far", km=0)]
    found = pages(report(solved(tmp_path, tables), tmp_path / "r.html"))
    assert "Overloaded branches – no ratings" in words(found["0-"])
    assert "Branches with the most current" in words(found["0-0"])
    assert sorted(figures(found["0-0"])["voltage"]["data"][0]["x"]) == [0, 1, 2]


def test_each_page_has_its_own_substations_worst_assets(tmp_path):
    results = solved(tmp_path, random_tables(0))
    found = pages(report(results, tmp_path / "r.html"))
    assert "(no substation) de-energised" in words(found["0-"])
    for number, name in enumerate(sorted(results.substations()["substation_id"].dropna()), 1):
        page, buses = found[f"0-{number}"], results.buses(name).dropna(subset="voltage_pu")
        worst = results.customers(name).nlargest(1, "drop_percent").iloc[0]
        assert f"{worst.load_id} {worst.bus_id} {worst.drop_percent:.2f}%" in words(page)
        branches = results.branches(name).query("status == 'ok'").nlargest(3, "loading_percent")
        for row in branches.itertuples():
            ends = f"{row.from_bus} {row.to_bus}"
            assert f"{row.branch_id} {row.kind} {ends} {row.loading_percent:,.1f}%" in words(page)
        *points, route = figures(page)["voltage"]["data"]
        drawn = {bus: y for t in points for bus, y in zip(t["text"], t["y"], strict=True)}
        assert drawn == pytest.approx(dict(buses[["bus_id", "voltage_pu"]].values), abs=6e-5)
        assert (route["y"][0], route["x"][-1]) == (min(drawn.values()), 0)


def test_years_durations_and_phases_are_those_of_the_results(growth, series, phases, tmp_path):
    for page in pages(report(growth, tmp_path / "r.html")).values():
        bars = figures(page)["overload-years"]["data"][0]
        assert bars["x"] == list(range(2030, 2041))
        assert bars["y"] == growth.years()["overloaded_branches"].tolist()
        assert bars["y"][-1] > bars["y"][0]

    found = pages(report(series, tmp_path / "r.html"))
    steps = series.buses("village", "electrified", steps=True)
    lowest = steps.groupby("time")["voltage_pu"].min()
    for page in ("1-", "1-0"):
        curve = figures(found[page])["voltage-duration"]["data"][0]["y"]
        assert curve[::50] == pytest.approx(lowest.quantile([0, 0.5, 1]).tolist(), abs=5e-4)
        assert "Outside EN 50160 1 of 6 customers" in words(found[page])

    page = pages(report(phases, tmp_path / "r.html"))["0-0"]
    buses = phases.buses().set_index(["phase", "bus_id"])
    for kind, phase, column in (("phases", "a", "voltage_pu"), ("neutral", "n", "voltage_v")):
        trace = figures(page)[kind]["data"][0]
        assert trace["y"] == pytest.approx(buses.loc[phase][column][trace["text"]].tolist(), 5e-3)
    assert f"{phases.branches()['neutral_current_a'].max():.1f} A" in words(page)


def test_a_time_series_with_three_phases(tmp_path):
    profiles = tmp_path / "profiles.csv"
    profiles.write_text("time,day\n2025-01-01T00:00,0.5\n2025-01-01T01:00,1\n")
    keys = {"grid": str(EXAMPLES / "four-wire"), "profiles": str(profiles), "phases": True}
    keys["series"] = {"default_load_profile": "day", "default_generator_profile": "day"}
    results = study(keys, tmp_path / "r.zarr")
    page = pages(report(results, tmp_path / "r.html"))["0-0"]
    neutral_v = max(figures(page)["neutral"]["data"][0]["y"])
    assert neutral_v == pytest.approx(results.summary()["max_neutral_voltage_v"], abs=0.01)
    assert "2025-01-01 01:00 " in words(page)
    assert "UTC" not in words(page)


def test_a_part_whose_worker_died_is_shown_as_failed(series, growth, phases, tmp_path):
    for number, (results, like) in enumerate(product((series, growth, phases), (True, False))):
        store, grid = copied(results, tmp_path / str(number)), results._store.grid
        (info,) = grid.parts
        work = SimpleNamespace(info=info, open=partial(grid.part, info))
        group = results._store.part(results.scenarios[0], info) if like else None
        folder = folder_at(part_folder(results, info.substations[0], store))
        write_part_result(folder, failed_result(work, group, "its worker died"), "")
        opened = open_results(store)
        text = words(opened._repr_html_())
        assert text.index("its worker died") < text.index("Lowest voltage")
        status = opened.to_xarray(info.substations[0])["bus_status"].compute()
        assert (status.isel(scenario=0) == "failed").all()
        page = pages(report(opened, tmp_path / "r.html"))["0-0"]
        assert "Lowest voltage – not computed" in words(page)


def test_workers_write_the_same_file(results, client, tmp_path):
    here = report(results, tmp_path / "here.html")
    assert report(results, tmp_path / "there.html", client=client).read_bytes() == here.read_bytes()


def test_the_best_substations_lose_their_pages_to_keep_the_size(results, tmp_path, monkeypatch):
    most = report(results, tmp_path / "r.html").stat().st_size - 6000
    monkeypatch.setattr(reporting, "MOST_BYTES", most)
    path = report(results, tmp_path / "r.html")
    overview, *kept = map(words, pages(path).values())
    assert path.stat().st_size <= most
    assert 1 < len(kept) < 5
    assert f"only the worst {len(kept)} have a page" in overview
    assert "007 ok" in overview
    assert any("No solution" in page for page in kept)


def test_the_command(results, cli, tmp_path):
    out = tmp_path / "new" / "one.html"
    assert str(out) in cli("report", results.path, out, "--substation", "007").stdout
    found = pages(out)
    assert list(found) == ["0-", "0-0"]
    assert "Substation 007 only: 3 buses" in words(found["0-"])
    assert "Failed" not in words(found["0-"])


def test_mistakes_and_damage_leave_the_old_report(results, tmp_path):
    (out := tmp_path / "r.html").write_text("old")
    for arguments, options, message in (
        ((results, tmp_path / "r.csv"), {}, "End its name in .html"),
        ((results, out), {"substation": "07"}, "Try '007'"),
        ((results, out), {"scenario": "winter"}, "no scenario 'winter'"),
        ((tmp_path / "nothing.zarr", out), {}, "nothing.zarr"),
    ):
        with pytest.raises(InputError, match=message):
            report(*arguments, **options)
    store = copied(results, tmp_path)
    (part_folder(results, "007", store) / "voltage_pu" / "c.0").unlink()
    with pytest.raises(FeederflowError, match=r"007.* is damaged"):
        report(store, out)
    assert out.read_text() == "old"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["copy.zarr", "r.html"]


def test_the_demo_ends_with_a_report(client, tmp_path):
    results = demo(tmp_path, buses=20_000, client=client)
    found, summary = pages(tmp_path / "report.html"), results.summary()
    assert "This grid is made up" in words(found["0-"])
    counts = [pair for t in figures(found["0-"])["map"]["data"] for pair in t["customdata"]]
    problems = sum(summary[f"customers_with_{rule}voltage_problem"] for rule in ("", "lv_"))
    assert np.sum(counts, axis=0).tolist() == [problems, 2 * summary["customers"]]
    drawn = json.dumps([figures(page)["voltage"] for name, page in found.items() if name != "0-"])
    assert str(round(summary["min_voltage_pu"], 4)) in drawn


def test_areas_are_cut_alike_in_any_order_and_lose_no_customer():
    rng = np.random.default_rng(1)
    names = np.array([f"{n}{'ABC'[n % 7 % 3]}{n % 2}" for n in rng.integers(1000, 1400, 3000)])
    pieces = [
        Areas(p, np.ones((len(p), 1), int), p, p.astype("U4").astype(float), 100).grouped()
        for p in np.split(names, 60)
    ]
    expected, counts = np.unique([name[:3] for name in names], return_counts=True)
    for joined in (reduce(add, pieces), reduce(add, pieces[::-1])):
        assert joined.names.tolist() == expected.tolist()
        assert joined.sums[:, 0].tolist() == counts.tolist()
        worst = [max(name[:4] for name in names if name.startswith(cut)) for cut in expected]
        assert joined.homes.astype("U4").tolist() == worst
    assert len(set(square_names(np.array([-180, 180, 5, 5.01]), np.array([-90, 90, 52, 52])))) == 4


def test_thinning_keeps_the_extremes_and_lone_points():
    rng = np.random.default_rng(2)
    x, y = rng.uniform(size=(2, 50_000))
    y[:4] = -3, 5, 3, np.nan
    kept = thinned(x, y, 300)
    assert 100 < len(kept) <= 303
    assert {0, 1, 2} == set(kept[kept < 4])
