"""Sereeter, van Westering, Vuik and Witteveen: linear solvers for the linear load flow."""

import time
from collections.abc import Iterator
from statistics import median

import numpy as np
from feederflow.data_schemas.grid import Grid
from feederflow.kernels.assembly import assemble
from feederflow.kernels.linear_solvers.petsc import PetscSolver
from feederflow.kernels.methods import linear
from feederflow.kernels.network import Network
from feederflow.kernels.sparse import SparseRows
from feederflow.pipeline.ingest.synthetic import make_piece, plan_country
from feederflow.pipeline.model.prepared import Prepared, prepare
from scipy.sparse import bsr_array, csr_array, diags_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .cases import Table

RUNS = 3
# The paper's limits: a relative residual of 1e-5, and at most 100 iterations.
_KRYLOV = "-ksp_rtol 1e-5 -ksp_max_it 100 -ksp_converged_maxits"
_CHOLESKY = {"Cholesky": "-ksp_type preonly -pc_type cholesky"}
_LU = {"LU": "-ksp_type preonly -pc_type lu"}
_SYMMETRIC = _CHOLESKY | {
    "CG": f"{_KRYLOV} -ksp_type cg -pc_type none",
    "CG, ICC(0)": f"{_KRYLOV} -ksp_type cg -pc_type icc",
    "CG, ICC(2)": f"{_KRYLOV} -ksp_type cg -pc_type icc -pc_factor_levels 2",
}
_GENERAL = _LU | {
    f"{label}, ILU({fill})": f"{_KRYLOV} -ksp_type {name} -pc_type ilu -pc_factor_levels {fill}"
    for label, name in (("BiCGSTAB", "bcgs"), ("GMRES", "gmres"))
    for fill in (0, 2)
}


def tables(buses: int) -> Iterator[Table]:
    grid = Grid.concatenate([make_piece(spec) for spec in plan_country(buses, 1)])
    prepared, rows = prepare(grid, reduce=False), []
    matrix, i_pu = _system(prepared, linear.with_impedance_loads(prepared.network))
    resistive, i_real_pu = _system(prepared, linear.resistive(prepared.network))
    forms = {
        "real": (csr_array(resistive.real), i_real_pu.real, _SYMMETRIC),
        "complex": (matrix, i_pu, _GENERAL),
        "block": (matrix, i_pu, _GENERAL),
    }
    # The product's rows are in a good order already, so the listed order is taken from the tables.
    listed = np.argsort(prepared.layout.kept)
    rcm = listed[reverse_cuthill_mckee(matrix[listed][:, listed], symmetric_mode=True)]
    orders = {"As listed": listed, "RCM": rcm, "feederflow's order": np.arange(len(rcm))}
    for form, (a, b, solvers) in forms.items():
        with PetscSolver(SparseRows.of(a), "", "ordered", "preonly") as direct:
            v_pu = direct.solve(b)
        systems = [_ordered(a, b, order, form == "block") for order in orders.values()]
        exact = [np.ascontiguousarray(v_pu[order]) for order in orders.values()]
        exact = [x.view(float) if form == "block" else x for x in exact]
        for name, options in solvers.items():
            # Complete factors of the listed order would be nearly dense, so PETSc reorders those.
            own = " -pc_factor_mat_ordering_type nd" * ("preonly" in options)
            each = zip(systems, exact, (options + own, options, options), strict=True)
            cells = [_measure(*system, x, words) for system, x, words in each]
            rows.append([f"{form}: {name}", *cells])
    title = f"Milliseconds, iterations and relative error at {buses:,} buses"
    yield Table(title, ["Form and solver", *orders], rows)


def _system(prepared: Prepared, network: Network) -> tuple[csr_array, np.ndarray]:
    system = assemble(network, prepared.layout).system
    loads = diags_array(np.conj(system.injections.nominal_power_pu(system.size)))
    return csr_array(system.y_pu - loads), system.i_source_pu


def _ordered(
    matrix: csr_array, b: np.ndarray, order: np.ndarray, in_blocks: bool
) -> tuple[csr_array, np.ndarray]:
    matrix, b = matrix[order][:, order], b[order]
    matrix.sort_indices()
    if not in_blocks:
        return matrix, b
    g, s = matrix.data.real, matrix.data.imag
    blocks = np.stack([g, -s, s, g], axis=1).reshape(-1, 2, 2)
    return csr_array(bsr_array((blocks, matrix.indices, matrix.indptr)).tocsr()), b.view(float)


def _measure(matrix: csr_array, b: np.ndarray, exact: np.ndarray, options: str) -> str:
    times_ms = []
    for _ in range(RUNS):
        start_s = time.process_time()
        with PetscSolver(SparseRows.of(matrix), options, "ordered", "preonly") as solver:
            x, iterations = solver.solve(b), solver.iterations
        times_ms.append(1e3 * (time.process_time() - start_s))
        if times_ms[0] > 200:
            break
    error = np.linalg.norm(x - exact) / np.linalg.norm(exact)
    return f"{median(times_ms):.0f}, {iterations}, {error:.0e}".replace("e-0", "e-")
