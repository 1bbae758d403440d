"""The public OpenDSS grids, against their expected voltages and taps."""

import csv

import numpy as np
import pytest
from feederflow.data_schemas.formats import opendss
from feederflow.data_schemas.validation import load_grid
from feederflow.pipeline.flow.settings import SolveSettings
from feederflow.pipeline.flow.solver import Solver
from feederflow.pipeline.model.kinds import branch_slices
from support.opendss_peer import deviation_pu, published_voltages, solved, their_voltages, written

pytest.importorskip("opendssdirect")

TOLERANCE_PU = 1e-5
# Each master file, and the buses of a delta section that nothing but stray admittances earths.
GRIDS = {
    "opendss/ieee4/DY-Bal/4Bus-DY-Bal.DSS": (),
    "opendss/ieee4/GrdYD-Bal/4Bus-GrdYD-Bal.DSS": ("n3", "n4"),
    "opendss/ieee4/OYOD-Bal/4Bus-OYOD-Bal.DSS": ("n3", "n4"),
    "opendss/ieee4/OYOD-UnBal/4bus-OYOD-UnBal.dss": (),
    "opendss/ieee4/YD-Bal/4Bus-YD-Bal.DSS": ("n3", "n4"),
    "opendss/ieee4/YY-Bal/4Bus-YY-Bal.DSS": (),
    "opendss/ieee4/YYD/YYD-Master-step1.DSS": (),
    "opendss/ieee13/IEEE13Nodeckt.dss": (),
    "opendss/ieee37/ieee37.dss": "all",
    "opendss/ieee123/IEEE123Master.dss": (),
    "opendss/ieee-nev/NEVMASTER.DSS": (),
    "opendss/european-lv/Master.dss": (),
    "real/csiro-lv-four-wire/N/Master.dss": (),
    **{f"real/csiro-lv/{name}/Master.dss": () for name in "ABDEGHJKMNPQSTVW"},
}


@pytest.mark.parametrize("master", GRIDS)
def test_voltages_and_taps(reference, master):
    path = reference / master
    flow, expected = solved(path), published_voltages(path.with_name("expected_voltages.csv"))
    floating = {bus for bus, _ in expected} if GRIDS[master] == "all" else GRIDS[master]
    assert deviation_pu(flow, expected, floating)[0] < TOLERANCE_PU
    if (taps := path.with_name("expected_taps.csv")).exists():
        grid = flow.prepared.grid
        positions = flow.tap_position[branch_slices(grid)["transformer"]]
        ours = dict(zip(grid["transformers"].strings("transformer_id"), positions, strict=True))
        for row in csv.DictReader(taps.read_text().splitlines()):
            assert ours[row["transformer"]] == int(row["tap_number"])


@pytest.mark.parametrize("variant", ["", "_constant_power"])
def test_minutes_of_the_european_feeder(reference, tmp_path, variant):
    folder, minutes = reference / "opendss/european-lv", np.array([1, 566, 1440])
    widened = "batchedit load..* vmaxpu=2 vminpu=0.5" if variant else ""
    path = written(tmp_path, f'redirect "{folder}/Master.dss"\n{widened}')
    grid, profiles = load_grid(path), opendss.read_profiles(path).columns
    assert profiles["time"][565].endswith("09:26:00")
    scale = np.column_stack([profiles[name] for name in grid["loads"].strings("profile")])
    with Solver(solved(grid).prepared, SolveSettings(phases=True)) as solver:
        (flow,) = solver.solve_steps(scale[minutes - 1], scale[minutes - 1])
    for step, minute in enumerate(minutes):
        expected = published_voltages(folder / f"expected_voltages_minute_{minute}{variant}.csv")
        assert deviation_pu(flow, expected, step=step)[0] < TOLERANCE_PU


@pytest.mark.parametrize(
    "master",
    [
        "opendss/epri-j1/Master_withPV.dss",
        "opendss/epri-m1/Master_NoPV.dss",
        "real/smart-ds/Master.dss",
    ],
)
def test_feeders_with_switched_capacitors(reference, master):
    flow = solved(reference / master, tolerance=1e-8)
    assert len(flow.prepared.grid["capacitor_controls"]) >= 2
    assert deviation_pu(flow, their_voltages(reference / master))[0] < TOLERANCE_PU
