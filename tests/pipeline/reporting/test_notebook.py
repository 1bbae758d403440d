"""Results as a notebook shows them."""

import gc
import shutil
from pathlib import Path

import numpy as np
import pytest
from feederflow.pipeline import FeederflowError, InputError, open_results, solve
from support.grids import feeders, random_tables
from support.report_cases import COLLAPSING, EXAMPLES, MARKUP, solved, words


def test_the_display_says_first_what_failed_and_keeps_ids_as_text(results, series):
    page = results._repr_html_()
    assert MARKUP not in page
    assert "<script" not in page
    text = words(page)
    assert text.index("No solution") < text.index("MV/LV drop over 9% 3") < text.index(MARKUP)
    assert "electrified 1 1 0 1" in words(series._repr_html_())


def test_every_plot_is_a_valid_figure(results, series, growth, phases):
    durations = [f"{name}-duration" for name in ("loading", "supply", "voltage", "overvoltage")]
    for found, substation, scenario, kinds in (
        (results, None, None, ["map", "postcodes", "substations"]),
        (series, None, "electrified", ["other-map", *durations]),
        (growth, "village", None, ["voltage", "years", "overload-years"]),
        (phases, "north", None, ["phases", "neutral"]),
    ):
        for kind in kinds:
            trace = found.plot(substation, scenario, kind=kind).data[0]
            assert trace.x or trace.y
    assert results.plot().layout.title.subtitle.text == "Failed · De-energised"
    assert min(results.plot(MARKUP).data[0].y) == pytest.approx(
        ((0.8 + 0.59**0.5) / 2) ** 0.5, abs=5e-5
    )
    with pytest.raises(InputError, match=r"no plot 'years' of 007 .* have 'voltage'"):
        results.plot("007", kind="years")
    with pytest.raises(InputError, match="nothing to plot"):
        results.plot(COLLAPSING)
    with pytest.raises(InputError, match="Choose a scenario"):
        series.plot()


def test_a_dataset_equals_the_tables_also_for_tied_substations(tmp_path):
    results = solved(tmp_path, random_tables(0))
    assert any(len(info.substations) > 1 for info in results._store.grid.parts)
    for name in results.substations()["substation_id"].dropna():
        dataset = results.to_xarray(name, results.scenarios[0])
        assert all(array.chunks for array in dataset.data_vars.values())
        for table, key, dimension, column in (
            (results.buses(name), "bus_id", "bus", "voltage_pu"),
            (results.branches(name), "branch_id", "branch", "current_a"),
            (results.customers(name), "load_id", "customer", "drop_percent"),
        ):
            assert dataset[dimension].values.tolist() == table[key].tolist()
            assert dataset[f"{dimension}_status"].values.tolist() == table["status"].tolist()
            np.testing.assert_array_equal(dataset[column], table[column])


def test_what_was_not_computed_is_nan(results, client):
    dataset = results.to_xarray(COLLAPSING).compute(scheduler=client)
    assert dataset["voltage_problem"].isnull().all()
    assert dataset["bus_status"].sel(bus=f"{COLLAPSING} end").item() == "failed"
    assert results.to_xarray(MARKUP)["voltage_problem"].sum().compute() == 2


def test_scenarios_steps_years_and_phases_are_dimensions(series, growth, phases):
    dataset = series.to_xarray("village")
    farm = dataset.sel(bus="farm", scenario="electrified")
    assert dataset["step_voltage_pu"].dims == ("scenario", "time", "bus")
    at_worst = farm["step_voltage_pu"].sel(time=farm["min_voltage_time"].values)
    assert float(at_worst) == pytest.approx(float(farm["min_voltage_pu"]), abs=1e-6)
    steps = series.buses("village", "electrified", steps=True).query("bus_id == 'farm'")
    np.testing.assert_array_equal(farm["step_voltage_pu"], steps["voltage_pu"])
    yearly = growth.to_xarray("village")["yearly_overloaded_branches"].sel(year=2040)
    assert yearly.values.tolist() == [growth.summary()["overloaded_branches"]]
    voltage = phases.to_xarray("north")["conductor_voltage_pu"].sel(bus="end", phase="b")
    row = phases.buses().query("bus_id == 'end' and phase == 'b'")
    assert voltage.values.tolist() == row["voltage_pu"].tolist()


@pytest.mark.parametrize("damage", ["missing", "changed"])
def test_a_damaged_chunk_raises_when_it_is_read(results, tmp_path, damage):
    store = Path(shutil.copytree(results.path, tmp_path / "r.zarr"))
    chunk = store / "scenarios/0" / results._store.grid.part_of("007").name / "voltage_pu/c.0"
    if damage == "missing":
        chunk.unlink()
    else:
        chunk.write_bytes(b"\1" + chunk.read_bytes()[1:])
    dataset = open_results(store).to_xarray("007")
    assert dataset["current_a"].max().compute() > 0
    with pytest.raises(FeederflowError, match=r"007.* is damaged"):
        dataset["voltage_pu"].compute()


def test_a_dataset_never_mixes_two_runs(tmp_path):
    dataset = solved(tmp_path, feeders(100)).to_xarray("sub")
    solve(tmp_path / "grid.zarr", tmp_path / "results.zarr", load_scale=2, overwrite=True)
    with pytest.raises(FeederflowError, match="was replaced while in use"):
        dataset["voltage_pu"].compute()


def test_a_dataset_keeps_a_what_if_alive(results):
    dataset = results.what_if("007", {"line": "007 cable", "length_km": 5}).new.to_xarray("007")
    gc.collect()
    assert float(dataset["voltage_pu"].min()) == pytest.approx(0.9899, abs=1e-4)


def test_the_example_notebook_runs(tmp_path):
    nbformat, nbclient = pytest.importorskip("nbformat"), pytest.importorskip("nbclient")
    notebook = nbformat.read(EXAMPLES / "planning.ipynb", as_version=4)
    nbclient.NotebookClient(notebook, timeout=500).execute(cwd=str(tmp_path))
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = [output.get("data", {}) for output in outputs]
    assert sum("application/vnd.plotly.v1+json" in data for data in shown) == 3
    assert any("This grid is made up" in data.get("text/html", "") for data in shown)
    assert any("Resolved: drop" in data.get("text/plain", "") for data in shown)
    assert not any("Traceback" in output.get("text", "") for output in outputs)
    assert (tmp_path / "feederflow-notebook" / "report.html").is_file()
