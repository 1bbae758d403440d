"""The search for tap positions, for all steps of a chunk at once.

It is the search of a single load flow, with each step as a subsystem of its own. A trial position
is iterated only until it is plain what the regulator does next, and just the last one to the end.
"""

from dataclasses import fields, replace
from typing import Protocol

import numpy as np

from ..arrays import Mask, Real
from ..compiling import compiled
from ..methods.taps import Regulators, TapSearch

# An iteration whose changes shrink more slowly than this says nothing of its error.
SLOWEST_PACE = 0.4


class Steps(Protocol):
    """What the search needs of a chunk. Masks and errors are (step, subsystem)."""

    def set_taps(self, position: Real, changed: Mask) -> None:
        """Take positions as (step, regulator), which are new for the `changed` steps."""
        ...

    def iterate(self, wanted: Mask, most: int) -> None:
        """Iterate on at least these steps, up to so many times."""
        ...

    def errors_pu(self) -> tuple[Real, Real]:
        """Return the `error_bounds_pu` of the last iteration."""
        ...

    def measure(self) -> tuple[Real, Real]:
        """Return what the regulators read, and the size of their compensation's part in it."""
        ...


def error_bounds_pu(moved: Real, pace: Real, has_converged: Mask) -> tuple[Real, Real]:
    """Return a bound on the error, and the last change, given the squares of that and its pace.

    The error is 0 once it has converged, and NaN while there is no telling.
    """
    change_pu, pace = np.sqrt(moved), np.sqrt(pace)
    # A steady pace leaves change·pace / (1 − pace). The pace may yet double, or worse if low.
    error_pu = np.where(pace < SLOWEST_PACE, change_pu * np.maximum(4 * pace, 0.25), np.nan)
    return np.where(has_converged, 0, error_pu), change_pu


