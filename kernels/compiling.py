"""Numba's cache of compiled code, made quicker to load and safe against edits."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime.nrt import rtsys

F = TypeVar("F", bound=Callable[..., Any])


class _Cache(FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba would first import its whole compiler, for 0.3 s. Loading needs only its runtime.
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        # Numba watches a function's own file only, though it compiles the callees in.
        stats = [Path(file).stat() for file in sorted(_source_files(self._py_func))]
        return super()._index_key(sig, codegen), tuple((s.st_mtime, s.st_size) for s in stats)


# These are Numba's internals. A release without them gets its own cache, which is merely slower.
_FITS = all(
    hasattr(FunctionCache, name)
    for name in ("_load_overload", "_index_key", "_guard_against_spurious_io_errors")
)


def compile_cached(function: F, **options: Any) -> F:
    dispatcher: Any = numba.njit(cache=True, **options)(function)
    load_quickly(dispatcher)
    return cast(F, dispatcher)


def load_quickly(*things: Any) -> None:
    """Give this cache to those of the things that are compiled functions with Numba's own."""
    for thing in things:
        if _FITS and type(getattr(thing, "_cache", None)) is FunctionCache:
            thing._cache = _Cache(thing.py_func)


def _source_files(function: Any) -> set[str]:
    code = function.__code__
    called = (getattr(function.__globals__.get(name), "py_func", None) for name in code.co_names)
    return {code.co_filename}.union(
        *(_source_files(f) for f in called if f not in (None, function))
    )
