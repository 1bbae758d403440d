"""Kernels after an upgrade of the libraries, as Python, and with bounds checks."""

import os
import subprocess
import sys

import numpy as np
import pytest
from feederflow.kernels.compiling import FallbackWarning, compiled

POLAR = """
import sys
import numpy as np
{}
from feederflow.kernels.measures import polar
from feederflow.kernels.series.copies import CopiesSolver
from feederflow.kernels.sparse import SparseRows
print(polar(np.array([3 + 4j]))[0][0], "numba" in sys.modules)
"""
COPIES = """
solver = CopiesSolver(SparseRows.of_dense(np.array([[2, -1], [-1, 1]], complex)))
print(*solver.solve(np.array([0, 1, 1, 1], complex)).real)
"""
BOUNDS = """
import numpy as np
from feederflow.kernels.compiling import compiled, inlined, unsigned
from feederflow.kernels.series.lanes import LANES, phasors, prefetch, real, spread, store, total

@inlined
def element(values, index):
    return values[index]

def read(values, index):
    return element(values, index)

def write(values, index):
    values[1, index] = 0.0

def load(values, index):
    prefetch(values, index + 99)
    return total(real(phasors(values, index)))

def save(values, index):
    store(values, (1, index), spread(0.0))

for kernel, shape, good, bad in [
    (compiled(read), 3, -3, 3),
    (unsigned(read), 3, 2, 3),
    (unsigned(read), 3, 0, -1),
    (unsigned(write), (3, 3), 2, 3),
    (unsigned(load), (3, 2, LANES), 2, 3),
    (compiled(save), (3, 2, LANES), 1, -1),
]:
    # There is room on both sides, so that an index which is not caught does no harm.
    values = np.zeros((3, *np.atleast_1d(shape)))[1]
    kernel(values, good)
    try:
        kernel(values, bad)
        print("missed")
    except IndexError:
        print("caught")
"""
DEBUGGED = """
import numpy as np
from feederflow.kernels.compiling import compiled

@compiled
def mean(values):
    total, count = 0.0, 0
    for value in values:
        print("in the loop", value)
        total, count = total + value, count + 1
    return total / count

print(mean(np.array([1.0, 2.0])), mean(np.zeros(0)))
"""


@pytest.fixture
def python(tmp_path):
    def run(program, **variables):
        (tmp_path / "program.py").write_text(program)
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")}
        variables = inherited | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | variables
        command = [sys.executable, tmp_path / "program.py"]
        done = subprocess.run(command, env=variables, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done

    return run


def test_another_version_of_a_library_compiles_anew(python):
    assert python(POLAR.format("")).stdout.split() == ["5.0", "True"]
    for upgrade in (
        "np.__version__ += '.1'",
        "import llvmlite; llvmlite.__version__ += '.1'",
        "import importlib.metadata as m; m.version = lambda name, v=m.version: v(name) + '.1'",
    ):
        assert python(POLAR.format(upgrade)).stdout.split() == ["5.0", "True"]
    assert python(POLAR.format("")).stdout.split() == ["5.0", "False"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("self_test.DATA += 1", "unknown layout"),
        ("from feederflow.kernels.compiling import generator; generator.STRIDES -= 1", "wrong"),
        ("import numba.core.dispatcher as d; del d._DispatcherBase.inspect_llvm", "inspect_llvm"),
    ],
    ids=["numpy", "wrong code", "numba"],
)
def test_plain_numba_takes_over_when_the_self_test_fails(python, change, cause):
    done = python(POLAR.format(f"from feederflow.kernels.compiling import self_test; {change}"))
    assert done.stdout.split() == ["5.0", "True"]
    assert done.stderr.count("Plain Numba takes over") == 1
    assert cause in done.stderr


def test_vectors_work_under_plain_numba(python):
    change = "from feederflow.kernels.compiling import self_test; self_test.DATA += 1"
    assert python(POLAR.format(change) + COPIES).stdout.split()[2:] == ["1.0", "2.0", "2.0", "3.0"]


def test_plain_numba_takes_over_a_kernel_that_needs_its_runtime():
    with pytest.warns(FallbackWarning, match="the loop .*lambda"):
        assert compiled(lambda count: np.arange(count).sum())(5) == 10


def test_without_the_compiler_kernels_are_python(python, tmp_path):
    done = python(DEBUGGED + POLAR.format("") + COPIES, NUMBA_DISABLE_JIT="1")
    lines = ["in the loop 1.0", "in the loop 2.0", "1.5 nan", "5.0 False", "1.0 2.0 2.0 3.0"]
    assert (done.stdout.splitlines(), done.stderr) == (lines, "")
    assert not (tmp_path / "cache").exists()


def test_bounds_checks_reach_every_kind_of_index_and_have_their_own_code(python):
    assert python(BOUNDS).stdout.split() == ["missed"] * 6
    assert python(BOUNDS, NUMBA_BOUNDSCHECK="1").stdout.split() == ["caught"] * 6
