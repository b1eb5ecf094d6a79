"""Where a residual jumps. An orbit's error is smooth however large, and a receiver's is not.

Sharp changes from one sample to the next, ramps and gaps are the candidates. Each is measured by a
fit across it that allows for the noise's correlation, and kept if it is far beyond its uncertainty.
"""

import math
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from ifms_range.arrays import Floats, Ints, Mask, typical_step
from ifms_range.physics import ramps, statistics

OUTLIER_SIGMAS, STEP_SIGMAS = 5.0, 6.0
SMALLEST_OUTLIER_S, SMALLEST_STEP_S = 3e-9, 5e-9  # of no consequence beside the usual noise
FEWEST_SAMPLES = 8

_QUIETEST_S = 0.2e-9  # so that a noiseless series does not make much of its rounding
_CANDIDATE_SIGMAS = 3.8
_FORGOTTEN_S = 40.0  # the real pass's noise is correlated over some 20 s
GAP_PERIODS = 5.5  # sample periods
_SHORTEST_STRETCH = 4  # samples; fewer between two jumps are outliers
_SIDE_S, _SIDE, _MOST_A_SIDE = 600.0, (10, 30), 200  # seconds and samples in the fit across a step
_WINDOWS = (4, 12)  # samples averaged in the search for steps that white noise hides
# A gap this long may hide a pericentre, in which the orbit's error changes by more than is seen.
_BLIND_GAP_S = 1500.0


@dataclass(frozen=True)
class Step:
    row: int  # the first after it
    height_s: float
    sigma_s: float


@dataclass(frozen=True)
class Structure:
    steps: list[Step]
    outlier: Mask  # against the stretch that each lies in
    noise_s: float


@dataclass(frozen=True)
class _Series:
    time_s: Floats
    residual_s: Floats
    level_s: Floats  # the residual without its drift and its shift in time
    step_s: float
    sigma_s: float
    memory: float  # the correlation of two neighbours' noise
    period_s: float  # of the tone


def structure(
    time_s: Floats, residual_s: Floats, rate: Floats, seams_s: Floats, period_s: float
) -> Structure:
    """`rate` is that of the light time. At `seams_s` the prediction may have a kink."""
    if len(time_s) < FEWEST_SAMPLES:
        return Structure([], np.zeros(len(time_s), dtype=np.bool_), np.nan)
    search = partial(_search, time_s, residual_s, rate, seams_s, period_s)
    found, flat_s = search(np.zeros(len(time_s), dtype=np.bool_))
    if (on_ramp := ramps.find(time_s, flat_s)).any():
        again = search(on_ramp)[0]
        if any(on_ramp[step.row - 1 : step.row + 1].any() for step in again.steps):
            return again
    return found


def _search(
    time_s: Floats,
    residual_s: Floats,
    rate: Floats,
    seams_s: Floats,
    period_s: float,
    on_ramp: Mask,
) -> tuple[Structure, Floats]:
    """A ramp is measured like a gap. Also gives the residual without its drift and its steps."""
    step_s = typical_step(time_s)
    is_gap = np.diff(time_s) > GAP_PERIODS * step_s
    is_sharp = _surprises(time_s, residual_s, step_s)[0] > OUTLIER_SIGMAS
    is_plain = ~(is_sharp | is_gap | on_ramp[1:])
    level_s = residual_s - statistics.along_track(time_s, residual_s, rate, is_plain)
    level_s -= np.median(level_s)
    surprises, change_s = _surprises(time_s, level_s, step_s)

    core = np.flatnonzero(~_loose((surprises > OUTLIER_SIGMAS) & ~is_gap, is_gap) & ~on_ramp)
    if len(core) < FEWEST_SAMPLES:
        core = np.arange(len(time_s))
    times_s, values_s = time_s[core], level_s[core]
    if len(core) < len(time_s):
        surprises, is_gap = (
            _surprises(times_s, values_s, step_s)[0],
            np.diff(times_s) > GAP_PERIODS * step_s,
        )
    seams = np.setdiff1d(times_s.searchsorted(seams_s), [0, len(core)])
    is_cut = (surprises > _CANDIDATE_SIGMAS) | is_gap | on_ramp[core[1:] - 1]
    candidates = np.union1d(np.flatnonzero(is_cut) + 1, seams)
    candidates = _with_hidden(values_s, candidates)
    series = _Series(
        times_s,
        residual_s[core],
        values_s,
        step_s,
        *_noise(values_s, candidates, change_s, step_s),
        period_s,
    )
    steps = _confirmed(series, candidates)
    cuts = np.union1d(np.array([step.row for step in steps], dtype=np.int64), seams)
    trend_s = statistics.trend(
        times_s, values_s, cuts.searchsorted(np.arange(len(core)), "right")
    ).values
    sigma_s = _sigma_s(values_s - trend_s)

    # A sample next to a step is sound if it fits the stretch on either side.
    offsets_s = np.cumsum([0.0, *(step.height_s for step in steps)])
    stretch = np.searchsorted([step.row for step in steps], np.arange(len(core)), "right")
    off_s = level_s - np.interp(time_s, times_s, trend_s - offsets_s[stretch])
    in_core = np.bincount(core, minlength=len(time_s))
    so_far = in_core.cumsum()
    preceding, following = (so_far - 1).clip(0), (so_far - in_core).clip(max=len(core) - 1)
    before_s, after_s = (np.abs(off_s - offsets_s[stretch[i]]) for i in (preceding, following))
    placed = []
    for step in steps:
        between = slice(core[step.row - 1] + 1, core[step.row])
        row = between.start + int(np.argmax(np.r_[after_s[between] < before_s[between], True]))
        before_s[row : between.stop], after_s[between.start : row] = np.inf, np.inf
        placed.append(Step(row, step.height_s, step.sigma_s))
    limit_s = max(OUTLIER_SIGMAS * sigma_s, SMALLEST_OUTLIER_S)
    flat_s = np.interp(time_s, times_s, values_s - offsets_s[stretch])
    return Structure(placed, np.minimum(before_s, after_s) > limit_s, sigma_s), flat_s


