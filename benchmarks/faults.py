"""Disturb runs at seeded random moments, finish them, and compare every byte with a calm run."""

import hashlib
import json
import random
import signal
import subprocess
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil

from .harness import Bench, feederflow, parser, remove, run, size

FAULTS = ("worker killed", "all killed", "command killed", "SIGTERM")


def main() -> None:
    arguments = parser(__doc__)
    add = arguments.add_argument
    add("--trials", type=int, default=50)
    add("--seed", type=int, default=1)
    add("--buses", type=size, default=2_400_000, help="size of the synthetic grid")
    add("--grid", type=Path, help="a grid store to use instead")
    options = arguments.parse_args()
    bench = Bench("faults", options)
    grid = options.grid or bench.prepared(
        f"synth-{options.buses}.zarr",
        lambda path: run(feederflow("synth", "--buses", options.buses, path)),
    )
    calm, older, out = (bench.work / f"faults-{name}.zarr" for name in ("calm", "older", "out"))
    run(feederflow("solve", grid, older, "--overwrite", "--load-scale", 0.5))
    solve = feederflow("solve", grid, "--quiet", "--workers", options.workers)
    wall_s = run([*solve, calm, "--overwrite"]).wall_s
    wanted, earlier = contents(calm), contents(older)
    tally: Counter[str] = Counter()
    for trial in range(options.trials):
        fault, rng = FAULTS[trial % len(FAULTS)], random.Random(f"{options.seed} {trial}")
        remove(out)
        if replaces := rng.random() < 0.4:
            subprocess.run(["cp", "-R", older, out], check=True)
        flags = ["--overwrite"] if replaces else []
        hit, status = disturb([*solve, out, *flags], out, fault, rng, wall_s, parts_done(calm))
        if status:
            assert fault != "worker killed", f"trial {trial}: a dead worker ended the run"
            assert not replaces or contents(out) in (earlier, wanted), (
                f"trial {trial}: results lost"
            )
            # A replacement that had not begun has nothing to resume.
            resumable = not replaces or (hidden(out) / "next" / "zarr.json").exists()
            run([*solve, out, "--resume" if resumable else "--overwrite"])
        assert contents(out) == wanted, f"trial {trial} ({fault}) gave other results"
        assert not hidden(out).exists(), f"trial {trial} ({fault}) left files behind"
        tally[fault if hit else "too late to disturb"] += 1
    (bench.out / "faults.json").write_text(json.dumps(tally, indent=1) + "\n")
    print(f"{options.trials} runs ended with the calm run's results: {dict(tally)}")


def disturb(
    command: list[object], out: Path, fault: str, rng: random.Random, wall_s: float, parts: int
) -> tuple[bool, int]:
    """Run the command with one fault. Return whether that came in time, and the exit status."""
    writing = hidden(out) / "next" if out.exists() else out
    quiet = subprocess.DEVNULL
    process = psutil.Popen([str(word) for word in command], stdout=quiet, stderr=quiet)
    # Mostly while results are written, since start-up is a large share of a short run.
    if fault != "worker killed" and rng.random() < 0.25:
        time.sleep(rng.uniform(0, wall_s))
    else:
        after = rng.randint(1, max(1, parts - 1))
        while process.poll() is None and parts_done(writing) < after:
            time.sleep(0.005)
        time.sleep(rng.uniform(0, 0.01))
    family, hit = [], False
    with suppress(psutil.NoSuchProcess, IndexError):
        family = process.children(recursive=True)
        if fault == "worker killed":
            victims = [rng.choice([p for p in family if p.ppid() != process.pid])]
        else:
            victims = [process, *family] if fault == "all killed" else [process]
        for victim in victims:
            victim.send_signal(signal.SIGTERM if fault == "SIGTERM" else signal.SIGKILL)
            hit = True
    status = process.wait()
    deadline = time.monotonic() + 30
    while any(map(lives, family)):
        assert time.monotonic() < deadline, f"{fault} left processes behind"
        time.sleep(0.02)
    return hit and (status != 0 or fault == "worker killed"), status


def lives(process: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def hidden(store: Path) -> Path:
    return store.with_name(f".{store.name}.run")


def parts_done(store: Path) -> int:
    with suppress(OSError):
        return len(list(store.glob("scenarios/0/*/zarr.json")))
    return 0


def contents(store: Path) -> dict[str, str]:
    """Return a digest of every file but the log, and of the root without its times."""
    files = {
        str(file.relative_to(store)): hashlib.sha256(file.read_bytes()).hexdigest()
        for file in store.rglob("*")
        if file.is_file() and file.parent != store / "log"
    }
    root = json.loads((store / "zarr.json").read_text())["attributes"]["feederflow"]
    return files | {"zarr.json": json.dumps(root | {"started": 0, "elapsed_s": 0}, sort_keys=True)}


if __name__ == "__main__":
    main()
