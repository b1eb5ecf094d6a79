"""What residuals say: their line, their outliers, and means that allow for correlated noise."""

from dataclasses import dataclass

import numpy as np

from ifms_range.arrays import Floats, Ints, Mask, stretches, typical_step

OUTLIER_SIGMAS = 5.0

_SIGMA_PER_MAD = 1.4826
_QUIETEST_S = 0.2e-9  # so that a noiseless series does not make outliers of its rounding
_BLOCK = 61  # samples: several times the noise's correlation, and short beside an orbit
_STEP_WINDOW = 31
_TREND_SPAN_S = 3600.0
_LONGEST_LAG_S = 300.0


@dataclass(frozen=True)
class Line:
    mean: float
    slope: float  # a second
    scatter: float  # the standard deviation about the line; NaN with under three points


def robust_sigma(deviations: Floats) -> float:
    """The standard deviation, if most are normal noise about zero."""
    return _SIGMA_PER_MAD * float(np.median(np.abs(deviations)))


def fit_line(time_s: Floats, values: Floats) -> Line:
    time, deviation = time_s - time_s.mean(), values - values.mean()
    slope = float((time * deviation).sum() / (time * time).sum()) if len(time) > 1 else 0.0
    squares = float(((deviation - slope * time) ** 2).sum())
    scatter = np.sqrt(squares / (len(time) - 2)) if len(time) > 2 else np.nan
    return Line(float(values.mean()), slope, float(scatter))


def outliers(time_s: Floats, residual_s: Floats) -> Mask:
    """Samples more than five robust standard deviations from a running median."""
    deviation_s = residual_s.copy()
    for part in stretches(time_s, _BLOCK * typical_step(time_s)):
        for _ in range(2):  # on a steep trend the first median is coarse
            deviation_s[part] -= _running_median(time_s[part], deviation_s[part])
    sigma_s = max(robust_sigma(deviation_s), _QUIETEST_S)
    return np.abs(deviation_s) > OUTLIER_SIGMAS * sigma_s


def _running_median(time_s: Floats, values: Floats) -> Floats:
    """Straight lines through the medians of blocks, carried on to both ends."""
    size = min(_BLOCK, len(values) // 2)
    if size < 3:
        return np.full(len(values), np.median(values))
    starts = np.linspace(0, len(values) - size, -(-len(values) // size)).astype(np.int64)
    blocks = starts[:, None] + np.arange(size)
    knots_s = (time_s[starts + (size - 1) // 2] + time_s[starts + size // 2]) / 2
    medians = np.median(values[blocks], axis=1)
    left = np.clip(knots_s.searchsorted(time_s) - 1, 0, len(knots_s) - 2)
    slopes = np.diff(medians) / np.diff(knots_s)
    trend: Floats = medians[left] + slopes[left] * (time_s - knots_s[left])
    return trend


def first_step(time_s: Floats, values: Floats, size: float) -> tuple[int, float] | None:
    """The index after the first jump of over `size` that lasts, and its height."""
    if len(values) < 2 * _STEP_WINDOW:
        return None
    rates = np.diff(values) / np.diff(time_s)
    level = values - np.median(rates) * (time_s - time_s[0])
    jumps = np.flatnonzero(np.abs(np.diff(level)) > size) + 1
    for i in jumps[(jumps >= _STEP_WINDOW) & (jumps <= len(values) - _STEP_WINDOW)][:200].tolist():
        height = float(
            np.median(level[i : i + _STEP_WINDOW]) - np.median(level[i - _STEP_WINDOW : i])
        )
        if abs(height) > size:
            return i, height
    return None


def autocovariance(time_s: Floats, residual_s: Floats) -> Floats:
    """The noise's covariance at lags of 0, 1, 2... samples, up to where it first vanishes.

    A parabola is taken out of each hour. That removes some noise too, which lowers the
    covariance at every lag by the same amount, and the last step gives it back.
    """
    step_s = typical_step(time_s)
    lags = int(np.clip(_LONGEST_LAG_S / step_s, 1, max(min(len(time_s) // 8, 3000), 1)))
    products, pairs, parameters = np.zeros(lags + 1), np.zeros(lags + 1), 0
    for part in stretches(time_s, lags * step_s + _LONGEST_LAG_S):
        pieces = max(round((time_s[part][-1] - time_s[part][0]) / _TREND_SPAN_S), 1)
        for rows in np.array_split(np.arange(part.start, part.stop), pieces):
            if len(rows) < 8:
                continue
            time = time_s[rows] - time_s[rows[0]]
            noise_s = residual_s[rows] - np.polynomial.Polynomial.fit(time, residual_s[rows], 2)(
                time
            )
            slots = np.cumsum(np.rint(np.diff(time, prepend=0) / step_s).clip(1, lags + 1)).astype(
                int
            )
            for total, series in ((products, noise_s), (pairs, np.ones(len(rows)))):
                spectrum = np.fft.rfft(np.bincount(slots, series, slots[-1] + lags + 1))
                total += np.fft.irfft(np.abs(spectrum) ** 2, slots[-1] + lags + 1)[: lags + 1]
            parameters += 3
    if not parameters:
        return np.array([np.nan])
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
    count: Ints


def normal_points(time_s: Floats, residual_s: Floats, interval: Ints) -> NormalPoints:
    """One point for each value of `interval`: a line through its residuals, read at the sample
    nearest their mean time."""
    covariance = autocovariance(time_s, residual_s)
    points = []
    for rows in np.split(np.arange(len(time_s)), np.flatnonzero(np.diff(interval)) + 1):
        line = fit_line(time_s[rows], residual_s[rows])
        from_mean_s = time_s[rows] - time_s[rows].mean()
        middle = int(np.abs(from_mean_s).argmin())
        # The variance of a mean of n samples in a row. Gaps between them only lower it.
        overlap = np.maximum(1 - np.arange(len(covariance)) / len(rows), 0)
        variance_s2 = (2 * overlap @ covariance - covariance[0]) / len(rows)
        # Read away from the mean time, as across a gap, the line's slope adds its own error.
        lever = from_mean_s[middle] ** 2 / np.mean(from_mean_s**2) if len(rows) > 1 else 0.0
        value_s = line.mean + line.slope * from_mean_s[middle]
        sigma_s = np.sqrt(variance_s2 * (1 + lever))
        points.append((rows[middle], value_s, sigma_s, line.scatter, len(rows)))
    return NormalPoints(*(np.array(column) for column in zip(*points, strict=True)))
