"""The passes that share a bias, and what that bias is called."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ifms_range import timescale
from ifms_range.arrays import Mask
from ifms_range.mission.entries import Entry


class BiasSeries(NamedTuple):
    spacecraft: str
    station: int
    band: str
    link: str  # what else changes the delays: the uplink's band, and a correction with two bands


class Stretch(NamedTuple):
    """A series between two lasting steps. Each has a bias."""

    series: BiasSeries
    steps_before: int


Cuts = Mapping[BiasSeries, list[float]]  # the time of the first pass after each step, in order


def series_of(entry: Entry) -> BiasSeries:
    link = f"{entry.uplink_band} up"
    if entry.plasma_source == "differential":
        link += ", two bands"
    return BiasSeries(entry.spacecraft, entry.station, entry.band, link)


def stretches(entries: Sequence[Entry], cuts: Cuts) -> dict[Stretch, list[int]]:
    """The indices of each one's passes."""
    found = defaultdict(list)
    for row, entry in enumerate(entries):
        series = series_of(entry)
        found[Stretch(series, bisect_right(cuts.get(series, []), entry.time_s))].append(row)
    return dict(sorted(found.items()))


def names(
    entries: Sequence[Entry], members: Mapping[Stretch, list[int]], trusted: Mask
) -> dict[Stretch, str]:
    """In a station's band, the usual link and the longest stretch keep the plain name."""
    sizes = {stretch: int(trusted[rows].sum()) for stretch, rows in members.items()}
    totals: dict[BiasSeries, int] = defaultdict(int)
    for stretch, size in sizes.items():
        totals[stretch.series] += size
    found = {}
    for stretch, rows in members.items():
        series = stretch.series
        links = [other for other in totals if other[:3] == series[:3]]
        parts = [other for other in members if other.series == series]
        name = f"bias {series.station} {series.band}"
        if series != max(links, key=totals.__getitem__):
            name += f" ({series.link})"
        if stretch != max(parts, key=sizes.__getitem__):
            name += f" from {timescale.iso(entries[rows[0]].time_s)[:10]}"
        found[stretch] = name
    return found
