"""What the results of a part under an HV grid need from those of the parts beside it."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from ...data_schemas.arrow import pc
from ...data_schemas.stores.grid_store import PartInfo
from ...data_schemas.stores.results_store import ResultsStore
from ...partitioning.supply import HIGHEST_MV_KV
from ..model.prepared import Prepared

#: The stored arrays from which a bus's voltage follows.
VOLTAGES = ("voltage_pu", "angle_deg")


def rows_of(ids: pa.Array, among: pa.Array) -> np.ndarray:
    """Return the place of each id among the others, or −1."""
    return np.array(pc.index_in(ids, among).fill_null(-1))


def with_ghost_rows(
    store: ResultsStore,
    scenario: str,
    parts: Sequence[PartInfo],
    ghost_ids: pa.Array,
    name: str,
    own: np.ndarray,
) -> np.ndarray:
    """Return an array of these parts' own buses, followed by their ghosts' values elsewhere."""
    values = np.full((len(ghost_ids), *own.shape[1:]), np.nan)
    named = {other for info in parts for other in info.neighbours}
    for info in store.grid.parts:
        if info.name in named and info.hv_grid and store.has(scenario, info):
            group = store.part(scenario, info)
            ids = store.grid.part(info).grid["buses"].ids[: info.buses]
            ghost = rows_of(ids, ghost_ids)
            if name in group and len(row := np.flatnonzero(ghost >= 0)):
                values[ghost[row]] = group[name][row]
    return np.concatenate([own, values])


def attached_parts(store: ResultsStore, parts: Sequence[PartInfo]) -> Iterator[PartInfo]:
    """Yield the other parts whose branches may end at the HV buses of these."""
    own = {info.name for info in parts}
    for info in store.grid.parts:
        if info.hv_grid and info.name not in own and not own.isdisjoint(info.neighbours):
            yield info


def needs_hv_balance(prepared: Prepared) -> bool:
    """Return whether any power follows only from all that leaves one of its own HV buses."""
    is_hv, network = prepared.model.nominal_kv > HIGHEST_MV_KV, prepared.network
    buses = (network.sources.bus, network.controls.bus, network.injections.bus)
    return any(is_hv[bus].any() for bus in (*buses, prepared.layout.merged))
