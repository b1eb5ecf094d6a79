"""Steps in a series of values that should be level, such as a unit's equipment delay.

The regression of a mission's passes, with a bias for each stretch of each series.

Finding the lasting steps in the biases.

Every place in every series is tried as a step, against what the fit has left; and so is every
time, as a step of all a spacecraft's series at once. The likeliest is put into the fit, and stays
if the fit bears it out. That goes on until none is left.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ifms_range.arrays import Floats, Ints, Mask
from ifms_range.mission.entries import BiasSeries, Cuts, Entry, Stretch, segments, series_of
from ifms_range.mission.regression import MeasuredPasses, Regression, solve
from ifms_range.physics import statistics

SMALLEST_NS = 5.0  # New Norcia's delay is only required to stay within 4 ns over a pass
SIDE, _LEVEL_FEWEST = 8, 4  # values on either side: at most, and at least
_LEVEL_SIGMAS = 4.0  # a straight drift across both sides gives 3.2
_SIGMA_PER_MEAN_DEVIATION = 1.25


def find_level_steps(values_ns: Floats) -> Iterator[tuple[int, float]]:
    """The index after each step and its size, from the medians before and after."""
    if len(values_ns) < 2 * _LEVEL_FEWEST:
        return
    padded = np.pad(values_ns, SIDE, constant_values=np.nan)
    places = np.arange(_LEVEL_FEWEST, len(values_ns) - _LEVEL_FEWEST + 1)
    windows = padded[places[:, None] + np.arange(2 * SIDE)].reshape(-1, 2, SIDE)
    medians_ns = np.nanmedian(windows, axis=2)
    misfit_ns = np.nanmean(np.abs(windows - medians_ns[:, :, None]), axis=(1, 2))
    jitter_ns = statistics.robust_sigma(np.diff(values_ns)) / np.sqrt(2)
    sigma_ns = np.maximum(_SIGMA_PER_MEAN_DEVIATION * misfit_ns, jitter_ns)
    size_ns = medians_ns[:, 1] - medians_ns[:, 0]
    candidates = np.flatnonzero(np.abs(size_ns) > np.maximum(_LEVEL_SIGMAS * sigma_ns, SMALLEST_NS))
    taken: list[int] = []
    for at in sorted(candidates.tolist(), key=lambda at: misfit_ns[at] / abs(size_ns[at])):
        if all(abs(at - other) >= SIDE for other in taken):
            taken.append(at)
            yield int(places[at]), float(size_ns[at])


FEWEST = 3  # passes for a bias: of two that disagree, none can tell which is wrong
_NEARLY = 0.75


@dataclass(frozen=True)
class Biases:
    cuts: Cuts
    numbers: dict[Stretch, int]  # in the regression, of those that it has
    held: dict[str, Stretch]  # for each spacecraft, the one that is held at zero
    takes_part: Mask
    regression: Regression

    def is_held(self, stretch: Stretch) -> bool:
        return self.held.get(stretch.series.spacecraft) == stretch

    def step(self, after: Stretch) -> tuple[float, float]:
        """The size of the step that begins a stretch and its sigma, in ns; or NaN."""
        before = Stretch(after.series, after.steps_before - 1)
        if before not in self.numbers or after not in self.numbers:
            return np.nan, np.nan
        old, new = self.numbers[before], self.numbers[after]
        size_ns = float(self.regression.values[new] - self.regression.values[old])
        return size_ns, self.regression.sigma_of({new: 1.0, old: -1.0})


def measure(entries: Sequence[Entry]) -> MeasuredPasses:
    """The entries are in order of time."""

    def numbered(keys: list[str]) -> Ints:
        return np.unique(np.array(keys, dtype=str), return_inverse=True)[1]

    noise_s = np.array([np.nan_to_num([e.sigma_s, e.two_band_sigma_s]) for e in entries])
    return MeasuredPasses(
        time_s=np.array([e.time_s for e in entries]),
        seen_ns=1e9 * np.array([e.residual_s + e.corona_s for e in entries]),
        wind_ns=1e9 * np.nan_to_num([e.solar_wind_s for e in entries]),
        noise_ns=1e9 * np.linalg.norm(noise_s.reshape(-1, 2), axis=1),
        craft=numbered([e.spacecraft for e in entries]),
        curve=numbered([e.curve for e in entries]),
    )


def fit_biases(
    entries: Sequence[Entry], measured: MeasuredPasses, usable: Mask, cuts: Cuts
) -> Biases | None:
    """From the `usable` passes. None if no stretch has enough of them.

    What the biases of a spacecraft have in common is also a part of its curves. So one bias is
    held at zero, and the others are differences from it.
    """
    members = segments(entries, cuts)
    sizes = {stretch: int(usable[rows].sum()) for stretch, rows in members.items()}
    numbers = {s: i for i, s in enumerate(s for s in members if sizes[s] >= FEWEST)}
    if not numbers:
        return None
    bias = np.full(len(entries), -1)
    for stretch, number in numbers.items():
        bias[members[stretch]] = number
    held = _held({stretch: sizes[stretch] for stretch in numbers})
    is_held = np.array([stretch in held.values() for stretch in numbers])
    takes_part = usable & (bias >= 0)
    solved = solve(measured, bias, takes_part, is_held)
    return Biases(cuts, numbers, held, takes_part, solved)


def _held(sizes: dict[Stretch, int]) -> dict[str, Stretch]:
    """For each spacecraft, the first by station of those with nearly the most passes.

    With simply the most, two stations that take turns would change places every night.
    """
    held: dict[str, Stretch] = {}
    for stretch, size in sizes.items():
        spacecraft = stretch.series.spacecraft
        most = max(n for other, n in sizes.items() if other.series.spacecraft == spacecraft)
        if size >= _NEARLY * most:
            held.setdefault(spacecraft, stretch)
    return held


_SIGMAS, _SHARED_SIGMAS = 6.0, 3.0  # to find a step; and for another series to share it
_WORTH_TRYING_SIGMAS = 4.0  # lower, since a step that is not in the fit swells the scatter
_CLIPPED_SIGMAS = 3.0  # Huber's bound: a wild pass still says on which side it lies
_WILD_SIGMAS, _NEARLY_SIGMAS = 5.0, 2.0
_FEWEST = 4  # passes on either side
_MOST_TRIED = 2  # of each kind of candidate, before the search ends


class _Candidate(NamedTuple):
    sigmas: float
    rows: Ints  # the passes of the series that would step
    first: int  # the place among them of the first after it


def fit_with_steps(
    entries: Sequence[Entry], measured: MeasuredPasses, usable: Mask
) -> Biases | None:
    best = fit_biases(entries, measured, usable, {})
    for _ in range(len(entries) // _FEWEST):  # there is no room for more steps
        if not (best and (better := _with_one_more(best, entries, measured, usable))):
            break
        best = better
    return best


def _with_one_more(
    fit: Biases, entries: Sequence[Entry], measured: MeasuredPasses, usable: Mask
) -> Biases | None:
    for candidates in (_jumps(entries, measured, fit), _candidates(entries, fit)):
        worth_trying = [each for each in candidates if each.sigmas > _WORTH_TRYING_SIGMAS]
        for candidate in sorted(worth_trying, key=lambda each: -each.sigmas)[:_MOST_TRIED]:
            if borne_out := _tried(candidate, fit.cuts, entries, measured, usable):
                return borne_out
    return None


def _candidates(entries: Sequence[Entry], fit: Biases) -> Iterator[_Candidate]:
    """The best place in each series, and in each spacecraft's passes (a score test)."""
    solved = fit.regression
    groups: dict[BiasSeries | str, list[int]] = defaultdict(list)
    for row in np.flatnonzero(fit.takes_part).tolist():
        groups[series_of(entries[row])].append(row)
        groups[entries[row].spacecraft].append(row)
    bound_ns = _CLIPPED_SIGMAS * solved.sigma_ns
    weight = fit.takes_part / solved.sigma_ns**2
    pull = weight * np.nan_to_num(np.clip(solved.left_ns, -bound_ns, bound_ns))
    spread = solved.design @ solved.root
    unbalanced = (pull - solved.weight * np.nan_to_num(solved.left_ns)) @ spread
    for rows in (np.array(each) for each in groups.values() if len(each) >= 2 * _FEWEST):
        # What the fit's parameters could take up of a step tells nothing of it.
        taken_up = _from_each_on(spread[rows] * solved.weight[rows, None])
        information = _from_each_on(weight[rows]) - np.sum(taken_up**2, axis=1)
        information = np.maximum(information, 1e-6 * weight[rows].sum())
        score = _from_each_on(pull[rows]) - taken_up @ unbalanced
        sigmas = np.abs(score) / np.sqrt(information)
        sigmas[~_has_room(entries, rows, fit.cuts)] = 0
        yield _Candidate(float(sigmas.max()), rows, int(sigmas.argmax()))


