"""Demand-side management: the households' day, and the measures of Hoogsteen et al."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ....data_schemas.results.dsm import DSM
from ..blocks import Block, Figure, Heading, Tiles
from ..charts import BLUE, axes, limit_lines, numbers
from ..section import Section
from ..views import Overview, Substation
from ..wording import Wording

Curves = dict[str, np.ndarray]
# Each figure that gets a tile, with its remark
_TILES = {
    "min_mean_voltage_v": "in the LV grid where it is lowest",
    "min_household_voltage_v": "at any household",
    "voltage_violations": "quarter hours, of all households",
    "max_cable_loading_percent": "in their LV grids",
    "max_three_sigma_kw": "in the least flat LV grid",
}
# Each curve's kind of plot
_CURVES = {
    "day_demand_kw": "day-demand",
    "day_min_voltage_v": "day-voltage",
    "day_max_cable_loading_percent": "day-loading",
}
_JOIN = {"sum": np.add, "min": np.fmin, "max": np.fmax}


class Dsm(Section):
    """Tiles of the paper's measures, and curves of the day."""

    order = 35

    def gather(self, substation: Substation) -> Curves | None:
        if not substation.figures.get("households"):
            return None
        return {name: substation[name] for name in _CURVES}

    def combine(self, one: Curves, other: Curves) -> Curves:
        return {n: _JOIN[DSM.array(n).over_zones](one[n], other[n]) for n in _CURVES}

    def overview(self, view: Overview, gathered: Curves | None) -> Iterator[Block]:
        if gathered:
            yield from _blocks(view.figures, gathered, view.wording)

    def detail(self, substation: Substation) -> Iterator[Block]:
        if curves := self.gather(substation):
            yield from _blocks(substation.figures, curves, substation.wording)


def _blocks(figures: Mapping[str, Any], curves: Curves, wording: Wording) -> Iterator[Block]:
    remark = (
        f"{figures['households']:,} households with devices drawn at random take "
        f"{figures['household_energy_kwh']:,.0f} kWh. "
        "Voltages cover the quarter hours that were solved."
    )
    yield Heading("Demand-side management", remark)
    yield Tiles([wording.tile(name, figures.get(name), where) for name, where in _TILES.items()])
    for name, kind in _CURVES.items():
        title, unit = wording.label(DSM.array(name)), DSM.array(name).unit
        if np.isnan(values := curves[name]).all():
            continue
        trace = {"type": "scatter", "mode": "lines", "name": title, "dx": 24 / len(values)}
        trace |= {"y": numbers([*values, values[-1]], 1), "line": {"color": BLUE, "shape": "hv"}}
        layout = axes("Hour of the day", unit, rangemode="normal" if unit == "V" else "tozero")
        layout["xaxis"] |= {"dtick": 3}
        layout |= limit_lines(wording.limits["loading_percent"]) if unit == "%" else {}
        layout |= {"showlegend": False, "height": 300}
        yield Figure(kind, title, [trace], layout, wide=unit == "kW")


section = Dsm()
