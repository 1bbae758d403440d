"""Times whole commands in alternating runs, and reports medians as JSON and Markdown.

bench = Bench("example", parser("What it measures").parse_args())
grid = bench.prepared("grid.zarr", lambda path: run(feederflow("synth", "--buses", "1M", path)))
out = bench.work / "results.zarr"
bench.compare("solve", 1_000_000, [Command("feederflow", feederflow("solve", grid, out), out)])
bench.finish()
"""

import argparse
import json
import os
import platform
import resource
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from importlib import metadata
from pathlib import Path
from statistics import median
from typing import Any

import psutil

ROOT = Path(__file__).resolve().parents[1]
SAMPLE_EVERY_S = {"rss": 0.02, "pss": 0.1}
SAMPLES_PER_SCAN = 10
LIBRARIES = ("feederflow", "petsc4py", "numpy", "power-grid-model", "pandapower", "lightsim2grid")


@dataclass(frozen=True)
class Command:
    """One contestant. Its `output` is removed before each run, outside the clock."""

    program: str
    argv: Sequence[object]
    output: Path | None = None
    #: The exit status that it must have.
    status: int = 0


@dataclass(frozen=True)
class Run:
    """What one run of a command took."""

    wall_s: float
    cpu_s: float
    peak_mb: float


@dataclass
class Row:
    """One program's runs of one job. `speedup` is the peer's time over this program's."""

    job: str
    buses: int
    program: str
    runs: list[Run]
    wall_s: float
    cpu_s: float
    peak_mb: float
    speedup: float | None = None
    notes: dict[str, Any] = field(default_factory=dict)


