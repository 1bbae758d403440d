"""Design peaks: customers do not all peak at once, so a branch carries less than their sum.

A customer's peak is a mean m plus a spread d. Means add up, and independent spreads add in squares:
the customers behind a branch peak at Σm + √(Σd²). With m = k₁·W and d = k₂·√W that is Velander's
formula, and with m = g·P and d = (1 − g)·P it is Rusck's.
"""

import numpy as np

from .arrays import Complex, Index, Real
from .compiling import compiled


def spread_loads_pu(parent: Index, bus: Index, spread_pu: Complex) -> tuple[Index, Complex]:
    """Return buses and loads such that every branch of a tree carries √(Σd²) of those behind it.

    `parent` is (bus,), with −1 at a source. `bus` and `spread_pu` are (customer,); a spread's real
    part is positive, and a group's Q/P is its members', weighted by d². Where groups meet, the load
    is negative. Other buses without a customer get none, so they can still be eliminated.
    """
    _, groups, load_pu = _gathered(parent, bus, spread_pu)
    loaded = np.flatnonzero(groups > 1).astype(np.int32)
    return loaded, load_pu[loaded]


def joint_spreads_pu(parent: Index, bus: Index, spread_pu: Complex) -> Complex:
    """Return for each bus √(Σd²) of the customers at it and behind it."""
    square = _gathered(parent, bus, spread_pu)[0]
    return np.divide(square, np.sqrt(square.real), out=np.zeros_like(square), where=square.real > 0)


def _gathered(parent: Index, bus: Index, spread_pu: Complex) -> tuple[Complex, Index, Complex]:
    """Return by bus Σd², how many groups meet there (a customer counts as two), and the load."""
    square = np.zeros(len(parent), np.complex128)
    np.add.at(square, bus, spread_pu.real * spread_pu)
    groups = np.zeros(len(parent), np.int32)
    groups[bus] = 2
    load_pu = np.zeros(len(parent), np.complex128)
    _gather(parent, square, groups, load_pu, np.zeros(len(parent), np.int32))
    return square, groups, load_pu


def parents(supply_branch: Index, from_bus: Index, to_bus: Index) -> Index:
    """Return the bus at the other end of each bus's supply branch, or −1."""
    fed = np.flatnonzero(supply_branch >= 0)
    parent = np.full(len(supply_branch), -1, np.int32)
    parent[fed] = from_bus[supply_branch[fed]] + to_bus[supply_branch[fed]] - fed
    return parent


def velander_kw(yearly_kwh: Real, k1: Real, k2: Real) -> tuple[Real, Real]:
    """Return the mean k₁·W and the spread k₂·√W."""
    return k1 * yearly_kwh, k2 * np.sqrt(yearly_kwh)


def rusck_kw(peak_kw: Real, factor: Real) -> tuple[Real, Real]:
    """Return mean and spread, so that n equal customers peak at n·P·(g + (1 − g)/√n)."""
    return factor * peak_kw, (1 - factor) * peak_kw


@compiled
def _gather(
    parent: Index, square: Complex, groups: Index, load_pu: Complex, waiting: Index
) -> None:
    """Walk up from each leaf, for as long as the bus reached has heard from all its children."""
    for bus in range(len(parent)):
        if parent[bus] >= 0:
            waiting[parent[bus]] += 1
    for leaf in range(len(parent)):
        bus = leaf
        while waiting[bus] == 0:
            waiting[bus] = -1
            above, total = parent[bus], square[bus]
            if total.real > 0:
                spread = total * (1.0 / np.sqrt(total.real))
                load_pu[bus] += spread
                if above >= 0:
                    load_pu[above] -= spread
                    square[above] += total
                    groups[above] += 1
            if above < 0:
                break
            waiting[above] -= 1
            bus = above
