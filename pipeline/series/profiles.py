"""Read profiles: a `time` column, and a column of multipliers for each name."""

import hashlib
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from datetime import datetime, tzinfo
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...data_schemas.errors import Finding, InputError
from ...data_schemas.formats.plain_numbers import read_plain_numbers
from ...data_schemas.source import SourceTable
from .dates import EXCEL_DAY_ZERO
from .times import TIME, Times, read_times, spacing, time_text


class _File(NamedTuple):
    """An opened table of profiles: its times as written, and how to `read` some columns."""

    table: SourceTable
    times: list[str | None]
    read: Callable[[Collection[str], np.ndarray, list[Finding]], dict[str, np.ndarray]]
    day_zero: datetime = EXCEL_DAY_ZERO


@dataclass(frozen=True)
class Profiles:
    """The wanted profiles that exist, at each step. `offered` names every column of the files.

    Unless `is_absolute`, the times had no offset, and stand here as if they were UTC.
    """

    time_s: np.ndarray
    interval_s: int
    is_absolute: bool
    values: dict[str, np.ndarray]
    offered: list[str]
    notes: list[str]

    @cached_property
    def digests(self) -> dict[str, str]:
        """A fingerprint of each profile, and under "" of the times."""
        arrays = self.values | {"": self.time_s}
        return {name: hashlib.sha256(x.tobytes()).hexdigest()[:32] for name, x in arrays.items()}


def read_profiles(
    paths: Sequence[Path],
    wanted: Collection[str],
    zone: tzinfo | None = None,
    start: datetime | None = None,
    end: datetime | None = None,
    date_order: str | None = None,
) -> Profiles:
    """The first file gives the steps, from `start` up to `end`. Others are matched by time."""
    tables, texts, readers, zeros = zip(
        *(_open(path, wanted, len(paths) == 1) for path in paths), strict=True
    )
    all_times: list[Times] = []
    for table, own, zero in zip(tables, texts, zeros, strict=True):
        is_same = all_times and (own, zero) == (texts[0], zeros[0])
        all_times.append(
            all_times[0] if is_same else read_times(table, own, zone, date_order, zero)
        )
    times = _within(tables[0], all_times[0], start, end)
    interval_s, notes = spacing(tables[0], times)
    notes += dict.fromkeys(own.note for own in all_times if own.note)
    values: dict[str, np.ndarray] = {}
    offered: dict[str, str] = {}
    findings: list[Finding] = []
    for table, own, read in zip(tables, all_times, readers, strict=True):
        index = times.index if table is tables[0] else _matching(table, own, tables[0], times)
        labels = {table.labels.get(name, name): name for name in table.columns if name != TIME}
        found = _find(wanted, labels)
        for name in found.keys() & values.keys():
            problem = f"is a profile in {offered.get(name, 'another file')} too"
            findings.append(
                Finding(problem, "Keep one", code="profile", file=table.file, value=name)
            )
        offered |= dict.fromkeys(labels, table.file)
        columns = read(dict.fromkeys(found.values()), index, findings)
        values |= {name: columns[column] for name, column in found.items()}
    if errors := [finding for finding in findings if finding.severity == "error"]:
        raise InputError(errors)
    notes += map(str, findings)
    return Profiles(times.utc_s, interval_s, times.is_absolute, values, list(offered), notes)


def _open(path: Path, wanted: Collection[str], is_alone: bool) -> _File:
    # Among several files, the names that are wanted may be spelt otherwise in any of them.
    if is_alone and (plain := read_plain_numbers(path, TIME, wanted)):
        return _File(
            plain,
            plain.columns[TIME],
            lambda names, rows, _: {name: plain.columns[name][rows] for name in names},
        )
    from .profile_files import day_zero, multipliers, open_table, time_texts

    table = open_table(path, wanted)
    return _File(table, time_texts(table), partial(multipliers, table), day_zero(path))


def _within(
    table: SourceTable, times: Times, start: datetime | None, end: datetime | None
) -> Times:
    chosen = np.ones(len(times.index), np.bool_)
    if start:
        chosen &= times.is_from(start)
    if end:
        chosen &= ~times.is_from(end)
    if not chosen.any():
        first, last = (time_text(times.clock_s[k], False) for k in (0, -1))
        problem = f"runs from {first} to {last}, and has no row between the study's start and end"
        raise InputError(Finding(problem, "Change those", code="time", file=table.file))
    return times.take(chosen)


def _matching(table: SourceTable, own: Times, first: SourceTable, times: Times) -> np.ndarray:
    """Return the row of `table` for each step."""
    if own.is_absolute != times.is_absolute:
        problem = f"cannot be matched to {first.file}, as only one has offsets from UTC"
        raise InputError(Finding(problem, "Set timezone under [series]", file=table.file))
    have, need = 2 * own.utc_s + own.again, 2 * times.utc_s + times.again
    order = np.argsort(have)
    place = order[np.searchsorted(have, need, sorter=order).clip(max=len(have) - 1)]
    if len(missing := np.flatnonzero(have[place] != need)):
        step = int(missing[0])
        problem = (
            f"has no row for {time_text(times.utc_s[step], times.is_absolute)}, which is row "
            f"{first.row(times.index[step])} of {first.file} ({len(missing):,} such steps)"
        )
        remedy = "Add the rows, or narrow the series with start and end"
        raise InputError(Finding(problem, remedy, code="time", file=table.file))
    return own.index[place]


def _find(wanted: Collection[str], labels: dict[str, str]) -> dict[str, str]:
    """Return the column of each name. Letter case may differ, if that leaves one candidate."""
    by_case: dict[str, list[str]] = {}
    for label in labels:
        by_case.setdefault(label.casefold(), []).append(label)
    found = {}
    for name in wanted:
        if name in labels:
            found[name] = labels[name]
        elif len(alike := by_case.get(name.casefold(), ())) == 1:
            found[name] = labels[alike[0]]
    return found
