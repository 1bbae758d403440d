import shutil

import numpy as np
import pytest
from feederflow.data_schemas.errors import InputError
from feederflow.data_schemas.formats.mapping.units import factor
from feederflow.data_schemas.formats.power_grid_model.writer import write
from feederflow.data_schemas.validation import load_grid
from feederflow.pipeline.flow.solver import solve_grid
from support.sources import EXAMPLES, VILLAGE, contents, validated, village_with

OWN = EXAMPLES / "own-export"


def mapped(folder, toml, **files):
    (folder / "mapping.toml").write_text(toml, encoding="utf-8")
    return validated(village_with(folder, **files), folder / "mapping.toml")


def test_the_example():
    result = validated(OWN, OWN / "mapping.toml")
    assert result.findings == []
    rows = contents(result.grid)
    assert rows["buses"]["mof 1"]["nominal_kv"] == 0.4
    cables = [(row["length_km"], row["in_service"]) for row in rows["lines"].values()]
    assert cables == [(0.1355, True), (0.15, True), (0.31, False)]
    load = rows["loads"]["0042"]
    assert (load["p_kw"], load["q_kvar"]) == pytest.approx((20, 15))


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("kabels", "150;Al 95", "lang;Al 95", "kabels.csv, row 3, column Lengte (m): 'lang'"),
        ("kabels", "buiten bedrijf", "gepland", "row 4, column Status: 'gepland' is not a known"),
        ("aansluitingen", "0,8", "1,8", "row 3, column Piek (kVA) and Cos phi: 'result of"),
        ("aansluitingen", ";25;", ";veel;", "'veel' is not a finite number"),
    ],
)
def test_errors_speak_of_the_users_own_names(tmp_path, file, old, new, message):
    file = shutil.copytree(OWN, tmp_path / "own") / f"{file}.csv"
    file.write_text(file.read_text().replace(old, new))
    assert message in str(validated(file.parent, OWN / "mapping.toml").errors[0])


def test_what_has_our_names_needs_no_mention(tmp_path):
    assert contents(mapped(tmp_path, "").grid) == contents(load_grid(VILLAGE))


def test_a_stated_decimal_mark_and_encoding_settle_doubt(tmp_path):
    loads = "load_id;bus_id;p_kw\nŁódź;farm;1.250\n".encode("cp1250")
    toml = 'encoding = "cp1250"\ndecimal = ","\n[loads]\nq_kvar = 1.125'
    (tmp_path / "only").mkdir()
    folder = tmp_path / "only"
    (folder / "loads.csv").write_bytes(loads)
    (folder / "buses.csv").write_text("bus_id;nominal_kv\nfarm;10\n")
    (folder / "sources.csv").write_text("source_id;bus_id\ns;farm\n")
    (folder / "m.toml").write_text(toml)
    load = contents(load_grid(folder, folder / "m.toml"))["loads"]["Łódź"]
    assert (load["p_kw"], load["q_kvar"]) == (1250, 1.125)


def test_several_sheets_make_one_table_and_keep_their_rows(tmp_path):
    toml = """
        [[loads]]
        [[loads]]
        sheet = "extra.csv"
        where = { kind = ["Home", "shop"] }
        load_id = { text = "{street}{number}" }
        bus_id = { column = "at", before = "/" }
        p_kw = { column = "power", unit_column = "unit", blank = 1 }
    """
    extra = """kind,street,number,at,power,unit
        home,a,1,farm/L1,1500,W
        lamp,a,2,farm,1,kW
        shop,a,3,school,,MW
        shop,far,m,farm,3,hp
    """
    result = mapped(tmp_path, toml, extra=extra)
    loads = contents(result.grid)["loads"]
    assert [(loads[n]["bus_id"], loads[n]["p_kw"]) for n in ("a1", "a3")] == [
        ("farm", 1.5),
        ("school", 1000),
    ]
    text = "\n".join(map(str, result.findings))
    assert "extra.csv, row 5, column power: '3 hp' is not a finite number" in text
    assert "loads.csv, row 7, column load_id: 'farm' is also the id in row 5 of extra.csv" in text
    assert "extra.csv, row 3: is left out by the mapping (1 such rows)" in text


def test_inferred_buses_take_the_level_of_their_transformer(tmp_path):
    result = mapped(tmp_path, "[infer_buses]\nlevels_kv = [0.4, 10, 20]")
    kv = {name: row["nominal_kv"] for name, row in contents(result.grid)["buses"].items()}
    assert (len(kv), kv["busbar"], kv["mill-tie"], kv["farm"]) == (11, 10, 10, 0.4)
    assert [finding.code for finding in result.findings] == ["unused_table"]


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        ("[laods]", "Did you mean loads"),
        ('[loads]\npkw = "p_kw"', "Did you mean p_kw"),
        ('[loads]\nsheet = "lods"', "Did you mean loads"),
        ('[loads]\np_kw = "q_kvr"', "has no column 'q_kvr'"),
        ('[loads]\np_kw = { column = "p_kw", unit = "kVA" }', "such as W, kW, MW"),
        ('[loads]\np_kw = { column = "p_kw", value = 1 }', "exactly one of"),
        ('[loads]\np_kw = { formula = "print(1)" }', "is not a formula"),
        ('[loads]\np_kw = { formula = "{p_kw}.real" }', "is not a formula"),
        ('[loads]\np_kw = { formula = "hypot({p_kw})" }', "is not a formula"),
        ('encoding = "zlib"', "is not known"),
        ("a = " + "[" * 5000, "nested too deeply|not valid TOML"),
        ("[loads", "not valid TOML"),
    ],
    ids=lambda text: text[:30],
)
def test_mistakes_in_the_mapping(tmp_path, toml, message):
    with pytest.raises(InputError, match=message):
        mapped(tmp_path, toml)


@pytest.mark.parametrize(
    ("given", "wanted", "expected"),
    [
        ("mΩ/m", "ohm/km", 1),
        ("ohm/mi", "ohm/km", 1 / 1.609344),
        ("µF/km", "nF/km", 1000),
        ("pu", "%", 100),
    ],
)
def test_units(given, wanted, expected):
    assert factor(given, wanted) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("workbook", "mapping", "transformers", "customers"),
    [("Network_4_Urban_CRE21", "urban", 80, 3383), ("Network_1_Rural_SMR8", "rural", 717, 3669)],
)
def test_ausnet_solves_as_in_power_grid_model(
    reference, tmp_path, workbook, mapping, transformers, customers
):
    pgm = pytest.importorskip("power_grid_model")
    from power_grid_model.utils import json_deserialize

    path = reference / "real" / "ausnet-mv-lv" / f"{workbook}.xlsx"
    result = validated(path, EXAMPLES / "ausnet" / f"{mapping}.toml")
    grid = result.grid.loaded()
    assert result.errors == []
    assert (len(grid["transformers"]), len(grid["loads"])) == (transformers, customers)
    v_pu = abs(solve_grid(grid).v_pu[: len(grid["buses"])])
    assert np.all(v_pu[grid["loads"]["bus_id"]] > 0.85)

    write(grid, tmp_path / "grid.json")
    model = pgm.PowerGridModel(json_deserialize((tmp_path / "grid.json").read_text()))
    theirs = model.calculate_power_flow(error_tolerance=5e-7)["node"]["u_pu"][: len(v_pu)]
    np.testing.assert_allclose(np.nan_to_num(v_pu), theirs, atol=1e-6)
