"""A net's costs and limits, by the rules of pandapower's `runopp`.

Nothing here stops a load flow. What cannot be modelled is noted, and stops an optimisation.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...costs import points_text, polynomial_text, read_lines, read_polynomial
from ...errors import InputError
from ..records import Flags, Floats, Records, positions
from .characteristics import reactive_limits_mvar
from .injections import within
from .net import Net

_RANGES = ("p_min_kw", "p_max_kw", "q_min_kvar", "q_max_kvar")
_CONSUMERS = ("load", "storage")
_UNITS = ("ext_grid", "gen", "sgen")

Costs = dict[str, dict[str, list[str | None]]]


def add_columns(net: Net) -> None:
    try:
        _add_loading_limits(net)
        costs = _costs(net)
        _add_voltage_limits(net, has_costs=bool(costs))
        _add_units(net, costs)
        if costs:
            rating_kva = 1e3 * _positive(net["impedance"], "sn_mva")
            _annotate(net, "branches", net["impedance"], rating_kva=rating_kva)
    except (InputError, ValueError) as error:
        for name in ("ext_grid", "gen"):
            net.builder.annotate("sources", net[name], not_optimizable=str(error).rstrip("."))


def _annotate(net: Net, table: str, records: Records, **columns: Any) -> None:
    """Columns that are wholly blank are left out."""
    given = {name: values for name, values in columns.items() if not np.isnan(values).all()}
    net.builder.annotate(table, records, **given)


def _positive(records: Records, column: str) -> Any:
    return np.where(records.finite(column) > 0, records.finite(column), np.nan)


def _add_voltage_limits(net: Net, has_costs: bool) -> None:
    """A generator's own limits narrow those of its bus. One that is fixed pins its voltage."""
    bus, gen = net["bus"], net["gen"]
    lowest_pu, highest_pu = np.maximum(bus.finite("min_vm_pu"), 0), _positive(bus, "max_vm_pu")
    at = positions(gen.whole("bus"), bus.rows)
    running = net.in_service(gen, "bus") & (at >= 0)
    np.fmax.at(lowest_pu, at[running], _positive(gen, "min_vm_pu")[running])
    np.fmin.at(highest_pu, at[running], _positive(gen, "max_vm_pu")[running])
    fixed = running & ~_is_controllable(gen) & has_costs
    lowest_pu[at[fixed]] = highest_pu[at[fixed]] = _positive(gen, "vm_pu")[fixed]
    _annotate(net, "buses", bus, min_voltage_pu=lowest_pu, max_voltage_pu=highest_pu)


def _add_loading_limits(net: Net) -> None:
    for table, name in (
        ("lines", "line"),
        ("transformers", "trafo"),
        ("three_winding_transformers", "trafo3w"),
    ):
        percent = _positive(net[name], "max_loading_percent")
        for ours in (table, "branches"):
            _annotate(net, ours, net[name], max_loading_percent=percent)


def _is_controllable(records: Records) -> Flags:
    return records.flag("controllable", records.name == "gen")


def _add_units(net: Net, costs: Costs) -> None:
    """With costs, a fixed `gen` takes part at its set power, so its cost and Q limits count."""
    for name in _UNITS:
        records = net[name]
        free = _is_controllable(records)
        p_mw = [records.finite("min_p_mw"), records.finite("max_p_mw")]
        q_mvar = reactive_limits_mvar(net, records)
        if costs and name == "gen":
            p_mw = [np.where(free, limit, records.finite("p_mw")) for limit in p_mw]
            free = np.ones(len(records), bool)
        if costs and name == "sgen":
            _warn_of_fixed_outside(records, ~free, "p_mw", "enforce_p_lims", p_mw, net)
            _warn_of_fixed_outside(records, ~free, "q_mvar", "enforce_q_lims", q_mvar, net)
        ranges = {
            ours: np.where(free | (name == "ext_grid"), 1e3 * limit, np.nan)
            for ours, limit in zip(_RANGES, (*p_mw, *q_mvar), strict=True)
        }
        _annotate(net, "sources", records, **ranges)
        if name == "gen":
            # A load flow has read its reactive limits already.
            del ranges["q_min_kvar"], ranges["q_max_kvar"]
        _annotate(net, "generators", records, **ranges)
        for table in ("sources", "generators") if costs else ():
            net.builder.annotate(table, records, dispatchable=free, **costs.get(name, {}))
    for name in _CONSUMERS if costs else ():
        if (_is_controllable(net[name]) & net[name].flag("in_service", True)).any():
            raise ValueError(f"a controllable {name} is not modelled")


def _warn_of_fixed_outside(
    sgen: Records, fixed: Flags, column: str, option: str, limits: Sequence[Floats], net: Net
) -> None:
    values = sgen.number(column)
    sgen.warn(
        fixed
        & net.in_service(sgen)
        & (within(values, *limits) != values)
        & (not net.option(option)),
        "is outside its limits, to which runopp would hold it but `optimize` does not",
        f"Set {option} in user_pf_options to hold it to them",
        column,
        code="ignored",
    )


def _costs(net: Net) -> Costs:
    costs: Costs = {}

    def note(records: Records, row: int, column: str, text: str) -> None:
        name = records.text("et")[row]
        if name in _CONSUMERS:
            # runopp leaves out the cost of a fixed one, and a controllable one is refused.
            costs.setdefault(name, {})
            return
        if name not in _UNITS:
            raise ValueError(f"the cost of a {name:.20} in {records.name} is not modelled")
        at = net[name].rows == records.whole("element")[row]
        cells = costs.setdefault(name, {}).setdefault(column, [None] * len(at))
        if not at.any() or cells[at.argmax()]:
            raise ValueError(f"row {records.rows[row]} of {records.name} has no element of its own")
        cells[at.argmax()] = text

    table = net["poly_cost"]
    for prefix, part, unit in (("", "p", "mw"), ("q_", "q", "mvar")):
        names = f"c{part}0_eur", f"c{part}1_eur_per_{unit}", f"c{part}2_eur_per_{unit}2"
        per_kilo = np.column_stack([table.number(name, 0) for name in names]) * (1, 1e-3, 1e-6)
        for row in np.flatnonzero(per_kilo.any(axis=1) | (part == "p")).tolist():
            read_polynomial(text := polynomial_text(per_kilo[row]))
            note(table, row, f"{prefix}cost_polynomial", text)
    table = net["pwl_cost"]
    for row, stretches in enumerate(table.columns.get("points", ())):
        prefix = "q_" * (table.text("power_type")[row] == "q")
        try:
            read_lines(text := _points(stretches))
        except (ValueError, TypeError) as error:
            raise ValueError(f"row {table.rows[row]} of pwl_cost cannot be used: {error}") from None
        note(table, row, f"{prefix}cost_points", text)
    return costs


def _points(stretches: Any) -> str:
    """Each stretch is (from MW, to MW, cost for each MW). The first would pass through zero."""
    start, end, slope = np.array(stretches, float, ndmin=2).T
    if (start[1:] != end[:-1]).any():
        raise ValueError("its stretches do not join")
    cost = np.cumsum(np.append(start[0] * slope[0], (end - start) * slope))
    return points_text(np.column_stack([1e3 * np.append(start[0], end), cost]))