def _jumps(entries: Sequence[Entry], measured: MeasuredPasses, fit: Biases) -> Iterator[_Candidate]:
    """A large step of all the series bends the curve, and so is sought with the curve put back."""
    solved = fit.regression
    for curve in np.unique(measured.curve[fit.takes_part]):
        rows = np.flatnonzero(fit.takes_part & (measured.curve == curve))
        for first, _ in find_level_steps((solved.left_ns + solved.curve_ns)[rows]):
            if _has_room(entries, rows, fit.cuts)[first]:
                # Where the curve is merely steep, the passes on either side lie on it.
                beside = rows[first - 1 : first + 1]
                change_ns = float(np.diff(solved.apart_ns[beside])[0])
                sigma_ns = float(np.linalg.norm(solved.apart_sigma_ns[beside]))
                yield _Candidate(abs(change_ns) / sigma_ns, rows, first)


def _from_each_on(values: Floats) -> Floats:
    """The sum of each row and all that follow it."""
    return np.cumsum(values[::-1], axis=0)[::-1]


def _has_room(entries: Sequence[Entry], rows: Ints, cuts: Cuts) -> Mask:
    """Where a step would be enough passes away from the ends, and from the steps so far."""
    time_s = np.array([entries[row].time_s for row in rows])
    cuts_s = [t for series in {series_of(entries[r]) for r in rows} for t in cuts.get(series, [])]
    edges = np.array([0, len(rows), *time_s.searchsorted(cuts_s)])
    has_room: Mask = np.abs(np.arange(len(rows))[:, None] - edges).min(axis=1) >= _FEWEST
    return has_room


