"""Kernels give what Python gives, and stale or damaged machine code is never run."""

import os
import re
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from feederflow.kernels.compiling import compiled, unsigned

PROGRAM = """
import sys
from feederflow.kernels.compiling import compiled
from callee import FACTOR, shifted

@compiled
def kernel(x):
    return FACTOR * shifted(x)

print(kernel(1.0), "numba" in sys.modules)
"""
CALLEE = """
from feederflow.kernels.compiling import compiled
FACTOR = {}

@compiled
def shifted(x):
    return x + {}
"""


class Nested(NamedTuple):
    flag: bool
    pair: tuple
    factor: complex


def weigh(values, nested, out):
    total = 0j
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            out[i, j] = values[i, j] * nested.pair[0][j] + nested.pair[1]
            total += out[i, j] * nested.factor
    return total if nested.flag else -total


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))


@pytest.mark.parametrize("mark", [compiled, unsigned])
def test_any_layout_and_kind_of_argument(mark):
    kernel, base = mark(weigh), np.random.default_rng(1).normal(size=(6, 8))
    views = [base, base.T, base[::-2, 1::3], np.broadcast_to(base[0], (3, 8)), base[:0]]
    for number, values in enumerate([*views, (10 * base).astype(np.int8)]):
        pair = np.arange(values.shape[1], dtype=np.int32), np.int32(-3)
        nested = Nested(number % 2 == 0, pair, np.complex128(2 - 0.5j))
        ours, pythons = np.zeros((2, *values.shape))
        assert kernel(values, nested, ours) == pytest.approx(weigh(values, nested, pythons))
        np.testing.assert_allclose(ours, pythons, rtol=0, atol=1e-13)


def test_results_keep_their_kind():
    same = compiled(lambda x: x)
    for value in (True, False, -(2**40), 0.1, 1 - 2j):
        assert (same(value), type(same(value))) == (value, type(value))


def test_an_error_in_a_kernel_is_raised():
    divide = compiled(lambda a, b: a / b)
    assert divide(1.0, 0.0) == np.inf
    with pytest.raises(ArithmeticError):
        divide(1j, 0j)


@pytest.mark.parametrize("value", [[1.0], None, "1", np.ma.zeros(1)])
def test_other_arguments_are_refused(value):
    with pytest.raises(TypeError, match="takes no"):
        compiled(lambda x: x)(value)


def test_files_spare_numba_until_they_are_stale_or_damaged(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)

    def run(factor, shift):
        (tmp_path / "callee.py").write_text(CALLEE.format(factor, shift))
        command = [sys.executable, "-B", tmp_path / "program.py"]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()

    assert run(2, 1) == ["4.0", "True"]
    assert run(2, 1) == ["4.0", "False"]
    assert run(3, 1) == ["6.0", "True"]
    assert run(3, 2) == ["9.0", "True"]
    (file,) = (tmp_path / "cache").rglob("__main__.*.o")
    os.truncate(file, file.stat().st_size - 9)
    assert run(3, 2) == ["9.0", "True"]


def test_no_place_to_keep_code(tmp_path):
    (tmp_path / "cache").write_text("a file, where a folder should be")
    assert compiled(lambda x: x + 1)(1) == 2


def test_nothing_but_the_compiler_uses_numba():
    """Numba's own cache raises an error where nothing is writable, and its import is slow."""
    root = Path(__file__).parents[2]
    folders = ("cluster_configs", "data_schemas", "kernels", "partitioning", "pipeline")
    users = {
        file.relative_to(root).as_posix()
        for folder in folders
        for file in (root / folder).rglob("*.py")
        if re.search(r"(?m)^\s*(from|import) numba", file.read_text(encoding="utf-8"))
    }
    assert {name for name in users if "/compiling/" not in name} == {"kernels/series/vectors.py"}
