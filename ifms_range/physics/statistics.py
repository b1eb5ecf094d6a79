"""What residuals say: their line, their noise, and the smooth curve beneath it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ifms_range.arrays import Floats, Ints, Mask, stretches, typical_step

SIGMA_PER_MAD = 1.4826
_PIECE_S, _PIECE_GAP_S = 1800.0, 300.0
# A degree for each 100 s follows any orbit, and leaves noise correlated over 40 s alone.
_S_A_DEGREE, _SAMPLES_A_DEGREE, _MOST_DEGREES = 100.0, 4, 20
_SIGNIFICANT = 4.5


@dataclass(frozen=True)
class Line:
    mean: float
    slope: float  # a second
    scatter: float  # the standard deviation about the line; NaN with under three points


def robust_sigma(deviations: Floats) -> float:
    """The standard deviation, if most are normal noise about zero."""
    return SIGMA_PER_MAD * float(np.median(np.abs(deviations)))


def clipped_sigma(deviations: Floats, least: float) -> float:
    """The median is robust, and the root mean square within five times it the more precise."""
    sizes = np.abs(deviations)
    rough = max(robust_sigma(sizes[:: len(sizes) // 4000 | 1]), least)
    return max(float(np.sqrt(np.mean(sizes[sizes < 5 * rough] ** 2))), rough)


def fit_line(time_s: Floats, values: Floats) -> Line:
    mean = values.sum() / len(values)
    time, deviation = time_s - time_s.sum() / len(time_s), values - mean
    slope = float((time * deviation).sum() / (time * time).sum()) if len(time) > 1 else 0.0
    squares = float(((deviation - slope * time) ** 2).sum())
    scatter = np.sqrt(squares / (len(time) - 2)) if len(time) > 2 else np.nan
    return Line(float(mean), slope, float(scatter))


def block_medians(time_s: Floats, values: Floats, size: int) -> Floats:
    """Straight lines through the medians of blocks, carried on to both ends."""
    size = min(size, len(values) // 2)
    if size < 3:
        return np.full(len(values), np.median(values))
    starts = np.linspace(0, len(values) - size, -(-len(values) // size)).astype(np.int64)
    knots_s = (time_s[starts + (size - 1) // 2] + time_s[starts + size // 2]) / 2
    ordered = np.sort(values[starts[:, None] + np.arange(size)])  # far quicker than np.median
    medians = (ordered[:, (size - 1) // 2] + ordered[:, size // 2]) / 2
    ends_s = np.array([time_s[0] - 1, time_s[-1] + 1])
    slopes = (medians[[1, -1]] - medians[[0, -2]]) / (knots_s[[1, -1]] - knots_s[[0, -2]])
    first, last = medians[[0, -1]] + slopes * (ends_s - knots_s[[0, -1]])
    return np.interp(time_s, np.r_[ends_s[0], knots_s, ends_s[1]], np.r_[first, medians, last])


def along_track(time_s: Floats, values: Floats, rate: Floats, usable: Mask) -> Floats:
    """The part of a residual that a drift and a shift in time explain: at a pericentre, by far
    the steepest. It is fitted to the `usable` changes from one sample to the next."""
    basis = np.array([time_s - time_s[0], rate - rate[0]])
    design, changes = np.diff(basis)[:, usable], np.diff(values)[usable]
    if len(changes) < 4:
        return np.zeros(len(values))
    seconds, rates = design
    drift, rate_drift = (seconds @ each / (seconds @ seconds) for each in (changes, rates))
    changes, rates = changes - drift * seconds, rates - rate_drift * seconds
    explained, power = rates @ changes, rates @ rates
    is_real = explained**2 > _SIGNIFICANT**2 * power * np.mean(changes**2)
    shift_s = explained / power if is_real else 0.0
    curve: Floats = (drift - shift_s * rate_drift) * basis[0] + shift_s * basis[1]
    return curve


@dataclass(frozen=True)
class Trend:
    values: Floats
    pieces: list[tuple[Ints, int]]  # the rows of each polynomial, and its number of parameters


def trend(time_s: Floats, values: Floats, label: Ints) -> Trend:
    """The smooth curve through each set of rows that share a label.

    Each half hour is expanded in orthogonal polynomials. Noise gives every degree the same power,
    and an orbit's error gives less and less, so the series ends where it sinks into the noise.
    """
    expansions, basis_at = [], lru_cache(maxsize=4)(_basis)  # most pieces are alike
    for rows in _pieces(time_s, label):
        basis = basis_at((time_s[rows] - time_s[rows[0]]).tobytes())
        expansions.append((basis, (values[rows] - values[rows[0]]) @ basis, rows))
    high = [terms[max(len(terms) // 2, 3) :] for _, terms, _ in expansions]
    noise = robust_sigma(np.concatenate(high)) if any(map(len, high)) else np.inf
    curve, pieces = np.empty(len(values)), []
    for basis, terms, rows in expansions:
        beyond = np.flatnonzero(np.abs(terms[3:]) > _SIGNIFICANT * noise)
        count = min(beyond[-1] + 6 if len(beyond) else 3, len(terms))
        curve[rows] = values[rows[0]] + basis[:, :count] @ terms[:count]
        pieces.append((rows, count))
    return Trend(curve, pieces)


def _pieces(time_s: Floats, label: Ints) -> Iterator[Ints]:
    order = np.argsort(label, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(label[order])) + 1):
        gap_s = max(_PIECE_GAP_S, 5 * typical_step(time_s[rows]))
        for part in (rows[each] for each in stretches(time_s[rows], gap_s)):
            count = round((time_s[part[-1]] - time_s[part[0]]) / _PIECE_S)
            yield from np.array_split(part, max(min(count, len(part) // 24), 1))


def _basis(times: bytes) -> Floats:
    """Orthonormal polynomials at these times."""
    time_s = np.frombuffer(times)
    span_s = max(time_s[-1] - time_s[0], 1e-3)
    degree = min(max(int(span_s / _S_A_DEGREE), 6), len(time_s) // _SAMPLES_A_DEGREE, _MOST_DEGREES)
    basis = np.polynomial.legendre.legvander(2 * (time_s - time_s[0]) / span_s - 1, degree)
    # Far quicker than QR. The small ridge keeps it sound where gaps leave a degree undetermined.
    normal = basis.T @ basis + 1e-9 * np.eye(degree + 1)
    orthonormal: Floats = basis @ np.linalg.inv(np.linalg.cholesky(normal)).T
    return orthonormal
