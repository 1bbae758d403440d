"""From the grid tables to the arrays that partitioning and the kernels work on."""

from ...kernels.compiling import compiled
from ...partitioning.arrays import compile_with

# Partitioning knows nothing of the kernels, and would otherwise import Numba in every process.
compile_with(compiled)
