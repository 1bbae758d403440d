"""Importing this does what every worker would otherwise do for itself at its first load flow.

A local cluster imports it once and then forks its workers. It starts neither threads nor PETSc.
"""

from importlib import import_module

import numpy as np

from ...kernels.measures import polar

for _name in (
    "multiprocessing.synchronize",  # For Blosc's lock.
    "..flow.assessment",
    "..flow.containment",
    "...data_schemas.stores.chunks",
    "...kernels.linear_solvers.petsc_in_place",
):
    import_module(_name, __package__)
# The first kernel to be loaded sets up LLVM, and runs the compiler's self-test.
polar(np.ones(1, np.complex128))
