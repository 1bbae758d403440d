"""A system solved over MPI ranks equals a dense solve."""

import numpy as np
import psutil
import pytest
from feederflow.kernels.linear_solvers import LinearSolveError, SolverSetupError
from feederflow.kernels.linear_solvers.ranks import RanksSolver, _jobs
from scipy.sparse import csr_array, diags_array, eye_array, kron
from support.clusters import MPI_ENVIRONMENT, needs_mpi, wait_until

pytest.importorskip("petsc4py")
pytestmark = needs_mpi


@pytest.fixture(autouse=True)
def _mpi(monkeypatch):
    for name, value in MPI_ENVIRONMENT.items():
        monkeypatch.setenv(name, value)


def lattice(side=15, admittance=3 - 2j):
    chain = diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    y = csr_array(admittance * (kron(chain, eye_array(side)) + kron(eye_array(side), chain)))
    # Not symmetric, as behind a phase shifter, and in no helpful order.
    y.data *= np.random.default_rng(1).uniform(0.99, 1, y.nnz)
    order = np.random.default_rng(2).permutation(side**2)
    return csr_array(y[order][:, order])


@pytest.mark.parametrize("admittance", [3 - 2j, -2j, 3.0])
@pytest.mark.parametrize(
    ("options", "name"),
    [
        ("", "petsc"),
        ("-pc_type asm -sub_pc_type ilu", "petsc bcgs+asm"),
        ("-pc_type bjacobi -sub_pc_type ilu -ksp_type preonly", "petsc bcgs+bjacobi"),
    ],
)
def test_ranks_agree_with_a_dense_solve(admittance, options, name):
    y = lattice(admittance=admittance)
    with RanksSolver(y, options, 2) as solver:
        for seed in (3, 4):
            b = admittance * np.random.default_rng(seed).normal(size=y.shape[0])
            np.testing.assert_allclose(solver.solve(b), np.linalg.solve(y.toarray(), b), atol=1e-9)
        assert solver.name.startswith(name)
        assert solver.name.endswith("on 2 ranks")


def test_a_singular_matrix_fails_alone():
    singular = csr_array(np.kron(np.eye(2), [[1.0, -1], [-1, 1]]))
    with pytest.raises(LinearSolveError), RanksSolver(singular, "", 2) as solver:
        solver.solve(np.arange(4.0))
    with RanksSolver(csr_array([[2.0]]), "", 2) as solver:
        assert solver.solve(np.array([3.0])) == pytest.approx([1.5])


def test_options_reach_the_blocks():
    with pytest.raises(SolverSetupError, match="nonsense"):
        RanksSolver(lattice(), "-pc_type asm -sub_pc_type nonsense", 2)


def test_a_dead_rank_is_an_error():
    with RanksSolver(lattice(), "", 2) as solver:
        psutil.Process(_jobs[2]._process.pid).children()[1].kill()
        wait_until(lambda: _jobs[2].ended)
        with pytest.raises(SolverSetupError, match="ranks stopped"):
            solver.solve(np.ones(225))


def test_a_missing_launcher_is_named(monkeypatch):
    monkeypatch.setenv("FEEDERFLOW_MPIEXEC", "no-such-launcher --flag")
    with pytest.raises(SolverSetupError, match="no-such-launcher cannot be run"):
        RanksSolver(lattice(), "", 3)
