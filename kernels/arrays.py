"""Array types, and the way in which loops are compiled."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .compiling import F, compile_cached

Complex = NDArray[np.complex128]
# An element of an array. NumPy's stubs take an array indexed by another's element for an array.
Scalar = Any
Real = NDArray[np.float64]
Index = NDArray[np.int32]
Mask = NDArray[np.bool_]


def compiled(function: F) -> F:
    """Compile at first use. Division by zero gives NaN, which the callers treat as failure."""
    return compile_cached(function, nogil=True, error_model="numpy")


@compiled
def squared(z: Scalar) -> float:
    """Return |z|², without the care for overflow that makes `abs` slow."""
    return z.real * z.real + z.imag * z.imag


@compiled
def inverse(z: Scalar) -> complex:
    """Return 1/z with one division, and without raising at zero."""
    scale = 1.0 / (z.real * z.real + z.imag * z.imag)
    return complex(z.real * scale, -z.imag * scale)
