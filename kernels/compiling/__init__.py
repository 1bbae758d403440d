"""Loops that Numba compiles once, and that later processes load without importing Numba.

Importing Numba and starting its runtime takes 0.4 s, which is most of a small job. So a kernel
uses nothing of that runtime. It takes arrays, numbers and tuples of those, allocates nothing, and
returns a number or nothing. Division by zero gives NaN, which the callers treat as failure.

Where that machine code cannot be made or fails its self-test, plain Numba runs the kernels, with a
`FallbackWarning`. NUMBA_DISABLE_JIT=1 runs them as Python, and NUMBA_BOUNDSCHECK=1 checks indices.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

from .kernel import FallbackWarning, Kernel
from .source import Intrinsic

__all__ = ["FallbackWarning", "compiled", "inlined", "intrinsic", "prefetch", "unsigned"]

F = TypeVar("F", bound=Callable[..., Any])
# Other packages are handed `compiled`, and ask for their loops anew at each call.
_kernel = cache(Kernel)


def compiled(function: F) -> F:
    """Compile at the first call with each kind of arguments. A call releases the GIL."""
    return cast(F, _kernel(function))


def unsigned(function: F) -> F:
    """Compile a loop in which no index is negative, nor in what it calls. It gains up to half."""
    return cast(F, _kernel(function, unsigned=True))


def inlined(function: F) -> F:
    """Compile a part of other kernels into each of them."""
    return cast(F, _kernel(function, inline=True))


def intrinsic(module: str) -> Callable[[Callable[..., Any]], Any]:
    """Mark the Python form of the Numba intrinsic of the same name in `module`.

    That module is imported only to compile.
    """
    return lambda function: Intrinsic(module, function)


@intrinsic(f"{__name__}.memory_hints")
def prefetch(array: Any, index: Any) -> None:
    """Start to fetch an element of a contiguous vector into the cache. Any index is harmless."""
