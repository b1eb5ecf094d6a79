"""The orbits that are passed over, and the log's account of the choice."""

import os
from collections import defaultdict
from collections.abc import Iterable, Sequence

from ifms_range.ephemeris.coverage import PACKAGED
from ifms_range.ephemeris.coverage_messages import name_of
from ifms_range.excerpts import some_of
from ifms_range.paths import told_apart
from ifms_range.selection.kernels import Contest

_MOST_RIVALS = 8


def among(contests: Sequence[Contest], tied_only: bool) -> list[Contest]:
    """The few best rivals for the orbits, each once."""
    rivals: dict[str, Contest] = {}
    for contest in contests:
        if contest.key[0] == "spk" and not (tied_only and contest.reason):
            rivals.setdefault(contest.loser, contest)
    return list(rivals.values())[:_MOST_RIVALS]


def log_lines(contests: Sequence[Contest]) -> list[str]:
    """One line for each file that beat others."""
    losers = defaultdict(list)
    for contest in contests:
        if contest.loser not in PACKAGED:
            reason = contest.reason or "nothing but its name speaks against it"
            loser = told_apart(contest.loser, contest.winner)
            losers[contest.key, contest.winner].append(f"{loser} ({reason})")
    return [
        f"{os.path.basename(winner)} serves {name_of(key)}; passed over: {some_of(beaten, 8)}"
        for (key, winner), beaten in losers.items()
    ]


def names(rivals: Iterable[Contest]) -> list[str]:
    return sorted(os.path.basename(rival.loser) for rival in rivals)
