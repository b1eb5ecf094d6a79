"""Which steps and kicks a pass has: stepwise regression, with the variances found anew.

Fit the model to a pass, robustly.

A first look at neighbouring samples sets the wild ones aside and proposes steps. The model is then
fitted to the means of bins. Where it leaves something, the bins are cut finer and it is fitted
again, until nothing is left but noise and outliers.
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
from ifms_range.residuals import terms as residuals_terms
from ifms_range.residuals.neighbours import SHORTEST_STRETCH, FirstLook
from ifms_range.residuals.noise import MEMORIES_S, QUIETEST_NS, Noise, Variogram
from ifms_range.residuals.series import Bins, Change, Estimate, Gap, Series, students
from ifms_range.residuals.terms import NS_PER_M, SLIP_SIGMAS, Event, Terms, Variances

SMALLEST_STEP_NS = 5.0  # twice the usual noise, and of no consequence beside it

_SIGMAS = 5.5  # of noise alone, under one pass in a thousand has such an event
_TRIAL_SIGMAS = 4.0  # an event that is left out swells the variances, and so hides itself
_SMALLEST_IMPULSE_NS_S = 0.01  # 1.5 mm/s
_MOST_TRIALS, _MOST_AT_ONCE = 4, 6
_MOST_STEPS, _SETTLED = 10, 0.03  # of the search for the variances
_RAMP_BINS, _RAMP_PENALTY = (1, 2, 3, 4, 6, 8, 12), 4.0
_ALIKE = 1e-3  # far above the rounding of a score, and far below what its noise can tell apart
_TOGETHER_S = 130.0  # events closer than this are one; a pericentre takes several minutes


@dataclass(frozen=True)
class Chosen:
    events: list[Event]
    variances: Variances
    estimate: Estimate
    limit: float  # in standard deviations, beyond which an event is significant


def choose(
    terms: Terms,
    candidates: Collection[Event],
    forced: Collection[Event],
    variances: Variances,
    within: Variogram,
) -> Chosen:
    """Those of the candidates that are significant, and any others that the fit calls for."""
    events = sorted({*candidates, *forced})
    # This is before the variances have had the chance to take up what is left out.
    tried = {*candidates, *_promising(terms, terms.solve(variances, events), events)}
    events = sorted({*tried, *forced})
    for _ in range(_MOST_TRIALS):
        variances, estimate = _most_likely(terms, variances, events, within)
        chosen = _without_the_weak(terms, variances, estimate, events, forced)
        if chosen.events != events:
            variances, estimate = _most_likely(terms, variances, chosen.events, within)
            chosen = _without_the_weak(terms, variances, estimate, chosen.events, forced)
        more = set(_promising(terms, chosen.estimate, chosen.events))
        if more <= tried:
            break
        events, tried = sorted({*chosen.events, *more}), tried | more
    return chosen


def _most_likely(
    terms: Terms, variances: Variances, events: list[Event], within: Variogram
) -> tuple[Variances, Estimate]:
    """The variances that fit best, and the solution with them.

    They have settled when the bins' weights change by no more than a few per cent.
    """
    estimate = terms.solve(variances, events)
    for step in range(_MOST_STEPS):
        likelier = terms.more_likely(variances, estimate, within)
        # Where it swings between two choices of terms, the truth lies between them.
        variances = likelier if step < _MOST_STEPS // 2 else variances.halfway_to(likelier)
        before = estimate.weight.diagonal()
        estimate = terms.solve(variances, events)
        weights = estimate.weight.diagonal()
        if np.abs(weights - before).sum() < _SETTLED * weights.sum():
            break
    return variances, estimate


def _without_the_weak(
    terms: Terms,
    variances: Variances,
    estimate: Estimate,
    events: list[Event],
    forced: Collection[Event],
) -> Chosen:
    """A false event widens the uncertainty of its neighbours, so the weakest go first."""
    limit = students(_SIGMAS, len(terms.bins) - len(events) - 2)
    values, covariance = estimate.values.copy(), estimate.covariance.copy()
    kept = list(range(len(events)))
    while free := [i for i in kept if events[i] not in forced]:
        merits = [_merit(terms, events[i], values[i], covariance[i, i], limit) for i in free]
        if min(merits) >= 1:
            break
        weakest = free[int(np.argmin(merits))]
        kept.remove(weakest)
        # What the others would be, had this one been held at zero.
        gain = covariance[weakest] / max(covariance[weakest, weakest], 1e-30)
        values -= gain * values[weakest]
        covariance -= np.outer(gain, covariance[weakest])
        limit = students(_SIGMAS, len(terms.bins) - len(kept) - 2)
    if len(kept) < len(events):
        events = [events[i] for i in kept]
        estimate = terms.solve(variances, events)
    return Chosen(events, variances, estimate, limit)


def _merit(terms: Terms, event: Event, value: float, variance: float, limit: float) -> float:
    """An event stays if this is at least 1."""
    sigma, period_ns = np.sqrt(max(variance, 1e-30)), terms.series.period_ns
    if event.kind == "step" and abs(value) > period_ns / 2:
        off_ns = abs(value - round(value / period_ns) * period_ns)
        if off_ns < 3 * sigma:
            limit *= SLIP_SIGMAS / _SIGMAS
    return float(abs(value) / (limit * sigma))


def _promising(terms: Terms, estimate: Estimate, events: list[Event]) -> Iterator[Event]:
    """The further events that would explain most, each given those before it.

    A ramp is a kick and its opposite, soon after. Neither would explain anything alone.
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
    shown, information = estimate.weighted @ columns, np.sum(columns * weighted, axis=0)
    is_open = np.ones(columns.shape[1], dtype=np.bool_)
    is_open[[0, count, *(e.border + count * (e.kind == "kick") for e in events)]] = False
    for _ in range(_MOST_AT_ONCE):
        is_open &= information > 1e-12
        safe = np.where(is_open, information, np.inf)
        explained = shown**2 / safe * (np.abs(shown) / safe > smallest) - penalty
        if explained[best := _first_of_the_best(explained)] < _TRIAL_SIGMAS**2:
            return
        if (ramp := best - 2 * count) >= 0:
            yield from (Event("kick", int(starts[ramp])), Event("kick", int(ends[ramp])))
        else:
            yield Event("kick" if best >= count else "step", best % count)
        is_open[best] = False
        gain = columns[:, best] @ weighted / information[best]
        shown = shown - gain * shown[best]
        information = information - gain**2 * information[best]
        weighted = weighted - np.outer(weighted[:, best], gain)


