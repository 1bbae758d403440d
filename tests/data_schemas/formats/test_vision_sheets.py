"""Small Vision exports of our own: units, repeated columns, and settings that are not followed."""

import openpyxl
import pytest
from feederflow.data_schemas.errors import InputError
from feederflow.data_schemas.validation import load_grid
from feederflow.pipeline import solve
from support.sources import contents, validated

pytest.importorskip("power_grid_model_io")

ENDS = "From.Switch state=in;To.Switch state=in;Number=1"
TAPS = "side=1;{0}size[kV]=0.25;{0}min=-2;{0}nom=0;{0}max=2"
ENGLISH = {
    "Nodes": "Number=1,2,3;Unom[kV]=10,0.4,0.4;Simultaneity=1,1,1",
    "Sources": 'Subnumber=1;Node.Number=1;Switch state=in;Uref[pu]=1;Sk"nom[MVA]=1e15;R/X=0.1;'
    "Z0/Z1=1",
    "Transformers": f"{ENDS};From.Number=1;To.Number=2;Unom1[kV]=10;Unom2[kV]=0.4;Snom[kVA]=400;"
    "uk[%]=4;Pk[kW]=0;Po[kW]=0;Io[A]=0;Connection=Dyn5;N1=none;N2=own;Re1=;Xe1=;Re2=;Xe2=;Tap=0;"
    f"Tap {TAPS.format('Tap ')};Control=0;Measuring side=2;Uset[kV]=0.4;Uband[kV]=0.02;Rc=0;Xc=0",
    "Cables": f"{ENDS};From.Number=2;To.Number=3;R[Ohm]=0.1;X[Ohm]=0.02;C[µF]=0;R0[Ohm]=0.4;"
    "X0[Ohm]=0.08;C0[µF]=0;Inom'[A]=200",
    "Loads": "Subnumber=1;Node.Number=3;Switch state=in;P[kW]=40;Q[kvar]=0;Behaviour=Default",
}
DUTCH = {
    "Nodes": "Knooppunten",
    "Sources": "Netvoedingen",
    "Transformers": "Transformatoren",
    "Cables": "Kabels",
    "Loads": "Belastingen",
    "Subnumber": "Subnummer",
    "Number": "Nummer",
    "Node.": "Knooppunt.",
    "From.": "Van.",
    "To.": "Naar.",
    "Switch state": "Schakelstand",
    "Simultaneity": "Gelijktijdigheid",
    "Behaviour": "Gedrag",
    "Connection": "Schakeling",
    "Control": "Regeling",
    "Measuring side": "Meetzijde",
    "Tap=": "Trapstand=",
    "Tap side": "Trapzijde",
    "Tap size": "Trapgrootte",
    "Tap ": "Trap",
    "Po[": "Pnul[",
    "Io[": "Inul[",
    ";Re": ";Ra",
    ";Xe": ";Xa",
    ";Rageling": ";Regeling",
    "none": "geen",
    "own": "eigen",
}


def export(folder, changes=None, **sheets):
    """Save the grid with these texts replaced. `4%` is a percentage, and `'4` is text."""

    def changed(text):
        for old, new in (changes or {}).items():
            text = text.replace(old, new)
        return text

    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, columns in (ENGLISH | sheets).items():
        sheet = book.create_sheet(changed(title))
        for at, column in enumerate(changed(columns).split(";"), 1):
            heading, cells = column.split("=")
            for row, text in enumerate(heading.rstrip("]").split("["), 1):
                sheet.cell(row, at, text)
            for row, text in enumerate([cells] if "'" in cells else cells.split(","), 3):
                cell = sheet.cell(row, at, text.lstrip("'") or None)
                if text[:1].isdigit() or text[:1] == "-":
                    cell.value = float(text.replace("%", "e-2"))
                    cell.number_format = "0.0%" if "%" in text else "General"
    book.save(folder / "export.xlsx")
    return folder / "export.xlsx"


@pytest.mark.parametrize("changes", [{}, {"P[kW]": "P=1;P[kW]"}, {"Q[kvar]": "P=1;Q[kvar]"}])
def test_the_closed_form_without_names_and_with_a_second_p(tmp_path, changes):
    r_pu, x_pu = 0.1 * 40e3 / 400**2, (0.02 + 0.04 * 400**2 / 400e3) * 40e3 / 400**2
    half = 0.5 - r_pu
    expected = (half + (half**2 - r_pu**2 - x_pu**2) ** 0.5) ** 0.5
    path = export(tmp_path, changes)
    assert [f.code for f in validated(path).findings] == ["repeated_column"] * len(changes)
    buses = solve(path, tmp_path / "out.zarr", tolerance=1e-10).buses().set_index("bus_id")
    assert buses.voltage_pu["3"] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    "changes",
    [
        {"uk[%]=4": "uk[%]=4%"},
        {"uk[%]=4": "uk[‰]=4%"},
        {"uk[%]=4": "uk[‰]='40"},
        {"uk[%]=4": "uk[%]='4,0 %"},
        {"Uref[pu]=1": "Uref[pu]=100%"},
        {"P[kW]=40": "P[kW]=80", "Simultaneity=1,1,1": "Simultaneity=1,1,50%"},
        {"P[kW]=40": "P[MW]='0,04"},
        {"P[kW]=40": "P[kW]=;P[kW]=40;P[kW]=40"},
        {"Switch state=in": "Switch state=Dicht"},
        {"Control=0": "Control="},
        {"Control=0": "Control=FALSE"},
        {"Control=0": "Control=1;At=0"},
        {"Control=0": "Own control=1;State=off"},
        {"N2=": "Grounding2="},
        {"Behaviour=Default": "Behaviour=Default;Profile=Default;Growth=fast;Node.Name=x;Later=0"},
    ],
)
def test_other_ways_to_say_the_same(tmp_path, changes):
    clean = contents(load_grid(export(tmp_path)))
    result = validated(export(tmp_path, changes))
    assert (result.findings, contents(result.grid)) == ([], clean)


