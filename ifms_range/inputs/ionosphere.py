"""Rank the ionosphere files of a pass. M_IONO_CAL reads them in order until each day is covered.

Navigation files may give different GPS Klobuchar coefficients for one day, since a receiver writes
the last set that it decoded, which may be months old. They are ranked by majority vote.
"""

import os
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ifms_range import limits, timescale
from ifms_range.arrays import Floats
from ifms_range.diagnostics import Diagnostic
from ifms_range.errors import InputError
from ifms_range.excerpts import some_of
from ifms_range.files import Signature, sha256, signature
from ifms_range.formats import navigation, rinex, text
from ifms_range.formats.daily import CORRECTING, FORMATS
from ifms_range.formats.ionex import Span
from ifms_range.inputs import choices
from ifms_range.inputs.daily_files import DailyFiles
from ifms_range.inputs.recordings import BroadcastVote, DailyFile, FileSeries, IonosphereFiles
from ifms_range.options.models import Calibration
from ifms_range.physics import klobuchar
from ifms_range.physics.forecast import USUAL_DAYS
from ifms_range.physics.geometry import Site
from ifms_range.spice.coverage import TimeWindow

# The model removes about half of the delay (IS-GPS-200), so a fifth is well within its own error.
_AGREEMENT = 0.2
_SAME_SET = 1e-3  # RINEX 2 has four digits
_VOTE_EPOCHS = 25
# The sets are compared at these points if only a kernel gives the station's position.
_EQUATOR_POINTS = [(0.0, float(longitude_deg)) for longitude_deg in range(0, 360, 45)]

_CODE_GRADES = ("rapid", "predicted", "predicted two days ahead")
# Best first. A Klobuchar model written as maps comes after its own coefficients.
_RANKING = (
    *((kind, "final") for kind in CORRECTING if FORMATS[kind].is_of_a_receiver),
    *(("ionex", grade) for grade in ("final", *_CODE_GRADES)),
    ("klobuchar", "final"),
    ("ionex", "Klobuchar-style"),
    *(("klobuchar", grade) for grade in (*_CODE_GRADES, "broadcast")),
    ("ionex", "broadcast"),
)
# For each value of calibration.ionosphere, the source that each kind of file gives.
_SOURCES = {
    "auto": {kind: kind for kind in CORRECTING},
    **{kind: {kind: kind} for kind in CORRECTING},
    "klobuchar": {"klobuchar": "klobuchar", "ionex": "fitted"},
    "none": {},
}
_MIDNIGHT_TOLERANCE_S = 60  # some headers end their day at 23:59:24

FilesOn = Callable[[int, str], list[DailyFile]]


class _Ballot(NamedTuple):
    """Holds the vertical TEC that one navigation file's coefficients give."""

    file: DailyFile
    checksum: str
    tecu: Floats  # above the station, during the pass


def choose(
    daily_files: DailyFiles,
    window: TimeWindow,
    site: Site | None,
    options: Calibration,
    ignored: Container[str],
) -> IonosphereFiles:
    """Return the ionosphere files for a time window, in order of priority."""

    def candidates(day: int, kind: str) -> list[DailyFile]:
        return [file for file in daily_files.on(day, kind) if file.path not in ignored]

    def on(day: int, kind: str) -> list[DailyFile]:
        return sorted(candidates(day, kind), key=lambda file: (_rank(file), len(file.days) > 1))

    days, sources = (
        timescale.days_between(window.start_s, window.end_s),
        _SOURCES[options.ionosphere],
    )
    votes = {}
    for day in days if "klobuchar" in sources else ():
        broadcast = [file for file in on(day, "klobuchar") if file.grade == "broadcast"]
        votes[day] = vote(broadcast, day, site, (window.start_s, window.end_s))

    def ranked(day: int, kind: str) -> list[DailyFile]:
        voted = votes[day].ranked if kind == "klobuchar" else ()
        return [*(file for file in on(day, kind) if file not in voted), *voted]

    series = [
        each
        for day in reversed(days)  # at midnight the later day's wins
        for kind, source in sources.items()
        for each in _series(source, day, ranked(day, kind), window, on)
    ]
    series.sort(key=lambda each: (each.source == "fitted", _rank(each.files[0])))
    unreadable: dict[int, list[InputError]] = {}
    misnamed = []
    for day in days:
        if sources:
            broken = daily_files.unreadable(day, sources)
            unreadable[day] = [error for error in broken if error.path not in ignored]
            misnamed += daily_files.misnamed(day)
        may_forecast = options.forecast_days and sources.get("ionex") == "ionex"
        if may_forecast and not (unreadable[day] or any(each.day == day for each in series)):
            files = history(lambda each: on(each, "ionex"), day, USUAL_DAYS)
            if files and abs(files[0].days[0] - day) <= options.forecast_days:
                series.append(FileSeries("forecast", day, tuple(files)))
    scintillation = dict.fromkeys(file for day in days for file in candidates(day, "scintex"))
    return IonosphereFiles(series, unreadable, misnamed, list(scintillation), votes)


