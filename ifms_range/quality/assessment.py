"""The list of checks. A new one is a function that yields `Diagnostic`s, and a line in `CHECKS`.

A check only judges: it changes no number, and no stage imports one. A diagnostic needs a name, and
a row in docs/verdict.md. With a remedy it becomes a warning; `remedies` words those that change an
option.

All the doubts about a pass, and what follows from them: verdict, flags and warnings.
"""

import difflib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from ifms_range.arrays import Floats, Ints, Mask
from ifms_range.diagnostics import GOOD, Diagnostic, Flag, Verdict
from ifms_range.inputs.choices import Choices
from ifms_range.inputs.recordings import Pass
from ifms_range.physics import statistics
from ifms_range.quality import equipment, geometry, media, other_receivers, residual, steps
from ifms_range.residuals.noise import Noise
from ifms_range.residuals.segments import ResidualSegments
from ifms_range.spice.prediction import Orbits
from ifms_range.stages.band_screening import Screening
from ifms_range.stages.iono_cal import Solution
from ifms_range.stages.rtlt import Band


@dataclass(frozen=True)
class Evidence:
    """All that is known of a pass when it is judged."""

    solution: Solution
    screening: Screening  # of its own fit and of the other band, before the plasma was corrected
    choices: Choices
    bands: Mapping[str, Band]  # every band of its tracking, by name
    fits: Mapping[str, ResidualSegments]  # likewise
    orbits: Orbits  # the one that was chosen, and the alternatives


def _of_the_receiver(solution: Solution) -> Iterator[Diagnostic]:
    samples = solution.measurement.samples
    yield Diagnostic(
        GOOD, "spurious carrier", flag=Flag.SPURIOUS_CARRIER, rows=samples.spurious_carrier
    )
    yield Diagnostic(GOOD, "spurious tone", flag=Flag.SPURIOUS_TONE, rows=samples.spurious_tone)
    if (lacking := np.isnan(samples.carrier_dbm)).any():
        cause = f"The gain has a gap or ends early: column 13 is invalid in {lacking.sum()} rows."
        if lacking.all():
            cause = "There is no gain for this pass, so column 13 is invalid."
        yield Diagnostic(GOOD, "no gain", cause, "Add the unit's G1 or G2 files if you need it.")


def _of_the_files(solution: Solution) -> Iterator[Diagnostic]:
    lacks_ionosphere = not all(solution.plasma.days.values())
    return equipment.in_the_files(solution.measurement, lacks_ionosphere)


# Doubts of one gravity are listed in this order.
CHECKS: Sequence[Callable[[Evidence], Iterable[Diagnostic]]] = (
    lambda known: steps.diagnostics(known.solution, known.screening.own),
    lambda known: known.screening.diagnostics,
    lambda known: residual.diagnostics(known.solution, known.screening.own, known.orbits),
    lambda known: equipment.diagnostics(known.solution.measurement),
    lambda known: equipment.about_both_bands(known.solution),
    lambda known: geometry.diagnostics(known.solution, steps.burns_m_s(known.screening.own)),
    lambda known: known.choices.diagnostics,
    lambda known: known.solution.measurement.left_out,
    lambda known: other_receivers.compare_units(known.solution, known.bands, known.fits),
    lambda known: media.diagnostics(known.solution),
    lambda known: _of_the_files(known.solution),
    lambda known: other_receivers.inherit_from_other_band(
        known.solution, known.screening.trusted, known.fits
    ),
    lambda known: _of_the_receiver(known.solution),
)


_MEANINGS = (
    "fully calibrated, and nothing casts doubt on the ranges",
    "the published rows are usable, but a calibration is missing or an error may exceed the noise",
    "there is evidence that the ranges, or the orbit they were resolved against, are wrong",
)


