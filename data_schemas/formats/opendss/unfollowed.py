"""Refusals and warnings for the settings of a script that are not followed."""

from collections.abc import Iterator

import numpy as np

from ...errors import Finding
from . import allowed, settings
from .circuit import Circuit
from .syntax import is_yes


def report_unfollowed(circuit: Circuit, has_series: bool) -> None:
    """Name each such setting that differs from its default. Call this last: it adds objects."""
    circuit.rows.findings += _options(circuit)
    for (kind, name), withheld in circuit.script.unlisted.items():
        elements, known = circuit.elements[kind], settings.CLASSES[kind]
        if name in known.in_series and not has_series:
            continue
        if kind in allowed.IDLE_WHEN_OFF and not circuit.controls_on:
            continue
        values, default = elements.objects.texts(name).copy(), elements.objects.default_text(name)
        for owner, value in withheld.items():
            values[elements.number_of(owner)] = value
        for at in np.flatnonzero((values != default) & elements.in_service).tolist():
            element = elements.single(at)
            if loss := known.in_series.get(name):
                problem = f"has {name}, which a time series does not follow: {loss}"
                circuit.warn(element, problem, code="ignored")
            elif loss := known.warned.get(name):
                circuit.warn(element, f"has {name}, which is not followed: {loss}", code="ignored")
            else:
                circuit.refuse(element, f"{name}={values[at]}", "Leave it out")


def _options(circuit: Circuit) -> Iterator[Finding]:
    options = circuit.script.options
    for name, (value, place) in options.given.items():
        code, remedy = "ignored", ""
        if name == "mode" and options.mode != "snapshot":
            problem = "is not followed: the snapshot is read"
            code, remedy = "mode", "Use a study for a series"
        elif name == "controlmode" and circuit.engine.option(name) not in ("static", "off"):
            problem = "is not followed: controls settle as in the static mode"
        elif settings.OPTIONS.lists(name) or _is_default(value, circuit.engine.option(name)):
            continue
        else:
            problem = "is not followed"
        yield place.warning(f"{name}={value}", problem, remedy, code=code)


def _is_default(value: str, default: str) -> bool:
    if default in ("yes", "no"):
        return is_yes(value) == is_yes(default)
    return value.lower() == default