def history(maps_on: Callable[[int], list[DailyFile]], day: int, most: int) -> list[DailyFile]:
    """Return the best measured maps of each of the days nearest to `day`, the nearest first."""
    found = []
    for distance in range(1, most + limits.FORECAST_DAYS):
        for each in (day - distance, day + distance):
            measured = (file for file in maps_on(each) if file.grade in ("final", "rapid"))
            if best := min(measured, key=_rank, default=None):
                found.append(replace(best, days=range(each, each + 1)))
        if len(found) >= most:
            break
    return found[:most]


def is_lower_priority(file: DailyFile, kind: str, grade: str) -> bool:
    """Return whether a file ranks below those of this kind and grade."""
    return (kind, grade) in _RANKING[: _rank(file)]


def _rank(file: DailyFile) -> int:
    return _RANKING.index((file.kind, file.grade))


def vote(
    files: Sequence[DailyFile], day: int, site: Site | None, span_s: Sequence[float]
) -> BroadcastVote:
    """Rank one day's navigation files by the number of receivers that agree with each.

    Equals keep their order, and a file that gives no coefficients keeps its rank.
    """
    start_s, end_s = np.clip(span_s, *timescale.midnight_s([day, day + 1]))
    time_s = np.linspace(start_s, end_s, _VOTE_EPOCHS)
    cast = (_ballot(file, day, site, time_s) for file in files) if len(files) > 1 else ()
    ballots = [each for each in cast if each]
    if not ballots:
        return BroadcastVote(tuple(files))
    tecu, voters = np.array([each.tecu for each in ballots]), _voters(ballots)
    apart = np.array([(np.abs(tecu - own) / np.maximum(tecu, own)).max(axis=1) for own in tecu])
    votes, exact_votes = (
        [len(set(voters[row < limit])) for row in apart] for limit in (_AGREEMENT, _SAME_SET)
    )
    checksums = [each.checksum for each in ballots]
    order = sorted(
        range(len(ballots)),
        key=lambda i: (-votes[i], -exact_votes[i], checksums.index(checksums[i])),
    )
    best, voting = order[0], {each.file.path for each in ballots}
    ranked = (ballots[i].file for i in order)
    dissenting = [i for i in order if apart[best, i] >= _AGREEMENT]
    tied = [i for i in dissenting if votes[i] == votes[best]]
    return BroadcastVote(
        ranked=tuple(next(ranked) if file.path in voting else file for file in files),
        outvoted=tuple(ballots[i].file for i in dissenting if i not in tied),
        tied=tuple(ballots[i].file for i in (best, *tied)) if tied else (),
        apart_tecu=float(np.abs(tecu[tied] - tecu[best]).max(initial=0)),
    )


def _voters(ballots: Sequence[_Ballot]) -> NDArray[np.str_]:
    """Return each file's receiver: the site in its RINEX name, or in that of an identical copy."""
    sites = {
        each.file.path: os.path.basename(each.file.path)[:4].lower()
        for each in ballots
        if rinex.named(each.file.path)[0] is not None
    }
    of_copies = {
        each.checksum: sites[each.file.path] for each in ballots if each.file.path in sites
    }
    return np.array(
        [sites.get(b.file.path) or of_copies.get(b.checksum, b.checksum) for b in ballots]
    )


