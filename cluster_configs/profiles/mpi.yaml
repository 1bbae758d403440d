# One MPI allocation:  mpiexec -n 34 feederflow solve grid.zarr results.zarr --cluster mpi
# Rank 0 schedules, rank 1 leads the run, and each further rank is a worker.
kind: mpi

# The network between the nodes, such as ib0. Left empty: loopback on one node, else all of them.
interface:

# Admit only processes that hold this run's key, which reaches the ranks through MPI.
encrypt: true

worker_timeout_s: 120
