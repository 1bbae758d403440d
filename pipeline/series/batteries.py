"""Grid batteries at the low-voltage side of transformers, and the schedule that they follow.

A battery follows what the loads and generators behind its busbar ask at nominal voltage. That
needs no load flow, so each piece of a series can work out the state of charge from the first step.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...kernels.arrays import Index, Real
from ...kernels.network import BASE_KVA
from ...kernels.series.batteries import Batteries, Duty, dispatch
from ..model.connections import is_connected
from ..model.kinds import branch_slices
from .added_units import with_columns, with_units
from .job import Job, Source
from .profile_store import STEPS_PER_CHUNK


@dataclass(frozen=True)
class Battery:
    """One `[[series.battery]]`: a battery at each of these transformers."""

    transformers: tuple[str, ...]
    power_kw: float
    energy_kwh: float
    limit_kw: float
    efficiency: float
    shaves: str


class Schedule(NamedTuple):
    """What the batteries at some transformers' `branch`es feed in, as (step, battery)."""

    branch: Index
    fed_kw: Real
    duty: Duty

    def arrays(self, branch_count: int) -> dict[str, Real]:
        """Return the results, by branch."""
        values = np.full((3, branch_count), np.nan)
        values[:, self.branch] = self.duty.most_used_kwh, self.duty.shaved_kwh, self.duty.short_h
        names = "battery_used_kwh", "battery_shaved_kwh", "battery_short_h"
        return dict(zip(names, values, strict=True))


class _WithSchedule(NamedTuple):
    """The profiles, and after them a column in kW for each battery."""

    profiles: Source
    fed_kw: Real

    def between(self, first: int, stop: int) -> Real:
        return np.hstack([self.profiles.between(first, stop), self.fed_kw[first:stop]])


def with_batteries(
    job: Job, tables: Sequence[Battery], step_h: float
) -> tuple[Job, Schedule | None]:
    """Return the job with those of the batteries that its grid has, and their schedule."""
    prepared, transformers = job.prepared, job.prepared.grid["transformers"]
    table_of = {name: table for table in tables for name in table.transformers}
    ids = transformers.strings("transformer_id")
    rows = np.flatnonzero(np.isin(ids, list(table_of)) & is_connected(transformers, "lv_bus"))
    rows = rows[prepared.live_branches[branch_slices(prepared.grid)["transformer"].start + rows]]
    if not len(rows):
        return job, None
    own, bus = [table_of[name] for name in ids[rows]], transformers["lv_bus"][rows]
    batteries = Batteries(
        np.array([table.power_kw for table in own], float),
        np.array([table.energy_kwh for table in own], float),
        np.array([table.limit_kw for table in own], float),
        np.sqrt([table.efficiency for table in own]),
        np.array([1.0 if table.shaves == "load" else -1.0 for table in own]),
    )
    fed_kw, duty = _schedule(job, bus, batteries, step_h)
    profiles: Callable[[], Source] = job.source
    job = replace(
        job,
        prepared=with_units(prepared, bus, np.ones(len(bus), np.complex128)),
        uses=with_columns(job.uses, len(job.uses.names) + 1 + np.arange(len(bus))),
        source=lambda: _WithSchedule(profiles(), fed_kw),
    )
    branch = (branch_slices(prepared.grid)["transformer"].start + rows).astype(np.int32)
    return job, Schedule(branch, fed_kw, duty)


def _schedule(job: Job, bus: Index, batteries: Batteries, step_h: float) -> tuple[Real, Duty]:
    """Those furthest from the source go first, and the others see what they leave."""
    from scipy.sparse import csr_array

    terms, count = job.prepared.network.injections, len(bus)
    nearest, above = _nearest_batteries(job.prepared.parent, bus)
    seen = nearest[terms.bus] >= 0
    places = nearest[terms.bus[seen]], job.uses.active[terms.element[seen]]
    shape = count, len(job.uses.names) + 1
    weights_kw = csr_array((-BASE_KVA * terms.s_pu.real[seen], places), shape=shape)
    source, steps = job.source(), job.calendar.steps
    demand_kw = np.vstack(
        [
            (weights_kw @ source.between(first, min(first + STEPS_PER_CHUNK, steps)).T).T
            for first in range(0, steps, STEPS_PER_CHUNK)
        ]
    )
    fed_kw, duty = np.empty_like(demand_kw), np.zeros((len(Duty._fields), count))
    waits = np.ones(count, np.bool_)
    while waits.any():
        now = np.flatnonzero(waits & ~np.isin(np.arange(count), above[waits]))
        own_kw, own_duty = np.empty((steps, len(now))), np.zeros((len(duty), len(now)))
        seen_kw = np.ascontiguousarray(demand_kw[:, now])
        own = Batteries._make(values[now] for values in batteries)
        dispatch(own, seen_kw, step_h, Duty(*own_duty), own_kw)
        fed_kw[:, now], duty[:, now], waits[now] = own_kw, own_duty, False
        under = above[now] >= 0
        np.add.at(demand_kw.T, above[now][under], (seen_kw - own_kw).T[under])
    return fed_kw, Duty(*duty)


def _nearest_batteries(parent: Index, bus: Index) -> tuple[Index, Index]:
    """Return the first battery on each bus's way to its source, and the next on each one's way.

    Batteries on one bus stand in a row. −1 is for none.
    """
    count, order = len(bus), np.argsort(bus, kind="stable")
    nearest = np.full(len(parent), -1, np.int32)
    own, first = np.unique(bus[order], return_index=True)
    nearest[own] = order[first]
    onward = np.where((nearest >= 0) | (parent < 0), np.arange(len(parent)), parent)
    # Each round doubles the length of path that a bus has looked along.
    while not np.array_equal(onward, further := onward[onward]):
        onward = further
    nearest = nearest[onward]
    above = np.where(parent[bus] < 0, np.int32(-1), nearest[parent[bus]])
    shares = bus[order[1:]] == bus[order[: count - 1]]
    above[order[:-1][shares]] = order[1:][shares]
    return nearest, above
