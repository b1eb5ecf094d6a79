"""Solve the mission's model by iteratively reweighted least squares, on arrays.

    pre-fit residual = bias + density x solar-wind delay + smooth curve + error

The smooth curve is the ephemeris error. It is a sum of Gaussian basis functions with random
amplitudes, which approximates a Gaussian process with a squared-exponential covariance and stays
fast for thousands of passes. Restricted maximum likelihood (REML) gives their width and amplitude.

A pass's error has three variance components: its known noise; a pass-to-pass scatter from the orbit
and the calibration, estimated for each spacecraft; and the variability of the solar wind.

The curves, the variance components and the parameters are updated in turn. Tukey's biweight reduces
the weight of outliers.
"""

from dataclasses import dataclass

import numpy as np

from ifms_range.arrays import Floats, Ints, Mask, typical_step
from ifms_range.physics import statistics
from ifms_range.physics.constants import USUAL_ELECTRONS_CM3, WIND_VARIATION

_DAY_S = 86400.0
# Basis widths: the narrowest follows a period of two months; the widest is straight for a year.
_WIDTHS_S = 14 * _DAY_S * np.sqrt(2) ** np.arange(9)
_SEASON_S = 40 * _DAY_S  # the width that can follow a period of half a year
_WINDOW = 5  # widths; a Gaussian is 4e-6 of its peak there
# In units of the data's smallest sigma. More would make the normal equations ill-conditioned.
_MAX_AMPLITUDE = 3e4
_AMPLITUDES = np.geomspace(0.1, _MAX_AMPLITUDE, 56)
_LIKELIHOOD_TOLERANCE = 0.2  # in twice the logarithm of a likelihood, so within a tenth of it

_MIN_SCATTER_NS = 0.1
_NEIGHBOURS = 3  # on each side, for the first guess
_OUTLIER_SIGMAS = 5.0
_PRIOR_VARIABILITY_CM3 = WIND_VARIATION * USUAL_ELECTRONS_CM3
_PRIOR_PASSES = 0.2  # the weight of that prior, which matters only far from the Sun
_VARIANCE_ITERATIONS = 30

_CUT_SIGMAS = 6.0  # of Tukey's weights; 98 % efficient for normal errors
_MAX_ITERATIONS, _CONVERGED = 12, 0.03  # converged: sigmas and weights change by less
_CORRELATION_TIME_S = 30 * _DAY_S  # the solar wind is correlated over about a solar rotation
# The sigma of the density's prior, about the usual density. It matters where the data are weak.
_DENSITY_PRIOR = USUAL_ELECTRONS_CM3
# A narrower prior for choosing the basis, so that a steep curve is not fitted as solar wind.
_LIKELY_DENSITY = WIND_VARIATION * USUAL_ELECTRONS_CM3


@dataclass(frozen=True)
class GaussianBasis:
    centres_s: Floats
    width_s: float
    amplitude: float  # the standard deviation of each coefficient

    def at(self, time_s: Floats) -> Floats:
        """Return the design matrix at these times, with a column for each unit Gaussian."""
        widths = np.minimum(np.abs(time_s[:, None] - self.centres_s) / self.width_s, 2 * _WINDOW)
        columns: Floats = np.exp(-(widths**2) / 2)
        return columns


@dataclass(frozen=True)
class MeasuredPasses:
    """The input of the regression. Each array has a value for each pass, in order of time."""

    time_s: Floats
    prefit_ns: Floats  # the residual, with any corona put back; NaN if it is not calibrated
    wind_ns: Floats  # for 1 electron/cm3 at 1 AU
    noise_ns: Floats
    spacecraft_index: Ints  # the number of its spacecraft
    curve: Ints  # the number of its ephemeris
    most_flexible: bool = False  # use the narrowest basis instead of the most likely

    def sum_by_spacecraft(self, values: Floats) -> Floats:
        """Return the sum of `values` over the passes of each spacecraft."""
        return np.bincount(self.spacecraft_index, values).astype(np.float64)


