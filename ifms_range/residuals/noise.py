"""The noise: a size that varies along the pass, times a sum of Gauss-Markov processes.

Each process has a memory from a fixed ladder, and the fit finds its variance. Between them they
make up any memory from none to several minutes. One more kind of noise has passed through two
filters in turn, so that it is smooth; its covariance is a difference of two of the others'.
"""

from dataclasses import dataclass

import numpy as np

from ifms_range.arrays import Floats, Ints, Mask
from ifms_range.physics import statistics
from ifms_range.residuals.series import Bins

# The first is white noise at any rate of sampling. The third is the real Rosetta pass's.
MEMORIES_S = np.array([1e-3, 5.0, 16.0, 50.0, 150.0, 450.0])
QUIETEST_NS = 0.2  # so that a noiseless series does not make much of its rounding

# A row for each kind of noise of unit variance, with the share of each memory in it.
KINDS = np.vstack([np.eye(len(MEMORIES_S)), np.array([0, -5, 16, 0, 0, 0]) / 11])
IS_USUAL = np.arange(len(KINDS)) < 3  # any other kind needs evidence

_RECEIVERS = MEMORIES_S < 100  # what lasts longer may as well be the plasma's
_MOST_TRIPLES = 2000
_MOST_FREEDOM = 20  # at one lag the ladder may be 30 % off, however well the data know the variance


@dataclass(frozen=True)
class Noise:
    size: Floats  # for each sample, relative to the pass's median
    variances_ns2: Floats  # for each memory, at that median; NaN with too few samples
    in_the_curve_ns: Floats  # for each sample, the uncertainty that it gives the fitted curve

    @property
    def sigma_ns(self) -> Floats:
        """Of each sample."""
        return self.size * float(np.sqrt(self.variances_ns2.sum()))

    @property
    def receivers_ns(self) -> Floats:
        """The same, without what has a memory of minutes."""
        return self.size * float(np.sqrt(self.variances_ns2[_RECEIVERS].sum()))

    def of(self, rows: Ints) -> "Noise":
        return Noise(self.size[rows], self.variances_ns2, self.in_the_curve_ns[rows])

    def where(self, rows: Mask, otherwise: "Noise") -> "Noise":
        """Each sample keeps its sigma. The memories are those of the noise that has more rows."""
        variances_ns2 = (self if rows.mean() >= 0.5 else otherwise).variances_ns2
        size = np.where(rows, self.sigma_ns, otherwise.sigma_ns) / np.sqrt(variances_ns2.sum())
        in_the_curve_ns = np.where(rows, self.in_the_curve_ns, otherwise.in_the_curve_ns)
        return Noise(size, variances_ns2, in_the_curve_ns)

    def of_a_run_ns(self, count: int, spacing_s: float) -> float:
        """The standard deviation of the mean of evenly spaced samples, at the median size."""
        shares = _of_a_mean(np.array(count), np.exp(-spacing_s / MEMORIES_S))
        return float(np.sqrt(shares @ self.variances_ns2))

    def of_sums_ns(self, time_s: Floats, weights: Floats, starts: Ints) -> Floats:
        """The standard deviation of each weighted sum of samples that begins at one of `starts`.

        The weights include the noise's size.
        """
        spans_s = np.diff(time_s, prepend=time_s[0])
        variances_ns2 = np.zeros(len(starts))
        for memory_s, variance_ns2 in zip(MEMORIES_S, self.variances_ns2, strict=True):
            if variance_ns2 == 0:
                continue
            correlation = np.exp(-spans_s / memory_s)  # of each sample with the one before it
            correlation[starts] = 0.0  # each sum starts afresh
            so_far = _fading_sums(weights, correlation)
            variances_ns2 += variance_ns2 * np.add.reduceat(
                weights * (2 * so_far - weights), starts
            )
        return np.sqrt(variances_ns2)


