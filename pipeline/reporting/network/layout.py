"""Where everything is drawn: at its coordinates, or else in a schematic."""

from dataclasses import replace

import numpy as np

from ....data_schemas.routes import Bends
from ....partitioning.forests import depths, diagram_rows, roots_of, spanning_forest
from ..wording import counted
from .assets import OPEN_END, OPEN_START, Network


def laid_out(network: Network) -> Network:
    """Return the network with a place for every bus. A map needs coordinates for half of them."""
    place = network.buses.place
    is_placed = ~np.isnan(place).any(axis=1)
    if 2 * is_placed.sum() < len(place) or not np.ptp(place[is_placed], axis=0).any():
        return _schematic(network, "only some buses have" if is_placed.any() else "no bus has")
    if is_placed.all():
        return network
    ends, anchors = network.branches.ends, np.flatnonzero(is_placed)
    place = place[roots_of(spanning_forest(ends, np.ones(len(ends)), anchors, len(place)))]
    if np.isnan(place).any():
        return _schematic(network, "a whole piece of the network lacks")
    lacking = counted(int(np.sum(~is_placed)), "bus", "buses")
    remark = f"For lack of coordinates, drawn at the nearest bus that has them: {lacking}."
    buses = network.buses._replace(place=place)
    return replace(network, buses=buses, remarks=(*network.remarks, remark))


def _schematic(network: Network, why: str) -> Network:
    parent, (start, end) = network.forest(), network.branches.ends.T
    place = np.column_stack([depths(parent), -diagram_rows(parent)])
    # A branch goes down from the bus that feeds it, and then to the right.
    child = np.where(parent[end] == start, end, start)
    in_tree = (parent[child] == start + end - child) & (start != end)
    bent = np.flatnonzero(in_tree & (place[start, 1] != place[end, 1]))
    corners = np.column_stack([place[parent[child[bent]], 0], place[child[bent], 1]])
    remark = f"This is a schematic, since {why} usable coordinates. Sources are on the left."
    return replace(
        network,
        buses=network.buses._replace(place=place),
        bends=Bends(bent, corners),
        remarks=(remark, *network.remarks),
        is_schematic=True,
    )


def stretch(network: Network) -> float | None:
    """Return how much longer a unit is upwards than across. A schematic takes any shape."""
    if network.is_schematic:
        return None
    return 1 / max(float(np.cos(np.radians(network.buses.place[:, 1].mean()))), 0.1)


def symbol_places(network: Network) -> np.ndarray:
    """Return where each branch's symbol stands: halfway, or near the one end that is open."""
    points, first, last = network.paths()
    piece, share = (first + last) // 2, np.full(len(first), 0.5)
    if network.is_schematic:
        # Branches from one bus share their way down, so the symbol goes on the level piece.
        piece = np.where(points[piece, 1] == points[piece + 1, 1], piece, first)
    else:
        for bit, at, near in ((OPEN_START, first, 0.15), (OPEN_END, last - 1, 0.85)):
            piece = np.where(network.branches.opened == bit, at, piece)
            share[network.branches.opened == bit] = near
    return points[piece] + share[:, None] * (points[piece + 1] - points[piece])
