"""How far passes scatter about the mission's fit.

A pass's error has three parts: its noise, which is known; a part of its own, from the orbit and the
calibration, whose size goes with the spacecraft; and the gusts of the solar wind on its way.
"""

from dataclasses import dataclass

import numpy as np

from ifms_range.arrays import Floats, Ints, Mask
from ifms_range.physics import statistics
from ifms_range.physics.constants import USUAL_ELECTRONS_CM3, WIND_VARIATION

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


def improved(sizes: Sizes, measured: MeasuredPasses, sigmas: Floats, freedom: Floats) -> Sizes:
    """The likeliest sizes, given by how many sigmas of `sizes` each pass is off.

    `freedom` is how much each pass tells of them, between 0 and 1. Wild passes are left out.
    """
    told = freedom.copy()
    for craft in np.unique(measured.craft[freedom > 0]):
        rows = (measured.craft == craft) & (freedom > 0)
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
