"""What the samples of a calibration run say of its equipment delay."""

import math

import numpy as np

from ifms_range.arrays import Floats, Mask
from ifms_range.physics import statistics

# Far enough out that a valid run, however short or quiet, keeps every sample.
_OUTLIER_SIGMAS, _OUTLIER_AT_LEAST_S = 8.0, 10e-9


def outliers(delay_s: Floats) -> Mask:
    """Return the samples to leave out. One error in a code would move the mean by kilometres."""
    off_s = np.abs(delay_s - np.median(delay_s))
    return off_s > max(_OUTLIER_SIGMAS * statistics.robust_sigma(off_s), _OUTLIER_AT_LEAST_S)


def are_at_an_end(is_outlier: Mask) -> bool:
    """Return whether outliers begin or end the run. They may then be its only true samples."""
    return bool(is_outlier[:2].all() or is_outlier[-2:].all())


def unevenness_s(delay_s: Floats) -> float:
    """Return how far apart the means of the run's eighths are, unless white noise explains it."""
    if len(delay_s) < 16:
        return 0.0
    means_s = [part.mean() for part in np.array_split(delay_s, 8)]
    noise_s = np.median(np.abs(np.diff(delay_s))) / math.sqrt(len(delay_s) / 8)
    apart_s = float(np.ptp(means_s))
    return apart_s if apart_s > 6 * noise_s else 0.0
