"""What a study says about its time series, and what planning adds to that."""

from dataclasses import dataclass, field
from datetime import datetime, tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ....data_schemas.stores.grid_store import PartInfo

if TYPE_CHECKING:
    from ...series.profiles import Profiles


class Planned(NamedTuple):
    """What only the planning process needs: the profiles, and the names that each part uses."""

    profiles: "Profiles"
    names: dict[str, list[str]]


@dataclass(frozen=True)
class SeriesSettings:
    """The profiles' files, the period, and the substations whose steps are kept.

    `places` says where keys stand in the study file. Planning fills in the fields after it.
    """

    paths: tuple[Path, ...]
    zone: tzinfo | None
    start: datetime | None
    end: datetime | None
    keep: tuple[str, ...]
    defaults: dict[str, str]
    places: dict[str, str]
    date_order: str | None = None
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
