"""A time series' duration curves."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ....data_schemas.results import Result
from ....data_schemas.results.series import SERIES
from ..blocks import Block, Figure, Heading
from ..charts import axes, limit_lines, literal, numbers
from ..section import Section
from ..views import Overview, Substation

MOST_CURVES = 6
_REMARK = "The solved steps of a substation, sorted from the worst to the best."
Curves = dict[str, dict[str, np.ndarray]]


class Curve(NamedTuple):
    """A curve's kind of plot, the digits that it shows, and the limit to draw, if any."""

    declared: Result
    kind: str
    digits: int
    limit: str = ""

    @property
    def high_is_worst(self) -> bool:
        return self.declared.worst != "min"


_CURVES = {
    name: Curve(SERIES.array(name), kind, digits, limit)
    for name, kind, digits, limit in (
        ("duration_max_loading_percent", "loading-duration", 1, "loading_percent"),
        ("duration_supply_kw", "supply-duration", 1, ""),
        ("duration_min_voltage_pu", "voltage-duration", 4, ""),
        ("duration_max_voltage_pu", "overvoltage-duration", 4, "overvoltage_pu"),
    )
}


class Durations(Section):
    """Duration curves of a substation, and in the overview of the worst few."""

    order = 40

    def gather(self, substation: Substation) -> Curves | None:
        if "duration_supply_kw" not in substation:
            return None
        curves = {name: substation[name] for name in _CURVES}
        return {n: {} if np.isnan(v[0]) else {substation.id: v} for n, v in curves.items()}

    def combine(self, one: Curves, other: Curves) -> Curves:
        """Keep the worst substations: curves cannot be added up, as their peaks differ in time."""
        worst = {}
        for name, curve in _CURVES.items():
            both, sign = one[name] | other[name], -1 if curve.high_is_worst else 1
            ranked = sorted((sign * values[0], key) for key, values in both.items())
            worst[name] = {key: both[key] for _, key in ranked[:MOST_CURVES]}
        return worst

    def overview(self, view: Overview, gathered: Curves | None) -> Iterator[Block]:
        if gathered and any(gathered.values()):
            remark = _REMARK
            if len(view.ranking) > MOST_CURVES:
                remark += f" Each figure has the {MOST_CURVES} substations with the worst peak."
            yield Heading("Duration curves", remark)
            yield from _figures(gathered, view.wording.limits, named=True)

    def detail(self, substation: Substation) -> Iterator[Block]:
        if (curves := self.gather(substation)) and any(curves.values()):
            yield Heading("Duration curves", _REMARK)
            yield from _figures(curves, substation.wording.limits, named=False)


def _figures(curves: Curves, limits: Mapping[str, float], named: bool) -> Iterator[Figure]:
    for name, curve in _CURVES.items():
        traces: list[dict[str, Any]] = [
            {
                "type": "scatter",
                "mode": "lines",
                "name": literal(key),
                "dx": 100 / (len(values) - 1),
                "y": numbers(values, curve.digits),
            }
            for key, values in curves[name].items()
        ]
        if not traces:
            continue
        beyond = "above" if curve.high_is_worst else "below"
        layout = axes(f"Share of the time at or {beyond} this value (%)", curve.declared.unit)
        remark = ""
        if curve.limit:
            layout |= limit_lines(limits[curve.limit])
            remark = "The dashed line is the limit."
        layout |= {"showlegend": named, "height": 300}
        yield Figure(curve.kind, curve.declared.label, traces, layout, remark, wide=False)


section = Durations()
