"""The load flow of an HV grid with the heads of its parts, and a few loads for all their feeders.

The feeders of a busbar draw S = a + b·|V|⁻² + c·|V|² + d·|V|⁻⁴: their loads, their series losses,
their shunts, and the losses that the losses cause. The terms are fitted to samples, and `a` is then
corrected at each pass. The tap changers of all stations take their steps here, together, as they do
in one solve of the whole.
"""

from collections.abc import Sequence

import numpy as np

from ...data_schemas.grid import Grid
from ...data_schemas.tables import TABLES
from ...kernels.arrays import Complex, Index, Real
from ...kernels.flows import BALANCE_TOLERANCES
from ...kernels.network import BASE_KVA
from ..model.ghosts import without_ghosts
from ..model.heads import Head
from ..model.kinds import KINDS
from ..model.powers import AddedLoads, Scale
from ..model.prepared import Prepared, prepare
from .held_parts import Held, NeedsWholeError, Outcome, Samples
from .load_flow import LoadFlow
from .settings import SolveSettings
from .solver import solve_prepared

EXPONENTS = np.array([0.0, -2.0, 2.0, -4.0])
_MOVED = (
    ("transformers", "tap_position"),
    ("three_winding_transformers", "tap_position"),
    ("shunts", "steps_on"),
)


