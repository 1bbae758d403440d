"""What would change pandapower's load flow and is not modelled here. It is refused by name."""

from typing import Any

from ...errors import Finding, InputError
from .net import Net

_READ = (
    *("bus", "ext_grid", "line", "switch", "impedance", "trafo", "trafo3w", "shunt", "ward"),
    *("xward", "load", "asymmetric_load", "motor", "sgen", "asymmetric_sgen", "gen", "storage"),
)
_OPTIONS = {
    "consider_line_temperature": False,
    "distributed_slack": False,
    "tdpf": False,
    "enforce_p_lims": False,
    "trafo3w_losses": "hv",
}
_REMEDY = "Take it out of service, or replace it by its present power or setting"


def refuse_unmodelled(net: Net) -> None:
    name, findings = net.builder.name, []
    for table in (*_READ, "controller"):
        if table in net.settings:
            findings.append(Finding("is not a table", "Save the net again", file=name, value=table))
    if "bus" not in net.frames or "p_kw" in net["load"]:
        findings.append(Finding("is no net of version 2 or 3", "Save it again", file=name))
    for option, usual in _OPTIONS.items():
        if net.option(option, usual) != usual:
            problem, remedy = "is an option that is not modelled", "Remove it from user_pf_options"
            findings.append(Finding(problem, remedy, code="unmodelled", file=name, value=option))
    for table in net.frames:
        if table not in _READ and not table.startswith(("res_", "_")):
            findings += _active_rows(net, table)
    if findings:
        raise InputError(findings)


def _active_rows(net: Net, table: str) -> list[Finding]:
    """Elements and controllers can be in service; measurements, costs and drawings cannot."""
    _, columns = net.frames[table]()
    connected = any("bus" in column for column in columns)
    if table != "controller" and not (connected and "in_service" in columns):
        return []
    records = net[table]
    objects = records.columns.get("object", [None] * len(records))
    return [
        Finding(
            f"a {_class_name(cell)} controller is not modelled"
            if table == "controller"
            else f"the element {table:.60} is not modelled",
            _REMEDY,
            code="unmodelled",
            file=f"{records.file}, {table:.60}",
            row=int(row),
        )
        for row, cell, on in zip(
            records.rows, objects, records.flag("in_service", True), strict=True
        )
        if on
    ]


def _class_name(controller: Any) -> str:
    saved = isinstance(controller, dict)
    return str(controller.get("_class") if saved else type(controller).__name__)[:60]
