"""Direct current, against Ohm's law."""

import numpy as np
import pytest
from feederflow.pipeline import InputError, convert, solve
from support.grids import line, write_csv
from support.sources import places, validated


def dc_feeder():
    """50 kW behind 0.5 ohm on 750 V, beside an AC feeder with the same numbers."""
    tables = {"buses": [], "sources": [], "lines": [], "loads": []}
    for kind in ("dc", "ac"):
        start, end = f"{kind}0", f"{kind}1"
        tables["buses"] += [
            {"bus_id": b, "nominal_kv": 0.75, "dc": kind == "dc"} for b in (start, end)
        ]
        tables["sources"].append({"source_id": kind, "bus_id": start})
        tables["lines"].append(line(kind, start, end, r=0.5, x=0, rating_a=60))
        tables["loads"].append({"load_id": kind, "bus_id": end, "p_kw": 50})
    return tables


def test_current_is_power_over_voltage(tmp_path):
    results = solve(write_csv(tmp_path / "grid", dc_feeder()), tmp_path / "results.zarr")
    amperes = 50e3 / (375 + np.sqrt(375**2 - 0.5 * 50e3))
    branches = results.branches().set_index("branch_id")
    found = branches.loc["dc", ["current_a", "loading_percent", "loss_kw"]].tolist()
    assert found == pytest.approx([amperes, amperes / 0.6, 0.5e-3 * amperes**2])
    assert branches.loc["ac", "current_a"] == pytest.approx(amperes / np.sqrt(3))
    assert results.summary()["overloaded_branches"] == 1
    with pytest.warns(UserWarning, match="no DC buses"):
        convert(tmp_path / "grid", tmp_path / "grid.json")


@pytest.mark.parametrize(
    ("table", "column", "value"),
    [
        ("lines", "x_ohm_per_km", 0.1),
        ("lines", "c_nf_per_km", 300),
        ("lines", "to_bus", "ac1"),
        ("loads", "q_kvar", -1),
        ("sources", "angle_deg", 30),
        ("sources", "short_circuit_mva", 10),
    ],
)
def test_what_needs_alternating_current_is_refused(table, column, value):
    tables = dc_feeder()
    for row in tables[table]:
        row[column] = value
    assert places(validated(tables).errors) == [("dc", table, 2, column)]


def test_a_transformer_is_refused():
    nameplate = {
        "rating_kva": 100,
        "hv_kv": 0.75,
        "lv_kv": 0.75,
        "uk_percent": 4,
        "load_loss_kw": 1,
    }
    row = {"transformer_id": "T", "hv_bus": "ac1", "lv_bus": "dc1"} | nameplate
    errors = validated(dc_feeder() | {"transformers": [row]}).errors
    assert places(errors) == [("dc", "transformers", 2, "lv_bus")]


def test_phases_are_refused(tmp_path):
    grid, results = write_csv(tmp_path / "grid", dc_feeder()), tmp_path / "results.zarr"
    with pytest.raises(InputError, match="2 DC buses"):
        solve(grid, results, phases=True, assume_zero_sequence=True)
    assert not results.exists()


def test_a_change_cannot_bring_reactance(tmp_path):
    results = solve(write_csv(tmp_path / "grid", dc_feeder()), tmp_path / "results.zarr")
    with pytest.raises(InputError, match="DC bus"):
        results.what_if("dc", {"line": "dc", "x_ohm_per_km": 0.1})
