"""Index arithmetic on consecutive groups, and random draws that small samples represent well."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Indices = NDArray[np.int64]
Floats = NDArray[np.float64]


def starts(counts: Indices) -> Indices:
    """Return the first member of each group."""
    return np.cumsum(counts) - counts


def members(counts: Indices) -> tuple[Indices, Indices]:
    """Return each member's group, and its rank within that group."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - starts(counts)[group]


def running_sum(values: NDArray[Any], counts: Indices) -> NDArray[Any]:
    """Return the cumulative sum within each group. No group is empty."""
    total = np.cumsum(values)
    return total - np.repeat((total - values)[starts(counts)], counts)


def split(totals: Indices, counts: Indices, weights: Floats) -> Indices:
    """Share each total among its group by weight, exactly and with at least one for each."""
    group, rank = members(counts)
    reached = running_sum(weights, counts)
    whole = reached[np.cumsum(counts) - 1]
    upto = np.rint((totals - counts)[group] * reached / whole[group]).astype(np.int64)
    return 1 + upto - np.where(rank == 0, 0, np.roll(upto, 1))


def divide(
    rng: np.random.Generator, totals: Indices, typical: ArrayLike
) -> tuple[Indices, Indices]:
    """Cut each total into unequal parts of about the typical size; return counts and parts."""
    counts = np.maximum(np.rint(totals / np.asarray(typical)), 1).astype(np.int64)
    return counts, split(totals, counts, rng.uniform(0.6, 1.4, counts.sum()))


def quantiles(rng: np.random.Generator, strata: Indices) -> Floats:
    """Draw a number in (0, 1) for each item, spread evenly within each stratum.

    Independent draws would leave a small grid with no weak feeder, or with nothing else.
    """
    counts = np.bincount(strata)
    group, rank = members(counts)
    drawn = np.empty(len(strata))
    order = np.lexsort((rng.random(len(strata)), strata))
    drawn[order] = (rank + rng.uniform(0.2, 0.8, len(strata))) / counts[group]
    return drawn
