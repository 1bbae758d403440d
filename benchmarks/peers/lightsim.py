"""lightsim2grid: Newton's method with KLU, from its own pickled model."""

import pickle
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from lightsim2grid.lightsim2grid_cpp import AlgorithmType

from . import TOLERANCE, Results, results

if TYPE_CHECKING:
    from feederflow.data_schemas.grid import Grid


def save(grid: "Grid", path: Path) -> None:
    from lightsim2grid.network import init_from_pandapower

    from .panda import pp, to_net

    net, node = to_net(grid)
    # Its converter wants the slack as a generator.
    pp.create_gen(net, net.ext_grid.bus.iloc[0], 0, slack=True, slack_weight=1)
    net.ext_grid = net.ext_grid.iloc[:0]
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        model = init_from_pandapower(net, pp_orig_file="pandapower_v3")
    units = grid["transformers"]
    rating_a = np.append(grid["lines"]["rating_a"], units["rating_kva"] / units["hv_kv"] / 3**0.5)
    path.write_bytes(pickle.dumps((model, node, rating_a)))


def solve(path: Path) -> Results:
    model, node, rating_a = pickle.loads(path.read_bytes())
    model.change_algorithm(AlgorithmType.NR_KLU)
    model.change_algorithm(AlgorithmType.DC_KLU)
    # The DC solve finds the transformers' phase shifts.
    start = model.dc_pf(np.ones(model.total_bus(), complex), 1, TOLERANCE)
    voltage_pu = model.ac_pf(start, 20, TOLERANCE)
    if not len(voltage_pu):
        raise RuntimeError(f"lightsim2grid did not converge on {path}")
    one = np.hstack([model.get_line_res1(), model.get_trafo_res1()])
    other = np.hstack([model.get_line_res2(), model.get_trafo_res2()])
    current_a = 1e3 * one[3]
    return results(
        np.abs(voltage_pu)[node],
        np.angle(voltage_pu, deg=True)[node],
        current_a,
        100 * current_a / rating_a,
        1e3 * (one[0] + other[0]),
    )
