"""The grids that are measured, in each program's own files. They are made once and kept."""

from collections.abc import Iterator
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from feederflow.data_schemas.formats.tables_out import write_tables
from feederflow.data_schemas.grid import Grid
from feederflow.pipeline.ingest.synthetic import make_piece, plan_country
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from . import bushy
from .harness import Bench, feederflow, run
from .peers import MODULES

SEED = 1
MESHED_SHARES = {"radial": 0.0, "tenth-meshed": 0.1, "third-meshed": 1 / 3}
SUPPLIES = {"synth": "ideal", "regulated": "regulated"}
SHAPES = ("synth", *MESHED_SHARES)


@dataclass(frozen=True)
class Case:
    """A grid of one shape and size."""

    bench: Bench
    shape: str
    buses: int

    @property
    def name(self) -> str:
        return f"{self.shape}-{self.buses}"

    def pieces(self) -> Iterator[Grid]:
        if self.shape in SUPPLIES:
            yield from map(make_piece, plan_country(self.buses, SEED, SUPPLIES[self.shape]))
            return
        for number, buses in enumerate(bushy.substation_sizes(self.buses), start=1):
            yield bushy.make_substation(number, buses, MESHED_SHARES[self.shape])

    def tables(self, shuffled: bool = False) -> Path:
        """Return a folder of Parquet tables."""
        if shuffled:
            return self.bench.prepared(
                f"{self.name}-shuffled", lambda path: _shuffle(self.tables(), path)
            )
        return self.bench.prepared(
            f"{self.name}-tables", lambda path: write_tables(self.pieces(), path, "parquet")
        )

    def store(self) -> Path:
        """Return the grid store. A grid that `synth` did not make comes from shuffled rows."""

        def make(path: Path) -> None:
            if self.shape in SUPPLIES:
                options = "--seed", SEED, "--substations", SUPPLIES[self.shape]
                run(feederflow("synth", "--buses", self.buses, *options, path))
            else:
                run(feederflow("import", self.tables(shuffled=True), path))

        return self.bench.prepared(f"{self.name}.zarr", make)

    def peer_input(self, program: str, shuffled: bool = False) -> Path:
        """Return a folder with a peer's file for each substation, and the ids of its buses.

        Unless `shuffled`, rows stay in the order in which they were generated, which suits a peer.
        """

        def make(folder: Path) -> None:
            peer = import_module(f"benchmarks.peers.{MODULES[program]}")
            folder.mkdir()
            rng = np.random.default_rng(SEED)
            for piece in self.pieces():
                for name, grid in substations(piece):
                    if shuffled:
                        grid = grid.take(
                            {k: rng.permutation(len(t)) for k, t in grid.tables.items()}
                        )
                    peer.save(grid, folder / f"{name}.input")
                    pq.write_table(pa.table({"id": grid["buses"].ids}), folder / f"{name}.ids")

        return self.bench.prepared(f"{self.name}-{program}" + "-shuffled" * shuffled, make)


def substations(grid: Grid) -> Iterator[tuple[str, Grid]]:
    """Yield what each source feeds, without the open switches between substations."""
    lines, units, switches = grid["lines"], grid["transformers"], grid["switches"]
    closed, count = switches["closed"], len(grid["buses"])
    start = np.concatenate([lines["from_bus"], units["hv_bus"], switches["from_bus"][closed]])
    end = np.concatenate([lines["to_bus"], units["lv_bus"], switches["to_bus"][closed]])
    graph = coo_array((np.ones(len(start)), (start, end)), shape=(count, count))
    _, island = connected_components(graph, directed=False)
    for name, bus in zip(grid["sources"].ids.to_pylist(), grid["sources"]["bus_id"], strict=True):
        fed = island == island[bus]
        rows = {
            key: np.flatnonzero(np.all([fed[table[c]] for c in table.schema.bus_columns], axis=0))
            for key, table in grid.tables.items()
        }
        rows["tap_regulators"] = np.flatnonzero(
            fed[units["hv_bus"][grid["tap_regulators"]["transformer_id"]]]
        )
        yield name, grid.take(rows | {"buses": np.flatnonzero(fed)})


def _shuffle(source: Path, target: Path) -> None:
    rng = np.random.default_rng(SEED)
    target.mkdir()
    for file in sorted(source.iterdir()):
        table = pq.read_table(file)
        pq.write_table(
            table.take(rng.permutation(len(table))), target / file.name, compression="zstd"
        )