def test_a_control_that_is_on_regulates(tmp_path):
    grid = load_grid(export(tmp_path, {"Control=0": "Control=1;At=1"}))
    assert grid["tap_regulators"]["voltage_pu"].tolist() == [1]


def test_a_dutch_transformer_is_earthed_by_the_column_of_its_own_side(tmp_path):
    english, dutch = (load_grid(export(tmp_path, words))["transformers"] for words in ({}, DUTCH))
    assert dutch.text("vector_group").to_pylist() == english.text("vector_group").to_pylist()
    assert dutch.text("vector_group")[0].as_py().startswith("Dyn")


def test_a_long_number_as_text_keeps_its_digits(tmp_path):
    long = "'9007199254740993"
    path = export(
        tmp_path, {"Node.Number=3": f"Node.Number={long}", "To.Number=3": f"To.Number={long}"}
    )
    book = openpyxl.load_workbook(path)
    book["Nodes"]["A5"] = long[1:]
    book.save(path)
    assert load_grid(path)["buses"].ids.to_pylist() == ["1", "2", long[1:]]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"P[kW]=40": "P[kW]=40;p[kW]=50"}, "'P' is the name of both column 4 and column 5"),
        ({"N2=own": "N2=own;Grounding2=none"}, "'N2' is the name of both"),
        ({"P[kW]": "P"}, "sheet Loads, row 2, column P: has no unit. Write kW or MW"),
        ({"R[Ohm]": "R[ohm/km]"}, "column R: 'ohm/km' is not a unit of this column"),
        ({"uk[%]": "uk"}, "column uk: has no unit"),
        ({"P[kW]=40": "P[kW]=40%"}, "row 3, column P: '40%' is not a number"),
        ({"P[kW]=40": "P[kW]='1,250"}, "row 3, column P: '1,250' can mean 1.250 or 1250"),
        ({"To.Number=3": "To.Number=77"}, "sheet Cables, row 3, .*'77' is not in"),
        ({"Tap=0": "Tap="}, "sheet Transformers, row 3, column Tap: is blank"),
        ({"Tap=0": "Tap=1.5"}, "column Tap: 1.5 is no tap position"),
        ({"X0[Ohm]=0.08;": ""}, "sheet Cables: has no column X0"),
        ({"=Default": "=Farm"}, "row 3, column Behaviour: 'Farm' is not a known word"),
        ({"To.Switch state=in": "To.Switch state="}, "column To.Switch state: is blank"),
        ({"Control=0": "Control=perhaps"}, "'perhaps' is neither on nor off"),
        ({"Number=1,2,3": "Number=1,2,9007199254740993"}, "row 5, column Number: .* too long"),
        ({"Subnumber=1;Node.Number=3": "Subnumber[1]=;Node.Number=3"}, "where the units belong"),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        load_grid(export(tmp_path, changes))


def test_two_sheets_of_one_kind_are_refused(tmp_path):
    bank = "Subnumber=2;Node.Number=3;Switch state=in;Q[kvar]=10;Unom[kV]=0.4"
    with pytest.raises(InputError, match="same kind of element as sheet Capacitors"):
        load_grid(export(tmp_path, **{"Capacitors": bank, "Shunt capacitors": bank}))


@pytest.mark.parametrize(
    ("sheet", "setting"),
    [
        ("Loads", "Unbalanced=Star"),
        ("Loads", "P-control=P(U)"),
        ("Loads", "Profile=Bakery"),
        ("Loads", "Of a later version=3"),
        ("Transformers", "Snom'[kVA]=500"),
        ("Transformers", "Z0[Ohm]=0.01"),
        ("Transformers", "U>>[kV]=0.42"),
        ("Transformers", "Back_c=0"),
        ("Nodes", "Re[Ohm]=2"),
    ],
)
def test_a_setting_that_is_not_followed_is_named(tmp_path, sheet, setting):
    (warning,) = validated(export(tmp_path, **{sheet: f"{ENGLISH[sheet]};{setting}"})).findings
    assert warning.file.endswith(f"sheet {sheet}")
    assert (warning.severity, warning.row) == ("warning", 3)
    assert warning.column == setting.split("=")[0].split("[")[0]


def test_an_unknown_sheet_is_named_and_an_element_that_is_off_is_not(tmp_path):
    loads = ENGLISH["Loads"].replace("=in", "=off") + ";Unbalanced=Star"
    result = validated(export(tmp_path, Loads=loads, Variants="Number=1;Name=winter"))
    assert [(f.code, f.file.rpartition(" ")[2]) for f in result.findings] == [
        ("unused_table", "Variants")
    ]
