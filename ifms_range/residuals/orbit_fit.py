"""Separate the error of the spacecraft's orbit from a pass's range to the target's centre.

    residual = constant + orbit error + equipment drift + media + noise

The constant has no prior: it is what an ephemeris needs. The other terms are Gaussian processes.
The orbit error is a sum of the orbit's partial derivatives, plus process noise for the forces that
they lack. A short pass cannot tell how large it is, so the result is given on a fixed grid of the
two sizes, and the mission's analysis weighs its nodes. The sizes of the drift and the turbulence
are integrated out here. docs/method.md explains the model.
"""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import special

from ifms_range.arrays import Floats
from ifms_range.residuals.terms import NS_PER_M

# The grid has two axes. Manifests hold a value for each node, so the nodes never change.
SCALES_M = np.geomspace(0.1, 1e4, 21)  # the RMS error of the position at the start of the pass
# How far the forces that the orbit lacks move it while it turns by a radian, over its scale.
FORCE_RATIOS = np.geomspace(0.01, 30, 6)
NODES = len(SCALES_M) * len(FORCE_RATIOS)

# Each of these maps a size to its prior probability.
# In an hour. New Norcia's delay is required to stay within 4 ns over a pass.
_DRIFTS_NS = {1.5: 0.9, 8.0: 0.1}
# The change of the solar wind's delay in half an hour, as a share of its usual delay.
_TURBULENCE = {0.02: 0.4, 0.07: 0.45, 0.3: 0.15}
_HOUR_S = 3600.0
_KOLMOGOROV = 5 / 3  # the exponent of the structure function of a column's content
_TROPOSPHERE_ERROR = 0.02  # as a share of its delay
_FLOOR_NS = 0.1  # no mean is better than the models of the media


class OrbitFit(NamedTuple):
    """Holds what a pass says of its orbit's error, at each node of the grid, scale by scale."""

    log_evidence: tuple[float, ...]  # the marginal likelihood, relative to the largest
    correction_ns: tuple[float, ...]  # the orbit's part of the mean residual
    sigma_ns: tuple[float, ...]  # of that correction


# For a product without a fit. A third of an error's variance is along the line of sight.
NO_EVIDENCE = OrbitFit(
    (0.0,) * NODES,
    (0.0,) * NODES,
    tuple(np.repeat(SCALES_M, len(FORCE_RATIOS)) * NS_PER_M / 3**0.5),
)


@dataclass(frozen=True)
class Arc:
    """Holds the residuals at a few dozen times, and what the model needs to know of those times."""

    time_s: Floats
    residual_ns: Floats
    noise_ns: Floats
    share: Floats  # of each in the mean
    partials: Floats  # a row for each way in which the orbit may be off
    responses_s: Floats  # to an impulse at each time: see `orbit_error.impulse_responses`
    gravity: Floats  # of the central body, as a fraction of its maximum
    radian_s: float  # the time in which the spacecraft goes round by a radian
    jump_ns: Floats  # by how much the orbit was replaced since the time before
    wind_ns: float  # the usual solar wind's delay, where it is not corrected
    two_band_ns: float  # what a correction with two bands may leave
    troposphere_ns: Floats


