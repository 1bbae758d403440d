"""The vector instructions, held to the NumPy that states what each does."""

import numpy as np
from feederflow.kernels.compiling import compiled
from feederflow.kernels.series import lanes
from feederflow.kernels.series.lanes import LANES, phasors, reals, store


def every_operation(given, real_out, complex_out, numbers):
    x, y, z = reals(given, (0, 0)), reals(given, (0, 1)), phasors(given, 1)
    store(real_out, 0, lanes.real(z) * lanes.spread(2.0) - lanes.imag(z) / y)
    store(real_out, 1, lanes.root(lanes.squared(z)))
    store(real_out, 2, lanes.power(lanes.magnitude(x), y))
    store(real_out, 3, lanes.known(x))
    store(real_out, 4, lanes.larger(x, y))
    store(real_out, 5, lanes.smaller(x, y))
    store(complex_out, 0, lanes.conj(z) * (2 - 1j) + z * z)
    store(complex_out, 1, lanes.phasor(x, y))
    numbers[0], numbers[1], numbers[2] = lanes.largest(x), lanes.smallest(x), lanes.total(x)
    numbers[3], numbers[4] = lanes.above(x, y), lanes.equal(x, x)
    numbers[5], numbers[6] = lanes.count_bits(lanes.above(x, 0.0)), lanes.count_bits(-1)


def test_compiled_lanes_equal_numpys():
    rng = np.random.default_rng(0)
    for share_unknown in (0, 0, 0.2, 0.2, 0.5, 1):
        given = rng.normal(size=(2, 2, LANES))
        given[0][rng.random((2, LANES)) < share_unknown] = np.nan
        ours, numpys = ((np.zeros((6, LANES)), np.zeros((2, 2, LANES)), np.zeros(7)) for _ in "ab")
        compiled(every_operation)(given, *ours)
        every_operation(given, *numpys)
        for mine, theirs in zip(ours, numpys, strict=True):
            np.testing.assert_allclose(mine, theirs, rtol=1e-13, atol=1e-14)


def test_in_python_too_lanes_are_values():
    first = second = lanes.spread(1.0)
    second += first
    assert (first[0], second[0]) == (1, 2)
