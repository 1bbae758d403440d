"""A kernel's source: its function, what that calls, and a recipe that changes when they do."""

import hashlib
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, NamedTuple

_PACKAGE = __name__.partition(".")[0]


class Source:
    """A function to compile, and how."""

    def __init__(
        self, function: Callable[..., Any], inline: bool = False, unsigned: bool = False
    ) -> None:
        self.function, self.inline, self.unsigned = function, inline, unsigned


class Intrinsic(NamedTuple):
    """A function that `module` has as a Numba intrinsic. Python calls the function itself."""

    module: str
    function: Callable[..., Any]

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)


def names_used(code: CodeType) -> list[str]:
    """Return the globals and attributes that a function and those inside it name."""
    inner = (names_used(value) for value in code.co_consts if isinstance(value, CodeType))
    return sorted(set(code.co_names).union(*inner))


def is_our_module(value: Any) -> bool:
    return isinstance(value, ModuleType) and value.__name__.startswith(f"{_PACKAGE}.")


def recipe(source: Source) -> str:
    """Return all that a kernel's machine code is made from: code, callees and their constants."""
    return repr(_recipe(source, {source}))


@cache
def module_digest(name: str) -> str:
    """Return a digest of a module's file, without importing it."""
    spec = find_spec(name)
    return hashlib.sha256(Path(str(spec and spec.origin)).read_bytes()).hexdigest()


def _recipe(value: Any, seen: set[Source]) -> Any:
    if isinstance(value, CodeType):
        constants = [_recipe(constant, seen) for constant in value.co_consts]
        return value.co_code, value.co_names, value.co_argcount, constants
    if isinstance(value, Intrinsic):
        # The module of the Python form has the constants, such as the number of lanes.
        modules = value.module, value.function.__module__
        return value.function.__name__, *map(module_digest, modules)
    if not isinstance(value, Source):
        return getattr(value, "__name__", value)
    names, scope = names_used(value.function.__code__), value.function.__globals__
    used = [(name, scope[name]) for name in names if name in scope]
    for module in [found for _, found in used if is_our_module(found)]:
        used += [(name, vars(module)[name]) for name in names if name in vars(module)]
    parts = [value.inline, value.unsigned, _recipe(value.function.__code__, seen)]
    for name, found in used:
        if isinstance(found, Source):
            parts.append((name, found.function.__module__, found.function.__qualname__))
            if found in seen:
                continue
            seen.add(found)
        parts.append((name, _recipe(found, seen)))
    return parts
