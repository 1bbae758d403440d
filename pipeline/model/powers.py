"""Powers other than those in the grid's tables, for a balanced or a three-phase solve alike."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...kernels.arrays import Complex, Index, Real
from ...kernels.injections import POWER, Injections
from ...kernels.network import BASE_KVA

Factor = float | Real
#: In place of a load's row or a pair of conductors: none in particular.
ANY = -1


class Scale(NamedTuple):
    """Factors on P and on Q: one for all, or one for each load and then each generator.

    For several steps at once, the arrays are (step, element).
    """

    p: Factor = 1.0
    q: Factor = 1.0

    def times(self, other: "Scale") -> "Scale":
        p = self.p * other.p
        return Scale(p, p if self.q is self.p and other.q is other.p else self.q * other.q)

    def apply(self, s_pu: Complex, element: Index) -> Complex:
        """Return the powers of terms that belong to these elements, or to none (`ANY`)."""

        def of_terms(factor: Factor) -> Real:
            own = np.asarray(factor)[..., element] if np.ndim(factor) else factor
            return np.where(element == ANY, 1.0, own)

        if self.q is self.p:
            return s_pu * of_terms(self.p)
        return s_pu.real * of_terms(self.p) + 1j * (s_pu.imag * of_terms(self.q))


class AddedLoads(NamedTuple):
    """Constant powers that are drawn on top of the tables'. Generation is negative.

    The last two arrays matter with three phases only. A power with a `load` is drawn through that
    customer's own connection, and any other from its bus. `pair` is 0, 1 or 2 for a, b or c to the
    neutral, 3, 4 or 5 for ab, bc or ca, and `ANY` for an even split over all that are there.
    """

    bus: Index
    s_kva: Complex
    load: Index
    pair: Index

    @staticmethod
    def of(
        bus: np.ndarray,
        s_kva: np.ndarray | complex,
        load: np.ndarray | int = ANY,
        pair: np.ndarray | int = ANY,
    ) -> "AddedLoads":
        def column(values: np.ndarray | complex, dtype: type) -> np.ndarray:
            return np.broadcast_to(values, len(bus)).astype(dtype)

        rows = (column(values, np.int32) for values in (load, pair))
        return AddedLoads(column(bus, np.int32), column(s_kva, np.complex128), *rows)

    @staticmethod
    def joined(parts: Sequence["AddedLoads"]) -> "AddedLoads":
        return AddedLoads(*map(np.concatenate, zip(NOTHING_ADDED, *parts, strict=True)))

    def take(self, rows: np.ndarray) -> "AddedLoads":
        return AddedLoads._make(values[rows] for values in self)

    def injections(self) -> Injections:
        """Return them as terms of the balanced network."""
        count = len(self.bus)
        no_element = np.full(count, ANY, np.int32)
        return Injections(self.bus, -self.s_kva / BASE_KVA, np.full(count, POWER), no_element)


NOTHING_ADDED = AddedLoads.of(np.zeros(0), 0)
UNSCALED = Scale(1.0, 1.0)
