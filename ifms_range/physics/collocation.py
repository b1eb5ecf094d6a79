"""Predicting daily series by least-squares collocation (MEX-MRS-IGM-DS-3036, Annex B).

Two things differ from the text. The trend has only the periods that the history supports, since
the others diverge. And the autocovariance is tapered, since its far lags are mostly noise.
"""

from dataclasses import dataclass

import numpy as np

from ifms_range.arrays import Floats, Ints

# The periods of equation 2, each with the days of history that it takes.
_PERIODS_DAYS = {11 * 365.25: 1000, 365.25: 365, 365.25 / 2: 183}
_TAPER_DAYS = (27, 120)  # a solar rotation, and the longest lag of figure 6
_NOISE = 0.001  # of the variance; equation 4's noise, which IONEX does not give by coefficient


@dataclass(frozen=True)
class Predicted:
    values: Floats  # by time of day and series
    variances: Floats  # of each series' prediction
    anomalies: Floats  # the history less its trend


def predict(days: Ints, values: Floats, day: int) -> Predicted:
    """`values` are indexed by day, time of day and series. A day's times share one covariance."""
    count, span = len(days), int(np.ptp(days)) + 1
    every = np.r_[days, day] - day
    angles = [
        2 * np.pi * every / period for period, needed in _PERIODS_DAYS.items() if count >= needed
    ]
    design = np.column_stack([np.ones(count + 1), *map(np.cos, angles), *map(np.sin, angles)])
    trend = np.tensordot(design @ np.linalg.pinv(design[:-1]), values, 1)
    anomalies = values - trend[:-1]

    taper_days = int(np.clip(count / 10, *_TAPER_DAYS))
    filled = np.zeros((span, *values.shape[1:]))
    filled[days - days.min()] = anomalies
    lags, size = np.arange(taper_days + 1), 2 ** (span + taper_days).bit_length()
    power = (np.abs(np.fft.rfft(filled, size, axis=0)) ** 2).sum(axis=1)
    sums = np.fft.irfft(power, axis=0)[lags]  # of the products at each lag
    covariance = sums.T * _parzen(lags / taper_days) / (count * values.shape[1])  # equation 6
    noise = _NOISE * covariance[:, :1, None] + 1e-12
    covariance += covariance[:, :1]  # the trend's own error, which the nearest days share

    near = np.argsort(np.abs(days - day), kind="stable")[:taper_days]
    among = covariance[:, np.abs(days[near, None] - days[near]).clip(max=taper_days)]
    among += noise * np.eye(len(near))
    towards = covariance[:, np.abs(days[near] - day).clip(max=taper_days)]
    weights = np.linalg.solve(among, towards[..., None])[..., 0]  # equation 5
    return Predicted(
        trend[-1] + np.einsum("sd,dts->ts", weights, anomalies[near]),
        covariance[:, 0] - np.sum(weights * towards, axis=1),
        anomalies,
    )


def _parzen(share: Floats) -> Floats:
    """A taper that leaves a covariance a covariance."""
    return np.where(share < 0.5, 1 - 6 * share**2 * (1 - share), 2 * (1 - share) ** 3)
