"""Convert arrays of times between UTC stamps, days and seconds.

Every `time_s` in this package counts SI seconds from 2000-01-01T00:00:00 UTC, leap seconds
included, so a difference of two times is always a duration. A `day` counts UTC days from the same
date. The leap seconds are ERFA's.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import date, timedelta
from functools import cache
from typing import Any

import erfa
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ifms_range.arrays import Characters, Floats, Ints, equal_runs

DAY_S = 86400
TT_MINUS_TIME_S = 64.184 - DAY_S / 2  # gives TT in seconds from J2000, which is at noon
GPS_MINUS_TIME_S = 13.0  # gives GPS time in seconds from 2000-01-01T00:00:00 GPS

_EPOCH, _DAY = date(2000, 1, 1), timedelta(days=1)
_TAI_MINUS_UTC_AT_EPOCH_S = 32
_YEARS = (1972, 2099)  # UTC has had whole leap seconds since 1972
_STAMP_LAYOUTS = ("dddddddd.hhmmss", "dddd-dd-ddThh:mm:ss", "dddd-dddThh:mm:ss")  # d is the date
_STAMP_BYTES = 32


def _group_by_pattern(characters: Characters) -> Iterator[tuple[str, slice | Ints, Floats]]:
    """Yield each pattern of the stamps, the rows that have it, and the digits of those rows.

    A pattern is the text with a zero for each digit: `23:59` has the pattern `00:00`. A column has
    few patterns, so each is checked only once. Other characters count as the digit 0.
    """
    patterns = characters.copy()
    digits = patterns - np.uint8(ord("0"))  # a lower code wraps round to a high one
    digits *= (digits <= 9).view(np.uint8)
    patterns -= digits
    for pattern, rows in _distinct_patterns(patterns):
        yield pattern.decode("latin-1"), rows, digits[rows, : len(pattern)].astype(np.float64)


def _distinct_patterns(patterns: Characters) -> Iterable[tuple[bytes, slice | Ints]]:
    """Return each distinct pattern with its rows. Usually there is only one."""
    texts = patterns.view(f"S{patterns.shape[1]}")[:, 0]
    if len(texts) and np.array_equal(patterns[1:], patterns[:-1]):
        return [(texts[0], slice(None))]
    distinct, number = np.unique(texts, return_inverse=True)
    rows = np.split(number.argsort(kind="stable"), np.bincount(number).cumsum()[:-1])
    return zip(distinct.tolist(), rows, strict=False)


def _digit_weights(marks: str, fields: str) -> Floats:
    """Return the weight of each character's digit in each field.

    `marks` has a field's letter at the positions of its digits, as in `hh:mm`.
    """
    weights = np.array(
        [10.0 ** marks[position + 1 :].count(mark) for position, mark in enumerate(marks)]
    )
    is_of_field = np.array(list(marks))[:, None] == np.array(list(fields))
    return np.where(is_of_field, weights[:, None], 0.0)


@cache
def _leaps() -> tuple[Ints, Floats]:
    """Return the days on which TAI - UTC changes, and its new value minus that of 2000."""
    table = erfa.leap_seconds.get()
    table = table[table["year"] >= _YEARS[0]]
    days = np.array([day_of(date(year, month, 1)) for year, month, _ in table.tolist()])
    return days, table["tai_utc"] - _TAI_MINUS_UTC_AT_EPOCH_S


def latest_tai_minus_utc_s() -> float:
    return float(_leaps()[1][-1]) + _TAI_MINUS_UTC_AT_EPOCH_S


@cache
def _leaps_by_day() -> Floats:
    days, excess_s = _leaps()
    return np.repeat(excess_s, np.diff(days, append=days[-1] + 1))


def midnight_s(day: ArrayLike) -> Floats:
    """Return the time at which a UTC day begins."""
    day = np.asarray(day, dtype=np.int64)
    time_s: Floats = day * DAY_S + _leaps_by_day().take(day - _leaps()[0][0], mode="clip")
    return time_s


def split(time_s: ArrayLike) -> tuple[Ints, Floats]:
    """Return the UTC day and the second of day, which exceeds 86400 in a leap second."""
    time_s = np.asarray(time_s, dtype=np.float64)
    day = np.floor((time_s + DAY_S / 2) / DAY_S).astype(np.int64)  # of the nearest midnight
    day = day - (time_s < midnight_s(day))
    return day, time_s - midnight_s(day)


def parse(stamps: NDArray[Any] | list[str]) -> Floats:
    """Read UTC stamps in the IFMS form or ISO 8601 (by date or day of year). NaN if malformed."""
    if isinstance(stamps, list):
        stamps = np.array([stamp.encode("ascii", "replace") for stamp in stamps], dtype="S")
    characters = stamps.astype("S", copy=False)[:, None].view(np.uint8)[:, :_STAMP_BYTES]
    time_s = np.full(len(stamps), np.nan)
    for pattern, rows, found in _group_by_pattern(characters):
        if marks := _layout_of(pattern.upper()):
            dates, hour, minute, second, fraction = _digit_weights(marks, "dhmsf").T @ found.T
            start_s, end_s = _bounds_s(dates, by_month=marks.count("d") == 8)
            second += np.round(fraction / 10.0 ** marks.count("f"), 9)
            read_s = start_s + (hour * 3600 + minute * 60) + second
            may_leap = (hour == 23) & (minute == 59) & (read_s < end_s)
            exists = (hour < 24) & (minute < 60) & ((second < 60) | may_leap)
            time_s[rows] = np.where(exists, read_s, np.nan)
    return time_s


def _layout_of(pattern: str) -> str | None:
    """Return the layout that matches a pattern, with an f for each decimal, or None."""
    for layout in _STAMP_LAYOUTS:
        start, rest = pattern[: len(layout)], pattern[len(layout) :]
        if start == re.sub("[dhms]", "0", layout) and re.fullmatch(r"(\.0*)?Z?", rest):
            return layout + rest.replace("0", "f")
    return None


def _bounds_s(dates: Floats, by_month: bool) -> Floats:
    """Return when each date begins and ends. A run of equal dates is converted once."""
    starts, lengths = equal_runs(dates)
    bounds_s = [_day_s(int(number), by_month) for number in dates[starts].tolist()]
    return np.array(bounds_s).T.repeat(lengths, axis=1)


def _day_s(number: int, by_month: bool) -> Floats:
    """Return the start and end of the day YYYYMMDD or YYYYDDD; NaN if there is no such day."""
    year, rest = divmod(number, 10_000 if by_month else 1000)
    with suppress(ValueError, OverflowError):
        when = date(year, *divmod(rest, 100)) if by_month else date(year, 1, 1) + _DAY * (rest - 1)
        if when.year == year and _YEARS[0] <= year <= _YEARS[1]:
            return midnight_s([day_of(when), day_of(when) + 1])
    return np.full(2, np.nan)


def _clock(time_s: ArrayLike) -> tuple[Ints, NDArray[np.int32], NDArray[np.int32]]:
    """Return the day, the minute of the day and the millisecond of the minute."""
    day, second = split(np.asarray(time_s).round(3))
    millisecond = np.rint(second * 1000).astype(np.int32)
    minute = np.minimum(millisecond // 60_000, 1439)  # a leap second stays in 23:59
    return day, minute, millisecond - minute * 60_000


def iso_characters(time_s: Floats) -> Characters:
    """Return `YYYY-MM-DDThh:mm:ss.sss` for each time, as a row of 23 bytes."""
    day, minute, millisecond = _clock(time_s)
    starts, lengths = equal_runs(day)
    templates = "".join(f"{date_of(int(d))}T00:00:00.000" for d in day[starts]).encode()
    dates = np.frombuffer(templates, dtype=np.uint8).reshape(-1, 23)
    text = np.repeat(dates, lengths, axis=0)
    for number, positions in (
        (minute // 60, (12, 11)),
        (minute % 60, (15, 14)),
        (millisecond, (22, 21, 20, 18, 17)),
    ):
        for power, position in enumerate(positions):
            text[:, position] += (number // 10**power % 10).astype(np.uint8)
    return text


def iso_strings(time_s: Floats) -> NDArray[np.str_]:
    return iso_characters(time_s).view("S23").ravel().astype(np.str_)


def iso(time_s: float) -> str:
    """Return one time as `YYYY-MM-DDThh:mm:ss.sss` in UTC."""
    day, minute, millisecond = (int(part) for part in _clock(time_s))
    return f"{date_of(day)}T{minute // 60:02d}:{minute % 60:02d}:{millisecond / 1000:06.3f}"


def iso_span(time_s: Floats) -> str:
    """Return the earliest and the latest time as text for a message."""
    return f"{iso(time_s.min())} to {iso(time_s.max())}" if len(time_s) else "none"


def date_of(day: int) -> date:
    return _EPOCH + _DAY * day


def day_of(when: date) -> int:
    return (when - _EPOCH).days


def days_between(start_s: float, end_s: float) -> range:
    """Return the UTC days that an interval overlaps."""
    first, last = split([start_s, end_s])[0].tolist()
    return range(first, last + 1)


def fractional_days(time_s: Floats) -> Floats:
    """Return UTC days from 2000-01-01, at 86400 s a day.

    23:59:59 and a leap second after it are compressed into one second, so that the count always
    increases and is unchanged at all other times.
    """
    day, second = split(time_s)
    is_compressed = (second > DAY_S - 1) & (midnight_s(day + 1) - midnight_s(day) > DAY_S)
    return day + np.where(is_compressed, (second + DAY_S - 1) / 2, second) / DAY_S


def smooth_day_fraction(time_s: Floats) -> Floats:
    """Return the fraction of the UTC day, with a leap second spread over the whole day."""
    day, second = split(time_s)
    return second / (midnight_s(day + 1) - midnight_s(day))


def day_of_year(time_s: Floats) -> Floats:
    """Return the fractional day of the year; 1 January 00:00 is 1.0."""
    days = fractional_days(time_s)
    years = range(date_of(int(days.min() // 1)).year, date_of(int(days.max() // 1)).year + 1)
    new_years = np.array([day_of(date(year, 1, 1)) for year in years])
    number: Floats = days - new_years[new_years.searchsorted(days, "right") - 1] + 1
    return number


def ephemeris_seconds(time_s: Floats) -> Floats:
    """Return TDB from J2000 by the formula of NAIF's leapseconds kernel, as in archived tables.

    It is good to 30 microseconds, so the light time does not use it.
    """
    tt_s = time_s + TT_MINUS_TIME_S
    anomaly = 6.239996 + 1.99096871e-7 * tt_s
    et_s: Floats = tt_s + 1.657e-3 * np.sin(anomaly + 1.671e-2 * np.sin(anomaly))
    return et_s
