"""The headline jobs beside a release, on grid stores that the release has written."""

import subprocess
import sys
from functools import partial
from pathlib import Path

from examples.time_series.make_profiles import write_profiles

from .harness import ROOT, Bench, Command, feederflow, parser, run, size
from .series import DEFAULTS, FIRST_DAY, Series

RELEASE = "release"
JOBS = {"solve": 24_000_000, "phases": 2_400_000, "series": 200_000}


def check_out(commit: str, folder: Path) -> None:
    """Unpack a commit so that `folder` on Python's path makes it the package `feederflow`."""
    (folder / "feederflow").mkdir(parents=True)
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True)
    subprocess.run(["tar", "-x", "-C", folder / "feederflow"], input=archive.stdout, check=True)


def main() -> None:
    arguments = parser(__doc__)
    add = arguments.add_argument
    add("--commit", default="1423f2d", help="the release")
    add("--jobs", nargs="+", choices=JOBS, default=list(JOBS), help="what to measure")
    add("--most-buses", type=size, default=max(JOBS.values()), help="for a quicker run")
    options = arguments.parse_args()
    bench = Bench("release", options)
    checkout = bench.prepared(f"release-{options.commit}", partial(check_out, options.commit))
    run([sys.executable, "-m", "compileall", "-q", checkout])

    def released(*words: object) -> list[object]:
        return ["env", f"PYTHONPATH={checkout}", *feederflow(*words)]

    for job in options.jobs:
        buses, out = min(JOBS[job], options.most_buses), bench.work / "results.zarr"
        grid = bench.prepared(
            f"{options.commit}-{buses}.zarr",
            lambda path, buses=buses: run(released("synth", "--buses", buses, path)),
        )
        words = [
            "solve",
            grid,
            out,
            "--workers",
            options.workers,
            *["--phases"] * (job == "phases"),
        ]
        if job == "series":
            profiles = bench.prepared("28-days.csv", lambda p: write_profiles(p, FIRST_DAY, 28))
            study = Series(job, grid, [profiles], (), DEFAULTS).study(bench.work / "series.toml")
            words = ["study", study, out]
        commands = [
            Command("feederflow", feederflow(*words), out),
            Command(RELEASE, released(*words), out),
        ]
        bench.compare(job, buses, commands, RELEASE)
    bench.finish()


if __name__ == "__main__":
    main()
