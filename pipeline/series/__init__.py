"""Many steps of one grid: profiles, the driver of the vector kernels, and statistics."""