@dataclass(frozen=True)
class NoiseModel:
    """The variance components that are estimated, given as standard deviations."""

    pass_scatter_ns: Floats  # by spacecraft
    wind_variability_cm3: float

    def sigma_ns(self, measured: MeasuredPasses) -> Floats:
        """Return the standard deviation of each pass's total error."""
        pass_scatter_ns, variability_ns = (
            self.pass_scatter_ns[measured.spacecraft_index],
            self.wind_variability_cm3 * measured.wind_ns,
        )
        return np.sqrt(measured.noise_ns**2 + pass_scatter_ns**2 + variability_ns**2)


@dataclass(frozen=True)
class Regression:
    """The solution. Its parameters are the biases, the density, and the curves' coefficients.

    The arrays from `design` on have a row for each pass, with NaN where no curve covers it.
    """

    values: Floats
    covariance_root: Floats  # times its transpose, the covariance of the values
    influence: Floats  # how far the passes of each month have moved the values
    design: Floats
    weight: Floats  # zero for a pass that has no part in the fit
    sigma_ns: Floats  # of the pass's error
    pass_scatter_ns: Floats  # the part of that which is neither noise nor wind
    degrees_of_freedom: Floats  # left in the passes of its spacecraft, to estimate that scatter
    curve_ns: Floats
    curve_sigma_ns: Floats
    postfit_ns: Floats  # the post-fit residual
    deleted_ns: Floats  # the deleted (leave-one-out) residual
    deleted_sigma_ns: Floats

    def sigma_of(self, combination: dict[int, float]) -> float:
        """Return the sigma of a linear combination, given as {parameter index: factor}.

        If the errors within a month are correlated, the cluster-robust variance over months exceeds
        the formal one. It rests on few months, so its own standard error is subtracted first.
        """
        numbers, factors = list(combination), np.array(list(combination.values()))
        by_passes = np.sum((factors @ self.covariance_root[numbers]) ** 2)
        squares = (self.influence[:, numbers] @ factors) ** 2
        by_months = squares.sum() - np.sqrt(2 / 3 * np.sum(squares**2))  # as for normal errors
        return float(np.sqrt(max(by_passes, by_months)))


