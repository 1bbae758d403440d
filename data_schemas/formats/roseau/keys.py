"""The keys of each list that are followed or have no effect. Any other gets a warning."""

from collections.abc import Iterator
from typing import Any

from ...errors import Finding
from .items import Item

_FOLLOWED = {
    "buses": "phases nominal_voltage geometry",
    "lines": "bus1 bus2 phases params_id length max_loading",
    "switches": "bus1 bus2 phases closed",
    "transformers": "bus_hv bus_lv phases_hv phases_lv connect_neutral_hv connect_neutral_lv "
    "params_id tap",
    "loads": "bus phases connect_neutral type powers currents impedances flexible_params",
    "sources": "bus phases connect_neutral voltages",
    "lines_params": "z_line y_shunt ampacities",
    "transformers_params": "vg sn uhv ulv z2 ym p0 i0 psc vsc",
    "grounds": "",
    "potential_refs": "ground",
    "ground_connections": "ground element phase side impedance",
}
LISTS = tuple(_FOLLOWED)
_NO_EFFECT = {
    "buses": "initial_potentials min_voltage_level max_voltage_level",
    # All grounds are one earth, or the network is refused.
    "lines": "geometry ground",
    "switches": "geometry",
    "transformers": "geometry",
    "lines_params": "line_type materials insulators sections",
    "transformers_params": "fn manufacturer range efficiency cooling insulation",
    "potential_refs": "phases",
    "ground_connections": "on_connected",
}
# Each has its default, and what happens in its place.
_NOT_FOLLOWED: dict[tuple[str, str], tuple[Any, str]] = {
    ("transformers", "max_loading"): (1, "the loading counts against sn"),
    ("potential_refs", "bus"): (None, "voltages count from the ground, and not from this bus"),
    ("sources", "type"): ("voltage", "it is a voltage source"),
}


def unfollowed_keys(name: str, listed: dict[str, Item]) -> Iterator[Finding]:
    """Warn once of each other key that differs from its default, at the first row where it does."""
    known = {"id", "results", *_FOLLOWED[name].split(), *_NO_EFFECT.get(name, "").split()}
    unknown = (None, "it is no key that feederflow knows")
    found: dict[str, list[Item]] = {}
    for item in listed.values():
        for key in item.data.keys() - known:
            if item.data[key] not in (None, [], {}, _NOT_FOLLOWED.get((name, key), unknown)[0]):
                found.setdefault(key, []).append(item)
    for key, (first, *more) in sorted(found.items()):
        problem = f"is not followed: {_NOT_FOLLOWED.get((name, key), unknown)[1]}"
        problem += f" ({len(more) + 1:,} such rows)" if more else ""
        value = str(first.data[key])[:60]
        yield Finding(problem, "", "warning", "ignored", *first.place, key[:60], value)
