"""Model the ranging noise as a sum of Gauss-Markov processes, scaled along the pass.

The processes have fixed correlation times, and the fit estimates their variances. Together they
approximate any correlation time from zero to several minutes. One more component is second-order,
and so smooth; its covariance is a difference of two of the first-order ones.

A first-order process has the covariance `variance * exp(-|dt| / correlation time)`. Each sample's
noise is their sum times its `scale`. This module gives the covariances that the fit needs
(`bin_covariances` between bins, `Variogram` within them), and propagates the fitted `Noise` to
means and sums. docs/verdict.md, "The model of a pass", describes the fit.
"""

from dataclasses import dataclass

import numpy as np

from ifms_range.arrays import Floats, Ints, Mask
from ifms_range.physics import statistics
from ifms_range.residuals.series import Bins

# The first is white noise at any rate of sampling. The third is that of a real Rosetta pass.
CORRELATION_TIMES_S = np.array([1e-3, 5.0, 16.0, 50.0, 150.0, 450.0])
QUIETEST_NS = 0.2  # a floor on sigma, so that rounding in noiseless data is not significant

# A row for each noise component of unit variance, with the weight of each correlation time in it.
# The last is the second-order one, (16 exp(-t/16) - 5 exp(-t/5)) / 11, which is flat at t = 0.
COMPONENTS = np.vstack([np.eye(len(CORRELATION_TIMES_S)), np.array([0, -5, 16, 0, 0, 0]) / 11])
IS_USUAL = np.arange(len(COMPONENTS)) < 3  # the others are used only if significant

_IS_RECEIVER_NOISE = CORRELATION_TIMES_S < 100  # what lasts longer may as well be the plasma's
_MOST_TRIPLES = 2000  # of a sample and its two neighbours, at each lag of the variogram
_MOST_DEGREES_OF_FREEDOM = 20  # at one lag the model may be 30 % off, however many data


@dataclass(frozen=True)
class Noise:
    """Holds the estimated noise of a pass."""

    scale: Floats  # for each sample, relative to the pass's median
    variances_ns2: Floats  # for each correlation time, at that median; NaN with too few samples
    curve_sigma_ns: Floats  # for each sample, the uncertainty that it gives the fitted curve

    @property
    def sigma_ns(self) -> Floats:
        """Return the standard deviation of each sample."""
        return self.scale * float(np.sqrt(self.variances_ns2.sum()))

    @property
    def receivers_ns(self) -> Floats:
        """Return each sample's standard deviation without the parts correlated over minutes."""
        return self.scale * float(np.sqrt(self.variances_ns2[_IS_RECEIVER_NOISE].sum()))

    @property
    def of_receivers(self) -> "Noise":
        """Return this noise without the parts correlated over minutes."""
        return Noise(self.scale, self.variances_ns2 * _IS_RECEIVER_NOISE, self.curve_sigma_ns)

    def of(self, rows: Ints) -> "Noise":
        """Return the noise of the given rows."""
        return Noise(self.scale[rows], self.variances_ns2, self.curve_sigma_ns[rows])

    def where(self, rows: Mask, otherwise: "Noise") -> "Noise":
        """Return this noise in `rows`, and `otherwise` elsewhere.

        Each sample keeps its sigma. The correlation is that of the noise that has more rows.
        """
        variances_ns2 = (self if rows.mean() >= 0.5 else otherwise).variances_ns2
        scale = np.where(rows, self.sigma_ns, otherwise.sigma_ns) / np.sqrt(variances_ns2.sum())
        curve_sigma_ns = np.where(rows, self.curve_sigma_ns, otherwise.curve_sigma_ns)
        return Noise(scale, variances_ns2, curve_sigma_ns)

    def sigma_of_mean_ns(self, count: int, spacing_s: float) -> float:
        """Return the sigma of the mean of evenly spaced samples, at the median noise level."""
        shares = _variance_of_mean(np.array(count), np.exp(-spacing_s / CORRELATION_TIMES_S))
        return float(np.sqrt(shares @ self.variances_ns2))

    def sigma_of_sums_ns(self, time_s: Floats, weights: Floats, starts: Ints) -> Floats:
        """Return the sigma of each weighted sum of samples that begins at one of `starts`.

        A sum ends where the next begins. The weights must include `scale`.
        """
        spans_s = np.diff(time_s, prepend=time_s[0])
        variances_ns2 = np.zeros(len(starts))
        for tau_s, variance_ns2 in zip(CORRELATION_TIMES_S, self.variances_ns2, strict=True):
            if variance_ns2 == 0:
                continue
            correlation = np.exp(-spans_s / tau_s)  # of each sample with the one before it
            correlation[starts] = 0.0  # each sum starts afresh
            # The variance is the sum of w[i] w[j] corr(i, j) over all pairs. `so_far[i]` sums
            # w[j] corr(i, j) over j <= i; doubling it counts j = i twice, so that is taken off.
            so_far = _fading_sums(weights, correlation)
            variances_ns2 += variance_ns2 * np.add.reduceat(
                weights * (2 * so_far - weights), starts
            )
        return np.sqrt(variances_ns2)


