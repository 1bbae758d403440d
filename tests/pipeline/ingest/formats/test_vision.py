"""The Vision samples that power-grid-model-io publishes."""

import json

import numpy as np
import pytest
from feederflow.data_schemas.validation import load_grid
from feederflow.pipeline import InputError, solve
from feederflow.pipeline.flow.solver import solve_grid
from support.foreign_files import columns_of

converters = pytest.importorskip("power_grid_model_io.converters")
openpyxl = pytest.importorskip("openpyxl")


pytestmark = pytest.mark.filterwarnings("ignore:::power_grid_model_io.*")


@pytest.fixture(scope="module")
def samples(reference):
    return reference / "real" / "alliander-pgm-io"


def edited(samples, tmp_path, change):
    workbook = openpyxl.load_workbook(samples / "vision-example" / "example.xlsx")
    change(workbook)
    workbook.save(tmp_path / "edited.xlsx")
    return tmp_path / "edited.xlsx"


def set_cell(sheet, column, value, row=3):
    def change(workbook):
        names = [cell.value for cell in workbook[sheet][1]]
        workbook[sheet].cell(row, names.index(column) + 1, value)

    return change


def test_the_published_load_flow(samples, tmp_path, capfd):
    published = json.loads((samples / "vision-example" / "sym_output.json").read_text())
    results = solve(samples / "vision-example" / "example.xlsx", tmp_path / "out", tolerance=1e-11)
    buses, branches = results.buses().set_index("bus_id"), results.branches().set_index("branch_id")
    for node in published["node"]:
        bus = buses.loc[str(node["id_reference"]["key"]["Number"])]
        assert bus.voltage_pu == pytest.approx(node["u_pu"], abs=1e-9)
        assert np.radians(bus.angle_deg) == pytest.approx(node["u_angle"], abs=1e-9)
    for line in published["line"]:
        cable = branches.loc[f"Cables {line['id_reference']['key']['Number']}"]
        assert cable.current_a == pytest.approx(max(line["i_from"], line["i_to"]))
        assert cable.loading_percent == pytest.approx(100 * line["loading"])
    assert capfd.readouterr().out == ""


@pytest.fixture(scope="module")
def peer_voltages_pu(samples):
    """The English sample by power-grid-model-io and power-grid-model alone, at its present taps."""
    pgm = pytest.importorskip("power_grid_model")
    data, _ = converters.VisionExcelConverter(samples / "vision/vision_en.xlsx").load_input_data()
    nodes = pgm.PowerGridModel(data).calculate_power_flow()["node"]
    return nodes["u_pu"] * np.exp(1j * nodes["u_angle"])


@pytest.mark.parametrize("name", ["en", "nl", "en_9_7"])
def test_each_language_and_version_gives_the_same_voltages(samples, peer_voltages_pu, name):
    grid = load_grid(samples / "vision" / f"vision_{name}.xlsx")
    published = json.loads((samples / "vision" / "pgm_input_data_en.json").read_text())["data"]
    for ours, theirs in (("loads", "sym_load"), ("generators", "sym_gen"), ("shunts", "shunt")):
        assert len(grid[ours]) == len(published[theirs])
    grid = grid.changed("tap_regulators", in_service=np.zeros(len(grid["tap_regulators"]), bool))
    assert solve_grid(grid).v_pu[:7] == pytest.approx(peer_voltages_pu, abs=1e-6)


def test_the_angle_of_a_source_and_a_number_as_text_are_read(samples, tmp_path):
    def change(workbook):
        set_cell("Sources", "Angle", 30)(workbook)
        set_cell("Loads", "P", " 0.07 ")(workbook)

    grid = load_grid(edited(samples, tmp_path, change))
    assert grid["sources"]["angle_deg"] == pytest.approx([30])
    assert grid["loads"]["p_kw"] == pytest.approx([70, 30])


def test_a_title_and_other_letter_case_change_nothing(samples, tmp_path):
    def change(workbook):
        set_cell("Loads", "Node.Number", "3")(workbook)
        for cell in workbook["Nodes"][1]:
            cell.value = cell.value.upper()
        workbook["Nodes"].insert_rows(1, 2)
        workbook["Nodes"]["A1"] = "Export of district North"

    clean = columns_of(load_grid(edited(samples, tmp_path, lambda workbook: None)))
    assert columns_of(load_grid(edited(samples, tmp_path, change))) == clean


def test_a_network_file_is_refused_with_the_remedy(samples):
    with pytest.raises(InputError, match="Export it to Excel"):
        load_grid(samples / "vision-example" / "example.vnf")


def add_motor(workbook):
    sheet = workbook.create_sheet("Asynchronous motors")
    for row in (["Node.Number", "Switch state", "Pm"], ["", "", "kW"], [3, "in", 50]):
        sheet.append(row)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (add_motor, "sheet Asynchronous motors, row 3: this kind of element is not modelled"),
        (set_cell("Loads", "P", "much"), "sheet Loads, row 3, column P: 'much' is not a number"),
        (set_cell("Cables", "To.Number", 77, 4), "sheet Cables, row 4, column to_bus"),
        (set_cell("Cables", "R", -1, 5), "sheet Cables, row 5, column r_ohm_per_km"),
        (set_cell("Cables", "Number", 5), "sheet Cables, row 3, column Number: 5 is repeated"),
    ],
)
def test_a_fault_is_named_by_its_sheet_and_row(samples, tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        load_grid(edited(samples, tmp_path, change))
