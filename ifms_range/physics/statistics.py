"""Estimate robust standard deviations, and fit a straight line."""

from dataclasses import dataclass

import numpy as np

from ifms_range.arrays import Floats

SIGMA_PER_MAD = 1.4826


@dataclass(frozen=True)
class Line:
    """Holds a fitted straight line, which passes through `mean` at the mean time."""

    mean: float
    slope: float  # a second
    scatter: float  # the standard deviation about the line; NaN with under three points


def robust_sigma(deviations: Floats) -> float:
    """Return the standard deviation about zero, from the median absolute deviation."""
    return SIGMA_PER_MAD * float(np.median(np.abs(deviations)))


def clipped_sigma(deviations: Floats, least: float) -> float:
    """Return the RMS of the deviations within five robust sigmas, and at least that sigma.

    The median is robust, and the clipped RMS is more precise. The result is never below `least`.
    """
    sizes = np.abs(deviations)
    rough = max(robust_sigma(sizes[:: len(sizes) // 4000 | 1]), least)
    return max(float(np.sqrt(np.mean(sizes[sizes < 5 * rough] ** 2))), rough)


def fit_line(time_s: Floats, values: Floats) -> Line:
    """Fit a straight line by least squares."""
    mean = values.sum() / len(values)
    time, deviation = time_s - time_s.sum() / len(time_s), values - mean
    slope = float((time * deviation).sum() / (time * time).sum()) if len(time) > 1 else 0.0
    squares = float(((deviation - slope * time) ** 2).sum())
    scatter = np.sqrt(squares / (len(time) - 2)) if len(time) > 2 else np.nan
    return Line(float(mean), slope, float(scatter))
