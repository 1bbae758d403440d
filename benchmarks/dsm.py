"""Compare no control, steering and feedback on the Lochem-like example, over several seeds."""

import argparse
import tempfile
import tomllib
from pathlib import Path

import numpy as np
from feederflow.data_schemas.stores.results_store import ResultsStore
from feederflow.pipeline import study
from matplotlib.figure import Figure

EXAMPLE = Path(__file__).parents[1] / "examples" / "lochem"
# Each row's keys under [dsm], and its colour.
ROWS = {
    "No control": ({"control": "no-control"}, "#777777"),
    "Steering": ({"control": "steering"}, "#d55e00"),
    "Steering with feedback": ({"control": "feedback"}, "#0072b2"),
}
MEASURES = {
    "min_mean_voltage_v": "Mean voltage, V",
    "min_household_voltage_v": "Worst voltage, V",
    "max_cable_loading_percent": "Worst cable usage, %",
    "max_three_sigma_kw": "3\N{GREEK SMALL LETTER SIGMA} of the total, kW",
    "voltage_violations": "Violations",
}
# Each curve's label, and the sign that sorts it from the worst to the best.
CURVES = {
    "day_min_voltage_v": ("Lowest voltage at a household, V", 1),
    "day_max_cable_loading_percent": ("Highest cable usage, %", -1),
    "day_demand_kw": ("Total demand, kW", -1),
}
Runs = dict[str, dict[str, np.ndarray]]


def measure(seeds: range, work: Path) -> Runs:
    """Return each row's measures and curves, with the seed first."""
    example, runs = tomllib.loads((EXAMPLE / "study.toml").read_text())["dsm"], {}
    for row, (keys, _) in ROWS.items():
        found = []
        for seed in seeds:
            file = {"grid": EXAMPLE / "grid", "dsm": example | keys | {"seed": seed}}
            results = study(file, work / "results.zarr", overwrite=True)
            if (summary := results.summary())["failures"]:
                raise SystemExit(f"{row}, seed {seed}: {summary['failures'][0]['reason']}")
            ((_, part),) = ResultsStore(results.path).parts(results.scenarios[0])
            found.append(summary | {name: part[name][0] for name in CURVES})
        runs[row] = {name: np.array([run[name] for run in found]) for name in MEASURES | CURVES}
    return runs


def table(runs: Runs) -> str:
    def cell(values: np.ndarray) -> str:
        digits = 1 if values.dtype.kind == "f" else 0
        return f"{values.mean():.1f} ({values.min():.{digits}f} to {values.max():.{digits}f})"

    lines = [["", *MEASURES.values()], ["---"] * (1 + len(MEASURES))]
    lines += [[row, *(cell(own[name]) for name in MEASURES)] for row, own in runs.items()]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def wins(runs: Runs) -> str:
    lines, rows = [], list(runs)
    for better, other in zip(rows[1:], rows, strict=False):
        volts, usage = (runs[better][name] - runs[other][name] for name in list(MEASURES)[1:3])
        lines.append(
            f"{better} against {other.lower()}, of {len(volts)} seeds: a higher worst voltage in "
            f"{(volts > 0).sum()}, a lower worst cable usage in {(usage < 0).sum()}."
        )
    return "\n".join(lines)


def plot(runs: Runs, picture: Path) -> None:
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    for axes, (name, (label, sign)) in zip(figure.subplots(1, 3), CURVES.items(), strict=True):
        for row, own in runs.items():
            ranked, colour = sign * np.sort(sign * own[name]), ROWS[row][1]
            style = "--" if "feedback" in row else "-"
            hours = np.linspace(0, 24, ranked.shape[1])
            axes.plot(hours, np.median(ranked, axis=0), color=colour, label=row, linestyle=style)
            axes.fill_between(hours, ranked.min(0), ranked.max(0), color=colour, alpha=0.15, lw=0)
        axes.set(xlabel="Hours, from the worst to the best", ylabel=label, xlim=(-0.2, 24))
        axes.set_xticks(range(0, 25, 6))
        axes.grid(alpha=0.3)
    for axes, limit in zip(figure.axes, (207, 100), strict=False):
        axes.axhline(limit, color="black", linestyle=":", linewidth=1, label="Limit")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(picture, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10, help="run the seeds 1 to this (10)")
    parser.add_argument("--plot", type=Path, help="a .png or .svg file for the duration curves")
    options = parser.parse_args()
    if options.seeds < 1:
        parser.error("--seeds must be 1 or more")
    with tempfile.TemporaryDirectory() as work:
        runs = measure(range(1, options.seeds + 1), Path(work))
    print(f"Mean (least to most) of {options.seeds} seeds", table(runs), wins(runs), sep="\n\n")
    if options.plot:
        plot(runs, options.plot)


if __name__ == "__main__":
    main()
