# A Dask scheduler that is already running. It is left running.
kind: scheduler

# Where it is, unless --scheduler says so. Paths are relative to this file.
address:          # such as tls://head-node:8786
scheduler_file:   # or the file written by `dask scheduler --scheduler-file`

# For a tls:// address. Left out, Dask's own configuration is used.
# tls:
#   ca_file: ca.pem
#   cert: client.pem
#   key: client.key

worker_timeout_s: 120