def _first_of_the_best(scores: Floats) -> int:
    """Events often explain exactly the same, as a step and a kick beside the first bin do.

    Rounding must not choose between them, or two machines would flag different rows.
    """
    return int(np.argmax(scores >= scores.max() - _ALIKE))


def together(terms: Terms, events: list[Event], forced: Collection[Event]) -> list[list[int]]:
    """Return the numbers of the events, in groups that are each one ramp, burst or burn.

    The events at a segment boundary are there whatever the data show, so they are no evidence of
    a fault. They join a group that spans them, but never lengthen one or link two.
    """
    bins, groups = terms.bins, list[list[int]]()
    numbers = sorted(range(len(events)), key=lambda i: events[i].border)
    for number in (i for i in numbers if events[i] not in forced):
        border, last = events[number].border, events[groups[-1][-1]].border if groups else 0
        is_near = bins.border_s[border] - bins.border_s[last] < _TOGETHER_S
        is_next = bins.starts[border] - bins.starts[last] < SHORTEST_STRETCH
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


def change_of(terms: Terms, chosen: Chosen, group: list[int]) -> tuple[Change, Floats]:
    """What a group of events comes to, and how far it takes the rows within it from both sides."""
    bins, time_s = terms.bins, terms.series.time_s
    borders = np.array([chosen.events[i].border for i in group])
    is_impulse = np.array([chosen.events[i].kind == "kick" for i in group])
    values = chosen.estimate.values[group]
    covariance = chosen.estimate.covariance[np.ix_(group, group)]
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


FEWEST_SAMPLES = 5
SMALLEST_BURN_NS_S = 0.02 * NS_PER_M  # well beyond an off-loading of the wheels

_OUTLIER_SIGMAS, _SMALLEST_OUTLIER_NS = 5.0, 3.0
_BURST_LENGTHS = (4, 16, 64)  # samples, whose mean may stand out where none does alone
_BURN_MARGIN_S = 60.0  # a burn outlasts its kicks, and the curve only sketches it
_BESIDE_A_JUMP = np.array([-4, -1, 1, 4])
_MOST_ROUNDS, _PARTS = 5, 8  # a bin is cut into as many parts in each round
_MOST_JUMPS, _MOST_PLACES, _MOST_RESTARTS = 100, 8, 8  # these bound the cost of a hopeless pass


