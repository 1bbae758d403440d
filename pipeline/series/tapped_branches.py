"""The branches that a grid's tap regulators move, as the balanced vector kernel takes them."""

from functools import cache

import numpy as np

from ...data_schemas.grid import Grid
from ...kernels.arrays import Complex, Real
from ...kernels.network import BASE_KVA
from ...kernels.series.chunk import Chunk
from ...kernels.series.controls import Tapped
from ..flow.totals import extreme_by_substation
from ..model.branches import branch_model
from ..model.prepared import Prepared
from ..model.regulators import TAPPED_TABLES, Regulated, tapped_branches
from .job import Job
from .kept_steps import Step
from .tally import Tally
from .taps import TapHistory

_WATCHES = ("current", "overload")


def find_tapped(prepared: Prepared, regulated: Regulated) -> Tapped:
    """Return those of the branches that are live."""
    grid, (branch, regulator) = prepared.grid, tapped_branches(prepared, regulated)
    live = np.flatnonzero(prepared.live_branches[branch]).astype(np.int32)
    tables = {
        name: grid[name].take(regulated.row[regulated.table == number]).loaded_numbers()
        for number, name in enumerate(TAPPED_TABLES)
    }
    buses = grid["buses"].loaded_numbers()

    @cache
    def at(position: float) -> Complex:
        """Return (branch, 4) with all taps at one position, from these transformers alone."""
        moved = {k: t.changed(tap_position=np.full(len(t), position)) for k, t in tables.items()}
        return np.column_stack(
            branch_model(Grid({"buses": buses, **moved})).branches.two_ports_pu(live)
        )

    def two_ports_pu(position: Real) -> Complex:
        values, place = np.unique(position, return_inverse=True)
        place = place.reshape(position.shape)[:, regulator[live]]
        return np.stack([at(value) for value in values.tolist()])[place, np.arange(len(live))]

    branch = branch[live].astype(np.int32)
    order = np.argsort(branch)
    return Tapped(
        branch,
        two_ports_pu,
        regulated.regulators,
        regulated.position,
        regulated.bus,
        order[np.searchsorted(branch, regulated.branch, sorter=order)].astype(np.int32),
        np.where(regulated.at_start, 0, 1).astype(np.int32),
        regulated.compensation_pu,
    )


class TappedReadings:
    """One thread's readings of the tapped branches, which the kernel's gauges leave out."""

    def __init__(self, job: Job, chunk: Chunk) -> None:
        self._job, self._chunk, self._tally = job, chunk, Tally()
        tapped = chunk.plan.controls.tapped
        self._branch = tapped.branch if tapped else np.zeros(0, np.int32)
        self._scales = [
            own[self._branch] for own in job.ratings.scales(chunk.plan.network.branches)
        ]
        self._read: dict[str, Real] = {}
        self._position = np.zeros(0)

    def fold(self, first: int, multipliers: Real) -> Real:
        """Take in the chunk. Return these branches' highest loading as (step, substation)."""
        job, chunk, tally, taps = self._job, self._chunk, self._tally, self._chunk.taps
        # Without `taps`, none of the grid's regulators can act.
        v_pu = i_pu = np.zeros((chunk.length, 0, 2), np.complex128)
        self._position = taps.position if taps else np.zeros((chunk.length, 0))
        misses = np.isnan(self._position)
        if taps:
            v_pu, i_pu = chunk.tapped_flows_pu()
            misses = taps.regulators.excess_pu(chunk.measure()[0]) != 0
        current_a, loading = ((np.abs(i_pu) * scale).max(axis=2) for scale in self._scales)
        loading = job.rated(loading, multipliers, self._branch)
        loading[:, job.lost["branch"][self._branch]] = np.nan
        loss_kw = (v_pu * i_pu.conj()).real.sum(axis=2) * BASE_KVA
        self._read = {"current_a": current_a, "loading_percent": loading, "loss_kw": loss_kw}
        for name in _WATCHES:
            tally.see(name, self._read[job.watches[name].reading], first, *job.watches[name][1:])
        tally.add("loss_kw", np.nansum(loss_kw, axis=0))
        tally.add("branch_steps", np.sum(~np.isnan(loss_kw), axis=0))
        tally.see_taps(TapHistory.of(self._position, misses))
        substation = job.prepared.topology["branch_substation"][self._branch]
        return extreme_by_substation(np.fmax, loading, substation, len(job.prepared.substations))

    def in_step(self, step: Step, number: int) -> Step:
        """Return one of the last chunk's steps with these branches' readings and the taps."""
        for name, values in self._read.items():
            getattr(step, name)[self._branch] = values[number]
        return step._replace(tap_position=self._job.on_branches(self._position[number]))

    def enter(self, tally: Tally) -> None:
        """Put what has been read in the tally of all the other branches."""
        for name in _WATCHES:
            for whole, own in zip(tally.peaks[name], self._tally.peaks[name], strict=True):
                whole[self._branch] = own
        for name, own in self._tally.sums.items():
            tally.sums[name][self._branch] = own
        tally.taps = self._tally.taps
