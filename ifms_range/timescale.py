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
_FIELDS = "YMDJhms"
_STAMP_BYTES = 32


@cache
def _month_starts() -> Ints:
    months = np.arange(f"{_YEARS[0]}-01", f"{_YEARS[1] + 1}-02", dtype="datetime64[M]")
    days: Ints = (months.astype("datetime64[D]") - np.datetime64(_EPOCH)).astype(np.int64)
    return days


def _first_of_month(year: Ints, month: Ints | int) -> Ints:
    return _month_starts().take((year - _YEARS[0]) * 12 + month - 1, mode="clip")


@cache
def _leaps() -> tuple[Ints, Floats]:
    """The days on which TAI - UTC changes, and its excess over the epoch's from then on."""
    table = erfa.leap_seconds.get()
    table = table[table["year"] >= _YEARS[0]]
    days = _first_of_month(table["year"].astype(np.int64), table["month"].astype(np.int64))
    return days, table["tai_utc"] - _TAI_MINUS_UTC_AT_EPOCH_S


def latest_tai_minus_utc_s() -> float:
    return float(_leaps()[1][-1]) + _TAI_MINUS_UTC_AT_EPOCH_S


@cache
def _leaps_by_day() -> Floats:
    days, excess_s = _leaps()
    return np.repeat(excess_s, np.diff(days, append=days[-1] + 1))


def midnight_s(day: ArrayLike) -> Floats:
    """The time at which a UTC day begins."""
    day = np.asarray(day, dtype=np.int64)
    time_s: Floats = day * DAY_S + _leaps_by_day().take(day - _leaps()[0][0], mode="clip")
    return time_s


def split(time_s: ArrayLike) -> tuple[Ints, Floats]:
    """The UTC day and the second in it, which passes 86400 in a leap second."""
    time_s = np.asarray(time_s, dtype=np.float64)
    day = np.floor((time_s + DAY_S / 2) / DAY_S).astype(np.int64)  # of the nearest midnight
    day = day - (time_s < midnight_s(day))
    return day, time_s - midnight_s(day)


def _from_calendar(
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
    longest = int(np.strings.str_len(stamps).max(initial=0))
    width = min(max(longest, *map(len, _STAMP_LAYOUTS)) + 2, _STAMP_BYTES)
    text = stamps.astype(f"S{width}").view(np.uint8).reshape(-1, width).T.copy()
    text -= (text >= ord("a")) * np.uint8(ord("a") - ord("A"))
    is_iso = bool((text[4, :1] == ord("-")).any())  # the likeliest layout goes first
    layouts = np.roll(_STAMP_LAYOUTS, -is_iso).tolist()
    time_s = _parse_layout(text, layouts[0])
    for layout in layouts[1:]:
        unread = np.isnan(time_s)
        if unread.any():
            time_s[unread] = _parse_layout(text[:, unread], layout)
    return time_s


@cache
def _decoding(layout: str) -> tuple[Characters, Characters, NDArray[np.float32]]:
    """The lowest code and the range allowed at each place, and the value of a digit there."""
    lowest = [ord("0" if mark in _FIELDS else mark) for mark in layout]
    ranges = [9 * (mark in _FIELDS) for mark in layout]
    values = [
        [(mark == name) * 10 ** layout[i + 1 :].count(name) for i, mark in enumerate(layout)]
        for name in _FIELDS
    ]
    column = np.array([lowest, ranges], dtype=np.uint8)[..., None]
    return column[0], column[1], np.array(values, dtype=np.float32)


def _parse_layout(text: Characters, layout: str) -> Floats:
    """`text` is in upper case, with a stamp in each column."""
    lowest, ranges, place_values = _decoding(layout)
    digits = text[: len(layout)] - lowest  # a lower code wraps round to a high one
    fits = (digits <= ranges).all(axis=0)
    numbers = place_values @ digits.astype(np.float32)
    field = dict(zip(_FIELDS, numbers.astype(np.int64), strict=True))

    # A point and decimals may follow, and then a Z.
    rest = text[len(layout) :]
    has_point, decimals = rest[0] == ord("."), rest[1:] - np.uint8(ord("0"))
    is_decimal = (decimals <= 9) & has_point
    ended = (rest[:-1] == 0) | (rest[:-1] == ord("Z"))
    allowed = (rest[1:] == 0) | (~ended & (is_decimal | (rest[1:] == ord("Z"))))
    fits &= (has_point | ended[0]) & allowed.all(axis=0)
    second = field["s"] + np.round(0.1 ** np.arange(1, len(rest)) @ (decimals * is_decimal), 9)

    year = field["Y"]
    if "J" in layout:
        new_year = _first_of_month(year, 1)
        same_year, month, day = _dates(new_year + field["J"] - 1)
        fits &= same_year == year
    else:
        month, day = field["M"], field["D"]
    return np.where(fits, _from_calendar(year, month, day, field["h"], field["m"], second), np.nan)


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
    changes = np.flatnonzero(np.diff(day, prepend=day[:1] - 1))
    templates = "".join(f"{date_of(int(d))}T00:00:00.000" for d in day[changes]).encode()
    dates = np.frombuffer(templates, dtype=np.uint8).reshape(-1, 23)
    text = np.repeat(dates, np.diff(changes, append=len(day)), axis=0)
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
    return iso_characters(np.array([time_s], dtype=np.float64)).tobytes().decode()


def iso_span(time_s: Floats) -> str:
    return f"{iso(time_s.min())} to {iso(time_s.max())}"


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
    new_years = _month_starts()[::12]
    return days - new_years[np.maximum(new_years.searchsorted(days, "right") - 1, 0)] + 1


def ephemeris_seconds(time_s: Floats) -> Floats:
    """TDB from J2000 by the formula of NAIF's leapseconds kernel, as archived tables hold it.

    It is good to 30 microseconds, so the light time does not use it.
    """
    tt_s = time_s + TT_MINUS_TIME_S
    anomaly = 6.239996 + 1.99096871e-7 * tt_s
    et_s: Floats = tt_s + 1.657e-3 * np.sin(anomaly + 1.671e-2 * np.sin(anomaly))
    return et_s
