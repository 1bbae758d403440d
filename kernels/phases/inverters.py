"""Inverters between conductors."""

from dataclasses import dataclass

from ..arrays import Index, Real
from ..inverters import Inverters, WithInverters
from .ports import RATED, Ports


@dataclass(frozen=True)
class InverterPorts(WithInverters, Ports):
    """Ports of which some belong to inverters, and so follow their curves."""

    inverters: Inverters

    PLAIN = Ports
    # A conductor's power counts in thirds of the base.
    BASES = 3

    def gaps_and_rated_pu(self, terms: Index, inverter: Index) -> tuple[Index, Real]:
        return self.gap[terms], self.ranges[terms, RATED]
