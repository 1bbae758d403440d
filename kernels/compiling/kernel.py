"""Calling a kernel: its arguments as machine words, and its machine code for their kinds."""

import ctypes
import struct
import threading
from collections.abc import Callable, Iterator
from functools import cache, update_wrapper
from importlib.util import find_spec
from types import CodeType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from . import objects

_LOCK = threading.RLock()
_Result = ctypes.c_char * 16
# The words of each kind of number, for `struct`. An array is one word: its object's address.
FORMATS = {bool: "q", int: "q", float: "d", complex: "dd"}


class Intrinsic(NamedTuple):
    module: str
    name: str


class Kernel:
    """A function, with its machine code for each signature that it has been called with."""

    def __init__(
        self, function: Callable[..., Any], inline: bool = False, unsigned: bool = False
    ) -> None:
        self.function, self.inline, self.unsigned = function, inline, unsigned
        self._loaded: dict[tuple, tuple[Any, Callable[..., bytes], str]] = {}
        update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> Any:
        words: list[Any] = []
        signature = _flatten(arguments, words)
        entry, pack, returns = self._loaded.get(signature) or self._load(signature)
        result = _Result()
        if entry(pack(*words), result):
            raise ArithmeticError(f"The kernel {self.function.__qualname__} raised an error.")
        if not returns:
            return None
        values: Any = struct.unpack_from(returns, result)
        return complex(*values) if len(values) > 1 else values[0]

    def __reduce__(self) -> str:
        return self.function.__qualname__

    def _load(self, signature: tuple) -> tuple[Any, Callable[..., bytes], str]:
        def generate() -> objects.Object:
            from .generating import generate

            return generate(self, signature)

        with _LOCK:
            if signature not in self._loaded:
                recipe = _recipe(self, {self})
                found = objects.cached(self.function, _describe(signature), recipe, generate)
                pack = struct.Struct("".join(_formats(signature))).pack
                self._loaded[signature] = objects.load(found), pack, found.returns
            return self._loaded[signature]


def _flatten(values: tuple, words: list[Any]) -> tuple:
    """Add the values to `words`, and return their signature.

    In it an array is (dtype, dimensions, is contiguous), a tuple (class, signature), and a number
    its Python type.
    """
    kinds: list[Any] = []
    for value in values:
        if type(value) is np.ndarray:
            words.append(id(value))
            kinds.append((value.dtype, value.ndim, value.flags.c_contiguous))
        elif isinstance(value, tuple):
            kinds.append((type(value), _flatten(value, words)))
        else:
            number = value.item() if isinstance(value, np.generic) else value
            if type(number) not in FORMATS:
                raise TypeError(f"A kernel takes no {type(value).__name__}.")
            words += (number.real, number.imag) if type(number) is complex else (number,)
            kinds.append(type(number))
    return tuple(kinds)


def _formats(signature: tuple) -> Iterator[str]:
    for kind in signature:
        if isinstance(kind, type):
            yield FORMATS[kind]
        else:
            yield from _formats(kind[1]) if len(kind) == 2 else "Q"


def _describe(kind: Any) -> str:
    if isinstance(kind, tuple):
        return f"({','.join(map(_describe, kind))})"
    return kind.str if isinstance(kind, np.dtype) else str(getattr(kind, "_fields", kind))


def names_used(code: CodeType) -> list[str]:
    inner = (names_used(value) for value in code.co_consts if isinstance(value, CodeType))
    return sorted(set(code.co_names).union(*inner))


def is_ours(value: Any) -> bool:
    return isinstance(value, ModuleType) and value.__name__.startswith(__name__.split(".")[0] + ".")


@cache
def _module_digest(name: str) -> bytes:
    spec = find_spec(name)
    return objects.file_digest(str(spec and spec.origin))


def _recipe(value: Any, seen: set[Kernel]) -> Any:
    """Return all that goes into the machine code: the code, its callees and their constants."""
    if isinstance(value, CodeType):
        constants = [_recipe(constant, seen) for constant in value.co_consts]
        return value.co_code, value.co_names, value.co_argcount, constants
    if isinstance(value, Intrinsic):
        return value.name, _module_digest(value.module)
    if not isinstance(value, Kernel):
        return getattr(value, "__name__", value)
    names, scope = names_used(value.function.__code__), value.function.__globals__
    used = [(name, scope[name]) for name in names if name in scope]
    for module in [found for _, found in used if is_ours(found)]:
        used += [(name, vars(module)[name]) for name in names if name in vars(module)]
    parts = [value.inline, value.unsigned, _recipe(value.function.__code__, seen)]
    for name, found in used:
        if isinstance(found, Kernel):
            parts.append((name, found.function.__module__, found.function.__qualname__))
            if found in seen:
                continue
            seen.add(found)
        parts.append((name, _recipe(found, seen)))
    return parts