def parser(description: str | None) -> argparse.ArgumentParser:
    """Return a parser with the options that every benchmark takes."""
    options = argparse.ArgumentParser(
        description=description, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    add = options.add_argument
    add("--work", type=Path, required=True, help="folder for inputs, kept between runs")
    add("--out", type=Path, help="folder for the JSON and Markdown; the work folder if not given")
    add("--runs", type=int, default=3, help="timed runs of each command")
    add("--warm-up", type=int, default=1, help="untimed runs first, which fill the caches")
    add("--workers", type=int, default=2, help="processes for each program")
    add("--memory", choices=SAMPLE_EVERY_S, default="rss", help="what is summed over processes")
    return options


def size(text: str) -> int:
    """Read a count such as 2.4M or 100k."""
    factor = {"k": 1e3, "m": 1e6}.get(text[-1:].lower())
    return round(float(text[:-1]) * factor) if factor else int(text)


def feederflow(*arguments: object) -> list[object]:
    return [Path(sys.executable).with_name("feederflow"), *arguments]


def module(name: str, *arguments: object) -> list[object]:
    """Return the command that runs a module of this folder, such as `peers.io_only`."""
    return [sys.executable, "-m", f"benchmarks.{name}", *arguments]


def remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def run(argv: Sequence[object], memory: str = "rss", expected: int = 0) -> Run:
    """Run a command to its end. A failure stops the benchmark and shows the command's output."""
    words = [str(word) for word in argv]
    done, peak_bytes = threading.Event(), [0]
    with tempfile.TemporaryFile("w+") as log:
        cpu_before_s, start = _children_cpu_s(), time.perf_counter()
        process = subprocess.Popen(words, stdout=log, stderr=log, cwd=ROOT)
        watcher = threading.Thread(target=_watch, args=(process.pid, memory, done, peak_bytes))
        watcher.start()
        try:
            status = process.wait()
            wall_s = time.perf_counter() - start
        finally:
            done.set()
            watcher.join()
        if status != expected:
            log.seek(0)
            raise SystemExit(f"{' '.join(words)} ended with status {status}:\n{log.read()[-4000:]}")
    return Run(wall_s, _children_cpu_s() - cpu_before_s, peak_bytes[0] / 1e6)


def _children_cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _watch(pid: int, memory: str, done: threading.Event, peak_bytes: list[int]) -> None:
    """Keep the largest sum of memory over a process and its descendants."""
    family: list[psutil.Process] = []
    samples = 0
    while not done.wait(SAMPLE_EVERY_S[memory] if samples else 0):
        # Looking for descendants costs far more than reading their sizes.
        if samples % SAMPLES_PER_SCAN == 0 or memory == "pss":
            with suppress(psutil.NoSuchProcess):
                root = psutil.Process(pid)
                family = [root, *root.children(recursive=True)]
        samples += 1
        total = 0
        for process in family:
            with suppress(psutil.NoSuchProcess, psutil.AccessDenied):
                usage = process.memory_info() if memory == "rss" else process.memory_full_info()
                total += getattr(usage, memory)
        peak_bytes[0] = max(peak_bytes[0], total)


class Bench:
    """One benchmark's work folder and measurements."""

    def __init__(self, name: str, options: argparse.Namespace) -> None:
        self.name = name
        self.options = options
        self.work: Path = options.work.resolve()
        self.out: Path = options.out or self.work
        self.rows: list[Row] = []
        self.work.mkdir(parents=True, exist_ok=True)
        self.out.mkdir(parents=True, exist_ok=True)

    def prepared(self, name: str, make: Callable[[Path], object]) -> Path:
        """Return an input in the work folder, which `make` writes unless an earlier run did."""
        path = self.work / name
        if not path.exists():
            print(f"Preparing {name}", file=sys.stderr)
            aside = path.with_name(f"unfinished-{path.name}")
            remove(aside)
            make(aside)
            aside.rename(path)
        return path

    def compare(
        self, job: str, buses: int, commands: Sequence[Command], peer: str | None = None
    ) -> dict[str, Row]:
        """Run the commands in turn, round after round. Their last outputs stay, to be checked."""
        runs: dict[str, list[Run]] = {command.program: [] for command in commands}
        for turn in range(-self.options.warm_up, self.options.runs):
            for command in commands:
                if command.output:
                    remove(command.output)
                os.sync()  # Else this run would pay for writing the last one's output to disk.
                result = run(command.argv, self.options.memory, command.status)
                print(
                    f"{job}, {buses:,}, {command.program}: {result.wall_s:.2f} s", file=sys.stderr
                )
                if turn >= 0:
                    runs[command.program].append(result)
        rows = {
            program: Row(
                job,
                buses,
                program,
                own,
                wall_s=median(each.wall_s for each in own),
                cpu_s=median(each.cpu_s for each in own),
                peak_mb=median(each.peak_mb for each in own),
            )
            for program, own in runs.items()
        }
        if peer:
            for row in rows.values():
                row.speedup = rows[peer].wall_s / row.wall_s
        self.rows += rows.values()
        return rows

    def finish(self) -> Path:
        """Write the JSON and the Markdown table, print the table, and return the JSON's path."""
        options, path = self.options, self.out / f"{self.name}.json"
        record = {
            "machine": f"{platform.machine()}, {os.cpu_count()} cores",
            "python": platform.python_version(),
            "versions": _versions(),
            "workers": options.workers,
            "memory": options.memory,
            "rows": [asdict(row) for row in self.rows],
        }
        path.write_text(json.dumps(record, indent=1) + "\n")
        lines = [
            "| Job | Buses | Program | Wall, s (range) | CPU, s | Peak, MB | Speed-up | Notes |",
            "|---|--:|---|--:|--:|--:|--:|---|",
            *map(_table_line, self.rows),
            "",
            f"Medians of {options.runs} alternating runs with {options.workers} workers on "
            f"{record['machine']}. Memory is {options.memory.upper()}, summed over processes.",
        ]
        path.with_suffix(".md").write_text("\n".join(lines) + "\n")
        print(*lines, sep="\n")
        return path


def _table_line(row: Row) -> str:
    walls = [each.wall_s for each in row.runs]
    notes = (
        f"{name} {value:.2g}" if isinstance(value, float) else f"{name} {value}"
        for name, value in row.notes.items()
    )
    cells = (
        row.job,
        f"{row.buses:,}",
        row.program,
        f"{row.wall_s:.2f} ({min(walls):.2f}–{max(walls):.2f})",
        f"{row.cpu_s:.1f}",
        f"{row.peak_mb:,.0f}",
        "" if row.speedup is None else f"{row.speedup:.2f}×",
        ", ".join(notes),
    )
    return f"| {' | '.join(cells)} |"


def _versions() -> dict[str, str]:
    versions = {}
    for name in LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions
