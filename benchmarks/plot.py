"""Plot time and memory against size, from the JSON of the country benchmark."""

import argparse
import json
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

STYLES = {
    "feederflow": {"color": "#0072b2", "marker": "o", "linewidth": 2.5},
    "power-grid-model": {"color": "#d55e00", "marker": "s"},
    "lightsim2grid": {"color": "#009e73", "marker": "^"},
    "pandapower": {"color": "#cc79a7", "marker": "D"},
    "io_only": {"color": "#777777", "linestyle": "--", "label": "reading and writing only"},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measurements", type=Path)
    parser.add_argument("picture", type=Path, help="a .png or .svg file")
    options = parser.parse_args()
    record = json.loads(options.measurements.read_text())
    rows = sorted(
        (r for r in record["rows"] if r["job"] == "solve synth"), key=lambda r: r["buses"]
    )
    if not rows:
        parser.error(f"{options.measurements} has no rows of the job `solve`")

    figure = Figure(figsize=(10, 4.2), layout="constrained")
    labels = {"wall_s": "Wall time, s", "peak_mb": f"Peak {record['memory'].upper()}, MB"}
    for axes, (quantity, label) in zip(figure.subplots(1, 2), labels.items(), strict=True):
        for program, style in STYLES.items():
            if own := [(r["buses"], r[quantity]) for r in rows if r["program"] == program]:
                axes.loglog(*zip(*own, strict=True), **{"label": program} | style)
        axes.set(xlabel="Buses", ylabel=label, xticks=sorted({row["buses"] for row in rows}))
        axes.xaxis.set(major_formatter=EngFormatter(sep=""), minor_formatter=NullFormatter())
        axes.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
        axes.yaxis.set_major_formatter("{x:g}")
        axes.grid(alpha=0.3)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.suptitle(f"Exact load flow of a synthetic country, {record['workers']} workers")
    figure.savefig(options.picture, dpi=130)


if __name__ == "__main__":
    main()
