"""Find a day's ionosphere and weather files, in folders that may hold years of them.

A file whose name gives a day is opened only when that day is needed. Its content then decides what
it is. For a pass's weather, the station's own files come first, and then RINEX files in order of
distance.
"""

import os
import re
from collections import defaultdict
from collections.abc import Collection, Container, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import chain

from ifms_range import timescale
from ifms_range.errors import InputError, TruncatedError
from ifms_range.excerpts import quoted, some_of
from ifms_range.files import in_order_of_name
from ifms_range.formats import daily, ionex, navigation, rinex, rinex_weather, text
from ifms_range.formats.text import Text
from ifms_range.inputs.recordings import DailyFile, IfmsFile, WeatherFiles
from ifms_range.options.listing import Listing
from ifms_range.physics.geometry import Site
from ifms_range.spice.coverage import TimeWindow

_LONGEST_FILE_DAYS = 400
_MERGED_DAYS = 7  # how far back a navigation file that spans several days is looked for
_WEATHER_DAYS = 31  # how far from a day, by their names, weather files are always opened
# The grades below final, the worst first, as names show them and as headers do.
_GRADES = (
    ("broadcast", r"^(gpsg|brdc)\d{4}\.", r"BROADCAST IONOSPHER"),
    ("Klobuchar-style", r"^ckm|KLB_", r"KLOBUCHAR"),
    ("predicted two days ahead", r"n_p[2-9]\b|^\w2pg\d{4}\.|P[2-9]D_", r"[2-9]-DAY PREDICTED"),
    ("predicted", r"n_p1?\b|^\w[1o]pg\d{4}\.|(PRD|P[01]D)_", r"PREDICTED .{0,30}IONOSPHERE M"),
    ("rapid", r"n_r\b|^(?!emrg)\w\wrg\d{4}\.|(RAP|ULT|NRT|RTS)_", r"RAPID .{0,30}IONOSPHERE M"),
)


def identify(path: str) -> DailyFile | None:
    """Return a file's kind, days and grade; None if it is no ionosphere or weather file.

    Raise an InputError if its name says that it is one, and its content does not.
    """
    named_day, named_kind = rinex.named(path)
    try:
        head = text.head(path)
    except InputError:
        if named_day is not None and named_kind is None:  # such as a receiver's observations
            return None
        raise
    kind = daily.kind_of(head)
    if kind is None:
        if named_kind is None:
            return None
        if len(head.lines) == 1 and not head.lines[0].strip().startswith("<"):
            raise TruncatedError("the file is empty or cut short", text.FETCH_AGAIN, path, 1)
        raise head.error(
            0, f"is not the file that its name says: it begins {quoted(head.first_line())}"
        )

    if kind == "ionex":
        try:
            span = ionex.announced_span(head)
        except TruncatedError:  # a long description can push the epochs past the head
            span = ionex.announced_span(text.read(path))
        days = timescale.days_between(span.first_s, max(span.first_s, span.last_s - 1))
        return DailyFile(path, kind, days[:_LONGEST_FILE_DAYS], _grade(head, _GRADES), span)
    if kind == "klobuchar":
        return _identify_navigation(head, named_day)
    known = daily.FORMATS[kind]
    if kind == "weather":
        days = rinex_weather.days(text.read(path))
        if not days:
            day = _day_or_error(path, named_day)
            days = range(day, day + 1)
        return DailyFile(path, kind, days, position_m=rinex_weather.position_m(head))
    if known.days:
        return DailyFile(path, kind, known.days(text.read(path)))
    first = known.first_day(head) if known.first_day else None
    first = _day_or_error(path, named_day if first is None else first)
    # Only a name promises that a receiver's file ends with its day.
    days = range(first, first + (1 if named_day is not None else 2))
    return DailyFile(path, kind, days)


def _grade(head: Text, grades: Sequence[tuple[str, str, str]]) -> str:
    """Return the lower of the grades that the file's name and its header give."""
    name, remarks = os.path.basename(head.path), "\n".join(rinex.remarks(head))
    for grade, in_name, in_header in grades:
        if re.search(in_name, name, re.I) or re.search(in_header, remarks, re.I):
            return grade
    return "final"


def _identify_navigation(head: Text, named_day: int | None) -> DailyFile:
    if navigation.is_code_model(head) or "CGIM" in os.path.basename(head.path).upper():
        grade, days = _grade(head, _GRADES[2:]), navigation.days(head)
    else:
        grade, days = "broadcast", navigation.days(text.read(head.path))
        if days and named_day is not None and len(days) == 1 and abs(days[0] - named_day) == 1:
            days = None  # a day's first orbits often date from the evening before
    if not days:
        day = _day_or_error(head.path, named_day)
        days = range(day, day + 1)
    return DailyFile(head.path, "klobuchar", days, grade)


def _day_or_error(path: str, day: int | None) -> int:
    if day is None:
        rinex.RinexHeader(text.read(path))  # says so if the header is cut short
        remedy = "Give it its usual name, such as CGIM3000.04N."
        raise InputError("neither its content nor its name gives its day", remedy, path, 1)
    return day


