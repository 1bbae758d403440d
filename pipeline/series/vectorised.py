"""Steps solved side by side by the compiled kernel, with ordinary load flows where it fails."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...kernels.arrays import Index, Mask, Real
from ...kernels.assembly import assemble
from ...kernels.flows import add_link_currents, branch_flows
from ...kernels.network import BASE_KVA
from ...kernels.series import lanes
from ...kernels.series.chunk import Chunk
from ...kernels.series.factors import SOLVER
from ...kernels.series.peaks import Customers, Envelope, Peaks, watch_customers, watch_pairs
from ...kernels.series.plan import Plan, Watched, make_plan
from ..flow.controls import has_controls
from ..flow.settings import SolveSettings
from ..model.connections import is_connected
from ..model.prepared import Prepared
from .driver import LOW_PU, Step
from .profile_uses import Uses
from .single_steps import Solve, at_step, step_values
from .tally import Tally

# After this many steps of a chunk without a solution, a subsystem's heavier ones are not tried if
# their own iteration shows that they have none. A hopeless feeder would otherwise take hours.
MOST_HOPELESS_STEPS = 2
NOT_TRIED = "the iteration diverged, and there is no solution at a smaller load either"


def fits_kernel(prepared: Prepared) -> bool:
    """The kernel needs admittances and injections that do not depend on the solution.

    It watches currents only, and so cannot tell a loading by apparent power.
    """
    if not np.isnan(prepared.model.rated_power_pu).all():
        return False
    return not has_controls(prepared) and not len(prepared.network.controls.bus)


@dataclass(frozen=True)
class Shared:
    """A plan, and where its readings belong.

    `current` and `loading` give each branch's row of `Watched`, or −1. `loading_scale` turns that
    reading into percent. `references` are the rows of the busbars.
    """

    prepared: Prepared
    uses: Uses
    settings: SolveSettings
    plan: Plan
    current: Index
    loading: Index
    loading_scale: Real
    loads: Index
    customers: Customers
    references: Index


def share(prepared: Prepared, uses: Uses, settings: SolveSettings) -> Shared:
    network, model, limits = prepared.network, prepared.model, settings.limits
    branches, plain = network.branches, network.branches.plain_count
    is_live = prepared.live_branches
    # A line's loading follows from its current. Ends with their own ratings need a second gauge.
    amperes = np.column_stack([model.base_a[branches.from_bus], model.base_a[branches.to_bus]])
    scale = np.concatenate([amperes, 100 / model.rating_pu])
    branch = np.concatenate([np.arange(len(is_live)), np.arange(plain, len(is_live))])
    to_percent = np.concatenate([100 / model.rating_a, np.ones(len(is_live) - plain)])
    weight = np.insert(np.nan_to_num(to_percent), plain, np.zeros(len(is_live) - plain))
    limit = np.divide(
        limits.loading_percent, weight, np.full(len(weight), np.inf), where=weight > 0
    )
    used = is_live[branch] & ~np.isnan(scale[:, 0] + scale[:, 1])
    place = np.where(used, np.cumsum(used) - 1, -1).astype(np.int32)
    zone = prepared.topology["branch_substation"][branch[used]].astype(np.int32)
    watched = Watched(branch[used].astype(np.int32), scale[used], limit[used], weight[used], zone)

    assembly, element = assemble(network, prepared.layout), network.injections.element
    profiles = uses.active[element], uses.reactive[element]
    band_pu = LOW_PU, float(limits.overvoltage_pu)
    plan = make_plan(network, assembly, prepared.links, is_live, profiles, band_pu, watched)
    loading = np.concatenate([place[:plain], place[len(is_live) :]])
    customers = _customers(prepared, assembly.row_of_bus)
    current = place[: len(is_live)]
    return Shared(prepared, uses, settings, plan, current, loading, to_percent, *customers)


def _customers(prepared: Prepared, row_of_bus: Index) -> tuple[Index, Customers, Index]:
    table, topology = prepared.grid["loads"], prepared.topology
    loads = np.flatnonzero(is_connected(table) & (row_of_bus[table["bus_id"]] >= 0))
    loads = loads[np.argsort(row_of_bus[table["bus_id"][loads]])].astype(np.int32)
    bus = table["bus_id"][loads]
    # A busbar has a source or a transformer, and so it has a row.
    busbars = np.column_stack([topology["busbar"][bus], topology["lv_busbar"][bus]])
    rows, reference = np.unique(np.append(row_of_bus, -1)[busbars], return_inverse=True)
    reference = reference.reshape(-1, 2).astype(np.int32)
    zone = topology["substation"][bus].astype(np.int32)
    return loads, Customers(row_of_bus[bus], reference, zone), rows


class SideBySide:
    """One thread's run of steps."""

    def __init__(self, shared: Shared, length: int, solve: Solve) -> None:
        plan = shared.plan
        self._shared, self._solve, self._tally = shared, solve, Tally()
        self._chunk = Chunk(plan, length, float(shared.settings.tolerance))
        self._peaks = tuple(Peaks.empty(len(gauges.limit)) for gauges in plan.gauges)
        self._drops = Peaks.empty(len(shared.loads)), Peaks.empty(len(shared.loads))
        self._sums = np.zeros((len(plan.pairs.first), 5))
        self._work = lanes.zeros(5, self._chunk.blocks)

    def advance(self, first: int, multipliers: Real) -> Real:
        with np.errstate(all="ignore"):
            failed = self._chunk.solve(multipliers)
        if solved := failed.size - int(failed.sum()):
            self._tally.solved_by[self._shared.settings.method] += solved
            self._tally.solvers.add(SOLVER)
        if failed.any():
            self._retry(first, multipliers, failed)
        self._chunk.drop_padding()
        return np.stack([self._supply_kw(), *self._customers(first), self._pairs(first)])

    def steps(self) -> Iterator[Step]:
        prepared, plan, chunk = self._shared.prepared, self._shared.plan, self._chunk
        network, base_a, link = prepared.network, prepared.model.base_a, prepared.links.edges[:, 0]
        branches, rows = (
            network.branches,
            (slice(plan.assembly.system.size), plan.terminals.link_starts),
        )
        for v_rows_pu, i_from_pu in zip(*map(chunk.rows, rows), strict=True):
            v_pu = plan.assembly.bus_voltages_pu(v_rows_pu)
            flows = branch_flows(network, base_a, v_pu, np.zeros(0))
            i_link_pu = i_from_pu - branches.y_shunt_pu[link] / 2 * v_pu[branches.from_bus[link]]
            add_link_currents(flows, branches, base_a, v_pu, link, i_link_pu)
            flows.blank(prepared.dead_branches)
            yield step_values(prepared, v_pu, flows)

    def low_steps(self) -> Index:
        plan = self._shared.plan
        return _placed(self._peaks[1].count, plan.buses, plan.network.bus_count, 0)

    def finish(self) -> Tally:
        shared, plan, tally = self._shared, self._shared.plan, self._tally
        (high, low, currents), buses = self._peaks, (plan.buses, plan.network.bus_count)
        tally.peaks["high_voltage"] = _all_placed(high, _root(high.highest), *buses)
        tally.peaks["low_voltage"] = _all_placed(low, -np.sqrt(abs(low.highest)), *buses)
        # One more row, which has seen nothing, serves the branches without a gauge.
        read = _all_placed(currents, _root(currents.highest), plan.watched, len(plan.watched) + 1)
        own = shared.current
        tally.peaks["current"] = Peaks(read.highest[own], read.step[own], read.count[own])
        loading = np.where(np.isnan(shared.loading_scale), -1, shared.loading)
        percent = read.highest[loading] * np.nan_to_num(shared.loading_scale, nan=1.0)
        tally.peaks["loading"] = Peaks(percent, read.step[loading], read.count[loading])
        loads = shared.loads, len(shared.prepared.grid["loads"])
        for name, drops in zip(("drop", "lv_drop"), self._drops, strict=True):
            tally.peaks[name] = _all_placed(drops, 100 * drops.highest, *loads)

        steps, count = self._sums[:, 4].astype(np.int32), len(shared.current)
        loss_pu = np.einsum("ij,ij->i", plan.loss_forms, self._sums[plan.loss_pair, :4])
        tally.add("loss_kw", _placed(loss_pu * BASE_KVA, plan.live, count, 0))
        tally.add("bus_steps", _placed(steps.repeat(np.diff(plan.gauges[0].starts)), *buses, 0))
        tally.add("branch_steps", np.append(steps, 0)[plan.current_pair])
        tally.iterations = np.maximum(tally.iterations, self._chunk.iterations)
        return tally

    def _retry(self, first: int, multipliers: Real, failed: Mask) -> None:
        """Solve failed steps as ordinary load flows, the lightest first, or mark them unknown."""
        shared, tally, chunk = self._shared, self._tally, self._chunk
        s_pu, collapsed = chunk.net_power_pu(), chunk.collapsed()
        of_term = shared.prepared.topology["subsystem"][shared.prepared.network.injections.bus]
        for subsystem in np.flatnonzero(failed.any(axis=0)).tolist():
            steps, own_pu = np.flatnonzero(failed[:, subsystem]), s_pu[:, subsystem]
            # Load and feed-in have limits of their own.
            hopeless = {True: 0, False: 0}
            for step in steps[np.argsort(abs(own_pu[steps]), kind="stable")].tolist():
                feeds_in, reason, v_pu = bool(own_pu[step].real > 0), NOT_TRIED, None
                if hopeless[feeds_in] < MOST_HOPELESS_STEPS or not collapsed[step, subsystem]:
                    now = at_step(shared.prepared, shared.uses, multipliers[step])
                    alone = now.network.injections.scaled((of_term == subsystem) * 1.0)
                    flow = self._solve(replace(now, network=now.network.with_injections(alone)))
                    solution = flow.solution
                    reason = solution.failures.get(subsystem)
                    hopeless[feeds_in] = 0 if reason is None else hopeless[feeds_in] + 1
                    if reason is None:
                        v_pu = solution.v_pu
                        tally.solvers |= solution.solvers
                        tally.solved_by[solution.methods.get(subsystem, flow.method)] += 1
                        most = max(chunk.iterations[subsystem], solution.iterations[subsystem])
                        chunk.iterations[subsystem] = most
                if reason is not None:
                    tally.fail(subsystem, first + step, reason)
                chunk.put(step, subsystem, v_pu)
        chunk.complete()

    def _supply_kw(self) -> Real:
        prepared, (bus, s_pu) = self._shared.prepared, self._chunk.supplies_pu()
        supply_kw = np.zeros((len(prepared.substations), self._chunk.length))
        np.add.at(supply_kw, prepared.topology["substation"][bus], s_pu.real.T * BASE_KVA)
        return supply_kw.T

    def _pairs(self, first: int) -> Real:
        """Return the highest loading of each substation, as (step, substation)."""
        plan, chunk, zones = self._shared.plan, self._chunk, len(self._shared.prepared.substations)
        # Spare lanes stand at infinity, so that they do not hold the floor down.
        start = np.where(np.arange(chunk.blocks * lanes.LANES) < chunk.length, -np.inf, np.inf)
        highest = np.ascontiguousarray(np.tile(lanes.to_lanes(start), (zones, 1, 1)))
        envelope = Envelope(highest, np.full(zones, -np.inf))
        state = self._peaks, envelope, self._sums, self._work
        watch_pairs(plan.pairs, plan.gauges, chunk.v_pu, first, *state)
        return self._by_step(_root(highest))

    def _customers(self, first: int) -> tuple[Real, Real]:
        """Return the lowest and the highest voltage at each substation's customers."""
        shared, chunk, limits = self._shared, self._chunk, self._shared.settings.limits
        v_pu = chunk.v_pu[:, shared.references].swapaxes(0, 1)
        reference_pu = np.ascontiguousarray(np.sqrt(v_pu[:, :, 0] ** 2 + v_pu[:, :, 1] ** 2))
        reference_pu[shared.references < 0] = np.nan
        range_pu = lanes.zeros(2, len(shared.prepared.substations), chunk.blocks)
        range_pu[0], range_pu[1] = np.inf, -np.inf
        limits_pu = np.array([limits.drop_percent, limits.lv_drop_percent]) / 100
        state = self._drops, range_pu, self._work
        watch_customers(shared.customers, chunk.v_pu, reference_pu, first, limits_pu, *state)
        return self._by_step(range_pu[0]), self._by_step(range_pu[1])

    def _by_step(self, by_zone: Real) -> Real:
        values = lanes.to_steps(by_zone.swapaxes(0, 1))[: self._chunk.length]
        return np.where(np.isfinite(values), values, np.nan)


def _root(squares: Real) -> Real:
    """Rounding can leave a square just below zero. Nothing seen, which is −∞, stays so."""
    return np.where(squares == -np.inf, squares, np.sqrt(squares.clip(min=0)))


def _placed(values: np.ndarray, rows: Index, count: int, blank: float) -> np.ndarray:
    everywhere = np.full(count, blank, values.dtype)
    everywhere[rows] = values
    return everywhere


def _all_placed(peaks: Peaks, highest: Real, rows: Index, count: int) -> Peaks:
    return Peaks(
        _placed(highest, rows, count, -np.inf),
        _placed(peaks.step, rows, count, -1),
        _placed(peaks.count, rows, count, 0),
    )
