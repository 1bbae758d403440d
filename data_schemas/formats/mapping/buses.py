"""The buses of an export that lists only what is connected to them."""

from typing import Any

import numpy as np
import pyarrow as pa

from ...arrow import pc
from ...cells import pieces, text_column, to_numbers
from ...source import SourceTable
from ...tables import TABLES


def infer_buses(tables: dict[str, SourceTable], settings: dict[str, Any], file: str) -> SourceTable:
    """Return every bus that is named, at the voltage of the windings that its lines lead to."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    named = {
        (name, column): text_column(table.columns[column])
        for name, table in tables.items()
        if name in TABLES
        for column in TABLES[name].bus_columns
        if column in table.columns
    }
    # A load on a bus that nothing else names is a slip, which must come out as an unknown id.
    ends = [
        text for (name, _), text in named.items() if name not in ("loads", "generators", "shunts")
    ]
    ids = (
        pa.chunked_array([c for text in ends for c in text.chunks], pa.string())
        .drop_null()
        .unique()
    )
    rows = {place: pc.index_in(text, ids).fill_null(-1).to_numpy() for place, text in named.items()}

    links = np.empty((2, 0), np.int32)
    for name in ("lines", "switches"):
        if (name, "from_bus") in rows and (name, "to_bus") in rows:
            links = np.hstack([links, [rows[name, "from_bus"], rows[name, "to_bus"]]])
    links = links[:, (links >= 0).all(axis=0)]
    graph = coo_array((np.ones(links.shape[1], np.bool_), tuple(links)), (len(ids), len(ids)))
    count, level = connected_components(graph, directed=False)

    level_kv = np.full(count, settings.get("otherwise_kv", np.nan), np.float64)
    # The winding that feeds a level has the last word.
    for winding in ("hv", "mv", "lv"):
        for name in ("transformers", "three_winding_transformers"):
            if (name, f"{winding}_bus") in rows and f"{winding}_kv" in tables[name].columns:
                bus = rows[name, f"{winding}_bus"]
                cells = pieces(tables[name].columns, f"{winding}_kv")
                kv = np.concatenate([np.empty(0), *map(to_numbers, cells)])
                usable = (bus >= 0) & (kv > 0) & np.isfinite(kv)
                level_kv[level[bus[usable]]] = _nearest(kv[usable], settings.get("levels_kv"))
    columns = {"bus_id": ids, "nominal_kv": level_kv[level]}
    # Row 0 stands for none, as the user has no such table to look in.
    return SourceTable(f"{file}, inferred buses", len(ids), columns, np.zeros(len(ids), np.int8))


def _nearest(kv: Any, levels_kv: list[float] | None) -> Any:
    if not levels_kv:
        return kv
    levels = np.unique(levels_kv)
    return levels[np.searchsorted(np.sqrt(levels[1:] * levels[:-1]), kv)]
