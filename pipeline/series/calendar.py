"""How the steps of a series fall into chunks, ten-minute means and weeks."""

from itertools import pairwise
from typing import NamedTuple

WEEK_S = 7 * 24 * 3600
#: EN 50160 judges means over this time.
MEAN_S = 600


class Calendar(NamedTuple):
    """A week is seven days' worth of steps. No chunk lies in two weeks, and no mean in two chunks.

    `mean_steps` is how many steps make a ten-minute mean: 1 if they are longer than five minutes.
    """

    steps: int
    week_steps: int
    chunk_steps: int
    mean_steps: int

    @staticmethod
    def of(steps: int, interval_s: int, most_chunk_steps: int) -> "Calendar":
        mean = max(MEAN_S // interval_s, 1)
        means = max(round(WEEK_S / (interval_s * mean)), 1)
        if steps <= min(means * mean, most_chunk_steps):
            return Calendar(steps, means * mean, steps, mean)
        fitting = (n for n in range(1, most_chunk_steps // mean + 1) if not means % n)
        return Calendar(steps, means * mean, max(fitting, default=1) * mean, mean)

    @property
    def chunks(self) -> range:
        return range(-(-self.steps // self.chunk_steps))

    @property
    def means_per_week(self) -> int:
        """A series of less than a week is taken as typical of one."""
        return -(-min(self.week_steps, self.steps) // self.mean_steps)

    def span(self, chunk: int) -> tuple[int, int]:
        """Return a chunk's first step, and the one after its last."""
        return chunk * self.chunk_steps, min((chunk + 1) * self.chunk_steps, self.steps)


def split(items: range, count: int) -> list[range]:
    """Return `count` consecutive runs, some of which may be empty."""
    return [items[a:b] for a, b in pairwise(len(items) * k // count for k in range(count + 1))]
