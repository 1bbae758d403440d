"""PETSc's KSP on one process, in a build with complex or with real scalars."""

import ctypes
import os
import re
import shlex
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from ..sparse import SparseRows
from .interface import SINGULAR, Krylov, LinearSolveError, LinearSolver, SolverSetupError, Structure

RELATIVE_RESIDUAL = 1e-13
PREFIX = "feederflow_"

# PETSc is not thread-safe, and a user's own Dask workers may well have several threads.
LOCK = threading.RLock()
_HELD: set[str] = set()

# Without these, Open MPI starts a daemon and probes the network for a process that talks to nobody.
_LONE_PROCESS = {
    "OMPI_MCA_ess_singleton_isolated": "1",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self",
    "OMPI_MCA_osc": "^ucx,rdma,pt2pt",
    "HWLOC_COMPONENTS": "-gl,-opencl,-pci,-linuxio",
}
_LAUNCHED_BY_MPI = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "PMIX_RANK")
_REPORTING_OPTION = re.compile(r"(^|_)(view|monitor|converged_reason|converged_rate)(_|$)")


@cache
def load_petsc() -> Any:
    """Import and start PETSc, once."""
    launched = any(name in os.environ for name in _LAUNCHED_BY_MPI)
    added = {} if launched else {k: v for k, v in _LONE_PROCESS.items() if k not in os.environ}
    with LOCK:
        os.environ.update(added)
        try:
            # Among dask-mpi's ranks a collective start would wait for the others for ever.
            mpi = sys.modules.get("mpi4py.MPI")
            arguments = ["feederflow", "-no_signal_handler"]
            import_module("petsc4py").init(arguments, comm=mpi.COMM_SELF if mpi else None)
            petsc = import_module("petsc4py.PETSc")
        except ImportError as error:
            raise SolverSetupError(
                f"PETSc cannot be loaded ({error}). Install it as docs/install.md describes, "
                "or choose --solver superlu."
            ) from error
        finally:
            for name in added:
                os.environ.pop(name, None)
    # Voltages are solved to 1e-8 and beyond, and arrays are handed over as they are.
    if (scalar := np.dtype(petsc.ScalarType)) not in (np.float64, np.complex128):
        raise SolverSetupError(
            f"This PETSc computes with {scalar}, and feederflow needs double precision. Use one "
            "built with --with-precision=double, as docs/install.md describes, or choose "
            "--solver superlu."
        )
    return petsc


@cache
def c_library() -> ctypes.PyDLL:
    """Return PETSc's C functions. petsc4py's module leads to the very library that it uses."""
    return ctypes.PyDLL(load_petsc().__file__)


def environment_outside_mpi() -> dict[str, str]:
    """Return variables for a new process, which must not take itself for a rank of our MPI job."""
    launched = any(name in os.environ for name in _LAUNCHED_BY_MPI)
    of_the_job = ("OMPI_", "PMI") if launched else ()
    return {name: value for name, value in os.environ.items() if not name.startswith(of_the_job)}


def has_complex_scalars() -> bool:
    return np.dtype(load_petsc().ScalarType).kind == "c"


def parse_options(text: str) -> dict[str, str | None]:
    """Return {"ksp_type": "gmres"} for "-ksp_type gmres"."""
    options: dict[str, str | None] = {}
    name = None
    try:
        words = shlex.split(text)
    except ValueError as error:
        raise SolverSetupError(f"The PETSc options {text!r} cannot be read: {error}.") from error
    for word in words:
        if re.match(r"-[A-Za-z]", word):
            name = word[1:]
            options[name] = None
        elif name is not None and options[name] is None:
            options[name] = word
        else:
            raise SolverSetupError(
                f"{word!r} is no PETSc option. Write them as in '-ksp_type gmres -pc_type ilu'."
            )
    return options


def only_report(text: str) -> bool:
    """Whether these options, if there are any, leave the solver as it is and just report on it."""
    return not text or all(map(_REPORTING_OPTION.search, parse_options(text)))


def refusal_of(options: str, error: BaseException) -> SolverSetupError:
    """Return PETSc's error without its trace of calls."""
    detail = [line for line in str(error).splitlines() if line.strip("[0] ")][-1]
    return SolverSetupError(
        f"PETSc stopped with the options {options!r}: {detail.removeprefix('[0] ')}"
    )


@contextmanager
def options_set(text: str) -> Iterator[None]:
    """Hold options in PETSc's global database, so that none outlives the solve it was meant for."""
    with LOCK:
        database = load_petsc().Options(PREFIX)
        added = {k: v for k, v in parse_options(text).items() if k not in _HELD}
        _HELD.update(added)
        for name, value in added.items():
            database.setValue(name, value)
        try:
            yield
        finally:
            for name in added:
                database.delValue(name)
                _HELD.remove(name)


def apply(solve: Callable[[Any, Any], None], vectors: Sequence[Any], b: np.ndarray) -> np.ndarray:
    """Return x, with b and x lent to PETSc's two vectors for one call of `solve`."""
    x = np.empty_like(b)
    with LOCK:
        vectors[0].placeArray(b)
        vectors[1].placeArray(x)
        try:
            solve(*vectors)
        finally:
            vectors[0].resetArray()
            vectors[1].resetArray()
    return x


