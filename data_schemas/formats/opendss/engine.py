"""OpenDSS as a parser: a context of our own, which is given no file and solves nothing."""

import json
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from ...errors import InputError
from .syntax import Names

_LOCK = threading.Lock()


class Engine:
    """The context, and the names that it knows."""

    def __init__(self, library: Any) -> None:
        self.failure: type[Exception] = library.DSSException
        # A new context would change to the folder in which the library was loaded.
        allowed = library.Basic.AllowChangeDir()
        library.Basic.AllowChangeDir(False)
        try:
            self.dss = library.NewContext()
        finally:
            library.Basic.AllowChangeDir(allowed)
        known = self.dss.Executive
        self.commands = Names(known.Command(n + 1) for n in range(known.NumCommands()))
        self.options = Names(known.Option(n + 1) for n in range(known.NumOptions()))
        # The only way to learn a class's properties before there is an object of it.
        api = self.dss._api_util
        schema = json.loads(api.ffi.string(api.lib_unpatched.DSS_ExtractSchema(api.ctx, False)))
        self.properties = {
            kind["name"].lower(): Names(item["name"] for item in kind["properties"])
            for kind in schema["classes"]
        }
        self.types = {
            (kind["name"].lower(), item["name"].lower()): item["type"]
            for kind in schema["classes"]
            for item in kind["properties"]
        }

    @contextmanager
    def complaints(self) -> Iterator[None]:
        """Turn OpenDSS's errors into ValueError."""
        try:
            yield
        except self.failure as error:
            said = re.sub(r"\s+", " ", str(error.args[-1])).strip(" .")
            said = said.rpartition("Intrinsic Function: ")[2]
            raise ValueError(f"is refused by OpenDSS: {said[:300]}") from None

    def run(self, command: str) -> str:
        with self.complaints():
            self.dss.Text.Command(command)
            return self.dss.Text.Result()

    def reset(self) -> None:
        """Forget the circuit, and the two settings that outlive one."""
        for command in (
            "clear",
            "set defaultbasefrequency=60",
            "new circuit.empty",
            "set earthmodel=deri",
            "clear",
        ):
            self.run(command)


@cache
def _engine() -> Engine:
    try:
        import opendssdirect
    except ImportError:
        raise InputError(
            "Reading OpenDSS scripts needs an extra: pip install 'feederflow[opendss]'"
        ) from None
    return Engine(opendssdirect)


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
