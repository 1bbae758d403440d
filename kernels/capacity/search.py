"""The largest addition that keeps all monitors, by load flows of a zone, eight at a time.

With x the change in voltage, an addition of size t solves J·x = r(x) + t·d(x). Here d is its
current, and r is what the loads draw beyond their linear response. Each iteration solves for
x = rest + t·unit at the last r and d, and takes the largest t that no monitor forbids. So the load
flow and the search converge together.

The zone begins as the path from the additions to the root of the elimination tree. It takes in a
subtree only if that could hold a limit, or moves too far to be linear.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Complex, Index, Mask, Real
from ..compiling import compiled, inlined
from ..injections import POWER
from ..inverters import RATED_VOLTAGE, inverter_power_pu
from ..series.lanes import (
    LANES,
    Lanes,
    above,
    conj,
    larger,
    largest,
    magnitude,
    phasor,
    phasors,
    power,
    real,
    reals,
    root,
    smaller,
    spread,
    squared,
    store,
    zeros,
)
from .monitors import DROP, HIGH, LOW, REVERSE, Monitors
from .tangent import Tangent, parent_of

#: In place of a monitor: the largest size asked for, the voltage step, or no reliable answer.
AT_MOST, STEP, UNSETTLED = -1, -2, -3
# Beyond this move of its own voltage, an addition may be near the collapse.
_FURTHEST_PU = 0.3
_TOLERANCE = 2e-4
_MAX_ITERATIONS = 30
# The first sizes are estimates, so the first zone is made for larger ones.
_FIRST_RESERVE = 1.15


class Loads(NamedTuple):
    """The terms `starts[j]:starts[j + 1]` are row j's. Together they inject `i_pu` at x = 0.

    `inverter` is a term's row of `settings`, or −1.
    """

    starts: Index
    s_pu: Complex
    exponent: Real
    inverter: Index
    settings: Real
    i_pu: Complex


class Circuit(NamedTuple):
    """A solved state. The monitors `starts[j]:starts[j + 1]` are row j's.

    The rows `busbars[busbar_starts[b]:busbar_starts[b + 1]]` are those from which the drops in
    block b count.
    """

    tangent: Tangent
    v_pu: Complex
    loads: Loads
    monitors: Monitors
    starts: Index
    radius_pu: Real
    block: Index
    busbar_starts: Index
    busbars: Index


class Additions(NamedTuple):
    """Addition k injects its size times `s_pu` at each of `rows[starts[k]:starts[k + 1]]`.

    Its size is sought from `least` to `most`, and |V| at its first row must stay in `band_pu`,
    which is (addition, 2). Neighbours in the list should be neighbours in the grid.
    """

    starts: Index
    rows: Index
    s_pu: complex
    least: Real
    most: Real
    band_pu: Real


class _Work(NamedTuple):
    """By row: x, its two parts, and its largest move. `zone` lists rows, parents first.

    `lane` has vectors of numbers, by the indices below, and `binding` each lane's monitor.
    """

    x: np.ndarray
    rest: np.ndarray
    unit: np.ndarray
    moved_pu: Real
    zone: Index
    is_in_zone: Mask
    lane: np.ndarray
    binding: Index


_T, _FLOOR, _RE, _IM = range(4)


class Search:
    """Room for searches on one circuit."""

    def __init__(self, circuit: Circuit) -> None:
        size, self.circuit = len(circuit.v_pu) + 1, circuit
        x, rest, unit = (zeros(size, 2) for _ in range(3))
        zone, is_in_zone = np.empty(size, np.int32), np.zeros(size, np.bool_)
        binding = np.empty(LANES, np.int32)
        self._work = _Work(x, rest, unit, np.zeros(size), zone, is_in_zone, zeros(4), binding)

    def largest(self, additions: Additions) -> tuple[Real, Index]:
        """Return each addition's largest size, and the monitor that stops it."""
        count = len(additions.least)
        size, monitor = np.zeros(count), np.empty(count, np.int32)
        _search(self.circuit, additions, self._work, size, monitor)
        return size, monitor


@inlined
def _apply(entries: Complex, entry: int, x: Lanes) -> Lanes:
    return entries[entry, 0] * x + entries[entry, 1] * conj(x)


