"""Write made-up quarter-hour profiles with the shapes of Dutch households, businesses and PV.

    python make_profiles.py profiles.csv --start 2025-03-24 --days 7

They are multipliers of each element's design power, so that their yearly peak is about 1.
"""

import argparse
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

ZONE = ZoneInfo("Europe/Amsterdam")
LATITUDE_RAD, LONGITUDE_DEG = np.radians(52.1), 5.2


def make_profiles(start: date, days: int, seed: int = 1) -> tuple[list[datetime], dict]:
    """Return the local times, and the multipliers by name."""
    first = datetime(start.year, start.month, start.day, tzinfo=ZONE).astimezone(UTC)
    utc = [first + timedelta(minutes=15 * step) for step in range(96 * days)]
    times = [moment.astimezone(ZONE) for moment in utc]
    hour = np.array([t.hour + t.minute / 60 for t in times])
    solar_hour = np.array([t.hour + t.minute / 60 for t in utc]) + LONGITUDE_DEG / 15
    winter = np.cos(2 * np.pi * (np.array([t.timetuple().tm_yday for t in times]) + 10) / 365)
    works = np.array([t.weekday() < 5 for t in times])
    rng = np.random.default_rng(seed)

    def around(centre_h: float, width_h: float) -> np.ndarray:
        return np.exp(-(((hour - centre_h) / width_h) ** 2))

    def noise(size: float, steps: int) -> np.ndarray:
        knots = rng.normal(0, size, len(times) // steps + 2)
        return np.interp(np.arange(len(times)) / steps, np.arange(len(knots)), knots)

    household = 0.2 + 0.2 * around(8, 1.5) * works + 0.2 * around(13, 4) + 0.7 * around(19, 2.6)
    business = 0.3 + 0.62 * np.minimum(1.5 * around(12.5, 4.5), 1) * np.where(works, 1, 0.25)
    tilt_rad = np.radians(-23.44) * winter
    sun = np.sin(LATITUDE_RAD) * np.sin(tilt_rad)
    sun += np.cos(LATITUDE_RAD) * np.cos(tilt_rad) * np.cos(np.pi * (solar_hour / 12 - 1))
    clear = np.clip(0.65 + noise(0.3, 96) + noise(0.15, 3), 0.1, 1)
    return times, {
        "household": household * (0.83 + 0.17 * winter) * (1 + noise(0.04, 96) + noise(0.02, 1)),
        "business": business * (0.92 + 0.08 * winter) * (1 + noise(0.04, 96) + noise(0.02, 1)),
        "pv": 1.1 * sun.clip(min=0) * clear,
    }


def write_profiles(path: Path, start: date, days: int) -> None:
    times, values = make_profiles(start, days)
    rows = [
        ",".join([time.isoformat(timespec="minutes"), *(f"{value:.4f}" for value in row)])
        for time, *row in zip(times, *values.values(), strict=True)
    ]
    path.write_text("\n".join([",".join(["time", *values]), *rows, ""]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--start", type=date.fromisoformat, default=date(2025, 1, 1))
    parser.add_argument("--days", type=int, default=365)
    options = parser.parse_args()
    write_profiles(options.out, options.start, options.days)
