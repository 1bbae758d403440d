"""A table of buses, spread into a row for each conductor."""

import numpy as np
import pyarrow as pa

from ...data_schemas.results.declaration import STATUSES
from ...data_schemas.stores.groups import Group

PREFIX = "conductor_"
#: The stored order of conductors is a, b, c, n, and then any others.
NEUTRAL_SLOT = 3


def conductor_rows(buses: pa.Table, group: Group) -> tuple[pa.Table, np.ndarray]:
    """Return the rows, and the bus of each. A conductor's values take the place of its bus's."""
    status = group["conductor_status"]
    bus, slot = np.nonzero(status >= 0)
    # A part that was lost with its worker has the shape of another's results, and no names.
    names = group["phase"].tolist() if "phase" in group else [*"abcn", *[""] * status.shape[1]]
    base_v = buses["nominal_kv"].to_numpy()[bus] * (1000 / 3**0.5)
    values = {
        name.removeprefix(PREFIX): group[name]
        for name, entry in group.entries.items()
        if entry["dimensions"] == ["bus", "phase"] and entry["dtype"].startswith("float")
    }
    own = {name: found[bus, slot] for name, found in values.items()}
    own |= {
        name.removesuffix("_pu") + "_v": own[name] * base_v
        for name in values
        if name.endswith("voltage_pu")
    }
    if "angle_deg" in values:
        v_pu = values["voltage_pu"] * np.exp(1j * np.radians(values["angle_deg"]))
        neutral_pu = np.where(status[:, NEUTRAL_SLOT] >= 0, v_pu[:, NEUTRAL_SLOT], 0)
        own["to_neutral_v"] = np.abs(v_pu[bus, slot] - neutral_pu[bus]) * base_v
    rows = buses.take(bus)
    first = ("bus_id", "substation_id", "scenario")
    columns = {name: rows[name] for name in first} | {
        "status": pa.array(STATUSES).take(status[bus, slot]),
        "phase": pa.array(names).take(slot),
        **{name: pa.array(found, from_pandas=True) for name, found in own.items()},
    }
    rest = [name for name in rows.column_names if name not in (*columns, "highest_voltage_pu")]
    return pa.table(columns | {name: rows[name] for name in rest}), bus
