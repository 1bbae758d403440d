"""The `time` column of a profiles table: absolute times, their order, and what is missing."""

import re
from collections import Counter
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np

from ...data_schemas.errors import SHOWN_FINDINGS, Finding, InputError
from ...data_schemas.source import SourceTable

TIME = "time"
HOUR_S = 3600
SHOWN_NOTES = 5
_EPOCH = datetime(1970, 1, 1)
_YEARS = range(1000, 9000)
_ISO = "Write it as 2025-01-31T18:45+01:00"
_ZONE = 'Add offsets such as +01:00, or set timezone = "Europe/Amsterdam" under [series]'
_END_OF_DAY = re.compile(r"(?<=\d[T ])24(?=:00(?::00)?(?:$|[Z+-]))")
# How spreadsheets rewrite a time when they save it.
_DAY = re.compile(r"(\d{1,4})([-./])(\d\d?)\2(\d{1,4}),?")
_CLOCK = re.compile(r"(?:(\d\d?):(\d\d)(?::(\d\d))?\s?([AP]M)?)?")


@dataclass(frozen=True)
class Times:
    """The rows of a table in order of time. Seconds count from 1970.

    `clock_s` is the time as written, without its offset. Unless `is_absolute`, no offset is known,
    `utc_s` equals it, and an hour can come twice: `again` marks the second time.
    """

    index: np.ndarray
    utc_s: np.ndarray
    clock_s: np.ndarray
    again: np.ndarray
    is_absolute: bool

    def take(self, rows: np.ndarray) -> "Times":
        arrays = self.index, self.utc_s, self.clock_s, self.again
        return Times(*(values[rows] for values in arrays), self.is_absolute)  # type: ignore[call-arg]

    def is_from(self, moment: datetime) -> np.ndarray:
        """A moment without an offset is read on the table's own clock."""
        if moment.tzinfo and self.is_absolute:
            return self.utc_s >= moment.timestamp()
        return self.clock_s >= _clock_s(moment)


def time_text(utc_s: float, is_absolute: bool = True) -> str:
    moment = _EPOCH + timedelta(seconds=float(utc_s))
    return moment.isoformat(timespec="seconds") + "Z" * is_absolute


