"""The graph work of `partitioning`, with its loops compiled as the kernels are.

`partitioning` imports nothing of ours, so each of its functions that has a loop takes a compiler.
"""

from functools import partial

from ...kernels.compiling import compiled
from ...partitioning import arrays, groups, locality, ordering, reduction, subsystems, supply

gather = partial(arrays.gather, compiler=compiled)
group_rows = partial(arrays.group_rows, compiler=compiled)
depth_first_rank = partial(locality.depth_first_rank, compiler=compiled)
order_blocks = partial(ordering.order_blocks, compiler=compiled)
eliminate = partial(reduction.eliminate, compiler=compiled)
interleaved = partial(reduction.interleaved, compiler=compiled)
find_subsystems = partial(subsystems.find_subsystems, compiler=compiled)
trace_supply = partial(supply.trace_supply, compiler=compiled)


class Groups(groups.Groups):
    """Disjoint groups of buses, each named by its lowest bus."""

    def __init__(self, bus_count: int, roots: arrays.Index | None = None) -> None:
        super().__init__(bus_count, compiled, roots)
