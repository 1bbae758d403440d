"""What is particular to PETSc: its memory, its options, and builds that do not fit."""

import os
import subprocess
import sys

import numpy as np
import psutil
import pytest
from feederflow.kernels.compiling import FallbackWarning
from feederflow.kernels.linear_solvers import (
    SolverOptions,
    SolverSetupError,
    linear_solver,
    petsc_in_place,
)
from feederflow.kernels.linear_solvers.petsc import load_petsc
from feederflow.kernels.linear_solvers.trial import try_options
from scipy.sparse import diags_array

pytest.importorskip("petsc4py")


def feeder(size):
    """A matrix of PETSc's own type of scalar, which it factorises in place."""
    unit = 1 - 2j if np.dtype(load_petsc().ScalarType).kind == "c" else 1.0
    return unit * diags_array([-1, 2.1, -1], offsets=[-1, 0, 1], shape=(size, size)).tocsr()


def solved(matrix, text="", structure="tree", krylov="preonly"):
    with linear_solver(matrix, SolverOptions("petsc", text), structure, krylov) as solver:
        return solver.name, solver.solve(np.ones(matrix.shape[0], matrix.dtype))


@pytest.mark.parametrize(
    ("text", "structure"), [("", "tree"), ("-ksp_converged_reason", "tree"), ("", "general")]
)
def test_many_factorisations_take_no_more_memory_than_a_few(text, structure):
    """A leak of a single index for each row would add 4 MB in every round."""
    matrix, held = feeder(10_000), []
    for _ in range(5):
        for _ in range(100):
            solved(matrix, text, structure)
        held.append(psutil.Process().memory_info().rss)
    # The allocator may take more once, at any time.
    assert np.median(np.diff(held)) < 1.5e6


@pytest.mark.parametrize("fault", ["a missing function", "wrong factors", "no test of pivots"])
def test_the_ordinary_lu_takes_over_when_the_self_test_fails(monkeypatch, request, fault):
    matrix, with_fill = feeder(20), petsc_in_place.with_fill
    name, x = solved(matrix)
    assert name == "petsc lu"

    def spoilt(rows):
        filled = with_fill(rows)
        if fault == "wrong factors" or rows.size == 2:
            filled.data[0] *= 2
        return filled

    if fault == "a missing function":
        monkeypatch.setattr(petsc_in_place, "c_library", object)
    else:
        monkeypatch.setattr(petsc_in_place, "with_fill", spoilt)
    petsc_in_place.passes_self_test.cache_clear()
    request.addfinalizer(petsc_in_place.passes_self_test.cache_clear)
    with pytest.warns(FallbackWarning, match="ordinary LU takes over") as notices:
        results = [solved(matrix, "", "ordered") for _ in range(2)]
    assert len(notices) == 1
    assert results[1][0] == "petsc preonly+lu"
    np.testing.assert_allclose(results[1][1], x, rtol=1e-12)


@pytest.mark.parametrize(
    "report", ["-ksp_view", "-ksp_monitor_true_residual -ksp_converged_reason"]
)
@pytest.mark.parametrize(
    ("text", "structure", "krylov"),
    [
        ("", "tree", "preonly"),
        ("", "ordered", "preonly"),
        ("", "general", "preonly"),
        ("", "tree", "bcgs"),
        ("-pc_type jacobi", "tree", "preonly"),
    ],
)
@pytest.mark.parametrize("unit", [1.0, 1 - 2j])
def test_options_that_report_leave_the_solver_alone(capfd, report, text, structure, krylov, unit):
    matrix = unit * feeder(20).real
    name, x = solved(matrix, text, structure, krylov)
    assert not capfd.readouterr().out
    watched_name, watched_x = solved(matrix, f"{text} {report}", structure, krylov)
    assert watched_name == name
    np.testing.assert_array_equal(watched_x, x)
    assert capfd.readouterr().out


def test_a_trial_of_options_prints_nothing(capfd):
    try_options("-ksp_view -ksp_type gmres")
    assert capfd.readouterr() == ("", "")


def test_options_that_fail_only_in_the_solve_are_refused():
    with pytest.raises(SolverSetupError, match="PETSc stopped with the options '-pc_type shell'"):
        try_options("-pc_type shell")


def test_options_that_abort_petsc_are_refused():
    petsc = load_petsc()
    if petsc.Sys.getVersion()[:2] != (3, 18) or not petsc.Sys.hasExternalPackage("superlu"):
        pytest.skip("only PETSc 3.18 with SuperLU is known to abort")
    if np.dtype(petsc.ScalarType).kind != "c":
        pytest.skip("only a PETSc with complex scalars is known to abort")
    with pytest.raises(SolverSetupError, match=r"PETSc crashes with the options .*Choose other"):
        try_options("-pc_type ilu -pc_factor_mat_solver_type superlu")


@pytest.mark.parametrize("scalar", ["float32", "complex64", "longdouble"])
def test_another_precision_is_refused(tmp_path, scalar):
    (tmp_path / "petsc4py").mkdir()
    (tmp_path / "petsc4py/__init__.py").write_text("def init(*_, **__): pass")
    (tmp_path / "petsc4py/PETSc.py").write_text(f"from numpy import {scalar} as ScalarType")
    program = "from feederflow.kernels.linear_solvers.trial import try_options; try_options('')"
    path = os.pathsep.join([str(tmp_path), *sys.path])
    command = [sys.executable, "-c", program]
    done = subprocess.run(command, env=os.environ | {"PYTHONPATH": path}, capture_output=True)
    assert b"SolverSetupError" in done.stderr and b"needs double precision" in done.stderr
