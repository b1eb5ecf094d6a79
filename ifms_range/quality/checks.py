"""The list of checks. A new one is a function that yields `Diagnostic`s, and a line in `CHECKS`.

A check only judges: it changes no number, and no stage imports one. A diagnostic needs a name, and
a row in docs/verdict.md. With a remedy it becomes a warning; `remedies` words those that change an
option.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ifms_range.diagnostics import GOOD, Diagnostic, Flag
from ifms_range.ephemeris.coarse import Orbits
from ifms_range.quality import (
    equipment,
    findings,
    geometry,
    media,
    other_band,
    residual,
    steps,
    units,
)
from ifms_range.residuals.stretches import Stretches
from ifms_range.selection.choices import Choices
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
    fits: Mapping[str, Stretches]  # likewise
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
    return findings.in_the_files(solution.measurement, lacks_ionosphere)


# Doubts of one gravity are listed in this order.
CHECKS: Sequence[Callable[[Evidence], Iterable[Diagnostic]]] = (
    lambda known: steps.doubts(known.solution, known.screening.own),
    lambda known: known.screening.doubts,
    lambda known: residual.doubts(known.solution, known.screening.own, known.orbits),
    lambda known: equipment.doubts(known.solution.measurement),
    lambda known: equipment.about_both_bands(known.solution),
    lambda known: geometry.doubts(known.solution, steps.burns_m_s(known.screening.own)),
    lambda known: known.choices.doubts,
    lambda known: known.solution.measurement.left_out,
    lambda known: units.doubts(known.solution, known.bands, known.fits),
    lambda known: media.doubts(known.solution),
    lambda known: _of_the_files(known.solution),
    lambda known: other_band.doubts(known.solution, known.screening.trusted, known.fits),
    lambda known: _of_the_receiver(known.solution),
)
