"""Measure `solve`, `import`, `summary` and `--help` on countries of several sizes."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.compute as pc
import pyarrow.parquet as pq

from .cases import MESHED_SHARES, Case
from .harness import Bench, Command, feederflow, module, parser, remove, run, size
from .peers import TOLERANCE

JOBS = ("solve", "other-grids", "import", "start")
PEER = "power-grid-model"
SHUFFLED = f"{PEER}-shuffled"
SLOW_PEERS = ("pandapower", "lightsim2grid")
# lightsim2grid puts a transformer's no-load admittance in the middle, and the others at the ends.
AGREEMENT_PU = {PEER: 1e-6, SHUFFLED: 1e-6, "pandapower": 1e-6, "lightsim2grid": 1e-5}
CHECKED_SUBSTATIONS = 4


def main() -> None:
    arguments = parser(__doc__)
    add = arguments.add_argument
    add("--jobs", nargs="+", choices=JOBS, default=JOBS, help="what to measure")
    add("--sizes", nargs="+", type=size, default=[240_000, 2_400_000, 24_000_000], help="buses")
    add("--other-size", type=size, help="buses of the other grids; the largest size if not given")
    add("--slow-peers-up-to", type=size, default=2_400_000, help=f"buses, for {SLOW_PEERS}")
    add("--name", default="country", help="name of the JSON and Markdown files")
    options = arguments.parse_args()

    bench = Bench(options.name, options)
    largest = Case(bench, "synth", max(options.sizes))
    try:
        if "solve" in options.jobs:
            for buses in options.sizes:
                slow = SLOW_PEERS if buses <= options.slow_peers_up_to else ()
                solve(Case(bench, "synth", buses), (PEER, *slow))
        if "start" in options.jobs:
            start(largest)
        if "import" in options.jobs:
            imports(largest)
        if "other-grids" in options.jobs:
            for shape in MESHED_SHARES:
                solve(Case(bench, shape, options.other_size or largest.buses), (PEER, SHUFFLED))
    finally:
        # What was measured before a failure took long, and is kept.
        bench.finish()


def solve(case: Case, peers: tuple[str, ...]) -> None:
    bench, ours = case.bench, _our_solve(case)
    runs = {peer: PEER if peer == SHUFFLED else peer for peer in peers}
    inputs = {peer: case.peer_input(runs[peer], peer == SHUFFLED) for peer in peers}
    if case.shape == "synth":
        runs["io_only"], inputs["io_only"] = "io_only", inputs[PEER]
    outputs = {program: bench.work / f"results-{program}" for program in inputs}
    commands = [
        Command(
            program,
            module("peers", runs[program], inputs[program], out, bench.options.workers),
            out,
        )
        for program, out in outputs.items()
    ]
    rows = bench.compare(f"solve {case.shape}", case.buses, [ours, *commands], PEER)

    if SHUFFLED in rows:
        own = rows["feederflow"]
        own.notes["speedup_on_shuffled_rows"] = rows[SHUFFLED].wall_s / own.wall_s
    for name in _sample(inputs[PEER]):
        exported = bench.work / "exported.parquet"
        remove(exported)
        run(feederflow("export", ours.output, "buses", exported, "--substation", name))
        for peer in peers:
            gap_pu = _gap_pu(exported, inputs[peer] / f"{name}.ids", outputs[peer] / f"{name}.npz")
            if not gap_pu <= AGREEMENT_PU[peer]:
                bench.rows[:] = bench.rows[: -len(rows)]
                raise SystemExit(f"{case.name}, {name}: {peer} differs by {gap_pu:.1e} p.u.")
            notes = rows[peer].notes
            notes["voltage_gap_pu"] = max(gap_pu, notes.get("voltage_gap_pu", 0))
    for output in outputs.values():
        remove(output)


def imports(case: Case) -> None:
    store = case.bench.work / "imported.zarr"
    for job, shuffled in (("import in order", False), ("import shuffled", True)):
        command = Command("feederflow", feederflow("import", case.tables(shuffled), store), store)
        case.bench.compare(job, case.buses, [command])
    remove(store)


def start(case: Case) -> None:
    ours = _our_solve(case)
    if not _results(case).exists():
        run(ours.argv)
    summary = feederflow("summary", ours.output, "--substation", "S001")
    case.bench.compare("summary of one substation", case.buses, [Command("feederflow", summary)])
    case.bench.compare("--help", 0, [Command("feederflow", feederflow("--help"))])


def _results(case: Case) -> Path:
    return case.bench.work / f"results-{case.name}.zarr"


def _our_solve(case: Case) -> Command:
    options = ("--tolerance", TOLERANCE, "--workers", case.bench.options.workers)
    results = _results(case)
    return Command("feederflow", feederflow("solve", case.store(), results, *options), results)


def _sample(folder: Path) -> list[str]:
    """Return a few substations, from the smallest to the largest."""
    files = sorted(folder.glob("*.input"), key=lambda path: path.stat().st_size)
    ranks = np.unique(np.linspace(0, len(files) - 1, CHECKED_SUBSTATIONS).round().astype(int))
    return [files[rank].stem for rank in ranks]


def _gap_pu(exported: Path, ids: Path, results: Path) -> float:
    """Return the largest difference in complex voltage, or NaN if one of ours is missing."""
    ours, their_ids = pq.read_table(exported), pq.read_table(ids)["id"]
    ours = ours.take(pc.index_in(their_ids, ours["bus_id"].cast(their_ids.type).combine_chunks()))
    with np.load(results) as theirs:
        return float(np.abs(_phasors(ours) - _phasors(theirs)).max())


def _phasors(table: Any) -> np.ndarray:
    magnitude, angle = (np.asarray(table[name], float) for name in ("voltage_pu", "angle_deg"))
    return magnitude * np.exp(1j * np.radians(angle))


if __name__ == "__main__":
    main()
