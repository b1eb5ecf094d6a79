"""A smooth curve in time of unknown form, such as the error of a planet's ephemeris.

It is a sum of overlapping bells, whose heights are random. That is a Gaussian process with a
squared-exponential covariance, in a form that stays quick for thousands of passes. The bells'
width and usual height are those that the data make most likely (restricted maximum likelihood).

How far passes scatter about the mission's fit.

A pass's error has three parts: its noise, which is known; a part of its own, from the orbit and the
calibration, whose size goes with the spacecraft; and the gusts of the solar wind on its way.

The arithmetic of the mission's fit: robust weighted least squares, on arrays.

    seen = a bias + density x wind + a smooth curve + an error

`scatter` sizes the errors, and `physics.smooth_curve` the curves. The three are improved in turn,
and a pass that the others do not bear out loses its weight (Tukey's weights).
"""

from dataclasses import dataclass

import numpy as np

from ifms_range.arrays import Floats, Ints, Mask, typical_step
from ifms_range.physics import statistics
from ifms_range.physics.constants import USUAL_ELECTRONS_CM3, WIND_VARIATION

_DAY_S = 86400.0
# From what can follow a period of two months to what is nearly straight for a year.
_WIDTHS_S = 14 * _DAY_S * np.sqrt(2) ** np.arange(9)
_SEASON_S = 40 * _DAY_S  # the width that can follow a period of half a year
_WINDOW = 5  # widths; a bell is 4e-6 of its height there
# In units of the data's least sigma. More would use up the digits of the normal equations.
HIGHEST = 3e4
_HEIGHTS = np.geomspace(0.1, HIGHEST, 56)
_AS_LIKELY = 0.2  # in twice the logarithm of a likelihood, so within a tenth of it


@dataclass(frozen=True)
class Bells:
    centres_s: Floats
    width_s: float
    height: float  # the standard deviation of each one's

    def at(self, time_s: Floats) -> Floats:
        """A column for each bell, with a height of one."""
        widths = np.minimum(np.abs(time_s[:, None] - self.centres_s) / self.width_s, 2 * _WINDOW)
        columns: Floats = np.exp(-(widths**2) / 2)
        return columns


def choose(
    time_s: Floats,
    values: Floats,
    sigmas: Floats,
    others: Floats,
    priors: Floats,
    most_flexible: bool,
) -> Bells:
    """The bells for `values`, which also hold the columns of `others`, each in an amount that is
    zero give or take its prior. A prior may be infinite. With `most_flexible`, only the narrowest
    bells are tried.

    Of the choices that are about as likely as the best, the most flexible is taken. So where few
    data cannot size the curve, it still counts in the uncertainty of those other terms.
    """
    # Each prior is one more value, of zero, in which the curve has no part.
    whitened = np.vstack([others / sigmas[:, None], np.diag(1 / priors)])
    basis, sizes, _ = np.linalg.svd(whitened, full_matrices=False)
    basis = basis[:, sizes > 1e-9 * sizes.max()]
    heights, choices = _HEIGHTS * sigmas.min(), []
    widths_s = _widths_s(time_s)
    for width_s in widths_s[:1] if most_flexible else widths_s:
        centres_s = _centres_s(time_s, width_s)
        columns = Bells(centres_s, width_s, 1.0).at(time_s) / sigmas[:, None]
        columns = np.vstack([columns, np.zeros((len(priors), len(centres_s)))])
        columns -= basis @ (basis.T @ columns)
        strengths, directions = np.linalg.eigh(columns.T @ columns)
        pulls = (values / sigmas) @ columns[: len(values)] @ directions
        for height in heights.tolist():
            signal = height**2 * np.maximum(strengths, 0)  # over the noise, in each direction
            cost = np.sum(np.log1p(signal) - (height * pulls) ** 2 / (1 + signal))
            degrees_of_freedom = np.sum(signal / (1 + signal))
            choices.append((cost, degrees_of_freedom, Bells(centres_s, width_s, height)))
    least = min(cost for cost, _, _ in choices)
    allowed = [
        (degrees_of_freedom, bells)
        for cost, degrees_of_freedom, bells in choices
        if cost <= least + _AS_LIKELY
    ]
    return max(allowed, key=lambda pair: pair[0])[1]


def _widths_s(time_s: Floats) -> list[float]:
    """A bell must span several values, or it could not be told from their scatter. Nor can the
    data show that a curve is smooth for longer than they last, so they must span several bells."""
    narrowest_s = min(2 * typical_step(np.sort(time_s)), _WIDTHS_S[-1])
    widths_s = _WIDTHS_S[narrowest_s <= _WIDTHS_S]
    widest_s = max(np.ptp(time_s) / 4, _SEASON_S, widths_s[0])
    return list(widths_s[widths_s <= widest_s].tolist())


def _centres_s(time_s: Floats, width_s: float) -> Floats:
    """One width apart, wherever a bell would reach the data."""
    nearest = np.unique(np.round(time_s / width_s))
    centres_s: Floats = np.unique(nearest[:, None] + np.arange(-_WINDOW, _WINDOW + 1)) * width_s
    return centres_s


