"""Time series beside power-grid-model's batch mode, and with controls beside the plain one."""

import os
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path

import numpy as np
from feederflow import pipeline
from feederflow.data_schemas.formats.power_grid_model.components import components
from feederflow.data_schemas.grid import Grid
from feederflow.data_schemas.stores.grid_store import GridStore
from feederflow.pipeline.ingest.grid_import import write_grid
from feederflow.pipeline.series.profile_uses import find_uses
from feederflow.pipeline.series.profiles import read_profiles
from feederflow.pipeline.series.times import time_text

from examples.time_series.make_profiles import write_profiles

from .cases import SHAPES, Case, substations
from .harness import Bench, Command, feederflow, module, parser, remove, run, size
from .peers import pgm, pgm_phases
from .series_variants import VARIANTS, write_own_profiles

PEER = "power-grid-model"
FIRST_DAY = date(2025, 3, 3)
DEFAULTS = {"loads": "household", "generators": "pv"}
SIMBENCH_GRID = "1-MVLV-semiurb-all-0-no_sw"
LARGEST_GAP_PU, LARGEST_PHASE_GAP_PU = 1e-6, 2e-3
JOBS = ("peer", "controls", "phases", "collapses")


@dataclass(frozen=True)
class Series:
    """A grid with profiles. `grids` are its substations as the peer gets them."""

    name: str
    store: Path
    profiles: list[Path]
    grids: Iterable[tuple[str, Grid]]
    defaults: dict[str, str] = field(default_factory=dict)
    phases: bool = False

    def study(self, path: Path, *lines: str) -> Path:
        keys = [f'default_{table[:-1]}_profile = "{name}"' for table, name in self.defaults.items()]
        files = [f'grid = "{self.store}"', f"profiles = {list(map(str, self.profiles))}"]
        files += ["phases = true"] * self.phases
        path.write_text("\n".join([*files, "[series]", *keys, *lines, ""]))
        return path


def synthetic(bench: Bench, shape: str, days: int = 0, phases: bool = False) -> Series:
    case, days = Case(bench, shape, bench.options.buses), days or bench.options.days
    profiles = bench.prepared(
        f"{days}-days.csv", lambda path: write_profiles(path, FIRST_DAY, days)
    )
    grids = (named for piece in case.pieces() for named in substations(piece))
    name = f"{case.name}, {days} days" + ", three phases" * phases
    return Series(name, case.store(), [profiles], grids, DEFAULTS, phases)


def variant(bench: Bench, plain: Series, name: str) -> Series:
    """Return the synthetic country's series with one of the `VARIANTS`."""
    case, profiles = Case(bench, "synth", bench.options.buses), plain.profiles

    def make(path: Path) -> None:
        write_grid(VARIANTS[name](Grid.concatenate(list(case.pieces()))), path)

    if name == "own-profiles":
        own = f"{profiles[0].stem}-own.parquet"
        profiles = [
            *profiles,
            bench.prepared(own, lambda path: write_own_profiles(path, plain.profiles[0])),
        ]
    return replace(plain, store=bench.prepared(f"{case.name}-{name}.zarr", make), profiles=profiles)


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
        (pgm_phases if series.phases else pgm).save(grid, folder / f"{name}.input")
        column = np.array([*map(names.index, uses[name].names), len(names)])
        arrays = {"bus_id": grid["buses"].strings("bus_id").astype(str)}
        for block in components(grid):
            if block.kind in ("sym_load", "sym_gen"):
                rows = np.arange(len(block.table))[block.rows]
                element = rows + len(grid["loads"]) * (block.kind == "sym_gen")
                for x, profile in (("p", uses[name].active), ("q", uses[name].reactive)):
                    power = np.broadcast_to(block.attributes[f"{x}_specified"], len(block.table))
                    key, power, own = f"{block.kind}.{x}", power[rows], column[profile[element]]
                    if series.phases:
                        power = power[:, None] * pgm_phases.phase_shares(block.table)[rows]
                        key, own = f"a{key}", own[:, None]
                    arrays |= {key: power, f"{key}_profile": own}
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


def lowest_gap_pu(results: Path, inputs: Path, outputs: Path) -> float:
    """Compare the lowest voltage of all. The peer has no neutral, and so only comes close."""
    theirs = [np.load(outputs / f"{p.stem}.npz")["min_voltage_pu"] for p in inputs.glob("*.uses")]
    lowest_pu = min(own[own > 0].min() for own in theirs)
    gap_pu = abs(pipeline.Results(results).summary()["min_voltage_pu"] - lowest_pu)
    if not gap_pu <= LARGEST_PHASE_GAP_PU:
        raise SystemExit(f"feederflow and {PEER} differ by {gap_pu:.2g} p.u.")
    return float(gap_pu)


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
        "largest gap, p.u.": (lowest_gap_pu if series.phases else largest_gap_pu)(
            out, inputs, theirs
        ),
    }


def against_plain(bench: Bench, plain: Series, others: dict[str, tuple]) -> None:
    """Time each of the `others`, which is a series and any lines for its table [series]."""
    commands = []
    for name, (series, *lines) in {"plain": (plain,), **others}.items():
        out, study = (bench.work / f"series-{name}.{suffix}" for suffix in ("zarr", "toml"))
        argv = feederflow("study", series.study(study, *lines), out)
        commands.append(Command(name, argv, out, status=3 * (name == "collapses")))
    rows = bench.compare(plain.name, GridStore(plain.store).buses, commands)
    for row in rows.values():
        for clock in ("wall", "cpu"):
            ratio = getattr(row, f"{clock}_s") / getattr(rows["plain"], f"{clock}_s")
            row.notes[f"times the plain {clock} time"] = round(ratio, 2)


def controls(bench: Bench) -> None:
    plain, regulated = synthetic(bench, "synth"), synthetic(bench, "regulated")
    others = {"regulated": (regulated,), "taps-stay": (regulated, 'taps = "stay"')}
    others |= {name: (variant(bench, plain, name),) for name in VARIANTS}
    against_plain(bench, plain, others)


def collapses(bench: Bench) -> None:
    plain = synthetic(bench, "synth", days=1, phases=True)
    against_plain(bench, plain, {"collapses": (variant(bench, plain, "collapses"),)})


def main() -> None:
    options, shapes = parser(__doc__), (*SHAPES, "regulated", "simbench")
    options.add_argument("--jobs", nargs="+", choices=JOBS, default=JOBS, help="what to measure")
    options.add_argument(
        "--grids", nargs="+", choices=shapes, default=shapes, help="for the job `peer`"
    )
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
    jobs = bench.options.jobs
    for shape in bench.options.grids if "peer" in jobs else ():
        measure(bench, simbench_year(bench) if shape == "simbench" else synthetic(bench, shape))
    if "controls" in jobs:
        controls(bench)
    if "phases" in jobs:
        measure(bench, synthetic(bench, "synth", phases=True))
    if "collapses" in jobs:
        collapses(bench)
    bench.finish()


if __name__ == "__main__":
    main()
