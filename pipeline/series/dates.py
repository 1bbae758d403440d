"""Dates and times as programs, spreadsheets and people write them."""

import re
from datetime import datetime, timedelta, tzinfo

DAY_FIRST, MONTH_FIRST = DATE_ORDERS = ("day-first", "month-first")
#: Excel counts days from here, once past a 29 February 1900 that never was.
EXCEL_DAY_ZERO = datetime(1899, 12, 30)
_YEARS = range(1000, 9000)
# From 1954 to 2119. Any other number is more likely the count of a step.
_DATE_NUMBERS = (20_000, 80_000)
_DATE_NUMBER = re.compile(r"\d{5}(?:[.,](\d+))?")
_END_OF_DAY = re.compile(r"(?<=\d[T ])24(?=:00(?::00)?(?:$|[Z+-]))")
_DAY_AND_CLOCK = re.compile(r"(.*?)(?:(?:,?\s+|(?<=\d)T)(\d\d?:.*))?", re.DOTALL)
_IN_DIGITS = re.compile(r"(\d{1,4})([-./])(\d\d?)\2(\d{1,4})")
_NAME, _YEAR = r"(?P<month>[^\W\d_]{3,9})\.?", r"(?P<year>\d{4}|\d\d)"
_IN_WORDS = (
    re.compile(rf"(?P<day>\d\d?)\.?[-/ ]?{_NAME},?[-/ ]?{_YEAR}"),
    re.compile(rf"{_NAME} (?P<day>\d\d?),? {_YEAR}"),
    re.compile(rf"(?P<year>\d{{4}})[-/ ]{_NAME}[-/ ](?P<day>\d\d?)"),
)
_CLOCK = re.compile(
    r"(\d\d?):(\d\d)(?::(\d\d)(?:[.,]0+)?)?\s?([AP]M)?\s?(Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?"
)
# English, Dutch, German and French. The first three or more letters will do.
_MONTHS = (
    "JANUARY JANUARI JANUAR JANVIER",
    "FEBRUARY FEBRUARI FEBRUAR FÉVRIER FEVRIER",
    "MARCH MAART MRT MÄRZ MRZ MARS",
    "APRIL AVRIL",
    "MAY MEI MAI",
    "JUNE JUNI JUIN",
    "JULY JULI JUILLET",
    "AUGUSTUS AOÛT AOUT",
    "SEPTEMBER SEPTEMBRE",
    "OCTOBER OKTOBER OCTOBRE",
    "NOVEMBER NOVEMBRE",
    "DECEMBER DEZEMBER DÉCEMBRE DECEMBRE",
)

Reading = list[datetime | None]


def readings(
    texts: list[str], order: str | None = None, day_zero: datetime = EXCEL_DAY_ZERO
) -> list[Reading]:
    """Return the one way to read these times, with None for a text that is no time.

    Without an `order`, dates such as 01/02/2025 may be valid both ways: then return the reading
    with the day first, and that with the month first.
    """
    known = [_iso_moment(text) or _from_date_number(text, day_zero) for text in texts]
    halves = {
        k: found.groups("0:00")
        for k, moment in enumerate(known)
        if moment is None
        and (found := _DAY_AND_CLOCK.fullmatch(" ".join(texts[k].upper().split())))
    }
    clocks = {text: _clock(text) for text in {clock for _, clock in halves.values()}}
    candidates = []
    for tried in (order,) if order else DATE_ORDERS:
        reading = known.copy()
        midnight = {
            day: _midnight(day, tried, bool(order)) for day in {d for d, _ in halves.values()}
        }
        for k, (day_text, clock_text) in halves.items():
            if (day := midnight[day_text]) and (clock := clocks[clock_text]):
                reading[k] = (day + clock[0]).replace(tzinfo=clock[1])
        candidates.append(reading)
    if all(None not in reading for reading in candidates) and candidates[0] != candidates[-1]:
        return candidates
    return [min(candidates, key=lambda reading: reading.count(None))]


def is_run_of_days(reading: Reading) -> bool:
    days = {moment.toordinal() for moment in reading if moment}
    return max(days) - min(days) < len(days)


def typical_days(reading: Reading) -> int:
    """Return the number of days if each could stand for a month, having the same hours; else 0."""
    hours: dict[int, set[int]] = {}
    for moment in filter(None, reading):
        hours.setdefault(moment.toordinal(), set()).add(moment.hour)
    return len(hours) if len({frozenset(own) for own in hours.values()}) == 1 else 0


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


def _from_date_number(text: str, day_zero: datetime) -> datetime | None:
    """Read a spreadsheet's count of days, such as 45740.04167 for 24 March 2025 at 01:00."""
    if not (found := _DATE_NUMBER.fullmatch(text)):
        return None
    days = float(text.replace(",", "."))
    if not _DATE_NUMBERS[0] <= days < _DATE_NUMBERS[1]:
        return None
    seconds, minute_s = days * 86_400, 60 * round(days * 1440)
    # With four decimals a time is up to 4.3 s off, and stands for the whole minute.
    rounding_s = 43_200 * 10.0 ** -max(len(found[1] or ""), 4) + 0.001
    return day_zero + timedelta(
        seconds=minute_s if abs(seconds - minute_s) <= rounding_s else round(seconds)
    )


def _midnight(text: str, order: str, is_stated: bool) -> datetime | None:
    if found := _IN_DIGITS.fullmatch(text):
        first, mark, second, last = found.groups()
        if len(first) == 4:
            year, month, day = first, int(second), last
        elif len(last) == 2 and not is_stated:
            # 24/03/25 could even have the year first.
            return None
        elif order == DAY_FIRST or (mark == "." and not is_stated):
            year, month, day = last, int(second), first
        else:
            year, month, day = last, int(first), second
    elif found := next(filter(None, (pattern.fullmatch(text) for pattern in _IN_WORDS)), None):
        year, month, day = found["year"], _month(found["month"]), found["day"]
    else:
        return None
    # Profiles of two-digit years lie between 1970 and 2069.
    number = 1970 + (int(year) - 70) % 100 if len(year) == 2 else int(year)
    try:
        return datetime(number, month, int(day)) if number in _YEARS else None
    except ValueError:
        return None


def _month(word: str) -> int:
    """Return the number of the one month that starts so, or 0."""
    fitting = [number for number, names in enumerate(_MONTHS, 1) if f" {word}" in f" {names}"]
    return fitting[0] if len(fitting) == 1 else 0


def _clock(text: str) -> tuple[timedelta, tzinfo | None] | None:
    """Return the time since midnight, and the offset from UTC if there is one."""
    if not (found := _CLOCK.fullmatch(text)):
        return None
    hours, minutes, seconds = (int(found[k] or 0) for k in (1, 2, 3))
    if found[4]:
        hours = hours % 12 + 12 * (found[4] == "PM")
    since = timedelta(hours=hours, minutes=minutes, seconds=seconds)
    offset = "Z" if found[5] in ("UTC", "GMT") else found[5] or ""
    zoned = _iso_moment(f"2000-01-01T00:00{offset}")
    is_valid = max(minutes, seconds) < 60 and since <= timedelta(days=1)
    return (since, zoned.tzinfo) if zoned and is_valid else None
