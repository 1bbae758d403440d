import numpy as np
import pyarrow as pa
import pytest
from feederflow.data_schemas.catalogue import INPUT_TABLES, SOURCES, built_in
from feederflow.data_schemas.errors import InputError
from feederflow.data_schemas.source import Source, SourceTable
from feederflow.data_schemas.validation import validate
from support.grids import feeders, line, random_tables
from support.sources import contents, places, validated

NAMEPLATE = {"rating_kva": 400, "hv_kv": 10, "lv_kv": 0.4, "uk_percent": 4, "load_loss_kw": 4}


def grid_with(table=None, /, **cells):
    """Two feeders and a transformer, with these cells changed in the first row of a table."""
    tables = feeders(100, 200)
    tables["buses"].append({"bus_id": "LV", "nominal_kv": 0.4})
    tables["transformers"] = [{"transformer_id": "T", "hv_bus": "B0", "lv_bus": "LV", **NAMEPLATE}]
    if table:
        tables[table][0] |= cells
    return tables


def test_sound_grids_have_no_findings():
    assert validated(grid_with()).findings == []
    assert validated(random_tables(1)).errors == []


@pytest.mark.parametrize(
    ("table", "column", "cell", "code"),
    [
        ("lines", "to_bus", "B7", "unknown_id"),
        ("lines", "to_bus", " ", "blank"),
        ("lines", "to_bus", "LV", "voltage_levels"),
        ("lines", "line_id", None, "blank"),
        ("lines", "length_km", None, "blank"),
        ("lines", "length_km", -1, "out_of_range"),
        ("lines", "length_km", "12 m", "not_a_number"),
        ("lines", "length_km", float("inf"), "not_a_number"),
        ("lines", "length_km", True, "not_a_number"),
        ("lines", "r_ohm_per_km", None, "blank"),
        ("lines", "r_ohm_per_km", "#REF!", "not_a_number"),
        ("lines", "parallel", 1.5, "out_of_range"),
        ("lines", "in_service", "perhaps", "unknown_word"),
        ("lines", "in_service", 2, "unknown_word"),
        ("loads", "model", "constant", "unknown_word"),
        ("transformers", "load_loss_kw", 4000, "transformer_loss"),
        ("transformers", "lv_bus", "B1", "transformer_voltage"),
        ("transformers", "vector_group", "Dyn13", "vector_group"),
    ],
)
def test_one_bad_cell_gives_one_error_at_its_place(table, column, cell, code):
    result = validated(grid_with(table, **{column: cell}))
    assert places(result.errors) == [(code, table, 2, column)]
    assert np.flatnonzero(result.bad_rows(table)).tolist() == [0]
    assert result.errors_are_in_rows


@pytest.mark.parametrize(
    ("table", "column", "cell", "hint"),
    [
        ("lines", "length_km", 350, "metres"),
        ("lines", "rating_a", 0.3, "kA"),
        ("loads", "p_kw", 2e6, "watts"),
        ("sources", "voltage_pu", 10.5, "kV"),
        ("transformers", "tap_position", 2, "tap_step_percent"),
    ],
)
def test_doubtful_sizes_are_warnings(table, column, cell, hint):
    result = validated(grid_with(table, **{column: cell}))
    (warning,) = result.findings
    assert (warning.severity, warning.column) == ("warning", column)
    assert hint in warning.remedy


def test_message_has_file_row_column_value_and_remedy():
    with pytest.raises(InputError) as raised:
        validated(grid_with("lines", to_bus="B-2071")).raise_errors()
    assert str(raised.value) == (
        "lines.csv, row 2, column to_bus: 'B-2071' is not in buses.csv. "
        "Correct the id, or add it there."
    )


def test_a_repeated_id_names_both_rows():
    first, second = validated(grid_with("lines", line_id="L1")).errors
    assert (first.row, first.problem) == (2, "is also the id in row 3")
    assert (second.row, second.problem) == (3, "is also the id in row 2")


def test_ids_are_opaque_text():
    tables = feeders(1)
    tables["buses"] += [{"bus_id": name, "nominal_kv": 10} for name in ("007", "7", "b0", "NA")]
    tables["lines"] += [line("x", "007", 7.0), line("y", "b0", "NA")]
    assert validated(tables).grid["lines"]["to_bus"].tolist() == [1, 3, 5]


def test_what_is_out_of_service_need_not_fit():
    assert validated(grid_with("lines", to_bus="LV", in_service="no")).findings == []


@pytest.mark.parametrize(("name", "meant"), [("q_kvr", "q_kvar"), ("q_mvar", "q_kvar")])
def test_a_misspelt_optional_column_is_an_error_with_a_suggestion(name, meant):
    result = validated(grid_with("loads", **{name: 1}))
    (error,) = result.findings
    assert error.severity == "error" and f"Did you mean {meant}?" in error.remedy
    assert not result.errors_are_in_rows


