"""Array types, and arithmetic for compiled loops."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .compiling import compiled

Complex = NDArray[np.complex128]
# An element of an array. NumPy's stubs take an array indexed by another's element for an array.
Scalar = Any
Real = NDArray[np.float64]
Index = NDArray[np.int32]
Mask = NDArray[np.bool_]
_PAGE_BYTES = 4096


def aligned(allocate: Callable[[int], Real], count: int, boundary_bytes: int) -> Real:
    """Return `count` numbers from `np.empty` or `np.zeros`, at a multiple of that address."""
    memory = allocate(count + boundary_bytes // 8)
    return memory[-memory.ctypes.data % boundary_bytes // 8 :][:count]


def empty_result(count: int) -> Real:
    """Return room that begins at a page of memory, from where a disk can take it without a copy."""
    return aligned(np.empty, count, _PAGE_BYTES)


def distinct_sorted(values: np.ndarray) -> np.ndarray:
    """Do what `np.unique` does, which first imports NumPy's masked arrays."""
    values = np.sort(values)
    return values[np.append(True, values[1:] != values[:-1])[: len(values)]]


@compiled
def squared(z: Scalar) -> float:
    """Return |z|², without the care for overflow that makes `abs` slow."""
    return z.real * z.real + z.imag * z.imag


@compiled
def scaled(z: Scalar, factor: Scalar) -> complex:
    """Return z·factor with two products, where Python's rules would take four."""
    return complex(z.real * factor, z.imag * factor)


@compiled
def inverse(z: Scalar) -> complex:
    """Return 1/z with one division, and without raising at zero."""
    scale = 1.0 / (z.real * z.real + z.imag * z.imag)
    return complex(z.real * scale, -z.imag * scale)
