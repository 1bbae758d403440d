# Workers as Slurm jobs. The command itself runs on a login node, or in a small job of its own.
# Copy this file, fill in what your site needs, and give its path to --cluster.
kind: slurm

# The number of workers follows the work, between these two.
minimum_workers: 1
workers: 32

# How long to wait in the queue for a first worker.
worker_timeout_s: 1800

# The network between the nodes, such as ib0. Left empty, the scheduler listens on all of them.
interface:

# Admit only processes that hold this run's key. It lies in a private folder under the working
# directory, which the nodes must share, and is deleted afterwards.
encrypt: true

# One job: any option of dask-jobqueue's SLURMCluster. Each core gets one worker.
job:
  cores: 1
  memory: 4GB
  walltime: "02:00:00"
  queue:
  account:
  log_directory: feederflow-logs
  job_script_prologue: []   # such as ["module load petsc"]
  job_extra_directives: []  # such as ["--qos=night"]
