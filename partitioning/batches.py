"""Pack pieces of work into balanced batches."""

import heapq
from collections.abc import Sequence


def pack_batches(costs: Sequence[float], batch_count: int) -> list[list[int]]:
    """Give each item, largest first, to the lightest batch. Return the batches, heaviest first."""
    batches: list[tuple[float, int, list[int]]] = [(0.0, k, []) for k in range(batch_count)]
    for item in sorted(range(len(costs)), key=lambda item: -costs[item]):
        cost, number, items = batches[0]
        items.append(item)
        heapq.heapreplace(batches, (cost + costs[item], number, items))
    return [items for _, _, items in sorted(batches, key=lambda batch: -batch[0]) if items]


def tapered(batches: list[list[int]], last: int) -> list[list[int]]:
    """Halve the `last` batches again and again, so that as many workers end together."""
    done, left = batches[:-last], batches[-last:]
    while left:
        done += [batch[: (len(batch) + 1) // 2] for batch in left]
        left = [batch[(len(batch) + 1) // 2 :] for batch in left if len(batch) > 1]
    return done
