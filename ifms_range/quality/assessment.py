"""All the doubts about a pass, and what follows from them: verdict, flags and warnings."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ifms_range.arrays import Ints, Mask
from ifms_range.physics import statistics
from ifms_range.quality import equipment, findings, geometry, media, residual
from ifms_range.quality.bands import Screening
from ifms_range.quality.doubt import CHECK, GOOD, Doubt, Flag, Verdict
from ifms_range.quality.stretches import Stretches
from ifms_range.records.solution import Solution

_MEANINGS = (
    "fully calibrated, and nothing casts doubt on the ranges",
    "usable, but a calibration is missing or a doubt may exceed the noise",
    "there is evidence that the ranges, or the orbit they were resolved against, are wrong",
)


@dataclass(frozen=True)
class Assessment:
    doubts: tuple[Doubt, ...]  # the gravest first
    stretches: Stretches
    line: statistics.Line  # through the residuals, without outliers or the far side of a step

    @property
    def verdict(self) -> Verdict:
        return max((doubt.verdict for doubt in self.doubts), default=GOOD)

    @property
    def reasons(self) -> list[Doubt]:
        return [doubt for doubt in self.doubts if doubt.verdict > GOOD]

    @property
    def summary(self) -> str:
        """The verdict with the topics of its reasons."""
        topics = ", ".join(self.topics)
        return f"{self.verdict.word} ({topics})" if topics else self.verdict.word

    @property
    def topics(self) -> list[str]:
        """Of its reasons, each once."""
        return list(dict.fromkeys(doubt.topic for doubt in self.reasons))

    @property
    def meaning(self) -> str:
        return _MEANINGS[self.verdict]

    @property
    def warnings(self) -> list[str]:
        return [doubt.warning for doubt in self.doubts if doubt.warning]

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


def assess(
    solution: Solution, screening: Screening, earlier: Iterable[Doubt], rivals: residual.Rivals
) -> Assessment:
    """`earlier` are the doubts met in choosing the inputs and the rows."""
    own, usual = solution.measurement, screening.own.usual
    doubts = [
        *screening.doubts,
        *residual.doubts(solution, screening.own, rivals),
        *equipment.doubts(own),
        *equipment.about_both_bands(solution),
        *geometry.doubts(solution),
        *earlier,
        *media.doubts(solution),
        *findings.in_the_files(own, lacks_ionosphere=not all(solution.plasma.days.values())),
        *_of_the_other_band(solution),
        *_of_the_receiver(solution),
    ]
    distinct = (
        doubt
        for doubt in dict.fromkeys(doubts)
        if doubt.cause or doubt.rows is None or doubt.rows.any()
    )
    return Assessment(
        tuple(sorted(distinct, key=lambda doubt: -doubt.verdict)),
        screening.own,
        statistics.fit_line(solution.time_s[usual], solution.residual_s[usual]),
    )


def _of_the_other_band(solution: Solution) -> Iterator[Doubt]:
    if not solution.plasma.has_differential:
        return
    for other in (band.measurement for band in solution.others):
        for doubt in (*equipment.doubts(other), *findings.in_the_files(other, False)):
            if doubt.verdict > GOOD:
                cause = f"In the other band, {other.origin.name}: {doubt.cause}"
                yield Doubt(CHECK, f"{doubt.topic} in the other band", cause, doubt.remedy)


def _of_the_receiver(solution: Solution) -> Iterator[Doubt]:
    samples = solution.measurement.samples
    yield Doubt(GOOD, "spurious carrier", flag=Flag.SPURIOUS_CARRIER, rows=samples.spurious_carrier)
    yield Doubt(GOOD, "spurious tone", flag=Flag.SPURIOUS_TONE, rows=samples.spurious_tone)
    if (lacking := np.isnan(samples.carrier_dbm)).any():
        cause = f"The gain has a gap or ends early: column 13 is invalid in {lacking.sum()} rows."
        if lacking.all():
            cause = "There is no gain for this pass, so column 13 is invalid."
        yield Doubt(GOOD, "no gain", cause, "Add the unit's G1 or G2 files if you need it.")
