"""A grid in per unit: 1 MVA, and each bus's nominal voltage."""

from typing import NamedTuple

import numpy as np

from .arrays import Complex, Index
from .injections import Injections, VoltageControls

BASE_KVA = 1000.0


class Branches(NamedTuple):
    """π sections, each behind an ideal transformer at its start: V_from / ratio faces V_to.

    Arrays are (branch,), but `ratio` covers only the last branches: the first `plain_count`, which
    are nearly all, have none. `y_shunt_pu` is the sum of both ends. An ideal link has no series
    admittance, because its ends are merged; a branch that is out of service has no admittance.
    """

    from_bus: Index
    to_bus: Index
    y_series_pu: Complex
    y_shunt_pu: Complex
    ratio: Complex

    @property
    def plain_count(self) -> int:
        return len(self.from_bus) - len(self.ratio)

    def two_ports_pu(self, rows: Index) -> tuple[Complex, Complex, Complex, Complex]:
        """Return (y_ff, y_ft, y_tf, y_tt), so that I_from = y_ff·V_from + y_ft·V_to and so on."""
        ratio = np.concatenate([np.ones(self.plain_count), self.ratio])[rows]
        y_series = self.y_series_pu[rows]
        y_tt = y_series + self.y_shunt_pu[rows] / 2
        return y_tt / np.abs(ratio) ** 2, -y_series / np.conj(ratio), -y_series / ratio, y_tt


class Sources(NamedTuple):
    """Voltages behind an admittance, which is 0 for an ideal source. Arrays are (source,)."""

    bus: Index
    v_pu: Complex
    y_pu: Complex

    @property
    def ideal(self) -> np.ndarray:
        return self.y_pu == 0


class Shunts(NamedTuple):
    """Admittances to earth. Arrays are (shunt,)."""

    bus: Index
    y_pu: Complex


class Network(NamedTuple):
    """All that is in service. Its buses include star points and the open ends of branches."""

    bus_count: int
    branches: Branches
    sources: Sources
    shunts: Shunts
    injections: Injections
    controls: VoltageControls

    def with_injections(self, injections: Injections) -> "Network":
        return self._replace(injections=injections)
