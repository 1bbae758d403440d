"""A part's reduced system with its sources as nodes too, since an optimum may move them."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ....kernels.arrays import Complex, Index
from ....kernels.assembly import assemble
from ....kernels.network import Sources
from ....partitioning.subsystems import FIXED
from ...model.prepared import Prepared


class Nodes:
    """The system's rows, the buses of ideal sources, and the inner voltages of the other sources.

    Each inner voltage also counts as a bus, after the network's. `of_bus` is −1 for a bus that is
    eliminated or de-energised.
    """

    def __init__(self, prepared: Prepared) -> None:
        network, layout = prepared.network, prepared.layout
        sources, self._weak = network.sources, np.flatnonzero(~network.sources.ideal)
        inner = network.bus_count + np.arange(len(self._weak))
        self.bus: Index = np.concatenate([layout.kept, layout.fixed, inner]).astype(np.int32)
        self.source_bus: Index = sources.bus.copy()
        self.source_bus[self._weak] = inner
        self.of_bus: Index = np.full(network.bus_count + len(inner), -1, np.int32)
        self.of_bus[self.bus] = np.arange(len(self.bus))
        self.of_bus[layout.merged[:, 0]] = self.of_bus[layout.merged[:, 1]]
        self.fixed = slice(len(layout.kept), len(layout.kept) + len(layout.fixed))
        self.size = len(self.bus)

        weak = Sources(sources.bus[self._weak], sources.v_pu[self._weak], sources.y_pu[self._weak])
        all_free = layout._replace(
            kept=self.bus[: self.fixed.stop],
            fixed=layout.fixed[:0],
            edges=self._all_edges(prepared),
        )
        self._assembly = assemble(network._replace(sources=weak), all_free)
        y_pu = self._assembly.system.y_pu
        y_pu.resize((self.size, self.size))
        if len(inner):
            ends = self.of_bus[inner], self.of_bus[weak.bus]
            places = np.concatenate([ends[0], *ends]), np.concatenate([ends[0], *ends[::-1]])
            stamps = np.concatenate([weak.y_pu, -weak.y_pu, -weak.y_pu])
            y_pu = y_pu + csr_array((stamps, places), shape=(self.size, self.size))
        self.y_pu: csr_array = y_pu

    def voltages_pu(self, v_bus_pu: Complex, sources: Sources) -> Complex:
        return np.append(v_bus_pu[self.bus[: self.fixed.stop]], sources.v_pu[self._weak])

    @cached_property
    def to_buses(self) -> csr_array:
        """From the nodes' voltages to those of all buses. A row has two entries at most."""
        layout, weights, count = self._assembly.layout, self._assembly.weights, len(self.of_bus)
        steps, is_chain = layout.steps, layout.steps[:, 2] >= 0
        row = np.concatenate([self.bus, layout.merged[:, 0], steps[:, 0], steps[is_chain, 0]])
        column = np.concatenate([self.bus, layout.merged[:, 1], steps[:, 1], steps[is_chain, 2]])
        ones = np.ones(self.size + len(layout.merged))
        data = np.concatenate([ones, weights[:, 0], weights[is_chain, 1]])
        matrix: Any = csr_array((data, (row, column)), shape=(count, count))
        is_node = np.zeros(count, np.bool_)
        is_node[self.bus] = True
        # Each round doubles the number of steps that are undone.
        while not is_node[matrix.indices].all():
            matrix = csr_array(matrix @ matrix)
        entries = matrix.data, self.of_bus[matrix.indices], matrix.indptr
        return csr_array(entries, shape=(count, self.size))

    def _all_edges(self, prepared: Prepared) -> Index:
        """A load flow needs no branch between two fixed voltages, but the sources' powers do."""
        branches, is_fixed = prepared.network.branches, prepared.topology["subsystem"] == FIXED
        between = np.flatnonzero(
            is_fixed[branches.from_bus] & is_fixed[branches.to_bus] & (branches.y_series_pu != 0)
        )
        ends = self.of_bus[branches.from_bus[between]], self.of_bus[branches.to_bus[between]]
        more = np.column_stack([between, *ends])[np.lexsort([np.maximum(*ends), np.minimum(*ends)])]
        return np.concatenate([prepared.layout.edges, more]).astype(np.int32)
