"""Automatic tap changers: where to move next, given the voltages that the regulators measure."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Index, Mask, Real

# After this many changes of direction a regulator is hunting, and stays at the better position.
MAX_REVERSALS = 3
# A step moves the voltage by less than this many times its size, so a jump never passes the band.
LARGEST_EFFECT = 1.3


@dataclass(frozen=True)
class Regulators:
    """All arrays are (regulator,).

    `rise_pu` is about how far the next higher position raises the measured voltage. `prefer` is 1
    for the highest voltage within the band, −1 for the lowest, and 0 for the first that it meets.
    Within a `subsystem`, a regulator waits until those of a lower `rank`, upstream, are at rest.
    One with a `share` above 0 moves by that much of the way to its set point at a time.
    """

    lowest: Real
    highest: Real
    rise_pu: Real
    voltage_pu: Real
    band_pu: Real
    prefer: Index
    subsystem: Index
    rank: Index
    share: Real

    def excess_pu(self, measured_pu: Real) -> Real:
        """Return how far each voltage is above (+) or below (−) its band, and 0 inside it."""
        error_pu, half_pu = measured_pu - self.voltage_pu, self.band_pu / 2
        excess_pu = error_pu - np.clip(error_pu, -half_pu, half_pu)
        # With a share, the excess is the one that makes the search take so many steps.
        step_pu = np.abs(self.rise_pu)
        steps = np.floor(self.share * np.round(np.abs(error_pu) / step_pu))
        by_share_pu = np.sign(excess_pu) * (steps + 0.5) * step_pu * LARGEST_EFFECT
        return np.where(self.share > 0, by_share_pu, excess_pu)


class TapSearch:
    """Solve at `position`, call `advance`, and repeat while that returns True. It always ends."""

    def __init__(self, regulators: Regulators, position: Real) -> None:
        self.regulators = regulators
        self.position = np.clip(position, regulators.lowest, regulators.highest)
        count = len(position)
        self._solved_at, self._before = np.full(count, np.nan), self.position
        self._excess_before_pu = np.full(count, np.inf)
        self._direction, self._reversals = np.zeros(count), np.zeros(count, np.int32)
        self._exploring, self._stopped = regulators.prefer != 0, np.zeros(count, np.bool_)

    def advance(self, measured_pu: Real, held: Mask | bool = False) -> bool:
        """Move on, and return whether any tap moved. NaN means that there was no solution.

        The regulators `held` wait for another kind of control, which acts first.
        """
        regulators, failed = self.regulators, np.isnan(measured_pu)
        excess_pu = np.nan_to_num(regulators.excess_pu(measured_pu))
        self._solved_at = np.where(failed, self._solved_at, self.position)
        exploring = self._exploring & (excess_pu * regulators.prefer <= 0)
        direction = np.where(excess_pu == 0, regulators.prefer * exploring, -np.sign(excess_pu))
        aim = self._moved(direction * self._jump(excess_pu))

        turns = direction * self._direction < 0
        hunting = self._reversals + turns > MAX_REVERSALS
        was_better = self._excess_before_pu < np.abs(excess_pu)
        aim = np.where(hunting, np.where(was_better, self._before, self.position), aim)
        aim = np.where(self._stopped, self.position, aim)
        rank = self._first_rank(aim != self.position)
        acts = ~failed & (regulators.rank <= rank) & np.logical_not(held)
        moves = acts & (aim != self.position)

        self._exploring = np.where(acts, exploring, self._exploring)
        self._stopped |= acts & hunting
        self._reversals += moves & turns
        self._direction = np.where(moves, direction, self._direction)
        self._before = np.where(moves, self.position, self._before)
        self._excess_before_pu = np.where(moves, np.abs(excess_pu), self._excess_before_pu)
        self.forget(~failed & ~acts)

        # Without a solution, go back to the last one for good, or else try the highest voltage.
        never = np.isnan(self._solved_at)
        self._stopped |= failed & ~never
        rescue = np.where(never, self._moved(np.full(len(aim), np.inf)), self._solved_at)
        before, self.position = (
            self.position,
            np.select([failed, moves], [rescue, aim], self.position),
        )
        return bool((before != self.position).any())

    def is_in_doubt(self, measured_pu: Real, error_pu: Real) -> Mask:
        """Return where a voltage that is off by up to `error_pu` could lead to another move."""
        low_pu, high_pu = (
            self.regulators.excess_pu(measured_pu + e) for e in (-error_pu, error_pu)
        )
        is_alike = (np.sign(low_pu) == np.sign(high_pu)) & (
            self._jump(low_pu) == self._jump(high_pu)
        )
        # One that hunts will compare how far two positions are off.
        is_hunting = self._reversals >= MAX_REVERSALS - 1
        return ~is_alike | (is_hunting & (error_pu != 0))

    def forget(self, which: Mask) -> None:
        """What happened before another control acted says nothing about what is right after it."""
        self._reversals[which], self._direction[which], self._stopped[which] = 0, 0, False
        self._exploring[which] = self.regulators.prefer[which] != 0

    def _jump(self, excess_pu: Real) -> Real:
        return np.maximum(np.abs(excess_pu / self.regulators.rise_pu) // LARGEST_EFFECT, 1)

    def _moved(self, steps_up: Real) -> Real:
        regulators = self.regulators
        position = self.position + steps_up * np.sign(regulators.rise_pu)
        return np.clip(position, regulators.lowest, regulators.highest)

    def _first_rank(self, wants: Mask) -> Index:
        """Return, for each regulator, the lowest rank in its subsystem that wants to move."""
        subsystem, rank = self.regulators.subsystem, self.regulators.rank
        first = np.full(subsystem.max(initial=0) + 1, np.iinfo(np.int32).max, np.int32)
        np.minimum.at(first, subsystem[wants], rank[wants])
        return first[subsystem]
