"""A case that MATLAB, Octave or pandapower saved as a .mat file, up to version 7."""

import io
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from ... import limits
from ...errors import Finding, InputError
from ..text import head_bytes
from .expressions import Matrix
from .interpreter import Fields

_HEADER_BYTES, _TAG_BYTES = 128, 8
_COMPRESSED = 15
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
    """Unpack each variable once, to prove its size and its checksum before it is parsed."""
    order, at, unpacked = "little" if content[126:128] == b"IM" else "big", _HEADER_BYTES, 0
    while at < len(content):
        kind, size = (int.from_bytes(content[k : k + 4], order) for k in (at, at + 4))
        start, at = at + _TAG_BYTES, at + _TAG_BYTES + size
        if at > len(content):
            raise ValueError("it is cut short")
        stream, packed = zlib.decompressobj(), content[start:at]
        while kind == _COMPRESSED and (piece := stream.decompress(packed, 2**24)):
            unpacked, packed = unpacked + len(piece), stream.unconsumed_tail
            limits.check_limit(path, unpacked, limits.MAX_MAT_BYTES, "bytes or more when unpacked")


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
