"""Controllers. Those of tap changers become tap regulators, as `run_control=True` runs them."""

from typing import Any

import numpy as np

from ..records import Flags, Floats, Records, as_ids, positions
from .files import attributes, class_name
from .net import Net
from .taps import read_tap
from .transformers import is_generic

_DISCRETE, _CONTINUOUS = "DiscreteTapControl", "ContinuousTapControl"
# It sets values at the steps of a time series, and nothing in one load flow.
_PROFILE = "ConstControl"
_REFERENCES = {"trafo": "transformer_id", "trafo3w": "three_winding_transformer_id"}
# Each attribute that is read, and then its names in earlier versions.
_ATTRIBUTES = (
    ("element_index", "tid", "transformer_index"),
    ("element", "trafotable"),
    ("side",),
    ("vm_lower_pu", "u_lower"),
    ("vm_upper_pu", "u_upper"),
    ("vm_set_pu", "u_set"),
)
_REMEDY = "Take it out of service, or set run_control=False in user_pf_options to solve without any"


def add_regulators(net: Net) -> None:
    table = net["controller"]
    objects = table.columns.get("object", table.columns.get("controller", [None] * len(table)))
    classes = np.array([class_name(cell) for cell in objects], object)
    running = table.flag("in_service", True)
    if not net.option("run_control"):
        if count := np.count_nonzero(running):
            problem = f"run_control is false, so the controllers ({count:,}) are left out"
            net.builder.warn(problem, code="controller")
        return
    if count := np.count_nonzero(running & (classes == _PROFILE)):
        net.builder.warn(
            f"the {_PROFILE} controllers ({count:,}) do not affect a single load flow, "
            "and are left out",
            "Give their profiles in a study file for a time series",
            code="controller",
        )
    of_taps = running & np.isin(classes, (_DISCRETE, _CONTINUOUS))
    others = running & ~of_taps & (classes != _PROFILE)
    for name in dict.fromkeys(classes[others]):
        table.refuse(others & (classes == name), f"a {name} controller is not modelled", _REMEDY)
    if of_taps.any():
        controls = _one_for_each_transformer(table, objects, of_taps)
        known = np.isin(controls.text("element"), list(_REFERENCES))
        controls.refuse(~known, "is no table of transformers", "Use trafo or trafo3w", "element")
        for name in _REFERENCES:
            _add_for_table(net, controls, net[name])


def _one_for_each_transformer(table: Records, objects: list[Any], where: Flags) -> Records:
    """Return the controllers' attributes as columns. One controller can have several taps."""
    rows: list[dict[str, Any]] = []
    for at in np.flatnonzero(where).tolist():
        given, index = attributes(objects[at], table.file), int(table.rows[at])
        values = {
            names[0]: next((given[name] for name in names if name in given), None)
            for names in _ATTRIBUTES
        }
        counts = {len(value) for value in values.values() if isinstance(value, list)}
        if len(counts) > 1:
            table.refuse(table.rows == index, "its lists differ in length", "Make it again")
        for place in range(max(counts, default=1)):
            own = {k: v[place] if isinstance(v, list) else v for k, v in values.items()}
            name = f"{index}.{place}" if counts else str(index)
            rows.append(own | {"index": index, "id": name, "class": class_name(objects[at])})
    columns = {name: [row[name] for row in rows] for name in (rows[0] if rows else ())}
    index = np.array(columns.get("index", ()), np.int64)
    return Records(table.file, table.name, columns, index, table.findings)


def _add_for_table(net: Net, controls: Records, trafo: Records) -> None:
    mine = controls.text("element") == trafo.name
    if not mine.any():
        return
    at = positions(controls.whole("element_index"), trafo.rows)
    controls.refuse(mine & (at < 0), f"is not in {trafo.name}", "Correct it", "element_index")
    tap = read_tap(net, trafo)
    mine &= trafo.flag("in_service", True)[at]
    controls.warn(
        mine & ~tap.acts[at],
        f"is a {trafo.name} whose tap does not act, so its controller is left out",
        "Give it a tap_changer_type, tap_side, tap_pos, tap_neutral and tap_step_percent",
        "element_index",
        code="controller",
    )
    mine &= tap.acts[at]
    is_plain = tap.is_linear & ~trafo.flag("tap_at_star_point", False)
    if trafo.name == "trafo":
        is_plain &= ~is_generic(net, trafo)
    controls.refuse(
        mine & ~is_plain[at],
        f"is a {trafo.name} with a phase shifter, a tap table, a tap at its star point or a "
        "negative impedance, whose control is not modelled",
        _REMEDY,
        "element_index",
    )
    step_pu = np.abs(trafo.number("tap_step_percent"))[at] / 100
    voltage_pu, band_pu = _band_pu(controls, mine, step_pu)
    net.builder.add(
        "tap_regulators",
        controls,
        mine,
        regulator_id=controls.text("id"),
        **{_REFERENCES[trafo.name]: as_ids(trafo.rows[at])},
        control_side=controls.text("side"),
        voltage_pu=voltage_pu,
        band_pu=band_pu,
    )


def _band_pu(controls: Records, mine: Flags, step_pu: Floats) -> tuple[Floats, Floats]:
    """Return the middle and the width of each band, and say that the controller is followed."""
    is_discrete = controls.text("class") == _DISCRETE
    discrete, continuous = mine & is_discrete, mine & ~is_discrete
    followed, remedy = (
        "is followed, as with run_control=True",
        "Take it out of service to keep tap_pos",
    )
    controls.warn(discrete, f"this {_DISCRETE} {followed}", remedy, code="controller")
    controls.warn(
        continuous,
        f"this {_CONTINUOUS} {followed}, but in whole steps: the voltage can differ from "
        "vm_set_pu by half a step",
        remedy,
        code="controller",
    )
    lower, upper = (controls.required(f"vm_{end}_pu", discrete) for end in ("lower", "upper"))
    return (
        np.where(is_discrete, (lower + upper) / 2, controls.required("vm_set_pu", continuous)),
        np.where(is_discrete, upper - lower, step_pu),
    )