def fit_orbit(arc: Arc, mean_ns: float) -> OrbitFit:
    """Return the evidence for each node, and the correction that it gives to `mean_ns`.

    `mean_ns` is the mean residual as it is published, which may be sampled at other times.
    """
    # Differences from the mean are free of the constant. They are the data of the fit.
    contrasts = np.linalg.svd(np.ones((1, len(arc.time_s))))[2][1:]
    partials = arc.partials / np.sqrt(len(arc.partials))
    two_body, forced = partials.T @ partials, _process_noise(arc)
    joins = _joins(arc, two_body)
    orbits = np.array([two_body + ratio**2 * forced for ratio in FORCE_RATIOS])
    others = np.array([_other_errors(arc, *sizes) for sizes in product(_DRIFTS_NS, _TURBULENCE)])
    priors = np.prod(list(product(_DRIFTS_NS.values(), _TURBULENCE.values())), 1)

    # A basis in which both covariances are diagonal solves all the scales at once.
    ridge = np.diag(1e-12 * joins.diagonal())  # for the rounding, after a jump of kilometres
    roots = np.linalg.cholesky(contrasts @ (others + joins + ridge) @ contrasts.T)
    whiten = np.linalg.inv(roots) @ contrasts
    signal, vectors = np.linalg.eigh(whiten @ orbits[:, None] @ whiten.swapaxes(1, 2))
    basis = vectors.swapaxes(2, 3) @ whiten  # axes: forces, other errors, component, time
    scale_ns2 = (SCALES_M * NS_PER_M)[:, None, None, None] ** 2
    variance = 1 + scale_ns2 * signal.clip(0)
    data = basis @ (arc.residual_ns - arc.share @ arc.residual_ns)
    log_evidence = -np.sum(data**2 / variance + np.log(variance), axis=-1) / 2
    log_evidence -= np.log(roots.diagonal(axis1=1, axis2=2)).sum(axis=1)

    # The mean of the orbit's error, conditioned on the data.
    of_orbits, of_joins = orbits @ arc.share, joins @ arc.share
    covariance = scale_ns2 * np.einsum("fock,fk->foc", basis, of_orbits) + basis @ of_joins
    error_ns = np.sum(covariance * data / variance, axis=-1)
    prior_ns2 = scale_ns2[..., 0] * (of_orbits @ arc.share)[:, None] + of_joins @ arc.share
    left_ns2 = (prior_ns2 - np.sum(covariance**2 / variance, axis=-1)).clip(0)

    log_evidence, error_ns, left_ns2 = (
        each.reshape(NODES, -1) for each in (log_evidence, error_ns, left_ns2)
    )
    log_weights = log_evidence + np.log(priors)
    total = special.logsumexp(log_weights, axis=1)
    correction_ns, sigma_ns = mixture(np.exp(log_weights - total[:, None]), error_ns, left_ns2)
    correction_ns += mean_ns - arc.share @ arc.residual_ns
    columns = total - total.max(), correction_ns, sigma_ns
    return OrbitFit(*(tuple((each.round(2) + 0.0).tolist()) for each in columns))


def mixture(weights: Floats, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """Return the mean and the standard deviation of a Gaussian mixture, along the last axis."""
    mean = np.sum(weights * means, axis=-1)
    return mean, np.sqrt(np.sum(weights * (variances + (means - mean[..., None]) ** 2), axis=-1))


def _process_noise(arc: Arc) -> Floats:
    """Return the covariance that random impulses give, if they move the orbit by one unit a radian.

    Half of the impulses' variance is even in time, and half goes with gravity, as drag does.
    """
    spans_s = np.diff(np.r_[arc.time_s[0], (arc.time_s[1:] + arc.time_s[:-1]) / 2, arc.time_s[-1]])
    variance = spans_s / arc.radian_s * (1 + arc.gravity**2 / np.mean(arc.gravity**2)) / 2
    columns = (arc.responses_s / arc.radian_s * np.sqrt(variance)[:, None, None]).reshape(
        -1, len(arc.time_s)
    )
    covariance: Floats = columns.T @ columns
    return covariance


def _joins(arc: Arc, two_body: Floats) -> Floats:
    """Return the covariance of the errors that the orbit's segment boundaries reveal.

    The orbits on the two sides differ by about their jump, and either may be the wrong one.
    """
    rows, covariance = np.arange(len(arc.time_s)), np.zeros_like(two_body)
    for row in np.flatnonzero(arc.jump_ns):
        is_same_side = (rows >= row) == (rows[:, None] >= row)
        covariance += is_same_side * two_body * arc.jump_ns[row] ** 2 / two_body[row, row]
    return covariance


def _other_errors(arc: Arc, drift_ns: float, turbulence: float) -> Floats:
    """Return the covariance of all that is not the orbit's, up to a constant.

    Without a mean, a process's covariance is minus half of its structure function.
    """
    lag_s = np.abs(arc.time_s - arc.time_s[:, None])
    # What two bands leave is about as large as its own change in half an hour.
    plasma_ns = turbulence * np.hypot(arc.wind_ns, arc.two_band_ns / np.median(list(_TURBULENCE)))
    hourly_ns2 = drift_ns**2 + 2**_KOLMOGOROV * plasma_ns**2
    structure_ns2 = hourly_ns2 * (lag_s / _HOUR_S) ** _KOLMOGOROV
    troposphere_ns = _TROPOSPHERE_ERROR * arc.troposphere_ns
    noise_ns2 = np.diag(arc.noise_ns**2 + _FLOOR_NS**2)
    covariance: Floats = noise_ns2 + np.outer(troposphere_ns, troposphere_ns) - structure_ns2 / 2
    return covariance
