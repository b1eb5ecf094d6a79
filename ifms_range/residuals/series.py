"""Define the input and the results of the residual fit, its bins, and its least-squares solvers."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import special

from ifms_range.arrays import Floats, Ints, Mask, typical_step

_SHORTEST_GAP_S, _SHORTEST_GAP_PERIODS = 60.0, 5.5

_USUAL_BIN_S = (
    60.0  # longer than the noise's correlation time, whose exact value then matters little
)
_FEWEST_BINS, _MOST_BINS = 40, 64  # the fit's cost grows with the cube of their number


def are_gaps(pauses_s: Floats, spacing_s: float) -> Mask:
    """Return which intervals between samples are long enough to count as gaps."""
    return pauses_s > max(_SHORTEST_GAP_S, _SHORTEST_GAP_PERIODS * spacing_s)


@dataclass(frozen=True)
class Series:
    """Holds the range residuals of one band, and what the fit needs to know of the orbit."""

    time_s: Floats
    residual_ns: Floats
    period_ns: float  # of the tone
    partials: Floats  # of the range, a row for each way in which the orbit may be off
    gravity: Floats  # of the central body, as a fraction of its maximum in the pass
    is_approaching: Mask | None  # the central body; None if the orbit about one is not known
    loop_snr_db: Floats  # the receiver's ToneLoopSN; NaN where it is not known
    # The rows from which the prediction is of another orbit, or that lie beyond a known slip.
    boundaries: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))

    @cached_property
    def spacing_s(self) -> float:
        """Return the typical interval between samples."""
        return typical_step(self.time_s)


@dataclass(frozen=True)
class Change:
    """Describes a change of the residual's level or rate, between two samples or over a few."""

    before: int  # the last row before it
    row: int  # the first row after it
    height_ns: float  # of the step that is left if the rate changes midway between those rows
    sigma_ns: float
    rate_ns_s: float  # zero unless it is significant
    is_step: bool


@dataclass(frozen=True)
class Gap:
    """Describes a gap in the data, and whether the receiver slipped across it."""

    row: int  # the first after it
    height_ns: float  # of a step across it
    sigma_ns: float
    state: Literal["continuous", "slipped", "unchecked"]


@dataclass(frozen=True)
class Bins:
    """Divides a pass into some dozens of bins, whose means are enough to fit a smooth curve.

    A border lies before each bin but the first, and has that bin's number.
    """

    rows: Ints  # of the samples that take part
    starts: Ints  # of each bin, within those
    time_s: Floats  # of those samples

    @classmethod
    def of(cls, series: Series, is_kept: Mask, cuts: Ints) -> "Bins":
        """Return bins of equal numbers of samples, with a further border before each of `cuts`."""
        rows = np.flatnonzero(is_kept)
        count = int(np.clip(len(rows) * series.spacing_s / _USUAL_BIN_S, _FEWEST_BINS, _MOST_BINS))
        usual = np.linspace(0, len(rows), min(count, len(rows)), endpoint=False)
        starts = np.union1d(usual.astype(np.int64), rows.searchsorted(cuts))
        return cls(rows, starts[starts < len(rows)], series.time_s[rows])

    def __len__(self) -> int:
        return len(self.starts)

    @cached_property
    def counts(self) -> Ints:
        return np.diff(self.starts, append=len(self.rows))

    @cached_property
    def first_rows(self) -> Ints:
        return self.rows[self.starts]

    @cached_property
    def last_rows(self) -> Ints:
        return self.rows[self.starts + self.counts - 1]

    @cached_property
    def first_s(self) -> Floats:
        return self.time_s[self.starts]

    @cached_property
    def length_s(self) -> Floats:
        return self.time_s[self.starts + self.counts - 1] - self.first_s

    @cached_property
    def mean_s(self) -> Floats:
        return self.mean_of_kept(self.time_s)

    @cached_property
    def pause_s(self) -> Floats:
        """Return the time from the last sample before each border to the first after it."""
        return np.append(0.0, np.diff(self.first_s) - self.length_s[:-1])

    @cached_property
    def border_s(self) -> Floats:
        """Return the time of each border, midway between its two samples."""
        return self.first_s - self.pause_s / 2

    def mean(self, values: Floats) -> Floats:
        """Return the bin means of a series, or of each row of several."""
        is_all = len(self.rows) == values.shape[-1]
        return self.mean_of_kept(values if is_all else values[..., self.rows])

    def mean_of_kept(self, values: Floats) -> Floats:
        """Return the bin means of values that are given for `rows` only."""
        means: Floats = np.add.reduceat(values, self.starts, axis=-1) / self.counts
        return means

    def border_before(self, row: int) -> int | None:
        """Return the first border that is not before this row; None at an end of the pass."""
        border = int(self.first_rows.searchsorted(row))
        return border if 0 < border < len(self) else None

    def splitting(self, number: int, parts: int) -> Ints:
        """Return the rows that divide one bin into `parts` equal parts."""
        offsets = np.linspace(0, self.counts[number], parts, endpoint=False).astype(np.int64)
        rows: Ints = self.rows[self.starts[number] + offsets]
        return rows


