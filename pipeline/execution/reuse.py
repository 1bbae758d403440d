"""Results that need not be computed again: a cut run's own, and an earlier run's."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from ...data_schemas.errors import InputError, StoreError
from ...data_schemas.stores.grid_store import PartInfo, open_part
from ...data_schemas.stores.integrity import mend_part
from ...data_schemas.stores.places import folder_at
from ...data_schemas.stores.results_store import GRID_COPY, ResultsStore, result_folder
from .lost_parts import WORKER_DIED
from .tasks import map_tasks, thread_count
from .work import Work


def intact_parts(store: ResultsStore, digests: Mapping[str, str], grid: Sequence[PartInfo]) -> set:
    """Return the names of the parts whose results are all there, and pass their checksums.

    What other programs need to read those parts is restored on the way.
    """

    def check(info: PartInfo) -> str | None:
        if not (_is_intact(store, info, digests[info.name]) and _has_its_grid(store, info)):
            return None
        mend_part(store.folder, info, len(store.scenarios))
        return info.name

    return set(map_tasks(check, grid, None, thread_count())) - {None}


def open_previous(place: Any, identity: Mapping[str, Any]) -> ResultsStore | None:
    """Open the results to take from, unless there are none that could serve."""
    if place is None:
        return None
    folder = folder_at(place)
    if not folder.exists():
        warnings.warn(f"{folder} does not exist, so everything is solved.", stacklevel=1)
        return None
    store = ResultsStore(folder)
    if store.release_other_than(identity["versions"].get("feederflow")):
        warnings.warn(f"{folder} is from another release, so everything is solved.", stacklevel=1)
        return None
    alike = store.attributes["kind"] == identity["kind"]
    return store if alike and len(store.scenarios) == len(identity["scenarios"]) else None


def reusable_parts(previous: ResultsStore, digests: Mapping[str, str]) -> dict[str, PartInfo]:
    """Return, by the name of a part, the earlier part that had the same inputs."""
    names = {digest: name for name, digest in digests.items()}

    def match(info: PartInfo) -> tuple[str, PartInfo] | None:
        try:
            digest = previous.part(previous.scenarios[0], info).attributes["input_digest"]
        except StoreError:
            return None
        fits = digest in names and _is_intact(previous, info, digest)
        return (names[digest], info) if fits else None

    return dict(filter(None, map_tasks(match, previous.grid.parts, None, thread_count())))


def reuse(previous: ResultsStore, earlier: Mapping[str, PartInfo], work: Sequence[Work]) -> None:
    """Take over the results of these parts, by hard links where the file system allows."""

    def take(item: Work) -> None:
        with item.storing():
            item.copy_grid()
            for scenario in range(len(previous.scenarios)):
                old = result_folder(previous.folder, scenario, earlier[item.info.name])
                old.copy_to(item.folder(scenario))
            mend_part(item.results, item.info, len(previous.scenarios))

    list(map_tasks(take, work, None, thread_count()))


def _is_intact(store: ResultsStore, info: PartInfo, digest: str) -> bool:
    try:
        for scenario in reversed(store.scenarios):
            group = store.part(scenario, info)
            if group.attributes["input_digest"] != digest:
                return False
            if group.attributes["details"].get(WORKER_DIED):
                return False
            group.verify()
    except StoreError:
        return False
    return True


def _has_its_grid(store: ResultsStore, info: PartInfo) -> bool:
    """Results cannot be read without the ids in their copy of the grid."""
    try:
        open_part(store.folder / GRID_COPY, info).group.verify()
    except (StoreError, InputError):
        return False
    return True
