"""The notebook of everyday questions, on a synthetic grid and on public ones."""

import json
from pathlib import Path

import pytest

NOTEBOOK = Path(__file__).parents[3] / "examples" / "questions.ipynb"
pytestmark = pytest.mark.filterwarnings("ignore")


def answers(source=None):
    """Run the notebook's code, perhaps with another source, and check its answers."""
    names = {"source": source}
    for cell in json.loads(NOTEBOOK.read_text())["cells"]:
        code = "".join(cell["source"])
        if cell["cell_type"] == "code" and (source is None or not code.startswith("source =")):
            exec(code, names)
    drops = [step["drop_percent"] for step in names["why"]["path"]]
    assert sum(drops) == pytest.approx(names["lowest"]["drop_percent"])
    stations = names["results"].branches().query("voltage_level == 'MV/LV'")
    assert names["worst"]["loading_percent"].iloc[0] == stations["loading_percent"].max()
    over = names["later"].branches().query("first_overload_year <= 2040")
    assert names["by_2040"]["overloaded_line_km"].sum() == pytest.approx(over["length_km"].sum())
    assert not names["fits"]["to_bus"]
    return names


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_on_the_synthetic_grid():
    assert answers()["by_2040"]["overloaded_line_km"].sum() > 0


def test_on_simbench_with_the_powers_of_pandapower():
    simbench, pp = pytest.importorskip("simbench"), pytest.importorskip("pandapower")
    net = simbench.get_simbench_net("1-MVLV-rural-1.108-0-sw")
    branches = answers(net)["results"].branches().query("kind == 'line'")
    pp.runpp(net, tolerance_mva=1e-10, numba=False, calculate_voltage_angles=True)
    theirs = 1000 * net.res_line.loc[branches["branch_id"].astype(int)]
    for ours, name in (("p_from_kw", "p_from_mw"), ("q_to_kvar", "q_to_mvar")):
        assert list(branches[ours]) == pytest.approx(list(theirs[name]), rel=1e-4, abs=1e-3)


def test_on_a_french_feeder(reference):
    answers(reference / "real" / "france-mv-lv" / "28_MVFeeder0757.json")