def _ballot(file: DailyFile, day: int, site: Site | None, time_s: Floats) -> _Ballot | None:
    try:
        coefficients, checksum = _read_coefficients(file.path, day, signature(file.path))
    except InputError:  # the stage reports it, if it needs the file
        return None
    if not len(coefficients.sets):
        return None
    locations = [(site.latitude_deg, site.longitude_deg)] if site else _EQUATOR_POINTS
    zenith = (
        np.zeros(_VOTE_EPOCHS),
        np.full(_VOTE_EPOCHS, 90.0),
        time_s + timescale.GPS_MINUS_TIME_S,
    )
    delays_s = [klobuchar.l1_delay_s(coefficients.at(time_s), *each, *zenith) for each in locations]
    return _Ballot(file, checksum, np.concatenate(delays_s) / klobuchar.L1_S_PER_TECU)


@lru_cache(maxsize=1024)  # a day's passes follow one another
def _read_coefficients(
    path: str, day: int, _version: Signature
) -> tuple[navigation.Coefficients, str]:
    return navigation.read(text.read(path), day), sha256(path)


def _series(
    source: str, day: int, files: list[DailyFile], window: TimeWindow, on: FilesOn
) -> Iterator[FileSeries]:
    """Yield the series that one day's files of one kind form, in order of priority."""
    if files and FORMATS[files[0].kind].is_of_a_receiver:
        yield _receiver_series(day, files, window, on)
    elif source == "ionex":
        yield from (_map_series(day, parts, window, on) for parts in _products(files))
    else:
        yield from (FileSeries(source, day, (file,)) for file in files)


def _receiver_series(
    day: int, files: list[DailyFile], window: TimeWindow, on: FilesOn
) -> FileSeries:
    """Return all receivers' files as one series, since only reading shows which is nearest."""
    kind, days = files[0].kind, timescale.days_between(window.start_s, window.end_s)
    adjacent = [file for other in (day - 1, day + 1) if other in days for file in on(other, kind)]
    orbits = []
    if FORMATS[kind].has_rays_of:
        orbits = [f for each in days for f in on(each, "klobuchar") if f.grade == "broadcast"]
    borrowed = tuple(file for file in adjacent if file not in files)
    return FileSeries(kind, day, tuple(files), borrowed, tuple(dict.fromkeys(orbits)))


def _span(file: DailyFile) -> Span:
    assert file.span
    return file.span


def _products(files: list[DailyFile]) -> list[list[DailyFile]]:
    """Group the files that are parts of one IONEX product, each group in order of time."""

    def continues(one: DailyFile, other: DailyFile) -> bool:
        a, b = _span(one), _span(other)
        is_apart = (a.last_s <= b.first_s or b.last_s <= a.first_s) and a.first_s != b.first_s
        return (one.grade, a.grid, a.maker) == (other.grade, b.grid, b.maker) and is_apart

    products: list[list[DailyFile]] = []
    for file in files:
        fitting = (parts for parts in products if all(continues(part, file) for part in parts))
        if (product := next(fitting, None)) is None:
            products.append([file])
        else:
            product.append(file)
    return [sorted(parts, key=lambda file: _span(file).first_s) for parts in products]


def _map_series(day: int, parts: list[DailyFile], window: TimeWindow, on: FilesOn) -> FileSeries:
    """Return the IONEX files whose maps bracket the pass, with those of adjacent days."""
    midnights_s = timescale.midnight_s([day, day + 1])
    start_s, end_s = max(window.start_s, midnights_s[0]), min(window.end_s, midnights_s[1])
    begun = [i for i, part in enumerate(parts) if _span(part).first_s <= start_s]
    needed = parts[begun[-1] if begun else 0 :]
    # After a file's last map but one, the next file's first map takes part.
    alone = (i for i, part in enumerate(needed) if end_s <= _alone_until_s(part, midnights_s[1]))
    last = next(alone, None)
    needed = needed if last is None else needed[: last + 1]

    def neighbours(other_day: int) -> list[DailyFile]:
        alike = [
            file for file in on(other_day, "ionex") if _span(file).grid == _span(parts[0]).grid
        ]
        return [file for file in next(iter(_products(alike)), []) if file not in parts]

    # Older files run from 01:00 to 23:00. Others have two maps for one midnight, and the later
    # file's wins unless it is of a lower grade.
    borrowed = [] if begun else neighbours(day - 1)[-1:]
    if last is None and (following := neighbours(day + 1)):
        leaves_a_gap = _span(following[0]).first_s > _span(parts[-1]).last_s + _MIDNIGHT_TOLERANCE_S
        if leaves_a_gap or _rank(following[0]) <= _rank(parts[0]):
            borrowed.append(following[0])
    return FileSeries("ionex", day, tuple(needed), tuple(borrowed))


