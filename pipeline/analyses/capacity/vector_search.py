"""The vector kernel on one balanced state, with its taps where they are."""

import numpy as np

from ....kernels.arrays import Index, Mask, Real
from ....kernels.capacity.monitors import quiet_radii_pu
from ....kernels.capacity.search import STEP, Additions, Circuit, Loads, Search
from ....kernels.capacity.tangent import tangent
from ....kernels.inverters import SETTING_COUNT, Inverters
from ....kernels.network import BASE_KVA
from ....kernels.system import System
from ...flow.balanced import BalancedEquations
from ...flow.controls import has_regulators, has_switched_capacitors
from ...flow.load_flow import LoadFlow
from ...model.capacitors import find_switched
from ...model.regulators import find_regulated
from ...model.watches import watched_pairs
from .criteria import Criteria
from .places import CODES, ITSELF, Capacities, Places
from .watch_list import BUSBARS, WatchList

#: In place of a limit's code: only full load flows can tell.
OPEN = -3
# Loads follow their linear response to within this share of it, while they move no further.
_LINEAR_PU = 0.004
# An inverter's curve may bend at any voltage.
_LINEAR_INVERTER_PU = 1e-4
# No link's current changes by more than this many times the current that is added.
_LINK_RESERVE = 1.5


class VectorSearch:
    """Capacities in the subsystems that are `supported`, up to the first move of a tap."""

    def __init__(self, flow: LoadFlow, criteria: Criteria, taken: Index) -> None:
        assert isinstance(flow.equations, BalancedEquations)
        prepared, system, v_pu = flow.prepared, flow.equations.system, flow.solution.v_pu
        assembly, self._flow = flow.equations.assembly, flow
        self._row_of_bus, self._block = assembly.row_of_bus, system.block_of_row
        self.regulated = find_regulated(prepared) if has_regulators(prepared) else None
        watch_list = WatchList(flow, assembly, criteria, taken)
        monitors, factors = watch_list.monitors(self.regulated), tangent(system, v_pu)
        self._label, self._rank = monitors.label, factors.rank

        loads, linear_pu = (
            _loads(system, prepared.inverters, v_pu),
            np.full(system.size, _LINEAR_PU),
        )
        of_term = np.repeat(np.arange(system.size), np.diff(loads.starts))
        linear_pu[of_term[loads.inverter >= 0]] = _LINEAR_INVERTER_PU
        load_bus = prepared.grid["loads"]["bus_id"]
        busbar = np.concatenate(
            [prepared.topology[v][load_bus] for k, v in BUSBARS.items() if k in criteria.allowed]
        )
        busbar = np.unique(busbar[busbar >= 0])
        rows = np.unique(self._row_of_bus[busbar])
        rows = rows[(rows >= 0) & (rows < system.size)]
        circuit = Circuit(
            factors,
            v_pu,
            loads,
            monitors,
            _starts(monitors.rows[:, 0], system.size),
            quiet_radii_pu(factors, monitors, linear_pu),
            self._block,
            _starts(self._block[rows], system.block_count),
            rows,
        )
        self._search = Search(circuit)
        self.supported = self._supported(busbar[self._row_of_bus[busbar] < 0])

        link, room_pu = watch_list.unwatched_links()
        of_link = prepared.topology["subsystem"][prepared.network.branches.from_bus[link]]
        self._room_pu = np.full(system.block_count, room_pu[of_link < 0].min(initial=np.inf))
        np.minimum.at(self._room_pu, of_link[of_link >= 0], room_pu[of_link >= 0])
        #: Whether all subsystems draw through a rated link at their ideal source.
        self.shares_link = bool((of_link < 0).any())

    def largest(
        self, places: Places, drawn: complex, band_pu: Real, least_kw: Real, most_kw: Real
    ) -> Capacities:
        """Search between two sizes, with |V| at each place's first bus kept in `band_pu`.

        A limit is `OPEN` at `most_kw`, or a code of the watch list where a tap would move.
        """
        first = self._row_of_bus[places.first_bus]
        order = np.argsort(self._rank[first], kind="stable")
        room_pu = self._room_pu[self._block[first]] / (_LINK_RESERVE * abs(drawn) * places.sizes)
        most_pu, in_order = np.minimum(most_kw / BASE_KVA, room_pu), places.take(order)
        additions = Additions(
            in_order.starts,
            self._row_of_bus[in_order.bus],
            -drawn,
            least_kw[order] / BASE_KVA,
            most_pu[order],
            band_pu[order],
        )
        size_pu, monitor = np.empty(len(order)), np.empty(len(order), np.int32)
        size_pu[order], monitor[order] = self._search.largest(additions)
        label = np.tile(np.array([OPEN, ITSELF], np.int32), (len(order), 1))
        label[monitor >= 0] = self._label[monitor[monitor >= 0]]
        label[monitor == STEP, 0] = CODES["voltage_step"]
        return Capacities(size_pu * BASE_KVA, label[:, 0].astype(np.int8), label[:, 1].copy())

    def _supported(self, eliminated_busbars: Index) -> Mask:
        prepared, regulated = self._flow.prepared, self.regulated
        subsystem, (moved, seen) = prepared.topology["subsystem"], watched_pairs(prepared.grid)
        across = subsystem[moved] != subsystem[seen]
        buses = [eliminated_busbars, prepared.network.controls.bus, moved[across], seen[across]]
        if has_switched_capacitors(prepared):
            switched = find_switched(prepared)
            buses += [switched.bus, prepared.grid["shunts"]["bus_id"][switched.shunt]]
        if regulated is not None:
            buses.append(regulated.bus[regulated.remote & (regulated.compensation_pu != 0)])
        return ~np.isin(np.arange(len(prepared.layout.radial)), subsystem[np.concatenate(buses)])


def _starts(rising: np.ndarray, count: int) -> Index:
    return np.append(0, np.cumsum(np.bincount(rising, minlength=count))).astype(np.int32)


def _loads(system: System, inverters: Inverters | None, v_pu: np.ndarray) -> Loads:
    terms = system.injections
    order = np.argsort(terms.bus, kind="stable")
    inverter, settings = np.full(len(order), -1, np.int32), np.zeros((0, SETTING_COUNT))
    if inverters is not None:
        element, settings = terms.element[order], np.ascontiguousarray(inverters.settings)
        is_own = np.isin(element, inverters.element)
        inverter[is_own] = np.searchsorted(inverters.element, element[is_own])
    with np.errstate(all="ignore"):
        i_pu = terms.current_pu(v_pu)
    starts = _starts(terms.bus, system.size)
    return Loads(starts, terms.s_pu[order], terms.exponent[order], inverter, settings, i_pu)
