import numpy as np
import pytest
from feederflow.data_schemas.errors import InputError
from feederflow.data_schemas.formats import read_source
from feederflow.data_schemas.formats.matpower.interpreter import interpret
from feederflow.data_schemas.validation import load_grid, validate
from scipy.io import savemat
from support.foreign_files import MATPOWER, columns_of, saved

NEXT_LINE = MATPOWER.count("\n") + 1


def grid_of(folder, text):
    return load_grid(saved(folder, text, "case.m"))


def test_closing_statements_convert_ohms_and_kilowatts(tmp_path):
    grid = grid_of(tmp_path, MATPOWER)
    assert grid["buses"].ids.to_pylist() == ["7", "2", "9"]
    assert grid["branches"]["r_ohm"] == pytest.approx([0.5, 0.8])
    assert grid["branches"]["rating_kva"] == pytest.approx([4000, np.nan], nan_ok=True)
    assert grid["loads"]["q_kvar"] == pytest.approx([60, -40])
    assert grid["shunts"]["q_kvar"] == pytest.approx([-200])
    assert (grid["sources"]["voltage_pu"], grid["sources"]["angle_deg"]) == (1.02, 5)


@pytest.mark.parametrize(
    ("statements", "expected"),
    [
        ("x = [1 -2]", [[1, -2]]),
        ("x = [1 - 2]", [[-1]]),
        ("x = [1-2, 3]", [[-1, 3]]),
        ("a = 3; x = [a -1 (2)]", [[3, -1, 2]]),
        ("x = [12/sqrt(4) 1 ... more\n 2]", [[6, 1, 2]]),
        ("x = -2^2 + 2^-1 + 2^3^2", [[60.5]]),
        ("x = 1./[2 4]'", [[0.5], [0.25]]),
        ("x = [1d2 .5 5. -Inf]", [[100, 0.5, 5, -np.inf]]),
        ("x = 1:2:6", [[1, 3, 5]]),
        ("a = [1 2; 3 4]; x = a(end, 1:end-1)", [[3]]),
        ("x = [1 2; 3 4]; x(x(:, 1) > 2, :) = 0", [[1, 2], [0, 0]]),
        ("x = [1 2]; a = x; a(1, 1) = 9", [[1, 2]]),
        ("x = [1; Inf]; x(find(isinf(x)), 1) = 5", [[1], [5]]),
        ("x = 1;\n%{\nx = 2;\n%}\na = '50% ]'; b = {'it''s }'}", [[1]]),
        ("if 0\n for k = 1:2, f(a(end)); end\nelseif 1, x = 2; else x = 3; end", [[2]]),
        ("x = 1; return\nanything", [[1]]),
        ("define_constants; x = [ANGMIN PF MU_PMAX PC1]", [[12, 14, 22, 11]]),
        ("[~,~,~,~,~,~,~,~,~,~,~,x] = idx_brch", [[14]]),
    ],
)
def test_statements_mean_what_they_do_in_matlab(statements, expected):
    assert interpret(f"function [x, y] = f\n{statements}", "f.m").values["x"].tolist() == expected


@pytest.mark.parametrize(
    "statement",
    [
        "mpc = scale_load(2, mpc);",
        "disp('done');",
        "for k = 1:3, mpc.bus(k, PD) = 0; end",
        "mpc.bus(4, PD) = 1;",
        "mpc.bus(2, :) = [];",
        "mpc.bus = mpc.bus * mpc.bus;",
        "mpc.bus(:, PD) = sqrt(-1);",
        "mpc.bus(:, PD) = 2i;",
        "x = [1 2; 3];",
        "x = 1:1e12;",
        "x = [1 1; 1 1];" + "x = [x x; x x];" * 40,
        "x = " + "(" * 5000 + "1" + ")" * 5000,
        "if 1," * 5000,
        "mpc.storage = [1 2];",
    ],
    ids=lambda statement: statement[:30],
)
def test_a_statement_that_is_not_understood_is_refused_with_its_line(tmp_path, statement):
    with pytest.raises(InputError, match=f"case.m, line {NEXT_LINE}: "):
        grid_of(tmp_path, MATPOWER + statement + "\n")


