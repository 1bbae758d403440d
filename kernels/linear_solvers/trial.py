"""Try PETSc options on small systems, so that a mistake shows before any work is done.

Some options make PETSc or a library under it abort, so the trial runs in a process of its own.
"""

import ctypes
import os
import resource
import subprocess
import sys
from contextlib import suppress
from functools import cache
from itertools import product
from typing import get_args

import numpy as np

from ..sparse import SparseRows
from .interface import LinearSolveError, SolverSetupError, Structure
from .petsc import (
    PREFIX,
    PetscSolver,
    c_library,
    environment_outside_mpi,
    load_petsc,
    options_set,
    parse_options,
    refusal_of,
)

_TIMEOUT_S = 120
_REFUSED = 64
# PETSc may print anything, and the verdict follows this mark.
_MARK = "\nfeederflow's verdict: "
_SIDE = 5


@cache
def try_options(text: str) -> None:
    """Raise SolverSetupError if PETSc refuses an option, would ignore it, or crashes on it."""
    if not parse_options(text):
        load_petsc()
        return
    remedy = "Choose other options, or leave them out."
    try:
        trial = subprocess.run(
            [sys.executable, "-P", "-m", __name__],
            input=text,
            env=environment_outside_mpi() | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=_TIMEOUT_S,
        )
    except subprocess.TimeoutExpired:
        raise SolverSetupError(
            f"With the options {text!r} PETSc does not finish a small system. {remedy}"
        ) from None
    _, finished, refusal = trial.stdout.rpartition(_MARK)
    if finished and trial.returncode == _REFUSED:
        raise SolverSetupError(refusal)
    if not finished or trial.returncode:
        said = trial.stderr.strip().splitlines()
        # A traceback of Python's ends with its cause, and a report of a crash begins with it.
        cause = f" ({said[-1 if said[0].startswith('Traceback') else 0]})" if said else ""
        raise SolverSetupError(f"PETSc crashes with the options {text!r}{cause}. {remedy}")


def _trial(text: str) -> None:
    path = 2.1 * np.eye(_SIDE) - np.eye(_SIDE, k=1) - np.eye(_SIDE, k=-1)
    mesh = np.kron(path, np.eye(_SIDE)) + np.kron(np.eye(_SIDE), path)
    with options_set(text):
        _solve(mesh, text, "tree")
        if unused := [f"-{name}" for name in parse_options(text) if not _was_used(name)]:
            raise SolverSetupError(
                f"PETSc does not use {', '.join(unused)}. Check the spelling, and that -ksp_type "
                "and -pc_type name a solver that has this option."
            )
    # A grid may need none of these, so only a crash counts.
    for unit, structure in product((1.0, 1 - 2j), get_args(Structure)):
        with suppress(SolverSetupError):
            _solve(unit * mesh, text, structure)


def _solve(dense: np.ndarray, text: str, structure: Structure) -> None:
    with PetscSolver(SparseRows.of_dense(dense), text, structure, "bcgs") as solver:
        try:
            solver.solve(np.ones(len(dense)))
        except LinearSolveError as error:
            # Whether the options converge depends on the grid, but an error of PETSc's does not.
            if error.__cause__:
                raise refusal_of(text, error.__cause__) from None


def _was_used(name: str) -> bool:
    # Older releases of petsc4py do not wrap this function.
    used = ctypes.c_int(0)
    c_library().PetscOptionsUsed(None, f"{PREFIX}{name}".encode(), ctypes.byref(used))
    return bool(used.value)


def _main() -> None:
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    verdict = ""
    try:
        _trial(sys.stdin.buffer.read().decode())
    except SolverSetupError as error:
        verdict = str(error)
    sys.stdout.buffer.write(f"{_MARK}{verdict}".encode())
    sys.stdout.flush()
    # Nothing that PETSc prints as it ends may follow the verdict.
    os._exit(_REFUSED if verdict else 0)


if __name__ == "__main__":
    _main()
