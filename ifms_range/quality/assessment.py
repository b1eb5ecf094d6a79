"""Run the quality checks of a pass, and derive its verdict, flags and withheld rows.

A new check is a function that yields `Diagnostic`s, and a line in `CHECKS`. A check changes no
number, and no stage imports one. A diagnostic needs a name, and a row in docs/verdict.md. With a
remedy it becomes a warning; `remedies` writes those that change an option.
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

_MEANINGS = (
    "fully calibrated, and no check has found a problem",
    "the published rows are usable, but a calibration is missing or an error may exceed the noise",
    "there is evidence that the ranges, or the orbit used to resolve their ambiguity, are wrong",
)


@dataclass(frozen=True)
class Evidence:
    """Holds all that the checks may read about a pass."""

    solution: Solution
    screening: Screening  # of its own fit and of the other band, before the plasma was corrected
    choices: Choices
    bands: Mapping[str, Band]  # every band of its tracking, by name
    fits: Mapping[str, ResidualSegments]  # likewise
    orbits: Orbits  # the one that was chosen, and the alternatives


def _check_receiver(solution: Solution) -> Iterator[Diagnostic]:
    """Yield the receiver's own flags, and a diagnostic for missing AGC data."""
    samples = solution.measurement.samples
    yield Diagnostic(
        GOOD, "spurious carrier", flag=Flag.SPURIOUS_CARRIER, rows=samples.spurious_carrier
    )
    yield Diagnostic(GOOD, "spurious tone", flag=Flag.SPURIOUS_TONE, rows=samples.spurious_tone)
    if (lacking := np.isnan(samples.carrier_dbm)).any():
        cause = (
            f"The AGC record has a gap or ends early: column 13 is invalid in {lacking.sum()} rows."
        )
        if lacking.all():
            cause = "There is no AGC record for this pass, so column 13 is invalid."
        yield Diagnostic(GOOD, "no gain", cause, "Add the unit's G1 or G2 files if you need it.")


def _check_files(solution: Solution) -> Iterator[Diagnostic]:
    """Yield the diagnostics about the input files and their headers."""
    lacks_ionosphere = not all(solution.plasma.days.values())
    return equipment.check_files(solution.measurement, lacks_ionosphere)


# Diagnostics of equal severity are listed in this order.
CHECKS: Sequence[Callable[[Evidence], Iterable[Diagnostic]]] = (
    lambda evidence: steps.diagnostics(evidence.solution, evidence.screening.own),
    lambda evidence: evidence.screening.diagnostics,
    lambda evidence: residual.diagnostics(
        evidence.solution, evidence.screening.own, evidence.orbits
    ),
    lambda evidence: equipment.diagnostics(evidence.solution.measurement),
    lambda evidence: equipment.check_both_bands(evidence.solution),
    lambda evidence: geometry.diagnostics(
        evidence.solution, steps.burns_m_s(evidence.screening.own)
    ),
    lambda evidence: evidence.choices.diagnostics,
    lambda evidence: evidence.solution.measurement.left_out,
    lambda evidence: other_receivers.compare_units(
        evidence.solution, evidence.bands, evidence.fits
    ),
    lambda evidence: media.diagnostics(evidence.solution),
    lambda evidence: _check_files(evidence.solution),
    lambda evidence: other_receivers.inherit_from_other_band(
        evidence.solution, evidence.screening.trusted, evidence.fits
    ),
    lambda evidence: _check_receiver(evidence.solution),
)


@dataclass(frozen=True)
class Assessment:
    """Holds the diagnostics of a pass, and what follows from them."""

    diagnostics: tuple[Diagnostic, ...]  # the most severe first
    segments: ResidualSegments
    curve_s: Floats  # the model of the residual, without its noise
    noise: Noise  # of the residual, which with two bands holds some of the other's
    line: statistics.Line  # through the residuals, without outliers or the far side of a step

    @property
    def verdict(self) -> Verdict:
        return max((diagnostic.severity for diagnostic in self.reasons), default=GOOD)

    @property
    def reasons(self) -> list[Diagnostic]:
        """Return the diagnostics that lower the verdict."""
        return [
            diagnostic
            for diagnostic in self.diagnostics
            if diagnostic.severity > GOOD and not diagnostic.is_accepted
        ]

    @property
    def accepted(self) -> list[Diagnostic]:
        """Return the diagnostics that would lower the verdict, had the user not accepted them."""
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
        """Return the verdict with the names of its reasons, as one line."""
        topics = ", ".join(self.topics)
        message = f"{self.verdict.word} ({topics})" if topics else self.verdict.word
        accepted = ", ".join(self.accepted_names)
        return (
            f"{message}, with diagnostics accepted in the options ({accepted})"
            if accepted
            else message
        )

    @property
    def topics(self) -> list[str]:
        """Return the names of the reasons, each once."""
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
        """Return the rows that have each flag."""
        flagged = {flag: np.zeros(len(self.segments.label), dtype=np.bool_) for flag in Flag}
        for diagnostic in self.diagnostics:
            if diagnostic.flag:
                flagged[diagnostic.flag] |= True if diagnostic.rows is None else diagnostic.rows
        return flagged

    @cached_property
    def quality(self) -> Ints:
        """Return each row's flags as a bit mask."""
        bits = np.zeros(len(self.segments.label), dtype=np.int64)
        for flag, rows in self.flagged.items():
            bits[rows] |= int(flag)
        return bits


def assess(evidence: Evidence, curve_s: Floats, noise: Noise) -> Assessment:
    """Run every check in `CHECKS`, and return the diagnostics in order of severity."""
    solution, segments = evidence.solution, evidence.screening.own
    diagnostics = [diagnostic for check in CHECKS for diagnostic in check(evidence)]
    distinct = [d for d in dict.fromkeys(diagnostics) if d.cause or d.rows is None or d.rows.any()]
    return Assessment(
        tuple(
            sorted(
                _apply_accept(distinct, solution.ranging_pass),
                key=lambda diagnostic: -diagnostic.severity,
            )
        ),
        segments,
        curve_s,
        noise,
        statistics.fit_line(solution.time_s[segments.usual], solution.residual_s[segments.usual]),
    )


def _apply_accept(diagnostics: list[Diagnostic], ranging_pass: Pass) -> Iterator[Diagnostic]:
    """Apply `quality.accept`, and report a name in it that is probably mistyped."""
    accept = ranging_pass.options.quality.accept
    topics = {diagnostic.name.lower() for diagnostic in diagnostics}
    yield from (
        replace(diagnostic, is_accepted=diagnostic.name.lower() in accept)
        for diagnostic in diagnostics
    )
    for name in (name for name in accept if name not in topics):
        for meant in difflib.get_close_matches(name, topics - {*accept}, n=1, cutoff=0.8):
            cause = f"quality.accept has '{name}', but this pass has no diagnostic of that name."
            yield Diagnostic(GOOD, "misnamed doubt", cause, f"If you mean '{meant}', write that.")
