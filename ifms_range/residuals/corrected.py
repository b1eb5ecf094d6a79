"""The model of a residual from which the plasma has been taken, for the normal points."""

from dataclasses import replace

import numpy as np

from ifms_range.arrays import Floats, Ints
from ifms_range.residuals import band_series
from ifms_range.residuals.fit import FEWEST_SAMPLES, fit
from ifms_range.residuals.noise import Noise
from ifms_range.residuals.segments import ResidualSegments
from ifms_range.residuals.series import Series
from ifms_range.stages.iono_cal import Solution


def curve_and_noise(solution: Solution, found: ResidualSegments) -> tuple[Floats, Noise]:
    """The band's own fit, less the plasma correction.

    A correction from two bands is not smooth, and brings the other band's noise with it. The same
    model is fitted again to the rows that have one, with the steps and outliers already found.
    """
    time_s, boundaries_s = solution.time_s, band_series.boundary_effect_s(solution.prediction)
    own_s = found.model.curve_ns * 1e-9 - boundaries_s - solution.plasma.total_s
    has_both = solution.plasma.is_differential
    kept = np.flatnonzero(has_both & ~found.outlier)
    if len(kept) < FEWEST_SAMPLES:
        return own_s, found.model.noise

    slips = np.searchsorted([slip.row for slip in found.slips], np.arange(len(time_s)), "right")
    model = fit(_series_of(solution, kept, slips))
    curve_s = np.interp(time_s, time_s[kept], model.curve_ns) * 1e-9 - boundaries_s
    noise = model.noise.of(time_s[kept].searchsorted(time_s).clip(max=len(kept) - 1))
    return np.where(has_both, curve_s, own_s), noise.where(has_both, found.model.noise)


def _series_of(solution: Solution, rows: Ints, label: Ints) -> Series:
    """With a seam wherever `label` changes."""
    time_s = solution.time_s[rows]
    residual_s = (solution.uncorrected_residual_s - solution.plasma.total_s)[rows]
    series = band_series.series_of(
        solution.prediction.at(time_s),
        residual_s.round(12),  # so that rounding does not tell the two bands apart
        solution.measurement.samples.tone_hz[0],
        _x_bands_level_db(solution, time_s),
    )
    return replace(
        series, boundaries=np.union1d(series.boundaries, np.flatnonzero(np.diff(label[rows])) + 1)
    )


def _x_bands_level_db(solution: Solution, time_s: Floats) -> Floats:
    """The corrected range of either band is mostly the X band's, and so is its noise."""
    level_db = np.full(len(time_s), np.nan)
    for band in (solution, *solution.others):
        if band.measurement.link.band == "X":
            own_db = band.measurement.samples.loop_snr_db
            level_db = np.fmax(level_db, np.interp(time_s, band.time_s, own_db, np.nan, np.nan))
    return level_db
