"""The command line. Each module in `commands` has one `command`, a thin layer over the API."""

import atexit
import gc
import os


def main() -> None:
    # Sparse work gains nothing from BLAS threads, which take long to start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects and no garbage. Searching them takes a fifth of a short run.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    from .program import run

    run()
