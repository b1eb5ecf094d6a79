"""Define the linear model of a pass's binned residuals, and estimate its variance components.

    residual = constant + drift + orbit error + hidden burns + process noise + events + noise

The orbit error is a sum of the orbit's partial derivatives. A hidden burn is a change of velocity
at a pericentre within a gap. Process noise, a random acceleration, absorbs what the orbit and burn
terms do not model; its curve is a smoothing spline. An event is a step or an impulse (a change of
rate) at the border of two bins. The variances of the orbit error, the hidden burns, the process
noise and the measurement noise are estimated from the data.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from ifms_range.arrays import Floats, Ints, Mask
from ifms_range.physics.constants import RANGE_M_PER_S
from ifms_range.residuals import noise
from ifms_range.residuals.noise import COMPONENTS, QUIETEST_NS, Noise, Variogram
from ifms_range.residuals.series import (
    Bins,
    Estimate,
    Gap,
    Series,
    are_gaps,
    solve,
    solve_non_negative,
)

NS_PER_M = 1e9 / RANGE_M_PER_S

_FREE_NS, _FREE_NS_S = 1e8, 1e5  # priors beyond any ambiguity and any burn
_BEST_ORBIT_NS = 50 * NS_PER_M  # no orbit is taken to be better, however well it fits
_CALMEST_PERICENTRE_NS_S = 0.01 * NS_PER_M  # drag and the gravity field give 1 cm/s
# A change of speed puts an orbit off by that speed times the time in which it turns by a radian.
_RADIAN_S = 4300.0  # of Mars Express's orbit of 7.5 hours
_BIN_FLOOR_NS = 0.03  # no mean is better than the models of the media
_FIRST_PROCESS_NOISE = 1e-5  # (ns/s)^2 a second, which is 3 cm/s in an hour
# A term is in the model if its variance is this many standard errors above zero. Process noise
# needs more, since it would absorb slow measurement noise and make the normal points' sigmas too
# small.
_NOISE_SIGMAS, _PROCESS_NOISE_SIGMAS = 2.0, 2.5

SLIP_SIGMAS = 4.0  # enough to tell whole tone periods apart, as there are few gaps in a pass

_MOST_GAPS = 200  # the longest gaps are taken, to bound the fit's cost
_PERICENTRE_S = 1500.0  # a gap this long can hide all of one
_WHEELS_M_S = 0.003  # an off-loading of the reaction wheels
_NOT_TWO_BODY = 0.01  # of an orbit's error, the share that the partial derivatives may lack


class Event(NamedTuple):
    """Names a step or an impulse at the border of two bins."""

    kind: Literal["step", "impulse"]
    border: int


@dataclass(frozen=True)
class Variances:
    """Holds the variance components of the model."""

    noise_ns2: Floats  # for each component
    process_noise: Floats  # in (ns/s)^2 a second: a uniform part, and one that grows with gravity
    orbit_ns2: float
    burn_ns2_s2: float  # of the change of rate at a hidden pericentre

    @classmethod
    def initial(cls, noise_ns: float, spread_ns: float) -> "Variances":
        """Return starting values, from a rough noise level and the spread of the residuals."""
        shares = noise.IS_USUAL * noise_ns**2 / noise.IS_USUAL.sum()
        # The residual's whole spread may be the orbit's error, or come from a hidden burn.
        orbit_ns = max(spread_ns, _BEST_ORBIT_NS)
        burn_ns_s = max(spread_ns / _RADIAN_S, _CALMEST_PERICENTRE_NS_S)
        return cls(shares, np.full(2, _FIRST_PROCESS_NOISE), orbit_ns**2, burn_ns_s**2)

    def halfway_to(self, other: "Variances") -> "Variances":
        """Return `other`, with both kinds of noise averaged with this one's to damp the search."""
        noise_ns2, process_noise = (
            (self.noise_ns2 + other.noise_ns2) / 2,
            (self.process_noise + other.process_noise) / 2,
        )
        return replace(other, noise_ns2=noise_ns2, process_noise=process_noise)


@dataclass(frozen=True)
class GapPriors:
    """Holds for each border the prior variances of what the orbit may do within a gap there."""

    step_ns2: Floats
    impulse_ns2_s2: Floats
    pericentre: Floats  # the share of one that is hidden there


