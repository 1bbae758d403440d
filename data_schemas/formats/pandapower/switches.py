"""Switches: between two buses, or at one end of a line or transformer."""

import numpy as np

from ..records import Flags, Records, as_ids, positions
from .net import Net, named_ids

_KINDS = {"line": "l", "trafo": "t", "trafo3w": "t3"}


def closed_ends(net: Net, records: Records, *ends: str) -> dict[str, Flags]:
    """Return the columns `<end>_closed`. An end at a bus that is out of service is open."""
    switch = net["switch"]
    own = switch.text("et") == _KINDS[records.name]
    at = positions(switch.whole("element"), records.rows)
    switch.reject(own & (at < 0), f"is not in the table {records.name}", "Correct it", "element")
    opens, placed, closed = ~switch.flag("closed"), np.zeros(len(switch), bool), {}
    for end in ends:
        here = own & (np.append(records.whole(f"{end}_bus"), -1)[at] == switch.whole("bus"))
        closed[f"{end}_closed"] = net.bus_in_service(records, f"{end}_bus")
        closed[f"{end}_closed"][at[here & opens]] = False
        placed |= here
    switch.reject(own & opens & ~placed, f"is no end of its {records.name}", "Correct it", "bus")
    return closed


def add_bus_switches(net: Net) -> None:
    switch = net["switch"]
    kind = switch.text("et")
    known = np.isin(kind, ["b", *_KINDS.values()])
    switch.reject(~known, "is no kind of switch", "Use b, l, t or t3", "et")
    between = kind == "b"
    live = net.bus_in_service(switch, "bus") & net.bus_in_service(switch, "element")
    closed = switch.flag("closed") & live
    ends = {"from_bus": net.bus(switch), "to_bus": net.bus(switch, "element")}
    z_ohm, rating_a = switch.number("z_ohm", 0), 1e3 * switch.finite("in_ka")
    rating_a[rating_a == 0] = np.nan
    net.builder.add(
        "switches",
        switch,
        between & (z_ohm <= 0),
        switch_id=as_ids(switch.rows),
        **ends,
        closed=closed,
        rating_a=rating_a,
    )
    r_x = net.number("switch_rx_ratio", net.option("switch_rx_ratio", 2))
    net.builder.add(
        "branches",
        switch,
        between & (z_ohm > 0),
        branch_id=named_ids(switch),
        **ends,
        r_ohm=z_ohm * r_x / np.hypot(1, r_x),
        x_ohm=z_ohm / np.hypot(1, r_x),
        rating_kva=3**0.5 * net.kv(switch) * rating_a,
        in_service=closed,
    )
