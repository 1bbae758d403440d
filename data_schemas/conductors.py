"""Lists of conductors and conductor matrices, as the tables write them.

A conductor is a number. The phases a, b and c are 1, 2 and 3, the neutral n is 4, and earth, g, is
0. A bus may have further ones, which are known by their numbers.
"""

import re
from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache
from itertools import count

import numpy as np
from numpy.typing import NDArray

EARTH, A, B, C, NEUTRAL = range(5)
PHASES = (A, B, C)
LETTERS = "gabcn"
HIGHEST_CONDUCTOR = 999
MOST_CONDUCTORS = 64

Conductors = tuple[int, ...]


@lru_cache(maxsize=4096)
def parse_conductors(text: str) -> Conductors:
    """Read `abcn`, `a.b.c.10`, `1.2.3` or `L1`. Raise ValueError for anything else."""
    text = text.lower()
    if len(text) > 6 * MOST_CONDUCTORS or not re.fullmatch(r"(l[123]|[gabcn\d.,+\-/ ])*", text):
        raise ValueError("is not a list of conductors")
    # These could mean phases a, b and c as well as one conductor with a high number.
    if re.fullmatch(r"123[04n]?", text):
        raise ValueError("is not a list of conductors")
    words = re.findall(r"(?<=l)[123]|\d+|[gabcn]", text)
    found = tuple(int(word) if word.isdigit() else LETTERS.index(word) for word in words)
    if len(found) > MOST_CONDUCTORS or max(found, default=0) > HIGHEST_CONDUCTOR:
        raise ValueError(f"has over {MOST_CONDUCTORS} conductors, or one above {HIGHEST_CONDUCTOR}")
    if text and not found:
        raise ValueError("is not a list of conductors")
    return found


def conductor_name(conductor: int) -> str:
    return LETTERS[conductor] if conductor <= NEUTRAL else str(conductor)


def conductors_text(conductors: Iterable[int]) -> str:
    names = [conductor_name(conductor) for conductor in conductors]
    return ("" if all(name in LETTERS for name in names) else ".").join(names)


def split_return(conductors: Conductors) -> tuple[Conductors, int | None]:
    """Split a wye's list into its phases and its star point: the last, unless that is a phase."""
    if len(conductors) > 1 and conductors[-1] not in PHASES:
        return conductors[:-1], conductors[-1]
    return conductors or PHASES, None


@lru_cache(maxsize=4096)
def parse_matrix(text: str) -> NDArray[np.float64]:
    """Read a symmetric matrix by rows, whole or its lower triangle, or raise ValueError."""
    rows = [row.replace(",", " ").split() for row in text.strip(" []()").split("|")]
    size = len(rows)
    lengths = [len(row) for row in rows]
    if size > MOST_CONDUCTORS or lengths not in ([size] * size, list(range(1, size + 1))):
        raise ValueError("is not a square matrix or its lower triangle")
    matrix = np.zeros((size, size))
    try:
        for number, row in enumerate(rows):
            matrix[number, : len(row)] = [float(word) for word in row]
    except ValueError:
        raise ValueError("holds something that is not a number") from None
    if not np.isfinite(matrix).all():
        raise ValueError("holds something that is not a number")
    if lengths[0] > 1 and not np.allclose(matrix, matrix.T, rtol=1e-6, atol=0):
        raise ValueError("is not symmetric")
    matrix = np.tril(matrix) + np.tril(matrix, -1).T
    matrix.flags.writeable = False
    return matrix


def matrix_text(matrix: NDArray[np.floating]) -> str:
    rows = enumerate(np.asarray(matrix, float).tolist())
    return " | ".join(" ".join(map(repr, row[: number + 1])) for number, row in rows)


def distinct(texts: NDArray[np.object_]) -> tuple[list[str], NDArray[np.int32]]:
    """Return the different texts, and which of them each row has."""
    rows = texts.tolist()
    code: dict[str, int] = defaultdict(count().__next__)
    numbers = np.fromiter(map(code.__getitem__, rows), np.int32, len(rows))
    return list(code), numbers