@compiled
def _enter(tangent: Tangent, work: _Work, row: int, count: int) -> int:
    """Add a row and its ancestors to the zone, and return the zone's new length."""
    first = count
    while row >= 0 and not work.is_in_zone[row]:
        work.is_in_zone[row], work.zone[count] = True, row
        store(work.x, row, phasor(spread(0.0), spread(0.0)))
        count += 1
        row = parent_of(tangent, row)
    for k in range((count - first) // 2):
        work.zone[first + k], work.zone[count - 1 - k] = (
            work.zone[count - 1 - k],
            work.zone[first + k],
        )
    return count


@inlined
def _remainder(circuit: Circuit, work: _Work, row: int) -> Lanes:
    """Return the current of a row's loads, less what the Jacobian expects of them."""
    loads, x = circuit.loads, phasors(work.x, row)
    v_pu = x + circuit.v_pu[row]
    square = squared(v_pu)
    i_pu = -1.0 * _apply(circuit.tangent.slope, row, x) - loads.i_pu[row]
    for term in range(loads.starts[row], loads.starts[row + 1]):
        s_pu = phasor(spread(loads.s_pu[term].real), spread(loads.s_pu[term].imag))
        if loads.inverter[term] >= 0:
            settings = loads.settings[loads.inverter[term]]
            store(work.lane, _RE, root(square))
            for lane in range(LANES):
                own_pu = work.lane[_RE, lane] / settings[RATED_VOLTAGE]
                given_pu = inverter_power_pu(loads.s_pu[term], own_pu, own_pu, settings, 0.0)
                work.lane[_RE, lane], work.lane[_IM, lane] = given_pu.real, given_pu.imag
            s_pu = phasor(reals(work.lane, _RE), reals(work.lane, _IM))
        if loads.exponent[term] == POWER:
            factor = 1.0 / square
        else:
            factor = power(square, spread(0.5 * loads.exponent[term] - 1.0))
        i_pu = i_pu + conj(s_pu) * v_pu * factor
    return i_pu


@inlined
def _backward(tangent: Tangent, work: _Work, row: int, rest: Lanes, unit: Lanes) -> None:
    for entry in range(tangent.starts[row], tangent.starts[row + 1]):
        rest = rest - _apply(tangent.upper, entry, phasors(work.rest, tangent.other[entry]))
        unit = unit - _apply(tangent.upper, entry, phasors(work.unit, tangent.other[entry]))
    store(work.rest, row, rest)
    store(work.unit, row, unit)


@inlined
def _of_lane(values: np.ndarray, row: int, lane: int) -> complex:
    return complex(values[row, 0, lane], values[row, 1, lane])


@compiled
def _solve(circuit: Circuit, added: Additions, work: _Work, first: int, count: int) -> None:
    """Work out `rest` and `unit`. An addition's size is t·|V| at its first row."""
    tangent, zero = circuit.tangent, phasor(spread(0.0), spread(0.0))
    for row in work.zone[:count]:
        has_loads = circuit.loads.starts[row] < circuit.loads.starts[row + 1]
        store(work.rest, row, _remainder(circuit, work, row) if has_loads else zero)
        store(work.unit, row, zero)
    for lane in range(min(LANES, len(added.least) - first)):
        rows = added.rows[added.starts[first + lane] : added.starts[first + lane + 1]]
        lead_pu = abs(circuit.v_pu[rows[0]] + _of_lane(work.x, rows[0], lane))
        for row in rows:
            v_pu = circuit.v_pu[row] + _of_lane(work.x, row, lane)
            i_pu = added.s_pu.conjugate() * v_pu * (lead_pu / (v_pu.real**2 + v_pu.imag**2))
            work.unit[row, 0, lane] += i_pu.real
            work.unit[row, 1, lane] += i_pu.imag
    for place in range(count - 1, -1, -1):
        row = work.zone[place]
        rest, unit = phasors(work.rest, row), phasors(work.unit, row)
        for entry in range(tangent.starts[row], tangent.starts[row + 1]):
            other = tangent.other[entry]
            store(work.rest, other, phasors(work.rest, other) - _apply(tangent.lower, entry, rest))
            store(work.unit, other, phasors(work.unit, other) - _apply(tangent.lower, entry, unit))
    for row in work.zone[:count]:
        rest = _apply(tangent.over_diagonal, row, phasors(work.rest, row))
        unit = _apply(tangent.over_diagonal, row, phasors(work.unit, row))
        _backward(tangent, work, row, rest, unit)


@inlined
def _watch(circuit: Circuit, work: _Work, row: int) -> None:
    """Lower each lane's t until this row's monitors hold, by Newton's method."""
    monitors, t = circuit.monitors, reals(work.lane, _T)
    for k in range(circuit.starts[row], circuit.starts[row + 1]):
        kind, far, third = monitors.kind[k], monitors.rows[k, 1], monitors.rows[k, 2]
        own_weight, far_weight = monitors.weights[k, 0], monitors.weights[k, 1]
        w_0 = own_weight * phasors(work.rest, row) + far_weight * phasors(work.rest, far)
        dw = own_weight * phasors(work.unit, row) + far_weight * phasors(work.unit, far)
        w_0, bound = w_0 + monitors.w_pu[k], monitors.bound[k]
        if kind == HIGH and not above(squared(w_0 + dw * t), spread(bound * bound)):
            continue
        u_0, du = phasors(work.rest, third) + monitors.u_pu[k], phasors(work.unit, third)
        most = t
        for iteration in range(_MAX_ITERATIONS):
            w, u = w_0 + dw * t, u_0 + du * t
            if kind == REVERSE:
                value, slope = -1.0 * real(w * conj(u)), -1.0 * real(dw * conj(u) + w * conj(du))
            else:
                value = root(squared(w))
                slope = real(dw * conj(w)) / larger(value, spread(1e-300))
                if kind == LOW:
                    value, slope = -1.0 * value, -1.0 * slope
                elif kind != HIGH:
                    size = root(squared(u))
                    rise = real(du * conj(u)) / size
                    if kind == DROP:
                        value, slope = size - value, rise - slope
                    else:
                        value, slope = size * value, rise * value + size * slope
            if iteration == 0:
                broken = above(value, spread(bound))
                if not broken:
                    break
                for lane in range(LANES):
                    if broken >> lane & 1:
                        work.binding[lane] = k
            # A drop is concave in t, so the first step goes too far and the next comes back.
            aim = t - (value - bound) / larger(slope, spread(1e-30))
            before, t = t, smaller(most, larger(aim, reals(work.lane, _FLOOR)))
            if not above(magnitude(t - before), t * (0.1 * _TOLERANCE)):
                break
    store(work.lane, _T, t)


@compiled
def _watch_zone(circuit: Circuit, work: _Work, count: int) -> None:
    for row in work.zone[:count]:
        _watch(circuit, work, row)


@inlined
def _note_move(work: _Work, row: int, reserve: float) -> None:
    x = phasors(work.rest, row) + phasors(work.unit, row) * reals(work.lane, _T)
    work.moved_pu[row] = reserve * np.sqrt(largest(squared(x)))


@compiled
def _widen(circuit: Circuit, work: _Work, count: int, busbars: int, reserve: float) -> int:
    """Take in the rows whose subtrees are not quiet. The zone's first rows lead to its busbars."""
    tangent, zero = circuit.tangent, phasor(spread(0.0), spread(0.0))
    busbar_pu, place = 0.0, 0
    for row in work.zone[:count]:
        _note_move(work, row, reserve)
    for row in work.zone[:busbars]:
        busbar_pu = max(busbar_pu, work.moved_pu[row])
    while place < count:
        row = int(tangent.first_child[work.zone[place]])
        place += 1
        while row >= 0:
            if not work.is_in_zone[row]:
                moved_pu = 0.0
                for entry in range(tangent.starts[row], tangent.starts[row + 1]):
                    moved_pu = max(moved_pu, work.moved_pu[tangent.other[entry]])
                if moved_pu + busbar_pu > circuit.radius_pu[row]:
                    work.is_in_zone[row], work.zone[count] = True, row
                    count += 1
                    _backward(tangent, work, row, zero, zero)
                    _watch(circuit, work, row)
                    _note_move(work, row, reserve)
            row = int(tangent.sibling[row])
    return count


@compiled
def _begin(circuit: Circuit, added: Additions, work: _Work, first: int) -> None:
    """Start each lane at the largest t that its own voltage and its `most` allow."""
    work.lane[_T, :] = 0.0
    work.lane[_FLOOR, :] = 0.0
    for lane in range(min(LANES, len(added.least) - first)):
        k = first + lane
        row = int(added.rows[added.starts[k]])
        v_pu, unit = circuit.v_pu[row] + _of_lane(work.x, row, lane), _of_lane(work.unit, row, lane)
        over = 1.0 / abs(v_pu)
        t, binding = _FURTHEST_PU / abs(unit), UNSETTLED
        if added.most[k] * over < t:
            t, binding = added.most[k] * over, AT_MOST
        along = v_pu.conjugate() * over
        rest_pu = ((circuit.v_pu[row] + _of_lane(work.rest, row, lane)) * along).real
        rise = (unit * along).real
        reach = (added.band_pu[k, 1 if rise > 0 else 0] - rest_pu) / rise
        if rise != 0 and reach < t:
            t, binding = reach, STEP
        work.lane[_FLOOR, lane], work.binding[lane] = added.least[k] * over, binding
        work.lane[_T, lane] = max(t, added.least[k] * over)


@compiled
def _advance(
    circuit: Circuit, added: Additions, work: _Work, first: int, count: int, size: Real
) -> int:
    """Move x and the sizes on, and return a bit for each lane that has not settled."""
    t, change, whole = reals(work.lane, _T), spread(0.0), spread(1e-16)
    for row in work.zone[:count]:
        x = phasors(work.rest, row) + phasors(work.unit, row) * t
        change, whole = change + squared(x - phasors(work.x, row)), whole + squared(x)
        store(work.x, row, x)
    unsettled = above(change, whole * (10 * _TOLERANCE) ** 2)
    for lane in range(min(LANES, len(size) - first)):
        row = int(added.rows[added.starts[first + lane]])
        new = work.lane[_T, lane] * abs(circuit.v_pu[row] + _of_lane(work.x, row, lane))
        if not abs(new - size[first + lane]) <= _TOLERANCE * new + 1e-12:
            unsettled |= 1 << lane
        size[first + lane] = new
    return unsettled & ((1 << min(LANES, len(size) - first)) - 1)


@compiled
def _search(circuit: Circuit, added: Additions, work: _Work, size: Real, monitor: Index) -> None:
    tangent = circuit.tangent
    for first in range(0, len(size), LANES):
        stop, count = min(first + LANES, len(size)), 0
        for k in range(first, stop):
            block = circuit.block[added.rows[added.starts[k]]]
            for place in range(circuit.busbar_starts[block], circuit.busbar_starts[block + 1]):
                count = _enter(tangent, work, int(circuit.busbars[place]), count)
        busbars = count
        for place in range(added.starts[first], added.starts[stop]):
            count = _enter(tangent, work, int(added.rows[place]), count)
        # What stopped the neighbours is likely to stop these, and then keeps the zone small.
        for k in monitor[max(first - LANES, 0) : first]:
            if k >= 0:
                count = _enter(tangent, work, int(circuit.monitors.rows[k, 0]), count)
        unsettled = -1
        for iteration in range(_MAX_ITERATIONS):
            _solve(circuit, added, work, first, count)
            _begin(circuit, added, work, first)
            _watch_zone(circuit, work, count)
            if iteration == 0:
                count = _widen(circuit, work, count, busbars, _FIRST_RESERVE)
            unsettled = _advance(circuit, added, work, first, count, size)
            if iteration > 0 and (unsettled == 0 or iteration >= _MAX_ITERATIONS // 2):
                before, count = count, _widen(circuit, work, count, busbars, 1.0)
                for row in work.zone[before:count]:
                    x = phasors(work.rest, row) + phasors(work.unit, row) * reals(work.lane, _T)
                    store(work.x, row, x)
                if count > before:
                    unsettled = -1
                elif unsettled == 0:
                    break
        for k in range(first, stop):
            monitor[k] = UNSETTLED if unsettled >> (k - first) & 1 else work.binding[k - first]
        for row in work.zone[:count]:
            work.is_in_zone[row] = False
