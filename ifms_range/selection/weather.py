"""The weather for a pass: the station's own files, then RINEX files, the nearest first."""

import os
from collections import defaultdict
from collections.abc import Container, Iterator, Sequence

from ifms_range import timescale
from ifms_range.ephemeris.coverage import Reach
from ifms_range.errors import InputError
from ifms_range.excerpts import some_of
from ifms_range.physics.geometry import Site
from ifms_range.records.files import DailyFile, IfmsFile, WeatherFiles
from ifms_range.selection.daily_files import DailyFiles


def rinex_files(
    daily_files: DailyFiles, reach: Reach, ignored: Container[str]
) -> tuple[list[DailyFile], list[InputError]]:
    """Those of the pass's days, and those that cannot be read."""
    days = timescale.days_between(reach.start_s, reach.end_s)
    files = {file.path: file for day in days for file in daily_files.on(day, "weather")}
    errors = (error for day in days for error in daily_files.unreadable(day, ["weather"]))
    offered = [file for file in files.values() if file.path not in ignored]
    return offered, [error for error in errors if error.path not in ignored]


def choose(
    own: Sequence[IfmsFile],
    rinex: Sequence[DailyFile],
    unreadable: Sequence[InputError],
    site: Site | None,
    max_distance_km: float,
) -> WeatherFiles:
    """A RINEX file without a position serves only if none has one near the station."""
    by_distance, too_far = defaultdict(list), {}
    for file in rinex:
        if site and file.position_m:
            distance_km = site.distance_km(Site.at(file.position_m))
            if distance_km > max_distance_km:
                too_far[file.path] = distance_km
            else:
                by_distance[round(distance_km)].append(file)
    unplaced = [file for file in rinex if not file.position_m]
    receivers = [files for _, files in sorted(by_distance.items())] or [unplaced]
    return WeatherFiles(own, receivers, too_far, unreadable)


def log_lines(files: WeatherFiles) -> Iterator[str]:
    sources = ["the station's own files"] if files.own else []
    for receiver in filter(None, files.receivers):
        sources.append(some_of([os.path.basename(file.path) for file in receiver], 4, " + "))
    far = [f"{os.path.basename(path)} ({km:.0f} km away)" for path, km in files.too_far.items()]
    if len(sources) > 1 or far:
        passed_over = f"; passed over: {some_of(far, 8)}" if far else ""
        yield f"The weather, nearest first: {', then '.join(sources) or 'none'}{passed_over}"
