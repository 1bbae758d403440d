"""Loops that Numba compiles once, and that later processes load without importing Numba.

Importing Numba and starting its runtime takes 0.4 s, which is most of a small job. So a kernel
uses nothing of that runtime. It takes arrays, numbers and tuples of those, allocates nothing, and
returns a number or nothing. Division by zero gives NaN, which the callers treat as failure.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from .kernel import Intrinsic, Kernel

__all__ = ["compiled", "inlined", "intrinsic", "unsigned"]

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F) -> F:
    """Compile at the first call with each kind of arguments. A call releases the GIL."""
    return cast(F, Kernel(function))


def unsigned(function: F) -> F:
    """Compile a loop in which no index is negative, nor in what it calls. It gains up to half."""
    return cast(F, Kernel(function, unsigned=True))


def inlined(function: F) -> F:
    """Compile a part of other kernels into each of them."""
    return cast(F, Kernel(function, inline=True))


def intrinsic(module: str, name: str) -> Any:
    """Stand in for an intrinsic of Numba's, whose module is imported only to compile."""
    return Intrinsic(module, name)
