"""Limits as functions of the change x in the rows' voltages, and how far x may go unwatched."""

from typing import NamedTuple

import numpy as np

from ..arrays import Complex, Index, Real, squared
from ..assembly import Assembly
from ..compiling import compiled, inlined
from .tangent import Tangent, gains, parent_of

#: What a monitor bounds: |w|, −|w|, |u| − |w|, |w·u|, or −Re(w·conj(u)).
HIGH, LOW, DROP, APPARENT, REVERSE = range(5)
# Two branches of a chain whose currents agree within this share need only one monitor.
_ALIKE = 1e-4


class Monitors(NamedTuple):
    """Upper bounds on functions of two phasors. `slack` is what is left of each at x = 0.

    The phasors are w = `w_pu` + Σ `weights`·x[`rows[:2]`] and u = `u_pu` + x[`rows[2]`]. The row
    after the system's last stands for all fixed voltages. A monitor belongs to its first row, and
    the second is among that one's ancestors. `label` is the caller's.
    """

    kind: Index
    rows: Index
    weights: Complex
    w_pu: Complex
    u_pu: Complex
    bound: Real
    slack: Real
    label: Index

    def take(self, chosen: np.ndarray) -> "Monitors":
        chosen = np.flatnonzero(chosen) if chosen.dtype == np.bool_ else chosen
        return Monitors._make(values.take(chosen, axis=0) for values in self)


class Shares(NamedTuple):
    """Some phasors' changes, each as Σ `weights`·x[`rows`]. Both are (phasor, 2)."""

    rows: Index
    weights: Complex

    def mixed(self, first: Index, of_first: Complex, second: Index, of_second: Complex) -> "Shares":
        """Return weighted sums of two buses each, which must be neighbours or the same."""
        mixed = Shares(np.empty((len(first), 2), np.int32), np.empty((len(first), 2), complex))
        _mix_all(self, first, of_first, second, of_second, mixed)
        return mixed


def bus_shares(assembly: Assembly) -> Shares:
    """Return how each bus follows the rows. An eliminated one lies between two at most."""
    size, row = assembly.system.size, assembly.row_of_bus
    is_free = (row >= 0) & (row < size)
    shares = Shares(np.full((len(row), 2), size, np.int32), np.zeros((len(row), 2), complex))
    shares.rows[:, 0], shares.weights[:, 0] = np.where(is_free, row, size), is_free
    _recover(shares, assembly.layout.steps, assembly.weights)
    for values in shares:
        values[assembly.layout.merged[:, 0]] = values[assembly.layout.merged[:, 1]]
    return shares


@inlined
def _mix(
    of: Shares, first: int, a: complex, second: int, b: complex, into: Shares, place: int
) -> None:
    row_0, row_1 = of.rows[first, 0], of.rows[first, 1]
    weight_0, weight_1 = a * of.weights[first, 0], a * of.weights[first, 1]
    for k in range(2):
        row, weight = of.rows[second, k], b * of.weights[second, k]
        if weight == 0:
            continue
        if row == row_0:
            weight_0 += weight
        elif row == row_1:
            weight_1 += weight
        elif weight_0 == 0:
            row_0, weight_0 = row, weight
        else:
            row_1, weight_1 = row, weight
    if row_1 < row_0:
        row_0, row_1, weight_0, weight_1 = row_1, row_0, weight_1, weight_0
    into.rows[place, 0], into.rows[place, 1] = row_0, row_1
    into.weights[place, 0], into.weights[place, 1] = weight_0, weight_1


@compiled
def _recover(shares: Shares, steps: Index, weights: Complex) -> None:
    for step in range(len(steps) - 1, -1, -1):
        first, second = steps[step, 1], steps[step, 2]
        second = first if second < 0 else second
        _mix(shares, first, weights[step, 0], second, weights[step, 1], shares, steps[step, 0])


