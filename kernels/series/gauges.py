"""What a balanced series reads of each bus and branch, as forms on pairs of rows."""

from typing import NamedTuple

import numpy as np

from ..arrays import Index, Mask, Real
from ..network import Branches
from .forms import Anchors, Pairs, voltage_forms
from .peaks import Gauges

#: In place of a rating's profile or a branch's gauge.
NONE = -1


class Ratings(NamedTuple):
    """What turns a branch's currents into amperes and percent.

    `base_a` is by bus. `rating_a` is for the branches without a ratio, and `rating_pu` (branch,
    end) for the others. `profile` is the column of multipliers that scales each rating, or `NONE`.
    """

    base_a: Real
    rating_a: Real
    rating_pu: Real
    profile: Index

    def scales(self, branches: Branches) -> tuple[Real, Real]:
        """Return as (branch, end) the amperes and the percent of 1 p.u.; NaN where unknown."""
        amperes = np.column_stack([self.base_a[branches.from_bus], self.base_a[branches.to_bus]])
        rated_pu = self.rating_a[:, None] / amperes[: len(self.rating_a)]
        return amperes, 100 / np.concatenate([rated_pu, self.rating_pu])


class VoltageLimits(NamedTuple):
    """Steps are counted beyond the first two, and apart from that beyond each bus's band."""

    low_pu: float
    high_pu: float
    band_low_pu: Real
    band_high_pu: Real


class Ammeters(NamedTuple):
    """The gauges on branches, each of which reads max(|I_from|·scale[0], |I_to|·scale[1]).

    `current` and `loading` give each branch's gauge, or `NONE`. A line with a constant rating has
    one for both, and `to_percent` turns what the second reads into percent. See `Gauges` for the
    rest.
    """

    branch: Index
    scale: Real
    limit: Real
    weight: Real
    substation: Index
    profile: Index
    current: Index
    loading: Index
    to_percent: Real


def ammeters(
    branches: Branches, ratings: Ratings, is_read: Mask, limit_percent: float, substation: Index
) -> Ammeters:
    """Return the gauges of the branches that `is_read` selects."""
    (amperes, percent), count = ratings.scales(branches), len(is_read)
    is_apart = ratings.profile != NONE
    is_apart[branches.plain_count :] = True
    apart = np.flatnonzero(is_apart)
    to_percent = np.ones(count)
    to_percent[: branches.plain_count] = 100 / ratings.rating_a
    to_percent[apart] = 1

    branch, scale = np.append(np.arange(count), apart), np.concatenate([amperes, percent[apart]])
    weight = np.append(np.where(is_apart, 0, np.nan_to_num(to_percent)), np.ones(len(apart)))
    limit = np.divide(limit_percent, weight, np.full(len(weight), np.inf), where=weight > 0)
    profile = np.append(np.full(count, NONE, np.int32), ratings.profile[apart])
    used = is_read[branch] & ~np.isnan(scale[:, 0] + scale[:, 1])
    place = np.where(used, np.cumsum(used) - 1, NONE).astype(np.int32)
    loading = np.where(np.isnan(to_percent), np.int32(NONE), place[:count])
    loading[apart] = place[count:]
    branch = branch[used].astype(np.int32)
    return Ammeters(
        branch,
        scale[used],
        limit[used],
        weight[used],
        substation[branch].astype(np.int32),
        profile[used],
        place[:count],
        loading,
        np.nan_to_num(to_percent, nan=1.0),
    )


def voltage_gauges(
    anchors: Anchors, pairs: Pairs, buses: Index, pair: Index, limits: VoltageLimits
) -> tuple[Gauges, Gauges]:
    """Return the gauges of |V|² and of −|V|², for buses that are sorted by their `pair`."""
    forms, starts = np.empty((len(buses), 1, 4)), _starts(pair, pairs)
    voltage_forms(anchors, pairs, pair, buses, forms)
    unused = np.zeros(0), np.zeros(0, np.int32), np.zeros(0, np.int32)

    def gauges(sign: int, limit_pu: float, band_pu: Real) -> Gauges:
        squares = np.full(len(buses), sign * limit_pu**2), sign * band_pu[buses] ** 2
        return Gauges(starts, 1, sign * forms.ravel(), *squares, *unused)

    high = gauges(1, limits.high_pu, limits.band_high_pu)
    return high, gauges(-1, limits.low_pu, limits.band_low_pu)


def current_gauges(
    pairs: Pairs, of_branch: Index, all_forms: Real, place: np.ndarray, asked: Ammeters
) -> tuple[Gauges, Index, Index]:
    """Return the gauges sorted by pair, which of `asked` each is, and the ratings' profiles.

    Branch k has the pair `of_branch[k]` and the forms `all_forms[place[k]]`.
    """
    order = np.argsort(of_branch[asked.branch]).astype(np.int32)
    branch = asked.branch[order]
    pair, forms = of_branch[branch], all_forms.take(place[branch], axis=0)
    forms *= asked.scale.take(order, axis=0)[:, :, None] ** 2
    profile = asked.profile[order]
    used = np.unique(profile[profile != NONE])
    factor = np.where(profile == NONE, NONE, np.searchsorted(used, profile)).astype(np.int32)
    gauges = Gauges(
        _starts(pair, pairs),
        2,
        forms.ravel(),
        asked.limit[order] ** 2,
        np.zeros(0),
        asked.weight[order] ** 2,
        asked.substation[order],
        factor if len(used) else factor[:0],
    )
    return gauges, order, used


def _starts(pair: Index, pairs: Pairs) -> Index:
    return np.append(0, np.cumsum(np.bincount(pair, minlength=len(pairs.first)))).astype(np.int32)