class TapChangers:
    """One thread's tap positions. `start` and `position` are (step, regulator) of its last chunk.

    With `stays`, a step starts where the last solved one ended. A trial gets the first number of
    iterations in `trials`, and each further one while its outcome is in doubt.
    """

    def __init__(
        self,
        regulators: Regulators,
        position: Real,
        subsystem_count: int,
        stays: bool,
        trials: tuple[int, ...],
    ) -> None:
        self.regulators, self._subsystem, self._count = (
            regulators,
            regulators.subsystem,
            subsystem_count,
        )
        self.stays, self._trials = stays, trials
        self._left_at = np.clip(position, regulators.lowest, regulators.highest)
        self.start = self.position = self._mended = np.zeros((0, len(position)))

    @property
    def known_position(self) -> Real:
        """`position`, with the start for a step that has no solution."""
        return np.where(np.isnan(self.position), self.start, self.position)

    def begin(self, length: int) -> None:
        """Go on to the next chunk."""
        if self.stays and len(self.position):
            self._left_at = self._handed_on(self.position)[-1]
        self.start = np.tile(self._left_at, (length, 1))
        # Where the taps of ordinary load flows began, and where they ended.
        self._mended = np.full((2, *self.start.shape), np.nan)

    def search(self, steps: Steps) -> Mask:
        """Leave the steps at their final positions. Return which need an ordinary load flow."""
        self.position = np.full(self.start.shape, np.nan)
        while True:
            failed, measured_pu = self._search_once(steps)
            if not self.stays:
                return failed
            began, ended = self._mended
            is_mended = ~self._by_subsystem(began != self.start) & self._by_subsystem(
                ~np.isnan(began)
            )
            failed |= is_mended
            own_end = np.where(failed[:, self._subsystem], np.nan, self.position)
            ended = np.where(is_mended[:, self._subsystem], ended, own_end)
            if np.array_equal(self._handed_on(ended)[:-1], self.start):
                return failed
            measured_pu[failed[:, self._subsystem]] = np.nan
            own = self.regulators
            band = own.voltage_pu, own.band_pu, own.rise_pu, own.lowest, own.highest
            _guess_starts(self._left_at, ended, measured_pu, *band, self.start)

    def put(self, step: int, subsystem: int, position: Real) -> None:
        """Take a subsystem's positions from an ordinary load flow; NaN if it has no solution."""
        own = self._subsystem == subsystem
        self.position[step, own] = position[own]
        self._mended[:, step, own] = self.start[step, own], position[own]

    def is_settled(self) -> bool:
        """Return whether each step did start where the one before has ended, if it must."""
        return not self.stays or np.array_equal(self._handed_on(self.position)[:-1], self.start)

    def _search_once(self, steps: Steps) -> tuple[Mask, Real]:
        shape = self.start.shape
        search = TapSearch(_tiled(self.regulators, shape[0], self._count), self.start.ravel())
        failed = np.zeros((shape[0], self._count), np.bool_)
        while True:
            position = search.position.reshape(shape)
            wanted, self.position = self._by_subsystem(position != self.position), position
            steps.set_taps(position, wanted)
            measured_pu = self._try(steps, search, wanted, failed)
            # The regulators of a failed step are kept still. An ordinary load flow takes it over.
            if not search.advance(measured_pu.ravel(), failed[:, self._subsystem].ravel()):
                return failed, measured_pu

    def _try(self, steps: Steps, search: TapSearch, wanted: Mask, failed: Mask) -> Real:
        """Iterate until no error that is left could change a move, or else add to `failed`."""
        measured_pu = np.zeros(0)
        for most in self._trials:
            steps.iterate(wanted, most)
            measured_pu, drop_pu = steps.measure()
            # The currents lag one iteration behind the voltages.
            error_pu, change_pu = (own[:, self._subsystem] for own in steps.errors_pu())
            error_pu = error_pu + 2 * drop_pu * change_pu * (error_pu != 0)
            in_doubt = search.is_in_doubt(measured_pu.ravel(), error_pu.ravel())
            wanted = self._by_subsystem(in_doubt.reshape(error_pu.shape)) & ~failed
            if not wanted.any():
                break
        failed |= wanted
        return np.where(failed[:, self._subsystem], self.regulators.voltage_pu, measured_pu)

    def _by_subsystem(self, of_regulators: Mask) -> Mask:
        found = np.zeros((len(of_regulators), self._count), np.bool_)
        step, regulator = np.nonzero(of_regulators)
        found[step, self._subsystem[regulator]] = True
        return found

    def _handed_on(self, ended: Real) -> Real:
        """Return where the taps stand before each step and after the last. NaN leaves them."""
        stood = np.vstack([self._left_at, ended])
        last_known = np.maximum.accumulate(np.arange(len(stood))[:, None] * ~np.isnan(stood))
        return np.take_along_axis(stood, last_known, axis=0)


def _tiled(regulators: Regulators, steps: int, subsystem_count: int) -> Regulators:
    arrays = {f.name: np.tile(getattr(regulators, f.name), steps) for f in fields(regulators)}
    subsystem = regulators.subsystem + subsystem_count * np.arange(steps)[:, None]
    return replace(Regulators(**arrays), subsystem=subsystem.ravel())


@compiled
def _guess_starts(
    left_at: Real,
    ended: Real,
    measured_pu: Real,
    voltage_pu: Real,
    band_pu: Real,
    rise_pu: Real,
    lowest: Real,
    highest: Real,
    start: Real,
) -> None:
    """Correct `start`, given where each step `ended` from there and what was measured at that.

    A step that had the right start hands on its own end, so at least the first wrong start becomes
    right. Where another would have ended is a guess, which the next search checks.
    """
    for k in range(len(left_at)):
        position = left_at[k]
        for step in range(len(start)):
            was_right, start[step, k] = start[step, k] == position, position
            if was_right and not np.isnan(ended[step, k]):
                position = ended[step, k]
            elif not np.isnan(measured_pu[step, k]):
                error_pu = measured_pu[step, k] - voltage_pu[k]
                error_pu += rise_pu[k] * (position - ended[step, k])
                moves = np.ceil(max(abs(error_pu) - band_pu[k] / 2, 0.0) / abs(rise_pu[k]))
                position -= moves if error_pu * rise_pu[k] > 0 else -moves
                position = min(max(position, lowest[k]), highest[k])
