"""Numbers that hold several time steps, for use in compiled loops.

`reals(array, index)` and `phasors(array, index)` load one from an array whose last axes are
(LANES,) or (2, LANES), the latter for the real and imaginary parts. They take +, − and × like
ordinary numbers, also with ordinary numbers. Each is an LLVM vector, so the loops use the
processor's vector instructions without relying on the optimiser to find them.
"""

from functools import partial
from math import prod

import numpy as np

from ..arrays import aligned
from ..compiling import intrinsic

LANES = 8
#: What `above` and `equal` return if the test holds in every lane.
ALL_LANES = (1 << LANES) - 1
_CACHE_LINE = 64
_vector = partial(intrinsic, f"{__package__}.vectors")

reals, phasors, store, spread = map(_vector, ("reals", "phasors", "store", "spread"))
real, imag, phasor, conj = map(_vector, ("real", "imag", "phasor", "conj"))
squared, root, magnitude, power = map(_vector, ("squared", "root", "magnitude", "power"))
#: NaN becomes 0.
known = _vector("known")
#: Where the second is NaN, these two return the first.
larger, smaller = map(_vector, ("larger", "smaller"))
#: Across the lanes.
largest, smallest, total = map(_vector, ("largest", "smallest", "total"))
#: A bit for each lane where the test holds, the lowest bit for the first lane.
above, equal = map(_vector, ("above", "equal"))
count_bits = _vector("count_bits")
#: Start to fetch what `phasors` would load.
prefetch = _vector("prefetch")


def zeros(*shape: int) -> np.ndarray:
    """Return an array of shape (*shape, LANES) in which no vector straddles two cache lines."""
    return aligned(np.zeros, prod(shape) * LANES, _CACHE_LINE).reshape(*shape, LANES)


def to_lanes(values: np.ndarray) -> np.ndarray:
    """Turn (step, ...) into (block, ..., lane). Each lane of a block follows the block before."""
    return np.moveaxis(values.reshape(LANES, len(values) // LANES, *values.shape[1:]), 0, -1)


def to_steps(values: np.ndarray) -> np.ndarray:
    """Turn (block, ..., lane) into (step, ...)."""
    return np.moveaxis(values, -1, 0).reshape(LANES * len(values), *values.shape[1:-1])
