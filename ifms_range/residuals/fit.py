"""Fit the model of a pass to its range residuals, and find steps, impulses and outliers.

Differences of neighbouring samples first set outliers aside and propose steps. The model is then
fitted to the means of bins. Stepwise regression selects the events, and the variances are estimated
again for each selection. Where the post-fit residuals show structure, the bins are divided and the
fit is repeated, until only noise and outliers remain.
"""

from bisect import insort
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ifms_range.arrays import Floats, Ints, Mask, runs
from ifms_range.physics import statistics
from ifms_range.residuals import neighbours
from ifms_range.residuals.neighbours import SHORTEST_SEGMENT, FirstLook
from ifms_range.residuals.noise import CORRELATION_TIMES_S, QUIETEST_NS, Noise, Variogram
from ifms_range.residuals.series import Bins, Change, Estimate, Gap, Series, students
from ifms_range.residuals.terms import (
    NS_PER_M,
    SLIP_SIGMAS,
    Event,
    Terms,
    Variances,
    classify_gap,
    gap_priors,
    rows_after_gaps,
)

SMALLEST_STEP_NS = 5.0  # twice the usual noise, and of no consequence beside it

_EVENT_SIGMAS = 5.5  # of noise alone, under one pass in a thousand has such an event
_TRIAL_SIGMAS = 4.0  # an event that is left out inflates the variances, and so hides itself
_SMALLEST_IMPULSE_NS_S = 0.01  # 1.5 mm/s
_MOST_TRIALS, _MOST_AT_ONCE = 4, 6
_MOST_STEPS, _CONVERGED = 10, 0.03  # of the search for the variances
_RAMP_BINS, _RAMP_PENALTY = (1, 2, 3, 4, 6, 8, 12), 4.0
_ALIKE = 1e-3  # far above the rounding of a score, and far below what its noise can tell apart
_TOGETHER_S = 130.0  # events closer than this are one; a pericentre takes several minutes

FEWEST_SAMPLES = 5
SMALLEST_BURN_NS_S = 0.02 * NS_PER_M  # well beyond an off-loading of the wheels

_OUTLIER_SIGMAS, _SMALLEST_OUTLIER_NS = 5.0, 3.0
_BURST_LENGTHS = (4, 16, 64)  # samples, whose mean may stand out where none does alone
_BURN_MARGIN_S = 60.0  # a burn outlasts its impulses, and the curve only approximates it
_BESIDE_A_JUMP = np.array([-4, -1, 1, 4])
_MOST_ITERATIONS, _PARTS = 5, 8  # a bin is cut into as many parts in each iteration
# These bound the cost of a hopeless pass.
_MOST_JUMPS, _MOST_REFINEMENTS, _MOST_RESTARTS = 100, 8, 8


@dataclass(frozen=True)
class PassFit:
    """Holds the result of the fit: the curve, the noise, the outliers, the changes and the gaps."""

    curve_ns: Floats  # all of the model but the noise
    noise: Noise
    outlier: Mask
    changes: list[Change]
    gaps: list[Gap]
    orbit_ns: Floats  # the part of the curve that the orbit's partial derivatives give


@dataclass(frozen=True)
class Selection:
    """Holds the events that stepwise regression selected, and the solution with them."""

    events: list[Event]
    variances: Variances
    estimate: Estimate
    limit: float  # in standard deviations, beyond which an event is significant


@dataclass(frozen=True)
class _Setup:
    """Holds what one iteration starts from. Positions are rows, since the bins change."""

    first_look: FirstLook
    is_aside: Mask
    steps: frozenset[int]
    impulses: frozenset[int] = frozenset()
    cuts: frozenset[int] = frozenset()
    burns: frozenset[int] = frozenset()


@dataclass(frozen=True)
class _Iteration:
    """Holds the result of one iteration."""

    terms: Terms
    selection: Selection
    smooth_ns: Floats
    postfit_ns: Floats  # the residual minus the whole curve
    noise: Noise
    changes: list[tuple[Change, Floats]]

    @cached_property
    def is_outlier(self) -> Mask:
        """Return the samples that are further from the curve than the noise allows."""
        rows, noise = self.terms.bins.rows, self.noise
        scatter_ns = statistics.clipped_sigma((self.postfit_ns / noise.scale)[rows], QUIETEST_NS)
        sigma_ns = np.maximum(noise.scale * scatter_ns, noise.sigma_ns)
        limit = students(_OUTLIER_SIGMAS, len(rows) - 2)
        is_outlier: Mask = np.abs(self.postfit_ns) > np.maximum(
            limit * sigma_ns, _SMALLEST_OUTLIER_NS
        )
        return is_outlier


