"""The Jacobians of all Newton variants against finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from feederflow.kernels.injections import Injections
from feederflow.kernels.methods.equations import Equations, Linearised
from feederflow.kernels.methods.newton import iterate, stepped
from feederflow.kernels.system import Settings
from scipy.sparse import csr_array

SIZE, H = 5, 1e-6
EVERY_ROW = np.ones(SIZE, bool)


def equations_and_point(held=None):
    """A ring with a phase shift, and loads of every exponent, far from any solution."""
    rng = np.random.default_rng(1)
    y_pu = np.diag(np.full(SIZE, 0.05j))
    for a in range(SIZE):
        ends, shift = [a, (a + 1) % SIZE], np.exp(0.2j * (a == 2))
        y = 1 / complex(*rng.uniform(0.05, 0.2, 2))
        y_pu[np.ix_(ends, ends)] += y * np.array([[1, -shift], [-1 / shift, 1]])
    y_pu[0, 0] += 10 - 20j
    bus = np.array([0, 1, 2, 3, 4, 4], np.int32)
    s_pu = -rng.uniform(0.05, 0.2, 6) - 0.05j
    loads = Injections(bus, s_pu, np.array([0, 1, 2, 1.4, 0, -0.5]), bus)
    v_held_pu = None if held is None else np.full(len(held), 1.01)
    i_source_pu = (10 - 20j) * (np.arange(SIZE) == 0)
    offsets = np.array([0, SIZE])
    equations = Equations(csr_array(y_pu), i_source_pu, loads, offsets, "ordered", held, v_held_pu)
    return equations, rng.uniform(0.9, 1.1, SIZE) * np.exp(1j * rng.uniform(-0.3, 0.3, SIZE))


def finite_differences(equations, near, q_pu, v_pu, power, form):
    def residual(step):
        moved_pu = stepped(near, step, form, equations.held)
        mismatch_pu = equations.mismatch_pu(moved_pu, q_pu)
        if power:
            mismatch_pu *= np.conj(moved_pu / v_pu)
        held = equations.held
        rise_pu = None if held is None else equations.v_held_pu - np.abs(moved_pu[held])
        return near.right_side(mismatch_pu, rise_pu).view(float)

    steps = (H * np.eye(2 * SIZE)).view(complex)
    return np.column_stack([(residual(-step) - residual(step)) / (2 * H) for step in steps])


@pytest.mark.parametrize("held", [None, np.array([1, 3])])
@pytest.mark.parametrize("form", ["polar", "cartesian"])
@pytest.mark.parametrize("power", [True, False])
def test_real_jacobian(power, form, held):
    equations, v_pu = equations_and_point(held)
    q_pu = np.array([0, 0.3, 0.1, -0.2, 0])
    near = Linearised(equations, v_pu, q_pu, power, EVERY_ROW)
    expected = finite_differences(equations, near, q_pu, v_pu, power, form)
    np.testing.assert_allclose(near.jacobian().toarray(), expected, atol=1e-7)


@pytest.mark.parametrize("power", [True, False])
def test_complex_jacobian_is_the_derivative_along_the_voltage(power):
    (equations, v_pu), q_pu = equations_and_point(), np.zeros(SIZE)
    near = Linearised(equations, v_pu, q_pu, power, EVERY_ROW)
    along = finite_differences(equations, near, q_pu, v_pu, power, "cartesian")[:, ::2]
    expected = along[::2] + 1j * along[1::2]
    np.testing.assert_allclose(near.complex_jacobian().toarray(), expected, atol=1e-7)


def test_convergence_is_quadratic_with_reactive_power_as_an_unknown():
    equations, _ = equations_and_point(np.array([3]))
    flat_pu, settings = np.ones(SIZE, complex), Settings(1e-13)
    exact_pu = iterate(equations, settings, flat_pu).v_pu
    errors = [
        abs(iterate(equations, replace(settings, max_iterations=k), flat_pu).v_pu - exact_pu).max()
        for k in (2, 3)
    ]
    assert 1e-7 < errors[0] < 1e-2
    assert errors[1] < 20 * errors[0] ** 2
