"""Results by feeder, by transformer and by any column."""

import json

import pandas as pd
import pytest
from feederflow.pipeline import InputError, convert, export, solve
from support.grids import feeders, random_tables, write_csv
from support.study_grids import run, town

pytestmark = pytest.mark.filterwarnings("ignore:.*not used")


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("town")
    return solve(write_csv(folder / "grid", town()), folder / "results.zarr")


def test_every_asset_has_its_feeder_and_its_transformer(results):
    def zones(rows):
        named = rows.set_index(rows.columns[0])[["feeder_id", "transformer_id"]].fillna("")
        return {name: "/".join(pair) for name, pair in named.iterrows()}

    assert zones(results.customers()) == {
        **{"mill": "north/", "baker": "north/T1", "school": "north/T1"},
        **{"farm": "south/T2", "office": "/"},
    }
    assert zones(results.branches()) == {
        **{"north": "north/", "south": "south/", "tie": "north/", "coupler": "/"},
        **{"T1": "north/T1", "T2": "south/T2", "high": "north/T1", "lane": "north/T1"},
        "track": "south/T2",
    }
    assert zones(results.buses(transformer="T2")) == {"lv2": "south/T2", "farm": "south/T2"}


def test_a_transformer_has_the_figures_of_its_lv_grid(results):
    row = results.transformers().set_index("transformer_id").loc["T1"]
    buses, branches = results.buses(transformer="T1"), results.branches(transformer="T1")
    assert (row["customers"], row["buses"], row["status"], row["rating_kva"]) == (2, 3, "ok", 250)
    assert row["min_voltage_pu"] == buses["voltage_pu"].min()
    assert row["losses_kw"] == pytest.approx(branches["loss_kw"].sum())
    assert row["p_kw"] == pytest.approx(150 + row["losses_kw"])
    assert (row["overloaded_branches"], row["overloaded_line_km"]) == (1, 0.1)
    assert set(results.substations().columns) <= {*row.index}
    summary = results.summary(transformer="T1")
    assert (summary["customers"], summary["losses_kw"]) == (2, row["losses_kw"])


@pytest.mark.parametrize("keys", [{}, {"phases": True, "assume_zero_sequence": True}])
def test_totals_by_substation_are_those_that_the_solve_stored(tmp_path, keys):
    results = run(tmp_path, town() if keys else random_tables(3, ties=False), keys)
    totals = pd.DataFrame(results.summary(by="substation_id")["by"]).set_index("substation_id")
    stored = results.substations().set_index("substation_id").drop(columns=["scenario", "status"])
    stored = stored[stored.index.notna()]
    pd.testing.assert_frame_equal(
        totals.loc[stored.index, stored.columns].astype(float), stored.astype(float)
    )


def test_own_columns_are_carried_under_their_own_names(results, tmp_path):
    lines = results.branches().set_index("branch_id")
    assert lines.loc["high", ["Year laid", "length_km", "rating_a"]].tolist() == [1965, 0.1, 200]
    assert lines.loc["high", ["status", "own_status", "closed"]].tolist() == ["ok", "old", "no"]
    assert lines.loc["T1", "voltage_level"] == "MV/LV"
    assert results.customers().set_index("load_id").loc["baker", "meter"] == "007"
    convert(f"{results.path}/grid", tmp_path / "tables")
    again = solve(tmp_path / "tables", tmp_path / "again.zarr")
    pd.testing.assert_frame_equal(again.branches(), results.branches())


def test_own_columns_come_through_a_mapping_and_with_decimal_commas(tmp_path):
    folder = write_csv(tmp_path / "grid", {**feeders(1), "loads": []})
    rows = "Nr;Bus;kW;Gemeente;Contract;Naam\nC;B0;1,5;Lochem;17,3;Jansen\n"
    (folder / "klanten.csv").write_text(rows)
    mapping = '[loads]\nsheet = "klanten"\nload_id = "Nr"\nbus_id = "Bus"\np_kw = "kW"\n'
    (tmp_path / "m.toml").write_text(mapping + 'own.municipality = "Gemeente"\nignore = ["Naam"]')
    row = solve(folder, tmp_path / "r.zarr", mapping=tmp_path / "m.toml").customers().iloc[0]
    assert (row["municipality"], row["Contract"]) == ("Lochem", 17.3)
    assert "Naam" not in row and "Gemeente" not in row


def test_a_summary_totals_by_a_column_of_the_buses(results, cli):
    rows = json.loads(cli("summary", results.path, "--by", "municipality", "--json").stdout)["by"]
    assert [(r["municipality"], r["customers"], r["overloaded_line_km"]) for r in rows] == [
        ("Hill", 1, 0),
        ("Vale", 3, 0.1),
        (None, 1, None),
    ]
    assert "Vale" in cli("summary", results.path, "--by", "municipality").stdout
    by_year = results.summary(by="Year laid")["by"][0]
    assert (by_year["Year laid"], by_year["customers"]) == (1965, None)
    with pytest.raises(InputError, match="Did you mean 'municipality'"):
        results.summary(by="municipalty")
    with pytest.raises(InputError, match="no feeder high"):
        results.buses(feeder="high")


def test_zones_are_exported_as_points(results, tmp_path):
    export(results, "transformers", tmp_path / "t.geojson", feeder="south")
    (point,) = json.loads((tmp_path / "t.geojson").read_text())["features"]
    assert point["geometry"]["coordinates"] == [6.1, 52.0]


def test_counts_that_could_not_be_made_are_empty_and_shares_are_of_the_solved(tmp_path):
    lost = run(tmp_path, feeders(1e6))
    for figures in (lost.summary(), lost.substations().iloc[0], lost.feeders().iloc[0]):
        assert pd.isna(figures["customers_with_voltage_problem"])
        assert pd.isna(figures["overloaded_branches"])
        assert figures["failed_customers"] == 1
    assert "0 customers" not in repr(lost)
    outage = {"name": "outage", "change": {"line": "L2", "in_service": False}}
    text = repr(run(tmp_path, feeders(1e6, 5000, 1), {"scenario": [{"name": "base"}, outage]}))
    base, outage = text.split("Scenario outage")
    assert "1 customers (50.0% of 2 solved; 1 not solved)" in base
    assert "De-energised" in outage and "De-energised" not in base


def test_keep_and_convert_take_a_feeder_or_a_transformer(results, tmp_path):
    (tmp_path / "p.csv").write_text("time,day\n2025-01-01 00:00,1\n2025-01-01 01:00,0.5\n")
    series = {"default_load_profile": "day", "keep": "T2"}
    kept = run(tmp_path, town(), {"profiles": tmp_path / "p.csv", "series": series})
    assert list(kept.buses(transformer="T2", steps=True)["bus_id"]) == ["lv2", "farm"] * 2
    convert(f"{results.path}/grid", tmp_path / "south", feeder="south")
    assert "track" in (tmp_path / "south" / "lines.csv").read_text()
    with pytest.raises(InputError, match="no feeder 'T2'"):
        convert(f"{results.path}/grid", tmp_path / "none", feeder="T2")


def test_a_feeder_that_fails_at_one_step_is_marked(tmp_path):
    (tmp_path / "p.csv").write_text("time,day\n2025-01-01 00:00,1\n2025-01-01 01:00,1000\n")
    keys = {"profiles": tmp_path / "p.csv", "series": {"default_load_profile": "day"}}
    assert list(run(tmp_path, feeders(1000, 1), keys).feeders()["status"]) == ["failed", "ok"]