def fit(series: Series) -> PassFit:
    """Fit the model to a series of residuals. With too few samples, fit a straight line."""
    series = replace(series, time_s=series.time_s - series.time_s[0])
    count = len(series.time_s)
    if count < FEWEST_SAMPLES:
        noise = Noise(np.ones(count), np.full(len(CORRELATION_TIMES_S), np.nan), np.zeros(count))
        line = statistics.fit_line(series.time_s, series.residual_ns)
        curve_ns = line.mean + line.slope * (series.time_s - series.time_s.mean())
        return PassFit(curve_ns, noise, np.zeros(count, dtype=np.bool_), [], [], np.zeros(count))

    setup = _first_setup(series, series.residual_ns)
    latest = _iterate(series, setup, None)
    if _has_misled_the_first_look(series, latest):
        setup = _first_setup(series, series.residual_ns - latest.smooth_ns)
        latest = _iterate(series, setup, latest)
    for _ in range(_MOST_ITERATIONS - 1):
        if not (better := _next_setup(series, setup, latest)):
            break
        setup, latest = better, _iterate(series, better, latest)

    outlier = latest.is_outlier | setup.first_look.is_lost
    for change, off_ns in latest.changes:
        outlier[change.before + 1 : change.row] |= off_ns > SMALLEST_STEP_NS
    changes = [change for change, _ in latest.changes]
    curve_ns = series.residual_ns - latest.postfit_ns
    noise = _widen_curve_sigma(changes, series.time_s, latest.noise)
    orbit_ns = latest.terms.orbit_ns(latest.selection.estimate)
    return PassFit(curve_ns, noise, outlier, changes, _gaps(series, latest), orbit_ns)


def _widen_curve_sigma(changes: list[Change], time_s: Floats, noise: Noise) -> Noise:
    """Return the noise with the curve's sigma raised to one sample's, in changes and near burns."""
    curve_sigma_ns = noise.curve_sigma_ns.copy()
    for change in changes:
        margin_s = _BURN_MARGIN_S if change.rate_ns_s else 0.0
        start, end = time_s.searchsorted(
            [time_s[change.before] - margin_s, time_s[change.row] + margin_s]
        )
        curve_sigma_ns[start + 1 : end] = noise.sigma_ns[start + 1 : end]
    return replace(noise, curve_sigma_ns=curve_sigma_ns)


def _first_setup(series: Series, residual_ns: Floats) -> _Setup:
    """Return the first iteration's set-up, from differences of neighbouring samples."""
    look = neighbours.look(series, residual_ns)
    is_aside = look.is_lost | look.is_isolated
    if np.count_nonzero(~is_aside) < FEWEST_SAMPLES:
        is_aside[:] = False
    rows = np.flatnonzero(~is_aside)
    after_gaps = rows[rows_after_gaps(series.time_s[rows], series.spacing_s)]
    steps = frozenset([*look.jumps[:_MOST_JUMPS].tolist(), *after_gaps.tolist()])
    # Correlated noise changes least between neighbours, so those measure a step best.
    beside = (look.jumps[:_MOST_REFINEMENTS, None] + _BESIDE_A_JUMP).clip(0).ravel().tolist()
    return _Setup(look, is_aside, steps, cuts=steps | set(beside))