class DailyFiles:
    """Indexes files by day, and opens each when it is first needed."""

    def __init__(self, listing: Listing) -> None:
        self.problems: list[InputError] = []  # of files whose day is not known
        self._opened: dict[str, DailyFile | InputError | None] = {}
        self._by_day: dict[int, list[str]] = defaultdict(list)
        for path in listing.files:
            for day in self._days_to_look_at(path, is_named=path in listing.named):
                self._by_day[day].append(path)

    def _days_to_look_at(self, path: str, is_named: bool) -> Collection[int]:
        """Return the days for which a file must be opened, from its name where possible."""
        named_day = rinex.named(path)[0]
        days = set() if named_day is None else {named_day}
        if not is_named and (guessed := days or _possible_days(path)):
            return guessed
        found = self._open(path)
        if found is None and is_named:
            names = ", ".join(each.name for each in daily.FORMATS.values())
            cause = f"is not a file of these kinds: {names}"
            found = self._opened[path] = InputError(cause, "Remove it from the options.", path, 1)
        if isinstance(found, DailyFile):
            days.update(found.days)
        elif found and not days:
            self.problems.append(found)
        return days

    def _open(self, path: str) -> DailyFile | InputError | None:
        if path not in self._opened:
            try:
                self._opened[path] = identify(path)
            except InputError as error:
                self._opened[path] = error
        return self._opened[path]

    def on(self, day: int, kind: str) -> list[DailyFile]:
        """Return the files of one kind that cover a day, in order of name."""
        paths = self._by_day.get(day, [])
        if kind == "klobuchar":
            earlier = (self._by_day.get(day - back, ()) for back in range(1, _MERGED_DAYS))
            paths = [*paths, *filter(_may_be_merged, chain.from_iterable(earlier))]
        if kind == "weather":
            near = range(day - _WEATHER_DAYS, day + _WEATHER_DAYS + 1)
            nearby = chain.from_iterable(self._by_day.get(each, ()) for each in near)
            return self._holding(day, kind, nearby) or self._holding(day, kind, self._weather)
        return self._holding(day, kind, paths)

    @cached_property
    def _weather(self) -> list[str]:
        """Return all files named as weather, to search when none named for a nearby day fits."""
        paths = dict.fromkeys(chain.from_iterable(self._by_day.values()))
        return [path for path in paths if rinex.named(path)[1] == "weather"]

    def _holding(self, day: int, kind: str, paths: Iterable[str]) -> list[DailyFile]:
        opened = map(self._open, dict.fromkeys(paths))
        files = [f for f in opened if isinstance(f, DailyFile) and f.kind == kind and day in f.days]
        return in_order_of_name(files, lambda file: file.path)

    def unreadable(self, day: int, kinds: Collection[str]) -> list[InputError]:
        """Return the errors of a day's unreadable files that may be of these kinds."""
        paths = (
            path for path in self._by_day.get(day, ()) if rinex.named(path)[1] in (*kinds, None)
        )
        return [error for error in map(self._open, paths) if isinstance(error, InputError)]

    def misnamed(self, day: int) -> list[DailyFile]:
        """Return the files whose name gives this day but whose content does not cover it."""
        paths = (path for path in self._by_day.get(day, ()) if rinex.named(path)[0] == day)
        opened = map(self._open, paths)
        return [file for file in opened if isinstance(file, DailyFile) and day not in file.days]


def _possible_days(path: str) -> range | None:
    """Return the days that a file may cover, from its first lines alone; None if unknown."""
    with suppress(InputError):
        kind = daily.kind_of(head := text.head(path))
        if kind and (possible_days := daily.FORMATS[kind].possible_days):
            return possible_days(head)
    return None


def _may_be_merged(path: str) -> bool:
    """Return whether a file may be a navigation file that spans several days."""
    is_code_model = "CGIM" in os.path.basename(path).upper()
    return rinex.named(path)[1] == "klobuchar" and not is_code_model


def rinex_weather_files(
    daily_files: DailyFiles, window: TimeWindow, ignored: Container[str]
) -> tuple[list[DailyFile], list[InputError]]:
    """Return the RINEX weather files of a window's days, and the errors of unreadable ones."""
    days = timescale.days_between(window.start_s, window.end_s)
    files = {file.path: file for day in days for file in daily_files.on(day, "weather")}
    errors = (error for day in days for error in daily_files.unreadable(day, ["weather"]))
    candidates = [file for file in files.values() if file.path not in ignored]
    return candidates, [error for error in errors if error.path not in ignored]


def choose(
    own: Sequence[IfmsFile],
    rinex_met: Sequence[DailyFile],
    unreadable: Sequence[InputError],
    site: Site | None,
    max_distance_km: float,
) -> WeatherFiles:
    """Group the RINEX weather files by their distance from the station, the nearest first.

    A file without a position is used only if no file has a position near the station.
    """
    by_distance, too_far = defaultdict(list), {}
    for file in rinex_met:
        if site and file.position_m:
            distance_km = site.distance_km(Site.at(file.position_m))
            if distance_km > max_distance_km:
                too_far[file.path] = distance_km
            else:
                by_distance[round(distance_km)].append(file)
    without_position = [file for file in rinex_met if not file.position_m]
    receivers = [files for _, files in sorted(by_distance.items())] or [without_position]
    return WeatherFiles(own, receivers, too_far, unreadable)


def weather_log_lines(files: WeatherFiles) -> Iterator[str]:
    """Yield the log's line on the weather sources, if there was a choice."""
    sources = ["the station's own files"] if files.own else []
    for receiver in filter(None, files.receivers):
        sources.append(some_of([os.path.basename(file.path) for file in receiver], 4, " + "))
    far = [f"{os.path.basename(path)} ({km:.0f} km away)" for path, km in files.too_far.items()]
    if len(sources) > 1 or far:
        unused = f"; not used: {some_of(far, 8)}" if far else ""
        yield f"The weather, nearest first: {', then '.join(sources) or 'none'}{unused}"