@dataclass(frozen=True)
class PassFit:
    curve_ns: Floats  # all of the model but the noise
    noise: Noise
    outlier: Mask
    changes: list[Change]
    gaps: list[Gap]


@dataclass(frozen=True)
class _Plan:
    """What one round starts from. Places are rows, since the bins change."""

    first_look: FirstLook
    is_aside: Mask
    steps: frozenset[int]
    impulses: frozenset[int] = frozenset()
    cuts: frozenset[int] = frozenset()
    burns: frozenset[int] = frozenset()


@dataclass(frozen=True)
class _Round:
    terms: Terms
    chosen: Chosen
    smooth_ns: Floats
    left_ns: Floats  # the residual less the whole curve
    noise: Noise
    changes: list[tuple[Change, Floats]]

    @cached_property
    def is_wild(self) -> Mask:
        """The samples that are further from the curve than the noise allows."""
        rows, noise = self.terms.bins.rows, self.noise
        scatter_ns = statistics.clipped_sigma((self.left_ns / noise.size)[rows], QUIETEST_NS)
        sigma_ns = np.maximum(noise.size * scatter_ns, noise.sigma_ns)
        limit = students(_OUTLIER_SIGMAS, len(rows) - 2)
        wild: Mask = np.abs(self.left_ns) > np.maximum(limit * sigma_ns, _SMALLEST_OUTLIER_NS)
        return wild


def fit(series: Series) -> PassFit:
    series = replace(series, time_s=series.time_s - series.time_s[0])
    count = len(series.time_s)
    if count < FEWEST_SAMPLES:
        noise = Noise(np.ones(count), np.full(len(MEMORIES_S), np.nan), np.zeros(count))
        line = statistics.fit_line(series.time_s, series.residual_ns)
        curve_ns = line.mean + line.slope * (series.time_s - series.time_s.mean())
        return PassFit(curve_ns, noise, np.zeros(count, dtype=np.bool_), [], [])

    plan = _first_plan(series, series.residual_ns)
    latest = _fitted(series, plan, None)
    if _has_misled_the_first_look(series, latest):
        plan = _first_plan(series, series.residual_ns - latest.smooth_ns)
        latest = _fitted(series, plan, latest)
    for _ in range(_MOST_ROUNDS - 1):
        if not (better := _better_plan(series, plan, latest)):
            break
        plan, latest = better, _fitted(series, better, latest)

    outlier = latest.is_wild | plan.first_look.is_lost
    for change, off_ns in latest.changes:
        outlier[change.before + 1 : change.row] |= off_ns > SMALLEST_STEP_NS
    changes = [change for change, _ in latest.changes]
    curve_ns = series.residual_ns - latest.left_ns
    noise = _unsure_at(changes, series.time_s, latest.noise)
    return PassFit(curve_ns, noise, outlier, changes, _gaps(series, latest))


def _unsure_at(changes: list[Change], time_s: Floats, noise: Noise) -> Noise:
    """Within a change, and beside a burn, the curve is no better than one sample."""
    in_the_curve_ns = noise.in_the_curve_ns.copy()
    for change in changes:
        margin_s = _BURN_MARGIN_S if change.rate_ns_s else 0.0
        start, end = time_s.searchsorted(
            [time_s[change.before] - margin_s, time_s[change.row] + margin_s]
        )
        in_the_curve_ns[start + 1 : end] = noise.sigma_ns[start + 1 : end]
    return replace(noise, in_the_curve_ns=in_the_curve_ns)


def _first_plan(series: Series, residual_ns: Floats) -> _Plan:
    look = neighbours.look(series, residual_ns)
    is_aside = look.is_lost | look.is_loose
    if np.count_nonzero(~is_aside) < FEWEST_SAMPLES:
        is_aside[:] = False
    rows = np.flatnonzero(~is_aside)
    after_gaps = rows[residuals_terms.rows_after(series.time_s[rows], series.spacing_s)]
    steps = frozenset([*look.jumps[:_MOST_JUMPS].tolist(), *after_gaps.tolist()])
    # Noise with a memory changes least between neighbours, so those measure a step best.
    beside = (look.jumps[:_MOST_PLACES, None] + _BESIDE_A_JUMP).clip(0).ravel().tolist()
    return _Plan(look, is_aside, steps, cuts=steps | set(beside))