def test_a_bad_row_is_named_by_its_line(tmp_path):
    with pytest.raises(InputError, match=r"mpc.branch, row 15, column T_BUS: 8 is not in mpc.bus"):
        grid_of(tmp_path, MATPOWER.replace("2 9 0.8", "2 8 0.8"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_case_saved_on_windows_reads_the_same(tmp_path, encoding):
    path = tmp_path / "case.txt"
    path.write_bytes(("% Zürich\n" + MATPOWER).replace("\n", "\r\n").encode(encoding))
    assert columns_of(load_grid(path)) == columns_of(grid_of(tmp_path, MATPOWER))


def test_format_version_1_reads_the_same(tmp_path):
    old = MATPOWER.replace("mpc =", "[baseMVA, bus, gen, branch] =").replace("mpc.", "")
    assert columns_of(grid_of(tmp_path, old)) == columns_of(grid_of(tmp_path, MATPOWER))


def test_generators_follow_the_type_of_their_bus(tmp_path):
    more = """mpc.bus(2, BUS_TYPE) = PV;
    mpc.gen = [mpc.gen; 2 1 0 Inf -3 1.01 100 1; 9 2 0.5 1 -1 1.05 100 1; 2 4 0 1 -1 1.2 100 0];
    """
    generators = grid_of(tmp_path, MATPOWER + more)["generators"]
    assert generators["voltage_pu"][:2] == pytest.approx([1.01, np.nan], nan_ok=True)
    assert np.isnan(generators["q_max_kvar"][0])
    assert (generators["q_min_kvar"][0], generators["q_kvar"][1]) == (-3000, 500)
    assert generators["in_service"].tolist() == [True, True, False]


def test_the_first_pv_bus_stands_in_for_a_missing_reference(tmp_path):
    source = read_source(saved(tmp_path, MATPOWER + "mpc.bus(1, BUS_TYPE) = PV;", "case.m"))
    assert source.tables["sources"].columns["bus_id"] == ["7"]
    assert "PV bus 7 is the source" in str(source.findings[0])


def warnings_of(folder, text):
    return [str(f) for f in validate(read_source(saved(folder, text, "case.m"))).warnings]


def test_a_case_left_in_kilowatts_and_ohms_is_told_so_in_its_own_terms(tmp_path):
    assert warnings_of(tmp_path, MATPOWER) == []
    unconverted = MATPOWER.partition("[PQ")[0].replace("100  60", "150  60")
    ohms, kilowatts = warnings_of(tmp_path, unconverted)
    assert "mpc.branch, row 15, column BR_R: 0.8 looks like ohms" in ohms
    assert "row 7, column PD: 150.0 is unusually large here" in kilowatts
    assert kilowatts.endswith("Check that it is in MW, not kW.")


def test_a_branch_without_impedance_is_named_as_an_ideal_link(tmp_path):
    (warning,) = warnings_of(tmp_path, MATPOWER.replace("0.8 0.5", "0 0"))
    assert "row 15: BR_R and BR_X are both 0, so this branch is an ideal link" in warning


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("mpc.branch_g = [1; 2];", "the field branch_g is not known"),
        ("mpc.zip.pw = [0 1 0];", "the field zip is not known"),
        ("mpc.gencosts = [2 0 0 1 0];", "Rename it if you meant gencost"),
        ("mpc.bus = [mpc.bus mpc.bus(:, 1:8)];", "mpc.bus: the column 18 is not known"),
    ],
)
def test_what_is_not_known_is_named(tmp_path, statement, message):
    assert [message in text for text in warnings_of(tmp_path, MATPOWER + statement)] == [True]


def test_results_in_format_1_are_not_taken_for_limits(tmp_path):
    solved = "mpc.branch = [mpc.branch [3 1; 2 1]]; mpc.gen = [mpc.gen 5 0 7 0 0 0];"
    for version, is_limit in (("'1'", False), ("'2'", True)):
        grid = grid_of(tmp_path, MATPOWER.replace("'2'", version) + solved)
        assert ("angle_min_deg" in grid["branches"]) == is_limit
        assert ("not_optimizable" in grid["sources"]) == is_limit


def fields():
    return dict(interpret(MATPOWER, "case.m").values)


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("name", ["mpc", "results", None])
def test_a_mat_file_reads_as_the_text_does(tmp_path, name, compressed):
    case = fields() | {"bus_name": np.array(["a", "b", "c"], object), "svc": np.zeros((0, 9))}
    case["branch"] = case["branch"].astype(complex)
    savemat(tmp_path / "case", {name: case} if name else case, False, do_compression=compressed)
    assert read_source(tmp_path / "case").findings == []
    assert columns_of(load_grid(tmp_path / "case")) == columns_of(grid_of(tmp_path, MATPOWER))


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"x": 1}, "holds no MATPOWER case"),
        ({"a": fields(), "b": fields()}, "holds several cases: a, b"),
        ({"mpc": fields() | {"svc": [[1, 2]]}}, "row 1: mpc.svc is not modelled"),
        ({"mpc": fields() | {"gen": "none"}}, "no matrix mpc.gen"),
        ({"mpc": fields() | {"gen": [[8, 0, 0, 1, 0, 1, 1, 1]]}}, "row 1, column GEN_BUS: 8"),
    ],
)
def test_a_mat_file_without_one_good_case_is_refused(tmp_path, variables, message):
    savemat(tmp_path / "case.mat", variables)
    with pytest.raises(InputError, match=message):
        load_grid(tmp_path / "case.mat")


def test_a_damaged_mat_file_is_refused(tmp_path):
    path = tmp_path / "case.mat"
    savemat(path, {"mpc": fields()}, do_compression=True)
    whole = path.read_bytes()
    for damaged in (whole[:-9], whole[:200] + bytes([whole[200] ^ 1]) + whole[201:]):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match=r"is a damaged \.mat file"):
            load_grid(path)


def test_damage_to_an_unpacked_mat_file_gives_a_case_or_our_error(tmp_path):
    path, refused = tmp_path / "case.mat", 0
    savemat(path, {"mpc": fields()})
    whole = path.read_bytes()
    # Each tag starts at a multiple of eight bytes, and has its type and flags in the first two.
    for at in (start + byte for start in range(128, 480, 8) for byte in (0, 1)):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x58]) + whole[at + 1 :])
        try:
            assert read_source(path).tables["buses"].length == 3
        except InputError:
            refused += 1
    assert refused > 40
