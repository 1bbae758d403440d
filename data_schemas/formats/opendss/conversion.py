"""From a script to our tables."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from ...errors import Finding, InputError
from ...source import Source
from .circuit import Circuit
from .controls import add_capacitor_controls, switch_capacitors_in
from .engine import empty_engine
from .injections import add_generator, add_load
from .levels import add_buses
from .lines import add_passive
from .script import Script
from .shapes import Shapes
from .sources import add_source
from .transformers import active_controls, add_transformer
from .unfollowed import report_unfollowed


@contextmanager
def converted(path: Path) -> Iterator[tuple[Source, Shapes]]:
    """Return the grid, and its load shapes, which can be read until the block ends."""
    with empty_engine() as engine:
        script = Script(engine, path)
        try:
            circuit = Circuit(script, str(path))
            shapes = Shapes(circuit)
            # What is no number is refused by name.
            with np.errstate(all="ignore"):
                _add_tables(circuit, shapes)
        except InputError:
            raise
        except ValueError as error:
            raise InputError(Finding(str(error), "Correct the script", file=str(path))) from None
        if circuit.refusals:
            raise InputError(circuit.refusals)
        yield circuit.rows.source(), shapes


def _add_tables(circuit: Circuit, shapes: Shapes) -> None:
    nominal_kv, controls = add_buses(circuit), active_controls(circuit)
    steps_on = switch_capacitors_in(circuit)
    circuit.convert("vsource", partial(add_source, nominal_kv=nominal_kv))
    for kind in ("line", "reactor", "capacitor", "fault"):
        circuit.convert(kind, partial(add_passive, nominal_kv=nominal_kv))
    circuit.convert(
        "transformer", partial(add_transformer, nominal_kv=nominal_kv, controls=controls)
    )
    add_capacitor_controls(circuit, steps_on, nominal_kv)
    circuit.convert("load", partial(add_load, shapes=shapes))
    for kind in ("generator", "pvsystem", "storage"):
        circuit.convert(kind, partial(add_generator, shapes=shapes))
    circuit.rows.add_floating_star_points()
    report_unfollowed(circuit, shapes.has_series)
    circuit.rows.findings += circuit.warnings()
