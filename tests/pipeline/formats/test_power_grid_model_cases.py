"""Every balanced validation case of power-grid-model, on every attribute that it publishes."""

import copy
import json
import os
import re
from pathlib import Path

import numpy as np
import pytest
from feederflow.data_schemas.validation import load_grid
from feederflow.pipeline.settings import SolveSettings
from feederflow.pipeline.solving import solve_grid
from foreign_files import saved
from power_grid_model_results import sym_output

CASES = Path(__file__).resolve().parents[4] / "shared/reference/power-grid-model/power_flow"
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


def components(path):
    """Return each scenario of a dataset, with its attributes named and the blank ones left out."""
    document = json.loads(path.read_text())

    def named(kind, row):
        pairs = (
            row.items()
            if isinstance(row, dict)
            else zip(document["attributes"][kind], row, strict=True)
        )
        return {name: value for name, value in pairs if value is not None}

    return [
        {kind: [named(kind, row) for row in rows] for kind, rows in scenario.items()}
        for scenario in (document["data"] if document["is_batch"] else [document["data"]])
    ]


def updated(data, update):
    data = copy.deepcopy(data)
    for kind, changes in update.items():
        by_id = {row["id"]: row for row in data[kind]}
        for place, change in enumerate(changes):
            row = by_id[change["id"]] if "id" in change else data[kind][place]
            for name, value in change.items():
                if isinstance(value, list):
                    value = [
                        old if new is None else new
                        for old, new in zip(row[name], value, strict=True)
                    ]
                row[name] = value
    return data


def scenarios(folder):
    (data,) = components(folder / "input.json")
    if (folder / "sym_output.json").exists():
        yield data, components(folder / "sym_output.json")[0]
    if (folder / "sym_output_batch.json").exists():
        updates = components(folder / "update_batch.json")
        expected = components(folder / "sym_output_batch.json")
        step = 1 if len(updates) <= 20 or os.environ.get("FEEDERFLOW_EVERY_SCENARIO") else 8
        chosen = slice(None, FIRST_SCENARIOS_ONLY.get(folder.name), step)
        for update, wanted in zip(updates[chosen], expected[chosen], strict=True):
            yield updated(data, update), wanted


def absolute_tolerance(params, attribute):
    if not isinstance(atol := params["atol"], dict):
        return atol
    return next((atol[key] for key in atol if re.fullmatch(key, attribute)), atol["default"])


def differences(data, ours, expected, params):
    for kind, rows in expected.items():
        for place, row in enumerate(rows):
            row.setdefault("id", data[kind][place]["id"])
            if row["id"] in params["left_out"]:
                continue
            for name in row.keys() - {"id", "id_reference", "Name", "ID", "extra"}:
                got, wanted = ours[row["id"]][name], float(row[name])
                if name == "u_angle":
                    got = wanted + np.angle(np.exp(1j * (got - wanted)))
                allowed = absolute_tolerance(params, name) + params["rtol"] * abs(wanted)
                if not abs(got - wanted) <= allowed:
                    yield f"{kind} {row['id']} {name}: {got} is not {wanted}"


@pytest.mark.parametrize("name", [name for name in NAMES if name not in NOT_COMPARED])
def test_case_to_its_own_tolerances(tmp_path, name):
    params = json.loads((CASES / name / "params.json").read_text())
    params["left_out"] = WRONG_AS_PUBLISHED.get(name, ())
    method = "linear" if params["calculation_method"] == "linear" else "auto"
    for number, (data, expected) in enumerate(scenarios(CASES / name)):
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