def solve(measured: MeasuredPasses, bias: Ints, in_fit: Mask, is_reference: Mask) -> Regression:
    """Fit the model to the passes that are `in_fit`.

    `bias` is the index of each pass's bias, or -1 if it has none. Reference biases stay at zero.
    """
    biases = (bias[:, None] == np.arange(len(is_reference))) & ~is_reference
    fixed = np.column_stack([biases, measured.wind_ns])
    level_ns = _levels_ns(measured, in_fit)
    prefit_ns = measured.prefit_ns - level_ns - USUAL_ELECTRONS_CM3 * measured.wind_ns
    noise_model, studentized = _initial_noise_model(measured, prefit_ns, bias, in_fit)
    sigma_ns, robust_weight = noise_model.sigma_ns(measured), _tukey(studentized) * in_fit
    for _ in range(_MAX_ITERATIONS):
        # Solve, with the sigmas and the weights of the last iteration.
        curves, curve_priors = _curves(measured, prefit_ns, fixed, sigma_ns, robust_weight)
        free = [_diffuse_prior_ns(sigma_ns, in_fit & (bias == n)) for n in range(len(is_reference))]
        design, weight = np.column_stack([fixed, curves]), robust_weight / sigma_ns**2
        covariance_root = _covariance_root(
            design,
            weight,
            np.array([*np.where(is_reference, 0.0, free), _DENSITY_PRIOR, *curve_priors]),
        )
        design_root = (
            design @ covariance_root
        )  # its rows' squares add up to the variance of each fitted value
        values = covariance_root @ (design_root.T @ (weight * np.nan_to_num(prefit_ns)))

        # Compute the leave-one-out residuals from the leverages, without a second solution.
        postfit_ns, variance = prefit_ns - design @ values, np.sum(design_root**2, axis=1)
        redundancy = np.maximum(1 - weight * variance, 1e-9)  # one minus the leverage
        deleted_ns, deleted_sigma_ns = (
            postfit_ns / redundancy,
            np.sqrt(sigma_ns**2 + variance / redundancy),
        )
        studentized = np.where(in_fit, deleted_ns / deleted_sigma_ns, 0.0)

        # Update the variance components and the robust weights.
        noise_model = _update_noise_model(noise_model, measured, studentized, redundancy * in_fit)
        last_ns, last_weight = sigma_ns, robust_weight
        sigma_ns = noise_model.sigma_ns(measured)
        robust_weight = _tukey(studentized * last_ns / sigma_ns) * in_fit
        if (
            max(np.abs(sigma_ns / last_ns - 1).max(), np.abs(robust_weight - last_weight).mean())
            < _CONVERGED
        ):
            break

    density = len(is_reference)  # its index among the parameters
    curve_ns = level_ns + curves @ values[density + 1 :]
    curve_sigma_ns = np.linalg.norm(curves @ covariance_root[density + 1 :], axis=1)
    values[density] += USUAL_ELECTRONS_CM3
    return Regression(
        values=values,
        covariance_root=covariance_root,
        influence=_by_month(measured, design_root * np.nan_to_num(weight * postfit_ns)[:, None])
        @ covariance_root.T,
        design=design,
        weight=weight,
        sigma_ns=sigma_ns,
        pass_scatter_ns=noise_model.pass_scatter_ns[measured.spacecraft_index],
        degrees_of_freedom=measured.sum_by_spacecraft(redundancy * (weight > 0))[
            measured.spacecraft_index
        ],
        curve_ns=curve_ns,
        curve_sigma_ns=np.where(np.isnan(curve_ns), np.nan, curve_sigma_ns),
        postfit_ns=postfit_ns,
        deleted_ns=deleted_ns,
        deleted_sigma_ns=deleted_sigma_ns,
    )


def _initial_noise_model(
    measured: MeasuredPasses, prefit_ns: Floats, bias: Ints, in_fit: Mask
) -> tuple[NoiseModel, Floats]:
    """Return a first noise model, and each pass's deviation in sigmas, before any fit.

    Both come from differences between neighbours that share a bias and a curve, which cancel.
    """
    off_ns, change_ns = np.zeros(len(bias)), np.full(len(bias), np.nan)
    for number, curve in set(zip(bias[in_fit], measured.curve[in_fit], strict=True)):
        rows = np.flatnonzero(in_fit & (bias == number) & (measured.curve == curve))
        padded = np.pad(prefit_ns[rows], _NEIGHBOURS, mode="reflect")
        windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * _NEIGHBOURS + 1)
        off_ns[rows] = prefit_ns[rows] - np.median(windows, axis=1)
        change_ns[rows[1:]] = np.diff(prefit_ns[rows]) / np.sqrt(2)
    pass_scatter_ns = np.full(measured.spacecraft_index.max() + 1, _MIN_SCATTER_NS)
    for spacecraft_index in np.unique(measured.spacecraft_index[np.isfinite(change_ns)]):
        changes_ns = change_ns[
            (measured.spacecraft_index == spacecraft_index) & np.isfinite(change_ns)
        ]
        pass_scatter_ns[spacecraft_index] = max(
            statistics.robust_sigma(changes_ns), _MIN_SCATTER_NS
        )
    noise_model = NoiseModel(pass_scatter_ns, _PRIOR_VARIABILITY_CM3)
    return noise_model, off_ns / noise_model.sigma_ns(measured)


