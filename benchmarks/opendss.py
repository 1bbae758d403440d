"""Measure the import and solve of OpenDSS scripts, beside OpenDSS's own time for them."""

import random
from pathlib import Path
from time import process_time

from feederflow.data_schemas.validation import load_grid

from .harness import Bench, Command, feederflow, module, parser, size

PEER = "opendss"
TOLERANCE = 1e-6
HOUSES_OF_A_TRANSFORMER = 8
_HEAD = """Clear
New Circuit.town basekv=12.47 pu=1.02 bus1=busbar mvasc3=1e6 mvasc1=1e6
New LineCode.main r1=0.12 x1=0.39 r0=0.26 x0=1.2 c1=11 c0=5 units=km normamps=700
New LineCode.drop nphases=2 rmatrix=(0.9 | 0.37 0.9) xmatrix=(0.5 | 0.4 0.5) units=km
"""


def main() -> None:
    arguments = parser(__doc__)
    add = arguments.add_argument
    add("--sizes", nargs="*", type=size, default=[10_000, 100_000], help="buses of made-up towns")
    add("--masters", nargs="*", type=Path, default=[], help="master files of other circuits")
    options = arguments.parse_args()
    bench = Bench("opendss", options)
    try:
        measure(bench, "start-up", town(bench, 10))
        for buses in options.sizes:
            measure(bench, "town", town(bench, buses))
        for master in options.masters:
            measure(bench, master.parent.name, master.resolve())
    finally:
        bench.finish()


def measure(bench: Bench, job: str, master: Path) -> None:
    """Time both as commands, and then without their start-up."""
    from .peers.opendss import run_script

    results, out = bench.work / "results.zarr", bench.work / "opendss.npy"
    options = ("--phases", "--tolerance", TOLERANCE, "--workers", bench.options.workers)
    commands = [
        Command("feederflow", feederflow("solve", master, results, *options), results),
        Command(PEER, module("peers.opendss", "script", master, out), out),
    ]
    rows = bench.compare(job, len(load_grid(master)["buses"]), commands, PEER)
    jobs = {"feederflow": lambda: _solve(master), PEER: lambda: run_script(str(master), str(out))}
    least_s = dict.fromkeys(jobs, float("inf"))
    for _ in range(1 + bench.options.runs):
        for program, work in jobs.items():
            start = process_time()
            work()
            least_s[program] = min(least_s[program], process_time() - start)
    for program, seconds in least_s.items():
        rows[program].notes["cpu_without_start_s"] = seconds
    rows["feederflow"].notes["times_opendss"] = least_s["feederflow"] / least_s[PEER]


def _solve(master: Path) -> None:
    from feederflow.pipeline.flow.settings import SolveSettings
    from feederflow.pipeline.flow.solver import solve_grid

    flow = solve_grid(load_grid(master), SolveSettings(phases=True, tolerance=TOLERANCE))
    if flow.solution.failures:
        raise SystemExit(f"{master} is not solved: {flow.solution.failures}")


def town(bench: Bench, buses: int) -> Path:
    """Return a script of MV feeders with centre-tapped transformers, and a drop for each house."""

    def write(path: Path) -> None:
        draw, lines = random.Random(0), [_HEAD]
        for pole in range(buses // (HOUSES_OF_A_TRANSFORMER + 2)):
            before, kva = f"p{pole - 1}" if pole % 100 else "busbar", draw.choice((37.5, 50, 75))
            lines += [
                f"New Line.p{pole} bus1={before} bus2=p{pole} linecode=main units=m "
                f"length={draw.uniform(20, 90):.1f}",
                f"New Transformer.t{pole} phases=1 windings=3 xhl=2 xht=2 xlt=1.4 %noloadloss=0.2",
                f"~ buses=[p{pole}.{pole % 3 + 1} s{pole}.1.0 s{pole}.0.2] kvs=[7.2 0.12 0.12] "
                f"kvas=[{kva} {kva} {kva}] %rs=[0.6 1.2 1.2]",
            ]
            for house in (f"h{pole}_{n}" for n in range(HOUSES_OF_A_TRANSFORMER)):
                lines += [
                    f"New Line.{house} phases=2 bus1=s{pole}.1.2 bus2={house}.1.2 linecode=drop "
                    f"units=m length={draw.uniform(10, 40):.1f}",
                    f"New Load.{house} phases=2 bus1={house}.1.2 kv=0.208 pf=0.95 "
                    f"kw={draw.uniform(1, 6):.2f}",
                ]
        ending = ["Set VoltageBases=[12.47 0.208]", "CalcVoltageBases", "Solve", ""]
        path.write_text("\n".join(lines + ending))

    return bench.prepared(f"town-{buses}.dss", write)


if __name__ == "__main__":
    main()
