"""pandapower: Newton's method with Numba, from a pickled net."""

import pickle
import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandapower as pp

from . import TOLERANCE, Results, results

if TYPE_CHECKING:
    from feederflow.data_schemas.grid import Grid


def to_net(grid: "Grid") -> tuple[pp.pandapowerNet, np.ndarray]:
    """Return the net, and the net's bus for each of the grid's. Closed switches are merged."""
    buses, lines, units, switches = (
        grid[t] for t in ("buses", "lines", "transformers", "switches")
    )
    # In the benchmarks' grids, closed switches lead straight out from a busbar.
    kept = np.arange(len(buses))
    kept[switches["to_bus"][switches["closed"]]] = switches["from_bus"][switches["closed"]]
    rows, node = np.unique(kept, return_inverse=True)

    net = pp.create_empty_network()
    pp.create_buses(net, len(rows), buses["nominal_kv"][rows])
    pp.create_ext_grid(net, node[grid["sources"]["bus_id"][0]])
    pp.create_lines_from_parameters(
        net,
        node[lines["from_bus"]],
        node[lines["to_bus"]],
        lines["length_km"],
        lines["r_ohm_per_km"],
        lines["x_ohm_per_km"],
        lines["c_nf_per_km"],
        lines["rating_a"] / 1e3,
    )
    clocks = [int(re.sub(r"\D", "", group)) for group in units.text("vector_group").to_pylist()]
    no_load_kw = units["no_load_loss_kw"]
    pp.create_transformers_from_parameters(
        net,
        node[units["hv_bus"]],
        node[units["lv_bus"]],
        sn_mva=units["rating_kva"] / 1e3,
        vn_hv_kv=units["hv_kv"],
        vn_lv_kv=units["lv_kv"],
        vkr_percent=100 * units["load_loss_kw"] / units["rating_kva"],
        vk_percent=units["uk_percent"],
        pfe_kw=no_load_kw,
        i0_percent=np.maximum(
            units["no_load_current_percent"], 100 * no_load_kw / units["rating_kva"]
        ),
        shift_degree=30.0 * np.array(clocks),
    )
    for name, create in (("loads", pp.create_loads), ("generators", pp.create_sgens)):
        if len(table := grid[name]):
            create(net, node[table["bus_id"]], table["p_kw"] / 1e3, q_mvar=table["q_kvar"] / 1e3)
    return net, node


def save(grid: "Grid", path: Path) -> None:
    path.write_bytes(pickle.dumps(to_net(grid)))


def solve(path: Path) -> Results:
    net, node = pickle.loads(path.read_bytes())
    pp.runpp(net, init="dc", tolerance_mva=TOLERANCE, trafo_model="pi", lightsim2grid=False)
    lines, units = net.res_line, net.res_trafo
    return results(
        net.res_bus.vm_pu.to_numpy()[node],
        net.res_bus.va_degree.to_numpy()[node],
        1e3 * np.concatenate([lines.i_ka, units.i_hv_ka]),
        np.concatenate([lines.loading_percent, units.loading_percent]),
        1e3 * np.concatenate([lines.pl_mw, units.pl_mw]),
    )
