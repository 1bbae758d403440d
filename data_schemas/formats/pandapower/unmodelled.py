"""A net's tables and options against the inventory. What is not modelled is refused by name."""

import numpy as np

from ...errors import Finding, InputError
from ..unknown_names import holds_value, unknown_names
from . import inventory
from .net import Net

_TABLES = (*inventory.TABLES, *inventory.LOOKED_UP_TABLES, *inventory.TABLES_WITHOUT_EFFECT)
_OPTIONS = (
    *inventory.FOLLOWED_OPTIONS,
    *inventory.REFUSED_OPTIONS,
    *inventory.OPTIONS_WITHOUT_EFFECT,
)
# Results, and what pandapower keeps for itself between two runs.
_DERIVED = ("res_", "_")


def check_contents(net: Net) -> None:
    _require_version(net)
    name, errors, unknown = net.builder.name, _option_errors(net), []
    for table in net.frames:
        if table in _TABLES or table.startswith(_DERIVED):
            continue
        index, columns = net.frames[table]()
        if "in_service" in columns and any("bus" in column for column in columns):
            errors += _elements_in_service(net, table)
        elif index:
            unknown.append(table)
    if errors:
        raise InputError(errors)
    entries = [k for k, v in net.settings.items() if holds_value(v) and not k.startswith(_DERIVED)]
    net.builder.findings += [
        *unknown_names(name, "table", unknown, _TABLES),
        *unknown_names(name, "setting", entries, (*inventory.KNOWN_ENTRIES, *_TABLES)),
        *unknown_names(f"{name}, user_pf_options", "option", net.options, _OPTIONS),
    ]


def _require_version(net: Net) -> None:
    name = net.builder.name
    if net.major_version in (0, 1) or ("load" in net.frames and "p_kw" in net.frames["load"]()[1]):
        problem = "is a net of pandapower 1.x, whose units and signs differ from today's"
        remedy = (
            "Load it in pandapower 2 or later, with from_json or from_excel, "
            "and save it again with to_json"
        )
        raise InputError(Finding(problem, remedy, code="format", file=name))
    remedy = "Save the net again with pandapower.to_json"
    if wrong := [table for table in inventory.TABLES if table in net.settings]:
        raise InputError([Finding("is not a table", remedy, file=name, value=t) for t in wrong])
    if "bus" not in net.frames:
        raise InputError(Finding("has no table bus", remedy, file=name))


def _option_errors(net: Net) -> list[Finding]:
    problem, remedy = "is an option that is not modelled", "Remove it from user_pf_options"
    errors = [
        Finding(problem, remedy, code="unmodelled", file=net.builder.name, value=option)
        for option, usual in inventory.REFUSED_OPTIONS.items()
        if net.options.get(option, usual) != usual
    ]
    # pandapower takes any text for true, even "no". Only "auto" is meant so.
    return errors + [
        Finding(
            "is neither true nor false",
            "Correct it in user_pf_options",
            file=net.builder.name,
            value=option,
        )
        for option, usual in inventory.FOLLOWED_OPTIONS.items()
        if isinstance(usual, bool) and net.option(option) not in (True, False, None, "auto")
    ]


def _elements_in_service(net: Net, table: str) -> list[Finding]:
    records = net[table]
    return [
        Finding(
            f"the element {table:.60} is not modelled",
            "Take it out of service, or replace it by its present power or setting",
            code="unmodelled",
            file=f"{records.file}, {table:.60}",
            row=int(records.rows[index]),
        )
        for index in np.flatnonzero(records.flag("in_service", True))
    ]
