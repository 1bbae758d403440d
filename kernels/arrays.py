"""Array types, and the way in which loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Complex = NDArray[np.complex128]
Real = NDArray[np.float64]
Index = NDArray[np.int32]
Mask = NDArray[np.bool_]

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F) -> F:
    """Compile at first use. Division by zero gives NaN, which the callers treat as failure."""
    return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


@compiled
def squared(z: complex) -> float:
    """Return |z|², without the care for overflow that makes `abs` slow."""
    return z.real * z.real + z.imag * z.imag


@compiled
def inverse(z: complex) -> complex:
    """Return 1/z with one division, and without raising at zero."""
    scale = 1.0 / (z.real * z.real + z.imag * z.imag)
    return complex(z.real * scale, -z.imag * scale)
