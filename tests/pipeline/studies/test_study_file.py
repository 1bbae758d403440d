"""Mistakes in a study file are found before any work, with the key and a suggestion."""

import json
from pathlib import Path

import pytest
from feederflow.pipeline import InputError, import_grid, study, synthesize
from feederflow.pipeline.api.runs import read_input
from support.grids import feeders
from support.study_grids import run

EXAMPLES = Path(__file__).resolve().parents[3] / "examples"
S = '[[scenario]]\nname = "s"\n'
CHANGE, SCALE = S + "[[scenario.change]]\n", S + "[[scenario.scale]]\n"
EV = '[growth]\nfirst_year = 2030\n[[growth.technology]]\nname = "ev"\nload_kw = 3\n'
RUSCK = '[[coincidence]]\nrule = "rusck"\nfactor = 0.2\n'


@pytest.fixture(scope="module")
def village(tmp_path_factory):
    return import_grid(EXAMPLES / "village", tmp_path_factory.mktemp("village") / "grid.zarr")


@pytest.mark.parametrize(
    ("text", "key", "advice"),
    [
        ('metod = "linear"', "key metod", "'method'"),
        ('method = "linaer"', "key method", "'linear'"),
        ("acceleration = 1.5", "key acceleration", "gauss-seidel"),
        ('profiles = "nowhere.csv"', "key profiles", "does not exist"),
        ("[limits]\ndrop_pu = 0.1", "limits.drop_pu", "'drop_percent'"),
        ('[[scenarios]]\nname = "s"', "key scenarios", "'scenario'"),
        ("load_scale = 2\n" + S, "key load_scale", "[scenario]"),
        (S + "tolerance = 1e-6", "scenario[1].tolerance", "top of the file"),
        (S + "load_scal = 2", "scenario[1].load_scal", "'load_scale'"),
        (S + 'load_scale = "2"', "scenario[1].load_scale", "without quotes"),
        (S + "load_scale = -1", "scenario[1].load_scale", "0 or more"),
        (S + "load_scale = nan", "scenario[1].load_scale", "0 or more"),
        (S + "load_scale = true", "scenario[1].load_scale", "0 or more"),
        (S + "load_scale = 0,25", "line 4", "decimal point"),
        ('profiles = "C:\\data\\a.csv"', "line 2", "forward slashes"),
        ('[scenario]\nname = "a"\n[scenario]', "line 4", "double brackets"),
        (S + S, "scenario[2].name", "used twice"),
        ("[[scenario]]\nload_scale = 1", "scenario[1].name", "missing"),
        ('[[scenario]]\nname = "High_load"', "scenario[1].name", "'high-load'"),
        (S + 'based_on = "high-lod"', "scenario[1].based_on", "'high-load'"),
        (SCALE + 'postcode = "7241AA"', "scale[1]", "load_scale"),
        (SCALE + 'postcode = "7241AX"\nload_scale = 2', "scale[1].postcode", "'7241A"),
        (SCALE + 'area = "north"\nload_scale = 2', "scale[1].area", "add that column"),
        (SCALE + 'substation = "vilage"\nload_scale = 2', "scale[1].substation", "'village'"),
        (CHANGE + "closed = true", "change[1]", "names no asset"),
        (CHANGE + 'switch = "tie"', "change[1]", "closed = false"),
        (CHANGE + 'switch = "tie"\nclosed = "yes"', "change[1].closed", "true or false"),
        (CHANGE + 'switch = "tie"\nin_service = false', "change[1].in_service", "closed"),
        (CHANGE + 'line = "lv-44"\nrating_a = 9', "change[1].line", "'lv-4'"),
        (CHANGE + 'line = "tie"\nrating_a = 9', "change[1].line", "It is a switch"),
        (CHANGE + 'line = "lv-4"\nrating_a = 0', "change[1].rating_a", "above 0"),
        (CHANGE + 'line = "lv-4"\ncable_type = "Al150"', "change[1].cable_type", "'Al 150'"),
        (CHANGE + 'line = "mv-1"\ncable_type = "3x240Al XLPE 10.5"', "cable_type", "no rating_a"),
        (CHANGE + 'transformer = "mill"\ntap_position = 1', "change[1]", "tap_step_percent"),
        (CHANGE + 'transformer = "mill"\nhv_kv = 21', "change[1]", "winding is for 21 kV"),
        (
            CHANGE
            + 'transformer = "mill"\ntransformer_type = "0.4 MVA 10/0.4 kV"\ntap_position = 3',
            "change[1]",
            "outside tap_min to tap_max",
        ),
        (
            'method = "sweep"\n' + CHANGE + 'generator = "school-roof"\nvoltage_pu = 1',
            "scenario[1]",
            "hold a voltage",
        ),
        ("[growth]\nfirst_year = 2030", "key growth", "nothing that grows"),
        ("[growth]\nload_percent_per_year = 1", "growth.first_year", "missing"),
        (EV + "share = 0.5", "technology[1].share", "2030 = 0.2"),
        (EV + "share = { 2040 = 50 }", "share.2040", "from 0 to 1"),
        (EV + "share = { 2040 = 0.5, 2050 = 0.1 }", "technology[1].share", "falls"),
        ('[[coincidence]]\nrule = "velander"\nk1 = 0.0002', "coincidence[1].k2", "missing"),
        ('[[coincidence]]\nrule = "velander"\nk1 = 2e-4\nk2 = 0.1', "coincidence[1]", "yearly_kwh"),
        (RUSCK + RUSCK, "coincidence[2]", "earlier tables"),
        ('method = "linear"\n' + RUSCK, "coincidence[1]", "use auto"),
        ("a = " + "[" * 5000, "study.toml", "nested too deeply"),
        ("a" + ".a" * 50_000 + " = 1", "study.toml", "past the limit"),
    ],
    ids=lambda value: value[-24:],
)
def test_a_mistake_is_named_and_nothing_is_written(text, key, advice, village, tmp_path):
    file = tmp_path / "study.toml"
    file.write_text(f"grid = {json.dumps(village.folder.path)}\n{text}\n")
    with pytest.raises(InputError) as raised:
        study(file, tmp_path / "results.zarr")
    (finding,) = map(str, raised.value.findings)
    assert key in finding
    assert advice in finding
    assert list(tmp_path.iterdir()) == [file]


