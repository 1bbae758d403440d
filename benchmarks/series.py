"""Time series beside power-grid-model's batch mode: four weeks on two substations, and SimBench."""

import os
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

import numpy as np
from feederflow import pipeline
from feederflow.data_schemas.formats.power_grid_model.components import components
from feederflow.data_schemas.grid import Grid
from feederflow.data_schemas.stores.grid_store import GridStore
from feederflow.pipeline.series.profile_uses import find_uses
from feederflow.pipeline.series.profiles import read_profiles
from feederflow.pipeline.series.times import time_text

from examples.time_series.make_profiles import write_profiles

from .cases import SHAPES, Case, substations
from .harness import Bench, Command, feederflow, module, parser, remove, run, size
from .peers import pgm

PEER = "power-grid-model"
FIRST_DAY = date(2025, 3, 3)
DEFAULTS = {"loads": "household", "generators": "pv"}
SIMBENCH_GRID = "1-MVLV-semiurb-all-0-no_sw"
LARGEST_GAP_PU = 1e-6


@dataclass(frozen=True)
class Series:
    """A grid with profiles. `grids` are its substations as the peer gets them."""

    name: str
    store: Path
    profiles: list[Path]
    grids: Iterable[tuple[str, Grid]]
    defaults: dict[str, str] = field(default_factory=dict)

    def study(self, path: Path, *lines: str) -> Path:
        keys = [f'default_{table[:-1]}_profile = "{name}"' for table, name in self.defaults.items()]
        files = [f'grid = "{self.store}"', f"profiles = {list(map(str, self.profiles))}"]
        path.write_text("\n".join([*files, "[series]", *keys, *lines, ""]))
        return path


def synthetic(bench: Bench, shape: str) -> Series:
    case, days = Case(bench, shape, bench.options.buses), bench.options.days
    profiles = bench.prepared(
        f"{days}-days.csv", lambda path: write_profiles(path, FIRST_DAY, days)
    )
    grids = (named for piece in case.pieces() for named in substations(piece))
    return Series(f"{case.name}, {days} days", case.store(), [profiles], grids, DEFAULTS)


def simbench_year(bench: Bench) -> Series:
    def make(folder: Path) -> None:
        import simbench

        net = simbench.get_simbench_net(SIMBENCH_GRID)
        pipeline.import_grid(net, folder / "grid.zarr")
        for name in ("load", "renewables"):
            net.profiles[name].to_parquet(folder / f"{name}.parquet")

    folder = bench.prepared(SIMBENCH_GRID, make)
    store = GridStore(folder / "grid.zarr")
    grids = ((info.name, store.part(info).grid) for info in store.parts)
    profiles = sorted(folder.glob("*.parquet"))
    return Series(f"{SIMBENCH_GRID}, a year", folder / "grid.zarr", profiles, grids)


def save_for_peer(series: Series, folder: Path) -> None:
    grids = dict(series.grids)
    uses = {name: find_uses(grid, series.defaults) for name, grid in grids.items()}
    names = sorted({name for own in uses.values() for name in own.names})
    profiles = read_profiles(series.profiles, names)
    folder.mkdir()
    np.save(folder / "time_s.npy", profiles.time_s)
    columns = [*(profiles.values[name] for name in names), np.ones(len(profiles.time_s))]
    np.save(folder / "multipliers.npy", np.column_stack(columns))
    for name, grid in grids.items():
        pgm.save(grid, folder / f"{name}.input")
        column = np.array([*map(names.index, uses[name].names), len(names)])
        arrays = {"bus_id": grid["buses"].strings("bus_id").astype(str)}
        for block in components(grid):
            if block.kind in ("sym_load", "sym_gen"):
                rows = np.arange(len(block.table))[block.rows]
                element = rows + len(grid["loads"]) * (block.kind == "sym_gen")
                for x, profile in (("p", uses[name].active), ("q", uses[name].reactive)):
                    power = np.broadcast_to(block.attributes[f"{x}_specified"], len(block.table))
                    arrays[f"{block.kind}.{x}"] = power[rows]
                    arrays[f"{block.kind}.{x}_profile"] = column[profile[element]]
        with (folder / f"{name}.uses").open("wb") as file:
            np.savez(file, **arrays)


def largest_gap_pu(results: Path, inputs: Path, outputs: Path) -> float:
    """Compare every bus's lowest and highest voltage."""
    ours, gaps = pipeline.Results(results).buses().set_index("bus_id"), []
    for path in inputs.glob("*.uses"):
        own, theirs = ours.loc[np.load(path)["bus_id"]], np.load(outputs / f"{path.stem}.npz")
        for name in ("min_voltage_pu", "max_voltage_pu"):
            gaps.append(np.abs(own[name].fillna(0) - theirs[name]).max())
    if not max(gaps) <= LARGEST_GAP_PU:
        raise SystemExit(f"feederflow and {PEER} differ by {max(gaps):.2g} p.u.")
    return float(max(gaps))


def measure(bench: Bench, series: Series) -> None:
    stem, workers = series.name.replace(", ", "-").replace(" ", "-"), bench.options.workers
    inputs = bench.prepared(f"{stem}-{PEER}", lambda path: save_for_peer(series, path))
    time_s = np.load(inputs / "time_s.npy")
    buses = GridStore(series.store).buses
    timed = len(time_s)
    if bench.options.peer_bus_steps:
        timed = min(timed, max(bench.options.peer_bus_steps // buses, 1))
    out, theirs, study = (bench.work / name for name in ("series.zarr", "peer", "series.toml"))
    commands = [
        Command("feederflow", feederflow("study", series.study(study), out), out),
        Command(PEER, module("peers.pgm_series", inputs, timed, theirs, workers), theirs),
    ]
    rows = bench.compare(series.name, buses, commands, PEER)
    if timed < len(time_s):
        # Only the peer's loop over the steps is scaled, and not its start.
        stepping_s = max(np.load(file)["stepping_s"] for file in theirs.iterdir())
        scaled_s = rows[PEER].wall_s + float(stepping_s) * (len(time_s) / timed - 1)
        rows[PEER].notes = {"timed on steps": timed, "SCALED to all, s": round(scaled_s)}
        rows["feederflow"].speedup = scaled_s / rows["feederflow"].wall_s
        rows["feederflow"].notes["speed-up"] = "against the scaled time"
        remove(out)
        is_absolute = bool(series.defaults)
        end = f"end = {time_text(time_s[timed], is_absolute)}"
        run(feederflow("study", series.study(study, end), out))
    rows["feederflow"].notes |= {
        "steps": len(time_s),
        "largest gap, p.u.": largest_gap_pu(out, inputs, theirs),
    }


def main() -> None:
    options, shapes = parser(__doc__), (*SHAPES, "simbench")
    options.add_argument("--grids", nargs="+", choices=shapes, default=shapes, help="what to solve")
    options.add_argument("--buses", type=size, default="200k", help="of the made-up grids")
    options.add_argument("--days", type=int, default=28, help="of quarter hours on those")
    options.add_argument(
        "--peer-bus-steps",
        type=size,
        help="time the peer on about this many buses times steps, such as 20M, and scale it",
    )
    bench = Bench("series", options.parse_args())
    # Without a cluster feederflow takes the cores that it finds, so both get only these.
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: bench.options.workers])
    warnings.simplefilter("ignore")
    for shape in bench.options.grids:
        measure(bench, simbench_year(bench) if shape == "simbench" else synthetic(bench, shape))
    bench.finish()


if __name__ == "__main__":
    main()