def _sigma_s(noise_s: Floats) -> float:
    return statistics.clipped_sigma(noise_s, _QUIETEST_S)


def _surprises(time_s: Floats, values_s: Floats, step_s: float) -> tuple[Floats, float]:
    """Each change from one sample to the next in units of the usual one, and that unit."""
    spans_s = np.diff(time_s)
    rates = np.diff(values_s) / spans_s
    size = int(np.clip(75 / step_s, 5, 15))
    changes_s = (rates - statistics.block_medians(time_s[1:], rates, size)) * spans_s
    sigma_s = _sigma_s(changes_s[spans_s <= 1.5 * max(step_s, spans_s.min())])
    unit_s = max(sigma_s, SMALLEST_OUTLIER_S / OUTLIER_SIGMAS)
    surprises = np.abs(changes_s) / unit_s
    # Where its neighbours change alike, it is a steep curve that the medians did not follow.
    rows = np.flatnonzero(surprises > _CANDIDATE_SIGMAS)
    near = (rows - 2).clip(0, max(len(rates) - 5, 0))[:, None] + np.arange(min(len(rates), 5))
    alone = np.abs(changes_s[rows] - np.median(changes_s[near], axis=1)) / unit_s
    surprises[rows] = np.minimum(surprises[rows], 2 * alone)
    return surprises, sigma_s


def _noise(values_s: Floats, cuts: Ints, change_s: float, step_s: float) -> tuple[float, float]:
    """Its size, and the correlation of neighbours, from differences that cross no candidate."""
    white_s, stretch = change_s / math.sqrt(2), cuts.searchsorted(np.arange(len(values_s)), "right")
    lag = int(min(_FORGOTTEN_S / step_s, np.bincount(stretch).max() / 5))
    if lag < 2:
        return white_s, 0.0
    bends_s = values_s[2 * lag :] - 2 * values_s[lag:-lag] + values_s[: -2 * lag]
    sigma_s = max(
        _sigma_s(bends_s[stretch[2 * lag :] == stretch[: -2 * lag]]) / math.sqrt(5), white_s
    )
    return sigma_s, min(1 - (white_s / sigma_s) ** 2, 0.99)


def _loose(is_sharp: Mask, is_gap: Mask) -> Mask:
    """The samples of stretches that end in a jump and are too short to have a level."""
    ends = np.flatnonzero(np.r_[True, is_sharp | is_gap, True])
    jumps = np.r_[False, is_sharp, False][ends]
    lengths = np.diff(ends)
    return np.repeat((lengths < _SHORTEST_STRETCH) & (jumps[:-1] | jumps[1:]), lengths)


