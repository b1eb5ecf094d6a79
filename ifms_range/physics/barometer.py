"""What the weather can do to a barometer, and which readings it cannot explain."""

import numpy as np

from ifms_range.arrays import Floats, Mask

# Shares of the standard pressure. The records at sea level are 870 hPa (typhoon Tip, 1979) and
# 1,084 hPa (Agata, 1968). On a mountain, a warm day's air stands higher than the standard's.
LOWEST, HIGHEST = 0.85, 1.15
_USUAL = 0.05  # only a hurricane or a Siberian winter takes the pressure further from the standard
_SEA_LEVEL_HPA = 1013.25
# The limit grows as the root of the time: to 45 hPa in 20 minutes, as in a hurricane's eyewall.
_MOST_IN_A_MINUTE_HPA = 10.0
_FAST_HPA_PER_HOUR = 5.0  # as a deep storm passes


def is_reduced_to_sea_level(pressure_hpa: Floats, standard_hpa: float) -> bool:
    """Return whether most readings are usual at sea level, and too high for the station."""
    is_too_high = pressure_hpa > (1 + _USUAL) * standard_hpa
    is_reduced = is_too_high & (np.abs(pressure_hpa / _SEA_LEVEL_HPA - 1) < _USUAL)
    return bool(2 * is_reduced.sum() > np.isfinite(pressure_hpa).sum())


def has_jumped(time_s: Floats, pressure_hpa: Floats, standard_hpa: float) -> Mask:
    """Return which readings lie beyond a jump that no weather could make. NaN is passed over.

    The series is cut at such jumps. The segment with the median of the usual readings is valid,
    and so is each that continues the last valid one.
    """
    rows = np.flatnonzero(np.isfinite(pressure_hpa))
    rows = rows[np.argsort(time_s[rows], kind="stable")]
    minutes, values_hpa = time_s[rows] / 60, pressure_hpa[rows]
    most_hpa = _MOST_IN_A_MINUTE_HPA * np.sqrt(np.maximum(np.diff(minutes), 1))
    cuts = np.flatnonzero(np.abs(np.diff(values_hpa)) > most_hpa) + 1
    is_wrong = np.zeros(len(time_s), dtype=np.bool_)
    if not len(cuts):
        return is_wrong
    usual_hpa = values_hpa[np.abs(values_hpa / standard_hpa - 1) < _USUAL]
    likely_hpa = np.median(usual_hpa) if len(usual_hpa) else standard_hpa
    anchor = int(cuts.searchsorted(np.abs(values_hpa - likely_hpa).argmin(), "right"))
    segments = np.split(np.arange(len(rows)), cuts)
    for valid, *others in (segments[anchor:], [each[::-1] for each in segments[anchor::-1]]):
        last = valid[-1]
        for segment in others:
            hours = abs(minutes[segment[0]] - minutes[last]) / 60
            allowed_hpa = _MOST_IN_A_MINUTE_HPA + _FAST_HPA_PER_HOUR * hours
            is_a_return = abs(segment[0] - last) > 1
            if is_a_return and abs(values_hpa[segment[0]] - values_hpa[last]) <= allowed_hpa:
                last = segment[-1]
            else:
                is_wrong[rows[segment]] = True
    return is_wrong
