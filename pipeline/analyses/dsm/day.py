"""One part's day: which loads are households, in which LV grids, and what all the rest does."""

from dataclasses import replace

import numpy as np

from ....data_schemas.grid import Grid, default_value
from ....kernels.arrays import Complex, Index, Real
from ....kernels.dsm.devices import INTERVALS
from ...model.connections import is_connected
from ...model.phases.network import phase_model
from ...series.profile_store import Multipliers
from ...series.profile_uses import Uses, find_uses
from ...studies.cases import Case
from ..growth.adoption import id_keys
from .households import Dice, Street
from .settings import DsmSettings

# A household takes its planned power at any voltage, in equal parts from its phases.
_RESET = ("model", "v_min_pu", "v_max_pu", "v_low_pu")
_RESET += tuple(name.format(phase) for name in ("p_{}_kw", "q_{}_kvar") for phase in "abc")


class Day:
    """Households are the loads `rows`, sorted by `lv_grid` and then by a hash of their ids.

    An LV grid is all that hangs on one LV busbar, and `busbars` lists those with households. In
    `prepared` a household has 1 kW and 1 kvar, so that its multipliers are its powers.
    """

    def __init__(self, dsm: DsmSettings, case: Case) -> None:
        self.dsm, self.case, given = dsm, case, case.assets.prepared
        loads, busbar = given.grid["loads"], given.topology["lv_busbar"]
        chosen = (case.assets.first_selecting([dsm.selection]) == 0) & given.is_customer
        chosen &= busbar[loads["bus_id"]] >= 0
        chosen &= ~phase_model(given, given.network.controls).legs.cut_off
        rows = np.flatnonzero(chosen).astype(np.int32)
        ids = [part.grid["loads"].strings("load_id") for part in case.assets.parts]
        keys = id_keys(np.concatenate(ids)[rows].tolist())
        self.busbars, lv_grid = np.unique(busbar[loads["bus_id"][rows]], return_inverse=True)
        order = np.lexsort((keys, lv_grid))
        self.rows, self._keys = rows[order], keys[order]
        self.lv_grid: Index = lv_grid[order].astype(np.int32)
        self.bus: Index = loads["bus_id"][self.rows]
        self.nominal_v: Real = given.model.nominal_kv[self.bus] * (1000 / 3**0.5)
        target_v = dsm.feedback.target_v
        self.target_v: Real = np.full(len(rows), target_v) if target_v else self.nominal_v

        self._given, self._scale = (
            given.grid,
            given.by_element(case.load_scale, case.generation_scale),
        )
        self._uses = find_uses(given.grid, dsm.day.defaults)
        if not dsm.day.paths:
            self._uses = Uses([], *np.zeros((2, len(self._scale)), np.int32))
        self._profiles = Multipliers(case.work.results, self._uses.names).between(0, INTERVALS)
        self.prepared = replace(given, grid=_with_unit_households(given.grid, chosen))

    def street(self, households: Index) -> Street:
        rows, case = self.rows[households], self.case
        for_pv = case.assets.factor(case.scenario, "loads", "generation_scale")
        for_pv = np.broadcast_to(for_pv, len(self._given["loads"]))[rows]
        dice = Dice(self._keys[households], self.dsm.seed)
        return Street(self.dsm.equipment, dice, self._scale[rows], for_pv)

    def multipliers(self, elements: Index) -> Complex:
        """Return those of P + j·those of Q, as (element, interval), for what is not planned."""
        active, reactive = (self._profiles.T[use[elements]] for use in self._uses[1:3])
        return (active + 1j * reactive) * self._scale[elements, None]

    def base_kva(self, households: Index, drawn_kw: Real) -> Complex:
        """A household with a profile has that as its base load, and any other the one drawn."""
        rows, loads = self.rows[households], self._given["loads"]
        own = self.multipliers(rows)
        own_kva = own.real * loads["p_kw"][rows, None] + 1j * own.imag * loads["q_kvar"][rows, None]
        kvar_per_kw = np.tan(np.arccos(self.dsm.equipment.base_load.power_factor))
        has_profile = self._uses.active[rows, None] < len(self._uses.names)
        return np.where(has_profile, own_kva, drawn_kw * (1 + 1j * kvar_per_kw))

    def others_kw(self) -> Real:
        """Return what other loads take less what generators give, as (LV grid, interval)."""
        tables = self._given["loads"], self._given["generators"]
        p_kw = np.concatenate(
            [sign * t["p_kw"] * is_connected(t) for sign, t in zip((1, -1), tables, strict=True)]
        )
        p_kw[self.rows] = 0
        lv_grid = self.lv_grid_of(np.concatenate([table["bus_id"] for table in tables]))
        elements = np.flatnonzero((lv_grid >= 0) & (p_kw != 0)).astype(np.int32)
        total_kw = np.zeros((len(self.busbars), INTERVALS))
        np.add.at(
            total_kw, lv_grid[elements], self.multipliers(elements).real * p_kw[elements, None]
        )
        return total_kw

    def lv_grid_of(self, bus: Index) -> Index:
        """Return each bus's LV grid, or -1 if it lies in none with households."""
        busbar = self.prepared.topology["lv_busbar"]
        number = np.full(len(busbar) + 1, -1, np.int32)
        number[self.busbars] = np.arange(len(self.busbars))
        return number[busbar[bus]]


def _with_unit_households(grid: Grid, chosen: np.ndarray) -> Grid:
    loads = grid["loads"]
    values = {name: default_value(loads.schema.by_name[name]) for name in _RESET if name in loads}
    values |= dict.fromkeys(("p_kw", "q_kvar"), np.float64(1))
    return grid.changed("loads", **{n: np.where(chosen, v, loads[n]) for n, v in values.items()})
