"""pandapower nets, from JSON of versions 2 and 3 or from memory. pandapower is not imported."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...source import Source
from ..text import head_text
from . import balanced, optimal, phases
from .net import Net, net_from_json, net_from_memory
from .unmodelled import refuse_unmodelled

DESCRIPTION = "pandapower JSON"


def recognises(path: Path) -> bool:
    text = head_text(path).lstrip()
    return text.startswith("{") and "pandapowerNet" in text


def read(path: Path) -> Source:
    return _source(net_from_json(path))


def read_net(net: Mapping[str, Any]) -> Source:
    """Read a net in memory, and leave it as it is."""
    return _source(net_from_memory(net))


def _source(net: Net) -> Source:
    refuse_unmodelled(net)
    # A rating or voltage of zero gives values that validation reports.
    with np.errstate(all="ignore"):
        balanced.add_tables(net)
        phases.add_columns(net)
        optimal.add_columns(net)
    return net.builder.source()