_QUIETEST_NS = 0.1
_NEIGHBOURS = 3  # on each side, for the first guess
_WILD_SIGMAS = 5.0
_USUAL_GUSTS_CM3 = WIND_VARIATION * USUAL_ELECTRONS_CM3
_PASSES_FOR_USUAL = 0.2  # the usual gusts weigh this much, and so serve only far from the Sun
_STEPS = 30


@dataclass(frozen=True)
class MeasuredPasses:
    """A value for each pass, in order of time."""

    time_s: Floats
    seen_ns: Floats  # the residual, with any corona put back; NaN if it is not calibrated
    wind_ns: Floats  # for 1 electron/cm3 at 1 AU
    noise_ns: Floats
    craft: Ints  # the number of its spacecraft
    curve: Ints  # the number of its ephemeris
    most_flexible: bool = False  # the curves are to be, and not the likeliest

    def by_craft(self, values: Floats) -> Floats:
        """The sum for each spacecraft."""
        return np.bincount(self.craft, values).astype(np.float64)


@dataclass(frozen=True)
class Sizes:
    own_ns: Floats  # by spacecraft
    gusts_cm3: float

    def sigma_ns(self, measured: MeasuredPasses) -> Floats:
        own_ns, gusts_ns = self.own_ns[measured.craft], self.gusts_cm3 * measured.wind_ns
        return np.sqrt(measured.noise_ns**2 + own_ns**2 + gusts_ns**2)


def first_guess(
    measured: MeasuredPasses, seen_ns: Floats, bias: Ints, takes_part: Mask
) -> tuple[Sizes, Floats]:
    """The sizes, and by how many sigmas each pass is off, before anything is fitted.

    Both come from neighbours that share a bias and a curve, so neither needs to be known.
    """
    off_ns, change_ns = np.zeros(len(bias)), np.full(len(bias), np.nan)
    for number, curve in set(zip(bias[takes_part], measured.curve[takes_part], strict=True)):
        rows = np.flatnonzero(takes_part & (bias == number) & (measured.curve == curve))
        padded = np.pad(seen_ns[rows], _NEIGHBOURS, mode="reflect")
        windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * _NEIGHBOURS + 1)
        off_ns[rows] = seen_ns[rows] - np.median(windows, axis=1)
        change_ns[rows[1:]] = np.diff(seen_ns[rows]) / np.sqrt(2)
    own_ns = np.full(measured.craft.max() + 1, _QUIETEST_NS)
    for craft in np.unique(measured.craft[np.isfinite(change_ns)]):
        changes_ns = change_ns[(measured.craft == craft) & np.isfinite(change_ns)]
        own_ns[craft] = max(statistics.robust_sigma(changes_ns), _QUIETEST_NS)
    sizes = Sizes(own_ns, _USUAL_GUSTS_CM3)
    return sizes, off_ns / sizes.sigma_ns(measured)


def improved(
    sizes: Sizes, measured: MeasuredPasses, sigmas: Floats, degrees_of_freedom: Floats
) -> Sizes:
    """The likeliest sizes, given by how many sigmas of `sizes` each pass is off.

    `freedom` is how much each pass tells of them, between 0 and 1. Wild passes are left out.
    """
    told = degrees_of_freedom.copy()
    for craft in np.unique(measured.craft[degrees_of_freedom > 0]):
        rows = (measured.craft == craft) & (degrees_of_freedom > 0)
        limit = _WILD_SIGMAS * statistics.robust_sigma(sigmas[rows])
        told[rows & (np.abs(sigmas) > limit)] = 0
    squares = (sigmas * sizes.sigma_ns(measured)) ** 2
    for _ in range(_STEPS):
        # At the maximum, the squares weigh as much as the variances. Each size is scaled that way.
        variance = sizes.sigma_ns(measured) ** 2
        seen, expected = told * squares / variance**2, told / variance
        own = _ratios(measured.by_craft(seen), measured.by_craft(expected))
        usual = _PASSES_FOR_USUAL / sizes.gusts_cm3**2
        gusts_seen = seen @ measured.wind_ns**2 + usual * (_USUAL_GUSTS_CM3 / sizes.gusts_cm3) ** 2
        gusts = gusts_seen / (expected @ measured.wind_ns**2 + usual)
        own_ns = np.maximum(sizes.own_ns * np.sqrt(own), _QUIETEST_NS)
        sizes = Sizes(own_ns, sizes.gusts_cm3 * float(np.sqrt(gusts)))
    return sizes


def _ratios(seen: Floats, expected: Floats) -> Floats:
    """One, for a spacecraft of which nothing is known."""
    ratios: Floats = np.divide(seen, expected, out=np.ones_like(seen), where=expected > 0)
    return ratios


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
    degrees_of_freedom: Floats  # left in the passes of its spacecraft, to know that from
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
    sizes, apart = first_guess(measured, seen_ns, bias, takes_part)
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
        sizes = improved(sizes, measured, apart, spare * takes_part)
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
        degrees_of_freedom=measured.by_craft(spare * (weight > 0))[measured.craft],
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
    return HIGHEST * float(sigma_ns[rows].min())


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
            bells = choose(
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