@compiled
def _mix_all(
    shares: Shares, first: Index, a: Complex, second: Index, b: Complex, into: Shares
) -> None:
    for k in range(len(first)):
        _mix(shares, first[k], a[k], second[k], b[k], into, k)


def thinned(currents: Monitors, size: int) -> Monitors:
    """Return monitors of currents without those that cannot bind, such as most of a chain's."""
    is_needed = np.zeros(len(currents.kind), np.bool_)
    _thin(currents, np.full(size + 1, -1, np.int32), np.empty(len(is_needed), np.int32), is_needed)
    return currents.take(is_needed)


@compiled
def _thin(monitors: Monitors, last: Index, before: Index, is_needed: np.ndarray) -> None:
    """`last` and `before` list, for each row, the monitors that were needed when they came."""
    rows, weights, w_pu, slack = monitors.rows, monitors.weights, monitors.w_pu, monitors.slack
    for k in range(len(is_needed)):
        reach = np.sqrt(squared(weights[k, 0])) + np.sqrt(squared(weights[k, 1]))
        if monitors.kind[k] == HIGH and reach < slack[k]:
            continue
        is_needed[k], twin = True, last[rows[k, 0]]
        # A busbar has a long list, and a twin that is missed does no harm.
        for _ in range(8):
            if twin < 0 or monitors.kind[k] != HIGH or not is_needed[k]:
                break
            sign = 1.0 if (weights[k, 0] * weights[twin, 0].conjugate()).real > 0 else -1.0
            gap = squared(weights[k, 0] - sign * weights[twin, 0])
            gap += squared(weights[k, 1] - sign * weights[twin, 1])
            if (
                is_needed[twin]
                and monitors.kind[twin] == HIGH
                and rows[twin, 1] == rows[k, 1]
                and gap <= (_ALIKE * reach) ** 2
                and squared(w_pu[k] - sign * w_pu[twin]) <= (_ALIKE * monitors.bound[k]) ** 2
            ):
                is_needed[twin if slack[k] < slack[twin] else k] = False
            twin = before[twin]
        if is_needed[k]:
            before[k], last[rows[k, 0]] = last[rows[k, 0]], k


def quiet_radii_pu(tangent: Tangent, monitors: Monitors, linear_pu: Real) -> Real:
    """Return how far the rows of each row's entries may move before its subtree needs a look.

    Within that radius no monitor in the subtree reaches its bound, and no row there moves by more
    than its `linear_pu`. The moves of the busbars, from which drops count, must be added to them.
    """
    gain = np.maximum(gains(tangent), 1)
    radius_pu = linear_pu / gain
    _radii(tangent, monitors, gain, radius_pu)
    return radius_pu


@compiled
def _radii(tangent: Tangent, monitors: Monitors, gain: Real, radius_pu: Real) -> None:
    for k in range(len(monitors.kind)):
        row, reach = monitors.rows[k, 0], 0.0
        own, far = monitors.weights[k, 0], monitors.weights[k, 1]
        # In a spur the two ends' terms nearly cancel, since its current follows only its loads.
        for entry in range(tangent.starts[row], tangent.starts[row + 1]):
            direct = far if tangent.other[entry] == monitors.rows[k, 1] else 0j
            reach += np.sqrt(squared(direct - own * tangent.upper[entry, 0]))
            reach += np.sqrt(squared(own * tangent.upper[entry, 1]))
        if monitors.kind[k] == DROP:
            reach = max(reach, 1.0)
        elif monitors.kind[k] >= APPARENT:
            reach = 1.1 * reach * abs(monitors.u_pu[k]) + abs(monitors.w_pu[k]) * gain[row]
        radius_pu[row] = min(radius_pu[row], monitors.slack[k] / (reach + 1e-300))
    for row in range(len(gain)):
        parent = parent_of(tangent, row)
        if parent >= 0:
            radius_pu[parent] = min(radius_pu[parent], radius_pu[row] / gain[parent])