class Terms:
    """Holds the design and covariance matrices of the model, for one set of bins."""

    def __init__(
        self, series: Series, bins: Bins, scale: Floats, gap_priors: GapPriors, restarts: Ints
    ) -> None:
        """Build the matrices. The orbit error gets new parameters at each row of `restarts`."""
        self.series, self.bins, self._gap_priors, self._restarts = (
            series,
            bins,
            gap_priors,
            restarts,
        )
        self.data_ns = bins.mean(series.residual_ns)

        # A column for each border or bin, with what a unit there adds to the mean of each bin.
        self.steps = np.tri(len(bins))
        self.impulses = self.steps * (bins.mean_s[:, None] - bins.border_s)
        self._thrusts = self.steps * (bins.mean_s[:, None] - bins.first_s - bins.length_s / 2)
        into_bin_s = bins.time_s - np.repeat(bins.first_s, bins.counts)
        within = bins.mean_of_kept(into_bin_s**2) / (2 * np.maximum(bins.length_s, 1e-9))
        np.fill_diagonal(self._thrusts, within)

        means = bins.mean(series.partials)
        self._orbit = self._orbit_partials(means, bins.mean_s, bins.first_rows)
        self._burns = self._burn_partials(means, bins.mean_s, bins.first_rows)
        gravity = bins.mean(series.gravity) ** 2
        self._process_shapes = np.array([np.ones(len(bins)), gravity])
        process_covariances = [
            self._covariance_of(*self._process_variances(shape)) for shape in self._process_shapes
        ]
        self._shapes = np.concatenate([noise.bin_covariances(bins, scale), process_covariances])
        self._needed = np.r_[
            ~noise.IS_USUAL * _NOISE_SIGMAS, _PROCESS_NOISE_SIGMAS, _PROCESS_NOISE_SIGMAS
        ]
        self._fixed = self._covariance_of(
            gap_priors.step_ns2, gap_priors.impulse_ns2_s2, np.zeros(len(bins))
        )
        self._fixed += _BIN_FLOOR_NS**2 * np.eye(len(bins))

    def solve(self, variances: Variances, events: Sequence[Event]) -> Estimate:
        """Estimate the events, constant, drift, hidden burns and orbit, in that order."""
        columns = [(self.steps if e.kind == "step" else self.impulses)[:, e.border] for e in events]
        columns += [self.steps[:, 0], self.impulses[:, 0]]
        design = np.vstack([*columns, self._burns, self._orbit]).T
        priors = [_FREE_NS if each.kind == "step" else _FREE_NS_S for each in events]
        priors += [_FREE_NS, _FREE_NS_S]
        priors += [variances.burn_ns2_s2**0.5] * len(self._burns)
        priors += [variances.orbit_ns2**0.5] * len(self._orbit)
        components = np.r_[variances.noise_ns2, variances.process_noise]
        covariance = self._fixed + np.tensordot(components, self._shapes, 1)
        return solve(self.data_ns, covariance, design, np.array(priors))

    def reml_step(self, variances: Variances, estimate: Estimate, within: Variogram) -> Variances:
        """Take one step of Fisher scoring towards the restricted maximum likelihood (REML)."""
        components, count = np.r_[variances.noise_ns2, variances.process_noise], len(COMPONENTS)
        weighted = estimate.weight @ self._shapes
        quadratic = self._shapes @ estimate.weighted @ estimate.weighted
        score = (quadratic - np.trace(weighted, axis1=1, axis2=2)) / 2
        information = np.tensordot(weighted, weighted, ([1, 2], [2, 1])) / 2  # traces of products
        # The variogram adds what the samples within the bins say of the noise.
        modelled_ns2 = within.expected @ variances.noise_ns2
        weights = within.degrees_of_freedom / modelled_ns2**2 / 2
        score[:count] += weights * (within.observed_ns2 - modelled_ns2) @ within.expected
        information[:count, :count] += weights * within.expected.T @ within.expected

        right_side = information @ components + score
        components = solve_non_negative(information, right_side, self._needed, components > 0)
        noise_ns2 = components[:count]
        noise_ns2[0] += max(QUIETEST_NS**2 - noise_ns2.sum(), 0)

        burns, orbit = self._burns_and_orbit(estimate)
        return Variances(
            noise_ns2,
            components[count:],
            max(_variance_of(orbit, estimate, variances.orbit_ns2), _BEST_ORBIT_NS**2),
            max(_variance_of(burns, estimate, variances.burn_ns2_s2), _CALMEST_PERICENTRE_NS_S**2),
        )

    def estimated_noise(self, variances: Variances, estimate: Estimate, scale: Floats) -> Noise:
        """Return the estimated noise, with the uncertainty that it gives the fitted curve.

        The curve is the data minus the noise, so it is as uncertain as the noise's estimate.
        """
        prior = np.tensordot(variances.noise_ns2, self._shapes[: len(COMPONENTS)], 1)
        left_ns2 = prior.diagonal() - np.sum(prior * (prior @ estimate.weight), axis=1)
        curve_ns = np.interp(self.series.time_s, self.bins.mean_s, np.sqrt(left_ns2.clip(0)))
        return Noise(scale, variances.noise_ns2 @ COMPONENTS, curve_ns)

    def curve_ns(
        self, variances: Variances, events: Sequence[Event], estimate: Estimate
    ) -> tuple[Floats, Floats]:
        """Return for every sample the smooth part of the curve, and the sum of earlier steps."""
        bins, time_s, rows = self.bins, self.series.time_s, np.arange(len(self.series.time_s))
        of_steps, of_impulses, of_thrusts = self._process_variances(
            variances.process_noise @ self._process_shapes
        )
        steps_ns = (of_steps + self._gap_priors.step_ns2) * (estimate.weighted @ self.steps)
        impulses = (of_impulses + self._gap_priors.impulse_ns2_s2) * (
            estimate.weighted @ self.impulses
        )
        thrusts = of_thrusts * (estimate.weighted @ self._thrusts)
        jumps_ns = np.zeros(len(bins))
        for event, value in zip(events, estimate.values, strict=False):
            (jumps_ns if event.kind == "step" else impulses)[event.border] += value
        steps_ns[0] += estimate.values[len(events)]
        impulses[0] += estimate.values[len(events) + 1]

        # The level and the rate at the start of each bin, from which a parabola goes through it.
        rates = np.cumsum(impulses + thrusts) - thrusts
        increments_ns = np.r_[0.0, ((rates + thrusts / 2) * bins.length_s)[:-1]]
        levels_ns = np.cumsum(steps_ns + increments_ns + (rates - impulses / 2) * bins.pause_s)
        number = (bins.first_rows.searchsorted(rows, "right") - 1).clip(0)
        since_s = time_s - bins.first_s[number]
        thrusting_s = np.minimum(since_s.clip(0), bins.length_s[number])
        bend = (thrusts / np.maximum(bins.length_s, 1e-9))[number] * thrusting_s
        smooth_ns = levels_ns[number] + rates[number] * since_s + bend * (since_s - thrusting_s / 2)

        partials, (burns, orbit) = self.series.partials, self._burns_and_orbit(estimate)
        smooth_ns += estimate.values[burns] @ self._burn_partials(partials, time_s, rows)
        smooth_ns += estimate.values[orbit] @ self._orbit_partials(partials, time_s, rows)
        return smooth_ns, np.cumsum(jumps_ns)[number]

    def orbit_ns(self, estimate: Estimate) -> Floats:
        """Return for every sample the part of the curve that is the initial orbit's error."""
        partials, (_, orbit) = self.series.partials, self._burns_and_orbit(estimate)
        return estimate.values[orbit][: len(partials)] @ partials

    def _burns_and_orbit(self, estimate: Estimate) -> tuple[slice, slice]:
        """Return the positions of the burn parameters and of the orbit parameters."""
        orbit = len(estimate.values) - len(self._orbit)
        return slice(orbit - len(self._burns), orbit), slice(orbit, None)

    def _orbit_partials(self, partials: Floats, time_s: Floats, rows: Ints) -> Floats:
        """Return the partial derivatives for the orbit parameters, at the times of `rows`."""
        restarted = (self._restarted(row, partials, time_s, rows) for row in self._restarts)
        return np.vstack([partials, *restarted])

    def _burn_partials(self, partials: Floats, time_s: Floats, rows: Ints) -> Floats:
        """Return the partial derivatives for a burn of 1 ns/s at each hidden pericentre."""
        bins, columns = self.bins, [np.empty((0, len(rows)))]
        for border in np.flatnonzero(self._gap_priors.pericentre):
            row = bins.first_rows[border]
            impulse = (rows >= row) * (time_s - bins.border_s[border])
            # An impulse at any time in the gap equals one in its middle plus a step.
            step = (rows >= row) * bins.pause_s[border] / np.sqrt(12)
            another_orbit = _RADIAN_S * self._restarted(row, partials, time_s, rows)
            columns.append(
                self._gap_priors.pericentre[border] * np.vstack([impulse, step, another_orbit])
            )
        return np.vstack(columns)

    def _restarted(self, row: int, partials: Floats, time_s: Floats, rows: Ints) -> Floats:
        """Return the partial derivatives from a row on, starting with zero value and slope."""
        near = [row - 1, row] if row == len(self.series.time_s) - 1 else [row, row + 1]
        slope = np.diff(self.series.partials[:, near]) / np.diff(self.series.time_s[near])
        line = self.series.partials[:, [row]] + slope * (time_s - self.series.time_s[row])
        restarted: Floats = (partials - line) * (rows >= row)
        return restarted

    def _process_variances(self, density: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the variances that process noise gives to steps, impulses and thrusts.

        Steps and impulses act at the borders, and a thrust acts evenly through a bin.
        """
        pause_s = self.bins.pause_s
        at_borders = np.maximum(density, np.r_[density[0], density[:-1]])
        return at_borders * pause_s**3 / 12, at_borders * pause_s, density * self.bins.length_s

    def _covariance_of(self, steps: Floats, impulses: Floats, thrusts: Floats) -> Floats:
        parts = ((self.steps, steps), (self.impulses, impulses), (self._thrusts, thrusts))
        covariance: Floats = np.sum([(columns * each) @ columns.T for columns, each in parts], 0)
        return covariance


def _variance_of(parameters: slice, estimate: Estimate, prior: float) -> float:
    """Estimate the variance of parameters that share a prior.

    It is their sum of squares, divided by the effective number that the data determine.
    """
    determined = np.sum(1 - estimate.covariance.diagonal()[parameters] / prior)
    return float(np.sum(estimate.values[parameters] ** 2) / max(determined, 1.0))


def rows_after_gaps(time_s: Floats, spacing_s: float) -> Ints:
    """Return the first row after each gap."""
    spans_s = np.diff(time_s)
    longer = np.flatnonzero(are_gaps(spans_s, spacing_s))
    return np.sort(longer[np.argsort(-spans_s[longer], kind="stable")][:_MOST_GAPS]) + 1


def gap_priors(series: Series, bins: Bins, swing_ns: float) -> GapPriors:
    """Return the priors for what the orbit may do within each gap.

    `swing_ns` is how far the orbit error departs from a line in the pass. Without the orbit's
    partial derivatives, a hidden pericentre may change the residual by all of that.
    """
    hidden = _hidden_share(series, bins)
    share = 1.0 if series.is_approaching is None else _NOT_TWO_BODY
    impulse_ns2_s2 = hidden * (_WHEELS_M_S * NS_PER_M) ** 2
    # An impulse at any time in the gap equals one in its middle plus a step.
    step_ns2 = impulse_ns2_s2 * bins.pause_s**2 / 12 + (share * swing_ns * hidden**2) ** 2
    return GapPriors(step_ns2, impulse_ns2_s2, hidden * _passes_a_pericentre(series, bins))


def _hidden_share(series: Series, bins: Bins) -> Floats:
    """Return for each border the fraction of a pericentre passage that its gap could hide."""
    is_gap = are_gaps(bins.pause_s, series.spacing_s)
    return np.where(is_gap, np.minimum(bins.pause_s / _PERICENTRE_S, 1), 0.0)


def _passes_a_pericentre(series: Series, bins: Bins) -> Mask:
    """Return for each border whether a pericentre is known to lie within it."""
    if (is_approaching := series.is_approaching) is None:
        return np.zeros(len(bins), dtype=np.bool_)
    return is_approaching[np.roll(bins.last_rows, 1)] & ~is_approaching[bins.first_rows]


def classify_gap(
    row: int, height_ns: float, sigma_ns: float, is_step: bool, period_ns: float
) -> Gap:
    """Classify a gap as slipped, continuous or unchecked, from the step across it."""
    if is_step and abs(height_ns) > period_ns / 2:
        return Gap(row, height_ns, sigma_ns, "slipped")
    rules_out_a_slip = abs(height_ns) + SLIP_SIGMAS * sigma_ns < period_ns
    return Gap(row, height_ns, sigma_ns, "continuous" if rules_out_a_slip else "unchecked")
