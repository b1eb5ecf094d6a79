"""What the orbits that are passed over would have given, and the log's account of the choice."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from ifms_range.arrays import Floats
from ifms_range.errors import InputError
from ifms_range.excerpts import some_of
from ifms_range.paths import told_apart
from ifms_range.quality import choices
from ifms_range.quality.doubt import Doubt
from ifms_range.records.files import PACKAGED, Kernels
from ifms_range.selection.kernels import Contest, KernelChoice
from ifms_range.stages.predict.coverage_messages import name_of

TIMES = 33  # in a pass, at which two orbits are compared

_MOST_RIVALS = 8

Predict = Callable[[Kernels], Floats]  # the light times


def among(contests: Sequence[Contest], tied_only: bool) -> list[Contest]:
    """The few best rivals for the orbits, each once."""
    rivals: dict[str, Contest] = {}
    for contest in contests:
        if contest.key[0] == "spk" and not (tied_only and contest.reason):
            rivals.setdefault(contest.loser, contest)
    return list(rivals.values())[:_MOST_RIVALS]


def differences_s(
    choice: KernelChoice, rivals: Sequence[Contest], predict: Predict
) -> Iterator[tuple[Contest, Floats]]:
    """How much longer the light times are with each rival in the winner's place."""
    chosen_s = predict(choice.kernels) if rivals else np.empty(0)
    for contest in rivals:
        try:
            difference_s = predict(choice.preferring(contest.loser)) - chosen_s
        except InputError:  # a rival that cannot give the pass is none
            continue
        yield contest, difference_s


def disagreements(
    choice: KernelChoice, contests: Sequence[Contest], predict: Predict
) -> dict[Contest, Doubt]:
    """The guesses that matter."""
    found = {}
    for tie, difference_s in differences_s(choice, among(contests, tied_only=True), predict):
        if (apart_s := float(np.nanmax(np.abs(difference_s), initial=0))) > choices.RIVALS_APART_S:
            found[tie] = choices.rival_orbit(tie.winner, tie.loser, name_of(tie.key), apart_s)
    return found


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
