"""The tree of zones: which LV grid, feeder and substation each bus lies in."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...kernels.arrays import Index, Mask
from ...partitioning.supply import HIGHEST_LV_KV, HIGHEST_MV_KV
from .graphs import Groups
from .prepared import Prepared

#: In place of a zone's number, for a bus that lies in none of that level.
OUTSIDE = -1
#: From the smallest to the largest.
LV_GRID, FEEDER, SUBSTATION = LEVELS = ("LV grid", "feeder", "substation")


class Level(NamedTuple):
    """Zones of one kind. `zone` has a number for each bus, which is one of its zone's buses.

    Ties and meshes merge zones, so two of a level touch only through buses of a higher one.
    """

    name: str
    zone: Index


def levels(prepared: Prepared) -> Iterator[Level]:
    """Yield the LV grids, the feeders and the substations. Each is found when it is asked for."""
    topology, count = prepared.topology, prepared.network.bus_count
    is_free, busbar = topology["subsystem"] >= 0, topology["busbar"]
    is_lv = prepared.model.nominal_kv <= HIGHEST_LV_KV
    below_mv = ~is_lv[busbar]
    yield Level(LV_GRID, _joined(prepared, is_free & is_lv & below_mv))

    merged, into = prepared.layout.merged, np.arange(count)
    into[merged[:, 0]] = merged[:, 1]
    is_top = np.isin(into, into[busbar[busbar >= 0]]) | (busbar < 0)
    is_top |= prepared.model.nominal_kv > HIGHEST_MV_KV
    yield Level(FEEDER, _joined(prepared, is_free & ~is_top))
    yield Level(
        SUBSTATION, _joined(prepared, is_free & (prepared.model.nominal_kv <= HIGHEST_MV_KV))
    )


def _joined(prepared: Prepared, inside: Mask) -> Index:
    start, end = prepared.network.branches[:2]
    within = prepared.live_branches & inside.take(start) & inside.take(end)
    groups = Groups(len(inside))
    groups.join(start[within], end[within])
    return np.where(inside, groups.roots(), np.int32(OUTSIDE))
