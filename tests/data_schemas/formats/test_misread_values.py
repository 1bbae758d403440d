"""Percentages, long ids and repeated headers, which a careless reader turns into other values."""

import csv
import re
import zipfile

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from feederflow.data_schemas.errors import InputError
from feederflow.data_schemas.validation import load_grid
from support.sources import contents, places, validated, village_with

EAN = 871687120012345678
TABLES = {
    "buses": [["bus_id", "nominal_kv"], ["mv", 10], ["lv", 0.4]],
    "sources": [["source_id", "bus_id", "voltage_pu"], ["s", "mv", 1]],
    "transformers": [
        [
            "transformer_id",
            "hv_bus",
            "lv_bus",
            "rating_kva",
            "hv_kv",
            "lv_kv",
            "load_loss_kw",
            "uk_percent",
            "tap_step_percent",
            "tap_position",
        ],
        ["t", "mv", "lv", 250, 10, 0.4, 2, 4, 2.5, 1],
        ["u", "mv", "lv", 250, 10, 0.4, 2, 4.125, 2.5, 1],
    ],
    "loads": [
        ["load_id", "bus_id", "p_kw", "p_current_share"],
        ["a", "lv", 5, 0],
        ["b", "lv", 5, 0],
    ],
}


def workbook(folder, *cells, **tables):
    """Save the small grid, with cells given as (sheet, place, value, number format)."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in (TABLES | tables).items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    for name, place, value, number_format in cells:
        book[name][place] = value
        book[name][place].number_format = number_format
    book.save(folder / "grid.xlsx")
    return folder / "grid.xlsx"


def mapping(folder, text):
    (folder / "mapping.toml").write_text(text)
    return folder / "mapping.toml"


@pytest.mark.parametrize(
    ("stored", "number_format"),
    [
        (0.07, "0%"),
        (0.07, "0.00%"),
        (0.07, "0.0\\ %;[Red]-0.0\\ %"),
        (7, '0.0"%"'),
        (7, "0.0\\%"),
        (7, "0.0_%"),
        ("7%", "0%"),
        ("7,0\u00a0%", "General"),
    ],
)
def test_a_percent_column_reads_what_the_cell_shows(tmp_path, stored, number_format):
    grid = load_grid(workbook(tmp_path, ("transformers", "H2", stored, number_format)))
    assert grid["transformers"]["uk_percent"].tolist() == [7, 4.125]


def test_a_percentage_is_a_fraction_in_per_unit_and_in_a_share(tmp_path):
    cells = ("sources", "C2", 1.025, "0.0%"), ("loads", "D3", 1, "0%"), ("loads", "D2", None, "0%")
    grid = load_grid(workbook(tmp_path, *cells))
    assert grid["sources"]["voltage_pu"].tolist() == [1.025]
    assert grid["loads"]["p_current_share"].tolist() == [0, 1]


@pytest.mark.parametrize(("sheet", "place"), [("loads", "C2"), ("transformers", "J2")])
def test_a_percentage_is_no_power_or_tap(tmp_path, sheet, place):
    (error,) = validated(workbook(tmp_path, (sheet, place, 0.8, "0%"))).errors
    assert (error.code, error.row, error.value) == ("not_a_number", 2, "80%")


def test_percentages_in_cells_that_state_no_place(tmp_path):
    path = workbook(tmp_path, ("transformers", "I3", 0.015, "0.0%"))
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "bare.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb' r="[A-Z]*\d+"', b"", old.read(name)))
    steps = load_grid(tmp_path / "bare.xlsx")["transformers"]["tap_step_percent"]
    assert steps.tolist() == [2.5, 1.5]


@pytest.mark.parametrize(
    ("delimiter", "cell"), [(",", "1.125%"), (";", "1,125%"), (";", "1,125 %")]
)
def test_the_csv_that_excel_saves_of_percentages(tmp_path, delimiter, cell):
    for name, rows in TABLES.items():
        with (tmp_path / f"{name}.csv").open("w") as file:
            cells = [[cell if x == 4.125 else x for x in row] for row in rows]
            csv.writer(file, delimiter=delimiter).writerows(cells)
    assert load_grid(tmp_path)["transformers"]["uk_percent"].tolist() == [4, 1.125]


OWN = [["load_id", "bus_id", "kVA", "share", "unit"], ["a", "lv", 10, None, "%"]]
SHARE = ("loads", "D2", 0.8, "0%")


@pytest.mark.parametrize(
    ("rule", "value", "is_remarked"),
    [
        ('p_current_share = "share"', 0.8, False),
        ('p_current_share = { formula = "1 - {share}" }', 0.2, True),
        ('p_current_share = { column = "share", scale = 0.5 }', 0.4, True),
        ('v_min_pu = { column = "share", unit = "%" }', 0.8, False),
        ('v_min_pu = { column = "share", unit = "pu" }', 0.8, False),
        ('v_min_pu = { column = "share", unit_column = "unit" }', 0.8, False),
        ('q_kvar = { formula = "{kVA} * tan(acos({share}))" }', 7.5, True),
    ],
)
def test_a_percentage_in_a_mapping(tmp_path, rule, value, is_remarked):
    rules = mapping(tmp_path, f'[loads]\np_kw = "kVA"\n{rule}')
    result = validated(workbook(tmp_path, SHARE, loads=OWN), rules)
    assert result.errors == []
    assert result.grid["loads"][rule.split()[0]] == pytest.approx([value])
    assert any(finding.code == "percentage" for finding in result.warnings) == is_remarked


@pytest.mark.parametrize(
    ("rule", "percent"),
    [
        ('{ column = "uk_percent", unit = "pu" }', 4),
        ('{ column = "uk_percent", unit = "%" }', 4),
        ('{ column = "uk_percent", scale = 100 }', 4),
        ('{ formula = "2 * {uk_percent}", unit = "pu" }', 8),
        ('{ formula = "2 * {uk_percent}" }', None),
        ('{ formula = "{uk_percent} / 100", unit = "pu" }', None),
    ],
)
def test_a_rule_for_bare_percentages_is_not_applied_to_fractions(tmp_path, rule, percent):
    path = workbook(tmp_path, *(("transformers", at, 0.04, "0%") for at in ("H2", "H3")))
    rules = mapping(tmp_path, f"[transformers]\nuk_percent = {rule}")
    if percent is None:
        with pytest.raises(InputError, match="row 2, column uk_percent: '4%' counts as a fraction"):
            load_grid(path, rules)
    else:
        assert load_grid(path, rules)["transformers"]["uk_percent"] == pytest.approx([percent] * 2)


def test_a_true_number_beside_text_keeps_its_point_under_a_decimal_comma(tmp_path):
    path = workbook(tmp_path, ("transformers", "H2", "4,5", "General"))
    grid = load_grid(path, mapping(tmp_path, 'decimal = ","'))
    assert grid["transformers"]["uk_percent"].tolist() == [4.5, 4.125]


@pytest.mark.parametrize("kind", [pa.int64(), pa.uint64(), pa.decimal128(38), pa.string(), "csv"])
def test_long_ids_keep_every_digit_beside_a_blank(tmp_path, kind):
    ids = [2**53, 2**53 + 1, EAN]
    tables = {
        "buses": {"bus_id": ids, "nominal_kv": [10] * 3},
        "sources": {"source_id": ids, "bus_id": ids, "substation_id": [EAN, None, 2**53 + 1]},
    }
    for name, columns in tables.items():
        if kind == "csv":
            pd.DataFrame(columns, dtype="Int64").to_csv(tmp_path / f"{name}.csv", index=False)
        else:
            table = pa.table({key: pa.array(cells).cast(kind) for key, cells in columns.items()})
            pq.write_table(table, tmp_path / f"{name}.parquet")
    sources = contents(load_grid(tmp_path))["sources"]
    assert [row["bus_id"] for row in sources.values()] == list(sources) == list(map(str, ids))
    assert sources[str(EAN)]["substation_id"] == "9007199254740993"


@pytest.mark.parametrize(
    "cell", ["8.71687E+17", '"8,71687E+17"', "8.716871200123456e+17", "9007199254740992.0", "1E+15"]
)
def test_an_id_that_was_rounded_before_it_reached_the_csv_is_refused(tmp_path, cell):
    loads = f"load_id,bus_id,p_kw\n12,farm,1\n{cell},farm,1\n{cell},farm,1\nx,{cell},1\n"
    assert places(validated(village_with(tmp_path, loads=loads)).errors) == [
        ("rounded_id", "loads", 3, "load_id"),
        ("rounded_id", "loads", 4, "load_id"),
        ("rounded_id", "loads", 5, "bus_id"),
    ]


def test_ids_that_only_look_like_numbers_stay(tmp_path):
    ids = ["12E45", "1E+2", "A1E+15", "3+4", "9007199254740991"]
    loads = "load_id,bus_id,p_kw\n" + "".join(f"{name},farm,1\n" for name in ids)
    assert load_grid(village_with(tmp_path, loads=loads))["loads"].ids.to_pylist() == ids


@pytest.mark.parametrize(("kind", "first"), [("float64", 2**53), ("float32", 2**24)])
def test_ids_as_floats_in_parquet_are_read_only_while_exact(tmp_path, kind, first):
    folder = village_with(tmp_path)
    (folder / "loads.csv").unlink()
    ids = pd.Series([first - 1, first + 1], dtype=kind)
    pd.DataFrame({"load_id": ids, "bus_id": "farm", "p_kw": 1}).to_parquet(folder / "loads.parquet")
    result = validated(folder)
    assert places(result.errors) == [("rounded_id", "loads", 3, "load_id")]
    assert result.grid["loads"].ids[0].as_py() == str(first - 1)


@pytest.mark.parametrize(
    ("ids", "rounded_rows"),
    [
        ([str(EAN), 999_999_999_999_999], []),
        ([1234567890123456, 1234567890123450], []),
        ([7, 1234567890123450], [3]),
        ([EAN, "b"], [2]),
        ([EAN, EAN + 1], [2, 3]),
    ],
)
def test_a_workbook_holds_a_long_id_only_as_text(tmp_path, ids, rounded_rows):
    cells = (("loads", f"A{row}", name, "0") for row, name in enumerate(ids, 2))
    result = validated(workbook(tmp_path, *cells))
    assert places(result.errors) == [
        ("rounded_id", "loads", row, "load_id") for row in rounded_rows
    ]
    assert rounded_rows or result.grid["loads"].ids.to_pylist() == list(map(str, ids))


def test_a_rounded_id_inside_a_mapped_text_is_refused(tmp_path):
    path = workbook(tmp_path, ("loads", "A2", EAN, "0"))
    with pytest.raises(InputError, match=r"row 2, column load_id: .* too long to keep all its"):
        load_grid(path, mapping(tmp_path, '[loads]\nload_id = { text = "EAN-{load_id}-1" }'))


@pytest.mark.parametrize("second", ["p_kw", "P (kW)"])
def test_a_parquet_file_with_two_columns_of_one_name_is_refused(tmp_path, second):
    folder = village_with(tmp_path)
    (folder / "loads.csv").unlink()
    table = pa.table([["a"], ["farm"], [1], [2]], names=["load_id", "bus_id", "p_kw", second])
    pq.write_table(table, folder / "loads.parquet")
    with pytest.raises(InputError, match="both column 3 and column 4"):
        load_grid(folder)


def test_a_mapping_neither_picks_one_of_two_columns_nor_of_two_meanings(tmp_path):
    path = workbook(tmp_path, loads=[["load_id", "bus_id", "Peak", "PEAK "], ["a", "lv", 1, 2]])
    with pytest.raises(InputError, match="both column 3 and column 4"):
        load_grid(path, mapping(tmp_path, '[loads]\np_kw = "Peak"'))
    rule = '[loads]\nin_service = { column = "Peak", values = { g = true, G = false } }'
    with pytest.raises(InputError, match="gives 'G' two meanings"):
        load_grid(path, mapping(tmp_path, rule))


def test_a_switch_is_closed_or_open_in_dutch_german_and_french(tmp_path):
    words = {"Dicht": True, "gesloten": True, "FERMÉ": True, "open": False, "offen": False}
    rows = "".join(f"{word},mill-tie,mill-mv,{word}\n" for word in words)
    grid = load_grid(village_with(tmp_path, switches="switch_id,from_bus,to_bus,closed\n" + rows))
    assert grid["switches"]["closed"].tolist() == list(words.values())


def test_a_factor_may_be_a_percentage(tmp_path):
    cells = ("transformers", "K1", "rating_factor", "General"), ("transformers", "K2", 0.8, "0%")
    table = load_grid(workbook(tmp_path, *cells))["transformers"]
    assert table["rating_factor"].tolist() == [0.8, 1]
