"""The controls of a balanced series, as terms whose multipliers the kernel itself fills in.

The multipliers of a chunk are the profiles, then the Q of each generator that holds a voltage, the
P and Q of each inverter, and the P and Q that each end of a tapped branch feeds to its bus. So the
balance check, the links and the sources treat controls as they treat any load.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Complex, Index, Real
from ..assembly import Assembly
from ..injections import POWER, Injections
from ..inverters import SETTING_COUNT, Inverters
from ..methods.taps import Regulators
from ..network import Network
from .curves import Curves
from .held_voltages import Holders

# The response among them is a dense matrix.
MOST_HOLDERS = 100


class Tapped(NamedTuple):
    """The branches that taps change, and the regulators that move those.

    `two_ports_pu` turns positions (step, regulator) into (step, branch, 4).
    A regulator reads |V + Z·I|: V at its `bus`, and I into the end `side` of the
    one of these branches that it `watches`.
    """

    branch: Index
    two_ports_pu: Callable[[Real], Complex]
    regulators: Regulators
    position: Real
    bus: Index
    watches: Index
    side: Index
    compensation_pu: Complex


class Controlled(NamedTuple):
    """A network with its controls as terms, and the `profiles` of all its terms' two powers.

    `holder_of` gives each of the network's voltage controls its holder, or −1. The ends of tapped
    branches have the multipliers from `first_tap_column` up to `column_count`.
    """

    network: Network
    profiles: tuple[Index, Index]
    holders: Holders
    holder_of: Index
    curves: Curves
    tapped: Tapped | None
    first_tap_column: int
    column_count: int


def as_terms(
    network: Network,
    assembly: Assembly,
    profiles: tuple[Index, Index],
    profile_count: int,
    inverters: Inverters | None,
    tapped: Tapped | None,
) -> Controlled | None:
    """Return None if the controls need ordinary load flows. `profiles` are those of each term."""
    if (found := _holders(network, assembly, profile_count)) is None:
        return None
    holders, holder_bus, holder_of = found
    terms, (p_profile, q_profile) = network.injections, (own.copy() for own in profiles)
    inverters = inverters or Inverters(np.zeros(0, np.int32), np.zeros((0, SETTING_COUNT)))
    row = assembly.row_of_bus[terms.bus]
    own = np.flatnonzero(np.isin(terms.element, inverters.element) & (row >= 0))
    own = own[np.argsort(row[own], kind="stable")]
    if (terms.exponent[own] != POWER).any() or len(np.unique(terms.element[own])) < len(own):
        return None
    first = profile_count + len(holder_bus)
    curves = Curves(
        row[own],
        terms.s_pu[own],
        p_profile[own],
        q_profile[own],
        inverters.settings[np.searchsorted(inverters.element, terms.element[own])],
        first,
        np.searchsorted(row[own], assembly.system.offsets).astype(np.int32),
    )
    s_pu = terms.s_pu.copy()
    s_pu[own], p_profile[own] = 1 + 1j, first + 2 * np.arange(len(own))
    q_profile[own] = p_profile[own] + 1

    branch = tapped.branch if tapped else np.zeros(0, np.int32)
    ends = np.column_stack([network.branches.from_bus[branch], network.branches.to_bus[branch]])
    first += 2 * len(own)
    of_holders, of_ends = (
        profile_count + np.arange(len(holder_bus)),
        first + 2 * np.arange(ends.size),
    )
    bus = np.append(holder_bus, ends).astype(np.int32)
    unit_pu = np.append(np.full(len(holder_bus), 1j), np.full(ends.size, 1 + 1j))
    more = Injections(bus, unit_pu, np.full(len(bus), POWER), np.full(len(bus), -1, np.int32))
    return Controlled(
        network.with_injections(replace(terms, s_pu=s_pu).joined(more)),
        (
            np.concatenate([p_profile, of_holders, of_ends]).astype(np.int32),
            np.concatenate([q_profile, of_holders, of_ends + 1]).astype(np.int32),
        ),
        holders,
        holder_of,
        curves,
        tapped,
        first,
        first + 2 * ends.size,
    )


def _holders(
    network: Network, assembly: Assembly, first_column: int
) -> tuple[Holders, Index, Index] | None:
    """Generators on one bus act as one. Those on buses that links join need their shares."""
    controls, system = network.controls, assembly.system
    row = assembly.row_of_bus[controls.bus]
    free = np.flatnonzero((row >= 0) & (row < system.size))
    controls = controls.take(free.astype(np.int32))
    rows, first, holder = np.unique(row[free], return_index=True, return_inverse=True)
    offsets = np.searchsorted(rows, system.offsets).astype(np.int32)
    agree = (controls.bus == controls.bus[first][holder]) & (
        controls.v_pu == controls.v_pu[first][holder]
    )
    if not agree.all() or np.diff(offsets).max(initial=0) > MOST_HOLDERS:
        return None
    holders = Holders(
        rows,
        controls.v_pu[first],
        np.bincount(holder, controls.q_min_pu).astype(float),
        np.bincount(holder, controls.q_max_pu).astype(float),
        first_column,
        offsets,
        is_limited=np.zeros(0, np.bool_),
        response=np.zeros((0, 0)),
    )
    holder_of = np.full(len(row), -1, np.int32)
    holder_of[free] = holder
    return holders, controls.bus[first], holder_of
