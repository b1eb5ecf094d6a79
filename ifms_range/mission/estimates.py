"""An estimate of every bias that has enough passes, before any is judged fit to quote.

Most come from the regression. A second band has no part in that, since it is the same measurement
as the first. Its bias comes from how it differs from the first band in the same trackings.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ifms_range.arrays import Floats, Ints
from ifms_range.mission import level_steps
from ifms_range.mission.biases import FEWEST, Biases
from ifms_range.mission.entries import Entry
from ifms_range.mission.scatter import MeasuredPasses
from ifms_range.mission.series import BiasSeries, Cuts, Stretch, series_of, stretches
from ifms_range.physics import statistics

_WILD_SIGMAS, _QUIETEST_NS = 5.0, 0.1


class BiasEstimate(NamedTuple):
    value_ns: float
    sigma_ns: float
    passes: int
    step_ns: float  # from the stretch before, or NaN
    extra_scatter_ns: float = 0.0  # of a second band about the first


@dataclass(frozen=True)
class Estimates:
    members: dict[Stretch, list[int]]  # the indices of each stretch's passes
    biases: dict[Stretch, BiasEstimate]


def estimate(
    entries: Sequence[Entry], measured: MeasuredPasses, leader: Ints, fit: Biases
) -> Estimates:
    solved, found = fit.regression, {}
    # With the leader's error taken off, what is left of a follower is its bias.
    followers, bias_ns = _followers(entries, leader, fit), solved.left_ns - solved.left_ns[leader]
    cuts: Cuts = dict(fit.cuts) | {
        series: sorted(entries[rows[at]].time_s for at, _ in level_steps.find(bias_ns[rows]))
        for series, rows in followers.items()
    }
    members = stretches(entries, cuts)
    for stretch, rows in members.items():
        if (number := fit.numbers.get(stretch)) is not None:
            sigma_ns, count = solved.sigma_of({number: 1.0}), int(fit.takes_part[rows].sum())
            step_ns, _ = fit.step(stretch)
            found[stretch] = BiasEstimate(float(solved.values[number]), sigma_ns, count, step_ns)
        elif len(used := np.intersect1d(rows, followers.get(stretch.series, []))) >= FEWEST:
            value_ns, sigma_ns, scatter_ns = _robust_mean(bias_ns[used])
            shared_ns = _leaders_sigma_ns(used, measured, leader, fit)
            before = found.get(Stretch(stretch.series, stretch.steps_before - 1))
            step_ns = value_ns - before.value_ns if before else np.nan
            sigma_ns = float(np.hypot(sigma_ns, shared_ns))
            found[stretch] = BiasEstimate(value_ns, sigma_ns, len(used), step_ns, scatter_ns)
    return Estimates(members, found)


def _followers(entries: Sequence[Entry], leader: Ints, fit: Biases) -> dict[BiasSeries, list[int]]:
    """Of each series that the regression lacks, the trusted passes whose leaders it has."""
    fitted, found = {stretch.series for stretch in fit.numbers}, defaultdict(list)
    is_led = (fit.regression.weight[leader] > 0) & np.isfinite(fit.regression.left_ns)
    for row, entry in enumerate(entries):
        if entry.is_trusted and is_led[row] and series_of(entry) not in fitted:
            found[series_of(entry)].append(row)
    return found


def _robust_mean(values: Floats) -> tuple[float, float, float]:
    """The mean without wild values, its sigma, and the scatter of one value."""
    off = values - np.median(values)
    kept = values[np.abs(off) <= _WILD_SIGMAS * statistics.clipped_sigma(off, _QUIETEST_NS)]
    scatter = float(kept.std(ddof=1))
    return float(kept.mean()), scatter / np.sqrt(len(kept)), scatter


def _leaders_sigma_ns(rows: Ints, measured: MeasuredPasses, leader: Ints, fit: Biases) -> float:
    """What the mean of these followers inherits from their leaders' biases and from the density."""
    density = len(fit.numbers)
    factors = fit.regression.design[leader[rows], : density + 1].mean(axis=0)
    factors[density] -= measured.wind_ns[rows].mean()
    return fit.regression.sigma_of(dict(enumerate(factors.tolist())))
