"""Multi-phase networks of Roseau Load Flow, as JSON."""

import re
from pathlib import Path

from ...source import Source
from ..text import head_text

__all__ = ["DESCRIPTION", "read", "recognises"]

DESCRIPTION = "Roseau Load Flow JSON"

_KEYS = re.compile(r'"(?:is_multiphase|potential_refs|lines_params|params_id|initial_potentials)"')
_BUSES = re.compile(r'"buses"\s*:\s*\[\s*\{.*?"phases"\s*:\s*"[abcn]+"', re.DOTALL)


def recognises(path: Path) -> bool:
    text = head_text(path).lstrip()
    return text.startswith("{") and bool(_KEYS.search(text) or _BUSES.search(text))


def read(path: Path) -> Source:
    from .appliances import add_loads, add_sources
    from .branches import add_lines, add_switches, add_transformers
    from .network import Network

    network = Network(path)
    for add in (add_lines, add_switches, add_transformers, add_loads, add_sources):
        add(network)
    network.add_earthings()
    network.rows.add_floating_star_points()
    return network.rows.source()
