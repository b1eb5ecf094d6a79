"""The terms of the model for the bins of one pass, and the curve that they add up to.

    residual = constant + drift + the orbit's error + hidden burns + room + events + noise

The orbit's error is a sum of its partial derivatives. A hidden burn is what may have happened at a
pericentre within a gap. The room is for what those lack: a random acceleration, whose curve is a
smoothing spline. An event is a step or a kick, which is a change of rate, at the border of two
bins. The variances of the orbit, the hidden burns, the room and the noise are found from the data.

Gaps in a pass: what the orbit may do in one unseen, and whether the receiver has slipped.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from ifms_range.arrays import Floats, Ints, Mask
from ifms_range.physics.constants import RANGE_M_PER_S
from ifms_range.residuals import noise
from ifms_range.residuals.noise import KINDS, QUIETEST_NS, Noise, Variogram
from ifms_range.residuals.series import Bins, Estimate, Gap, Series, are_gaps, not_negative, solve

NS_PER_M = 1e9 / RANGE_M_PER_S

_FREE_NS, _FREE_NS_S = 1e8, 1e5  # priors beyond any ambiguity and any burn
_BEST_ORBIT_NS = 50 * NS_PER_M  # no orbit is taken to be better, however well it fits
_CALMEST_PERICENTRE_NS_S = 0.01 * NS_PER_M  # drag and the gravity field give 1 cm/s
# A change of speed puts an orbit off by that speed times the time in which it turns by a radian.
_RADIAN_S = 4300.0  # of Mars Express's orbit of 7.5 hours
_BIN_FLOOR_NS = 0.03  # no mean is better than the models of the media
_FIRST_ROOM = 1e-5  # (ns/s)^2 a second, which is 3 cm/s in an hour
# A term is in the model if its variance is this many standard errors above zero. Room is the
# harder to earn, since it would take up slow noise, and leave the normal points too sure.
_NOISE_SIGMAS, _ROOM_SIGMAS = 2.0, 2.5


class Event(NamedTuple):
    kind: Literal["step", "kick"]
    border: int


@dataclass(frozen=True)
class Variances:
    noise_ns2: Floats  # for each kind
    room: Floats  # of the rate, in a second: everywhere, and in addition where the pull is greatest
    orbit_ns2: float
    burn_ns2_s2: float  # of the change of rate at a hidden pericentre

    @classmethod
    def at_first(cls, noise_ns: float, spread_ns: float) -> "Variances":
        shares = noise.IS_USUAL * noise_ns**2 / noise.IS_USUAL.sum()
        # The residual's whole spread may be the orbit's error, or a hidden burn's doing.
        orbit_ns = max(spread_ns, _BEST_ORBIT_NS)
        burn_ns_s = max(spread_ns / _RADIAN_S, _CALMEST_PERICENTRE_NS_S)
        return cls(shares, np.full(2, _FIRST_ROOM), orbit_ns**2, burn_ns_s**2)

    def halfway_to(self, other: "Variances") -> "Variances":
        noise_ns2, room = (self.noise_ns2 + other.noise_ns2) / 2, (self.room + other.room) / 2
        return replace(other, noise_ns2=noise_ns2, room=room)


@dataclass(frozen=True)
class Unseen:
    """For each border, what may have happened there unseen, as in a gap."""

    step_ns2: Floats
    impulse_ns2_s2: Floats
    pericentre: Floats  # the share of one that is hidden there


class Terms:
    def __init__(
        self, series: Series, bins: Bins, size: Floats, unseen: Unseen, restarts: Ints
    ) -> None:
        """From each row of `restarts` on, as after a burn, the orbit has an error of its own."""
        self.series, self.bins, self._unseen, self._restarts = series, bins, unseen, restarts
        self.data_ns = bins.mean(series.residual_ns)

        # A column for each border or bin, with what a unit there adds to the mean of each bin.
        self.steps = np.tri(len(bins))
        self.impulses = self.steps * (bins.mean_s[:, None] - bins.border_s)
        self._thrusts = self.steps * (bins.mean_s[:, None] - bins.first_s - bins.length_s / 2)
        into_bin_s = bins.time_s - np.repeat(bins.first_s, bins.counts)
        within = bins.mean_of_kept(into_bin_s**2) / (2 * np.maximum(bins.length_s, 1e-9))
        np.fill_diagonal(self._thrusts, within)

        means = bins.mean(series.partials)
        self._orbit = self._of_the_orbit(means, bins.mean_s, bins.first_rows)
        self._burns = self._of_hidden_burns(means, bins.mean_s, bins.first_rows)
        pull = bins.mean(series.pull) ** 2
        self._room_shapes = np.array([np.ones(len(bins)), pull])
        rooms = [self._covariance_of(*self._room_variances(shape)) for shape in self._room_shapes]
        self._shapes = np.concatenate([noise.between_bins(bins, size), rooms])
        self._needed = np.r_[~noise.IS_USUAL * _NOISE_SIGMAS, _ROOM_SIGMAS, _ROOM_SIGMAS]
        self._fixed = self._covariance_of(
            unseen.step_ns2, unseen.impulse_ns2_s2, np.zeros(len(bins))
        )
        self._fixed += _BIN_FLOOR_NS**2 * np.eye(len(bins))

    def solve(self, variances: Variances, events: Sequence[Event]) -> Estimate:
        """The parameters: the events, the constant, the drift, the hidden burns, the orbit."""
        columns = [(self.steps if e.kind == "step" else self.impulses)[:, e.border] for e in events]
        columns += [self.steps[:, 0], self.impulses[:, 0]]
        design = np.vstack([*columns, self._burns, self._orbit]).T
        priors = [_FREE_NS if each.kind == "step" else _FREE_NS_S for each in events]
        priors += [_FREE_NS, _FREE_NS_S]
        priors += [variances.burn_ns2_s2**0.5] * len(self._burns)
        priors += [variances.orbit_ns2**0.5] * len(self._orbit)
        sizes = np.r_[variances.noise_ns2, variances.room]
        covariance = self._fixed + np.tensordot(sizes, self._shapes, 1)
        return solve(self.data_ns, covariance, design, np.array(priors))

    def more_likely(self, variances: Variances, estimate: Estimate, within: Variogram) -> Variances:
        """One step of Fisher's scoring towards the restricted maximum likelihood (REML)."""
        sizes, count = np.r_[variances.noise_ns2, variances.room], len(KINDS)
        weighted = estimate.weight @ self._shapes
        shown = self._shapes @ estimate.weighted @ estimate.weighted
        score = (shown - np.trace(weighted, axis1=1, axis2=2)) / 2
        information = np.tensordot(weighted, weighted, ([1, 2], [2, 1])) / 2  # traces of products
        # The variogram adds what the samples within the bins say of the noise.
        modelled_ns2 = within.expected @ variances.noise_ns2
        weights = within.degrees_of_freedom / modelled_ns2**2 / 2
        score[:count] += weights * (within.observed_ns2 - modelled_ns2) @ within.expected
        information[:count, :count] += weights * within.expected.T @ within.expected

        pull = information @ sizes + score
        sizes = not_negative(information, pull, self._needed, sizes > 0)
        noise_ns2 = sizes[:count]
        noise_ns2[0] += max(QUIETEST_NS**2 - noise_ns2.sum(), 0)

        burns, orbit = self._burns_and_orbit(estimate)
        return Variances(
            noise_ns2,
            sizes[count:],
            max(_variance_of(orbit, estimate, variances.orbit_ns2), _BEST_ORBIT_NS**2),
            max(_variance_of(burns, estimate, variances.burn_ns2_s2), _CALMEST_PERICENTRE_NS_S**2),
        )

    def noise_found(self, variances: Variances, estimate: Estimate, size: Floats) -> Noise:
        """The curve is the data less the noise, so it is as uncertain as the noise's estimate."""
        prior = np.tensordot(variances.noise_ns2, self._shapes[: len(KINDS)], 1)
        left_ns2 = prior.diagonal() - np.sum(prior * (prior @ estimate.weight), axis=1)
        curve_ns = np.interp(self.series.time_s, self.bins.mean_s, np.sqrt(left_ns2.clip(0)))
        return Noise(size, variances.noise_ns2 @ KINDS, curve_ns)

    def curve_ns(
        self, variances: Variances, events: Sequence[Event], estimate: Estimate
    ) -> tuple[Floats, Floats]:
        """For every sample: the smooth part of the curve, and the sum of the steps before it."""
        bins, time_s, rows = self.bins, self.series.time_s, np.arange(len(self.series.time_s))
        of_steps, of_impulses, of_thrusts = self._room_variances(variances.room @ self._room_shapes)
        steps_ns = (of_steps + self._unseen.step_ns2) * (estimate.weighted @ self.steps)
        impulses = (of_impulses + self._unseen.impulse_ns2_s2) * (estimate.weighted @ self.impulses)
        thrusts = of_thrusts * (estimate.weighted @ self._thrusts)
        jumps_ns = np.zeros(len(bins))
        for event, value in zip(events, estimate.values, strict=False):
            (jumps_ns if event.kind == "step" else impulses)[event.border] += value
        steps_ns[0] += estimate.values[len(events)]
        impulses[0] += estimate.values[len(events) + 1]

        # The level and the rate at the start of each bin, from which a parabola goes through it.
        rates = np.cumsum(impulses + thrusts) - thrusts
        gained_ns = np.r_[0.0, ((rates + thrusts / 2) * bins.length_s)[:-1]]
        levels_ns = np.cumsum(steps_ns + gained_ns + (rates - impulses / 2) * bins.pause_s)
        number = (bins.first_rows.searchsorted(rows, "right") - 1).clip(0)
        since_s = time_s - bins.first_s[number]
        thrusting_s = np.minimum(since_s.clip(0), bins.length_s[number])
        bend = (thrusts / np.maximum(bins.length_s, 1e-9))[number] * thrusting_s
        smooth_ns = levels_ns[number] + rates[number] * since_s + bend * (since_s - thrusting_s / 2)

        partials, (burns, orbit) = self.series.partials, self._burns_and_orbit(estimate)
        smooth_ns += estimate.values[burns] @ self._of_hidden_burns(partials, time_s, rows)
        smooth_ns += estimate.values[orbit] @ self._of_the_orbit(partials, time_s, rows)
        return smooth_ns, np.cumsum(jumps_ns)[number]

    def _burns_and_orbit(self, estimate: Estimate) -> tuple[slice, slice]:
        """Their places among the parameters."""
        orbit = len(estimate.values) - len(self._orbit)
        return slice(orbit - len(self._burns), orbit), slice(orbit, None)

    def _of_the_orbit(self, partials: Floats, time_s: Floats, rows: Ints) -> Floats:
        """What each of the orbit's parameters adds at some times, which are those of `rows`."""
        restarted = (self._restarted(row, partials, time_s, rows) for row in self._restarts)
        return np.vstack([partials, *restarted])

    def _of_hidden_burns(self, partials: Floats, time_s: Floats, rows: Ints) -> Floats:
        """The same for a burn of 1 ns/s at each hidden pericentre."""
        bins, ways = self.bins, [np.empty((0, len(rows)))]
        for border in np.flatnonzero(self._unseen.pericentre):
            row = bins.first_rows[border]
            impulse = (rows >= row) * (time_s - bins.border_s[border])
            # A kick at any time in the gap is one in its middle, and a step.
            step = (rows >= row) * bins.pause_s[border] / np.sqrt(12)
            another_orbit = _RADIAN_S * self._restarted(row, partials, time_s, rows)
            ways.append(self._unseen.pericentre[border] * np.vstack([impulse, step, another_orbit]))
        return np.vstack(ways)

    def _restarted(self, row: int, partials: Floats, time_s: Floats, rows: Ints) -> Floats:
        """The partial derivatives from a row on, without a step or a kick there."""
        near = [row - 1, row] if row == len(self.series.time_s) - 1 else [row, row + 1]
        slope = np.diff(self.series.partials[:, near]) / np.diff(self.series.time_s[near])
        line = self.series.partials[:, [row]] + slope * (time_s - self.series.time_s[row])
        restarted: Floats = (partials - line) * (rows >= row)
        return restarted

    def _room_variances(self, density: Floats) -> tuple[Floats, Floats, Floats]:
        """Of what a random acceleration gives at each border, and in each bin."""
        pause_s = self.bins.pause_s
        at_borders = np.maximum(density, np.r_[density[0], density[:-1]])
        return at_borders * pause_s**3 / 12, at_borders * pause_s, density * self.bins.length_s

    def _covariance_of(self, steps: Floats, impulses: Floats, thrusts: Floats) -> Floats:
        parts = ((self.steps, steps), (self.impulses, impulses), (self._thrusts, thrusts))
        covariance: Floats = np.sum([(columns * each) @ columns.T for columns, each in parts], 0)
        return covariance


