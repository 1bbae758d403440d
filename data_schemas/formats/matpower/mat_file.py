"""A case that MATLAB, Octave or pandapower saved as a .mat file, up to version 7."""

import io
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, NoReturn

import numpy as np

from ... import limits
from ...errors import Finding, InputError
from ..text import head_bytes
from .expressions import Matrix
from .interpreter import Fields

_Order = Literal["little", "big"]

_HEADER_BYTES = 128
# The format's codes for the types of element, and for the classes of array.
_ARRAY, _COMPRESSED = 14, 15
_VALUE_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18)
_TEXT, _SPARSE, _LAST_NUMERIC = 4, 5, 15
_NEEDED = {"baseMVA", "bus", "gen", "branch"}


def is_mat_file(path: Path) -> bool:
    """Whether the file is of version 5 to 7. Version 7.3 is HDF5, and has another mark."""
    return head_bytes(path, _HEADER_BYTES)[124:] in (b"\x00\x01IM", b"\x01\x00MI")


def read_fields(path: Path) -> Fields:
    from scipy.io import loadmat

    limits.check_limit(path, path.stat().st_size, limits.MAX_MAT_BYTES, "bytes")
    content = path.read_bytes()
    try:
        _check_variables(path, content)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            variables = loadmat(io.BytesIO(content))
    except InputError:
        raise
    except Exception as error:  # SciPy's parser raises errors of many kinds.
        _fail(path, f"is a damaged .mat file ({str(error)[:200]})", "Save it again")
    values = dict(_flattened(_case(path, variables)))
    lengths = {k: len(v) if isinstance(v, np.ndarray) else 1 for k, v in values.items()}
    return Fields(values, {k: list(range(1, n + 1)) for k, n in lengths.items()}, row_word="row")


def _check_variables(path: Path, content: bytes) -> None:
    """Prove each variable's size, checksum and layout, since SciPy crashes on some damage."""
    order: _Order = "little" if content[126:128] == b"IM" else "big"
    left = limits.MAX_MAT_BYTES
    for kind, data in _elements(memoryview(content)[_HEADER_BYTES:], order):
        if kind == _COMPRESSED:
            stream = zlib.decompressobj()
            unpacked = stream.decompress(data, left + 1)
            left -= len(unpacked)
            size, what = limits.MAX_MAT_BYTES - left, "bytes or more when unpacked"
            limits.check_limit(path, size, limits.MAX_MAT_BYTES, what)
            ((kind, data),) = _elements(memoryview(unpacked), order)
        if kind == _ARRAY:
            _check_array(data, order)


def _elements(data: memoryview, order: _Order) -> Iterator[tuple[int, memoryview]]:
    """Yield the type and the bytes of each element."""
    at = 0
    while at < len(data):
        kind, size = (int.from_bytes(data[k : k + 4], order) for k in (at, at + 4))
        # An element of up to four bytes has its size beside its type.
        start, size, kind = (
            (at + 4, kind >> 16, kind & 0xFFFF) if kind >> 16 else (at + 8, size, kind)
        )
        if start + size > len(data):
            raise ValueError("it is cut short")
        yield kind, data[start : start + size]
        at = start + size + (0 if kind == _COMPRESSED else -(start + size - at) % 8)


def _check_array(data: memoryview, order: _Order) -> None:
    if not (parts := list(_elements(data, order))):
        return
    flags = int.from_bytes(parts[0][1][:4], order)
    array_class, is_complex = flags & 0xFF, bool(flags & 0x800)
    holds_values = _TEXT <= array_class <= _LAST_NUMERIC
    # Flags, shape and name come first, and a sparse array has two lists of places as well.
    count = 4 + is_complex + 2 * (array_class == _SPARSE)
    for kind, part in parts:
        if kind == _ARRAY and not holds_values:
            _check_array(part, order)
        elif kind not in _VALUE_TYPES or (holds_values and len(parts) != count):
            raise ValueError("an array does not hold what it says")


def _case(path: Path, variables: dict[str, Any]) -> dict[str, Any]:
    """Return the struct `mpc`, or else the matrices themselves or the one struct that is a case."""
    variables = {name: value for name, value in variables.items() if not name.startswith("__")}
    cases = {
        name: members
        for name, value in variables.items()
        if (members := _members(value)) and (name == "mpc" or members.keys() >= _NEEDED)
    }
    if "mpc" in cases:
        return cases["mpc"]
    if variables.keys() >= _NEEDED:
        return variables
    if len(cases) == 1:
        return next(iter(cases.values()))
    problem = f"holds several cases: {', '.join(cases):.200}" if cases else "holds no MATPOWER case"
    _fail(path, problem, "Save one with savecase, or as a struct named mpc")


def _members(value: Any) -> dict[str, Any]:
    names = value.dtype.names if isinstance(value, np.ndarray) and value.size == 1 else None
    return {name: value[name].flat[0] for name in names or ()}


def _flattened(case: dict[str, Any]) -> Iterator[tuple[str, Matrix | str | None]]:
    """Yield the fields as the interpreter gives them: None for what is neither numbers nor text."""
    for name, value in case.items():
        kind = value.dtype.kind if isinstance(value, np.ndarray) else "O"
        if 0 in np.shape(value):
            yield name, np.zeros((0, 0))
        elif kind == "U":
            yield name, str(value.flat[0])
        # pandapower has saved branches as complex numbers.
        elif kind in "biufc" and value.ndim == 2 and not value.imag.any():
            yield name, value.real.astype(float)
        else:
            yield name, None


def _fail(path: Path, problem: str, remedy: str) -> NoReturn:
    raise InputError(Finding(problem, remedy, code="format", file=str(path))) from None
