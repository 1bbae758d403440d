"""Herrera-Briñez et al.: successive approximations, the matrix sweep, and slower methods."""

from collections.abc import Iterator

import numpy as np
from feederflow.kernels.methods import METHODS
from feederflow.kernels.system import Settings

from .cases import Table, beside, case

TOLERANCE_PU = 1e-10
# The method, its acceleration, and the iterations that the paper's text gives for both cases.
COMPARED = (
    ("successive", 1, 10),
    ("sweep", 1, 10),
    ("newton-power-polar", 1, 5),
    ("levenberg-marquardt", 1, 5),
    ("gauss-seidel", 1, None),
    ("gauss-seidel", 1.6, None),
)


def tables() -> Iterator[Table]:
    rows, names = [], ["case33bw", "case69"]
    for method, factor, published in COMPARED:
        settings = Settings(TOLERANCE_PU, acceleration=factor)
        solutions = [METHODS[method].solve(case(name).system, settings) for name in names]
        counts = [None if found.failures else found.iterations.max() for found in solutions]
        label = f"`{method}`" + f", acceleration {factor}" * (factor != 1)
        rows.append([label, *(beside(count, published) for count in counts)])
    yield Table("Iterations to a step of 1e-10 p.u.", ["Method", *names], rows)

    rows, before_pu = [], 1
    for count, v_pu in enumerate(matrix_sweep("case69", 10), start=1):
        ours_pu = [
            METHODS[method].solve(case("case69").system, Settings(0, count)).v_pu
            for method in ("successive", "sweep")
        ]
        gaps = [v_pu - before_pu, *(each_pu - v_pu for each_pu in ours_pu)]
        rows.append([count, *(f"{np.abs(gap).max():.1e}" for gap in gaps)])
        before_pu = v_pu
    head = ["Iteration", "Step of the matrix sweep", "Gap to `successive`", "Gap to `sweep`"]
    yield Table("Each iteration on case69, in p.u.", head, rows)


def matrix_sweep(name: str, count: int) -> Iterator[np.ndarray]:
    """V ← −(A_dᵀ·Y_p·A_d)⁻¹·(conj(S/V) + A_dᵀ·Y_p·A_s·V_s), from the branches and not from Y."""
    prepared = case(name).prepared
    network, layout = prepared.network, prepared.layout
    branches, unit = network.branches, np.eye(network.bus_count)
    incidence = unit[branches.from_bus] - unit[branches.to_bus]
    a_d, a_s, y_p = incidence[:, layout.kept], incidence[:, layout.fixed], branches.y_series_pu
    z_pu = np.linalg.inv(a_d.T * y_p @ a_d)
    s_pu = -network.injections.nominal_power_pu(network.bus_count)[layout.kept]
    v_pu = np.ones(len(s_pu))
    for _ in range(count):
        v_pu = -z_pu @ (np.conj(s_pu / v_pu) + a_d.T * y_p @ a_s @ network.sources.v_pu)
        yield v_pu