def _iterate(series: Series, setup: _Setup, earlier: _Iteration | None) -> _Iteration:
    """Run one iteration: bin the samples, select the events, and evaluate the curve."""
    scale, boundaries = setup.first_look.scale, series.boundaries.tolist()
    # The rate is free on each side of a boundary, and a rate needs two bins.
    middles = (
        [(a + b) // 2 for a, b in pairwise([0, *boundaries, len(scale)])] if boundaries else []
    )
    cuts = np.array(
        sorted({*setup.cuts, *setup.steps, *setup.impulses, *boundaries, *middles}), np.int64
    )
    bins = Bins.of(series, ~setup.is_aside, cuts)
    candidates = _events_at(bins, setup.steps, setup.impulses)
    forced = _events_at(bins, frozenset(boundaries), frozenset(boundaries))
    restarts = np.array(sorted({*setup.burns, *boundaries})[:_MOST_RESTARTS], dtype=np.int64)

    if earlier:
        variances, smooth_ns = earlier.selection.variances, earlier.smooth_ns
    else:
        variances, smooth_ns = _initial_fit(series, bins, scale, sorted({*candidates, *forced}))
    priors = gap_priors(series, bins, _swing_ns(series.time_s, smooth_ns))
    terms = Terms(series, bins, scale, priors, restarts)
    within = Variogram.of(bins, (series.residual_ns - smooth_ns) / scale)
    selection = _select_events(terms, candidates, forced, variances, within)

    smooth_ns, steps_ns = terms.curve_ns(selection.variances, selection.events, selection.estimate)
    groups = _group_events(terms, selection.events, forced)
    changes = [_net_change(terms, selection, group) for group in groups]
    postfit_ns = series.residual_ns - smooth_ns - steps_ns
    noise = terms.estimated_noise(selection.variances, selection.estimate, scale)
    return _Iteration(terms, selection, smooth_ns, postfit_ns, noise, changes)


def _events_at(bins: Bins, steps: frozenset[int], impulses: frozenset[int]) -> set[Event]:
    found = {Event("step", border) for border in map(bins.border_before, steps) if border}
    return found | {
        Event("impulse", border) for border in map(bins.border_before, impulses) if border
    }


def _initial_fit(
    series: Series, bins: Bins, scale: Floats, free: list[Event]
) -> tuple[Variances, Floats]:
    """Return starting variances, and a curve that is good enough to measure the noise about."""
    second_differences_ns = np.diff(series.residual_ns[bins.rows], 2) / scale[bins.rows[1:-1]]
    noise_ns = max(statistics.robust_sigma(second_differences_ns) / np.sqrt(2), QUIETEST_NS)
    variances = Variances.initial(noise_ns, float(np.ptp(bins.mean(series.residual_ns))))
    terms = Terms(series, bins, scale, gap_priors(series, bins, 0.0), np.empty(0, dtype=np.int64))
    return variances, terms.curve_ns(variances, free, terms.solve(variances, free))[0]


def _swing_ns(time_s: Floats, smooth_ns: Floats) -> float:
    """Return the peak-to-peak departure of a curve from a straight line."""
    return float(np.ptp(smooth_ns - statistics.fit_line(time_s, smooth_ns).slope * time_s))


def _has_misled_the_first_look(series: Series, latest: _Iteration) -> bool:
    """Return whether the curve's own second differences exceed the noise, as with sparse samples.

    The first estimate of the noise is then too high.
    """
    spans_s = np.minimum(np.diff(series.time_s), 1.5 * series.spacing_s)
    rates = np.diff(latest.smooth_ns) / np.diff(series.time_s)
    second_differences_ns = np.abs(np.diff(rates)) * spans_s[1:]
    return int(np.sum(second_differences_ns > latest.noise.receivers_ns.min())) > SHORTEST_SEGMENT


def _next_setup(series: Series, setup: _Setup, latest: _Iteration) -> _Setup | None:
    """Return the next iteration's set-up, or None if it would change nothing that matters."""
    bins, selection, is_outlier = latest.terms.bins, latest.selection, latest.is_outlier
    rows_of = {
        kind: {int(bins.first_rows[e.border]) for e in selection.events if e.kind == kind}
        for kind in ("step", "impulse")
    }
    # A single outlier is set aside. A run of them is a signal that the model must follow.
    is_aside, cuts = setup.first_look.is_lost | (setup.is_aside & is_outlier), set(setup.cuts)
    long_runs = []
    for start, end in runs(is_outlier & ~is_aside):
        if end - start < SHORTEST_SEGMENT:
            is_aside[start:end] = True
        else:
            long_runs.append((start, end))
    for start, end in (long_runs or _faint_bursts(latest))[:_MOST_REFINEMENTS]:
        rows_of["step"] |= {start, end}
        cuts |= {start, end, *np.linspace(start, end, _PARTS + 1).astype(np.int64).tolist()}
    for number in _coarse_bins(setup, latest)[: 2 * _MOST_REFINEMENTS]:
        cuts |= set(bins.splitting(number, _PARTS).tolist())

    burns = {c.row for c, _ in latest.changes if abs(c.rate_ns_s) > SMALLEST_BURN_NS_S}
    has_other_samples = np.count_nonzero(is_aside != setup.is_aside) > len(is_aside) / 500
    has_other_bins = bool(cuts - setup.cuts - set(bins.first_rows.tolist()))
    if not (has_other_samples or has_other_bins or len(burns) > len(setup.burns)):
        return None
    if np.count_nonzero(~is_aside) < FEWEST_SAMPLES:
        return None
    steps, impulses = frozenset(rows_of["step"]), frozenset(rows_of["impulse"])
    return _Setup(setup.first_look, is_aside, steps, impulses, frozenset(cuts), frozenset(burns))


def _coarse_bins(setup: _Setup, latest: _Iteration) -> list[int]:
    """Return the bins to divide, because an event at their border may really lie within them."""
    bins, selection, numbers = latest.terms.bins, latest.selection, []
    known = {*setup.first_look.jumps.tolist(), *latest.terms.series.boundaries.tolist()}
    for event, value in zip(selection.events, selection.estimate.values, strict=False):
        for number in (event.border - 1, event.border):
            size_ns = abs(value) * (bins.length_s[number] / 2 if event.kind == "impulse" else 1)
            is_placed = bins.first_rows[event.border] in known
            is_placed |= bins.pause_s[event.border] > bins.length_s[number]
            if bins.counts[number] > 1 and size_ns > SMALLEST_STEP_NS and not is_placed:
                numbers.append(number)
    return list(dict.fromkeys(numbers))


def _faint_bursts(latest: _Iteration) -> list[tuple[int, int]]:
    """Return runs of samples whose mean is significant, though none is an outlier alone."""
    rows, noise = np.flatnonzero(~latest.is_outlier), latest.noise
    sums_ns = np.r_[0.0, np.cumsum((latest.postfit_ns / noise.scale)[rows])]
    spacing_s, found = latest.terms.series.spacing_s, []
    for length in (each for each in _BURST_LENGTHS if 4 * each < len(rows)):
        means_ns = np.abs(sums_ns[length:] - sums_ns[:-length]) / length
        sigma_ns = max(
            noise.sigma_of_mean_ns(length, spacing_s), statistics.robust_sigma(means_ns[::4])
        )
        for start, end in runs(means_ns > max(_OUTLIER_SIGMAS * sigma_ns, SMALLEST_STEP_NS)):
            peak = start + int(means_ns[start:end].argmax())
            found.append((means_ns[peak] / sigma_ns, rows[peak], rows[peak + length - 1] + 1))
    return [(int(start), int(end)) for _, start, end in sorted(found, reverse=True)[:2]]


def _gaps(series: Series, latest: _Iteration) -> list[Gap]:
    """Classify each gap by the step across it.

    That is the height of a change that spans the gap, or else the estimate of a step added there.
    """
    bins, found = latest.terms.bins, []
    borders: Ints = np.unique(
        bins.starts.searchsorted(rows_after_gaps(bins.time_s, series.spacing_s))
    )
    borders = borders[borders < len(bins)]
    heights_ns, sigmas_ns = latest.selection.estimate.if_added(latest.terms.steps[:, borders])
    stepped = {event.border for event in latest.selection.events if event.kind == "step"}
    for border, height_ns, sigma_ns in zip(borders, heights_ns, sigmas_ns, strict=True):
        row, is_step = int(bins.first_rows[border]), False
        for change in (c for c, _ in latest.changes if c.before < row <= c.row):
            if border in stepped:
                height_ns, sigma_ns, is_step = change.height_ns, change.sigma_ns, change.is_step
            # Its rate may have changed at any time within it, which gives a height of up to this.
            span_s = series.time_s[change.row] - series.time_s[change.before]
            sigma_ns += abs(change.rate_ns_s) * span_s / 2 / SLIP_SIGMAS
        found.append(
            classify_gap(row, float(height_ns), float(sigma_ns), is_step, series.period_ns)
        )
    return found


def _select_events(
    terms: Terms,
    candidates: Collection[Event],
    forced: Collection[Event],
    variances: Variances,
    within: Variogram,
) -> Selection:
    """Select the significant events by stepwise regression, starting from the candidates."""
    events = sorted({*candidates, *forced})
    # Search once before the variances are estimated, since they would absorb a missing event.
    tried = {*candidates, *_select_forward(terms, terms.solve(variances, events), events)}
    events = sorted({*tried, *forced})
    for _ in range(_MOST_TRIALS):
        variances, estimate = _estimate_variances(terms, variances, events, within)
        selection = _eliminate_backward(terms, variances, estimate, events, forced)
        if selection.events != events:
            variances, estimate = _estimate_variances(terms, variances, selection.events, within)
            selection = _eliminate_backward(terms, variances, estimate, selection.events, forced)
        more = set(_select_forward(terms, selection.estimate, selection.events))
        if more <= tried:
            break
        events, tried = sorted({*selection.events, *more}), tried | more
    return selection


def _estimate_variances(
    terms: Terms, variances: Variances, events: list[Event], within: Variogram
) -> tuple[Variances, Estimate]:
    """Return the REML variances, and the solution with them.

    The search has converged when the bins' weights change by no more than a few per cent.
    """
    estimate = terms.solve(variances, events)
    for step in range(_MOST_STEPS):
        likelier = terms.reml_step(variances, estimate, within)
        # Damp the later steps, in case the search oscillates between two sets of components.
        variances = likelier if step < _MOST_STEPS // 2 else variances.halfway_to(likelier)
        before = estimate.weight.diagonal()
        estimate = terms.solve(variances, events)
        weights = estimate.weight.diagonal()
        if np.abs(weights - before).sum() < _CONVERGED * weights.sum():
            break
    return variances, estimate


def _eliminate_backward(
    terms: Terms,
    variances: Variances,
    estimate: Estimate,
    events: list[Event],
    forced: Collection[Event],
) -> Selection:
    """Remove insignificant events by backward elimination.

    A false event widens the uncertainty of its neighbours, so the least significant goes first.
    """
    limit = students(_EVENT_SIGMAS, len(terms.bins) - len(events) - 2)
    values, covariance = estimate.values.copy(), estimate.covariance.copy()
    kept = list(range(len(events)))
    while free := [i for i in kept if events[i] not in forced]:
        significances = [
            _significance(terms, events[i], values[i], covariance[i, i], limit) for i in free
        ]
        if min(significances) >= 1:
            break
        weakest = free[int(np.argmin(significances))]
        kept.remove(weakest)
        # Condition the other parameters on this one being zero.
        regression = covariance[weakest] / max(covariance[weakest, weakest], 1e-30)
        values -= regression * values[weakest]
        covariance -= np.outer(regression, covariance[weakest])
        limit = students(_EVENT_SIGMAS, len(terms.bins) - len(kept) - 2)
    if len(kept) < len(events):
        events = [events[i] for i in kept]
        estimate = terms.solve(variances, events)
    return Selection(events, variances, estimate, limit)


def _significance(terms: Terms, event: Event, value: float, variance: float, limit: float) -> float:
    """Return an event's size over its significance limit. It is kept if this is at least 1."""
    sigma, period_ns = np.sqrt(max(variance, 1e-30)), terms.series.period_ns
    if event.kind == "step" and abs(value) > period_ns / 2:
        off_ns = abs(value - round(value / period_ns) * period_ns)
        if off_ns < 3 * sigma:
            limit *= SLIP_SIGMAS / _EVENT_SIGMAS
    return float(abs(value) / (limit * sigma))


def _select_forward(terms: Terms, estimate: Estimate, events: list[Event]) -> Iterator[Event]:
    """Yield the further events that explain most, by forward selection.

    A ramp is an impulse followed soon by its opposite. It is tried as a pair, since neither impulse
    would explain anything alone.
    """
    count, border_s = len(terms.bins), terms.bins.border_s
    span_s = border_s - border_s[:, None]
    starts, ends = np.nonzero((span_s > 0) & (span_s < _TOGETHER_S))
    is_tried = (starts > 0) & np.isin(ends - starts, _RAMP_BINS)
    starts, ends = starts[is_tried], ends[is_tried]
    ramps = (terms.impulses[:, starts] - terms.impulses[:, ends]) / span_s[starts, ends]
    columns = np.hstack([terms.steps, terms.impulses, ramps])
    smallest = np.full(columns.shape[1], SMALLEST_STEP_NS / 2)
    smallest[count : 2 * count] = _SMALLEST_IMPULSE_NS_S
    # A ramp has two parameters, and must explain more for that.
    penalty = np.r_[np.zeros(2 * count), np.full(len(starts), _RAMP_PENALTY)]

    weighted = estimate.weight @ columns
    projection, information = estimate.weighted @ columns, np.sum(columns * weighted, axis=0)
    is_open = np.ones(columns.shape[1], dtype=np.bool_)
    is_open[[0, count, *(e.border + count * (e.kind == "impulse") for e in events)]] = False
    for _ in range(_MOST_AT_ONCE):
        is_open &= information > 1e-12
        safe = np.where(is_open, information, np.inf)
        explained = projection**2 / safe * (np.abs(projection) / safe > smallest) - penalty
        if explained[best := _first_of_the_best(explained)] < _TRIAL_SIGMAS**2:
            return
        if (ramp := best - 2 * count) >= 0:
            yield from (Event("impulse", int(starts[ramp])), Event("impulse", int(ends[ramp])))
        else:
            yield Event("impulse" if best >= count else "step", best % count)
        is_open[best] = False
        regression = columns[:, best] @ weighted / information[best]
        projection = projection - regression * projection[best]
        information = information - regression**2 * information[best]
        weighted = weighted - np.outer(weighted[:, best], regression)


def _first_of_the_best(scores: Floats) -> int:
    """Return the index of the first score that equals the best within rounding.

    Events often explain exactly the same, as a step and an impulse beside the first bin do.
    Rounding must not choose between them, or two machines would flag different rows.
    """
    return int(np.argmax(scores >= scores.max() - _ALIKE))


def _group_events(terms: Terms, events: list[Event], forced: Collection[Event]) -> list[list[int]]:
    """Return the numbers of the events, in groups that are each one ramp, burst or burn.

    The events at a segment boundary are there whatever the data show, so they are no evidence of
    a fault. They join a group that spans them, but never lengthen one or link two.
    """
    bins, groups = terms.bins, list[list[int]]()
    numbers = sorted(range(len(events)), key=lambda i: events[i].border)
    for number in (i for i in numbers if events[i] not in forced):
        border, last = events[number].border, events[groups[-1][-1]].border if groups else 0
        is_near = bins.border_s[border] - bins.border_s[last] < _TOGETHER_S
        is_next = bins.starts[border] - bins.starts[last] < SHORTEST_SEGMENT
        if groups and (is_near or is_next):
            groups[-1].append(number)
        else:
            groups.append([number])
    for number in (i for i in numbers if events[i] in forced):
        for group in groups:
            if events[group[0]].border <= events[number].border <= events[group[-1]].border:
                insort(group, number, key=lambda i: events[i].border)
                break
        else:
            groups.append([number])
    return sorted(groups, key=lambda group: events[group[0]].border)


def _net_change(terms: Terms, selection: Selection, group: list[int]) -> tuple[Change, Floats]:
    """Return the net change of a group of events, and the excursion of the rows within it.

    The excursion is each row's distance from the nearer of the levels before and after the change.
    """
    bins, time_s = terms.bins, terms.series.time_s
    borders = np.array([selection.events[i].border for i in group])
    is_impulse = np.array([selection.events[i].kind == "impulse" for i in group])
    values = selection.estimate.values[group]
    covariance = selection.estimate.covariance[np.ix_(group, group)]
    before, row = int(bins.last_rows[borders[0] - 1]), int(bins.first_rows[borders[-1]])

    def added_ns(at_s: Floats) -> Floats:
        """By a unit of each event, at some times after it."""
        return np.where(is_impulse, at_s[:, None] - bins.border_s[borders], 1.0)

    middle_s, span_s = (time_s[before] + time_s[row]) / 2, time_s[row] - time_s[before]
    (to_height,) = added_ns(np.array([middle_s]))
    height_ns, sigma_ns = to_height @ values, np.sqrt(abs(to_height @ covariance @ to_height))
    rate, rate_sigma = is_impulse @ values, np.sqrt(abs(is_impulse @ covariance @ is_impulse))
    rate = rate if abs(rate) > _TRIAL_SIGMAS * rate_sigma else 0.0
    # The rate may have changed at any time within the span, and that alone would give a height.
    unexplained_ns = max(abs(height_ns) - abs(rate) * span_s / 2, 0.0)
    is_step = unexplained_ns > SMALLEST_STEP_NS and unexplained_ns > SLIP_SIGMAS * sigma_ns

    inside = np.arange(before + 1, row)
    has_come = inside[:, None] >= bins.first_rows[borders]
    excursion_ns = (added_ns(time_s[inside]) * has_come) @ values
    off_ns = np.minimum(np.abs(excursion_ns), np.abs(excursion_ns - height_ns))
    off_ns = (off_ns - abs(rate) * span_s / 2).clip(0)
    return Change(
        before, row, float(height_ns), float(sigma_ns), float(rate), bool(is_step)
    ), off_ns
