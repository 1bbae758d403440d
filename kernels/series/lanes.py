"""Numbers that hold several time steps, for use in compiled loops.

`reals(array, index)` and `phasors(array, index)` load one from an array whose last axes are
(LANES,) or (2, LANES), the latter for the real and imaginary parts. They take +, − and × like
ordinary numbers, also with ordinary numbers. Each is an LLVM vector, so the loops use the
processor's vector instructions without relying on the optimiser to find them.

`vectors` makes those instructions. The bodies here say what they do, and run under
NUMBA_DISABLE_JIT=1.
"""

from math import prod
from typing import Any

import numpy as np

from ..arrays import aligned
from ..compiling import intrinsic

LANES = 8
#: What `above` and `equal` return if the test holds in every lane.
ALL_LANES = (1 << LANES) - 1
_CACHE_LINE = 64
_vector = intrinsic(f"{__package__}.vectors")
#: A number for each lane. Compiled code has no class for it.
Lanes = Any


class _Value(np.ndarray):
    """An array that acts as a number does: `a += b` makes a new one, and leaves the old alone."""

    __iadd__, __isub__ = np.ndarray.__add__, np.ndarray.__sub__  # pyright: ignore
    __imul__, __itruediv__ = np.ndarray.__mul__, np.ndarray.__truediv__  # pyright: ignore


def _lanes(values: Any) -> Lanes:
    return np.full(LANES, values).view(_Value)


def _bits(holds: Any) -> int:
    return int(np.packbits(np.full(LANES, holds), bitorder="little")[0])


def _across(combine: Any, x: Lanes) -> float:
    """Combine halves, then quarters and so on, which decides the rounding and the fate of NaN."""
    x, distance = _lanes(x), LANES
    while distance := distance // 2:
        x = combine(x, x[np.arange(LANES) ^ distance])
    return x[0]


@_vector
def reals(array: np.ndarray, index: Any) -> Lanes:
    return _lanes(array[index])


@_vector
def phasors(array: np.ndarray, index: Any) -> Lanes:
    return phasor(*array[index])


@_vector
def store(array: np.ndarray, index: Any, value: Lanes) -> None:
    value = _lanes(value)
    array[index] = (value.real, value.imag) if np.iscomplexobj(value) else value


@_vector
def prefetch(array: np.ndarray, index: Any) -> None:
    """Start to fetch what `phasors` would load."""


@_vector
def spread(x: float) -> Lanes:
    return _lanes(x)


@_vector
def real(z: Lanes) -> Lanes:
    return _lanes(z.real)


@_vector
def imag(z: Lanes) -> Lanes:
    return _lanes(z.imag)


@_vector
def phasor(x: Lanes, y: Lanes) -> Lanes:
    z = _lanes(0j)
    z.real, z.imag = x, y
    return z


@_vector
def conj(z: Lanes) -> Lanes:
    return _lanes(np.conj(z))


@_vector
def squared(z: Lanes) -> Lanes:
    return _lanes(z.real * z.real + z.imag * z.imag)


@_vector
def root(x: Lanes) -> Lanes:
    return _lanes(np.sqrt(x))


@_vector
def magnitude(x: Lanes) -> Lanes:
    return _lanes(np.abs(x))


@_vector
def power(x: Lanes, y: Lanes) -> Lanes:
    return _lanes(np.power(x, y))


@_vector
def known(x: Lanes) -> Lanes:
    """Return 0 in place of NaN."""
    return _lanes(np.where(np.isnan(x), 0.0, x))


@_vector
def larger(x: Lanes, y: Lanes) -> Lanes:
    """Where either is NaN, this and `smaller` return the first."""
    return _lanes(np.where(y > x, y, x))


@_vector
def smaller(x: Lanes, y: Lanes) -> Lanes:
    return _lanes(np.where(y < x, y, x))


@_vector
def largest(x: Lanes) -> float:
    return _across(larger, x)


@_vector
def smallest(x: Lanes) -> float:
    return _across(smaller, x)


@_vector
def total(x: Lanes) -> float:
    return _across(np.add, x)


@_vector
def above(x: Lanes, y: Lanes) -> int:
    """Return a bit for each lane where x > y, the lowest bit for the first lane."""
    return _bits(x > y)


@_vector
def equal(x: Lanes, y: Lanes) -> int:
    """Return a bit for each lane where x = y."""
    return _bits(x == y)


@_vector
def count_bits(bits: int) -> int:
    """Count the ones among 64 bits."""
    return (int(bits) % 2**64).bit_count()


def zeros(*shape: int) -> np.ndarray:
    """Return an array of shape (*shape, LANES) in which no vector straddles two cache lines."""
    return aligned(np.zeros, prod(shape) * LANES, _CACHE_LINE).reshape(*shape, LANES)


def to_lanes(values: np.ndarray) -> np.ndarray:
    """Turn (step, ...) into (block, ..., lane). Each lane of a block follows the block before."""
    return np.moveaxis(values.reshape(LANES, len(values) // LANES, *values.shape[1:]), 0, -1)


def to_steps(values: np.ndarray) -> np.ndarray:
    """Turn (block, ..., lane) into (step, ...)."""
    return np.moveaxis(values, -1, 0).reshape(LANES * len(values), *values.shape[1:-1])
