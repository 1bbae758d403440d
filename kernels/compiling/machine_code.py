"""A kernel's machine code for one signature, as something that Python can call."""

import ctypes
import struct
from collections.abc import Callable
from typing import Any

from . import object_files
from .arguments import describe, formats
from .source import Source, recipe

#: It takes the arguments and their words, and uses whichever it needs.
Runner = Callable[[tuple, list[Any]], Any]
_Result = ctypes.c_char * 16


def load_machine_code(source: Source, signature: tuple) -> Runner:
    """Load the code from its file, or have Numba make it."""

    def generate() -> object_files.Object:
        from .generator import generate

        return generate(source, signature)

    found = object_files.cached(source.function, describe(signature), recipe(source), generate)
    entry, returns = object_files.load(found), found.returns
    checked = object_files.checks_bounds()
    pack = struct.Struct("".join(formats(signature))).pack

    def run(arguments: tuple, words: list[Any]) -> Any:
        result = _Result()
        if entry(pack(*words), result):
            raise _error(source, result, checked)
        if not returns:
            return None
        values: Any = struct.unpack_from(returns, result)
        return complex(*values) if len(values) > 1 else values[0]

    return run


def _error(source: Source, result: Any, checked: bool) -> Exception:
    """With bounds checks on, `result` has the place and size of the pickled exception."""
    name, (address, size) = source.function.__qualname__, struct.unpack_from("Qi", result)
    if checked and b"IndexError" in ctypes.string_at(address, size):
        return IndexError(
            f"The kernel {name} used an index out of bounds. NUMBA_DISABLE_JIT=1 shows where."
        )
    return ArithmeticError(f"The kernel {name} raised an error.")