class HvGrid:
    """Call `solve`, solve each part as it is held, and repeat until `accepts` returns True."""

    def __init__(
        self, heads: Sequence[Head], samples: Sequence[Samples], settings: SolveSettings
    ) -> None:
        self._heads, self._settings = heads, settings
        self._terms_pu = [_fitted(of_part) for of_part in samples]
        self._zones = [of_part.failed_zones for of_part in samples]
        grid, row = without_ghosts([h.grid for h in heads], [h.own_buses for h in heads])
        self._grid = grid.loaded()
        self._row = np.split(row, np.cumsum([len(h.rows["buses"]) for h in heads[:-1]]))
        self._busbars = [self._rows(k, head.busbars.bus) for k, head in enumerate(heads)]
        self._v_pu = np.zeros(0, np.complex128)

    def solve(self) -> list[Held]:
        flow = solve_prepared(self._prepared(), self._settings)
        if flow.solution.failures:
            raise NeedsWholeError("the HV grid with its transformers has no solution")
        self._v_pu, subsystem = flow.bus_voltages_pu, flow.prepared.topology["subsystem"]
        spoilt = [bus for bus, zones in zip(self._busbars, self._zones, strict=True) if zones]
        spoilt = subsystem[np.concatenate([np.zeros(0, np.int32), *spoilt])]
        is_conditional = np.isin(subsystem, spoilt[spoilt >= 0])
        added, positions, held = self._drawn_by_others(flow), self._positions(flow), []
        for k, head in enumerate(self._heads):
            if np.isnan(v_pu := self._v_pu[self._rows(k, head.held)]).any():
                raise NeedsWholeError("some of the HV grid has no supply")
            conditional = tuple(head.inside[is_conditional[self._rows(k, head.inside)]].tolist())
            held.append(Held(v_pu, added[k], positions[k], self._zones[k], conditional))
        return held

    def accepts(self, outcomes: Sequence[Outcome]) -> bool:
        """Return whether Kirchhoff's law holds at all busbars. If not, learn from the outcomes."""
        balanced = agreed = True
        for k, (head, outcome) in enumerate(zip(self._heads, outcomes, strict=True)):
            terms_pu, v_pu = self._terms_pu[k], self._v_pu[self._rows(k, head.inside)]
            if not np.array_equal(np.isnan(v_pu), np.isnan(outcome.v_pu)):
                raise NeedsWholeError("an HV bus is cut off from the source that it reports under")
            missed_pu = outcome.s_pu - _drawn_pu(terms_pu, np.abs(self._v_pu[self._busbars[k]]))
            assumed = [
                [z.assumed_kva for z in zones] for zones in (self._zones[k], outcome.failed_zones)
            ]
            balanced &= np.abs(missed_pu).sum() <= outcome.allowed_pu and assumed[0] == assumed[1]
            allowed_pu = BALANCE_TOLERANCES * self._settings.tolerance
            agreed &= np.allclose(outcome.v_pu, v_pu, 0, allowed_pu, equal_nan=True)
            # The part's own busbars have moved with its error, so the fit is corrected there.
            own_pu = np.abs(outcome.v_pu[np.searchsorted(head.inside, head.busbars.bus)])
            terms_pu[0] += outcome.s_pu - _drawn_pu(terms_pu, own_pu)
            self._zones[k] = outcome.failed_zones
        return balanced and agreed

    def _rows(self, part: int, buses: Index) -> Index:
        """Return the rows here of some buses of a part."""
        return self._row[part][np.searchsorted(self._heads[part].rows["buses"], buses)]

    def _prepared(self) -> Prepared:
        s_kva, bus = BASE_KVA * np.hstack(self._terms_pu), np.concatenate(self._busbars)
        exponent, models = np.repeat(EXPONENTS, len(bus)), TABLES["loads"].by_name["model"].choices
        feeders = {
            "bus_id": np.tile(bus, len(EXPONENTS)),
            "p_kw": s_kva.real.flatten(),
            "q_kvar": s_kva.imag.flatten(),
            "model": np.full(len(exponent), models.index("exponential"), np.int8),
            "p_exponent": exponent,
            "q_exponent": exponent,
        }

        def joined(factors: Sequence[Real]) -> Real:
            counts = (len(head.grid["loads"]) for head in self._heads)
            pairs = [np.split(f, [count]) for f, count in zip(factors, counts, strict=True)]
            loads, generators = zip(*pairs, strict=True)
            return np.concatenate([*loads, np.ones(len(exponent)), *generators])

        scale = Scale._make(map(joined, zip(*(head.scale for head in self._heads), strict=True)))
        return prepare(self._grid.extended(Grid.from_columns({"loads": feeders}))).with_scale(scale)

    def _owners(self, table: str) -> np.ndarray:
        return np.repeat(np.arange(len(self._heads)), [len(h.grid[table]) for h in self._heads])

    def _drawn_by_others(self, flow: LoadFlow) -> list[AddedLoads]:
        """Return, for each part, what flows from its buses into the branches of other parts."""
        prepared, heads = flow.prepared, self._heads
        owner, own_bus = np.full((2, prepared.network.bus_count), -1)
        for k, head in enumerate(heads):
            rows = self._rows(k, head.inside)
            owner[rows], own_bus[rows] = k, head.inside
        ends = np.array(prepared.network.branches[:2])
        of_branch = np.concatenate([self._owners(kind.table) for kind in KINDS])
        is_cut = prepared.live_branches & (owner[ends] >= 0) & (owner[ends] != of_branch)
        side, branch = np.nonzero(is_cut)
        if prepared.model.is_link[branch].any():
            raise NeedsWholeError("a link without impedance joins two parts")
        bus, i_pu = ends[side, branch], flow.end_currents_pu(branch.astype(np.int32), side == 0)
        drawn = AddedLoads.of(own_bus[bus], BASE_KVA * self._v_pu[bus] * i_pu[:, 0].conj())
        return [drawn.take(owner[bus] == k) for k in range(len(heads))]

    def _positions(self, flow: LoadFlow) -> list[dict[tuple[str, str], tuple[Index, Real]]]:
        positions: list[dict] = [{} for _ in self._heads]
        for table, column in _MOVED:
            before, after = self._grid[table][column], flow.prepared.grid[table][column]
            owner, moved = self._owners(table), (before != after) & ~np.isnan(after)
            for k in np.unique(owner[moved]):
                rows = self._heads[k].rows[table][moved[owner == k]]
                positions[k][table, column] = rows, after[moved & (owner == k)]
        return positions


def _fitted(samples: Samples) -> Complex:
    """Return (term, busbar), with as many terms as there are samples."""
    count, busbars = samples.voltage_pu.shape
    terms_pu = np.zeros((len(EXPONENTS), busbars), np.complex128)
    basis = samples.voltage_pu.T[:, :, None] ** EXPONENTS[:count]
    terms_pu[:count] = np.linalg.solve(basis, samples.s_pu.T[:, :, None])[:, :, 0].T
    return terms_pu


def _drawn_pu(terms_pu: Complex, voltage_pu: Real) -> Complex:
    return (terms_pu * voltage_pu ** EXPONENTS[:, None]).sum(axis=0)
