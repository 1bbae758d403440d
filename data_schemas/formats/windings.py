"""Transformer impedances, converted between other tools' conventions and ours.

Impedances are per unit. Pairs are in the order hv-mv, hv-lv, mv-lv, each at its smaller rating;
the legs of the star are in the order hv, mv, lv, all at a rating of 1 kVA.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .records import Floats

Complexes = NDArray[np.complex128]

WINDINGS = ("hv", "mv", "lv")
PAIRS = ("hv_mv", "hv_lv", "mv_lv")
_FIRST, _SECOND = [0, 0, 1], [1, 2, 2]


def from_magnitude(magnitude: Floats, real: Floats) -> Complexes:
    """Return the complex number whose imaginary part has the sign of `magnitude`."""
    return real + 1j * np.copysign(np.sqrt(np.maximum(magnitude**2 - real**2, 0)), magnitude)


def pair_ratings(ratings: Floats) -> Floats:
    return np.minimum(ratings[_FIRST], ratings[_SECOND])


def star_legs(pairs: NDArray[Any], ratings_kva: Floats) -> NDArray[Any]:
    """Return z_hv = (z_hv_mv + z_hv_lv − z_mv_lv) / 2, and likewise for the other legs."""
    common = pairs / pair_ratings(ratings_kva)
    return common.sum(axis=0) / 2 - common[::-1]


def star_pairs(legs: NDArray[Any], ratings_kva: Floats) -> NDArray[Any]:
    return (legs[_FIRST] + legs[_SECOND]) * pair_ratings(ratings_kva)


def pair_columns(pairs: Complexes, ratings_kva: Floats) -> dict[str, Floats]:
    """Return the columns of `three_winding_transformers` that hold these impedances."""
    columns = {f"{w}_rating_kva": rating for w, rating in zip(WINDINGS, ratings_kva, strict=True)}
    for pair, z, rating in zip(PAIRS, pairs, pair_ratings(ratings_kva), strict=True):
        columns |= {f"uk_{pair}_percent": 100 * np.abs(z), f"load_loss_{pair}_kw": z.real * rating}
    return columns
