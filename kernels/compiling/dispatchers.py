"""Kernels as Numba sees them. Importing this imports Numba."""

from functools import cache
from importlib import import_module
from types import FunctionType, ModuleType
from typing import Any

import numba
import numpy as np

from .arguments import converted
from .source import Intrinsic, Source, is_our_module, names_used

_ARITHMETIC: Any = {
    "error_model": "numpy",
    "fastmath": {"contract"},  # Fused multiply-add only: NaN and the order of sums stay.
}
_WITHOUT_RUNTIME: Any = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


@cache
def dispatcher(source: Source, plain: bool) -> Any:
    """Return a copy of the function under Numba, which sees Numba's forms of what it calls.

    A plain one has documented options only, and Python can call it. The other is for `generator`.
    """
    function = source.function
    scope = _for_numba(function.__globals__, names_used(function.__code__), plain)
    copy = FunctionType(function.__code__, function.__globals__ | scope)
    options: Any = {"nogil": True} if plain else _WITHOUT_RUNTIME
    return numba.njit(forceinline=source.inline, **_ARITHMETIC, **options)(copy)


def call_with_numba(source: Source, arguments: tuple) -> Any:
    """Run a kernel under plain Numba, which compiles it in each process."""
    return dispatcher(source, True)(*converted(arguments, _widened))


def _widened(value: Any) -> Any:
    """Give numbers the 64 bits that they have in our own calls."""
    return value.item() if isinstance(value, np.generic) else value


def _for_numba(scope: dict[str, Any], names: list[str], plain: bool) -> dict[str, Any]:
    found = {name: scope[name] for name in names if name in scope}
    for name, value in found.items():
        if isinstance(value, Source):
            found[name] = dispatcher(value, plain)
        elif isinstance(value, Intrinsic):
            found[name] = getattr(import_module(value.module), value.function.__name__)
        elif is_our_module(value):
            found[name] = ModuleType(value.__name__)
            vars(found[name]).update(_for_numba(vars(value), names, plain))
    return found
