"""Measure `--phases`: a synthetic country, and a day of the IEEE European LV feeder."""

import csv
from collections.abc import Callable
from pathlib import Path
from timeit import timeit

import numpy as np
import pyarrow.compute as pc
import pyarrow.parquet as pq
from feederflow.pipeline import study

from .cases import Case
from .country import _sample
from .harness import Bench, Command, feederflow, module, parser, remove, run, size
from .peers import TOLERANCE, pgm_phases

PEER, OPENDSS = "power-grid-model-phases", "opendss"
AGREEMENT_PU = 1e-6
# Where several transformers earth one meshed neutral, three wires cannot stand for four exactly.
MESHED_AGREEMENT_PU = 2e-3
MINUTES = 1440


def main() -> None:
    arguments = parser(__doc__)
    add = arguments.add_argument
    add("--sizes", nargs="*", type=size, default=[2_400_000], help="buses of the countries")
    add("--opendss-up-to", type=size, default=2_400_000, help="buses")
    add("--european-lv", type=Path, help="folder with the feeder's Master.dss; else no day is run")
    options = arguments.parse_args()
    bench = Bench("phases", options)
    try:
        if options.european_lv:
            day(bench, options.european_lv.resolve())
        for buses in options.sizes:
            slow = (OPENDSS,) if buses <= options.opendss_up_to else ()
            country(Case(bench, "synth", buses), (PEER, *slow))
    finally:
        bench.finish()


def country(case: Case, peers: tuple[str, ...]) -> None:
    bench, results = case.bench, case.bench.work / "results.zarr"
    options = ("--phases", "--tolerance", TOLERANCE, "--workers", bench.options.workers)
    commands = [
        Command("feederflow", feederflow("solve", case.store(), results, *options), results)
    ]
    for peer in peers:
        out = bench.work / f"results-{peer}"
        argv = module("peers", peer, case.peer_input(peer), out, bench.options.workers)
        commands.append(Command(peer, argv, out))
    rows, gaps_pu = bench.compare("solve --phases", case.buses, commands, PEER), []
    for name in _sample(case.peer_input(PEER)):
        ids = pq.read_table(case.peer_input(PEER) / f"{name}.ids")["id"]
        ours = _exported(bench, results, ids, "to_neutral_v", "--substation", name)
        with np.load(bench.work / f"results-{PEER}" / f"{name}.npz") as theirs:
            gaps_pu.append(np.abs(ours - theirs["voltage_pu"]).ravel())
    gap_pu = np.concatenate(gaps_pu)
    rows[PEER].notes |= {"median_gap_pu": np.median(gap_pu), "voltage_gap_pu": gap_pu.max()}
    if not (np.median(gap_pu) <= AGREEMENT_PU and gap_pu.max() <= MESHED_AGREEMENT_PU):
        raise SystemExit(f"{case.name}: {PEER} differs by {gap_pu.max():.1e} p.u.")


def day(bench: Bench, folder: Path) -> None:
    inputs = bench.prepared("european-lv", lambda path: _prepare_day(folder, path))
    results, workers = bench.work / "day.zarr", bench.options.workers
    theirs, opendss = bench.work / "day-pgm.npz", bench.work / "day-opendss.npz"
    files = inputs / "grid.input", inputs / "powers.npz", theirs
    commands = [
        Command("feederflow", feederflow("study", inputs / "day.toml", results), results),
        Command(PEER, module("peers.pgm_phases", *files, workers), theirs),
        Command(OPENDSS, module("peers.opendss", "day", folder / "Master.dss", opendss), opendss),
    ]
    ids = pq.read_table(inputs / "grid.ids")["id"]
    rows = bench.compare("European LV, 1,440 steps", len(ids), commands, PEER)
    warm = {
        "feederflow": lambda: study(inputs / "day.toml", results, overwrite=True),
        PEER: lambda: pgm_phases.batch(*map(str, files), str(workers)),
    }
    warm_s = _warm_s(warm, bench.options.runs)
    for program, seconds in warm_s.items():
        rows[program].notes["without_start_s"] = seconds
    rows["feederflow"].notes["speedup_without_start"] = warm_s[PEER] / warm_s["feederflow"]
    with np.load(theirs) as found:
        gap_pu = max(
            np.abs(
                _exported(bench, results, ids, f"{end}_voltage_v") - found[f"{end}_voltage_pu"]
            ).max()
            for end in ("min", "max")
        )
    rows[PEER].notes["voltage_gap_pu"] = gap_pu
    if not gap_pu <= 10 * AGREEMENT_PU:
        raise SystemExit(f"The European LV feeder: {PEER} differs by {gap_pu:.1e} p.u.")