def _alone_until_s(file: DailyFile, midnight_s: float) -> float:
    """Return the time up to which a file's maps can be interpolated without the next file."""
    span = _span(file)
    return (
        span.last_s - span.step_s
        if span.last_s + _MIDNIGHT_TOLERANCE_S > midnight_s
        else span.last_s
    )


def depended_on(
    files: IonosphereFiles, days: Mapping[int, bool], was_used: Callable[[str], bool]
) -> list[FileSeries]:
    """Return the series that M_IONO_CAL would read now, judged by the files that it used before.

    `days` says, for each day that needed a model, whether it was covered.
    """
    consulted = []
    for day, is_covered in days.items():
        ranked = [each for each in files.series if each.day == day]
        used = (i for i, each in enumerate(ranked) if any(was_used(f.path) for f in each.files))
        consulted += ranked[: max(used, default=0) + 1] if is_covered else ranked
    return consulted


def log_lines(files: IonosphereFiles, consulted: Sequence[FileSeries]) -> Iterator[str]:
    """Yield one line for each day, on the files that were read and those that were not."""
    for day in sorted({each.day for each in consulted}):
        read = [each for each in consulted if each.day == day]
        unused = [
            _described(each, _why_unused(each, read[-1], files))
            for each in files.series
            if each.day == day and each not in read
        ]
        line = (
            f"The ionosphere of {timescale.date_of(day)}: {', then '.join(map(_described, read))}"
        )
        yield f"{line}; not used: {some_of(unused, 8)}" if unused else line


def _why_unused(series: FileSeries, used: FileSeries, files: IonosphereFiles) -> str:
    file, vote = series.files[0], files.votes.get(series.day)
    if _rank(file) != _rank(used.files[0]):
        return ""
    if vote and file in vote.outvoted:
        return "; more receivers give other coefficients"
    is_later = os.path.basename(file.path).lower() >= os.path.basename(used.files[0].path).lower()
    return "; its name sorts later" if is_later else "; fewer receivers give these coefficients"


def _described(series: FileSeries, reason: str = "") -> str:
    names, first = [os.path.basename(file.path) for file in series.files], series.files[0]
    if series.source == "forecast":
        return f"a forecast from {len(names)} days of maps, the nearest {names[0]}"
    return f"{some_of(names, 4, ' + ')} ({FORMATS[first.kind].name}, {first.grade}{reason})"


def ties(
    files: IonosphereFiles, consulted: Sequence[FileSeries], name: str
) -> Iterator[Diagnostic]:
    """Yield a diagnostic for each day whose broadcast model is used after a tied vote."""
    for day, vote in files.votes.items():
        if any(each.day == day and each.files[0] in vote.tied for each in consulted):
            used, *others = (file.path for file in vote.tied)
            yield choices.broadcast_tie(used, others, vote.apart_tecu, name)


def diagnostics(
    files: IonosphereFiles, consulted: Sequence[FileSeries], name: str
) -> Iterator[Diagnostic]:
    """Yield diagnostics for unreadable files, tied votes and files delivered twice."""
    days = {each.day for each in consulted}
    yield from (
        choices.unreadable(error, "ionosphere") for d in days for error in files.unreadable[d]
    )
    yield from ties(files, consulted, name)
    for one, other in combinations(files.series, 2):
        first, second = one.files[0].path, other.files[0].path
        has_same_name = os.path.basename(first).lower() == os.path.basename(second).lower()
        if has_same_name and first != second and one in consulted and one.day == other.day:
            yield choices.two_deliveries(first, second, name)
