"""Time, on arrays.

Every `time_s` in this package counts SI seconds from 2000-01-01T00:00:00 UTC, leap seconds
included, so a difference of two times is always a duration. A `day` counts UTC days from the
same date. The leap seconds are ERFA's.
"""

from datetime import date, timedelta
from functools import cache
from typing import Any

import erfa
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ifms_range.arrays import Characters, Floats, Ints

DAY_S = 86400
TT_MINUS_TIME_S = 64.184 - DAY_S / 2  # gives TT in seconds from J2000, which is at noon
GPS_MINUS_TIME_S = 13.0  # gives GPS time in seconds from 2000-01-01T00:00:00 GPS

_EPOCH = date(2000, 1, 1)
_TAI_MINUS_UTC_AT_EPOCH_S = 32
_YEARS = (1972, 2099)  # UTC has had whole leap seconds since 1972
_STAMP_LAYOUTS = ("YYYYMMDD.hhmmss", "YYYY-MM-DDThh:mm:ss", "YYYY-JJJThh:mm:ss")
_STAMP_BYTES = 32


def _first_of_month(year: Ints, month: Ints) -> Ints:
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days: Ints = (months.astype("datetime64[D]") - np.datetime64(_EPOCH)).astype(np.int64)
    return days


@cache
def _leaps() -> tuple[Ints, Floats]:
    """The days on which TAI - UTC changes, and its excess over the epoch's from then on."""
    table = erfa.leap_seconds.get()
    table = table[table["year"] >= _YEARS[0]]
    days = _first_of_month(table["year"].astype(np.int64), table["month"].astype(np.int64))
    return days, table["tai_utc"] - _TAI_MINUS_UTC_AT_EPOCH_S


def latest_tai_minus_utc_s() -> float:
    return float(_leaps()[1][-1]) + _TAI_MINUS_UTC_AT_EPOCH_S


def midnight_s(day: ArrayLike) -> Floats:
    """The time at which a UTC day begins."""
    days, excess_s = _leaps()
    day = np.asarray(day, dtype=np.int64)
    time_s: Floats = day * DAY_S + excess_s[np.maximum(days.searchsorted(day, "right") - 1, 0)]
    return time_s


def split(time_s: ArrayLike) -> tuple[Ints, Floats]:
    """The UTC day and the second in it, which passes 86400 in a leap second."""
    time_s = np.asarray(time_s, dtype=np.float64)
    day = np.floor(time_s / DAY_S).astype(np.int64)
    day = day + (time_s >= midnight_s(day + 1)) - (time_s < midnight_s(day))
    return day, time_s - midnight_s(day)


def from_calendar(
    year: ArrayLike, month: ArrayLike, day: ArrayLike, hour: ArrayLike, minute: ArrayLike,
    second: ArrayLike,
) -> Floats:  # fmt: skip
    """The time of a UTC date, or NaN where there is no such date."""
    y, m, d, h, mi = (np.asarray(part, dtype=np.int64) for part in (year, month, day, hour, minute))
    s = np.asarray(second, dtype=np.float64)
    days = _first_of_month(y, m) + d - 1
    time_s = midnight_s(days) + (h * 3600 + mi * 60) + s
    exists = (
        (y >= _YEARS[0]) & (y <= _YEARS[1]) & (m >= 1) & (m <= 12)
        & (d >= 1) & (days < _first_of_month(y, m + 1))
        & (h >= 0) & (h < 24) & (mi >= 0) & (mi < 60) & (s >= 0)
        & ((s < 60) | ((h == 23) & (mi == 59) & (time_s < midnight_s(days + 1))))
    )  # fmt: skip
    return np.where(exists, time_s, np.nan)


def parse(stamps: NDArray[Any] | list[str]) -> Floats:
    """Read UTC stamps in the IFMS form or ISO 8601 (by date or day of year). NaN if malformed."""
    if isinstance(stamps, list):
        stamps = np.array([stamp.encode("ascii", "replace") for stamp in stamps], dtype="S")
    text = stamps.astype(f"S{_STAMP_BYTES}").view(np.uint8).reshape(-1, _STAMP_BYTES)
    time_s = _parse_layout(text, _STAMP_LAYOUTS[0])
    for layout in _STAMP_LAYOUTS[1:]:
        unread = np.isnan(time_s)
        if unread.any():
            time_s[unread] = _parse_layout(text[unread], layout)
    return time_s


