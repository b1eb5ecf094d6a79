"""Outliers, bursts and steps in one band, before any plasma correction mixes the bands."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats, Ints, Mask, runs
from ifms_range.excerpts import some_of
from ifms_range.physics import steps
from ifms_range.physics.steps import Step
from ifms_range.quality.doubt import CHECK, GOOD, SUSPECT, Doubt, Flag, some_rows
from ifms_range.records.measurement import Measurement
from ifms_range.records.prediction import Seams
from ifms_range.records.solution import Band

_CLEAR_MAJORITY = 0.6  # of the samples; with fewer on one level, no side of a step is trusted
_SHORT_BURST = 30  # samples; at an end of the pass, more are taken for the far side of a step
_SAME_LEVEL_SIGMAS = 4.0
_MANY_OUTLIERS, _FEW_OUTLIERS = 0.01, 2
NOISY_S = 10e-9  # four times the real pass's


@dataclass(frozen=True)
class Stretches:
    label: Ints  # counts the slips and the orbit's seams before each sample
    level_s: Floats  # of each sample's stretch, above the level that most samples have
    outlier: Mask  # alone or in a burst
    astray: Mask  # on the doubtful side of a step
    slips: list[Step]  # the steps that are neither the orbit's nor the edges of a burst
    noise_s: float

    @property
    def sound(self) -> Mask:
        return ~self.outlier & ~self.astray

    @property
    def usual(self) -> Mask:
        """The samples that give the headline figures."""
        return ~self.outlier & ~self.level_s.astype(np.bool_)


def find(band: Band) -> Stretches:
    time_s, seams = band.time_s, band.prediction.seams
    period_s = 1 / band.measurement.samples.tone_hz[0]
    found = steps.structure(
        time_s, band.uncorrected_residual_s, band.prediction.rate, seams.time_s, period_s
    )
    own = [step for step in found.steps if not _is_the_orbits(step, time_s, seams)]
    stretch = np.searchsorted([step.row for step in own], np.arange(len(time_s)), "right")
    levels_s = _levels_s(own)
    lengths = np.bincount(stretch, ~found.outlier, len(levels_s))
    levels_s -= max(levels_s, key=lambda level_s: lengths[levels_s == level_s].sum())

    # A burst comes back to the usual level. It may be of any length, and step about on its way.
    is_burst = np.zeros(len(levels_s), dtype=np.bool_)
    for start, end in runs(levels_s != 0):
        is_inside = start > 0 and end < len(levels_s)
        is_burst[start:end] = is_inside or lengths[start:end].sum() < _SHORT_BURST
    if is_unclear := lengths[levels_s == 0].sum() < _CLEAR_MAJORITY * lengths.sum():
        is_burst[:] = False
    slips = [step for i, step in enumerate(own) if not is_burst[i : i + 2].any()]
    cuts = np.union1d([step.row for step in slips], time_s.searchsorted(seams.time_s))
    return Stretches(
        label=cuts.searchsorted(np.arange(len(time_s)), "right"),
        level_s=levels_s[stretch],
        outlier=found.outlier | is_burst[stretch],
        astray=(((levels_s != 0) | is_unclear) & ~is_burst)[stretch],
        slips=slips,
        noise_s=found.noise_s,
    )


def _is_the_orbits(step: Step, time_s: Floats, seams: Seams) -> bool:
    """Where the prediction jumps, the residual steps the other way, and the ranges are sound."""
    between = (seams.time_s > time_s[step.row - 1]) & (seams.time_s <= time_s[step.row])
    left_s = abs(step.height_s + seams.jump_s[between].sum())
    allowed_s = _SAME_LEVEL_SIGMAS * step.sigma_s + 0.02 * abs(step.height_s)
    return bool(between.any() and left_s < max(allowed_s, steps.SMALLEST_STEP_S))


def _levels_s(found: list[Step]) -> Floats:
    """Each stretch's level. One that is an earlier level within the uncertainty is that level."""
    levels_s, sigmas_s = [0.0], [0.0]
    for step in found:
        level_s, sigma_s = levels_s[-1] + step.height_s, float(np.hypot(sigmas_s[-1], step.sigma_s))
        others = (i for i, each_s in enumerate(levels_s) if each_s != levels_s[-1])
        nearest = min(others, key=lambda i: abs(levels_s[i] - level_s), default=None)
        allowed_s = max(_SAME_LEVEL_SIGMAS * sigma_s, steps.SMALLEST_STEP_S)
        if nearest is not None and abs(levels_s[nearest] - level_s) < allowed_s:
            level_s, sigma_s = levels_s[nearest], sigmas_s[nearest]
        levels_s.append(level_s)
        sigmas_s.append(sigma_s)
    return np.array(levels_s)


