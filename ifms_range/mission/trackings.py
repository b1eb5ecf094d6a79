"""Which pass stands for a tracking, where several units or bands recorded the same signal."""

from collections import defaultdict
from collections.abc import Container, Iterator, Sequence

import numpy as np

from ifms_range.arrays import Ints
from ifms_range.mission.entries import Entry


def leaders(entries: Sequence[Entry], rejected: Container[int] = ()) -> Ints:
    """For each pass, the index of the one that stands for it, which is mostly its own.

    Passes of one spacecraft and station that overlap in time share the orbit's error and the
    plasma, so together they are one measurement. The `rejected` give way to any trusted pass.
    """
    leader = np.arange(len(entries))
    for rows in _overlapping(entries):
        chosen: list[int] = []
        for row in sorted(rows, key=lambda row: _rank(entries[row], row in rejected)):
            leader[row] = next((c for c in chosen if _overlap(entries[c], entries[row])), row)
            if leader[row] == row:
                chosen.append(row)
    return leader


def _rank(entry: Entry, is_rejected: bool) -> tuple[object, ...]:
    """The best comes first. The unit comes before the length, so that it seldom changes."""
    return (
        not entry.is_trusted,
        entry.is_trusted and is_rejected,
        entry.plasma_source != "differential",
        entry.band != "X",  # which the plasma delays least
        entry.verdict != "good",
        entry.unit,
        -entry.samples,
        entry.product,
    )


def _overlap(one: Entry, other: Entry) -> bool:
    return one.first_s <= other.last_s and other.first_s <= one.last_s


def _overlapping(entries: Sequence[Entry]) -> Iterator[list[int]]:
    """The passes in chains, such that no pass overlaps one of another chain."""
    by_link = defaultdict(list)
    for row, entry in enumerate(entries):
        by_link[entry.spacecraft, entry.station].append(row)
    for rows in by_link.values():
        chain: list[int] = []
        end_s = -np.inf
        for row in sorted(rows, key=lambda row: entries[row].first_s):
            if chain and entries[row].first_s > end_s:
                yield chain
                chain = []
            chain.append(row)
            end_s = max(end_s, entries[row].last_s)
        yield chain
