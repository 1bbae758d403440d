"""Admittance matrices over the terminals of lines, transformers and sources."""

from typing import NamedTuple

import numpy as np

from ..arrays import Complex, Index, Real
from .network import POSITIVE

# How a three-phase winding is connected. A star point that is led out nowhere is of no account.
DELTA, FLOATING, STAR, ZIGZAG = range(4)
ZIGZAG_Z0_Z1_RATIO = 0.1

#: The matrix of a unit admittance between two terminals.
ACROSS = np.array([[1, -1], [-1, 1]], np.complex128)

_POSITIVE = np.outer(POSITIVE, POSITIVE.conj()) / 3
# The zero-sequence voltage across a winding, from its terminals a, b, c and star point.
_ZERO_ACROSS = np.array([1 / 3, 1 / 3, 1 / 3, -1])


class Winding(NamedTuple):
    """One side of several transformers. `z_earthing_pu` lies in series with the star point."""

    kind: Index
    z_earthing_pu: Complex


def from_sequences(positive: Complex, zero: Complex, size: int = 3) -> Complex:
    """Return (element, size, size): the matrices of `size` out of three equal phases."""
    return positive[:, None, None] * np.eye(size) + ((zero - positive) / 3)[:, None, None]


def pi_sections_pu(z_pu: Complex, y_shunt_pu: Complex) -> Complex:
    y_pu = np.linalg.inv(z_pu)
    own_pu = y_pu + y_shunt_pu / 2
    return np.block([[own_pu, -y_pu], [-y_pu, own_pu]])


def to_star_point(y_pu: Complex) -> Complex:
    """Add a last terminal, to which the voltages of the others are taken."""
    across = np.hstack([np.eye(y_pu.shape[1]), -np.ones((y_pu.shape[1], 1))])
    return across.T @ y_pu @ across


def two_ports_pu(y_series_pu: Complex, y_shunt_pu: Complex, ratio: Complex | Real) -> Complex:
    """Return (element, 2, 2) for π sections behind an ideal transformer at their start.

    `y_shunt_pu` is (2, element), for the start and the end.
    """
    start, end = y_series_pu + y_shunt_pu
    entries = [start / np.abs(ratio) ** 2, -y_series_pu / np.conj(ratio), -y_series_pu / ratio, end]
    return np.stack(entries, axis=1).reshape(-1, 2, 2)


def single_phase_units_pu(two_ports: Complex, rated_pu: Real) -> Complex:
    """Return (unit, 4, 4), given each winding's nominal voltage, 1 or √3, as (unit, 2).

    A unit carries its whole rating on one phase, whose base power is a third.
    """
    scaled = 3 * two_ports / (rated_pu[:, :, None] * rated_pu[:, None, :])
    return np.kron(scaled, ACROSS).astype(np.complex128)


def zero_sequence_pu(
    y_series_pu: Complex,
    y_core_pu: Complex,
    ratio: Complex,
    zero_ratios: Real,
    start: Winding,
    end: Winding,
) -> Complex:
    """Return the zero sequence's two-ports, between the voltages across the windings.

    It passes only from star to star. Otherwise a star draws it if the other side is a delta, or
    through the core; a zigzag always does. `zero_ratios` are |z₀/z₁| and r₀/x₀, or NaN.
    """
    z0_z1_ratio, r0_x0_ratio = zero_ratios
    turned_pu = np.abs(y_series_pu) * (r0_x0_ratio - 1j) * (1 / np.hypot(r0_x0_ratio, 1))
    y_series_pu = np.where(np.isnan(r0_x0_ratio), y_series_pu, turned_pu)
    turns_squared = np.abs(ratio) ** 2
    earthing_pu = 3 * np.array([start.z_earthing_pu / turns_squared, end.z_earthing_pu])
    y_0 = y_series_pu / np.where(np.isnan(z0_z1_ratio), 1, z0_z1_ratio)
    y_zigzag = y_series_pu / np.where(np.isnan(z0_z1_ratio), ZIGZAG_Z0_Z1_RATIO, z0_z1_ratio)
    # Clock numbers 2, 6 and 10 come from reversed windings, and 4 and 8 from renamed phases.
    hours = np.degrees(np.angle(ratio)) / 30
    sign = np.where(np.abs((hours % 4) - 2) < 1e-6, -1, 1)
    through = (start.kind == STAR) & (end.kind == STAR)
    y_through = y_0 / (1 + y_0 * earthing_pu.sum(axis=0))
    ports = two_ports_pu(y_through, y_core_pu, sign * np.abs(ratio)) * through[:, None, None]
    for side, (own, other) in enumerate(((start, end), (end, start))):
        y = (own.kind == STAR) * ~through * (y_core_pu.sum(axis=0) + y_0 * (other.kind == DELTA))
        y = np.where(own.kind == ZIGZAG, y_zigzag, y)
        ports[:, side, side] += y / (1 + y * earthing_pu[side]) / (1 if side else turns_squared)
    return ports


def three_phase_units_pu(positive: Complex, zero: Complex) -> Complex:
    """Return (unit, 8, 8) over a, b, c and the star point of each side, from the two-ports.

    The negative sequence is shifted the other way, which transposes its two-port.
    """
    rotating, counter = np.zeros((2, 4, 4), np.complex128)
    rotating[:3, :3], counter[:3, :3] = _POSITIVE, _POSITIVE.T
    return (
        np.kron(positive, rotating)
        + np.kron(positive.transpose(0, 2, 1), counter)
        + np.kron(zero, 3 * np.outer(_ZERO_ACROSS, _ZERO_ACROSS))
    )