def doubts(measurement: Measurement, found: Stretches, residual_s: Floats) -> Iterator[Doubt]:
    time_s, period_s = measurement.samples.time_s, 1 / measurement.samples.tone_hz[0]
    exclude = f"passes.{measurement.origin.name}.exclude"
    if found.slips:
        yield _about_slips(time_s, found, period_s, exclude)
    if found.outlier.any():
        yield _about_outliers(time_s, found, residual_s, exclude)
    if found.noise_s > NOISY_S:
        yield Doubt(
            CHECK,
            "unusual noise",
            f"The noise is {found.noise_s * 1e9:.0f} ns, where 2.5 ns is usual, so faults of up to"
            " five times as much may be hidden in it.",
            "Look at the tone level in the report, and use normal points.",
            found.noise_s * 1e9,
        )


def _about_slips(time_s: Floats, found: Stretches, period_s: float, exclude: str) -> Doubt:
    described, is_receivers = [], False
    for step in found.slips:
        count = steps.whole_periods(step.height_s, period_s, 3 * step.sigma_s)
        is_receivers |= bool(count)
        periods = f", which is {count:+d} tone periods" if count else ""
        described.append(
            f"by {step.height_s * 1e9:.0f} ns at {timescale.iso(time_s[step.row])}{periods}"
        )
    why = "The receiver has slipped" if is_receivers else "Either the orbit or the equipment jumps"
    side = "Nothing says which side is right, so all are flagged"
    if not found.astray.all():
        side = f"What is off the most common level is flagged: {some_rows(time_s, found.astray)}"
    size_s = max(abs(step.height_s) for step in found.slips)
    return Doubt(
        SUSPECT if size_s > period_s / 2 else CHECK,
        "step",
        f"The residual steps {some_of(described, 3, '; ')}. {why}. {side}.",
        f"No range is altered. Hold each side against neighbouring passes, and give the wrong"
        f" one's times as {exclude}.",
        size_s * 1e9,
        Flag.DOUBTFUL_STEP,
        found.astray,
    )


def _about_outliers(time_s: Floats, found: Stretches, residual_s: Floats, exclude: str) -> Doubt:
    """A few lone ones are only flagged. At an end, they may be all that is left of the truth."""
    wild, usual = found.outlier, found.usual
    off_s = np.abs(residual_s[wild] - np.interp(time_s[wild], time_s[usual], residual_s[usual]))
    is_many = wild.sum() > max(_MANY_OUTLIERS * len(wild), _FEW_OUTLIERS)
    is_told = is_many or found.level_s[wild].any() or wild[0] or wild[-1]
    return Doubt(
        CHECK if is_told else GOOD,
        "outliers",
        f"There are {wild.mean():.1%} outliers, up to {off_s.max() * 1e9:.0f} ns off:"
        f" {some_rows(time_s, wild)}. They are flagged, and left out of normal points and the TDM.",
        f"To leave them out of the table too, give their times as {exclude}." if is_told else "",
        off_s.max() * 1e9,
        Flag.OUTLIER,
        wild,
    )
