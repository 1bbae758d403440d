"""Calling a kernel: by its own machine code, else by plain Numba, or as Python if asked."""

import threading
import warnings
from collections.abc import Callable
from functools import cache, update_wrapper
from typing import Any

from .arguments import flatten
from .interpreter import interpret
from .machine_code import Runner, load_machine_code
from .object_files import is_switched_on
from .self_test import run_self_test
from .source import Source

_LOCK = threading.RLock()
_INTERPRETED = is_switched_on("NUMBA_DISABLE_JIT")


class FallbackWarning(RuntimeWarning):
    """A fast way does not work with the installed libraries, and a slower one takes its place."""


class Kernel(Source):
    """A function, with its machine code for each signature that it has been called with."""

    def __init__(
        self, function: Callable[..., Any], inline: bool = False, unsigned: bool = False
    ) -> None:
        super().__init__(function, inline, unsigned)
        self._runners: dict[tuple, Runner] = {}
        update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> Any:
        if _INTERPRETED:
            return interpret(self, arguments)
        words: list[Any] = []
        signature = flatten(arguments, words)
        return (self._runners.get(signature) or self._load(signature))(arguments, words)

    def __reduce__(self) -> str:
        return self.function.__qualname__

    def _load(self, signature: tuple) -> Runner:
        with _LOCK:
            if signature not in self._runners:
                self._runners[signature] = self._machine_code(signature) or self._run_with_numba
            return self._runners[signature]

    def _machine_code(self, signature: tuple) -> Runner | None:
        if not _passes_self_test():
            return None
        try:
            return load_machine_code(self, signature)
        except Exception as error:
            # If the fault is the kernel's own, plain Numba raises it in full.
            _warn(f"the loop {self.function.__qualname__}", error)
            return None

    def _run_with_numba(self, arguments: tuple, words: list[Any]) -> Any:
        from .dispatchers import call_with_numba

        return call_with_numba(self, arguments)


@cache
def _passes_self_test() -> bool:
    try:
        run_self_test()
    except Exception as error:
        _warn("its loops", error)
        return False
    return True


def _warn(what: str, error: Exception) -> None:
    cause = str(error).strip().partition("\n")[0].rstrip(".")
    warnings.warn(
        f"feederflow cannot keep compiled code for {what} ({type(error).__name__}: {cause}). "
        "Plain Numba takes over: results are the same, but each process starts more slowly. The "
        "versions of NumPy, Numba and llvmlite in constraints.txt are known to work.",
        FallbackWarning,
        stacklevel=2,
    )
