"""The arithmetic of the mission's fit: robust weighted least squares, on arrays.

    seen = a bias + density x wind + a smooth curve + an error

`scatter` sizes the errors, and `physics.smooth_curve` the curves. The three are improved in turn,
and a pass that the others do not bear out loses its weight (Tukey's weights).
"""

from dataclasses import dataclass

import numpy as np

from ifms_range.arrays import Floats, Ints, Mask
from ifms_range.mission import scatter
from ifms_range.mission.scatter import MeasuredPasses
from ifms_range.physics import smooth_curve
from ifms_range.physics.constants import USUAL_ELECTRONS_CM3, WIND_VARIATION

_CUT_SIGMAS = 6.0  # of Tukey's weights; 98 % efficient for normal errors
_MOST_ROUNDS, _SETTLED = 12, 0.03  # a change in the sigmas, and in the weights, that ends them
_TOGETHER_S = 30 * 86400.0  # gusts of the wind last for about a solar rotation
# The density is the usual one, give or take this. That serves where the data tell little of it.
_DENSITY_PRIOR = USUAL_ELECTRONS_CM3
# A curve is sized with this narrower one, so that a steep curve is not taken for an absurd wind.
_LIKELY_DENSITY = WIND_VARIATION * USUAL_ELECTRONS_CM3


@dataclass(frozen=True)
class Regression:
    """The parameters are the biases, the density, and then those of the curves.

    The other arrays have a row for each pass, and NaN where no curve serves it.
    """

    values: Floats
    root: Floats  # times its transpose, the covariance of the values
    pulls: Floats  # how far the passes of each month have moved the values
    design: Floats
    weight: Floats  # zero for a pass that has no part in the fit
    sigma_ns: Floats  # of the pass's error
    own_ns: Floats  # the part of that which is neither noise nor wind
    freedom: Floats  # left in the passes of its spacecraft, to know that from
    curve_ns: Floats
    curve_sigma_ns: Floats
    left_ns: Floats  # after the fit
    apart_ns: Floats  # from what the other passes predict for it
    apart_sigma_ns: Floats

    def sigma_of(self, combination: dict[int, float]) -> float:
        """Of a sum of parameters, given by their numbers and factors.

        Where the passes of a month err together, the scatter between months gives a larger one.
        That estimate rests on few months, so it counts only by what exceeds its own error.
        """
        numbers, factors = list(combination), np.array(list(combination.values()))
        by_passes = np.sum((factors @ self.root[numbers]) ** 2)
        squares = (self.pulls[:, numbers] @ factors) ** 2
        by_months = squares.sum() - np.sqrt(2 / 3 * np.sum(squares**2))  # as for normal errors
        return float(np.sqrt(max(by_passes, by_months)))