@dataclass(frozen=True)
class Estimate:
    """Holds a generalised least-squares solution."""

    values: Floats  # of the parameters
    covariance: Floats
    weight: Floats  # the inverse of the data's covariance, less what the parameters absorb
    weighted: Floats  # that matrix times the data

    def if_added(self, columns: Floats) -> tuple[Floats, Floats]:
        """Return the value and the sigma that each further parameter would get if it were added."""
        information = np.maximum(np.sum(columns * (self.weight @ columns), axis=0), 1e-30)
        return self.weighted @ columns / information, 1 / np.sqrt(information)


def solve(data: Floats, covariance: Floats, design: Floats, priors: Floats) -> Estimate:
    """Solve generalised least squares, with a zero-mean prior of given sigma on each parameter.

    QR factorisation keeps the solution accurate when the priors are very wide.
    """
    # A ridge at the limit of the arithmetic keeps a very smooth covariance positive.
    ridge = np.diag(1e-13 * covariance.diagonal())
    whiten = np.linalg.inv(np.linalg.cholesky(covariance + ridge))
    basis, triangle = np.linalg.qr(np.vstack([whiten @ design * priors, np.eye(len(priors))]))
    basis, white = basis[: len(data)], whiten @ data
    root = priors[:, None] * np.linalg.inv(triangle)
    absorbed = basis.T @ whiten
    return Estimate(
        values=root @ (basis.T @ white),
        covariance=root @ root.T,
        weight=whiten.T @ whiten - absorbed.T @ absorbed,
        weighted=whiten.T @ (white - basis @ (basis.T @ white)),
    )


def solve_non_negative(
    information: Floats, right_side: Floats, needed: Floats, was_free: Mask
) -> Floats:
    """Solve the normal equations `information` x = `right_side` for non-negative x.

    A parameter stays at zero unless it would reach `needed` times its uncertainty. This is one step
    of an active-set search, which frees or fixes at most two parameters.
    """
    # Where the data say nothing of a parameter, rounding may leave its information below zero.
    diagonal = information.diagonal()
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, np.inf))
    matrix, right_side = (
        information * np.outer(scale, scale) + 1e-6 * np.eye(len(right_side)),
        right_side * scale,
    )
    choices = (np.arange(2 ** len(right_side))[:, None] >> np.arange(len(right_side))) % 2 == 1
    is_free = choices[((choices != was_free).sum(axis=1) <= 2) | (choices.sum(axis=1) <= 1)]
    systems = np.where(is_free[:, :, None] & is_free[:, None, :], matrix, np.eye(len(right_side)))
    solutions = np.linalg.solve(systems, (right_side * is_free)[..., None])[..., 0]
    scores = solutions @ right_side - is_free @ needed**2
    best: Floats = solutions[np.where((solutions >= 0).all(axis=1), scores, -np.inf).argmax()]
    return best * scale


def students(sigmas: float, degrees_of_freedom: float) -> float:
    """Return the value of Student's t that is as rarely exceeded as `sigmas` in normal noise.

    This is the significance limit when the noise itself is estimated from the data.
    """
    return -float(special.stdtrit(max(degrees_of_freedom, 2.0), float(special.ndtr(-sigmas))))
