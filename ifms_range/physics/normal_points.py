"""Normal points: the model's curve, plus the mean of what it leaves in an interval."""

from dataclasses import dataclass

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats, Ints
from ifms_range.physics.model.noise import Noise

# Rounding differs between processors, and must not choose a point's time.
_AS_NEAR_S, _AS_LARGE = 1e-3, 0.999


@dataclass(frozen=True)
class NormalPoints:
    sample: Ints  # the one whose time each point takes
    residual_s: Floats
    sigma_s: Floats
    scatter_s: Floats
    starts: Ints  # each point's first sample
    counts: Ints


def intervals(time_s: Floats, length_s: float) -> Ints:
    """A number for each interval. They count from each UTC midnight."""
    day, second = timescale.split(time_s)
    within = (np.minimum(second, timescale.DAY_S - 1e-3) // length_s).astype(np.int64)
    return day * timescale.DAY_S + within


def normal_points(
    time_s: Floats, residual_s: Floats, curve_s: Floats, noise: Noise, labels: list[Ints]
) -> NormalPoints:
    """One point for each run of samples that have all their labels in common.

    It holds for the sample nearest their mean time, or the earlier of two, but not for one where
    the curve is no better than a sample, as during a burn. A noisier sample weighs less.
    """
    is_new = np.any([np.diff(each) != 0 for each in labels], axis=0)
    starts = np.r_[0, np.flatnonzero(is_new) + 1]
    counts = np.diff(starts, append=len(time_s))
    weights = noise.size**-2
    weights /= np.repeat(np.add.reduceat(weights, starts), counts)

    def mean(values: Floats) -> Floats:
        return np.add.reduceat(weights * values, starts)

    since_s, left_s = time_s - time_s[0], residual_s - curve_s
    from_mean_s = np.abs(since_s - np.repeat(mean(since_s), counts))
    is_unsure = noise.in_the_curve_ns >= _AS_LARGE * noise.sigma_ns
    from_mean_s[is_unsure] += since_s[-1]  # so that any other is nearer
    least_s = np.repeat(np.minimum.reduceat(from_mean_s, starts), counts)
    nearest = np.flatnonzero(from_mean_s < least_s + _AS_NEAR_S)
    middle = nearest[nearest.searchsorted(starts)]

    mean_s = mean(left_s)
    squares_s2 = np.add.reduceat((left_s - np.repeat(mean_s, counts)) ** 2, starts)
    scatter_s = np.where(counts > 2, np.sqrt(squares_s2 / np.maximum(counts - 1, 1)), np.nan)
    # Where the curve bends within an interval, it is less certain than the interval's mean.
    of_the_mean_ns = noise.of_sums_ns(since_s, weights * noise.size, starts)
    sigma_s = np.maximum(of_the_mean_ns, noise.in_the_curve_ns[middle]) * 1e-9
    return NormalPoints(middle, curve_s[middle] + mean_s, sigma_s, scatter_s, starts, counts)
