"""python -m benchmarks.peers PROGRAM INPUT_FOLDER OUTPUT_FOLDER WORKERS"""

import multiprocessing
import sys
from importlib import import_module
from pathlib import Path

import numpy as np

from . import MODULES

program, source, target, workers = sys.argv[1:]
peer = import_module(f".{MODULES[program]}", __package__)


def solve(path: Path) -> None:
    np.savez(Path(target, path.stem), **peer.solve(path))


Path(target).mkdir()
largest_first = sorted(Path(source).glob("*.input"), key=lambda path: -path.stat().st_size)
# Forking after the imports is the cheapest start that a peer can have.
with multiprocessing.get_context("fork").Pool(min(int(workers), len(largest_first))) as pool:
    list(pool.imap_unordered(solve, largest_first))