def _tried(
    candidate: _Candidate,
    cuts: Cuts,
    entries: Sequence[Entry],
    measured: MeasuredPasses,
    usable: Mask,
) -> Biases | None:
    """The fit with that step, at its best place; None if the step is not borne out."""
    rows, first = candidate.rows, candidate.first
    has_room = _has_room(entries, rows, cuts)
    for _ in range(2):  # the second time, where the first fit has shown the step to be
        more, begun = _cut(cuts, [entries[row] for row in rows], first)
        if not (fit := fit_biases(entries, measured, usable, more)):
            return None
        steps = {each.series: fit.step(each) for each in begun}
        sizes_ns = [steps.get(series_of(entries[row]), (0.0, 0.0))[0] for row in rows]
        tried, first = first, _best_place(fit, rows, first, np.nan_to_num(sizes_ns), has_room)
        if first == tried:
            break
    if not (fit and _is_significant(steps.values())):
        return None
    # A smooth curve is sure of its way even across a conjunction. No step may rest on that.
    flexible = fit_biases(entries, replace(measured, most_flexible=True), usable, more)
    if not (flexible and _is_significant(map(flexible.step, begun))):
        return None
    kept = _cuts_that_step(fit)
    return fit if kept == fit.cuts else fit_biases(entries, measured, usable, kept)


def _cuts_that_step(fit: Biases) -> Cuts:
    """Without those at which a series is level after all. It may not share a step of the others,
    or may only have seemed to step before theirs was found."""

    def is_level(after: Stretch) -> bool:
        size_ns, sigma_ns = fit.step(after)
        return abs(size_ns) < max(SMALLEST_NS, _SHARED_SIGMAS * sigma_ns)

    return {
        series: [at_s for n, at_s in enumerate(times_s, 1) if not is_level(Stretch(series, n))]
        for series, times_s in fit.cuts.items()
    }


def _is_significant(steps: Iterable[tuple[float, float]]) -> bool:
    return any(abs(size_ns) > max(SMALLEST_NS, _SIGMAS * sigma_ns) for size_ns, sigma_ns in steps)


def _cut(cuts: Cuts, passes: list[Entry], first: int) -> tuple[Cuts, list[Stretch]]:
    """The cuts with one more in each series that has passes on both sides; and what they begin."""
    more, begun, before = dict(cuts), [], set(map(series_of, passes[:first]))
    for entry in passes[first:]:
        if (series := series_of(entry)) in before:
            before.remove(series)
            more[series] = sorted({*cuts.get(series, []), entry.time_s})
            begun.append(Stretch(series, more[series].index(entry.time_s) + 1))
    return more, begun


def _best_place(fit: Biases, rows: Ints, first: int, sizes_ns: Floats, has_room: Mask) -> int:
    """The first pass that surely shows a step of the fitted size.

    That is the last place which fits nearly as well as the best. A wild pass has a fixed cost.
    """
    solved = fit.regression
    without_ns = np.nan_to_num(solved.left_ns[rows]) + sizes_ns * (np.arange(len(rows)) >= first)
    as_before, as_after = (
        np.minimum((left_ns / solved.sigma_ns[rows]) ** 2, _WILD_SIGMAS**2)
        for left_ns in (without_ns, without_ns - sizes_ns)
    )
    costs = np.where(has_room, _from_each_on(as_after - as_before), np.inf)
    return int(np.flatnonzero(costs <= costs.min() + _NEARLY_SIGMAS**2)[-1])
