# This machine, and the default. Everything listens on the loopback interface only.
kind: local

# Single-threaded worker processes: one for each core unless set here or by --workers.
workers:

worker_timeout_s: 120