def _variance_of(parameters: slice, estimate: Estimate, prior: float) -> float:
    """Of parameters that share a prior: their squares, over as many as the data determine."""
    determined = np.sum(1 - estimate.covariance.diagonal()[parameters] / prior)
    return float(np.sum(estimate.values[parameters] ** 2) / max(determined, 1.0))


SLIP_SIGMAS = 4.0  # enough to tell whole tone periods apart, as there are few gaps in a pass

_MOST = 200  # the longest are taken, to bound the fit's cost
_PERICENTRE_S = 1500.0  # a gap this long can hide all of one
_WHEELS_M_S = 0.003  # an off-loading of the reaction wheels
_NOT_TWO_BODY = 0.01  # of an orbit's error, the share that the partial derivatives may lack


def rows_after(time_s: Floats, spacing_s: float) -> Ints:
    spans_s = np.diff(time_s)
    longer = np.flatnonzero(are_gaps(spans_s, spacing_s))
    return np.sort(longer[np.argsort(-spans_s[longer], kind="stable")][:_MOST]) + 1


def unseen(series: Series, bins: Bins, swing_ns: float) -> Unseen:
    """`swing_ns` is how far the orbit's error departs from a line in the pass.

    Without the orbit's partial derivatives, a hidden pericentre may change it by all of that.
    """
    hidden = _hidden_share(series, bins)
    share = 1.0 if series.is_approaching is None else _NOT_TWO_BODY
    impulse_ns2_s2 = hidden * (_WHEELS_M_S * NS_PER_M) ** 2
    # A kick at any time in the gap is one in its middle, and a step.
    step_ns2 = impulse_ns2_s2 * bins.pause_s**2 / 12 + (share * swing_ns * hidden**2) ** 2
    return Unseen(step_ns2, impulse_ns2_s2, hidden * _passes_a_pericentre(series, bins))


def _hidden_share(series: Series, bins: Bins) -> Floats:
    """For each border, how much of a pericentre its gap could hide."""
    is_gap = are_gaps(bins.pause_s, series.spacing_s)
    return np.where(is_gap, np.minimum(bins.pause_s / _PERICENTRE_S, 1), 0.0)


def _passes_a_pericentre(series: Series, bins: Bins) -> Mask:
    """For each border, as far as is known."""
    if (is_approaching := series.is_approaching) is None:
        return np.zeros(len(bins), dtype=np.bool_)
    return is_approaching[np.roll(bins.last_rows, 1)] & ~is_approaching[bins.first_rows]


def judged(row: int, height_ns: float, sigma_ns: float, is_step: bool, period_ns: float) -> Gap:
    if is_step and abs(height_ns) > period_ns / 2:
        return Gap(row, height_ns, sigma_ns, "slipped")
    rules_out_a_slip = abs(height_ns) + SLIP_SIGMAS * sigma_ns < period_ns
    return Gap(row, height_ns, sigma_ns, "continuous" if rules_out_a_slip else "unchecked")