def test_a_column_of_the_users_own_is_a_warning():
    (warning,) = validated(grid_with("loads", owner="me")).findings
    assert (warning.severity, warning.code) == ("warning", "unused_column")


def test_a_missing_column_does_not_bury_the_report():
    tables = grid_with()
    for row in tables["buses"]:
        del row["bus_id"]
    assert [error.code for error in validated(tables).errors] == ["missing_column"]


def test_ideal_sources_on_one_busbar_must_agree():
    tables = feeders(1)
    tables["sources"].append({"source_id": "other", "bus_id": "B0", "voltage_pu": 1.02})
    assert validated(tables).errors == []
    tables["switches"] = [{"switch_id": "K", "from_bus": "S", "to_bus": "B0", "closed": 1}]
    assert [error.code for error in validated(tables).errors] == ["clashing_sources"] * 2


def test_findings_stay_bounded_and_counts_true():
    count = 50_000
    buses = SourceTable("b", count, {"bus_id": np.arange(count), "nominal_kv": np.zeros(count)})
    sources = SourceTable("s", 1, {"source_id": ["s"], "bus_id": [0]})
    result = validate(Source("grid", {"buses": buses, "sources": sources}))
    assert (len(result.errors), result.count("error")) == (1000, count)
    assert result.bad_rows("buses").all()
    with pytest.raises(InputError, match="49,980 more"):
        result.raise_errors()


def test_a_type_fills_blank_cells_only():
    tables = grid_with("lines", cable_type="Al 95", r_ohm_per_km=None, rating_a=None)
    tables["transformers"][0] |= dict.fromkeys(NAMEPLATE) | {
        "transformer_type": "0.4 MVA 10/0.4 kV"
    }
    rows = contents(validated(tables).grid)
    cable, transformer = rows["lines"]["L0"], rows["transformers"]["T"]
    assert (cable["r_ohm_per_km"], cable["x_ohm_per_km"], cable["rating_a"]) == (0.32, 0.1, 175)
    assert (transformer["load_loss_kw"], transformer["vector_group"]) == (5.3, "Dyn5")


def test_own_types_replace_the_catalogues_whole():
    tables = grid_with("lines", cable_type="Al 95", r_ohm_per_km=None, rating_a=None)
    tables["cable_types"] = [{"cable_type": "Al 95", "r_ohm_per_km": 0.5}]
    cable = contents(validated(tables).grid)["lines"]["L0"]
    assert (cable["r_ohm_per_km"], cable["rating_a"]) == (0.5, None)
    assert validated(tables).types == {"cable_types": {"Al 95": {"r_ohm_per_km": 0.5}}}


def test_an_unknown_type_is_an_error_only_where_it_is_needed():
    (error,) = validated(grid_with("lines", cable_type="Al95", r_ohm_per_km=None)).findings
    assert error.severity == "error" and "'Al 95'" in error.remedy
    (warning,) = validated(grid_with("lines", cable_type="Al95")).findings
    assert warning.severity == "warning"


def test_a_bad_type_spoils_the_rows_that_use_it():
    tables = grid_with("lines", cable_type="mine")
    tables["cable_types"] = [{"cable_type": "mine", "rating_a": -1}]
    assert validated(tables).bad_rows("lines").tolist() == [True, False]


def test_every_type_in_the_catalogue_is_valid_and_has_a_source():
    tables = grid_with()
    for name in ("cable_types", "transformer_types"):
        key = INPUT_TABLES[name].key
        tables[name] = [{key: label, **values} for label, values in built_in(name).items()]
        assert {row["source"] for row in tables[name]} <= SOURCES.keys()
    assert validated(tables).findings == []


def test_the_catalogue_agrees_with_pandapower():
    standard = pytest.importorskip("pandapower").create_empty_network().std_types
    for name, ours in built_in("cable_types").items():
        if ours["source"] == "pandapower":
            assert ours["r_ohm_per_km"] == standard["line"][name]["r_ohm_per_km"]
            assert ours["rating_a"] == pytest.approx(1000 * standard["line"][name]["max_i_ka"])
    for name, ours in built_in("transformer_types").items():
        loss_percent = 100 * ours["load_loss_kw"] / ours["rating_kva"]
        assert loss_percent == pytest.approx(standard["trafo"][name]["vkr_percent"])


@pytest.mark.parametrize(
    ("cell", "code"), [(-1.0, "out_of_range"), (None, "blank"), (float("inf"), "not_a_number")]
)
def test_a_bad_number_is_found_in_the_last_piece_of_a_column(cell, code):
    tables = {
        name: SourceTable(name, len(rows), {key: [row[key] for row in rows] for key in rows[0]})
        for name, rows in feeders(100, 200).items()
    }
    lengths = pa.chunked_array([[1.0], [], [cell]], pa.float64())
    tables["lines"].columns = {**tables["lines"].columns, "length_km": lengths}
    (error,) = validate(Source("pieces", tables)).errors
    assert (error.code, error.column, error.index) == (code, "length_km", 1)
