"""A week of SimBench's own profiles, against pandapower."""

import numpy as np
import pandas as pd
import pytest
from feederflow import pipeline
from support.pandapower_nets import pp

simbench = pytest.importorskip("simbench")


def side_by_side(net, powers, count):
    """Return a net with a copy of `net` for each step, which pandapower solves far sooner."""
    copies, buses = pp.create_empty_network(sn_mva=net.sn_mva), net.bus.index
    for name in ("bus", "ext_grid", "line", "trafo", "load", "sgen", "storage"):
        table = copies[name] = pd.concat([net[name]] * count, ignore_index=True)
        first_bus = np.repeat(np.arange(count) * len(buses), len(net[name]))
        for column in {"bus", "from_bus", "to_bus", "hv_bus", "lv_bus"} & set(table):
            table[column] = first_bus + buses.get_indexer(table[column])
    for (name, column), values in powers.items():
        if len(net[name]):
            copies[name][column] = values[net[name].index].to_numpy().ravel()
    return copies


@pytest.mark.filterwarnings("ignore")
def test_a_week_matches_pandapower(tmp_path):
    net = simbench.get_simbench_net("1-LV-rural1--2-no_sw")
    assert net.switch.closed.all()
    files = [tmp_path / f"{name}.parquet" for name in ("load", "renewables", "storage")]
    for file in files:
        net.profiles[file.stem].to_parquet(file)
    # The clocks go forward in this week.
    series = {"start": "2016-03-24", "end": "2016-03-31", "timezone": "Europe/Berlin"}
    grid = pipeline.import_grid(net, tmp_path / "grid.zarr")
    study = {"grid": grid, "profiles": files, "series": series | {"keep": grid.substations}}
    results = pipeline.study(study, tmp_path / "results.zarr")
    assert results.summary()["solver"] == "feederflow series lu"
    ours = results.buses(steps=True).pivot(index="time", columns="bus_id", values="voltage_pu")
    assert len(ours) == 7 * 96 - 4

    powers = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    first = net.profiles["load"].time.tolist().index("24.03.2016 00:00")
    week = {key: values.iloc[first : first + len(ours)] for key, values in powers.items()}
    copies = side_by_side(net, week, len(ours))
    pp.runpp(copies, tolerance_mva=1e-10, numba=False)
    theirs = copies.res_bus.vm_pu.to_numpy().reshape(len(ours), -1)
    assert np.ptp(theirs, axis=0).max() > 0.01
    np.testing.assert_allclose(ours[net.bus.index.astype(str)], theirs, atol=1e-6, rtol=0)
    loss_kwh = 250 * (copies.res_line.pl_mw.sum() + copies.res_trafo.pl_mw.sum())
    assert results.summary()["losses_kwh"] == pytest.approx(loss_kwh, rel=1e-5)
