"""Divide a band's residuals into segments at their steps, and decide which rows are valid.

Each band is fitted on its own, before any plasma correction mixes the bands.
"""

from dataclasses import dataclass

import numpy as np

from ifms_range.arrays import Floats, Ints, Mask, runs
from ifms_range.residuals import band_series
from ifms_range.residuals.doppler_check import cross_check, spans_a_gap
from ifms_range.residuals.fit import SMALLEST_BURN_NS_S, SMALLEST_STEP_NS, PassFit, fit
from ifms_range.residuals.series import Change, Gap
from ifms_range.residuals.terms import SLIP_SIGMAS
from ifms_range.stages.rtlt import Band

CLEAR_MAJORITY = 0.6  # of the samples; with fewer on one level, no side of a step is trusted
NOISY_S = 10e-9  # four times the real pass's
NOISY_IN_PART_S = 30e-9  # the tone level has then fallen by over 20 dB
FASTEST_PLASMA_NS_S = 0.5  # a mass ejection changes the S-band delay at about half this rate


@dataclass(frozen=True)
class RateChange:
    """Holds a change of the residual's rate, and whether the Doppler confirms it."""

    change: Change
    is_in_kd1: bool | None  # None where KD-1 cannot tell


@dataclass(frozen=True)
class ResidualSegments:
    """Holds the fit of one band, and the classification of its rows."""

    model: PassFit
    label: Ints  # counts the slips and the orbit's segment boundaries before each sample
    level_s: Floats  # of each sample's segment, above the level that most samples have
    outlier: Mask  # alone or in a burst
    may_be_right: Mask  # in a burst that is a tone period nearer to the prediction than the rest
    on_a_doubtful_side: Mask  # on the side of a step that is not trusted
    slips: list[Change]  # the steps that are neither the orbit's nor the edges of a burst
    rate_changes: list[RateChange]

    @property
    def valid(self) -> Mask:
        """Return the rows that are neither outliers nor on the suspect side of a step."""
        return ~self.outlier & ~self.on_a_doubtful_side

    @property
    def usual(self) -> Mask:
        """Return the rows on the most common level, which give the pass's statistics."""
        return ~self.outlier & ~self.level_s.astype(np.bool_)

    @property
    def noise_s(self) -> float:
        """Return the median receiver noise, without slow noise that may be the plasma's."""
        return float(np.median(self.model.noise.receivers_ns)) * 1e-9

    @property
    def unchecked(self) -> list[Gap]:
        """Return the gaps across which a slip can be neither found nor ruled out."""
        return [gap for gap in self.model.gaps if gap.state == "unchecked"]


def fit_residuals(band: Band) -> ResidualSegments:
    """Fit a band's residuals, and say which rows are outliers or lie beyond a step."""
    samples = band.measurement.samples
    series = band_series.series_of(
        band.prediction, band.uncorrected_residual_s, samples.tone_hz[0], samples.loop_snr_db
    )
    model, rows = fit(series), np.arange(len(band.time_s))
    steps, rate_changes = [], []
    for change, is_in_kd1, is_boundary in cross_check(band, model, series.boundaries):
        if change.is_step:
            steps.append(change)
        if abs(change.rate_ns_s) > SMALLEST_BURN_NS_S and not is_boundary:
            rate_changes.append(RateChange(change, is_in_kd1))

    segment = np.searchsorted([step.row for step in steps], rows, "right")
    lengths = np.bincount(segment, ~model.outlier, len(steps) + 1)
    levels_ns = _levels_ns(steps)
    levels_ns -= max(levels_ns, key=lambda level_ns: lengths[levels_ns == level_ns].sum())
    has_a_majority = lengths[levels_ns == 0].sum() >= CLEAR_MAJORITY * lengths.sum()

    level_s = levels_ns[segment] * 1e-9
    is_nearer = _nearer_by_a_slip(band, level_s, ~model.outlier)

    # A burst comes back to the usual level. It may be of any length, and step about on its way.
    is_burst = np.zeros(len(levels_ns), dtype=np.bool_)
    for start, end in runs(levels_ns != 0):
        if has_a_majority and start > 0 and end < len(levels_ns):
            # Between two gaps the code was resolved afresh, and may be right there alone.
            is_apart = all(spans_a_gap(model, steps[i - 1]) for i in (start, end))
            is_burst[start:end] = not (is_apart and is_nearer[steps[start - 1].row])
    slips = [step for i, step in enumerate(steps) if not is_burst[i : i + 2].any()]
    outlier = model.outlier | is_burst[segment]

    on_a_doubtful_side = (level_s != 0) & ~is_burst[segment]
    for step in slips:  # within a burn, it is not known between which two samples it fell
        on_a_doubtful_side[step.before + 1 : step.row] |= bool(step.rate_ns_s)
    # A pass begins with its code freshly resolved, so its first level is evidence too.
    is_usual_right = level_s[~outlier][0] == 0 and not is_nearer[~outlier].any()
    if slips and not (has_a_majority and is_usual_right):
        on_a_doubtful_side = ~is_burst[segment]
    boundaries = band.time_s.searchsorted(band.prediction.boundaries.time_s)
    label = np.union1d([step.row for step in slips], boundaries[boundaries > 0]).searchsorted(
        rows, "right"
    )
    may_be_right = is_nearer & is_burst[segment]
    return ResidualSegments(
        model, label, level_s, outlier, may_be_right, on_a_doubtful_side, slips, rate_changes
    )


def _levels_ns(steps: list[Change]) -> Floats:
    """Return each segment's level. Levels that agree within their uncertainty are made equal."""
    levels_ns, sigmas_ns = [0.0], [0.0]
    for step in steps:
        level_ns, sigma_ns = levels_ns[-1] + step.height_ns, np.hypot(sigmas_ns[-1], step.sigma_ns)
        others = (i for i, each_ns in enumerate(levels_ns) if each_ns != levels_ns[-1])
        nearest = min(others, key=lambda i: abs(levels_ns[i] - level_ns), default=None)
        allowed_ns = max(SLIP_SIGMAS * sigma_ns, SMALLEST_STEP_NS)
        if nearest is not None and abs(levels_ns[nearest] - level_ns) < allowed_ns:
            level_ns, sigma_ns = levels_ns[nearest], sigmas_ns[nearest]
        levels_ns.append(level_ns)
        sigmas_ns.append(sigma_ns)
    return np.array(levels_ns)


def _nearer_by_a_slip(band: Band, level_s: Floats, is_kept: Mask) -> Mask:
    """Return the rows that are tone periods off the usual level, and nearer to the prediction.

    The right level is, more often than not, the nearest. That says nothing of a step that is
    smaller than an orbit's error, nor where a delay is unknown.
    """
    usual_s = np.mean((band.uncorrected_residual_s - level_s)[is_kept])
    has_slipped = np.abs(level_s) > 0.5 / band.measurement.samples.tone_hz[0]
    is_nearer: Mask = has_slipped & (np.abs(usual_s + level_s) < abs(usual_s))
    return is_nearer if band.delays.complete else np.zeros_like(is_nearer)
