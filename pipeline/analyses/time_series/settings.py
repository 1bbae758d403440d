"""What a study says about its time series, and what planning adds to that."""

import re
from dataclasses import dataclass, field
from datetime import date, datetime, tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ....data_schemas.stores.grid_store import PartInfo
from ...series.dates import DATE_ORDERS
from ...series.profile_uses import DEFAULT_KEYS
from ...studies.sections import Section, suggest

if TYPE_CHECKING:
    from ...series.batteries import Battery
    from ...series.profiles import Profiles


class Planned(NamedTuple):
    """What only the planning process needs: the profiles, and the names that each part uses."""

    profiles: "Profiles"
    names: dict[str, list[str]]


@dataclass(frozen=True)
class SeriesSettings:
    """The profiles' files, the period, the controls, and the substations whose steps are kept.

    `places` says where keys stand in the study file, and `more_profiles` where it names profiles
    for more than the grid has. Planning fills in the fields after that.
    """

    paths: tuple[Path, ...]
    zone: tzinfo | None
    start: datetime | None
    end: datetime | None
    keep: tuple[str, ...]
    defaults: dict[str, str]
    places: dict[str, str]
    date_order: str | None = None
    taps_stay: bool = False
    batteries: "tuple[Battery, ...]" = ()
    more_profiles: dict[str, str] = field(default_factory=dict)
    steps: int = 0
    interval_s: int = 0
    is_absolute: bool = True
    has_kernel: bool = True
    phases: bool = False
    planned: Planned | None = field(default=None, repr=False, compare=False)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"planned": None}

    def kept(self, info: PartInfo) -> list[str]:
        return [name for name in info.substations if name in self.keep]


def read_keys(root: Section) -> dict[str, Any]:
    """Return the fields of `SeriesSettings` that the study file gives."""
    paths, table = root.paths("profiles", required=True), root.table("series")
    defaults = {name: table.text(key, "") for name, key in DEFAULT_KEYS.items()}
    has_order = table.raw("date_order") is not None
    return {
        "paths": paths,
        "start": _moment(table, "start"),
        "end": _moment(table, "end"),
        "zone": _zone(table),
        "keep": table.texts("keep"),
        "defaults": {name: profile for name, profile in defaults.items() if profile},
        "places": {key: table.place(key) for key in ("keep", "battery", "taps")},
        "date_order": table.choice("date_order", DATE_ORDERS) if has_order else None,
        "taps_stay": table.choice("taps", ("restart", "stay")) == "stay",
        "batteries": _batteries(table),
    }


def _batteries(table: Section) -> "tuple[Battery, ...]":
    if not (sections := table.tables("battery")):
        return ()
    from ...series.batteries import Battery

    batteries, taken = [], set[str]()
    for section in sections:
        section.raw("transformer", required=True)
        names = section.texts("transformer")
        if twice := taken.intersection(names):
            section.error("transformer", f"gives {min(twice)!r} a second battery", "Give it one")
        taken.update(names)
        sizes = []
        for key in ("power_kw", "energy_kwh", "limit_kw"):
            section.raw(key, required=True)
            sizes.append(section.number(key, 0.0, 0))
        efficiency = section.number("efficiency", 0.9, 0.1, 1)
        shaves = section.choice("shaves", ("load", "feed-in"))
        batteries.append(Battery(names, sizes[0], sizes[1], sizes[2], efficiency, shaves))
    return tuple(batteries)


def _moment(table: Section, key: str) -> datetime | None:
    if (value := table.raw(key)) is None:
        return None
    try:
        return datetime.fromisoformat(value.isoformat() if isinstance(value, date) else value)
    except (TypeError, ValueError):
        table.refuse(key, "is not a time", "Write it as 2025-01-31 or 2025-01-31T18:45:00")
        return None


def _zone(table: Section) -> tzinfo | None:
    if (name := table.text("timezone", None)) is None:
        return None
    import zoneinfo

    try:
        if re.fullmatch(r"[+-]\d\d:\d\d", name):
            return datetime.fromisoformat(f"2000-01-01T00:00{name}").tzinfo
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        otherwise = 'Give a name such as "Europe/Amsterdam", or an offset such as "+01:00"'
        table.refuse(
            "timezone", "is not known", suggest(name, zoneinfo.available_timezones(), otherwise)
        )
        return None
