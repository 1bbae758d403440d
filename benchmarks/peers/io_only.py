"""No load flow: read power-grid-model's plain arrays and write results of the right size."""

from pathlib import Path

import numpy as np

from . import Results, results


def solve(path: Path) -> Results:
    with np.load(path) as file:
        arrays = dict(file)
    buses = np.ones(len(arrays["node.id"]))
    branches = np.ones(len(arrays["line.id"]) + len(arrays["transformer.id"]))
    return results(buses, buses, branches, branches, branches)
