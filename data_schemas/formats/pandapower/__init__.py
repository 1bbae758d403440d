"""pandapower nets of versions 2 and 3, from JSON, Excel or memory. pandapower is not imported."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...source import Source
from ..text import head_text
from ..workbook import is_workbook, sheet_names
from . import balanced, faults, optimal, phases
from .files import net_from_json, net_from_memory, net_from_workbook
from .net import Net
from .unmodelled import check_contents

DESCRIPTION = "pandapower JSON or Excel"

# Whichever key comes first, one of these is near the start. Version 1 has only the last kind.
_KEYS = re.compile(r'pandapowerNet|"_object"\s*:|"(?:vn_kv|ext_grid|bus_geodata)"\s*:\s*\{')


def recognises(path: Path) -> bool:
    if "bus" in (sheets := sheet_names(path)):
        return not {"parameters", "dtypes", "ext_grid"}.isdisjoint(sheets)
    text = head_text(path).lstrip()
    return text.startswith("{") and _KEYS.search(text) is not None


def read(path: Path) -> Source:
    return _source(net_from_workbook(path) if is_workbook(path) else net_from_json(path))


def read_net(net: Mapping[str, Any]) -> Source:
    """Read a net in memory, and leave it as it is."""
    return _source(net_from_memory(net))


def _source(net: Net) -> Source:
    check_contents(net)
    # A rating or voltage of zero gives values that validation reports.
    with np.errstate(all="ignore"):
        balanced.add_tables(net)
        phases.add_columns(net)
        optimal.add_columns(net)
        faults.add_columns(net)
    return net.builder.source()
