"""What the tap regulators have done over a run of steps."""

from typing import NamedTuple

import numpy as np

from ...kernels.arrays import Index, Mask, Real


class TapHistory(NamedTuple):
    """Arrays by regulator, over the steps that were solved. Positions are NaN if none was.

    `moves` counts each position passed from one such step to the next. `missed` is the number of
    steps outside the band.
    """

    first: Real
    last: Real
    lowest: Real
    highest: Real
    moves: Real
    missed: Index

    @staticmethod
    def of(position: Real, misses: Mask) -> "TapHistory":
        """Return that of (step, regulator), with NaN positions where there is no solution."""
        is_solved, regulator = ~np.isnan(position), np.arange(position.shape[1])
        steps = np.arange(len(position))[:, None]
        # A step without a solution repeats the last one with, and is NaN before the first.
        held = position[np.maximum.accumulate(steps * is_solved), regulator]
        return TapHistory(
            position[is_solved.argmax(axis=0), regulator],
            held[-1],
            np.fmin.reduce(position),
            np.fmax.reduce(position),
            np.nansum(np.abs(np.diff(held, axis=0)), axis=0),
            (misses & is_solved).sum(axis=0).astype(np.int32),
        )

    def then(self, later: "TapHistory") -> "TapHistory":
        """Return that of these steps and the next ones together."""
        return TapHistory(
            np.where(np.isnan(self.first), later.first, self.first),
            np.where(np.isnan(later.last), self.last, later.last),
            np.fmin(self.lowest, later.lowest),
            np.fmax(self.highest, later.highest),
            self.moves + later.moves + np.nan_to_num(np.abs(later.first - self.last)),
            self.missed + later.missed,
        )

    def arrays(self, step_h: float) -> dict[str, np.ndarray]:
        """Return the results, by regulator."""
        blank = np.where(np.isnan(self.first), np.nan, 0)
        return {
            "min_tap_position": self.lowest + blank,
            "max_tap_position": self.highest + blank,
            "tap_moves": self.moves + blank,
            "tap_out_of_band_h": self.missed * step_h + blank,
        }
