"""Gaps in a pass: what the orbit may do in one unseen, and whether the receiver has slipped."""

import numpy as np

from ifms_range.arrays import Floats, Ints, Mask
from ifms_range.physics.model.bins import Bins
from ifms_range.physics.model.series import Gap, Series, are_gaps
from ifms_range.physics.model.terms import NS_PER_M, Unseen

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
    kick_ns2_s2 = hidden * (_WHEELS_M_S * NS_PER_M) ** 2
    # A kick at any time in the gap is one in its middle, and a step.
    step_ns2 = kick_ns2_s2 * bins.pause_s**2 / 12 + (share * swing_ns * hidden**2) ** 2
    return Unseen(step_ns2, kick_ns2_s2, hidden * _passes_a_pericentre(series, bins))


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