def _parse_layout(text: Characters, layout: str) -> Floats:
    columns = np.ascontiguousarray(text.T)
    digits = columns - np.uint8(ord("0"))  # anything else wraps round to over 9
    fits = (digits[[i for i, mark in enumerate(layout) if mark in "YMDJhms"]] <= 9).all(axis=0)
    for i, mark in enumerate(layout):
        if mark not in "YMDJhms":
            fits &= (columns[i] == ord(mark)) | (columns[i] == ord(mark.lower()))

    def field(mark: str) -> Ints:
        powers = 10 ** np.arange(layout.count(mark))[::-1]
        number: Ints = powers @ digits[layout.index(mark) : layout.rindex(mark) + 1]
        return number

    second = field("s").astype(np.float64)
    ended = np.zeros(len(text), dtype=np.bool_)
    for place, i in enumerate(range(len(layout), _STAMP_BYTES)):
        if not columns[i].any():
            break
        goes_on = ~ended & (digits[i] <= 9 if place else columns[i] == ord("."))
        fits &= goes_on | (columns[i] == 0) | (~ended & (columns[i] == ord("Z")))
        if place:
            second += np.where(goes_on, digits[i] / 10.0**place, 0.0)
        ended |= ~goes_on

    year = field("Y")
    if "J" in layout:
        new_year = _first_of_month(year, np.ones_like(year))
        same_year, month, day = _dates(new_year + field("J") - 1)
        fits &= same_year == year
    else:
        month, day = field("M"), field("D")
    return np.where(fits, from_calendar(year, month, day, field("h"), field("m"), second), np.nan)


def _dates(day: Ints) -> tuple[Ints, Ints, Ints]:
    dates = np.datetime64(_EPOCH) + day.astype("timedelta64[D]")
    months = dates.astype("datetime64[M]")
    count = months.astype(np.int64)
    return count // 12 + 1970, count % 12 + 1, (dates - months).astype(np.int64) + 1


def iso_characters(time_s: Floats) -> Characters:
    """`YYYY-MM-DDThh:mm:ss.sss` for each time, as a row of 23 bytes."""
    day, second = split(np.round(time_s, 3))
    millisecond = np.rint(second * 1000).astype(np.int32)
    minute = np.minimum(millisecond // 60_000, 1439)  # a leap second stays in 23:59
    millisecond -= minute * 60_000
    days, which = np.unique(day, return_inverse=True)
    templates = "".join(f"{date_of(int(d))}T00:00:00.000" for d in days).encode()
    text: Characters = np.frombuffer(templates, dtype=np.uint8).reshape(-1, 23)[which]
    for number, places in (
        (minute // 60, (12, 11)),
        (minute % 60, (15, 14)),
        (millisecond, (22, 21, 20, 18, 17)),
    ):
        for power, place in enumerate(places):
            text[:, place] += (number // 10**power % 10).astype(np.uint8)
    return text


def iso_strings(time_s: Floats) -> NDArray[np.str_]:
    return iso_characters(time_s).view("S23").ravel().astype(np.str_)


def iso(time_s: float) -> str:
    return iso_characters(np.array([time_s])).tobytes().decode()


def date_of(day: int) -> date:
    return _EPOCH + timedelta(days=day)


def day_of(when: date) -> int:
    return (when - _EPOCH).days


def days_between(start_s: float, end_s: float) -> range:
    """The UTC days that an interval touches."""
    first, last = split([start_s, end_s])[0].tolist()
    return range(first, last + 1)


def fractional_days(time_s: Floats) -> Floats:
    """UTC days from the epoch, at 86400 s a day.

    23:59:59 and a leap second after it share one second's room, so the count always rises
    and is the plain one at every other time.
    """
    day, second = split(time_s)
    crowded = (second > DAY_S - 1) & (midnight_s(day + 1) - midnight_s(day) > DAY_S)
    return day + np.where(crowded, (second + DAY_S - 1) / 2, second) / DAY_S


def smooth_day_fraction(time_s: Floats) -> Floats:
    """The share of the UTC day that has passed. A leap second is spread over its whole day."""
    day, second = split(time_s)
    return second / (midnight_s(day + 1) - midnight_s(day))


def day_of_year(time_s: Floats) -> Floats:
    """1 January 00:00 is 1.0."""
    days = fractional_days(time_s)
    year = _dates(np.floor(days).astype(np.int64))[0]
    return days - _first_of_month(year, np.ones_like(year)) + 1


def ephemeris_seconds(time_s: Floats) -> Floats:
    """TDB from J2000 by the formula of NAIF's leapseconds kernel, as archived tables hold it.

    It is good to 30 microseconds, so the light time does not use it.
    """
    tt_s = time_s + TT_MINUS_TIME_S
    anomaly = 6.239996 + 1.99096871e-7 * tt_s
    et_s: Floats = tt_s + 1.657e-3 * np.sin(anomaly + 1.671e-2 * np.sin(anomaly))
    return et_s