class PetscSolver(LinearSolver):
    """On a tree ILU(0) and ICC(0) are complete. A mesh gets complete fill, which costs little."""

    def __init__(
        self, matrix: SparseRows, options: str, structure: Structure, krylov: Krylov
    ) -> None:
        self._petsc = petsc = load_petsc()
        self._dtype = matrix.data.dtype
        self._in_pairs = self._dtype.kind == "c" and not has_complex_scalars()
        self._owned: list[Any] = []
        with options_set(options):
            try:
                self._matrix = self._own(self._convert(matrix))
                self._x, self._b = map(self._own, self._matrix.createVecs())
                self._ksp = self._own(petsc.KSP().create(petsc.COMM_SELF))
                self._configure(structure, krylov, options)
                self._ksp.setUp()
            except petsc.Error as error:
                self.close()
                raise refusal_of(options, error) from error
        preconditioner = self._ksp.getPC().getType()
        fill = "(0)" if preconditioner in ("ilu", "icc") and "factor_levels" not in options else ""
        self.name = f"petsc {self._ksp.getType()}+{preconditioner}{fill}"

    def solve(self, right_side: np.ndarray) -> np.ndarray:
        b = np.ascontiguousarray(right_side, self._dtype)
        b = b.view(np.float64) if self._in_pairs else b.astype(self._petsc.ScalarType, copy=False)
        with LOCK:
            try:
                x = apply(self._ksp.solve, (self._b, self._x), b)
            except self._petsc.Error as error:
                raise LinearSolveError(f"PETSc stopped with error {error.ierr}") from error
            reason = self._ksp.getConvergedReason()
        if reason == self._petsc.KSP.ConvergedReason.DIVERGED_PCSETUP_FAILED:
            raise LinearSolveError(SINGULAR)
        if reason <= 0:
            names = {code: name for name, code in vars(self._petsc.KSP.ConvergedReason).items()}
            raise LinearSolveError(f"{self.name} ended with {names.get(reason, reason)}")
        if self._in_pairs:
            return x.view(np.complex128)
        return x if self._dtype.kind == "c" else np.ascontiguousarray(np.real(x))

    @property
    def iterations(self) -> int:
        """Krylov iterations of the last solve."""
        return self._ksp.getIterationNumber()

    def close(self) -> None:
        with LOCK:
            while self._owned:
                self._owned.pop().destroy()

    def _own(self, thing: Any) -> Any:
        self._owned.append(thing)
        return thing

    def _convert(self, matrix: SparseRows) -> Any:
        petsc, size = self._petsc, matrix.size
        pattern = [a.astype(petsc.IntType, copy=False) for a in (matrix.indptr, matrix.indices)]
        if not self._in_pairs:
            data = matrix.data.astype(petsc.ScalarType, copy=False)
            return petsc.Mat().createAIJWithArrays(size, (*pattern, data), comm=petsc.COMM_SELF)
        # Each g + jb becomes [[g, −b], [b, g]]. Whole blocks are the pivots, so g may be zero.
        g, b = matrix.data.astype(np.complex128, copy=False).view(np.float64).reshape(-1, 2).T
        blocks = np.stack([g, -b, b, g], axis=1).ravel()
        return petsc.Mat().createBAIJ(2 * size, 2, csr=(*pattern, blocks), comm=petsc.COMM_SELF)

    def _configure(self, structure: Structure, krylov: Krylov, options: str) -> None:
        ksp, pc = self._ksp, self._ksp.getPC()
        ksp.setOptionsPrefix(PREFIX)
        ksp.setOperators(self._matrix)
        ksp.setType(krylov)
        ksp.setTolerances(rtol=RELATIVE_RESIDUAL, atol=1e-50, max_it=10_000)
        incomplete, complete = ("icc", "cholesky") if krylov == "cg" else ("ilu", "lu")
        pc.setType(incomplete if structure == "tree" else complete)
        pc.setFactorOrdering("nd" if structure == "general" else "natural")
        # A shifted pivot would quietly factorise another matrix.
        pc.setFactorShift(self._petsc.Mat.FactorShiftType.NONE)
        if structure == "general":
            pc.setFactorSolverType(_pivoting_package(self._matrix.getType()))
        if options:
            ksp.setFromOptions()
        # One application of a preconditioner solves nothing unless it is a complete one.
        is_complete = only_report(options) or pc.getType() in ("lu", "cholesky")
        if ksp.getType() == "preonly" and not is_complete:
            ksp.setType("bcgs")
            ksp.setFromOptions()


@cache
def _pivoting_package(matrix_type: str) -> str:
    """Return a package whose LU pivots, if this build has one; PETSc's own does not."""
    petsc = load_petsc()
    has = getattr(petsc.Sys, "hasExternalPackage", lambda _: False)
    if matrix_type == "seqaij":
        for name, package in (("suitesparse", "klu"), ("superlu", "superlu"), ("mumps", "mumps")):
            if has(name):
                return package
    return "petsc"
