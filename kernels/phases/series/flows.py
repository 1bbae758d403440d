"""From the rows' voltages to all voltages and currents, and the balance that checks them.

`x` is a `Circuit`'s array of phasors, and `readings` is (branch, reading, lane). A branch's loss
is NaN at a step without a solution, and its other readings then mean nothing.
"""

from typing import NamedTuple

from ...arrays import Complex, Index, Real
from ...compiling import compiled, inlined
from ...series.factors import solve_in_place
from ...series.lanes import (
    imag,
    larger,
    magnitude,
    phasor,
    phasors,
    real,
    reals,
    spread,
    squared,
    store,
)
from ..network import NEUTRAL_SLOT, PlainLines
from .circuit import END, LOSS, NEUTRAL, START, WIDTH, Circuit, Transfers


class Recovery(NamedTuple):
    """How all voltages follow from the rows: `nodes` have those of `rows`, and see `Layout`."""

    nodes: Index
    rows: Index
    steps: Index
    weights: Complex
    merged: Index


@compiled
def recover(recovery: Recovery, v_rows_pu: Real, x: Real) -> None:
    for place in range(len(recovery.nodes)):
        store(x, recovery.nodes[place], phasors(v_rows_pu, recovery.rows[place]))
    for step in range(len(recovery.steps) - 1, -1, -1):
        node = WIDTH * recovery.steps[step, 0]
        for side in range(1 + (recovery.steps[step, 2] >= 0)):
            near, weight = WIDTH * recovery.steps[step, 1 + side], recovery.weights[step, side]
            common = ((weight[1] - weight[0]) * (1 / 3)) * _sum_of_phases(x, near)
            for slot in range(3):
                v = weight[0] * phasors(x, near + slot) + common
                store(x, node + slot, v + phasors(x, node + slot) if side else v)
            # Where there is no neutral, its rows stay 0 and out of the cache.
            if weight[2] != 0:
                v = weight[2] * phasors(x, near + NEUTRAL_SLOT)
                adds = side and recovery.weights[step, 0, 2] != 0
                store(x, node + NEUTRAL_SLOT, v + phasors(x, node + NEUTRAL_SLOT) if adds else v)
    for pair in range(len(recovery.merged)):
        for slot in range(WIDTH):
            v = phasors(x, WIDTH * recovery.merged[pair, 1] + slot)
            store(x, WIDTH * recovery.merged[pair, 0] + slot, v)


@compiled
def line_flows(lines: PlainLines, v_pu: Real, left_pu: Real, readings: Real) -> None:
    for line in range(len(lines.wires)):
        loss = most_from = most_to = neutral = spread(0.0)
        if lines.wires[line]:
            start, end = WIDTH * lines.from_bus[line], WIDTH * lines.to_bus[line]
            y, y_half = lines.y_series_pu[line, 0], 0.5 * lines.y_shunt_pu[line, 0]
            sum_from, sum_to = _sum_of_phases(v_pu, start), _sum_of_phases(v_pu, end)
            common = ((lines.y_series_pu[line, 1] - y) * (1 / 3)) * (sum_from - sum_to)
            extra_half = (0.5 * lines.y_shunt_pu[line, 1] - y_half) * (1 / 3)
            common_from, common_to = extra_half * sum_from + common, extra_half * sum_to - common
            returning = phasor(spread(0.0), spread(0.0))
            for slot in range(lines.wires[line]):
                v_from, v_to = phasors(v_pu, start + slot), phasors(v_pu, end + slot)
                if slot < NEUTRAL_SLOT:
                    through = y * (v_from - v_to)
                    i_from = y_half * v_from + through + common_from
                    i_to = y_half * v_to - through + common_to
                    returning = returning + i_from
                else:
                    returning = i_from = lines.y_series_pu[line, 2] * (v_from - v_to)
                    i_to = -1.0 * i_from
                store(left_pu, start + slot, phasors(left_pu, start + slot) - i_from)
                store(left_pu, end + slot, phasors(left_pu, end + slot) - i_to)
                loss = loss + (active_power(v_from, i_from) + active_power(v_to, i_to))
                most_from = larger(most_from, squared(i_from))
                most_to = larger(most_to, squared(i_to))
            neutral = squared(returning)
        store(readings, (line, START), most_from)
        store(readings, (line, END), most_to)
        store(readings, (line, NEUTRAL), neutral)
        store(readings, (line, LOSS), loss)


@compiled
def other_flows(circuit: Circuit, tapped: Index, changes_pu: Real, x: Real, readings: Real) -> None:
    """Add the elements and the links, once the terms and plain lines have left their currents.

    `tapped` has, for each of the taps' changes, the row of its current and that of its voltage.
    """
    for row in range(2 * len(circuit.balanced), circuit.rows):
        store(x, row, 0j)
    for k in range(len(tapped)):
        more = phasors(changes_pu, k) * phasors(x, tapped[k, 1])
        store(x, tapped[k, 0], phasors(x, tapped[k, 0]) + more)
    _transfer(circuit.before, x)
    for first in circuit.potentials:
        solve_in_place(circuit.laplacian, x[first:])
    _transfer(circuit.after, x)
    for branch in circuit.links:
        for reading in range(LOSS):
            store(readings, (branch, reading), 0.0)
    gauges, losses = circuit.gauges, circuit.losses
    for gauge in range(len(gauges.row)):
        place = gauges.branch[gauge], gauges.reading[gauge]
        size, loss = squared(phasors(x, gauges.row[gauge])), (gauges.branch[gauge], LOSS)
        store(readings, place, larger(reals(readings, place), size))
        # A link has no loss that an unknown current would make NaN. 0 times the current does.
        store(readings, loss, reals(readings, loss) + 0.0 * size)
    for term in range(len(losses.owner)):
        p = active_power(phasors(x, losses.voltage[term]), phasors(x, losses.current[term]))
        store(readings, (losses.owner[term], LOSS), reals(readings, (losses.owner[term], LOSS)) + p)


@compiled
def take_imbalance(balanced: Index, left_pu: Real, error_pu: Real) -> None:
    """Sum up by subsystem what is left at the nodes, and clear that for the next steps."""
    for subsystem in range(len(error_pu)):
        store(error_pu, subsystem, 0.0)
    for node in range(len(balanced)):
        if balanced[node] >= 0:
            i = phasors(left_pu, node)
            size = magnitude(real(i)) + magnitude(imag(i))
            store(error_pu, balanced[node], reals(error_pu, balanced[node]) + size)
        store(left_pu, node, 0j)


@inlined
def active_power(v, i):  # noqa: ANN001, ANN201
    return real(v) * real(i) + imag(v) * imag(i)


@inlined
def _sum_of_phases(v_pu: Real, node: int):  # noqa: ANN202
    return phasors(v_pu, node) + phasors(v_pu, node + 1) + phasors(v_pu, node + 2)


@compiled
def _transfer(transfers: Transfers, x: Real) -> None:
    for step in range(len(transfers.to)):
        added = transfers.factor[step] * phasors(x, transfers.source[step])
        store(x, transfers.to[step], phasors(x, transfers.to[step]) + added)
