"""Write a made-up LV grid like the one in Lochem that Hoogsteen et al. describe.

Three feeders of about 400 m taper from Al 150 to Al 50, and 121 households hang on them by Al 16.
The paper gives no more than that: the sections, the service cables and the transformer are ours.
"""

import csv
import random
from pathlib import Path

FEEDERS = {"a": (40, 400), "b": (41, 420), "c": (40, 380)}  # Households and metres.
CABLES = ("Al 150", "Al 95", "Al 50")


def main(folder: Path) -> None:
    chance = random.Random(1)
    buses: list[tuple] = [("bus_id", "nominal_kv"), ("mv", 10), ("station", 0.4)]
    lines: list[tuple] = [("line_id", "from_bus", "to_bus", "length_km", "cable_type")]
    loads: list[tuple] = [("load_id", "bus_id", "p_kw", "phase", "customer_class")]
    for feeder, (count, metres) in FEEDERS.items():
        previous, joints = "station", (count + 1) // 2
        for house in range(count):
            joint, home = f"{feeder}{house // 2 + 1}", f"house-{feeder}{house + 1}"
            if joint != previous:
                cable = CABLES[house // 2 * len(CABLES) // joints]
                buses.append((joint, 0.4))
                lines.append(
                    (f"main-{joint}", previous, joint, round(metres / joints) / 1e3, cable)
                )
                previous = joint
            buses.append((home, 0.4))
            lines.append(
                (f"to-{home}", joint, home, (8 + int(13 * chance.random())) / 1e3, "Al 16")
            )
            loads.append((home, home, 1, "abc"[house % 3], "household"))
    tables = {
        "buses": buses,
        "lines": lines,
        "loads": loads,
        "sources": [("source_id", "bus_id"), ("lochem", "mv")],
        "transformers": [
            ("transformer_id", "hv_bus", "lv_bus", "transformer_type"),
            ("T1", "mv", "station", "0.4 MVA 10/0.4 kV"),
        ],
    }
    folder.mkdir(exist_ok=True)
    for name, rows in tables.items():
        with (folder / f"{name}.csv").open("w", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows(rows)


if __name__ == "__main__":
    main(Path(__file__).with_name("grid"))