def _warm_s(jobs: dict[str, Callable[[], object]], runs: int) -> dict[str, float]:
    """Time the same jobs, from file to file, in this process once it has run each of them."""
    rounds = [[timeit(job, number=1) for job in jobs.values()] for _ in range(1 + runs)]
    return dict(zip(jobs, np.median(rounds[1:], axis=0).tolist(), strict=True))


def _exported(bench: Bench, results: Path, ids: object, column: str, *options: str) -> np.ndarray:
    """Return a column of volts in p.u., as (bus, phase) in the order of `ids`."""
    path = bench.work / "exported.parquet"
    remove(path)
    run(feederflow("export", results, "buses", path, *options))
    table, by_phase = pq.read_table(path), []
    for phase in "abc":
        own = table.filter(pc.field("phase") == phase)
        own = own.take(pc.index_in(ids, own["bus_id"].combine_chunks()))
        by_phase.append(np.asarray(own[column]) / (np.asarray(own["nominal_kv"]) * 1000 / 3**0.5))
    return np.column_stack(by_phase)


def _prepare_day(source: Path, folder: Path) -> None:
    """Write the feeder for each program, with loads of constant power as published by the IEEE."""
    import pyarrow as pa
    from feederflow.data_schemas.formats import read_source
    from feederflow.data_schemas.validation import validate
    from feederflow.pipeline.ingest.grid_import import write_grid

    folder.mkdir()
    grid = validate(read_source(source / "Master.dss", None)).grid
    loads, count = grid["loads"], len(grid["loads"])
    grid = grid.changed("loads", v_min_pu=np.zeros(count), v_max_pu=np.full(count, np.nan))
    # power-grid-model gives a source's zero sequence the angle of its positive sequence.
    grid = grid.changed("sources", r0_x0_ratio=grid["sources"]["r_x_ratio"])
    write_grid(grid, folder / "grid.zarr")
    numbers = [name.lower().removeprefix("load") for name in loads.strings("load_id")]
    shapes = np.column_stack(
        [np.loadtxt(source / "Daily_1min_100profiles" / f"load_profile_{k}.txt") for k in numbers]
    )
    with (folder / "profiles.csv").open("w", newline="") as file:
        times = np.datetime64("2025-01-01T00:00") + np.arange(MINUTES)
        csv.writer(file).writerows(
            [
                ["time", *loads.strings("profile")],
                *([t, *row] for t, row in zip(times, shapes, strict=True)),
            ]
        )
    keys = (
        f'grid = "grid.zarr"\nprofiles = "profiles.csv"\nphases = true\ntolerance = {TOLERANCE}\n'
    )
    (folder / "day.toml").write_text(keys)
    pgm_phases.save(grid, folder / "grid.input")
    pq.write_table(pa.table({"id": grid["buses"].ids}), folder / "grid.ids")
    watts = 1e3 * shapes[:, :, None] * pgm_phases.phase_shares(loads)
    powers = {
        "p_specified": watts * loads["p_kw"][:, None],
        "q_specified": watts * loads["q_kvar"][:, None],
    }
    np.savez(folder / "powers.npz", **powers)


if __name__ == "__main__":
    main()
