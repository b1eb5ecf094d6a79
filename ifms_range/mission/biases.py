"""Fit a bias to each segment of each series, and find the steps that separate the segments.

The search is a forward selection. A score test on the post-fit residuals tries each position in
each series as a step, and each time as a common step of all the series of a spacecraft. The best
candidate is added to the fit, and kept if it is significant. This repeats until none is left.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ifms_range.arrays import Floats, Ints, Mask
from ifms_range.mission.entries import (
    BiasSegment,
    BiasSeries,
    Entry,
    StepTimes,
    segments,
    series_of,
)
from ifms_range.mission.regression import MeasuredPasses, Regression, solve
from ifms_range.physics import statistics

_MIN_STEP_NS = 5.0  # New Norcia's delay is only required to stay within 4 ns over a pass
NEIGHBOURS_PER_SIDE, _MIN_LEVEL_VALUES = 8, 4  # values on either side: at most, and at least
_LEVEL_SIGMAS = 4.0  # a straight drift across both sides gives 3.2
_SIGMA_PER_MEAN_DEVIATION = 1.25

MIN_BIAS_PASSES = 3  # passes for a bias: of two that disagree, none can tell which is wrong
_REFERENCE_FRACTION = 0.75

_STEP_SIGMAS, _SHARED_SIGMAS = 6.0, 3.0  # to find a step; and for another series to share it
_TRIAL_SIGMAS = 4.0  # lower, since a step that is not in the fit swells the scatter
_CLIPPED_SIGMAS = 3.0  # Huber's bound: an outlier still contributes its sign
_OUTLIER_SIGMAS, _POSITION_SIGMAS = 5.0, 2.0
_MIN_SIDE_PASSES = 4  # passes on either side
_MAX_TRIALS = 2  # of each kind of candidate, before the search ends


@dataclass(frozen=True)
class Biases:
    """A regression, with the segments to which its bias parameters belong."""

    step_times: StepTimes
    numbers: dict[BiasSegment, int]  # in the regression, of those that are fitted
    reference: dict[str, BiasSegment]  # for each spacecraft, the one whose bias is fixed at zero
    in_fit: Mask
    regression: Regression

    def is_reference(self, segment: BiasSegment) -> bool:
        return self.reference.get(segment.series.spacecraft) == segment

    def step(self, after: BiasSegment) -> tuple[float, float]:
        """Return the size and sigma of the step that begins a segment, in ns; NaN if not fitted."""
        before = BiasSegment(after.series, after.steps_before - 1)
        if before not in self.numbers or after not in self.numbers:
            return np.nan, np.nan
        old, new = self.numbers[before], self.numbers[after]
        size_ns = float(self.regression.values[new] - self.regression.values[old])
        return size_ns, self.regression.sigma_of({new: 1.0, old: -1.0})


class _Candidate(NamedTuple):
    sigmas: float
    rows: Ints  # the passes of the series that would step
    first: int  # the position in `rows` of the first pass after the step


def fit_with_steps(
    entries: Sequence[Entry], measured: MeasuredPasses, usable: Mask
) -> Biases | None:
    """Fit the biases, and add steps one at a time while they are significant."""
    best = fit_biases(entries, measured, usable, {})
    for _ in range(len(entries) // _MIN_SIDE_PASSES):  # the most steps that are possible
        if not (best and (better := _add_step(best, entries, measured, usable))):
            break
        best = better
    return best


def to_arrays(entries: Sequence[Entry]) -> MeasuredPasses:
    """Return the regression's input for entries that are in order of time."""

    def numbered(keys: list[str]) -> Ints:
        return np.unique(np.array(keys, dtype=str), return_inverse=True)[1]

    noise_s = np.nan_to_num([[e.sigma_s, e.two_band_sigma_s, e.orbit_sigma_s] for e in entries])
    return MeasuredPasses(
        time_s=np.array([e.time_s for e in entries]),
        prefit_ns=1e9 * np.array([e.corrected_s + e.corona_s for e in entries]),
        wind_ns=1e9 * np.nan_to_num([e.solar_wind_s for e in entries]),
        noise_ns=1e9 * np.linalg.norm(noise_s.reshape(-1, 3), axis=1),
        spacecraft_index=numbered([e.spacecraft for e in entries]),
        curve=numbered([e.curve for e in entries]),
    )


def fit_biases(
    entries: Sequence[Entry], measured: MeasuredPasses, usable: Mask, step_times: StepTimes
) -> Biases | None:
    """Fit the `usable` passes with the given steps. Return None if no segment has enough passes.

    An offset common to a spacecraft's biases cannot be separated from its ephemeris error. So one
    bias is the reference, fixed at zero, and the others are relative to it.
    """
    members = segments(entries, step_times)
    sizes = {segment: int(usable[rows].sum()) for segment, rows in members.items()}
    numbers = {s: i for i, s in enumerate(s for s in members if sizes[s] >= MIN_BIAS_PASSES)}
    if not numbers:
        return None
    bias = np.full(len(entries), -1)
    for segment, number in numbers.items():
        bias[members[segment]] = number
    reference = _reference_segments({segment: sizes[segment] for segment in numbers})
    is_reference = np.array([segment in reference.values() for segment in numbers])
    in_fit = usable & (bias >= 0)
    regression = solve(measured, bias, in_fit, is_reference)
    return Biases(step_times, numbers, reference, in_fit, regression)


