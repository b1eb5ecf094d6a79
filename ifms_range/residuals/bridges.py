"""Continue the model of a pass across its data gaps, and find the occultations in them.

The orbit's error follows its partial derivatives, which are predicted for times within each gap.
The rest of the model is a smoothing spline, which between two samples is a cubic.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from ifms_range.arrays import Floats, Ints, Mask
from ifms_range.diagnostics import Provenance
from ifms_range.errors import CoverageError
from ifms_range.residuals import band_series
from ifms_range.residuals.fit import PassFit
from ifms_range.residuals.series import Gap
from ifms_range.spice.prediction import Orbits, Prediction, predict
from ifms_range.stages.rtlt import Band

_TIMES_IN_A_GAP, _SAMPLES_BESIDE = 60, 200  # at which the orbit is predicted again
_SLOPE_SAMPLES = 6  # whose median slope is not moved by a step among them


@dataclass(frozen=True)
class Bridge:
    """Holds the model from the last sample before a gap to the first after it."""

    gap: Gap
    time_s: Floats
    curve_ns: Floats  # without the step; NaN where the orbit is not known
    step_ns: float  # zero unless the fit found one across the gap
    occulted: Mask


def across_gaps(band: Band, model: PassFit, curve_ns: Floats, orbits: Orbits) -> list[Bridge]:
    """Return a bridge for each gap. `curve_ns` is the model after the plasma correction."""
    if not model.gaps:
        return []
    time_s, kept = band.time_s, np.flatnonzero(~model.outlier)
    sides = [
        (gap, kept[kept < gap.row][-_SLOPE_SAMPLES:], kept[kept >= gap.row][:_SLOPE_SAMPLES])
        for gap in model.gaps
        if kept.size and kept[0] < gap.row <= kept[-1]
    ]
    spans_s = [np.linspace(time_s[a[-1]], time_s[b[0]], _TIMES_IN_A_GAP) for _, a, b in sides]
    rows = np.linspace(0, len(time_s) - 1, _SAMPLES_BESIDE).astype(np.int64)
    all_s = np.unique(np.concatenate([time_s[rows], *spans_s]))
    try:
        prediction = predict(orbits.route, all_s, orbits.kernels, Provenance())
    except CoverageError:
        return []
    covered = prediction.at(all_s[~prediction.uncovered])
    orbit_ns = np.full(len(all_s), np.nan)
    orbit_ns[~prediction.uncovered] = _orbit_error_ns(covered, band, model, rows)

    bridges = []
    for (gap, before, after), span_s in zip(sides, spans_s, strict=True):
        is_step = any(c.is_step and c.before < gap.row <= c.row for c in model.changes)
        step_ns, at = gap.height_ns * is_step, all_s.searchsorted(span_s)
        ends = [before[-1], after[0]]
        rest = CubicHermiteSpline(
            time_s[ends],
            curve_ns[ends] - model.orbit_ns[ends] - [0.0, step_ns],
            [_slope_ns_s(band, model, side) for side in (before, after)],
        )
        occulted = (prediction.occulted & ~prediction.uncovered)[at]
        bridges.append(Bridge(gap, span_s, orbit_ns[at] + rest(span_s), step_ns, occulted))
    return bridges


def _orbit_error_ns(prediction: Prediction, band: Band, model: PassFit, rows: Ints) -> Floats:
    """Return the fitted orbit error at the times of a prediction, which include those of `rows`.

    The partial derivatives are scaled to the times given, so their weights are solved for again.
    """
    time_s, tone_hz = prediction.time_s, band.measurement.samples.tone_hz[0]
    none = np.zeros(len(time_s))
    partials = band_series.series_of(prediction, none, tone_hz, none).partials
    design = np.vstack([partials, none + 1]).T
    known = design[time_s.searchsorted(band.time_s[rows]).clip(max=len(time_s) - 1)]
    # A combination that is all but zero at the samples is left out, as the fit's prior leaves it.
    error_ns: Floats = design @ np.linalg.lstsq(known, model.orbit_ns[rows], rcond=1e-7)[0]
    return error_ns


def _slope_ns_s(band: Band, model: PassFit, rows: Ints) -> float:
    """Return the slope in these rows of the model less the orbit's error; zero for one row."""
    boundaries_ns = band_series.boundary_effect_s(band.prediction)[rows] * 1e9
    rest_ns = model.curve_ns[rows] - model.orbit_ns[rows] - boundaries_ns
    slopes = np.diff(rest_ns) / np.diff(band.time_s[rows])
    return float(np.median(slopes)) if slopes.size else 0.0
