"""Every balanced validation case of power-grid-model, on every attribute that it publishes."""

import json
from pathlib import Path

import numpy as np
import pytest
from feederflow.data_schemas.validation import load_grid
from feederflow.pipeline.flow.settings import SolveSettings
from feederflow.pipeline.flow.solver import solve_grid
from support.foreign_files import saved
from support.power_grid_model_results import differences, scenarios, sym_output

CASES = Path(__file__).resolve().parents[5] / "shared/reference/power-grid-model/power_flow"
NAMES = sorted({p.parent.relative_to(CASES).as_posix() for p in CASES.rglob("sym_output*.json")})
STRATEGIES = {"min_voltage_tap": "min_voltage", "max_voltage_tap": "max_voltage"}

# docs/formats.md gives the reasons.
NOT_COMPARED = {
    "non-existent-id-update-batch",
    "automatic-tap-regulator/auto-tap-changer-small-u-band-max-iter-fast-any",
    "automatic-tap-regulator/auto-tap-changer-small-u-band-max-iter-max",
}
FIRST_SCENARIOS_ONLY = {"pgm-automatic-tap-max": 72}
WRONG_AS_PUBLISHED = {"handling-of-links/merge-nodes-by-links-1-line-with-line-to-self": (8,)}


@pytest.mark.parametrize("name", [name for name in NAMES if name not in NOT_COMPARED])
def test_case_to_its_own_tolerances(tmp_path, name):
    params = json.loads((CASES / name / "params.json").read_text())
    params["left_out"] = WRONG_AS_PUBLISHED.get(name, ())
    method = "linear" if params["calculation_method"] == "linear" else "auto"
    first = FIRST_SCENARIOS_ONLY.get(Path(name).name)
    for number, (data, expected) in enumerate(scenarios(CASES / name, first=first)):
        grid = load_grid(saved(tmp_path, data))
        regulators = grid["tap_regulators"]
        prefer = STRATEGIES.get(params.get("tap_changing_strategy"), "any")
        code = regulators.schema.by_name["prefer"].choices.index(prefer)
        grid = grid.changed("tap_regulators", prefer=np.full(len(regulators), code, np.int8))
        flow = solve_grid(grid, SolveSettings(method=method, tolerance=1e-11))
        assert not flow.solution.failures, f"scenario {number}"
        assert not list(differences(data, sym_output(data, flow), expected, params)), (
            f"scenario {number}"
        )
