"""Machine code in files: where it is kept, when it is stale, and how it is loaded."""

import ctypes
import hashlib
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite
import numpy as np

from .source import module_digest

_ENTRY_TYPE = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_char_p, ctypes.c_void_p)
_DIGEST_BYTES = 32
_MAKERS = (
    "arguments",
    "dispatchers",
    "generator",
    "memory_hints",
    "object_files",
    "unsigned_array",
)
# Numba's other variables may change the code that it makes.
_IDLE_VARIABLES = ("NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS")


class Object(NamedTuple):
    """Object code whose one public function is `entry`, and the `struct` format of its result."""

    entry: str
    returns: str
    code: bytes


def cached(
    function: Callable[..., Any], signature: str, recipe: str, generate: Callable[[], Object]
) -> Object:
    """Return the object from a file that is whole and has this recipe, or else make and keep it."""
    maker = [module_digest(f"{__package__}.{name}") for name in _MAKERS]
    variant = _digest(repr((signature, _toolchain())).encode()).hex()[:16]
    name = f"{function.__module__}.{function.__name__}.{variant}.o"
    wanted, folders = repr((variant, maker, recipe)).encode(), _folders(function)
    for folder in folders:
        with suppress(OSError):
            content = (folder / name).read_bytes()
            if content[:_DIGEST_BYTES] == _digest(wanted + content[_DIGEST_BYTES:]):
                entry, returns, code = content[_DIGEST_BYTES:].split(b"\n", 2)
                return Object(entry.decode(), returns.decode(), code)
    made = generate()
    content = f"{made.entry}\n{made.returns}\n".encode() + made.code
    for folder in folders:
        aside = folder / f"{name}.{os.urandom(8).hex()}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            aside.write_bytes(_digest(wanted + content) + content)
            aside.replace(folder / name)
            break
        except OSError:
            with suppress(OSError):
                aside.unlink()
    return made


def is_switched_on(variable: str) -> bool:
    """Read one of Numba's switches as Numba does: a whole number other than 0 is on."""
    with suppress(ValueError):
        return int(os.environ.get(variable, "0")) != 0
    return False


def checks_bounds() -> bool:
    return is_switched_on("NUMBA_BOUNDSCHECK")


def _toolchain() -> tuple:
    """Return all besides the source that machine code depends on."""
    versions = sys.implementation.cache_tag, np.__version__, _numba_version(), llvmlite.__version__
    names = sorted(name for name in os.environ if name.startswith("NUMBA_"))
    settings = [(name, os.environ[name]) for name in names if name not in _IDLE_VARIABLES]
    return host(), versions, settings


@cache
def _numba_version() -> str:
    from importlib.metadata import PackageNotFoundError, version

    try:
        return version("numba")
    except PackageNotFoundError:
        import numba

        return numba.__version__


def load(found: Object) -> Any:
    """Return the entry. It takes the arguments' words and room for the result, and returns 0."""
    engine = _engine()
    engine.add_object_file(llvm().ObjectFileRef.from_data(found.code))
    engine.finalize_object()
    return _ENTRY_TYPE(engine.get_function_address(found.entry))


@cache
def _engine() -> Any:
    """One holds all kernels, since making it takes several times as long as loading one."""
    return llvm().create_mcjit_compiler(llvm().parse_assembly(""), target_machine())


@cache
def llvm() -> Any:
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding


@cache
def host() -> tuple[str, str, str]:
    """Return the system, the processor and its features. Nodes that share a disk may differ."""
    binding, features = llvm(), ""
    with suppress(RuntimeError):
        features = binding.get_host_cpu_features().flatten()
    return binding.get_process_triple(), binding.get_host_cpu_name(), features


def target_machine(processor: str = "", features: str = "") -> Any:
    target = llvm().Target.from_triple(host()[0])
    # As Numba has it for code that is loaded at run time.
    reloc = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(processor, features, 3, reloc, "jitdefault", jit=True)


def _folders(function: Callable[..., Any]) -> list[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "feederflow")]
    folders = [Path(function.__code__.co_filename).with_name("__pycache__")]
    with suppress(RuntimeError):  # A user without a home
        folders.append(
            Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "feederflow")
        )
    return folders


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()