def _reference_segments(sizes: dict[BiasSegment, int]) -> dict[str, BiasSegment]:
    """Choose each spacecraft's reference: the first by station with nearly the most passes.

    With strictly the most passes, the reference would alternate between stations that take turns.
    """
    reference: dict[str, BiasSegment] = {}
    for segment, size in sizes.items():
        spacecraft = segment.series.spacecraft
        most = max(n for other, n in sizes.items() if other.series.spacecraft == spacecraft)
        if size >= _REFERENCE_FRACTION * most:
            reference.setdefault(spacecraft, segment)
    return reference


def _add_step(
    fit: Biases, entries: Sequence[Entry], measured: MeasuredPasses, usable: Mask
) -> Biases | None:
    """Return the fit with one more step, or None if no candidate is confirmed."""
    for candidates in (_jump_candidates(entries, measured, fit), _score_candidates(entries, fit)):
        worth_trying = [each for each in candidates if each.sigmas > _TRIAL_SIGMAS]
        for candidate in sorted(worth_trying, key=lambda each: -each.sigmas)[:_MAX_TRIALS]:
            if confirmed := _try_step(candidate, fit.step_times, entries, measured, usable):
                return confirmed
    return None


def _score_candidates(entries: Sequence[Entry], fit: Biases) -> Iterator[_Candidate]:
    """Yield the position of highest score in each series, and in each spacecraft's passes."""
    regression = fit.regression
    groups: dict[BiasSeries | str, list[int]] = defaultdict(list)
    for row in np.flatnonzero(fit.in_fit).tolist():
        groups[series_of(entries[row])].append(row)
        groups[entries[row].spacecraft].append(row)
    bound_ns = _CLIPPED_SIGMAS * regression.sigma_ns
    weight = fit.in_fit / regression.sigma_ns**2
    weighted = weight * np.nan_to_num(np.clip(regression.postfit_ns, -bound_ns, bound_ns))
    design_root = regression.design @ regression.covariance_root
    gradient = (weighted - regression.weight * np.nan_to_num(regression.postfit_ns)) @ design_root
    for rows in (np.array(each) for each in groups.values() if len(each) >= 2 * _MIN_SIDE_PASSES):
        # The part of a step that the other parameters can absorb carries no information.
        absorbed = _tail_sums(design_root[rows] * regression.weight[rows, None])
        information = _tail_sums(weight[rows]) - np.sum(absorbed**2, axis=1)
        information = np.maximum(information, 1e-6 * weight[rows].sum())
        score = _tail_sums(weighted[rows]) - absorbed @ gradient
        sigmas = np.abs(score) / np.sqrt(information)
        sigmas[~_allowed_positions(entries, rows, fit.step_times)] = 0
        yield _Candidate(float(sigmas.max()), rows, int(sigmas.argmax()))


def _jump_candidates(
    entries: Sequence[Entry], measured: MeasuredPasses, fit: Biases
) -> Iterator[_Candidate]:
    """Yield large steps common to all series. The curve absorbs these, so it is added back."""
    regression = fit.regression
    for curve in np.unique(measured.curve[fit.in_fit]):
        rows = np.flatnonzero(fit.in_fit & (measured.curve == curve))
        for first, _ in find_level_steps((regression.postfit_ns + regression.curve_ns)[rows]):
            if _allowed_positions(entries, rows, fit.step_times)[first]:
                # Where the curve is merely steep, the passes on either side lie on it.
                beside = rows[first - 1 : first + 1]
                change_ns = float(np.diff(regression.deleted_ns[beside])[0])
                sigma_ns = float(np.linalg.norm(regression.deleted_sigma_ns[beside]))
                yield _Candidate(abs(change_ns) / sigma_ns, rows, first)


def _try_step(
    candidate: _Candidate,
    step_times: StepTimes,
    entries: Sequence[Entry],
    measured: MeasuredPasses,
    usable: Mask,
) -> Biases | None:
    """Return the fit with this step at its best position, or None if it is not significant."""
    rows, first = candidate.rows, candidate.first
    is_allowed = _allowed_positions(entries, rows, step_times)
    for _ in range(2):  # the second time, at the position that the first fit gave
        more, begun = _insert_step(step_times, [entries[row] for row in rows], first)
        if not (fit := fit_biases(entries, measured, usable, more)):
            return None
        steps = {each.series: fit.step(each) for each in begun}
        sizes_ns = [steps.get(series_of(entries[row]), (0.0, 0.0))[0] for row in rows]
        tried, first = first, _best_position(fit, rows, first, np.nan_to_num(sizes_ns), is_allowed)
        if first == tried:
            break
    if not (fit and _is_significant(steps.values())):
        return None
    # A stiff curve is overconfident across a gap such as a conjunction, so test a flexible one too.
    flexible = fit_biases(entries, replace(measured, most_flexible=True), usable, more)
    if not (flexible and _is_significant(map(flexible.step, begun))):
        return None
    kept = _significant_step_times(fit)
    return fit if kept == fit.step_times else fit_biases(entries, measured, usable, kept)


