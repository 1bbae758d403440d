"""Running a kernel as Python, for a debugger, with the arithmetic that compiled code has.

One difference is left to the kernels: NumPy adds two booleans as "or", so count them with `int`.
"""

from collections.abc import Callable
from functools import cache
from types import FunctionType
from typing import Any

import numpy as np

from .arguments import converted
from .source import Source


def interpret(source: Source, arguments: tuple) -> Any:
    with np.errstate(all="ignore"):
        result = _function(source)(*converted(arguments, _as_compiled))
    return converted(result, _as_compiled)


@cache
def _function(source: Source) -> Callable[..., Any]:
    """Return the function with the numbers in its text converted as its arguments are."""
    code = source.function.__code__
    constants = converted(code.co_consts, _as_compiled)
    return FunctionType(code.replace(co_consts=constants), source.function.__globals__)


def _as_compiled(value: Any) -> Any:
    """Make integers wide. NumPy's floats divide by zero without raising, and Python's do not."""
    if isinstance(value, float | np.floating):
        return np.float64(value)
    if isinstance(value, complex):
        return np.complex128(value)
    return value.item() if isinstance(value, np.bool_ | np.signedinteger) else value
