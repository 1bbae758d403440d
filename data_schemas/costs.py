"""Cost curves, as the tables write them: `5 0.08 0.001`, or `0 0 | 50 4 | 80 9`."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

MOST_COEFFICIENTS = 8
# Published points are rounded, so that a straight stretch can seem to bend down a little.
_ROUNDING = 1e-3


def read_polynomial(text: str) -> Floats:
    """Return the coefficients from the constant up. Raise ValueError with what is wrong."""
    coefficients = _numbers(text)
    if len(coefficients) > MOST_COEFFICIENTS:
        raise ValueError(f"has more than {MOST_COEFFICIENTS} coefficients")
    return coefficients


def read_lines(text: str) -> tuple[Floats, Floats]:
    """Return the slope and offset of each stretch. Raise ValueError with what is wrong."""
    points = [_numbers(point) for point in text.split("|")]
    if len(points) < 2 or any(len(point) != 2 for point in points):
        raise ValueError("is not two or more pairs of a power and a cost")
    power, cost = np.transpose(points)
    if (np.diff(power) <= 0).any():
        raise ValueError("has powers that do not rise")
    slope = np.diff(cost) / np.diff(power)
    if (np.diff(slope) < -_ROUNDING * np.abs(slope).max()).any():
        raise ValueError("is not convex: a stretch is less steep than the one before")
    return slope, cost[:-1] - slope * power[:-1]


def polynomial_text(coefficients: Iterable[float]) -> str:
    return " ".join(f"{value:.15g}" for value in coefficients)


def points_text(points: Iterable[Iterable[float]]) -> str:
    return " | ".join(map(polynomial_text, points))


def _numbers(text: str) -> Floats:
    try:
        values = np.array([float(word) for word in text.split()])
    except ValueError:
        raise ValueError("is not numbers with decimal points and spaces between them") from None
    if not (np.abs(values) < 1e100).all():
        raise ValueError("has a number that is not finite")
    return values