@dataclass(frozen=True)
class Assessment:
    diagnostics: tuple[Diagnostic, ...]  # the gravest first
    segments: ResidualSegments
    curve_s: Floats  # the model of the residual, without its noise
    noise: Noise  # of the residual, which with two bands holds some of the other's
    line: statistics.Line  # through the residuals, without outliers or the far side of a step

    @property
    def verdict(self) -> Verdict:
        return max((diagnostic.severity for diagnostic in self.reasons), default=GOOD)

    @property
    def reasons(self) -> list[Diagnostic]:
        return [
            diagnostic
            for diagnostic in self.diagnostics
            if diagnostic.severity > GOOD and not diagnostic.is_accepted
        ]

    @property
    def accepted(self) -> list[Diagnostic]:
        """The doubts that would be reasons, had the user not weighed them."""
        return [
            diagnostic
            for diagnostic in self.diagnostics
            if diagnostic.severity > GOOD and diagnostic.is_accepted
        ]

    @property
    def accepted_names(self) -> list[str]:
        return list(dict.fromkeys(diagnostic.name for diagnostic in self.accepted))

    @property
    def summary(self) -> str:
        """The verdict with the topics of its reasons."""
        topics = ", ".join(self.topics)
        words = f"{self.verdict.word} ({topics})" if topics else self.verdict.word
        accepted = ", ".join(self.accepted_names)
        return f"{words}, with doubts that the options accept ({accepted})" if accepted else words

    @property
    def topics(self) -> list[str]:
        """Of its reasons, each once."""
        return list(dict.fromkeys(diagnostic.name for diagnostic in self.reasons))

    @property
    def meaning(self) -> str:
        return _MEANINGS[self.verdict]

    @property
    def warnings(self) -> list[str]:
        return [diagnostic.warning for diagnostic in self.diagnostics if diagnostic.warning]

    @cached_property
    def withheld_by_reason(self) -> dict[str, Mask]:
        """Return the rows that get no published range, by the name that `quality.accept` takes.

        This is the one decision that the table, the TDMs and the mission's ranges all follow.
        """
        rows_of: dict[str, Mask] = {}
        for diagnostic in self.diagnostics:
            if diagnostic.withholds and not diagnostic.is_accepted:
                rows = rows_of.setdefault(diagnostic.name, np.zeros_like(self.segments.outlier))
                rows |= True if diagnostic.rows is None else diagnostic.rows
        return {topic: rows for topic, rows in rows_of.items() if rows.any()}

    @cached_property
    def withheld(self) -> Mask:
        """Return the rows that are withheld for any reason."""
        none = np.zeros_like(self.segments.outlier)
        return reduce(np.logical_or, self.withheld_by_reason.values(), none)

    @cached_property
    def flagged(self) -> dict[Flag, Mask]:
        flagged = {flag: np.zeros(len(self.segments.label), dtype=np.bool_) for flag in Flag}
        for diagnostic in self.diagnostics:
            if diagnostic.flag:
                flagged[diagnostic.flag] |= True if diagnostic.rows is None else diagnostic.rows
        return flagged

    @cached_property
    def quality(self) -> Ints:
        bits = np.zeros(len(self.segments.label), dtype=np.int64)
        for flag, rows in self.flagged.items():
            bits[rows] |= int(flag)
        return bits


def assess(evidence: Evidence, curve_s: Floats, noise: Noise) -> Assessment:
    """Every doubt comes from a function of `checks.CHECKS`, and is weighed here."""
    solution, found = evidence.solution, evidence.screening.own
    diagnostics = [diagnostic for check in CHECKS for diagnostic in check(evidence)]
    distinct = [d for d in dict.fromkeys(diagnostics) if d.cause or d.rows is None or d.rows.any()]
    return Assessment(
        tuple(
            sorted(
                _weighed(distinct, solution.ranging_pass),
                key=lambda diagnostic: -diagnostic.severity,
            )
        ),
        found,
        curve_s,
        noise,
        statistics.fit_line(solution.time_s[found.usual], solution.residual_s[found.usual]),
    )


def _weighed(diagnostics: list[Diagnostic], ranging_pass: Pass) -> Iterator[Diagnostic]:
    """With `quality.accept` applied. A name that is nearly a doubt's is probably mistyped."""
    accept, topics = (
        ranging_pass.options.quality.accept,
        {diagnostic.name.lower() for diagnostic in diagnostics},
    )
    yield from (
        replace(diagnostic, is_accepted=diagnostic.name.lower() in accept)
        for diagnostic in diagnostics
    )
    for name in (name for name in accept if name not in topics):
        for meant in difflib.get_close_matches(name, topics - {*accept}, n=1, cutoff=0.8):
            cause = f"quality.accept has '{name}', which is no doubt of this pass."
            yield Diagnostic(GOOD, "misnamed doubt", cause, f"If you mean '{meant}', write that.")