def _fading_sums(values: Floats, shares: Floats) -> Floats:
    """sums[i] = values[i] + shares[i] * sums[i - 1], where the first share is zero.

    Each round takes in twice as many of the earlier values, until no share of any is left.
    """
    sums, shares, lag = values.copy(), shares.copy(), 1
    while shares.any():
        sums[lag:] += shares[lag:] * sums[:-lag]
        shares[lag:] *= shares[:-lag]
        lag *= 2
    return sums


def between_bins(bins: Bins, size: Floats) -> Floats:
    """For each kind, the covariance of the bins' means, with their samples evenly spaced."""
    spacing_s = bins.length_s / np.maximum(bins.counts - 1, 1)
    apart_s = bins.first_s - (bins.first_s + bins.length_s)[:, None]
    apart_s = np.maximum(apart_s, apart_s.T).clip(0)
    scale = np.sqrt(bins.mean(size**2))
    covariances = []
    for memory_s in MEMORIES_S:
        memory = np.exp(-np.maximum(spacing_s, 1e-3) / memory_s)
        with_its_edge = (1 - memory**bins.counts) / (bins.counts * (1 - memory))
        covariance = np.exp(-np.minimum(apart_s / memory_s, 40.0))
        covariance *= np.outer(with_its_edge, with_its_edge)
        np.fill_diagonal(covariance, _of_a_mean(bins.counts, memory))
        covariances.append(covariance * np.outer(scale, scale))
    return np.tensordot(KINDS, covariances, 1)


@dataclass(frozen=True)
class Variogram:
    """What the samples within the bins say of the noise: at each of several lags, how far a
    sample lies from the line through its two neighbours at that lag."""

    observed_ns2: Floats
    expected: Floats  # a row for each lag, with each kind's share for a unit variance
    degrees_of_freedom: Floats  # the degrees of freedom of each lag

    @classmethod
    def of(cls, bins: Bins, left_ns: Floats) -> "Variogram":
        """`left_ns` is the residual less a smooth curve, over the noise's size."""
        values_ns, time_s = left_ns[bins.rows], bins.time_s
        number = np.repeat(np.arange(len(bins)), bins.counts)
        observed_ns2, expected, degrees_of_freedom, lag = [], [], [], 1
        while len(middle := np.flatnonzero(number[2 * lag :] == number[: -2 * lag]) + lag) >= 10:
            degrees_of_freedom.append(min(len(middle) / (2 * lag), _MOST_FREEDOM))
            middle = middle[:: -(-len(middle) // _MOST_TRIPLES)]
            back_s = time_s[middle] - time_s[middle - lag]
            ahead_s = time_s[middle + lag] - time_s[middle]
            share = ahead_s / (back_s + ahead_s)  # of the earlier neighbour, in the line
            line_ns = share * values_ns[middle - lag] + (1 - share) * values_ns[middle + lag]
            observed_ns2.append(statistics.clipped_sigma(values_ns[middle] - line_ns, 0.01) ** 2)
            some = slice(None, None, -(-len(middle) // 100))
            expected.append(_off_the_line(back_s[some], ahead_s[some], share[some]))
            lag *= 2
        shares = np.array(expected).reshape(-1, len(MEMORIES_S)) @ KINDS.T
        return cls(np.array(observed_ns2), shares, np.array(degrees_of_freedom))


def _of_a_mean(count: Ints, memory: Floats) -> Floats:
    """The variance of the mean of samples of unit variance, whose neighbours correlate so."""
    pairs = memory * (count * (1 - memory) - (1 - memory**count)) / (1 - memory) ** 2
    variance: Floats = (count + 2 * np.where(count > 1, pairs, 0)) / count**2
    return variance


def _off_the_line(back_s: Floats, ahead_s: Floats, share: Floats) -> Floats:
    back, ahead = np.exp(-back_s / MEMORIES_S[:, None]), np.exp(-ahead_s / MEMORIES_S[:, None])
    own = 1 + share**2 + (1 - share) ** 2
    shared = share * back + (1 - share) * ahead - share * (1 - share) * back * ahead
    variances: Floats = (own - 2 * shared).mean(axis=1)
    return variances
