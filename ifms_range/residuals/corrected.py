"""Model the plasma-corrected residuals, for the normal points."""

from dataclasses import replace

import numpy as np

from ifms_range.arrays import Floats, Ints
from ifms_range.residuals import band_series
from ifms_range.residuals.fit import FEWEST_SAMPLES, fit
from ifms_range.residuals.noise import Noise
from ifms_range.residuals.segments import ResidualSegments
from ifms_range.residuals.series import Series
from ifms_range.stages.iono_cal import Solution


def curve_and_noise(solution: Solution, segments: ResidualSegments) -> tuple[Floats, Noise]:
    """Return the fitted curve of the plasma-corrected residuals, in seconds, and their noise.

    With one band, this is the band's own fit minus the correction. A dual-frequency correction is
    not smooth, and adds the other band's noise. The rows that have one are therefore fitted again,
    with the steps and outliers that are already known.
    """
    time_s, boundaries_s = solution.time_s, band_series.boundary_effect_s(solution.prediction)
    own_s = segments.model.curve_ns * 1e-9 - boundaries_s - solution.plasma.total_s
    has_both = solution.plasma.is_differential
    kept = np.flatnonzero(has_both & ~segments.outlier)
    if len(kept) < FEWEST_SAMPLES:
        return own_s, segments.model.noise

    slips = np.searchsorted([slip.row for slip in segments.slips], np.arange(len(time_s)), "right")
    model = fit(_series_of(solution, kept, slips))
    curve_s = np.interp(time_s, time_s[kept], model.curve_ns) * 1e-9 - boundaries_s
    noise = model.noise.of(time_s[kept].searchsorted(time_s).clip(max=len(kept) - 1))
    return np.where(has_both, curve_s, own_s), noise.where(has_both, segments.model.noise)


def _series_of(solution: Solution, rows: Ints, label: Ints) -> Series:
    """Return the corrected residuals of `rows`, with a boundary wherever `label` changes."""
    time_s = solution.time_s[rows]
    residual_s = (solution.uncorrected_residual_s - solution.plasma.total_s)[rows]
    series = band_series.series_of(
        solution.prediction.at(time_s),
        residual_s.round(12),  # so that rounding does not tell the two bands apart
        solution.measurement.samples.tone_hz[0],
        _x_band_snr_db(solution, time_s),
    )
    return replace(
        series, boundaries=np.union1d(series.boundaries, np.flatnonzero(np.diff(label[rows])) + 1)
    )


def _x_band_snr_db(solution: Solution, time_s: Floats) -> Floats:
    """Return the X band's loop signal-to-noise ratio at the given times, or NaN.

    The corrected range of either band is mostly the X band's, and so is its noise.
    """
    level_db = np.full(len(time_s), np.nan)
    for band in (solution, *solution.others):
        if band.measurement.link.band == "X":
            own_db = band.measurement.samples.loop_snr_db
            level_db = np.fmax(level_db, np.interp(time_s, band.time_s, own_db, np.nan, np.nan))
    return level_db