def _with_hidden(values_s: Floats, known: Ints) -> Ints:
    """Adds the places where the means of a few samples on either side differ most."""
    sums_s, is_found = np.r_[0.0, np.cumsum(values_s)], np.zeros(len(values_s), dtype=np.bool_)
    is_found[known] = True
    for size in (size for size in _WINDOWS if len(values_s) > 4 * size):
        means_s = (sums_s[size:] - sums_s[:-size]) / size
        apart_s = means_s[size:] - means_s[:-size]
        apart_s = np.abs(
            apart_s
            - statistics.block_medians(np.arange(len(apart_s), dtype=np.float64), apart_s, 8 * size)
        )
        limit_s = max(_CANDIDATE_SIGMAS * statistics.robust_sigma(apart_s), SMALLEST_STEP_S)
        beyond = np.flatnonzero(apart_s > limit_s)
        for row in (beyond[np.argsort(-apart_s[beyond])] + size).tolist():
            is_found[row] = is_found[row] or not is_found[row - size + 1 : row + size].any()
    return np.flatnonzero(is_found)


def _confirmed(series: _Series, candidates: Ints) -> list[Step]:
    """A false candidate cuts short the fits across its neighbours, so the weakest go first."""
    rows, across = candidates.tolist(), cache(partial(_across, series))
    for sigmas in (STEP_SIGMAS / 4, STEP_SIGMAS / 2, STEP_SIGMAS):
        bounds = [0, *rows, len(series.time_s)]
        steps = [across(*bounds[i : i + 3]) for i in range(len(rows))]
        steps = [s for s in steps if abs(s.height_s) > max(sigmas * s.sigma_s, SMALLEST_STEP_S)]
        rows = [step.row for step in steps]
    return steps


def _across(series: _Series, start: int, row: int, end: int) -> Step:
    """A polynomial and a step at `row`, by generalised least squares."""
    gap_s = series.time_s[row] - series.time_s[row - 1]
    is_gap = gap_s > GAP_PERIODS * series.step_s
    side = int(max(np.clip(_SIDE_S / series.step_s, *_SIDE), 2 * gap_s / series.step_s))
    stride = -(-side // _MOST_A_SIDE)
    left = np.arange(row - 1, max(start, row - side) - 1, -stride)[::-1]
    right = np.arange(row, min(end, row + side), stride)
    rows = np.r_[left, right]
    if (degree := min(4, (len(rows) - 2) // 4)) < 1:
        return Step(row, 0.0, np.inf)
    time_s = series.time_s[rows] - series.time_s[row]
    powers = np.vander(time_s / np.ptp(time_s), degree + 1, increasing=True)
    table = np.column_stack([rows >= row, powers, series.level_s[rows] - series.level_s[row]])
    memory = series.memory ** (np.diff(time_s) / series.step_s)[:, None]
    table[1:] = (table[1:] - memory * table[:-1]) / np.sqrt(1 - memory**2 + 1e-12)
    triangle = np.asarray(np.linalg.qr(table / series.sigma_s, "r"))

    # The last column holds what each further degree explains, and at its foot what is left.
    scale = max(1.0, abs(triangle[-1, -1]) / np.sqrt(len(rows) - degree - 2))
    needed = np.flatnonzero(np.abs(triangle[3:-1, -1]) > 3 * scale)
    count = min(needed[-1] + 5 if len(needed) else 3 + is_gap, degree + 2)
    weights = np.linalg.pinv(triangle[:count, :count], 1e-13)[0]
    height_s, sigma_s = weights @ triangle[:count, -1], scale * np.linalg.norm(weights)
    if is_gap:
        # A short series shows only a part of a slow noise.
        sigma_s *= 1 + 10 / ((1 - series.memory) * len(series.time_s))
        is_slip = whole_periods(height_s, series.period_s, 3 * sigma_s)
        swings_s = (np.ptp(series.residual_s[each]) for each in (left, right))
        swing_s = max(max(swings_s) - 6 * series.sigma_s, 0.0) * (not is_slip)
        sigma_s = np.hypot(sigma_s, swing_s * min(gap_s / _BLIND_GAP_S, 1.5) ** 3)
    return Step(row, float(height_s), float(sigma_s))


def whole_periods(height_s: float, period_s: float, tolerance_s: float) -> int:
    """The number of tone periods that a height is, or 0. Plasma and orbit add a few per cent."""
    count, tolerance_s = round(height_s / period_s), max(tolerance_s, 0.05 * period_s)
    return count if abs(height_s - count * period_s) < tolerance_s < period_s / 3 else 0
