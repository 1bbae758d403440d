"""What branches must at least carry, for a grid that has no load flow."""

import numpy as np

from ...kernels.arrays import Real
from ...partitioning.trees import sum_behind
from ..model.prepared import Prepared


def least_loadings_percent(prepared: Prepared, highest_pu: float) -> Real:
    """Return a lower bound on each loading, at any voltage up to `highest_pu`, or NaN.

    A branch in no loop carries the net active power behind it and the losses: |I| ≥ P / V. Loads
    that fall with the voltage are left out, and so is a branch behind which more is fed in.
    """
    model, terms, parent = prepared.model, prepared.network.injections, prepared.parent
    drawn_pu = -terms.s_pu.real
    drawn_pu = np.where(
        drawn_pu < 0, drawn_pu * highest_pu**terms.exponent, drawn_pu * (terms.exponent == 0)
    )
    behind_pu = sum_behind(parent, np.bincount(terms.bus, drawn_pu, len(parent)))
    supply, (start, end) = prepared.topology["supply_branch"], model.branches[:2]
    # Each branch that closes a loop marks its two ends, and the marks cancel above the loop.
    closes = prepared.live_branches.copy()
    closes[supply[supply >= 0]] = False
    marks = np.random.default_rng(0).integers(1, 2**30, np.count_nonzero(closes)).astype(float)
    marked = np.bincount(start[closes], marks, len(parent))
    in_loop = sum_behind(parent, marked - np.bincount(end[closes], marks, len(parent))) != 0

    node = np.flatnonzero((supply >= 0) & ~in_loop & (behind_pu > 0))
    branch, plain = supply[node], model.branches.plain_count
    rated_pu = np.empty((len(start), 2))
    rated_pu[:plain] = (model.rating_a / model.base_a[start[:plain]])[:, None] * highest_pu
    by_power = model.rated_power_pu[:, None]
    rated_pu[plain:] = np.where(np.isnan(by_power), model.rating_pu * highest_pu, by_power)
    least_percent = np.full(len(start), np.nan)
    least_percent[branch] = 100 * behind_pu[node] / rated_pu[branch, (end[branch] == node) * 1]
    return least_percent