def test_the_command_names_all_mistakes_at_once(cli, tmp_path):
    (tmp_path / "grid.zarr").mkdir()
    (tmp_path / "study.toml").write_text('grid = "grid.zar"\ntolerance = 1\n' + S + "loadscale = 2")
    lines = cli("study", "study.toml", "out.zarr", cwd=tmp_path, status=2).stderr.splitlines()
    assert len(lines) == 3
    assert "'grid.zarr'" in lines[0]


def test_a_switch_between_unequal_ideal_sources_is_refused(tmp_path):
    tables = feeders(100)
    tables["buses"].append({"bus_id": "T", "nominal_kv": 10})
    tables["sources"].append({"source_id": "other", "bus_id": "T", "voltage_pu": 1.05})
    tables["switches"] = [{"switch_id": "coupler", "from_bus": "S", "to_bus": "T", "closed": False}]
    scenario = {"name": "s", "change": {"switch": "coupler", "closed": True}}
    with pytest.raises(InputError, match=r"scenario\[1\]: The ideal sources"):
        run(tmp_path, tables, {"scenario": scenario})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_as_windows_saves_it(encoding, tmp_path):
    text = 'grid = "."\r\n[[scenario]]\r\nname = "Fryslân"\r\nload_scale = 2\r\n'
    (tmp_path / "study.toml").write_bytes(text.encode(encoding))
    (scenario,) = read_input(tmp_path / "study.toml")[0].scenarios
    assert (scenario.name, scenario.load_scale) == ("Fryslân", 2)


def test_the_village_example(cli, tmp_path):
    done = cli("study", EXAMPLES / "studies" / "village.toml", "out.zarr", cwd=tmp_path)
    assert "Scenario reinforced: 100% load, 0% generation, 1 change" in done.stdout
    figures = json.loads(cli("summary", tmp_path / "out.zarr", "--json").stdout)["scenarios"]
    assert figures["reinforced"]["losses_kw"] < figures["high-load"]["losses_kw"]
    assert figures["cable-fault"]["deenergised_buses"] == 0


@pytest.mark.parametrize("name", ["growth.toml", "design-peaks.toml"])
def test_the_examples_on_a_synthetic_grid(name, tmp_path):
    synthesize(tmp_path / "grid.zarr", buses=20_000, seed=1)
    (tmp_path / name).write_bytes((EXAMPLES / "studies" / name).read_bytes())
    summary = study(tmp_path / name, tmp_path / "out.zarr").summary(scenario="high-load")
    assert summary["failed_subsystems"] == 0
    assert 0.5 < summary["min_voltage_pu"] < 1


def test_a_value_that_a_matrix_overrides_is_refused(tmp_path):
    tables = feeders(100)
    matrix = "0.3 | 0.1 0.3 | 0.1 0.1 0.3"
    tables["lines"][0] |= {"r_matrix_ohm_per_km": matrix, "x_matrix_ohm_per_km": matrix}
    keys = {
        "phases": True,
        "scenario": {"name": "s", "change": {"line": "L0", "r_ohm_per_km": 0.1}},
    }
    with pytest.raises(InputError, match="r_ohm_per_km: has no effect"):
        run(tmp_path, tables, keys)
