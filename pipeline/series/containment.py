"""Confine a collapse that lasts a whole series to the smallest zone that causes it.

A subsystem that fails throughout the first chunk, and at its lightest step too, would have no
result at all. The zones to blame are then found at its heaviest step, as in a single load flow, and
the series starts again with their powers scaled down to what they can carry.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...kernels.arrays import Mask, Real
from ..flow.failed_zones import FailedZone, powers_kva
from ..flow.solver import Solver
from ..model.powers import Scale
from ..model.prepared import Prepared
from .driver import run_series
from .job import Job
from .profile_store import STEPS_PER_CHUNK
from .profile_uses import POWER_TABLES
from .tally import Tally


class _Restart(Exception):
    """Stops a run, which is to begin again as this job."""

    def __init__(self, job: Job) -> None:
        self.job = job


def run_contained(job: Job, chunks: range, threads: int = 1) -> Tally:
    """Return the tally of these chunks, which has `failed_zones` if a collapse was confined."""

    def look_for_zones() -> None:
        if contained := _contained(job):
            raise _Restart(contained)

    try:
        # Only the method auto tells how much would solve.
        return run_series(
            job, chunks, threads, look_for_zones if job.settings.method == "auto" else None
        )
    except _Restart as restart:
        job = restart.job
    return _without_zones(job, run_series(job, chunks, threads))


def agree(tallies: Sequence[Tally]) -> bool:
    """Return whether the pieces of a series all have the zones of the first, or all have none."""
    return len({bool(tally.failed_zones) for tally in tallies if tally.curves}) < 2


def _contained(job: Job) -> Job | None:
    # Late, since few series need it.
    from ..flow.containment import solve_contained

    prepared, uses, solver = job.prepared, job.uses, Solver(job.prepared, job.settings)
    subsystem = prepared.topology["subsystem"][
        np.concatenate([prepared.grid[name]["bus_id"] for name in POWER_TABLES])
    ]
    lightest, heaviest, most = _extreme_steps(job)

    def at(multipliers: Real, loaded: Mask | bool = True) -> Prepared:
        """Return the state in which each subsystem has its own row of multipliers."""
        own = (multipliers[subsystem.clip(min=0), use] for use in (uses.active, uses.reactive))
        return prepared.with_scale(Scale(*(factor * loaded for factor in own)))

    if not (suspects := list(solver.solve(at(lightest)).solution.failures)):
        return None
    if not (
        zones := solve_contained(solver, at(heaviest, np.isin(subsystem, suspects))).failed_zones
    ):
        return None
    factor = _bus_factors(zones, powers_kva(at(np.tile(most, (len(heaviest), 1)))))
    return replace(job, prepared=prepared.with_bus_scale(factor), failed_zones=zones)


def _extreme_steps(job: Job) -> tuple[Real, Real, Real]:
    """Return the multipliers of each subsystem's lightest and heaviest step, and the largest."""
    from scipy.sparse import csr_array

    terms, count = job.prepared.network.injections, len(job.prepared.layout.radial)
    terms = terms.take(job.prepared.topology["subsystem"][terms.bus] >= 0)
    places = job.prepared.topology["subsystem"][terms.bus], job.uses.active[terms.element]
    sizes_pu = csr_array((np.abs(terms.s_pu), places), shape=(count, job.uses.column_count))
    source, steps = job.source(), job.calendar.steps
    # The lightest step is the heaviest by the negative of its power.
    best_pu, rows = np.full((2, count), -np.inf), np.zeros((2, count, job.uses.column_count))
    most = np.zeros(job.uses.column_count)
    for first in range(0, steps, STEPS_PER_CHUNK):
        multipliers = source.between(first, min(first + STEPS_PER_CHUNK, steps))
        most, total_pu = (
            np.maximum(most, abs(multipliers).max(axis=0)),
            sizes_pu @ abs(multipliers).T,
        )
        for kind, own_pu in enumerate((-total_pu, total_pu)):
            better = own_pu.max(axis=1) > best_pu[kind]
            best_pu[kind, better] = own_pu.max(axis=1)[better]
            rows[kind, better] = multipliers[own_pu.argmax(axis=1)[better]]
    return rows[0], rows[1], most


def _bus_factors(zones: Sequence[FailedZone], most_kva: Real) -> Real:
    """Return the factors that keep each zone within its assumed power at every step."""
    factor = np.ones(len(most_kva))
    # The smaller first, since a feeder's power is what its own failed LV grids leave.
    for zone in sorted(zones, key=lambda zone: len(zone.buses)):
        now_kva = most_kva[zone.buses] @ factor[zone.buses]
        factor[zone.buses] *= min(zone.assumed_kva / now_kva, 1)
    return factor


def _without_zones(job: Job, tally: Tally) -> Tally:
    """Take out of the tally all that it has of the failed zones."""
    lost = job.lost
    dimensions = {name: watch.dimension for name, watch in job.watches.items()}
    for name, dimension in (dimensions | {"neutral_current": "branch"}).items():
        if peaks := tally.peaks.get(name):
            left = np.flatnonzero(~lost[dimension]).astype(np.int32)
            tally.peaks[name] = peaks.take(left).placed(left, len(lost[dimension]))
    if conductors := tally.peaks.get("conductors"):
        conductors.highest.reshape(2, len(lost["bus"]) + 1, -1)[:, :-1][:, lost["bus"]] = -np.inf
    for name, dimension in (
        ("bus_steps", "bus"),
        ("branch_steps", "branch"),
        ("loss_kw", "branch"),
    ):
        tally.sums[name] = tally.sums[name] * ~lost[dimension]
    judged = ~np.concatenate([lost["bus"], *[lost["customer"]] * 2 * job.settings.phases])
    tally.violated = tally.violated & judged
    tally.open_weeks = {week: outside * judged for week, outside in tally.open_weeks.items()}
    if tally.taps and job.regulated:
        tally.taps.first[lost["branch"][job.regulated.branch]] = np.nan
    tally.failed_zones = job.failed_zones
    return tally
