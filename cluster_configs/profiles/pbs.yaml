# Workers as PBS jobs. slurm.yaml explains the settings, which are the same.
kind: pbs
minimum_workers: 1
workers: 32
worker_timeout_s: 1800
interface:
encrypt: true

# One job: any option of dask-jobqueue's PBSCluster.
job:
  cores: 1
  memory: 4GB
  walltime: "02:00:00"
  queue:
  account:
  resource_spec:            # such as select=1:ncpus=1:mem=4GB, which is the default here
  log_directory: feederflow-logs
