"""The check that a worker is fit for a run, before the run and for each that joins later."""

from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

from ...data_schemas.errors import FeederflowError
from ...data_schemas.stores.files import Folder
from ...data_schemas.stores.groups import METADATA
from ...data_schemas.stores.locks import Claim
from ...data_schemas.version import VERSION

if TYPE_CHECKING:
    from distributed import Client

SHOWN_WORKERS = 10


@dataclass(frozen=True)
class Needs:
    """What a run needs of every worker."""

    version: str
    petsc: bool
    grid: Folder
    results: Folder
    scratch: Folder
    claim: Claim


def check_workers(client: "Client", needs: Needs) -> None:
    """Raise an error that names each worker that cannot take part, and why."""
    answers: Any = client.run(_lack, needs, on_error="return")
    lacks = {address: _explain(answer) for address, answer in sorted(answers.items()) if answer}
    if lacks := {address: lack for address, lack in lacks.items() if lack}:
        lines = [f"  {address} {lack}" for address, lack in list(lacks.items())[:SHOWN_WORKERS]]
        raise FeederflowError(
            "\n".join([f"{len(lacks)} of {len(answers)} workers cannot take part:", *lines])
        )


@cache
def check_this_worker(needs: Needs) -> None:
    if lack := _lack(needs):
        from distributed import get_worker

        raise FeederflowError(f"The worker {get_worker().address} {lack}")


def _explain(answer: object) -> str | None:
    if isinstance(answer, OSError):
        return None  # It died just now, and will get no task.
    if isinstance(answer, BaseException):
        return f"cannot load this release of feederflow ({answer}). Install the same one there."
    return str(answer)


def _lack(needs: Needs) -> str | None:
    import uuid

    if needs.version != VERSION:
        return f"has feederflow {VERSION}, not {needs.version}. Install the same release there."
    if needs.petsc and (problem := _petsc_problem()):
        return f"has no working PETSc ({problem}). Install it there, or choose --solver superlu."
    shared = "Every worker needs it under that same path or URL."
    try:
        needs.grid.read(METADATA)
    except (OSError, FeederflowError) as error:
        return f"cannot read the grid {needs.grid} ({_cause(error)}). {shared}"
    try:
        # Our lock shows that this is our folder, and not one of the same name on another disk.
        needs.claim.folder.read(needs.claim.name)
        probe = uuid.uuid4().hex
        needs.scratch.write(probe)
        needs.scratch.remove_file(probe)
    except (OSError, FeederflowError) as error:
        return f"cannot write the results {needs.results} ({_cause(error)}). {shared}"
    return None


def _cause(error: Exception) -> object:
    return getattr(error, "strerror", None) or error


def _petsc_problem() -> str | None:
    import numpy as np
    from scipy.sparse import csr_array

    from ...kernels.linear_solvers import SolverOptions, linear_solver

    try:
        with linear_solver(csr_array([[2 + 2j]]), SolverOptions("petsc"), "tree") as solver:
            answer = solver.solve(np.array([4j]))
    except Exception as error:
        return str(error.__cause__ or error)
    return None if np.allclose(answer, 1 + 1j) else "it solves wrongly"
