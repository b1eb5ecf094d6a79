"""Which steps and kicks a pass has: stepwise regression, with the variances found anew."""

from bisect import insort
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from ifms_range.arrays import Floats
from ifms_range.physics.model import gaps, least_squares
from ifms_range.physics.model.least_squares import Estimate
from ifms_range.physics.model.neighbours import SHORTEST_STRETCH
from ifms_range.physics.model.noise import Variogram
from ifms_range.physics.model.series import Change
from ifms_range.physics.model.terms import Event, Terms, Variances

SMALLEST_STEP_NS = 5.0  # twice the usual noise, and of no consequence beside it

_SIGMAS = 5.5  # of noise alone, under one pass in a thousand has such an event
_TRIAL_SIGMAS = 4.0  # an event that is left out swells the variances, and so hides itself
_SMALLEST_KICK_NS_S = 0.01  # 1.5 mm/s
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
    limit = least_squares.students(_SIGMAS, len(terms.bins) - len(events) - 2)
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
        limit = least_squares.students(_SIGMAS, len(terms.bins) - len(kept) - 2)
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
            limit *= gaps.SLIP_SIGMAS / _SIGMAS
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
    ramps = (terms.kicks[:, starts] - terms.kicks[:, ends]) / span_s[starts, ends]
    columns = np.hstack([terms.steps, terms.kicks, ramps])
    smallest = np.full(columns.shape[1], SMALLEST_STEP_NS / 2)
    smallest[count : 2 * count] = _SMALLEST_KICK_NS_S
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
    is_kick = np.array([chosen.events[i].kind == "kick" for i in group])
    values = chosen.estimate.values[group]
    covariance = chosen.estimate.covariance[np.ix_(group, group)]
    before, row = int(bins.last_rows[borders[0] - 1]), int(bins.first_rows[borders[-1]])

    def added_ns(at_s: Floats) -> Floats:
        """By a unit of each event, at some times after it."""
        return np.where(is_kick, at_s[:, None] - bins.border_s[borders], 1.0)

    middle_s, span_s = (time_s[before] + time_s[row]) / 2, time_s[row] - time_s[before]
    (to_height,) = added_ns(np.array([middle_s]))
    height_ns, sigma_ns = to_height @ values, np.sqrt(abs(to_height @ covariance @ to_height))
    rate, rate_sigma = is_kick @ values, np.sqrt(abs(is_kick @ covariance @ is_kick))
    rate = rate if abs(rate) > _TRIAL_SIGMAS * rate_sigma else 0.0
    # The rate may have changed at any time within the span, and that alone would give a height.
    unexplained_ns = max(abs(height_ns) - abs(rate) * span_s / 2, 0.0)
    is_step = unexplained_ns > SMALLEST_STEP_NS and unexplained_ns > gaps.SLIP_SIGMAS * sigma_ns

    inside = np.arange(before + 1, row)
    has_come = inside[:, None] >= bins.first_rows[borders]
    excursion_ns = (added_ns(time_s[inside]) * has_come) @ values
    off_ns = np.minimum(np.abs(excursion_ns), np.abs(excursion_ns - height_ns))
    off_ns = (off_ns - abs(rate) * span_s / 2).clip(0)
    return Change(
        before, row, float(height_ns), float(sigma_ns), float(rate), bool(is_step)
    ), off_ns
