"""What the trial measures, and the rule that each figure must meet."""

import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np
from scipy.stats import binom

from ifms_range.diagnostics import GOOD, SUSPECT, Flag
from tests.faults import TONE_PERIOD_S
from tests.trial import days, faulty, published, ranges

MISSED = 11 / 540  # of the faulty passes: the rate that a sample is tested against
MOST_WITHHELD = 0.002  # of the rows of sound passes


@dataclass
class Outcome:
    has_an_alarm: bool  # a step, or over 1 % of outliers
    is_suspect: bool
    is_unchecked: bool
    hides_a_slip: bool  # a normal point that has slipped is published, and the pass is good
    in_sigmas: np.ndarray  # each normal point's error
    in_both: np.ndarray  # the same, over sigma and plasma_sigma together
    withheld: int  # rows
    rows: int
    flagged_and_published: int


def try_day(kind, seed):
    plan = days.planned([seed, list(days.KINDS).index(kind)], days.KINDS[kind])
    with tempfile.TemporaryDirectory() as folder:
        day = days.simulate(folder, plan)
        results = day.results(**plan.sections, **published.EXTRAS)
        assessments, points = [r.assessment for r in results.values()], results["X"].points
        out = {band: published.of(result) for band, result in results.items()}
    errors_s = day.errors_s(results["X"])
    is_published = out["X"].rows[results["X"].solution.time_s.searchsorted(points.time_s)]
    return Outcome(
        any(a.segments.slips or a.flagged[Flag.OUTLIER].mean() > 0.01 for a in assessments),
        assessments[0].verdict == SUSPECT,
        bool(assessments[0].segments.unchecked),
        assessments[0].verdict == GOOD
        and (np.abs(errors_s[is_published]) > TONE_PERIOD_S / 2).any(),
        errors_s / points.sigma_s,
        errors_s / np.hypot(points.sigma_s, points.plasma_sigma_s),
        sum((~each.rows).sum() for each in out.values()),
        sum(len(each.rows) for each in out.values()),
        sum(each.flagged for each in out.values()),
    )


def _rms(series):
    return np.sqrt(np.mean(np.concatenate(series) ** 2))


def _withheld(outcomes):
    return sum(each.withheld for each in outcomes) / sum(each.rows for each in outcomes)


def _of_the_days(pool, seeds):
    """Yield each finding, and whether it meets its rule."""
    alarms, flagged, of_sound = [], 0, []
    for kind in days.KINDS:
        outcomes = list(pool.map(try_day, [kind] * len(seeds), seeds))
        unchecked = sum(each.is_unchecked for each in outcomes)
        flagged += sum(each.flagged_and_published for each in outcomes)
        if kind in days.SLIPPED:
            hidden = [s for s, each in zip(seeds, outcomes, strict=True) if each.hides_a_slip]
            share = np.mean([each.is_suspect for each in outcomes])
            finding = f"{share:.0%} suspect, {unchecked} unchecked, hidden in seeds {hidden}"
            yield f"{kind}: {finding}", share >= 0.9 and not hidden
            continue
        raised = [s for s, each in zip(seeds, outcomes, strict=True) if each.has_an_alarm]
        alarms += [each.has_an_alarm for each in outcomes]
        if kind in days.NEAR_THE_SUN:
            ratio, low, high = _rms([each.in_both for each in outcomes]), 0.4, 1.5
        else:
            ratio, low, high = _rms([each.in_sigmas for each in outcomes]), 0.7, 1.4
        finding = f"errors {ratio:.2f} times the stated, {unchecked} unchecked, alarms {raised}"
        yield f"{kind}: {finding}, {_withheld(outcomes):.3%} withheld", low <= ratio <= high
        of_sound += outcomes
    withheld = _withheld(of_sound)
    yield f"{withheld:.3%} of the rows of all sound passes are withheld", withheld <= MOST_WITHHELD
    yield f"{flagged} rows with a fault's flag are published", not flagged
    yield (
        f"false alarms in {sum(alarms)} of these {len(alarms)} sound passes",
        np.mean(alarms) <= 0.01,
    )


def _of_the_faulty(pool, seeds):
    results = dict(zip(seeds, pool.map(faulty.try_faulty, seeds), strict=True))
    print(f"{len(seeds)} faulty passes: {dict(Counter(each.name for each in results.values()))}")
    missed = 0
    for seed, each in results.items():
        if each.missed_ns > faulty.WRONG_NS:
            missed += 1
            size = f"{each.missed_ns:.1f} ns, {each.missed_sigmas:.1f} times the noise"
            print(f"missed: seed {seed}, {each.name}, {size}")
        elif each.published_ns * 1e-9 > TONE_PERIOD_S / 2:
            print(
                f"published, though not good: seed {seed}, {each.name}, {each.published_ns:.0f} ns"
            )
    wrong = sum(each.worst_ns > faulty.WRONG_NS for each in results.values())
    finding = f"{missed} missed, of {wrong} with a range over {faulty.WRONG_NS} ns wrong"
    yield finding, missed <= binom.ppf(0.95, len(seeds), MISSED)
    flagged = sum(each.flagged_and_published for each in results.values())
    yield f"{flagged} rows with a fault's flag are published", not flagged


def _of_the_sound(pool, seeds):
    good, flagged, withheld, samples, low = np.array(list(pool.map(faulty.try_sound, seeds))).T
    doubted = [seed for seed, is_good in zip(seeds, good, strict=True) if not is_good]
    finding = f"{len(seeds)} short sound passes, {low.sum()} with a pericentre: not good {doubted}"
    yield finding, good.mean() >= 0.99
    finding = f"of their {samples.sum()} samples, {flagged.sum()} are flagged"
    yield finding, flagged.sum() < 0.001 * samples.sum()
    yield f"{withheld.sum()} are withheld", withheld.sum() <= MOST_WITHHELD * samples.sum()


def main(of_faulty, of_sound, of_each_kind, first=0):
    parts = [
        (_of_the_faulty, range(first, first + of_faulty)),
        (_of_the_sound, range(10**6 + first, 10**6 + first + of_sound)),
        (_of_the_days, range(first, first + of_each_kind)),
        (ranges.of_the_ranges, range(first, first + of_each_kind)),
    ]
    all_met = True
    with ProcessPoolExecutor() as pool:
        for part, seeds in parts:
            for finding, is_met in part(pool, seeds) if seeds else ():
                print(f"{'met   ' if is_met else 'MISSED'} {finding}", flush=True)
                all_met &= bool(is_met)
    return all_met
