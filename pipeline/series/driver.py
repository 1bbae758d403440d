"""Take a solver through a run of steps, chunk by chunk, and judge each week as it ends."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from threading import Event
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...data_schemas.results import BUILT_IN
from ...data_schemas.stores.files import Folder
from ...data_schemas.stores.groups import GroupWriter, describe, write_chunk
from ...kernels.arrays import Index, Real
from .profile_store import Multipliers
from .tally import Tally

# EN 50160: within 10% for 95% of each week, and within +10% and −15% always.
LOW_PU, LOWEST_PU, HIGHEST_PU = 0.9, 0.85, 1.1
LOW_SHARE = 0.05
WEEK_S = 7 * 24 * 3600


class Step(NamedTuple):
    """What is stored of a step that is kept."""

    voltage_pu: Real
    angle_deg: Real
    current_a: Real
    loading_percent: Real
    loss_kw: Real


class Stepper(Protocol):
    """Solves chunks in order of time, and keeps their statistics."""

    def advance(self, first: int, multipliers: Real) -> Real:
        """Solve the steps of (step, profile). Return `CURVES` as (curve, step, substation)."""
        ...

    def steps(self) -> Iterator[Step]:
        """Yield the steps of the last chunk."""
        ...

    def low_steps(self) -> Index:
        """Return for each bus how many steps so far were under `LOW_PU`."""
        ...

    def finish(self) -> Tally: ...


class Calendar(NamedTuple):
    """A week is seven days' worth of steps, and no chunk lies in two."""

    steps: int
    week_steps: int
    chunk_steps: int

    @staticmethod
    def of(steps: int, interval_s: int, most_chunk_steps: int) -> "Calendar":
        week = max(round(WEEK_S / interval_s), 1)
        if steps <= min(week, most_chunk_steps):
            return Calendar(steps, week, steps)
        return Calendar(steps, week, max(n for n in range(1, most_chunk_steps + 1) if not week % n))

    @property
    def chunks(self) -> range:
        return range(-(-self.steps // self.chunk_steps))

    def has_too_many(self, low_steps: Index) -> np.ndarray:
        """A series of less than a week is taken as typical of one."""
        return low_steps > LOW_SHARE * min(self.week_steps, self.steps)


class Keeper(NamedTuple):
    """Stores every step, as arrays `step_*`. `places` has each part's folder, and its own rows."""

    calendar: Calendar
    places: dict[str, tuple[Folder, dict[str, Any]]]

    def write(self, chunk: int, steps: Sequence[Step]) -> dict[str, dict[str, Any]]:
        """Write one chunk of each array, and return the arrays' entries by "part/array"."""
        return {
            f"{part}/{name}": entry
            for part, place in self.places.items()
            for name, entry in self._write(*place, chunk, steps).items()
        }

    def _write(
        self, folder: Folder, rows: dict[str, Any], chunk: int, steps: Sequence[Step]
    ) -> dict[str, dict[str, Any]]:
        writer, calendar = GroupWriter(folder), self.calendar
        for field in Step._fields:
            name = f"step_{field}"
            dimension = BUILT_IN.array(name).dimensions[1]
            values = np.stack([getattr(step, field)[rows[dimension]] for step in steps])
            entry = describe(BUILT_IN.variable(name, values), calendar.steps)
            entry["chunk_rows"] = calendar.chunk_steps
            if not values.size:
                entry["constant"] = 0
            if chunk == 0:
                writer.declare(name, entry)
            if values.size:
                (folder / name).make()
                write_chunk(folder / name, entry, chunk, values)
        return writer.entries


def split(chunks: range, count: int) -> list[range]:
    """Return `count` runs of chunks, some of which may be empty."""
    return [chunks[a:b] for a, b in pairwise(len(chunks) * k // count for k in range(count + 1))]


def step_through(
    start: Callable[[], tuple[Stepper, Multipliers]],
    calendar: Calendar,
    chunks: range,
    keeper: Keeper | None = None,
    threads: int = 1,
) -> Tally:
    """Return the tally of these chunks. Each thread gets its own stepper from `start`."""
    stop = Event()

    def run(own: range) -> Tally:
        try:
            return _run(*start(), calendar, own, keeper, stop)
        except BaseException:
            stop.set()
            raise

    runs = [own for own in split(chunks, threads) if own]
    if len(runs) < 2:
        return run(chunks) if runs else Tally()
    with ThreadPoolExecutor(len(runs)) as pool:
        try:
            return joined(list(pool.map(run, runs)))
        finally:
            stop.set()


def joined(tallies: Sequence[Tally]) -> Tally:
    """Return the tally of consecutive runs of steps."""
    total = Tally()
    for tally in tallies:
        total.join(tally)
    return total


def _run(
    stepper: Stepper,
    multipliers: Multipliers,
    calendar: Calendar,
    chunks: range,
    keeper: Keeper | None,
    stopped: Event,
) -> Tally:
    notes, size, week_steps = Tally(), calendar.chunk_steps, calendar.week_steps
    counted, counted_to = 0, chunks[0] * size
    for chunk in chunks:
        if stopped.is_set():
            break
        first, stop = chunk * size, min((chunk + 1) * size, calendar.steps)
        notes.curves[first] = stepper.advance(first, multipliers.between(first, stop))
        if keeper:
            notes.written |= keeper.write(chunk, list(stepper.steps()))
        if stop % week_steps == 0 or chunk == chunks[-1]:
            so_far = stepper.low_steps()
            if stop - counted_to == week_steps:
                notes.bad_week = notes.bad_week | calendar.has_too_many(so_far - counted)
            else:
                notes.low_steps[first // week_steps] = so_far - counted
            counted, counted_to = so_far, stop
    tally = stepper.finish()
    tally.join(notes)
    return tally