def _insert_step(
    step_times: StepTimes, passes: list[Entry], first: int
) -> tuple[StepTimes, list[BiasSegment]]:
    """Add a step to each series with passes on both sides. Return all times, and new segments."""
    more, begun, before = dict(step_times), [], set(map(series_of, passes[:first]))
    for entry in passes[first:]:
        if (series := series_of(entry)) in before:
            before.remove(series)
            more[series] = sorted({*step_times.get(series, []), entry.time_s})
            begun.append(BiasSegment(series, more[series].index(entry.time_s) + 1))
    return more, begun


def _best_position(fit: Biases, rows: Ints, first: int, sizes_ns: Floats, is_allowed: Mask) -> int:
    """Return the position of the first pass that clearly shows a step of the fitted size.

    It is the last position whose chi-square is near the minimum. An outlier's cost is capped.
    """
    regression = fit.regression
    without_ns = np.nan_to_num(regression.postfit_ns[rows]) + sizes_ns * (
        np.arange(len(rows)) >= first
    )
    as_before, as_after = (
        np.minimum((postfit_ns / regression.sigma_ns[rows]) ** 2, _OUTLIER_SIGMAS**2)
        for postfit_ns in (without_ns, without_ns - sizes_ns)
    )
    costs = np.where(is_allowed, _tail_sums(as_after - as_before), np.inf)
    return int(np.flatnonzero(costs <= costs.min() + _POSITION_SIGMAS**2)[-1])


def _significant_step_times(fit: Biases) -> StepTimes:
    """Return the step times without those at which a series does not change significantly.

    A series may not share a common step, or may have seemed to step until another's step was found.
    """

    def is_level(after: BiasSegment) -> bool:
        size_ns, sigma_ns = fit.step(after)
        return abs(size_ns) < max(_MIN_STEP_NS, _SHARED_SIGMAS * sigma_ns)

    return {
        series: [at_s for n, at_s in enumerate(times_s, 1) if not is_level(BiasSegment(series, n))]
        for series, times_s in fit.step_times.items()
    }


def _is_significant(steps: Iterable[tuple[float, float]]) -> bool:
    return any(
        abs(size_ns) > max(_MIN_STEP_NS, _STEP_SIGMAS * sigma_ns) for size_ns, sigma_ns in steps
    )


def _allowed_positions(entries: Sequence[Entry], rows: Ints, step_times: StepTimes) -> Mask:
    """Return where a step would have enough passes between it and the ends or other steps."""
    time_s = np.array([entries[row].time_s for row in rows])
    steps_s = [
        t for series in {series_of(entries[r]) for r in rows} for t in step_times.get(series, [])
    ]
    edges = np.array([0, len(rows), *time_s.searchsorted(steps_s)])
    is_allowed: Mask = np.abs(np.arange(len(rows))[:, None] - edges).min(axis=1) >= _MIN_SIDE_PASSES
    return is_allowed


def find_level_steps(values_ns: Floats) -> Iterator[tuple[int, float]]:
    """Yield the index after each step in a series of values, and the step's size.

    A step is a significant difference between the running medians before and after a position.
    """
    if len(values_ns) < 2 * _MIN_LEVEL_VALUES:
        return
    padded = np.pad(values_ns, NEIGHBOURS_PER_SIDE, constant_values=np.nan)
    positions = np.arange(_MIN_LEVEL_VALUES, len(values_ns) - _MIN_LEVEL_VALUES + 1)
    windows = padded[positions[:, None] + np.arange(2 * NEIGHBOURS_PER_SIDE)].reshape(
        -1, 2, NEIGHBOURS_PER_SIDE
    )
    medians_ns = np.nanmedian(windows, axis=2)
    misfit_ns = np.nanmean(np.abs(windows - medians_ns[:, :, None]), axis=(1, 2))
    jitter_ns = statistics.robust_sigma(np.diff(values_ns)) / np.sqrt(2)
    sigma_ns = np.maximum(_SIGMA_PER_MEAN_DEVIATION * misfit_ns, jitter_ns)
    size_ns = medians_ns[:, 1] - medians_ns[:, 0]
    candidates = np.flatnonzero(
        np.abs(size_ns) > np.maximum(_LEVEL_SIGMAS * sigma_ns, _MIN_STEP_NS)
    )
    taken: list[int] = []
    for at in sorted(candidates.tolist(), key=lambda at: misfit_ns[at] / abs(size_ns[at])):
        if all(abs(at - other) >= NEIGHBOURS_PER_SIDE for other in taken):
            taken.append(at)
            yield int(positions[at]), float(size_ns[at])


def _tail_sums(values: Floats) -> Floats:
    """Return for each row the sum of that row and all later rows."""
    return np.cumsum(values[::-1], axis=0)[::-1]
