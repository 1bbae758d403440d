"""Sums along a forest in which each node has one `parent`, or −1. Each round doubles the reach."""

import numpy as np

from .arrays import Index, Real


def sum_behind(parent: Index, values: np.ndarray) -> Real:
    """Return for each node the sum over itself and all that hangs below it."""
    total, above = np.array(values, float), parent.astype(np.intp)
    while len(live := np.flatnonzero(above >= 0)):
        total += np.bincount(above[live], total[live], len(total))
        above[live] = above[above[live]]
    return total


def sum_above(parent: Index, values: Real) -> Real:
    """Return for each node the sum over itself and its path to the root."""
    total, above = np.array(values, float), parent.astype(np.intp)
    while len(live := np.flatnonzero(above >= 0)):
        total[live] += total[above[live]]
        above[live] = above[above[live]]
    return total
