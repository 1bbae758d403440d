"""Demand-side management: the households' day, and the measures of Hoogsteen et al."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..blocks import Block, Figure, Heading, Tile, Tiles
from ..charts import BLUE, axes, limit_lines, numbers
from ..quantities import BLANK
from ..views import Overview, Substation
from . import Section

Curves = dict[str, np.ndarray]
# Label, form, remark, and the value above which it is a problem
_TILES = {
    "min_mean_voltage_v": ("Mean voltage", "{:.1f} V", "in the LV grid where it is lowest", None),
    "min_household_voltage_v": ("Lowest voltage", "{:.1f} V", "at any household", None),
    "voltage_violations": ("Over 10% off", "{:,}", "quarter hours, of all households", 0),
    "max_cable_loading_percent": ("Highest cable loading", "{:.1f}%", "in their LV grids", 100),
    "max_three_sigma_kw": ("3 sigma of demand", "{:,.1f} kW", "in the least flat LV grid", None),
}
# Kind of plot, title, unit, and how substations combine
_CURVES = {
    "day_demand_kw": ("day-demand", "Demand of the LV grids with households", "kW", np.add),
    "day_min_voltage_v": ("day-voltage", "Lowest voltage at a household", "V", np.fmin),
    "day_max_cable_loading_percent": (
        "day-loading",
        "Highest loading of an LV cable",
        "%",
        np.fmax,
    ),
}


class Dsm(Section):
    order = 35

    def gather(self, substation: Substation) -> Curves | None:
        if not substation.figures.get("households"):
            return None
        return {name: substation[name] for name in _CURVES}

    def combine(self, one: Curves, other: Curves) -> Curves:
        return {name: join(one[name], other[name]) for name, (*_, join) in _CURVES.items()}

    def overview(self, view: Overview, gathered: Curves | None) -> Iterator[Block]:
        if gathered:
            yield from _blocks(view.figures, gathered, view.wording.limits)

    def detail(self, substation: Substation) -> Iterator[Block]:
        if curves := self.gather(substation):
            yield from _blocks(substation.figures, curves, substation.wording.limits)


def _blocks(
    figures: Mapping[str, Any], curves: Curves, limits: Mapping[str, float]
) -> Iterator[Block]:
    remark = (
        f"{figures['households']:,} households with devices drawn at random take "
        f"{figures['household_energy_kwh']:,.0f} kWh. "
        "Voltages cover the quarter hours that were solved."
    )
    yield Heading("Demand-side management", remark)
    tiles = []
    for name, (label, form, where, most) in _TILES.items():
        if (value := figures.get(name)) is None:
            tiles.append(Tile(label, BLANK, where))
        else:
            most = limits["loading_percent"] if name.endswith("loading_percent") else most
            is_bad = most is not None and value > most
            tiles.append(Tile(label, form.format(value), where, "bad" if is_bad else ""))
    yield Tiles(tiles)
    for name, (kind, title, unit, _) in _CURVES.items():
        if np.isnan(values := curves[name]).all():
            continue
        trace = {"type": "scatter", "mode": "lines", "name": title, "dx": 24 / len(values)}
        trace |= {"y": numbers([*values, values[-1]], 1), "line": {"color": BLUE, "shape": "hv"}}
        layout = axes("Hour of the day", unit, rangemode="normal" if unit == "V" else "tozero")
        layout["xaxis"] |= {"dtick": 3}
        layout |= limit_lines(limits["loading_percent"]) if unit == "%" else {}
        layout |= {"showlegend": False, "height": 300}
        yield Figure(kind, title, [trace], layout, wide=unit == "kW")


section = Dsm()
