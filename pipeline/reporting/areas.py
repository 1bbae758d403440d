"""Counts by area, of bounded size: when there are too many areas, their names lose an ending."""

from dataclasses import dataclass

import numpy as np

LONGEST_NAME = 24
_FINEST_SQUARE_BITS = 19  # About 50 m


@dataclass(frozen=True)
class Areas:
    """Counts of customers in up to `most` areas, whose names are cut to `length`.

    `sums` is (area, column) and whole, so that the order of adding up changes nothing.
    `homes` has the substation of each area's worst customer, and `badness` how bad that one is.
    """

    names: np.ndarray
    sums: np.ndarray
    homes: np.ndarray
    badness: np.ndarray
    most: int
    length: int = LONGEST_NAME

    def grouped(self) -> "Areas":
        """Add up equal names, cut to the greatest length that leaves no more than `most`."""
        length = self.length
        names, area = np.unique(self.names.astype(f"U{length}"), return_inverse=True)
        while len(names) > self.most and length > 1:
            length = min(length, int(np.strings.str_len(names).max())) - 1 or 1
            names, coarser = np.unique(names.astype(f"U{length}"), return_inverse=True)
            area = coarser[area]
        sums = np.zeros((len(names), self.sums.shape[1]), np.int64)
        np.add.at(sums, area, self.sums)
        worst_first = np.lexsort((self.homes, -self.badness))
        worst = worst_first[np.unique(area[worst_first], return_index=True)[1]]
        return Areas(names, sums, self.homes[worst], self.badness[worst], self.most, length)

    def __add__(self, other: "Areas") -> "Areas":
        both = (
            np.concatenate([getattr(self, name), getattr(other, name)])
            for name in ("names", "sums", "homes", "badness")
        )
        names, sums, homes, badness = both
        length = min(self.length, other.length)
        return Areas(names, sums, homes, badness, self.most, length).grouped()


def square_names(longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """Name each place by a digit for each halving of the map, so that near places start alike."""
    bits = np.arange(_FINEST_SQUARE_BITS)[::-1]
    east, north = (
        ((degrees + 180) / 361 * 2**_FINEST_SQUARE_BITS).astype(np.int64)[:, None] >> bits & 1
        for degrees in (longitude, latitude)
    )
    # Each quadrant's code point, four bytes wide, so that a row of them can be viewed as one text.
    digits = (ord("0") + 2 * east + north).astype(np.uint32)
    return digits.view(f"U{_FINEST_SQUARE_BITS}")[:, 0]