def _fading_sums(values: Floats, decay: Floats) -> Floats:
    """Solve the recurrence sums[i] = values[i] + decay[i] * sums[i - 1], with decay[0] = 0.

    This is a prefix scan: each iteration takes in twice as many of the earlier values.
    """
    sums, decay, lag = values.copy(), decay.copy(), 1
    while decay.any():
        sums[lag:] += decay[lag:] * sums[:-lag]
        decay[lag:] *= decay[:-lag]
        lag *= 2
    return sums


def bin_covariances(bins: Bins, scale: Floats) -> Floats:
    """Return the covariance of the bin means for each noise component, assuming even spacing.

    The result is indexed by component, bin and bin. Each component has unit variance at scale 1.
    """
    spacing_s = bins.length_s / np.maximum(bins.counts - 1, 1)
    # The time from the last sample of the earlier bin to the first of the later.
    apart_s = bins.first_s - (bins.first_s + bins.length_s)[:, None]
    apart_s = np.maximum(apart_s, apart_s.T).clip(0)
    rms = np.sqrt(bins.mean(scale**2))
    covariances = []
    for tau_s in CORRELATION_TIMES_S:
        correlation = np.exp(-np.maximum(spacing_s, 1e-3) / tau_s)
        # The mean correlation of a bin's samples with its first or last one. In a Markov process,
        # two bins are correlated only through the samples at their facing edges.
        edge_correlation = (1 - correlation**bins.counts) / (bins.counts * (1 - correlation))
        covariance = np.exp(-np.minimum(apart_s / tau_s, 40.0))
        covariance *= np.outer(edge_correlation, edge_correlation)
        np.fill_diagonal(covariance, _variance_of_mean(bins.counts, correlation))
        covariances.append(covariance * np.outer(rms, rms))
    return np.tensordot(COMPONENTS, covariances, 1)


@dataclass(frozen=True)
class Variogram:
    """Holds the noise measured within the bins, at several lags.

    The measure is the variance of a sample about the line through its two neighbours at that lag.
    """

    observed_ns2: Floats
    expected: Floats  # a row for each lag, with each component's value for a unit variance
    degrees_of_freedom: Floats  # of each lag

    @classmethod
    def of(cls, bins: Bins, postfit_ns: Floats) -> "Variogram":
        """Compute the variogram of post-fit residuals that are divided by the noise scale."""
        values_ns, time_s = postfit_ns[bins.rows], bins.time_s
        bin_index = np.repeat(np.arange(len(bins)), bins.counts)
        observed_ns2, expected, degrees_of_freedom, lag = [], [], [], 1
        # The lag, in samples, doubles while ten samples have both neighbours in their own bin.
        while (
            len(middle := np.flatnonzero(bin_index[2 * lag :] == bin_index[: -2 * lag]) + lag) >= 10
        ):
            degrees_of_freedom.append(min(len(middle) / (2 * lag), _MOST_DEGREES_OF_FREEDOM))
            middle = middle[:: -(-len(middle) // _MOST_TRIPLES)]
            back_s = time_s[middle] - time_s[middle - lag]
            ahead_s = time_s[middle + lag] - time_s[middle]
            share = ahead_s / (back_s + ahead_s)  # of the earlier neighbour, in the line
            line_ns = share * values_ns[middle - lag] + (1 - share) * values_ns[middle + lag]
            observed_ns2.append(statistics.clipped_sigma(values_ns[middle] - line_ns, 0.01) ** 2)
            some = slice(None, None, -(-len(middle) // 100))  # at most 100 triples
            expected.append(_variance_about_line(back_s[some], ahead_s[some], share[some]))
            lag *= 2
        shares = np.array(expected).reshape(-1, len(CORRELATION_TIMES_S)) @ COMPONENTS.T
        return cls(np.array(observed_ns2), shares, np.array(degrees_of_freedom))


def _variance_of_mean(count: Ints, correlation: Floats) -> Floats:
    """Return the variance of the mean of `count` samples of a unit first-order Markov process."""
    # This is the sum of correlation**(j - i) over all pairs i < j, in closed form.
    pairs = (
        correlation
        * (count * (1 - correlation) - (1 - correlation**count))
        / (1 - correlation) ** 2
    )
    variance: Floats = (count + 2 * np.where(count > 1, pairs, 0)) / count**2
    return variance


def _variance_about_line(back_s: Floats, ahead_s: Floats, share: Floats) -> Floats:
    """Return the expected variance about the neighbours' line, for each correlation time."""
    back, ahead = (
        np.exp(-back_s / CORRELATION_TIMES_S[:, None]),
        np.exp(-ahead_s / CORRELATION_TIMES_S[:, None]),
    )
    # Expand the variance of x - share * x_back - (1 - share) * x_ahead, each of unit variance.
    squares = 1 + share**2 + (1 - share) ** 2
    cross_terms = share * back + (1 - share) * ahead - share * (1 - share) * back * ahead
    variances: Floats = (squares - 2 * cross_terms).mean(axis=1)
    return variances
