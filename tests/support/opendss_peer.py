"""OpenDSS's own solution of a script, and ours, as volts to earth by bus and node."""

import csv
from functools import cache

import numpy as np
import pytest
from feederflow.data_schemas.validation import load_grid
from feederflow.pipeline.flow.settings import SolveSettings
from feederflow.pipeline.flow.solver import solve_grid


def written(folder, text, name="master.dss"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


@cache
def peer():
    library = pytest.importorskip("opendssdirect")
    library.Basic.AllowChangeDir(False)
    return library


def their_voltages(path, *commands):
    dss = peer()
    for command in (
        "clear",
        "set defaultbasefrequency=60",
        f'redirect "{path}"',
        "set tolerance=1e-10 maxiterations=500 maxcontroliter=100",
        *(commands or ["solve"]),
    ):
        dss.Text.Command(command)
    assert dss.Solution.Converged()
    volts = np.array(dss.Circuit.AllBusVolts()).view(complex)
    names = (name.rpartition(".") for name in dss.Circuit.AllNodeNames())
    return {(bus, int(node)): v for (bus, _, node), v in zip(names, volts, strict=True)}


def published_voltages(path):
    with path.open() as file:
        return {
            (row["bus"], int(row["node"])): float(row["magnitude_v"])
            * np.exp(1j * np.radians(float(row["angle_deg"])))
            for row in csv.DictReader(file)
        }


def solved(grid_or_path, **settings):
    grid = grid_or_path if hasattr(grid_or_path, "tables") else load_grid(grid_or_path)
    flow = solve_grid(grid, SolveSettings(phases=True, **{"tolerance": 1e-10} | settings))
    assert not flow.solution.failures, flow.solution.failures
    return flow


def at_step(grid, profiles, step):
    """Return the grid with the powers that its profiles give it in one step."""
    for name in ("loads", "generators"):
        table = grid[name]
        p_names, q_names = table.strings("profile"), table.strings("q_profile")
        p, q = (
            np.array([profiles[name][step] if name else 1 for name in names])
            for names in (p_names, np.where(q_names == "", p_names, q_names))
        )
        grid = grid.changed(name, p_kw=table["p_kw"] * p, q_kvar=table["q_kvar"] * q)
    return grid


def our_voltages(flow, step=0):
    ids = flow.prepared.grid["buses"].strings("bus_id")
    bus, conductor, volts = flow.conductor_voltages(step)
    return dict(zip(zip(ids[bus], conductor.tolist(), strict=True), volts, strict=True))


def deviation_pu(flow, expected, floating=(), step=0):
    """Return the largest difference of complex voltages, and where it is.

    A de-energised conductor counts as 0 V. On the `floating` buses, which nothing ties to earth,
    voltages count from the mean of the phases.
    """
    ours, buses = our_voltages(flow, step), flow.prepared.grid["buses"]
    kv = dict(zip(buses.strings("bus_id"), buses["nominal_kv"], strict=True))
    errors = {node: np.nan_to_num(ours[node]) - volts for node, volts in expected.items()}
    common = {bus: np.mean([errors[bus, node] for node in (1, 2, 3)]) for bus in floating}
    return max(
        (abs(error - common.get(bus, 0)) * 3**0.5 / (1e3 * kv[bus]), bus, node)
        for (bus, node), error in errors.items()
    )


FEEDER = """
Clear
Set DefaultBaseFrequency=50
New Circuit.Village basekv=10.5 pu=1.02 angle=10 bus1=Grid mvasc3=90 mvasc1=70 x1r1=5 x0r0=2
New LineCode.mv nphases=3 r1=0.3 x1=0.11 r0=1.1 x0=0.4 c1=300 c0=180 units=km
New LineCode.lv nphases=4 units=km
~ rmatrix=(0.37 | 0.05 0.37 | 0.05 0.05 0.37 | 0.05 0.05 0.05 0.49)
~ xmatrix=(0.78 | 0.70 0.78 | 0.68 0.70 0.78 | 0.70 0.68 0.70 0.79)
~ cmatrix=(500 | -90 500 | -40 -90 500 | -90 -40 -90 480)
New Line.Cable bus1=Grid bus2=MV linecode=mv length=2400 units=m
New Transformer.Kiosk buses=[MV LV.1.2.3.4] conns=[delta wye] kvs=[10.5 0.41] kvas=[250 250]
~ xhl=4 %loadloss=1.2
New Reactor.Earth phases=1 bus1=LV.4 r=2 x=0.1
New Line.Street bus1=LV.1.2.3.4 bus2=End.1.2.3.4 linecode=lv length=0.25 units=km
New Load.House phases=1 bus1=End.1.4 kv=0.23 kw=14 pf=0.95
New Load.Shop phases=3 bus1=End.1.2.3.4 kv=0.4 kw=30 kvar=9
Set VoltageBases=[10.5 0.4]
CalcVoltageBases
"""
