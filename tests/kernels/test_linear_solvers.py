import numpy as np
import pytest
from feederflow.kernels.flows import Links, link_currents_pu
from feederflow.kernels.linear_solvers import LinearSolveError, SolverOptions, linear_solver
from feederflow.kernels.linear_solvers.fill import with_fill
from feederflow.kernels.measures import polar
from feederflow.kernels.series.copies import CopiesSolver
from feederflow.kernels.series.factors import UnsymmetricPatternError
from feederflow.kernels.sparse import SparseRows
from scipy.sparse import csr_array


@pytest.fixture(params=["petsc", "superlu"])
def options(request):
    if request.param == "petsc":
        pytest.importorskip("petsc4py")
    return SolverOptions(request.param)


def chain(y, closed):
    """The admittance matrix of a chain or a ring, earthed at one end."""
    size = len(y)
    incidence = np.eye(size) - np.eye(size, k=1)
    matrix = incidence.T @ np.diag(y) @ incidence
    if closed:
        matrix[np.ix_([0, size - 2], [0, size - 2])] += y[0] * np.array([[1, -1], [-1, 1]])
    return matrix


@pytest.mark.parametrize("copies", [1, 8, 19])
def test_copies_side_by_side_equal_numpys(copies):
    rng = np.random.default_rng(copies)
    matrix = chain(rng.uniform(1, 2, 30) * (1 - 2j), closed=True)
    matrix[3, 4] *= 1j
    b = rng.normal(size=(copies, 30)) + 1j * rng.normal(size=(copies, 30))
    x = CopiesSolver(SparseRows.of(csr_array(matrix))).solve(b.ravel())
    np.testing.assert_allclose(x, np.linalg.solve(matrix, b.T).T.ravel(), atol=1e-11)
    matrix[3, 4] = 0
    with pytest.raises(UnsymmetricPatternError):
        CopiesSolver(SparseRows.of(csr_array(matrix)))


@pytest.mark.parametrize("seed", range(5))
def test_currents_in_trees_of_links_obey_kirchhoff(seed):
    rng, size = np.random.default_rng(seed), 40
    label = np.append(rng.permutation(size), size)
    ends = label[[(row, rng.integers(row + 1, size + 1)) for row in range(size)]]
    ends = rng.permutation(rng.permuted(ends, axis=1))
    edges = np.column_stack([np.arange(size), ends]).astype(np.int32)
    left = rng.normal(size=size) + 1j * rng.normal(size=size)
    flow = link_currents_pu(Links(np.arange(size, dtype=np.int32), edges), left, SolverOptions())
    leaving = np.zeros(size + 1, complex)
    np.add.at(leaving, ends, np.outer(flow, [1, -1]))
    np.testing.assert_allclose(leaving[:-1], left, atol=1e-12)


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize(
    ("unit", "krylov"), [(1 - 2j, "preonly"), (1 - 2j, "bcgs"), (-1j, "preonly"), (1.0, "cg")]
)
def test_solves_equal_numpys(options, closed, unit, krylov):
    rng = np.random.default_rng(0)
    matrix, right = chain(unit * rng.uniform(1, 100, 30), closed), unit * rng.normal(size=30)
    if krylov != "cg":
        matrix[3, 4] *= np.exp(0.3j)  # A phase shift makes it unsymmetric.
    structure = "ordered" if closed else "tree"
    with linear_solver(csr_array(matrix), options, structure, krylov) as solver:
        assert solver.name.startswith(options.backend)
        np.testing.assert_allclose(solver.solve(right), np.linalg.solve(matrix, right), rtol=1e-9)
        assert getattr(solver, "iterations", 1) <= 2, "the factors are meant to be complete"


@pytest.mark.parametrize("seed", range(12))
def test_the_fill_is_that_of_gaussian_elimination(options, seed):
    """Also for patterns that are unsymmetric, lack some of the diagonal, or fill up wholly."""
    rng, size = np.random.default_rng(seed), 5 + 6 * seed
    pattern = rng.random((size, size)) < 2.5 / size
    pattern[0] |= seed % 3 == 0
    pattern[:, 0] |= seed % 3 == 0
    matrix = pattern * (rng.normal(size=pattern.shape) + 1j)
    filled = with_fill(SparseRows.of(csr_array(matrix)))
    pattern |= np.eye(size, dtype=bool)
    for k in range(size):
        pattern[k + 1 :, k + 1 :] |= np.outer(pattern[k + 1 :, k], pattern[k, k + 1 :])
    np.testing.assert_array_equal(filled.indices, np.nonzero(pattern)[1])
    np.testing.assert_array_equal(filled.to_scipy().toarray(), matrix)

    given, right = csr_array(matrix + size * np.eye(size)), rng.normal(size=size) + 0j
    before = given.data.copy()
    with linear_solver(given, options, "ordered") as solver:
        np.testing.assert_allclose(given @ solver.solve(right), right, atol=1e-12)
    np.testing.assert_array_equal(given.data, before)


@pytest.mark.parametrize("structure", ["tree", "ordered"])
def test_a_singular_matrix_raises(options, structure):
    matrix = csr_array(np.array([[1, -1], [-1, 1]]) * (1 + 0j))
    singular = pytest.raises(LinearSolveError, match="singular")
    with singular, linear_solver(matrix, options, structure) as solver:
        solver.solve(np.ones(2) + 0j)


def test_polar_form_equals_numpys_at_every_angle():
    rng = np.random.default_rng(0)
    level_rad = np.radians(rng.choice([0, -150, 30, 170, 180], 5000))
    v_pu = rng.uniform(0.5, 1.2, 5000) * np.exp(1j * (level_rad + rng.normal(0, 0.06, 5000)))
    v_pu[::97] = complex(np.nan, np.nan)
    magnitude_pu, angle_deg = polar(v_pu)
    np.testing.assert_allclose(magnitude_pu, np.abs(v_pu), rtol=1e-15)
    np.testing.assert_allclose(angle_deg, np.angle(v_pu, deg=True), atol=1e-12, rtol=0)
