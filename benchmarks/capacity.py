"""Time the hosting capacity, and compare a sample with bisection in power-grid-model.

Times are processor times of one thread, for both directions, without reading and storing.
"""

import argparse
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from feederflow.data_schemas.stores.grid_store import GridStore
from feederflow.pipeline import import_grid
from feederflow.pipeline.analyses.capacity.hosting import Hosting
from feederflow.pipeline.analyses.capacity.places import Places
from feederflow.pipeline.analyses.capacity.settings import DIRECTIONS, CapacitySettings
from feederflow.pipeline.flow.settings import SolveSettings
from feederflow.pipeline.flow.solver import solve_prepared
from feederflow.pipeline.ingest.synthetic.country import plan_country
from feederflow.pipeline.ingest.synthetic.piece import make_piece
from feederflow.pipeline.model.prepared import Prepared, load_part, prepare
from feederflow.pipeline.model.zones import of_subsystems

from .peers.pgm_capacity import Bisection


def grids(options: argparse.Namespace) -> Iterator[tuple[str, Prepared]]:
    for supply in options.substations:
        piece = plan_country(2 * options.buses, 1, supply)[0]
        city = options.city_customers
        one = replace(piece.substations[0], buses=options.buses + 8 * city, city_customers=city)
        yield f"Synthetic, {supply}", prepare(make_piece(replace(piece, substations=(one,))))
    for code in options.simbench:
        import simbench

        with tempfile.TemporaryDirectory() as folder:
            import_grid(simbench.get_simbench_net(code), Path(folder, "grid.zarr"))
            store = GridStore(Path(folder, "grid.zarr"))
            part = store.part(max(store.parts, key=lambda info: info.buses))
            yield code, load_part(part).loaded()


def measure(prepared: Prepared, sample: int) -> str:
    solving, settings = SolveSettings(), CapacitySettings()
    flow, subsystem = solve_prepared(prepared, solving), prepared.topology["subsystem"]
    bus = np.unique(prepared.grid["loads"]["bus_id"])
    bus = bus[subsystem[bus] >= 0]
    # The first call loads the kernels.
    Hosting(flow, solving, settings, bus[:0]).capacities(Places.of(bus[:1]), "load")
    began, hosting = time.process_time(), Hosting(flow, solving, settings, bus[:0])
    ours_kw = {name: hosting.capacities(Places.of(bus), name).kw for name in DIRECTIONS}
    ours_s = (time.process_time() - began) / len(bus)
    row = f"{len(bus):,} | {hosting.trial_counts.sum()} | {1e6 * ours_s:,.0f}"
    if not sample:
        return f"{row} | | |"
    chosen = np.random.default_rng(0).choice(len(bus), min(sample, len(bus)), replace=False)
    ratios, peer_s = [], 0.0
    for block in np.unique(subsystem[bus[chosen]]):
        own = chosen[subsystem[bus[chosen]] == block]
        zone = of_subsystems(flow.prepared, np.array([block]))
        peer = Bisection(zone.prepared, np.searchsorted(zone.rows["buses"], bus[own]))
        for name in DIRECTIONS:
            began = time.process_time()
            ratios += list(ours_kw[name][own] / peer.capacities_kw(settings.drawn(name)))
            peer_s += (time.process_time() - began) / len(chosen)
    error = f"{min(ratios) - 1:+.1%} to {max(ratios) - 1:+.1%}"
    return f"{row} | {1e3 * peer_s:,.0f} | {peer_s / ours_s:,.0f} | {error}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--buses", type=int, default=96_000, help="of the synthetic substation")
    parser.add_argument("--city-customers", type=int, default=0, help="in its city mesh")
    parser.add_argument("--substations", nargs="*", default=["ideal", "regulated"])
    parser.add_argument("--simbench", nargs="*", default=[], metavar="CODE")
    parser.add_argument("--sample", type=int, default=20, help="customers to bisect")
    options = parser.parse_args()
    print("| Grid | Customers | By full load flows | µs each | Bisection, ms | Ratio | Error |")
    print("|---|--:|--:|--:|--:|--:|---|")
    for name, prepared in grids(options):
        print(f"| {name} | {measure(prepared, options.sample)} |", flush=True)


if __name__ == "__main__":
    main()