def read_times(table: SourceTable, texts: list[str | None], zone: tzinfo | None) -> Times:
    """`zone` is for times without an offset."""

    def refuse(rows: list[int], problem: str, remedy: str) -> None:
        if rows:
            where = {"code": "time", "file": table.file, "column": table.labels.get("time", "time")}
            raise InputError(
                [
                    Finding(problem, remedy, row=table.row(k), value=texts[k] or "", **where)  # type: ignore[arg-type]
                    for k in rows[: SHOWN_FINDINGS // 4]
                ]
            )

    readings = _readings([text or "" for text in texts])
    refuse([k for k, moment in enumerate(readings[0]) if moment is None], "is not a time", _ISO)
    refuse([0] * (len(readings) > 1), "can have the day or the month first", _ISO)
    moments = [moment for moment in readings[0] if moment]
    clock_s = np.array([_clock_s(moment) for moment in moments], np.int64)
    bare = [k for k, moment in enumerate(moments) if moment.tzinfo is None]
    again, seen = np.zeros(len(moments), np.bool_), set()
    newest_first = np.sign(np.diff(clock_s)).sum() < 0
    for k in reversed(bare) if newest_first else bare:
        again[k] = moments[k] in seen
        seen.add(moments[k])
    if zone is not None:
        for k in bare:
            moments[k] = moments[k].replace(tzinfo=zone, fold=int(again[k]))
        skipped = [
            k for k in bare if _clock_s(moments[k].astimezone(UTC).astimezone(zone)) != clock_s[k]
        ]
        remedy = "If these times ignore daylight saving, give their fixed offset as the timezone"
        refuse(skipped, f"does not exist in {zone}, where the clocks go forward then", remedy)
        bare, again = [], np.zeros_like(again)
    elif len(bare) < len(moments):
        refuse(bare, "has no offset from UTC, and other rows have one", _ZONE)
    offsets_s = [(moment.utcoffset() or timedelta()).total_seconds() for moment in moments]
    utc_s = clock_s - np.array(offsets_s, np.int64)

    # A repeated hour keeps its place: all of the first one, then all of the second.
    hour_s = utc_s - utc_s % HOUR_S
    index = np.lexsort((utc_s, again, hour_s))
    twice = (np.diff(utc_s[index]) == 0) & (np.diff(again[index]) == 0)
    repeats = index[1:][twice].tolist() + _stray_repeats(hour_s, again)
    remedy = "Delete one, or if the clocks went back give each its own offset from UTC"
    refuse(sorted(repeats), "is the time of an earlier row too", remedy)
    return Times(index, utc_s[index], clock_s[index], again[index], not bare)


def spacing(table: SourceTable, times: Times) -> tuple[int, list[str]]:
    """Return the seconds that each step stands for, and notes on missing and repeated times."""
    apart_s = np.diff(times.utc_s)
    back = times.again[1:] & ~times.again[:-1]
    apart_s[back] += HOUR_S
    sizes, counts = np.unique(apart_s, return_counts=True)
    interval_s = int(sizes[counts.argmax()]) if len(sizes) else HOUR_S // 4
    if len(uneven := np.flatnonzero(apart_s % interval_s)):
        k = int(uneven[0])
        problem = (
            f"is {apart_s[k] / 60:g} minutes after the time before it, but most rows are "
            f"{interval_s / 60:g} minutes apart"
        )
        row, value = table.row(times.index[k + 1]), time_text(times.clock_s[k + 1], False)
        remedy = "Give all rows one spacing; gaps of whole steps are allowed"
        raise InputError(Finding(problem, remedy, "error", "time", table.file, row, "time", value))
    notes, odd = [], np.flatnonzero(back | (apart_s > interval_s)).tolist()
    for k in odd[:SHOWN_NOTES]:
        place = f"{table.file}, row {table.row(times.index[k + 1])}"
        if back[k]:
            start = time_text(times.clock_s[k + 1], False)
            notes.append(
                f"{place}: the hour from {start} is repeated, as when daylight saving ends. "
                "Both are solved, each with its own values."
            )
            continue
        start, missing_s = time_text(times.clock_s[k] + interval_s, False), apart_s[k] - interval_s
        cause = ", as when daylight saving changes the clocks" * int(missing_s == HOUR_S)
        notes.append(
            f"{place}: {missing_s / HOUR_S:g} h from {start} is missing{cause}. "
            "It is left out, and no value is shifted."
        )
    if len(odd) > SHOWN_NOTES:
        notes.append(f"{table.file} has {len(odd) - SHOWN_NOTES:,} more gaps or repeats.")
    return interval_s, notes


def _stray_repeats(hour_s: np.ndarray, again: np.ndarray) -> list[int]:
    """Return the repeated rows that a change of clocks does not explain.

    That repeats one whole hour in the night, and not twice within months.
    """
    if not again.any():
        return []
    rows, repeated = Counter(hour_s.tolist()), Counter(hour_s[again].tolist())
    hours = np.array(sorted(repeated))
    apart = np.diff(hours) > 300 * 24 * HOUR_S
    alone = hours[np.append(apart, True) & np.append(True, apart)].tolist()
    fine = [h for h in alone if rows[h] == 2 * repeated[h] and (h // HOUR_S + 1) % 24 <= 4]
    return np.flatnonzero(again & ~np.isin(hour_s, fine)).tolist()


def _clock_s(moment: datetime) -> int:
    # A workbook keeps times as fractions of a day, which can be a hair off.
    on_the_clock = moment.replace(tzinfo=None) if moment.tzinfo else moment
    return round((on_the_clock - _EPOCH).total_seconds())


def _readings(texts: list[str]) -> list[list[datetime | None]]:
    """Return the one way to read the times, or both if the order of day and month is in doubt."""
    iso = [_iso_moment(text) for text in texts]
    halves = {k: texts[k].upper().partition(" ") for k, moment in enumerate(iso) if moment is None}
    days, clocks = ({half[k] for half in halves.values()} for k in (0, 2))
    since_midnight = {text: _since_midnight(text.strip()) for text in clocks}
    readings = [iso, iso.copy()]
    for reading, day_first in zip(readings, (True, False), strict=True):
        midnight = {text: _midnight(text, day_first) for text in days}
        for k, (day_text, _, clock_text) in halves.items():
            if (day := midnight[day_text]) and (since := since_midnight[clock_text]) is not None:
                reading[k] = day + since
    whole = [reading for reading in readings if None not in reading]
    if len(whole) < 2 or readings[0] == readings[1]:
        return [min(readings, key=lambda reading: reading.count(None))]
    dates = [{moment.toordinal() for moment in reading if moment} for reading in readings]
    unbroken = [r for r, own in zip(readings, dates, strict=True) if max(own) - min(own) < len(own)]
    return unbroken if len(unbroken) == 1 else readings


def _iso_moment(text: str) -> datetime | None:
    try:
        text, days = text.upper().replace(" UTC", "Z"), 0
        if "24:00" in text:
            text, days = _END_OF_DAY.subn("00", text)
        moment = datetime.fromisoformat(text)
    except ValueError:
        return None
    if moment.year not in _YEARS:
        return None
    return moment + timedelta(days) if days else moment


def _midnight(text: str, day_first: bool) -> datetime | None:
    if not (found := _DAY.fullmatch(text)):
        return None
    a, b, c = (int(found[k]) for k in (1, 3, 4))
    in_order = (c, b, a) if day_first or found[2] == "." else (c, a, b)
    year, month, day = (a, b, c) if len(found[1]) == 4 else in_order
    try:
        return datetime(year, month, day) if year in _YEARS else None
    except ValueError:
        return None


def _since_midnight(text: str) -> timedelta | None:
    if not (found := _CLOCK.fullmatch(text)):
        return None
    hours, minutes, seconds = (int(found[k] or 0) for k in (1, 2, 3))
    if found[4]:
        hours = hours % 12 + 12 * (found[4] == "PM")
    since = timedelta(hours=hours, minutes=minutes, seconds=seconds)
    return since if max(minutes, seconds) < 60 and since <= timedelta(days=1) else None
