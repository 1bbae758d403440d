"""How often and how long each customer is expected to be off."""

import numpy as np

from ....data_schemas.stores.results_store import PartResult
from ....kernels.arrays import Index
from ...flow.totals import by_substation
from ...model import supply_zones
from ...model.prepared import Prepared
from ..switching.graph import SwitchGraph
from .schema import SCHEMA
from .settings import Reliability


class Interruptions:
    """Sums over outages. A fault in a section trips its feeder; a transformer has its own fuse."""

    def __init__(self, graph: SwitchGraph, rates: Reliability) -> None:
        self._graph, self._rates = graph, rates
        grid, feeders = graph.prepared.grid, supply_zones.feeders(graph.prepared)
        self._feeder_of_load = feeders.bus[grid["loads"]["bus_id"]]
        self._feeder_of_branch = feeders.branch
        edge = graph.edge_of_branch[: len(grid["lines"])]
        length_km = grid["lines"]["length_km"] * grid["lines"]["parallel"]
        self._length_km = np.bincount(edge[edge >= 0], length_km[edge >= 0], len(graph.kind))
        self._count, self._hours = np.zeros((2, len(graph.node_of_load)))

    def add(self, edge: int, branch: int, lost: Index, left: Index | None) -> None:
        """Add an outage that cuts off the nodes `lost`. None for `left` means it is not known."""
        graph, rates = self._graph, self._rates
        is_hit, feeder = np.isin(graph.node_of_load, lost), self._feeder_of_branch[branch]
        rate, repair_hours = rates.transformer_failures_per_year, rates.transformer_repair_hours
        if not graph.is_transformer[edge]:
            rate = rates.line_failures_per_km_year * self._length_km[edge]
            repair_hours = rates.line_repair_hours
            if feeder != supply_zones.NONE:
                is_hit |= self._feeder_of_load == feeder
        hours = is_hit * min(rates.switching_hours, repair_hours)
        stays_off = np.isin(graph.node_of_load, lost if left is None else left)
        self._count += rate * is_hit
        self._hours += rate * np.where(stays_off, np.nan if left is None else repair_hours, hours)

    def enter(self, result: PartResult, own: Prepared) -> None:
        """Add the indices to the result of `own`, whose loads are the graph's first."""
        rows, by = slice(len(own.is_customer)), by_substation(own)["customer"]
        supplied = own.is_customer & ~own.dead_buses[own.grid["loads"]["bus_id"]]
        count, hours = (np.where(supplied, v[rows], np.nan) for v in (self._count, self._hours))
        energy_kwh = hours * np.maximum(self._graph.load_kw[rows], 0)
        result.arrays |= SCHEMA.variables(
            {
                "interruptions_per_year": count,
                "minutes_off_per_year": 60 * hours,
                "unsupplied_kwh_per_year": energy_kwh,
            }
        )
        customers = np.where(by.count(supplied), by.count(supplied), np.nan)
        unknown = np.where(by.count(supplied & np.isnan(hours)), np.nan, 0)
        result.substations |= {
            "saifi": by.sum(count) / customers,
            "saidi_minutes": 60 * by.sum(hours) / customers + unknown,
            "energy_not_supplied_kwh": by.sum(energy_kwh) + unknown,
        }
