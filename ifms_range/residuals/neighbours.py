"""Estimate the noise and find jumps from differences of neighbouring samples, before the fit.

Differences are local, so a fault in one part of a pass cannot spoil the result elsewhere.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ifms_range.arrays import Floats, Ints, Mask, typical_step
from ifms_range.physics import ranging, statistics
from ifms_range.residuals.noise import QUIETEST_NS
from ifms_range.residuals.series import Series, are_gaps

SHORTEST_SEGMENT = 4  # samples; fewer between two jumps have no level of their own

_SHARP_SIGMAS = 4.5  # the fit tests each jump again, so a few false ones do no harm
_SMALLEST_JUMP_NS = 3.0
_NEIGHBOURS = 9  # whose median rate is expected of a change
_BLOCKS, _SHORTEST_BLOCK = 100, 12  # in which the noise level is measured
_LOG_SQUARE_SIGMA = 2.4  # of log(x^2), for normal x: pi / sqrt(2), and a little for their overlap
_APART_SIGMAS = 4.5  # two segments whose noise differs by less are one
_LOST_PERIODS, _LOST_FACTOR = 0.05, 5.0  # with noise beyond both, the receiver has lost the tone


@dataclass(frozen=True)
class FirstLook:
    """Holds the noise level, the candidate jumps, and the samples to leave out of the first fit."""

    scale: Floats  # of the noise, relative to its median
    jumps: Ints  # the row after each, the sharpest first
    is_isolated: Mask  # between jumps, in a segment too short to have a level
    is_lost: Mask  # in a burst of noise


def look(series: Series, residual_ns: Floats) -> FirstLook:
    """Return the noise level along the pass, and the rows where the residual jumps."""
    time_s = series.time_s
    noise_ns = _noise_ns(series, residual_ns)
    quietest_ns = np.sort(noise_ns)[SHORTEST_SEGMENT]  # robust against a few quiet samples
    is_lost = noise_ns > max(_LOST_PERIODS * series.period_ns, _LOST_FACTOR * quietest_ns)
    scale = noise_ns / np.median(noise_ns[~is_lost])

    rows = np.flatnonzero(~is_lost)
    changes_ns, sigmas = _changes(time_s[rows], residual_ns[rows], scale[rows])
    is_isolated = np.zeros(len(time_s), dtype=np.bool_)
    is_gap = are_gaps(np.diff(time_s[rows]), series.spacing_s)
    is_isolated[rows] = _isolated(sigmas > _SHARP_SIGMAS, is_gap, changes_ns, series.period_ns)
    if is_isolated.any() and len(kept := np.flatnonzero(~is_lost & ~is_isolated)) > 2:
        rows, sigmas = kept, _changes(time_s[kept], residual_ns[kept], scale[kept])[1]
    sharp = np.flatnonzero(sigmas > _SHARP_SIGMAS)
    sharp = sharp[np.argsort(-sigmas[sharp], kind="stable")]
    return FirstLook(scale, rows[sharp + 1], is_isolated, is_lost)


def _changes(time_s: Floats, residual_ns: Floats, scale: Floats) -> tuple[Floats, Floats]:
    """Return each first difference minus the local median rate, in ns and in sigmas."""
    spans_s = np.diff(time_s)
    rates = np.diff(residual_ns) / spans_s
    around = np.pad(rates, _NEIGHBOURS // 2, "reflect")
    expected = np.sort(sliding_window_view(around, _NEIGHBOURS))[:, _NEIGHBOURS // 2]
    changes_ns = (rates - expected) * spans_s
    # Over a longer span, the error of that rate counts for more.
    unit = np.maximum(scale[1:], scale[:-1]) * np.maximum(spans_s / typical_step(time_s), 1)
    sigma_ns = statistics.clipped_sigma(changes_ns / unit, _SMALLEST_JUMP_NS / _SHARP_SIGMAS)
    return changes_ns, np.abs(changes_ns) / (unit * sigma_ns)


def _isolated(is_sharp: Mask, is_gap: Mask, changes_ns: Floats, period_ns: float) -> Mask:
    """Return the samples in very short segments between a jump and a jump, a gap or an end.

    At a gap or an end, even one sample counts as a segment if it is whole tone periods off.
    """
    borders = np.r_[-1, np.flatnonzero(is_sharp | is_gap), len(is_sharp)]
    is_jump = np.r_[False, (is_sharp & ~is_gap)[borders[1:-1]], False]
    lengths = np.diff(borders)
    is_short = (lengths < SHORTEST_SEGMENT) & (is_jump[:-1] | is_jump[1:])
    for segment in np.flatnonzero(is_short & (is_jump[:-1] != is_jump[1:])):
        jump = borders[segment if is_jump[segment] else segment + 1]
        is_short[segment] = not ranging.whole_periods(changes_ns[jump], period_ns, 0.0)
    return np.repeat(is_short, lengths)


def _noise_ns(series: Series, residual_ns: Floats) -> Floats:
    """Return each sample's equivalent white noise, estimated from second differences.

    It follows the loop's signal-to-noise ratio if the data agree, times a piecewise constant level.
    """
    time_s, spans_s, step_s = series.time_s, np.diff(series.time_s), series.spacing_s
    is_usual = (spans_s < 1.5 * step_s) & (spans_s > step_s / 1.5)
    rows = np.flatnonzero(is_usual[1:] & is_usual[:-1]) + 1
    if len(rows) < 3:
        rows = np.arange(1, len(time_s) - 1)
    second_differences_ns = np.diff(np.diff(residual_ns) / spans_s)[rows - 1] * step_s / np.sqrt(6)
    snr_scale = _snr_scale(series.loop_snr_db, second_differences_ns, rows)
    second_differences_ns = second_differences_ns / snr_scale[rows]

    edges = _change_points(_log_squares(second_differences_ns))
    levels_ns = [
        statistics.clipped_sigma(second_differences_ns[a:b], QUIETEST_NS)
        for a, b in pairwise(edges)
    ]
    counts = np.diff(np.r_[0, rows[edges[1:-1]], len(time_s)])
    noise_ns = np.pad(snr_scale * np.repeat(levels_ns, counts), 2, "edge")
    # Where it changes is uncertain by a sample or two, and the larger size is the safer.
    widened_ns: Floats = np.maximum.reduce([noise_ns[i : i + len(time_s)] for i in range(5)])
    return widened_ns


def _snr_scale(loop_snr_db: Floats, second_differences_ns: Floats, rows: Ints) -> Floats:
    """Return the relative noise 10^(-SNR / 20) if it fits the second differences, or else ones."""
    flat, is_known = np.ones(len(loop_snr_db)), np.isfinite(loop_snr_db)
    if not is_known.any() or np.ptp(loop_snr_db[is_known]) == 0:
        return flat
    below_db = np.nan_to_num(np.median(loop_snr_db[is_known]) - loop_snr_db).clip(-40, 40)
    snr_scale: Floats = 10 ** (below_db / 20)
    logs = _log_squares(second_differences_ns)
    return snr_scale if np.var(logs - 2 * np.log(snr_scale[rows])) < np.var(logs) else flat


def _log_squares(second_differences_ns: Floats) -> Floats:
    return np.log(second_differences_ns**2 + QUIETEST_NS**2 / 10)


def _change_points(logs: Floats) -> list[int]:
    """Return the change points of a series' mean, and its two ends.

    This is bottom-up segmentation: neighbouring blocks are merged, the most similar first.
    """
    sums = np.r_[0.0, np.cumsum(logs)]

    def apart(start: int, cut: int | Ints, end: int) -> Floats:
        before = (sums[cut] - sums[start]) / (cut - start)
        after = (sums[end] - sums[cut]) / (end - cut)
        sigma = _LOG_SQUARE_SIGMA * (1 / (cut - start) + 1 / (end - cut)) ** 0.5
        sigmas: Floats = abs(after - before) / sigma
        return sigmas

    count = int(np.clip(len(logs) // _SHORTEST_BLOCK, 1, _BLOCKS))
    edges: list[int] = np.linspace(0, len(logs), count + 1).astype(np.int64).tolist()

    def sharpness(i: int) -> float:
        return float(apart(*edges[i - 1 : i + 2])) if 0 < i < len(edges) - 1 else np.inf

    sigmas = [sharpness(i) for i in range(len(edges))]
    while (least := min(sigmas)) <= _APART_SIGMAS:
        i = sigmas.index(least)
        del edges[i], sigmas[i]
        sigmas[i - 1], sigmas[i] = sharpness(i - 1), sharpness(i)  # the two that were beside it
    for i in range(1, len(edges) - 1):  # each edge moves to where it tells its sides apart best
        cuts = np.arange(edges[i - 1] + _SHORTEST_BLOCK, edges[i + 1] - _SHORTEST_BLOCK + 1)
        edges[i] = int(cuts[apart(edges[i - 1], cuts, edges[i + 1]).argmax()])
    return edges
