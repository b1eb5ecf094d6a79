"""A smooth curve in time of unknown form, such as the error of a planet's ephemeris.

It is a sum of overlapping bells, whose heights are random. That is a Gaussian process with a
squared-exponential covariance, in a form that stays quick for thousands of passes. The bells'
width and usual height are those that the data make most likely (restricted maximum likelihood).
"""

from dataclasses import dataclass

import numpy as np

from ifms_range.arrays import Floats, typical_step

_DAY_S = 86400.0
# From what can follow a period of two months to what is nearly straight for a year.
_WIDTHS_S = 14 * _DAY_S * np.sqrt(2) ** np.arange(9)
_SEASON_S = 40 * _DAY_S  # the width that can follow a period of half a year
_REACH = 5  # widths; a bell is 4e-6 of its height there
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
        widths = np.minimum(np.abs(time_s[:, None] - self.centres_s) / self.width_s, 2 * _REACH)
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
            freedom = np.sum(signal / (1 + signal))
            choices.append((cost, freedom, Bells(centres_s, width_s, height)))
    least = min(cost for cost, _, _ in choices)
    allowed = [(freedom, bells) for cost, freedom, bells in choices if cost <= least + _AS_LIKELY]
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
    centres_s: Floats = np.unique(nearest[:, None] + np.arange(-_REACH, _REACH + 1)) * width_s
    return centres_s
