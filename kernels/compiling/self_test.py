"""A trial of our own way to compile and call kernels, before any result depends on it.

That way leans on the layout of NumPy's arrays and on the insides of Numba, which a new release of
either may change.
"""

import ctypes
import sys
from typing import Any, NamedTuple

import numpy as np

from .arguments import DATA, DIMENSIONS, SHAPE, STRIDES, flatten
from .machine_code import load_machine_code
from .source import Source


class _Weights(NamedTuple):
    """An argument with one field of each kind that a kernel can take."""

    negated: bool
    columns: np.ndarray
    offsets: tuple[int, float]
    factor: complex


def _weigh(values: np.ndarray, weights: _Weights, out: np.ndarray) -> Any:
    total = 0j
    for row in range(values.shape[0]):
        for place in range(len(weights.columns)):
            value = values[row, weights.columns[place]] + weights.offsets[0]
            out[row, place] = value * weights.offsets[1]
            total += out[row, place] * weights.factor
    return -total if weights.negated else total


def run_self_test() -> None:
    """Raise an exception unless machine code gives what Python gives, for each kind of argument."""
    values = np.arange(24.0).reshape(4, 6)[::-1, 1::2]
    # Code that misread an array would crash rather than fail, so Python looks first.
    if not _has_known_layout(values):
        raise RuntimeError("NumPy's arrays have an unknown layout")
    # These numbers give sums without rounding.
    weights = _Weights(True, np.array([2, 0], np.int32), (-3, 0.5), 2 - 0.25j)
    ours, pythons = np.zeros((2, 4, 2))
    arguments, words = (values, weights, ours), []
    run = load_machine_code(Source(_weigh, unsigned=True), flatten(arguments, words))
    if run(arguments, words) != _weigh(values, weights, pythons) or (ours != pythons).any():
        raise RuntimeError("the self-test gave a wrong answer")


def _has_known_layout(array: np.ndarray) -> bool:
    if sys.implementation.name != "cpython" or ctypes.sizeof(ctypes.c_void_p) != 8:
        return False
    words = (ctypes.c_int64 * (STRIDES + 1)).from_address(id(array))
    axes = ctypes.c_int64 * array.ndim
    return (
        words[DATA] == array.ctypes.data
        and ctypes.c_int.from_address(id(array) + 8 * DIMENSIONS).value == array.ndim
        and tuple(axes.from_address(words[SHAPE])) == array.shape
        and tuple(axes.from_address(words[STRIDES])) == array.strides
    )