def _update_noise_model(
    noise_model: NoiseModel, measured: MeasuredPasses, sigmas: Floats, degrees_of_freedom: Floats
) -> NoiseModel:
    """Return the maximum-likelihood variance components, without the outliers.

    `sigmas` are the studentized residuals under the present model. `degrees_of_freedom` is each
    pass's redundancy number, between 0 and 1.
    """
    information = degrees_of_freedom.copy()
    for spacecraft_index in np.unique(measured.spacecraft_index[degrees_of_freedom > 0]):
        rows = (measured.spacecraft_index == spacecraft_index) & (degrees_of_freedom > 0)
        limit = _OUTLIER_SIGMAS * statistics.robust_sigma(sigmas[rows])
        information[rows & (np.abs(sigmas) > limit)] = 0
    squares = (sigmas * noise_model.sigma_ns(measured)) ** 2
    for _ in range(_VARIANCE_ITERATIONS):
        # Fixed-point iteration: at the maximum, the weighted squares equal their expectation.
        variance = noise_model.sigma_ns(measured) ** 2
        observed, expected = information * squares / variance**2, information / variance
        scatter_ratio = _ratios(
            measured.sum_by_spacecraft(observed), measured.sum_by_spacecraft(expected)
        )
        prior = _PRIOR_PASSES / noise_model.wind_variability_cm3**2
        wind_observed = (
            observed @ measured.wind_ns**2
            + prior * (_PRIOR_VARIABILITY_CM3 / noise_model.wind_variability_cm3) ** 2
        )
        wind_ratio = wind_observed / (expected @ measured.wind_ns**2 + prior)
        pass_scatter_ns = np.maximum(
            noise_model.pass_scatter_ns * np.sqrt(scatter_ratio), _MIN_SCATTER_NS
        )
        noise_model = NoiseModel(
            pass_scatter_ns, noise_model.wind_variability_cm3 * float(np.sqrt(wind_ratio))
        )
    return noise_model


def _ratios(observed: Floats, expected: Floats) -> Floats:
    """Return observed / expected, or one for a spacecraft without data."""
    ratios: Floats = np.divide(observed, expected, out=np.ones_like(observed), where=expected > 0)
    return ratios


def _tukey(sigmas: Floats) -> Floats:
    """Return Tukey's biweight for residuals that are given in sigmas."""
    robust_weight: Floats = (1 - np.minimum((sigmas / _CUT_SIGMAS) ** 2, 1)) ** 2
    return robust_weight


def _levels_ns(measured: MeasuredPasses, in_fit: Mask) -> Floats:
    """Return the median of each curve's passes. It can be microseconds, and is removed first."""
    level_ns = np.full(len(in_fit), np.nan)
    for curve in np.unique(measured.curve[in_fit]):
        rows = measured.curve == curve
        level_ns[rows] = np.median(measured.prefit_ns[rows & in_fit])
    return level_ns


def _diffuse_prior_ns(sigma_ns: Floats, rows: Mask) -> float:
    """Return a prior sigma so wide that it leaves a parameter of these passes unconstrained."""
    return _MAX_AMPLITUDE * float(sigma_ns[rows].min())


def _curves(
    measured: MeasuredPasses,
    prefit_ns: Floats,
    fixed: Floats,
    sigma_ns: Floats,
    robust_weight: Floats,
) -> tuple[Floats, list[float]]:
    """Return the design columns of the curves (a constant and a basis each), and their priors."""
    blocks, priors = [], []
    other_priors = np.array([*[np.inf] * fixed.shape[1], _LIKELY_DENSITY])
    for curve in np.unique(measured.curve[np.isfinite(prefit_ns)]):
        rows = measured.curve == curve
        blocks.append(rows[:, None])
        priors.append(_diffuse_prior_ns(sigma_ns, rows))
        if (used := rows & (robust_weight > 0)).any():
            others = np.column_stack([np.ones(used.sum()), fixed[used]])
            sigmas_ns = sigma_ns[used] / np.sqrt(robust_weight[used])
            gaussians = _choose_basis(
                measured.time_s[used],
                prefit_ns[used],
                sigmas_ns,
                others,
                other_priors,
                measured.most_flexible,
            )
            blocks.append(gaussians.at(measured.time_s) * rows[:, None])
            priors += [gaussians.amplitude] * len(gaussians.centres_s)
    return np.hstack(blocks, dtype=np.float64), priors


