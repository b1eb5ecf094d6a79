"""All the doubts about a pass, and what follows from them: verdict, flags and warnings."""

import difflib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from ifms_range.arrays import Floats, Ints, Mask
from ifms_range.diagnostics import GOOD, Diagnostic, Flag, Verdict
from ifms_range.physics import statistics
from ifms_range.physics.model.noise import Noise
from ifms_range.quality.checks import CHECKS, Evidence
from ifms_range.records.files import Pass
from ifms_range.residuals.stretches import Stretches

_MEANINGS = (
    "fully calibrated, and nothing casts doubt on the ranges",
    "the published rows are usable, but a calibration is missing or an error may exceed the noise",
    "there is evidence that the ranges, or the orbit they were resolved against, are wrong",
)


@dataclass(frozen=True)
class Assessment:
    doubts: tuple[Diagnostic, ...]  # the gravest first
    stretches: Stretches
    curve_s: Floats  # the model of the residual, without its noise
    noise: Noise  # of the residual, which with two bands holds some of the other's
    line: statistics.Line  # through the residuals, without outliers or the far side of a step

    @property
    def verdict(self) -> Verdict:
        return max((doubt.severity for doubt in self.reasons), default=GOOD)

    @property
    def reasons(self) -> list[Diagnostic]:
        return [doubt for doubt in self.doubts if doubt.severity > GOOD and not doubt.is_accepted]

    @property
    def accepted(self) -> list[Diagnostic]:
        """The doubts that would be reasons, had the user not weighed them."""
        return [doubt for doubt in self.doubts if doubt.severity > GOOD and doubt.is_accepted]

    @property
    def accepted_topics(self) -> list[str]:
        return list(dict.fromkeys(doubt.name for doubt in self.accepted))

    @property
    def summary(self) -> str:
        """The verdict with the topics of its reasons."""
        topics = ", ".join(self.topics)
        words = f"{self.verdict.word} ({topics})" if topics else self.verdict.word
        accepted = ", ".join(self.accepted_topics)
        return f"{words}, with doubts that the options accept ({accepted})" if accepted else words

    @property
    def topics(self) -> list[str]:
        """Of its reasons, each once."""
        return list(dict.fromkeys(doubt.name for doubt in self.reasons))

    @property
    def meaning(self) -> str:
        return _MEANINGS[self.verdict]

    @property
    def warnings(self) -> list[str]:
        return [doubt.warning for doubt in self.doubts if doubt.warning]

    @cached_property
    def withheld_by_reason(self) -> dict[str, Mask]:
        """Return the rows that get no published range, by the name that `quality.accept` takes.

        This is the one decision that the table, the TDMs and the mission's ranges all follow.
        """
        rows_of: dict[str, Mask] = {}
        for doubt in self.doubts:
            if doubt.withholds and not doubt.is_accepted:
                rows = rows_of.setdefault(doubt.name, np.zeros_like(self.stretches.outlier))
                rows |= True if doubt.rows is None else doubt.rows
        return {topic: rows for topic, rows in rows_of.items() if rows.any()}

    @cached_property
    def withheld(self) -> Mask:
        """Return the rows that are withheld for any reason."""
        none = np.zeros_like(self.stretches.outlier)
        return reduce(np.logical_or, self.withheld_by_reason.values(), none)

    @cached_property
    def flagged(self) -> dict[Flag, Mask]:
        flagged = {flag: np.zeros(len(self.stretches.label), dtype=np.bool_) for flag in Flag}
        for doubt in self.doubts:
            if doubt.flag:
                flagged[doubt.flag] |= True if doubt.rows is None else doubt.rows
        return flagged

    @cached_property
    def quality(self) -> Ints:
        bits = np.zeros(len(self.stretches.label), dtype=np.int64)
        for flag, rows in self.flagged.items():
            bits[rows] |= int(flag)
        return bits


def assess(evidence: Evidence, curve_s: Floats, noise: Noise) -> Assessment:
    """Every doubt comes from a function of `checks.CHECKS`, and is weighed here."""
    solution, found = evidence.solution, evidence.screening.own
    doubts = [doubt for check in CHECKS for doubt in check(evidence)]
    distinct = [d for d in dict.fromkeys(doubts) if d.cause or d.rows is None or d.rows.any()]
    return Assessment(
        tuple(sorted(_weighed(distinct, solution.origin), key=lambda doubt: -doubt.severity)),
        found,
        curve_s,
        noise,
        statistics.fit_line(solution.time_s[found.usual], solution.residual_s[found.usual]),
    )


def _weighed(doubts: list[Diagnostic], origin: Pass) -> Iterator[Diagnostic]:
    """With `quality.accept` applied. A name that is nearly a doubt's is probably mistyped."""
    accept, topics = origin.options.quality.accept, {doubt.name.lower() for doubt in doubts}
    yield from (replace(doubt, is_accepted=doubt.name.lower() in accept) for doubt in doubts)
    for name in (name for name in accept if name not in topics):
        for meant in difflib.get_close_matches(name, topics - {*accept}, n=1, cutoff=0.8):
            cause = f"quality.accept has '{name}', which is no doubt of this pass."
            yield Diagnostic(GOOD, "misnamed doubt", cause, f"If you mean '{meant}', write that.")
