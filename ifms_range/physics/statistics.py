"""Robust standard deviations, and a straight line."""

from dataclasses import dataclass

import numpy as np

from ifms_range.arrays import Floats

SIGMA_PER_MAD = 1.4826


@dataclass(frozen=True)
class Line:
    mean: float
    slope: float  # a second
    scatter: float  # the standard deviation about the line; NaN with under three points


def robust_sigma(deviations: Floats) -> float:
    """The standard deviation, if most are normal noise about zero."""
    return SIGMA_PER_MAD * float(np.median(np.abs(deviations)))


def clipped_sigma(deviations: Floats, least: float) -> float:
    """The median is robust, and the root mean square within five times it the more precise."""
    sizes = np.abs(deviations)
    rough = max(robust_sigma(sizes[:: len(sizes) // 4000 | 1]), least)
    return max(float(np.sqrt(np.mean(sizes[sizes < 5 * rough] ** 2))), rough)


def fit_line(time_s: Floats, values: Floats) -> Line:
    mean = values.sum() / len(values)
    time, deviation = time_s - time_s.sum() / len(time_s), values - mean
    slope = float((time * deviation).sum() / (time * time).sum()) if len(time) > 1 else 0.0
    squares = float(((deviation - slope * time) ** 2).sum())
    scatter = np.sqrt(squares / (len(time) - 2)) if len(time) > 2 else np.nan
    return Line(float(mean), slope, float(scatter))
