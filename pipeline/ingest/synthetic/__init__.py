"""A seeded Dutch-style country, planned as a whole and made piece by piece."""

from .country import PieceSpec, plan_country
from .piece import make_piece

__all__ = ["PieceSpec", "make_piece", "plan_country"]
