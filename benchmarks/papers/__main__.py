"""Reproduces the papers' tables, and writes them beside ours to papers.md."""

import argparse
from pathlib import Path

from ..harness import size
from . import linear, linear_solvers, newton, sweeps

PARTS = {
    "newton": newton.tables,
    "linear": linear.tables,
    "sweeps": sweeps.tables,
    "solvers": linear_solvers.tables,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, help="folder for papers.md; else it is only printed")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--buses", type=size, default="100k", help="of the grid for `solvers`")
    options, texts = parser.parse_args(), []
    for part in options.parts:
        for table in PARTS[part](options.buses) if part == "solvers" else PARTS[part]():
            texts.append(str(table))
            print(table, flush=True)
    if options.out:
        options.out.mkdir(parents=True, exist_ok=True)
        (options.out / "papers.md").write_text("\n".join(texts), encoding="utf-8")


if __name__ == "__main__":
    main()
