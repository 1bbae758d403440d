"""The `time` column of a profiles table: absolute times, their order, and what is missing."""

from collections import Counter
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np

from ...data_schemas.errors import SHOWN_FINDINGS, Finding, InputError
from ...data_schemas.source import SourceTable
from .dates import DAY_FIRST, MONTH_FIRST, is_run_of_days, readings, typical_days

TIME = "time"
HOUR_S = 3600
SHOWN_NOTES = 5
_EPOCH = datetime(1970, 1, 1)
_ISO = "Write it as 2025-01-31T18:45+01:00"
_ZONE = 'Add offsets such as +01:00, or set timezone = "Europe/Amsterdam" under [series]'
_ORDER = f'Set date_order = "{DAY_FIRST}" or "{MONTH_FIRST}" under [series]'
# A twelfth of a year of 365 days.
_MONTH_S = 730 * HOUR_S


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
    note: str = ""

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


def read_times(
    table: SourceTable,
    texts: list[str | None],
    zone: tzinfo | None,
    date_order: str | None,
    day_zero: datetime,
) -> Times:
    """`zone` is for times without an offset, and `date_order` for dates such as 01/02/2025.

    A spreadsheet's date numbers count from `day_zero`.
    """

    def refuse(rows: list[int], problem: str, remedy: str) -> None:
        if rows:
            where = {"code": "time", "file": table.file, "column": table.labels.get("time", "time")}
            raise InputError(
                [
                    Finding(problem, remedy, row=table.row(k), value=texts[k] or "", **where)  # type: ignore[arg-type]
                    for k in rows[: SHOWN_FINDINGS // 4]
                ]
            )

    reading, *others = readings([text or "" for text in texts], date_order, day_zero)
    if unread := [k for k, moment in enumerate(reading) if moment is None]:
        first = [texts[unread[0]] or ""]
        if (
            date_order is None
            and readings(first, DAY_FIRST) + readings(first, MONTH_FIRST) != [[None]] * 2
        ):
            refuse(unread, "is a date whose order of day, month and year is not clear", _ORDER)
        refuse(unread, "is not a time" + f" in the order {date_order}" * bool(date_order), _ISO)
    note = ""
    for other in others:
        k = next(k for k, moment in enumerate(reading) if moment != other[k])
        both = " or ".join(f"{moment:%d %B %Y}".lstrip("0") for moment in (reading[k], other[k]))
        unbroken = [own for own in (reading, other) if is_run_of_days(own)]
        days = typical_days(reading)
        # One row a day, or twelve days alike, is as regular a year as it is a January.
        if len(unbroken) != 1 or days in (len(reading), 12):
            refuse([k], f"can have the day or the month first: {both}", _ORDER)
        if days:
            note = (
                f"{table.file}, row {table.row(k)}: {texts[k]!r} can be {both}. The dates are read "
                f"as {days} days in a row, and not as a day of each month. {_ORDER} to say which."
            )
        reading = unbroken[0]
    moments = [moment for moment in reading if moment]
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
    return Times(index, utc_s[index], clock_s[index], again[index], not bare, note)


def spacing(table: SourceTable, times: Times) -> tuple[int, list[str]]:
    """Return the seconds that each step stands for, and notes on missing and repeated times."""
    if _is_monthly(times.clock_s):
        return _MONTH_S, [f"{table.file} has a row for each month. Each counts as 730 h."]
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


def _is_monthly(clock_s: np.ndarray) -> bool:
    """Whether the rows lie equally far into months that follow each other, and differ in length."""
    moments = clock_s.astype("datetime64[s]")
    months = moments.astype("datetime64[M]")
    if np.any(np.diff(months).astype(int) != 1) or len(np.unique(np.diff(clock_s))) < 2:
        return False
    return any(len(np.unique(moments - edge)) == 1 for edge in (months, months + 1))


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
