"""Means of residuals, with uncertainties that allow for correlated noise."""

from dataclasses import dataclass

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats, Ints, typical_step
from ifms_range.physics import statistics
from ifms_range.physics.statistics import Trend
from ifms_range.physics.steps import GAP_PERIODS

_LONGEST_LAG_S = 300.0


def autocovariance(time_s: Floats, noise_s: Floats, trend: Trend) -> Floats:
    """The noise's covariance at lags of 0, 1, 2... samples, up to where it first vanishes.

    The trend has taken some noise with it, which lowers the covariance at every lag by the same
    amount, and the last step gives it back.
    """
    step_s = typical_step(time_s)
    lags = int(np.clip(_LONGEST_LAG_S / step_s, 1, max(min(len(time_s) // 8, 3000), 1)))
    sums, parameters = np.zeros((2, lags + 1)), 0
    for rows, count in trend.pieces:
        if len(rows) < 8:
            continue
        steps = np.rint(np.diff(time_s[rows], prepend=time_s[rows[0]]) / step_s)
        slots = np.cumsum(steps.clip(1, lags + 1)).astype(int)
        size = 2 ** int(slots[-1] + lags).bit_length()
        spectra = np.fft.rfft([np.bincount(slots, noise_s[rows]), np.bincount(slots)], size)
        sums += np.fft.irfft(np.abs(spectra) ** 2)[:, : lags + 1]
        parameters += count
    if not parameters:
        return np.array([np.nan])
    products, pairs = sums
    covariance = products / np.maximum(pairs, 1)
    covariance = covariance[: max(int(np.argmax(np.append(covariance, 0) <= 0)), 1)]
    removed = parameters / pairs[0]
    share = min(removed * (2 * len(covariance) - 1), 0.5)
    total_s2 = (2 * covariance.sum() - covariance[0]) / (1 - share)
    restored: Floats = covariance + removed * total_s2
    return restored


@dataclass(frozen=True)
class NormalPoints:
    sample: Ints  # the one whose time each point takes
    residual_s: Floats
    sigma_s: Floats
    scatter_s: Floats
    members: list[Ints]


def intervals(time_s: Floats, length_s: float) -> Ints:
    """A number for each interval. They count from each UTC midnight."""
    day, second = timescale.split(time_s)
    within = (np.minimum(second, timescale.DAY_S - 1e-3) // length_s).astype(np.int64)
    return day * timescale.DAY_S + within


def normal_points(
    time_s: Floats, residual_s: Floats, rate: Floats, interval: Ints, stretch: Ints
) -> NormalPoints:
    """One point for the samples that share an interval and a stretch, in order of time.

    It is the smooth curve through the stretch, plus a line through what that leaves in the
    interval, read at the sample nearest their mean time.
    """
    is_smooth = (np.diff(stretch) == 0) & (np.diff(time_s) < GAP_PERIODS * typical_step(time_s))
    curve_s = statistics.along_track(time_s, residual_s, rate, is_smooth)
    trend = statistics.trend(time_s, residual_s - curve_s, stretch)
    curve_s += trend.values
    noise_s = residual_s - curve_s
    covariance = autocovariance(time_s, noise_s, trend)
    order = np.lexsort((stretch, interval))
    is_new = (np.diff(interval[order]) != 0) | (np.diff(stretch[order]) != 0)
    points = []
    for rows in np.split(order, np.flatnonzero(is_new) + 1):
        times_s = time_s[rows]
        line = statistics.fit_line(times_s, noise_s[rows])
        from_mean_s = times_s - times_s.sum() / len(rows)
        middle = int(np.abs(from_mean_s).argmin())
        # The variance of a mean of n samples in a row. Gaps between them only lower it.
        overlap = np.maximum(1 - np.arange(len(covariance)) / len(rows), 0)
        variance_s2 = (2 * overlap @ covariance - covariance[0]) / len(rows)
        # Read away from the mean time, as across a gap, the line's slope adds its own error.
        squares = from_mean_s**2
        lever = squares[middle] / (squares.sum() / len(rows)) if len(rows) > 1 else 0.0
        value_s = curve_s[rows[middle]] + line.mean + line.slope * from_mean_s[middle]
        sigma_s = np.sqrt(variance_s2 * (1 + lever))
        points.append((rows[middle], value_s, sigma_s, line.scatter, rows))
    *columns, members = zip(*sorted(points, key=lambda point: point[0]), strict=True)
    sample, value_s, sigma_s, scatter_s = map(np.array, columns)
    return NormalPoints(sample, value_s, sigma_s, scatter_s, list(members))
