"""Switches: between two buses, or at one end of a line or transformer."""

import numpy as np
from numpy.typing import NDArray

from ..records import Flags, Records, as_ids, positions
from .net import Net, named_ids

_KINDS = {"line": "l", "trafo": "t", "trafo3w": "t3"}
_ENDS = {"line": ("from", "to"), "trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}
# Nominal voltages within this factor, such as 0.4 and 0.41 or 10 and 11 kV, are one level.
_ONE_LEVEL = 1.2


def closed_ends(net: Net, records: Records) -> dict[str, Flags]:
    """Return the columns `<end>_closed`. An end at a bus that is out of service is open."""
    return {
        f"{end}_closed": net.bus_in_service(records, f"{end}_bus") & ~is_open
        for end, is_open in _open_switches(net, records).items()
    }


def is_neglected(net: Net, records: Records, *ends: str) -> Flags:
    """Return which branches the net's options leave out, for an open switch at these ends."""
    opened = _open_switches(net, records)
    return np.any([opened[end] for end in ends], axis=0) & bool(
        net.option("neglect_open_switch_branches")
    )


def _open_switches(net: Net, records: Records) -> dict[str, Flags]:
    switch = net["switch"]
    own = switch.text("et") == _KINDS[records.name]
    at = positions(switch.whole("element"), records.rows)
    switch.reject(own & (at < 0), f"is not in the table {records.name}", "Correct it", "element")
    opens, placed, opened = ~switch.flag("closed"), np.zeros(len(switch), bool), {}
    for end in _ENDS[records.name]:
        here = own & (np.append(records.whole(f"{end}_bus"), -1)[at] == switch.whole("bus"))
        opened[end] = np.isin(np.arange(len(records)), at[here & opens])
        placed |= here
    switch.reject(own & opens & ~placed, f"is no end of its {records.name}", "Correct it", "bus")
    return opened


def joins_levels(net: Net, records: Records, where: Flags, start: str, end: str) -> Flags:
    """Return which rows join slightly different nominal voltages, and warn of them.

    pandapower carries the voltage across in per unit. A larger step is left to validation.
    """
    step = net.kv(records, start) / net.kv(records, end)
    step = np.maximum(step, 1 / step)
    known = np.isin([records.whole(start), records.whole(end)], net["bus"].rows).all(axis=0)
    found = where & known & (step > 1 + 1e-6) & (step <= _ONE_LEVEL)
    pairs = np.sort([net.kv(records, start), net.kv(records, end)], axis=0)
    for low_kv, high_kv in np.unique(pairs[:, found], axis=1).T:
        records.warn(
            found & (pairs[0] == low_kv) & (pairs[1] == high_kv),
            f"this {records.name} joins {low_kv:g} and {high_kv:g} kV, which are taken as one "
            f"level, as in pandapower: it becomes a generic branch named '{records.name}' and its "
            "index, and carries the voltage across in per unit",
            "Give both buses one vn_kv",
            code="one_level",
        )
    return found


def add_bus_switches(net: Net) -> None:
    switch = net["switch"]
    kind = switch.text("et")
    known = np.isin(kind, ["b", *_KINDS.values()])
    switch.reject(~known, "is no kind of switch", "Use b, l, t or t3", "et")
    between = kind == "b"
    live = net.bus_in_service(switch, "bus") & net.bus_in_service(switch, "element")
    closed = switch.flag("closed") & live
    ends = {"from_bus": net.bus(switch), "to_bus": net.bus(switch, "element")}
    z_ohm, rating_a = switch.number("z_ohm", 0).clip(0), 1e3 * switch.finite("in_ka")
    rating_a[rating_a == 0] = np.nan
    generic = joins_levels(net, switch, between & closed, "bus", "element") | (z_ohm > 0)
    net.builder.add(
        "switches",
        switch,
        between & ~generic,
        switch_id=as_ids(switch.rows),
        **ends,
        closed=closed,
        rating_a=rating_a,
    )
    r_x = net.number("switch_rx_ratio", net.option("switch_rx_ratio"))
    x_ohm = z_ohm / np.hypot(1, r_x) * (net.kv(switch, "element") / net.kv(switch)) ** 2
    net.builder.add(
        "branches",
        switch,
        between & generic,
        branch_id=named_ids(switch),
        **ends,
        r_ohm=x_ohm * r_x,
        x_ohm=x_ohm,
        rating_kva=3**0.5 * net.kv(switch) * rating_a,
        in_service=closed,
    )


def busbars(net: Net) -> NDArray[np.integer]:
    """Return a label for each bus, equal where closed switches without impedance join them."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    switch, buses = net["switch"], net["bus"].rows
    ends = np.array([positions(switch.whole(column), buses) for column in ("bus", "element")])
    fuses = (switch.text("et") == "b") & switch.flag("closed") & (switch.number("z_ohm", 0) <= 0)
    ends = ends[:, fuses & (ends >= 0).all(axis=0)]
    links = coo_array((np.ones(ends.shape[1]), tuple(ends)), (len(buses), len(buses)))
    return connected_components(links, directed=False)[1]
