"""OpenDSS as a parser: a context of our own, which is given no file.

We use its C interface, which loads in a fortieth of the time of the Python wrappers, and gives a
property of all the objects of a class in one call.
"""

import json
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from ...errors import InputError
from .syntax import Names

_LOCK = threading.Lock()
# For each type of item: its name in C, and in the function that frees an array of it.
_ARRAYS = {
    np.float64: ("double", "PDouble"),
    np.int32: ("int32_t", "PInteger"),
    np.uintp: ("void*", "PPointer"),
}


class Engine:
    """The context, and the names that it knows. What OpenDSS refuses is a ValueError."""

    def __init__(self, ffi: Any, lib: Any) -> None:
        self.ffi, self.lib = ffi, lib
        # A new context would change to the folder in which the library was loaded.
        allowed = lib.DSS_Get_AllowChangeDir()
        lib.DSS_Set_AllowChangeDir(False)
        try:
            self.context = lib.ctx_New()
        finally:
            lib.DSS_Set_AllowChangeDir(allowed)
        self._error_number = lib.ctx_Error_Get_NumberPtr(self.context)
        self.commands, self.options = self._listed("Command"), self._listed("Option")
        # The only way to learn a class's properties before there is an object of it.
        classes = json.loads(self.text(lib.DSS_ExtractSchema(self.context, False)))["classes"]
        self.class_numbers: dict[str, int] = {c["name"].lower(): c["index"] for c in classes}
        self.properties = {
            kind["name"].lower(): Names(item["name"] for item in kind["properties"])
            for kind in classes
        }
        self.types: dict[tuple[str, str], str] = {
            (kind["name"].lower(), item["name"].lower()): item["type"]
            for kind in classes
            for item in kind["properties"]
        }

    def _listed(self, what: str) -> Names:
        count = self.call(f"DSS_Executive_Get_Num{what}s")
        return Names(self.text(self.call(f"DSS_Executive_Get_{what}", n + 1)) for n in range(count))

    def text(self, pointer: Any) -> str:
        return self.ffi.string(pointer).decode(errors="replace") if pointer else ""

    def check(self) -> None:
        """Raise what OpenDSS has complained of since the last check."""
        if self._error_number[0]:
            self._error_number[0] = 0
            said = self.text(self.lib.ctx_Error_Get_Description(self.context))
            said = re.sub(r"\s+", " ", said).strip(" .").rpartition("Intrinsic Function: ")[2]
            raise ValueError(f"is refused by OpenDSS: {said[:300]}")

    def run(self, command: str) -> None:
        self.lib.ctx_Text_Set_Command(self.context, command.encode())
        self.check()

    def option(self, name: str) -> str:
        self.run(f"get {name}")
        return self.text(self.call("Text_Get_Result")).lower()

    def call(self, function: str, *arguments: Any) -> Any:
        """Call a function of the C interface that acts on the circuit or its active object."""
        result = getattr(self.lib, f"ctx_{function}")(self.context, *arguments)
        self.check()
        return result

    def called_array(self, function: str) -> np.ndarray:
        return self.array(np.float64, lambda *result: self.call(function, *result))

    def array(self, dtype: type, fill: Callable[..., None], *arguments: Any) -> np.ndarray:
        """Return the numbers of a function that takes a pointer and a size to fill in first."""
        item, suffix = _ARRAYS[dtype]
        pointer, size = self.ffi.new(f"{item}**"), self.ffi.new("int32_t[4]")
        try:
            fill(pointer, size, *arguments)
            self.check()
            data = self.ffi.buffer(pointer[0], size[0] * self.ffi.sizeof(item))
            return np.frombuffer(data, dtype).copy()
        finally:
            getattr(self.lib, f"DSS_Dispose_{suffix}")(pointer)

    def texts(self, fill: Callable[..., None], *arguments: Any) -> list[str]:
        """Return the texts of such a function, in lower case."""
        pointer, size = self.ffi.new("char***"), self.ffi.new("int32_t[4]")
        try:
            fill(pointer, size, *arguments)
            self.check()
            string, items = self.ffi.string, self.ffi.unpack(pointer[0], size[0]) if size[0] else []
            # No name or value holds a line break, and one long text is decoded faster.
            lines = b"".join([string(item) + b"\n" if item else b"\n" for item in items])
            return lines.decode(errors="replace").lower().split("\n")[:-1]
        finally:
            self.lib.DSS_Dispose_PPAnsiChar(pointer, size[1])

    def reset(self) -> None:
        """Forget the two settings that outlive a circuit."""
        for command in (
            "set defaultbasefrequency=60",
            "new circuit.empty",
            "set earthmodel=deri",
            "clear",
        ):
            self.run(command)


@cache
def _engine() -> Engine:
    try:
        from dss_python_backend import ffi, lib
    except ImportError:
        raise InputError(
            "Reading OpenDSS scripts needs an extra: pip install 'feederflow[opendss]'"
        ) from None
    return Engine(ffi, lib)


@contextmanager
def empty_engine() -> Iterator[Engine]:
    """Lend the one context, which leaves any circuit of the caller's own alone."""
    with _LOCK:
        engine = _engine()
        engine.reset()
        try:
            yield engine
        finally:
            engine.run("clear")
