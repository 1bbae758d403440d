"""Measure short circuits at all buses, beside a load flow and beside pandapower's `calc_sc`."""

from pathlib import Path
from time import process_time

import numpy as np
from feederflow.data_schemas.stores.grid_store import GridStore

from .harness import Bench, Command, Row, feederflow, parser, remove, run, size

SOURCE_MVA = 250.0
FAULTS = {"three-phase max": (), "earth min": ("--fault", "earth", "--case", "min")}


def main() -> None:
    arguments = parser(__doc__)
    add = arguments.add_argument
    add("--sizes", nargs="*", type=size, default=[2_400_000], help="buses of the country")
    add("--peer-sizes", nargs="*", type=size, default=[10_000], help="buses, with pandapower too")
    options = arguments.parse_args()
    bench = Bench("short_circuit", options)
    try:
        for buses in options.sizes:
            measure(bench, buses)
        for buses in options.peer_sizes:
            rows = measure(bench, buses)
            notes = beside_pandapower(country(bench, buses), bench.work / "faults.zarr")
            rows["three-phase max"].notes |= notes
    finally:
        bench.finish()


def country(bench: Bench, buses: int) -> Path:
    def make(path: Path) -> object:
        return run(feederflow("synth", "--buses", buses, path))

    return bench.prepared(f"country-{buses}.zarr", make)


def measure(bench: Bench, buses: int) -> dict[str, Row]:
    grid, out = country(bench, buses), bench.work / "results.zarr"
    workers = "--workers", bench.options.workers
    assumed = "--assume-missing", "--source-mva", SOURCE_MVA
    commands = [Command("load flow", feederflow("solve", grid, out, *workers), out)] + [
        Command(name, feederflow("short-circuit", grid, out, *own, *assumed, *workers), out)
        for name, own in FAULTS.items()
    ]
    return bench.compare("all buses", buses, commands, "load flow")


def beside_pandapower(grid: Path, out: Path) -> dict[str, float]:
    """Return the CPU times in a running process. pandapower takes one substation at a time.

    It runs with `inverse_y=False`, and so solves for each bus in turn.
    """
    from feederflow.pipeline import open_results, short_circuit
    from pandapower.shortcircuit import calc_sc

    from .peers.panda import to_net

    ours_s = np.inf
    for _ in range(3):
        remove(out)
        start_s = process_time()
        short_circuit(grid, out, assume_missing=True, source_mva=SOURCE_MVA, workers=1)
        ours_s = min(ours_s, process_time() - start_s)
    store, theirs_s, theirs_ka = GridStore(grid), 0.0, []
    for info in store.parts:
        net, node = to_net(store.part(info).grid)
        net.ext_grid["s_sc_max_mva"], net.ext_grid["rx_max"] = SOURCE_MVA, 0.1
        net.sgen["k"], net.sgen["sn_mva"] = 1.2, np.hypot(net.sgen.p_mw, net.sgen.q_mvar)
        start_s = process_time()
        calc_sc(net, ip=True, inverse_y=False)
        theirs_s += process_time() - start_s
        theirs_ka.append(net.res_bus_sc["ikss_ka"].to_numpy()[node[: info.buses]])
    ratio = open_results(out).buses()["ikss_ka"].to_numpy() / np.concatenate(theirs_ka)
    return {
        "cpu_s_in_process": round(ours_s, 3),
        "pandapower_cpu_s": round(theirs_s, 1),
        "times_as_fast": round(theirs_s / ours_s),
        "largest_difference": float(np.nanmax(np.abs(ratio - 1))),
    }


if __name__ == "__main__":
    main()
