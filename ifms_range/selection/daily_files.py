"""Daily files of the ionosphere and the weather, of which a folder may hold years.

A file whose name gives its day is opened only when that day is needed. Once it is open, its
content decides what it is.
"""

import os
import re
from collections import defaultdict
from functools import cached_property

from ifms_range import timescale
from ifms_range.errors import InputError, TruncatedError
from ifms_range.formats import gtex, ionex, navigation, rinex, rinex_weather, text
from ifms_range.records.files import DailyFile
from ifms_range.selection.listing import Listing

_LONGEST_FILE_DAYS = 400
# The grades below final, as names show them.
_GRADES = (
    ("rapid", r"n_r\b|^\w\wrg\d{4}\.|RAP_"),
    ("predicted", r"n_p1?\b|^\w[1o]pg\d{4}\.|(PRD|P[01]D)_"),
    ("predicted two days ahead", r"n_p\d\b|^\w2pg\d{4}\.|P\dD_"),
    ("Klobuchar-style", r"^ckm|KLB_"),
)


def identify(path: str) -> DailyFile | None:
    """None for a file of another kind, unless its name promised one of these."""
    named_day, named_kind = rinex.named(path)
    head = text.head(path)
    kind = rinex.kind(head)
    if kind is None:
        if named_kind is None:
            return None
        if len(head.lines) == 1 and not head.lines[0].strip().startswith("<"):
            raise TruncatedError("the file is empty or cut short", text.FETCH_AGAIN, path, 1)
        raise head.error(
            0, f"is not the file that its name says: it begins {text.quoted(head.first_line())}"
        )

    name = os.path.basename(path)
    graded = (
        (i, grade) for i, (grade, form) in enumerate(_GRADES, 1) if re.search(form, name, re.I)
    )
    rank, grade = next(graded, (0, "final"))
    if kind == "ionex":
        try:
            span = ionex.announced_span(head)
        except TruncatedError:  # a long description can push the epochs past the head
            span = ionex.announced_span(text.read(path))
        days = timescale.days_between(span.first_s, max(span.first_s, span.last_s - 1))
        return DailyFile(path, kind, days[:_LONGEST_FILE_DAYS], grade, rank, span)

    if kind == "klobuchar" and not navigation.is_code_model(head) and "CGIM" not in name.upper():
        rank, grade = len(_GRADES) + 1, "broadcast"
    first_day = {
        "klobuchar": navigation.day,
        "gtex": gtex.first_day,
        "weather": rinex_weather.first_day,
    }
    day = first_day[kind](head)
    if day is None or (
        grade == "broadcast" and named_day is not None and abs(day - named_day) == 1
    ):
        day = named_day  # a day's first orbits often date from the evening before
    if day is None:
        rinex.Header(text.read(path))  # says so if the header is cut short
        remedy = "Give it its usual name, such as CGIM3000.04N."
        raise InputError("neither its content nor its name gives its day", remedy, path, 1)
    # Only a name promises that a receiver's file ends with its day.
    length = 1 if kind == "klobuchar" or named_day is not None else 2
    return DailyFile(path, kind, range(day, day + length), grade, rank)


class DailyFiles:
    def __init__(self, listing: Listing) -> None:
        self._listing = listing
        self._opened: dict[str, DailyFile | None] = {}
        self._named: dict[int, list[str]] = defaultdict(list)
        self._nameless = []
        for path in listing.files:
            day, kind = rinex.named(path)
            if day is None or path in listing.named:
                self._nameless.append(path)
            elif kind:
                self._named[day].append(path)

    def __len__(self) -> int:
        return len(self._listing.files)

    def _open(self, path: str) -> DailyFile | None:
        if path not in self._opened:
            self._opened[path] = identify(path)
        return self._opened[path]

    @cached_property
    def _others(self) -> tuple[dict[int, list[DailyFile]], list[InputError]]:
        """The files that had to be opened to learn their day, and those that did not open."""
        by_day, problems = defaultdict(list), []
        for path in self._nameless:
            day, _ = rinex.named(path)
            try:
                found = self._open(path)
                if found is None and path in self._listing.named:
                    cause = "is not a CGIM, RINEX navigation, RINEX weather, IONEX or GTEX file"
                    raise InputError(cause, "Take it out of the options.", path, 1)
            except InputError as error:
                if day is None:
                    problems.append(error)
                else:  # it spoils only the passes of its day
                    self._named[day].append(path)
                continue
            if found:
                for day in found.days:
                    by_day[day].append(found)
        return by_day, problems

    @property
    def problems(self) -> list[InputError]:
        return self._others[1]

    def on(self, day: int, kind: str) -> list[DailyFile]:
        """The best first."""
        others = self._others[0].get(day, [])
        named = [
            file
            for path in self._named.get(day, ())
            if self._may_be(path, kind) and (file := self._open(path))
        ]
        files = [file for file in others + named if file.kind == kind and day in file.days]
        return sorted(
            files, key=lambda file: (file.rank, os.path.basename(file.path).lower(), file.path)
        )

    def _may_be(self, path: str, kind: str) -> bool:
        """A broken file must not stop a pass that has no use for its kind."""
        try:
            self._open(path)
        except InputError:
            return rinex.named(path)[1] in (kind, None)
        return True

    def misnamed(self, days: range) -> list[DailyFile]:
        """Files, opened so far, whose names give one of these days and whose content another."""
        opened = (file for file in self._opened.values() if file)
        return [f for f in opened if (day := rinex.named(f.path)[0]) in days and day not in f.days]