def _fitted(series: Series, plan: _Plan, earlier: _Round | None) -> _Round:
    size, boundaries = plan.first_look.size, series.boundaries.tolist()
    # The rate is free on each side of a seam, and it takes two bins to tell a rate.
    middles = [(a + b) // 2 for a, b in pairwise([0, *boundaries, len(size)])] if boundaries else []
    cuts = np.array(
        sorted({*plan.cuts, *plan.steps, *plan.impulses, *boundaries, *middles}), np.int64
    )
    bins = Bins.of(series, ~plan.is_aside, cuts)
    candidates = _events_at(bins, plan.steps, plan.impulses)
    forced = _events_at(bins, frozenset(boundaries), frozenset(boundaries))
    restarts = np.array(sorted({*plan.burns, *boundaries})[:_MOST_RESTARTS], dtype=np.int64)

    if earlier:
        variances, smooth_ns = earlier.chosen.variances, earlier.smooth_ns
    else:
        variances, smooth_ns = _rough(series, bins, size, sorted({*candidates, *forced}))
    unseen = residuals_terms.unseen(series, bins, _swing_ns(series.time_s, smooth_ns))
    terms = Terms(series, bins, size, unseen, restarts)
    within = Variogram.of(bins, (series.residual_ns - smooth_ns) / size)
    chosen = choose(terms, candidates, forced, variances, within)

    smooth_ns, steps_ns = terms.curve_ns(chosen.variances, chosen.events, chosen.estimate)
    groups = together(terms, chosen.events, forced)
    changes = [change_of(terms, chosen, group) for group in groups]
    left_ns = series.residual_ns - smooth_ns - steps_ns
    noise = terms.noise_found(chosen.variances, chosen.estimate, size)
    return _Round(terms, chosen, smooth_ns, left_ns, noise, changes)


def _events_at(bins: Bins, steps: frozenset[int], impulses: frozenset[int]) -> set[Event]:
    found = {Event("step", border) for border in map(bins.border_before, steps) if border}
    return found | {Event("kick", border) for border in map(bins.border_before, impulses) if border}


def _rough(series: Series, bins: Bins, size: Floats, free: list[Event]) -> tuple[Variances, Floats]:
    """Variances to start from, and a curve good enough to measure the noise about."""
    bends_ns = np.diff(series.residual_ns[bins.rows], 2) / size[bins.rows[1:-1]]
    noise_ns = max(statistics.robust_sigma(bends_ns) / np.sqrt(2), QUIETEST_NS)
    variances = Variances.at_first(noise_ns, float(np.ptp(bins.mean(series.residual_ns))))
    terms = Terms(
        series, bins, size, residuals_terms.unseen(series, bins, 0.0), np.empty(0, dtype=np.int64)
    )
    return variances, terms.curve_ns(variances, free, terms.solve(variances, free))[0]


def _swing_ns(time_s: Floats, smooth_ns: Floats) -> float:
    return float(np.ptp(smooth_ns - statistics.fit_line(time_s, smooth_ns).slope * time_s))


def _has_misled_the_first_look(series: Series, latest: _Round) -> bool:
    """With few samples, the orbit's error itself bends the series as much as the noise does."""
    spans_s = np.minimum(np.diff(series.time_s), 1.5 * series.spacing_s)
    rates = np.diff(latest.smooth_ns) / np.diff(series.time_s)
    bends_ns = np.abs(np.diff(rates)) * spans_s[1:]
    return int(np.sum(bends_ns > latest.noise.receivers_ns.min())) > SHORTEST_STRETCH


def _better_plan(series: Series, plan: _Plan, latest: _Round) -> _Plan | None:
    """None if another round would change nothing that matters."""
    bins, chosen, is_wild = latest.terms.bins, latest.chosen, latest.is_wild
    rows_of = {
        kind: {int(bins.first_rows[e.border]) for e in chosen.events if e.kind == kind}
        for kind in ("step", "kick")
    }
    # A lone wild sample is set aside. A run of them is something that the model has yet to follow.
    is_aside, cuts = plan.first_look.is_lost | (plan.is_aside & is_wild), set(plan.cuts)
    long_runs = []
    for start, end in runs(is_wild & ~is_aside):
        if end - start < SHORTEST_STRETCH:
            is_aside[start:end] = True
        else:
            long_runs.append((start, end))
    for start, end in (long_runs or _faint_bursts(latest))[:_MOST_PLACES]:
        rows_of["step"] |= {start, end}
        cuts |= {start, end, *np.linspace(start, end, _PARTS + 1).astype(np.int64).tolist()}
    for number in _coarse_bins(plan, latest)[: 2 * _MOST_PLACES]:
        cuts |= set(bins.splitting(number, _PARTS).tolist())

    burns = {c.row for c, _ in latest.changes if abs(c.rate_ns_s) > SMALLEST_BURN_NS_S}
    has_other_samples = np.count_nonzero(is_aside != plan.is_aside) > len(is_aside) / 500
    has_other_bins = bool(cuts - plan.cuts - set(bins.first_rows.tolist()))
    if not (has_other_samples or has_other_bins or len(burns) > len(plan.burns)):
        return None
    if np.count_nonzero(~is_aside) < FEWEST_SAMPLES:
        return None
    steps, impulses = frozenset(rows_of["step"]), frozenset(rows_of["kick"])
    return _Plan(plan.first_look, is_aside, steps, impulses, frozenset(cuts), frozenset(burns))


def _coarse_bins(plan: _Plan, latest: _Round) -> list[int]:
    """Those beside an event that may in truth lie within them."""
    bins, chosen, numbers = latest.terms.bins, latest.chosen, []
    known = {*plan.first_look.jumps.tolist(), *latest.terms.series.boundaries.tolist()}
    for event, value in zip(chosen.events, chosen.estimate.values, strict=False):
        for number in (event.border - 1, event.border):
            size_ns = abs(value) * (bins.length_s[number] / 2 if event.kind == "kick" else 1)
            is_placed = bins.first_rows[event.border] in known
            is_placed |= bins.pause_s[event.border] > bins.length_s[number]
            if bins.counts[number] > 1 and size_ns > SMALLEST_STEP_NS and not is_placed:
                numbers.append(number)
    return list(dict.fromkeys(numbers))


def _faint_bursts(latest: _Round) -> list[tuple[int, int]]:
    """Runs of samples that are off together, though none is wild alone."""
    rows, noise = np.flatnonzero(~latest.is_wild), latest.noise
    sums_ns = np.r_[0.0, np.cumsum((latest.left_ns / noise.size)[rows])]
    spacing_s, found = latest.terms.series.spacing_s, []
    for length in (each for each in _BURST_LENGTHS if 4 * each < len(rows)):
        means_ns = np.abs(sums_ns[length:] - sums_ns[:-length]) / length
        sigma_ns = max(noise.of_a_run_ns(length, spacing_s), statistics.robust_sigma(means_ns[::4]))
        for start, end in runs(means_ns > max(_OUTLIER_SIGMAS * sigma_ns, SMALLEST_STEP_NS)):
            peak = start + int(means_ns[start:end].argmax())
            found.append((means_ns[peak] / sigma_ns, rows[peak], rows[peak + length - 1] + 1))
    return [(int(start), int(end)) for _, start, end in sorted(found, reverse=True)[:2]]


def _gaps(series: Series, latest: _Round) -> list[Gap]:
    """A gap with a change in it has that change's height, and any other the fit's best guess."""
    bins, found = latest.terms.bins, []
    borders: Ints = np.unique(
        bins.starts.searchsorted(residuals_terms.rows_after(bins.time_s, series.spacing_s))
    )
    borders = borders[borders < len(bins)]
    heights_ns, sigmas_ns = latest.chosen.estimate.of_others(latest.terms.steps[:, borders])
    stepped = {event.border for event in latest.chosen.events if event.kind == "step"}
    for border, height_ns, sigma_ns in zip(borders, heights_ns, sigmas_ns, strict=True):
        row, is_step = int(bins.first_rows[border]), False
        for change in (c for c, _ in latest.changes if c.before < row <= c.row):
            if border in stepped:
                height_ns, sigma_ns, is_step = change.height_ns, change.sigma_ns, change.is_step
            # Its rate may have changed at any time within it, which gives a height of up to this.
            span_s = series.time_s[change.row] - series.time_s[change.before]
            sigma_ns += abs(change.rate_ns_s) * span_s / 2 / residuals_terms.SLIP_SIGMAS
        found.append(
            residuals_terms.judged(
                row, float(height_ns), float(sigma_ns), is_step, series.period_ns
            )
        )
    return found