def _choose_basis(
    time_s: Floats,
    values: Floats,
    sigmas: Floats,
    others: Floats,
    priors: Floats,
    most_flexible: bool,
) -> GaussianBasis:
    """Return the basis that maximises the restricted likelihood of `values`.

    The columns of `others` are nuisance terms, with zero-mean priors of sigma `priors`, which may
    be infinite. With `most_flexible`, only the narrowest width is tried.

    Among bases of nearly equal likelihood, the most flexible is chosen. So a curve that few data
    constrain still adds to the uncertainty of the other terms.
    """
    # Each prior is a pseudo-observation of zero, which does not depend on the curve.
    whitened = np.vstack([others / sigmas[:, None], np.diag(1 / priors)])
    basis, singular_values, _ = np.linalg.svd(whitened, full_matrices=False)
    basis = basis[:, singular_values > 1e-9 * singular_values.max()]
    amplitudes, choices = _AMPLITUDES * sigmas.min(), []
    widths_s = _widths_s(time_s)
    for width_s in widths_s[:1] if most_flexible else widths_s:
        centres_s = _centres_s(time_s, width_s)
        columns = GaussianBasis(centres_s, width_s, 1.0).at(time_s) / sigmas[:, None]
        columns = np.vstack([columns, np.zeros((len(priors), len(centres_s)))])
        columns -= basis @ (basis.T @ columns)
        eigenvalues, eigenvectors = np.linalg.eigh(columns.T @ columns)
        projections = (values / sigmas) @ columns[: len(values)] @ eigenvectors
        for amplitude in amplitudes.tolist():
            signal = amplitude**2 * np.maximum(eigenvalues, 0)  # over the noise, in each direction
            cost = np.sum(np.log1p(signal) - (amplitude * projections) ** 2 / (1 + signal))
            degrees_of_freedom = np.sum(signal / (1 + signal))
            choices.append((cost, degrees_of_freedom, GaussianBasis(centres_s, width_s, amplitude)))
    least = min(cost for cost, _, _ in choices)
    allowed = [
        (degrees_of_freedom, gaussians)
        for cost, degrees_of_freedom, gaussians in choices
        if cost <= least + _LIKELIHOOD_TOLERANCE
    ]
    return max(allowed, key=lambda pair: pair[0])[1]


def _widths_s(time_s: Floats) -> list[float]:
    """Return the basis widths that the sampling of the data can support.

    A basis function must span several values, or it could not be told from their scatter. The data
    must span several basis functions, or they could not show that the curve is so smooth.
    """
    narrowest_s = min(2 * typical_step(np.sort(time_s)), _WIDTHS_S[-1])
    widths_s = _WIDTHS_S[narrowest_s <= _WIDTHS_S]
    widest_s = max(np.ptp(time_s) / 4, _SEASON_S, widths_s[0])
    return list(widths_s[widths_s <= widest_s].tolist())


def _centres_s(time_s: Floats, width_s: float) -> Floats:
    """Return centres one width apart, wherever a basis function would overlap the data."""
    nearest = np.unique(np.round(time_s / width_s))
    centres_s: Floats = np.unique(nearest[:, None] + np.arange(-_WINDOW, _WINDOW + 1)) * width_s
    return centres_s


def _covariance_root(design: Floats, weight: Floats, priors: Floats) -> Floats:
    """Return a square root of the covariance, for zero-mean priors with the sigmas `priors`."""
    scaled = design * priors * np.sqrt(weight)[:, None]
    lower = np.linalg.cholesky(scaled.T @ scaled + np.eye(len(priors)))
    covariance_root: Floats = priors[:, None] * np.linalg.inv(lower).T
    return covariance_root


def _by_month(measured: MeasuredPasses, rows: Floats) -> Floats:
    """Return the sum of the rows in each month. The passes must be in order of time."""
    month = measured.time_s // _CORRELATION_TIME_S
    return np.add.reduceat(rows, np.unique(month, return_index=True)[1])
