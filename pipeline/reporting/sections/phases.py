"""Three phases: each conductor's voltage, unbalance, and currents in the neutral."""

from collections.abc import Iterator

import numpy as np

from ....data_schemas.results.phases import CURRENT_NAMES
from ..blocks import Block, Figure, Heading
from ..charts import COLOURS, PURPLE
from ..distance import Distances
from ..section import Section
from ..views import Substation


class Phases(Section):
    """Each conductor's voltage by distance, and the assets with the most unbalance."""

    order = 80

    def detail(self, substation: Substation) -> Iterator[Block]:
        if "phase" not in substation:
            return
        blocks: list[Block] = [*_conductors(substation)]
        if name := substation.first("customer_unbalance_percent", "customer_max_unbalance_percent"):
            columns = (name.removeprefix("customer_"), "voltage_pu", "highest_voltage_pu")
            title = "Customers with the most unbalance"
            blocks += substation.worst(title, "customer", substation[name], columns)
        if name := substation.first("neutral_current_a", "max_neutral_current_a"):
            columns = (name, *CURRENT_NAMES[:3], "loading_percent")
            title = "Branches with the most current in the neutral"
            blocks += substation.worst(title, "branch", substation[name], columns)
        if blocks:
            remark = "Unbalance is the negative-sequence voltage, relative to the positive one."
            yield Heading("Phases and neutral", remark)
            yield from blocks


def _conductors(substation: Substation) -> Iterator[Figure]:
    lowest = substation.first("conductor_voltage_pu", "conductor_min_voltage_pu")
    if lowest is None:
        return
    names, most = substation.part["phase"].tolist(), substation.allowance.points // 6
    voltage_pu, traces, distances = substation[lowest], [], Distances(substation)
    for slot, (name, colour) in enumerate(zip(names[:3], COLOURS, strict=False)):
        traces += distances.points(f"Phase {name}", voltage_pu[:, slot], colour, most)
    if traces:
        title = "Voltage of each phase" + ", lowest of all steps" * ("min" in lowest)
        layout, remark = distances.axes("To ground (p.u.)"), distances.remark(traces)
        yield Figure("phases", title, traces, layout, remark, wide="n" not in names)
    if "n" in names:
        nominal_kv = substation.grid.column("buses", "nominal_kv")[substation.rows("bus")]
        neutral_pu = substation[lowest.replace("min", "max")][:, names.index("n")]
        neutral_v = neutral_pu * nominal_kv * (1000 / np.sqrt(3))
        if traces := distances.points("Neutral", neutral_v, PURPLE, most, digits=2):
            title = "Voltage of the neutral" + ", highest of all steps" * ("min" in lowest)
            yield Figure("neutral", title, traces, distances.axes("To ground (V)"), wide=False)


section = Phases()
