"""A balanced load flow's criteria, and its regulators' bands, as the kernel's monitors."""

from functools import cached_property

import numpy as np

from ....kernels.arrays import Complex, Index, Mask, Real
from ....kernels.assembly import Assembly
from ....kernels.capacity.monitors import (
    APPARENT,
    DROP,
    HIGH,
    LOW,
    REVERSE,
    Monitors,
    Shares,
    bus_shares,
    thinned,
)
from ...flow.load_flow import LoadFlow
from ...model.regulators import Regulated
from .criteria import Criteria, transformer_ratings_pu
from .places import CODES

#: In place of a limit's code: a regulator's voltage leaves its band.
TOO_HIGH, TOO_LOW = -1, -2
BUSBARS = {"voltage_drop": "busbar", "lv_voltage_drop": "lv_busbar"}
# A regulator that prefers one end of its band may move once this much of a step fits in there.
_LEAST_EFFECT = 0.7


class WatchList:
    """Each monitor's label is (code of its limit, row of its branch, customer or regulator).

    Nothing is known to pass through an ideal link at the buses `taken`, since more is added there.
    """

    def __init__(
        self, flow: LoadFlow, assembly: Assembly, criteria: Criteria, taken: Index
    ) -> None:
        self._flow, self._prepared, self._allowed = flow, flow.prepared, criteria.allowed
        self._slack, self._taken = criteria.slack(flow), taken
        self._size, self._shares = assembly.system.size, bus_shares(assembly)
        # Unlike the load flow's, these are known in its failed zones too.
        self._v_pu = assembly.bus_voltages_pu(flow.solution.v_pu)

    def monitors(self, regulated: Regulated | None) -> Monitors:
        """Return them in the order of their rows."""
        parts = [thinned(self._loadings(), self._size), *self._voltages()]
        if "reverse_flow" in self._allowed:
            parts.append(self._reverse_flows())
        if regulated is not None:
            parts += self._bands(regulated)
        found = Monitors._make(map(np.concatenate, zip(*parts, strict=True)))
        moving = np.flatnonzero((found.rows[:, 0] < self._size) & ~np.isnan(found.slack))
        return found.take(moving[np.argsort(found.rows[moving, 0], kind="stable")])

    def unwatched_links(self) -> tuple[Index, Real]:
        """Return the rated links that have no monitor, and how much more current each can take."""
        link, twin, _ = self._links
        link = link[twin < 0]
        return link, self._slack["loading"][link] / 100 * self._rated_pu(link, True)

    def _rated_pu(self, branch: Index, at_start: Mask | bool) -> Real:
        """Return the rated current at one end of these branches."""
        model, plain = self._prepared.model, self._prepared.network.branches.plain_count
        bus = np.where(at_start, model.branches.from_bus[branch], model.branches.to_bus[branch])
        rated_pu, is_plain = np.empty(len(branch)), branch < plain
        rated_pu[is_plain] = model.rating_a[branch[is_plain]] / model.base_a[bus[is_plain]]
        side = np.broadcast_to(np.logical_not(at_start), len(branch))[~is_plain].astype(int)
        rated_pu[~is_plain] = model.rating_pu[branch[~is_plain] - plain, side]
        return rated_pu

    @cached_property
    def _links(self) -> tuple[Index, Index, Mask]:
        """The rated links; a branch that carries each one's whole current, or −1; and its end."""
        model, network = self._prepared.model, self._prepared.network
        link = np.flatnonzero(model.is_link & ~np.isnan(self._slack["loading"])).astype(np.int32)
        twin, at_start = np.full(len(link), -1, np.int32), np.zeros(len(link), np.bool_)
        if not len(link):
            return link, twin, at_start
        live, (start, end) = np.flatnonzero(self._prepared.live_branches), network.branches[:2]
        ends = np.append(start[live], end[live])
        degree = np.bincount(ends, minlength=network.bus_count)
        total = np.bincount(ends, np.tile(live, 2), network.bus_count).astype(np.int64)
        for used in (network.injections, network.shunts, network.sources, network.controls):
            degree[used.bus] = 0
        degree[self._prepared.grid["loads"]["bus_id"]] = degree[self._taken] = 0
        for bus in (start[link], end[link]):
            other = np.where(degree[bus] == 2, total[bus] - link, link)
            found = ~model.is_link[other] & (link < network.branches.plain_count)
            twin[found], at_start[found] = other[found], (start[other] == bus)[found]
        return link, twin, at_start

    def _currents(self, branch: Index, at_start: Mask) -> tuple[Shares, Complex, Index]:
        """Return the currents into one end of these branches, and the buses there."""
        branches = self._prepared.network.branches
        y_ff, y_ft, y_tf, y_tt = branches.two_ports_pu(branch)
        of_start, of_end = np.where(at_start, y_ff, y_tf), np.where(at_start, y_ft, y_tt)
        start, end = branches.from_bus[branch], branches.to_bus[branch]
        i_pu = of_start * self._v_pu[start] + of_end * self._v_pu[end]
        shares = self._shares.mixed(start, of_start, end, of_end)
        return shares, i_pu, np.where(at_start, start, end)

    def _loadings(self) -> Monitors:
        model, (link, twin, twin_start) = self._prepared.model, self._links
        own = np.flatnonzero(~np.isnan(self._slack["loading"]) & ~model.is_link).astype(np.int32)
        has_twin, plain = twin >= 0, model.branches.plain_count
        # A line without a shunt has one current at both ends.
        both = own[(own >= plain) | (model.branches.y_shunt_pu[own] != 0)]
        rated = np.concatenate([own, both, link[has_twin]])
        at_start = np.concatenate([own >= 0, both < 0, twin_start[has_twin]])
        shares, i_pu, bus = self._currents(np.concatenate([own, both, twin[has_twin]]), at_start)
        rated_pu = self._rated_pu(rated, at_start)
        power_pu = np.append(np.nan, model.rated_power_pu)[np.maximum(rated - plain + 1, 0)]
        by_power = ~np.isnan(power_pu) & np.isfinite(rated_pu)
        bound = self._allowed["loading"][rated] / 100 * np.where(by_power, power_pu, rated_pu)
        kind = np.where(by_power, APPARENT, HIGH)
        return self._made(kind, shares, i_pu, bound, CODES["loading"], rated, bus)

    def _reverse_flows(self) -> Monitors:
        branch, rating_pu = transformer_ratings_pu(self._prepared)
        shares, i_pu, bus = self._currents(branch, np.ones(len(branch), np.bool_))
        bound = self._allowed["reverse_flow"][branch] / 100 * rating_pu
        return self._made(REVERSE, shares, i_pu, bound, CODES["reverse_flow"], branch, bus)

    def _voltages(self) -> list[Monitors]:
        bus, found = self._prepared.grid["loads"]["bus_id"], []
        shares = Shares._make(values[bus] for values in self._shares)
        for name in (name for name in ("overvoltage", *BUSBARS) if name in self._allowed):
            kind, busbar = HIGH, None
            if name in BUSBARS:
                kind, busbar = DROP, self._prepared.topology[BUSBARS[name]][bus]
            bound, rows = self._allowed[name] / 100, np.arange(len(bus))
            found.append(
                self._made(kind, shares, self._v_pu[bus], bound, CODES[name], rows, busbar)
            )
        return found

    def _bands(self, regulated: Regulated) -> list[Monitors]:
        regulators, z_pu = regulated.regulators, regulated.compensation_pu
        branches, at_start = self._prepared.network.branches, regulated.at_start
        y_ff, y_ft, y_tf, y_tt = branches.two_ports_pu(regulated.branch)
        own, far = 1 + z_pu * np.where(at_start, y_ff, y_tt), z_pu * np.where(at_start, y_ft, y_tf)
        ends = branches.to_bus[regulated.branch], branches.from_bus[regulated.branch]
        bus, far_bus = regulated.bus, np.where(at_start, *ends)
        shares = self._shares.mixed(bus, own, far_bus, far)
        w_pu = own * self._v_pu[bus] + far * self._v_pu[far_bus]
        low_pu, high_pu = (
            regulators.voltage_pu + side * regulators.band_pu for side in (-0.5, 0.5)
        )
        step_pu, prefer = _LEAST_EFFECT * np.abs(regulators.rise_pu), regulators.prefer
        low_pu, high_pu = (
            np.where(prefer > 0, np.maximum(low_pu, high_pu - step_pu), low_pu),
            np.where(prefer < 0, np.minimum(high_pu, low_pu + step_pu), high_pu),
        )
        found, rows = [], np.arange(len(bus))
        for kind, code, bound in ((HIGH, TOO_HIGH, high_pu), (LOW, TOO_LOW, -low_pu)):
            can_move = next_positions(regulated, code) != regulated.position
            bound = np.where(can_move, bound, np.nan)
            found.append(self._made(kind, shares, w_pu, bound, code, rows))
        return found

    def _made(
        self,
        kind: np.ndarray | int,
        shares: Shares,
        w_pu: Complex,
        bound: Real,
        code: int,
        row: np.ndarray,
        second_bus: Index | None = None,
    ) -> Monitors:
        count = len(w_pu)
        kind = np.broadcast_to(kind, count).astype(np.int32)
        third, u_pu = np.full(count, self._size, np.int32), np.zeros(count, np.complex128)
        value = np.abs(w_pu) * np.where(kind == LOW, -1, 1)
        if second_bus is not None and len(own := np.flatnonzero(kind >= DROP)):
            third[own], u_pu[own] = (
                self._shares.rows[second_bus[own], 0],
                self._v_pu[second_bus[own]],
            )
            size = np.abs(u_pu[own])
            forms = [size - value[own], size * value[own], -(w_pu[own] * u_pu[own].conj()).real]
            value[own] = np.choose(kind[own] - DROP, forms)
        rows = np.column_stack([shares.rows, third])
        label = np.column_stack([np.full(count, code), row]).astype(np.int32)
        return Monitors(kind, rows, shares.weights, w_pu, u_pu, bound, bound - value, label)


def next_positions(regulated: Regulated, code: int) -> Real:
    """Return where each regulator goes when its voltage is `TOO_HIGH` or `TOO_LOW`."""
    regulators = regulated.regulators
    step = np.sign(regulators.rise_pu) * (1 if code == TOO_LOW else -1)
    return np.clip(regulated.position + step, regulators.lowest, regulators.highest)
