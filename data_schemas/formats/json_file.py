"""JSON within the limits, with errors that give the line."""

import json
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import Finding, InputError
from ..limits import MAX_NESTING, check_limit
from .text import read_text

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
_DEPTH_STEP = np.zeros(256, np.int8)
_DEPTH_STEP[list(b"[{")] = 1
_DEPTH_STEP[list(b"]}")] = -1


def read_json(path: Path) -> Any:
    return parse_json(read_text(path), str(path))


def parse_json(text: str, file: str) -> Any:
    """Parse a document, or one that is held as a string inside `file`."""
    check_limit(file, _nesting(text), MAX_NESTING, "levels of nesting", "Export it again")
    try:
        return json.loads(text, object_pairs_hook=_unique_keys)
    except json.JSONDecodeError as error:
        problem, line = f"is not valid JSON: {error.msg} (character {error.colno})", error.lineno
    except ValueError as error:
        problem, line = f"is not valid JSON: {str(error).partition(';')[0]}", None
    raise InputError(Finding(problem, "Export it again", code="syntax", file=file, row=line))


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Refuse a repeated key, of which the parser would keep only the last value."""
    result = dict(pairs)
    if len(result) < len(pairs):
        name = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise ValueError(f"an object has the key {name[:80]!r} twice")
    return result


def _nesting(text: str) -> int:
    """Return the deepest nesting of brackets outside strings."""
    data = text.encode(errors="replace").replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(data.translate(None, _NOT_STRUCTURE), np.uint8)
    in_string = np.logical_xor.accumulate(marks == ord('"'))
    return int(np.cumsum(_DEPTH_STEP[marks[~in_string]], dtype=np.int32).max(initial=0))
