"""A net as our balanced tables, by the rules of pandapower's `runpp`."""

from ...source import Unit
from ..records import as_ids
from . import controllers, injections, lines, transformers
from .geodata import coordinates
from .net import Net
from .switches import add_bus_switches

_MW, _MVA = Unit("MW", 1e3, "kW"), Unit("MVA", 1e3, "kVA")
_LABELS = (
    ("buses", "nominal_kv", "vn_kv", None),
    ("sources", "voltage_pu", "vm_pu", None),
    ("generators", "voltage_pu", "vm_pu", None),
    ("generators", "p_kw", "p_mw", _MW),
    ("loads", "p_kw", "p_mw", _MW),
    ("lines", "rating_a", "max_i_ka", Unit("kA", 1e3, "A")),
    ("transformers", "rating_kva", "sn_mva", _MVA),
    ("transformers", "uk_percent", "vk_percent", None),
    ("transformers", "hv_kv", "vn_hv_kv", None),
    ("transformers", "lv_kv", "vn_lv_kv", None),
    ("transformers", "tap_position", "tap_pos", None),
    ("transformers", "no_load_loss_kw", "pfe_kw", None),
)


def add_tables(net: Net) -> None:
    bus = net["bus"]
    place = coordinates(net) | ({"area": zone} if any(zone := bus.text("zone")) else {})
    net.builder.add(
        "buses", bus, bus_id=as_ids(bus.rows), nominal_kv=bus.required("vn_kv"), **place
    )
    lines.add_tables(net)
    add_bus_switches(net)
    transformers.add_tables(net)
    injections.add_tables(net)
    controllers.add_regulators(net)
    for label in _LABELS:
        net.builder.label(*label)
