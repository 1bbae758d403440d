"""From the grid tables to the arrays that partitioning and the kernels work on."""