def solve(measured: MeasuredPasses, bias: Ints, takes_part: Mask, is_held: Mask) -> Regression:
    """`bias` is the number of each pass's, or -1. Those that are held stay at zero."""
    biases = (bias[:, None] == np.arange(len(is_held))) & ~is_held
    fixed = np.column_stack([biases, measured.wind_ns])
    level_ns = _levels_ns(measured, takes_part)
    seen_ns = measured.seen_ns - level_ns - USUAL_ELECTRONS_CM3 * measured.wind_ns
    sizes, apart = scatter.first_guess(measured, seen_ns, bias, takes_part)
    sigma_ns, trust = sizes.sigma_ns(measured), _tukey(apart) * takes_part
    for _ in range(_MOST_ROUNDS):
        # Solve, with the errors and the weights of the last round.
        curves, curve_priors = _curves(measured, seen_ns, fixed, sigma_ns, trust)
        free = [_free_ns(sigma_ns, takes_part & (bias == n)) for n in range(len(is_held))]
        design, weight = np.column_stack([fixed, curves]), trust / sigma_ns**2
        root = _root(
            design, weight, np.array([*np.where(is_held, 0.0, free), _DENSITY_PRIOR, *curve_priors])
        )
        spread = design @ root  # its rows' squares add up to the variance of each fitted value
        values = root @ (spread.T @ (weight * np.nan_to_num(seen_ns)))

        # Hold each pass against the fit of all the others, which needs no second solution.
        left_ns, variance = seen_ns - design @ values, np.sum(spread**2, axis=1)
        spare = np.maximum(1 - weight * variance, 1e-9)  # the share that the fit leaves of an error
        apart_ns, apart_sigma_ns = left_ns / spare, np.sqrt(sigma_ns**2 + variance / spare)
        apart = np.where(takes_part, apart_ns / apart_sigma_ns, 0.0)

        # From that, size the errors and weigh the passes afresh.
        sizes = scatter.improved(sizes, measured, apart, spare * takes_part)
        last_ns, last_trust = sigma_ns, trust
        sigma_ns = sizes.sigma_ns(measured)
        trust = _tukey(apart * last_ns / sigma_ns) * takes_part
        if max(np.abs(sigma_ns / last_ns - 1).max(), np.abs(trust - last_trust).mean()) < _SETTLED:
            break

    density = len(is_held)  # its place among the parameters
    curve_ns = level_ns + curves @ values[density + 1 :]
    curve_sigma_ns = np.linalg.norm(curves @ root[density + 1 :], axis=1)
    values[density] += USUAL_ELECTRONS_CM3
    return Regression(
        values=values,
        root=root,
        pulls=_by_month(measured, spread * np.nan_to_num(weight * left_ns)[:, None]) @ root.T,
        design=design,
        weight=weight,
        sigma_ns=sigma_ns,
        own_ns=sizes.own_ns[measured.craft],
        freedom=measured.by_craft(spare * (weight > 0))[measured.craft],
        curve_ns=curve_ns,
        curve_sigma_ns=np.where(np.isnan(curve_ns), np.nan, curve_sigma_ns),
        left_ns=left_ns,
        apart_ns=apart_ns,
        apart_sigma_ns=apart_sigma_ns,
    )


def _tukey(sigmas: Floats) -> Floats:
    trust: Floats = (1 - np.minimum((sigmas / _CUT_SIGMAS) ** 2, 1)) ** 2
    return trust


def _levels_ns(measured: MeasuredPasses, takes_part: Mask) -> Floats:
    """The median of each curve's passes. It may be microseconds, and is taken off beforehand."""
    level_ns = np.full(len(takes_part), np.nan)
    for curve in np.unique(measured.curve[takes_part]):
        rows = measured.curve == curve
        level_ns[rows] = np.median(measured.seen_ns[rows & takes_part])
    return level_ns


def _free_ns(sigma_ns: Floats, rows: Mask) -> float:
    """A prior so wide that the parameter which these passes share is free."""
    return smooth_curve.HIGHEST * float(sigma_ns[rows].min())


def _curves(
    measured: MeasuredPasses, seen_ns: Floats, fixed: Floats, sigma_ns: Floats, trust: Floats
) -> tuple[Floats, list[float]]:
    """The columns of each curve, which are a constant and its bells; and their priors."""
    blocks, priors = [], []
    other_priors = np.array([*[np.inf] * fixed.shape[1], _LIKELY_DENSITY])
    for curve in np.unique(measured.curve[np.isfinite(seen_ns)]):
        rows = measured.curve == curve
        blocks.append(rows[:, None])
        priors.append(_free_ns(sigma_ns, rows))
        if (used := rows & (trust > 0)).any():
            others = np.column_stack([np.ones(used.sum()), fixed[used]])
            sigmas_ns = sigma_ns[used] / np.sqrt(trust[used])
            bells = smooth_curve.choose(
                measured.time_s[used],
                seen_ns[used],
                sigmas_ns,
                others,
                other_priors,
                measured.most_flexible,
            )
            blocks.append(bells.at(measured.time_s) * rows[:, None])
            priors += [bells.height] * len(bells.centres_s)
    return np.hstack(blocks, dtype=np.float64), priors


def _root(design: Floats, weight: Floats, priors: Floats) -> Floats:
    """A square root of the covariance, where each parameter is zero give or take its prior."""
    scaled = design * priors * np.sqrt(weight)[:, None]
    lower = np.linalg.cholesky(scaled.T @ scaled + np.eye(len(priors)))
    root: Floats = priors[:, None] * np.linalg.inv(lower).T
    return root


def _by_month(measured: MeasuredPasses, rows: Floats) -> Floats:
    """The sum of the rows of each month. The passes are in order of time."""
    month = measured.time_s // _TOGETHER_S
    return np.add.reduceat(rows, np.unique(month, return_index=True)[1])
