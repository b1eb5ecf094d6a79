"""Interpolate a costly function with Chebyshev polynomials, and a table with Lagrange's.

The Chebyshev pieces lie on a fixed grid of times. The value at a point therefore does not depend,
even in its last digit, on which other points are asked for.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from ifms_range.arrays import Floats, Ints, distinct

Columns = dict[str, Floats]

LONGEST_PIECE_S = 2048.0

_SHORTEST_PIECE_S = 64.0  # below this, the function is evaluated at each point
_CHEBYSHEV_DEGREE = 20
_TAIL = 4  # the last coefficients, whose sizes add up to the estimate of the error
# Both ends are nodes, so no time lies outside them. Rounded, every node's time is an exact float.
_NODES = np.rint(chebyshev.chebpts2(_CHEBYSHEV_DEGREE + 1) * 2**12) / 2**12
_FIT = np.linalg.inv(chebyshev.chebvander(_NODES, _CHEBYSHEV_DEGREE))

_LAGRANGE_POINTS = 10


@dataclass(frozen=True)
class Interpolation:
    """Holds the interpolated columns, and the number of times the function was evaluated at."""

    columns: Columns
    evaluations: int


def through_chebyshev_nodes(
    function: Callable[[Floats], Columns],
    time_s: Floats,
    tolerances: Mapping[str, float],
    is_smooth: Callable[[Columns], bool],
) -> Interpolation:
    """Return `function` at sorted times, by piecewise Chebyshev interpolation.

    A piece is halved until the columns named in `tolerances` meet them. The nodes can miss a brief
    change, so `is_smooth` may also reject a piece, given the values at its nodes.
    """
    columns: Columns = {}
    pending = np.ones(len(time_s), dtype=np.bool_)
    evaluations, length_s = 0, LONGEST_PIECE_S
    basis_at = lru_cache(maxsize=2)(_basis)  # most pieces have their samples at the same offsets
    while pending.any() and length_s >= _SHORTEST_PIECE_S:
        starts_s = np.multiply(distinct(np.floor(time_s[pending] / length_s).astype(int)), length_s)
        at_nodes = function((starts_s[:, None] + (_NODES + 1) / 2 * length_s).ravel())
        values = np.array(list(at_nodes.values())).reshape(len(at_nodes), len(starts_s), -1)
        if not columns:
            result = np.empty((len(at_nodes), len(time_s)))
            columns = dict(zip(at_nodes, result, strict=True))
        limits = np.array([tolerances.get(name, np.inf) for name in columns])
        evaluations += values[0].size

        for start_s, piece in zip(starts_s, values.swapaxes(0, 1), strict=True):
            # Without its large constant part, a column loses nothing to rounding in the fit.
            coefficients = (piece - piece[:, :1]) @ _FIT.T
            errors = np.abs(coefficients[:, -_TAIL:]).sum(axis=1)
            if (errors <= limits).all() and is_smooth(dict(zip(columns, piece, strict=True))):
                rows = slice(*time_s.searchsorted([start_s, start_s + length_s]))
                basis = basis_at((2 * (time_s[rows] - start_s) / length_s - 1).tobytes())
                np.add(coefficients @ basis.T, piece[:, :1], out=result[:, rows])
                pending[rows] = False
        length_s /= 2

    if pending.any():
        result[:, pending] = list(function(time_s[pending]).values())
    return Interpolation(columns, evaluations + int(pending.sum()))


def _basis(positions: bytes) -> Floats:
    return np.asarray(
        chebyshev.chebvander(np.frombuffer(positions), _CHEBYSHEV_DEGREE), dtype=np.float64
    )


def lagrange(x: Floats, table_x: Floats, table_y: Floats, rounding: float) -> tuple[Floats, Floats]:
    """Return the table interpolated at `x`, and an error estimate. It needs three rows or more.

    The estimate is the change on dropping two points, plus the effect of the table's `rounding`.
    """
    points = min(_LAGRANGE_POINTS, len(table_x))
    after = np.searchsorted(table_x, x).astype(np.int64)
    values, lebesgue = _through(points, x, after, table_x, table_y)
    coarser, _ = _through(max(points - 2, 2), x, after, table_x, table_y)
    return values, np.abs(values - coarser) + lebesgue * rounding


def _through(
    points: int, x: Floats, after: Ints, table_x: Floats, table_y: Floats
) -> tuple[Floats, Floats]:
    """Return the polynomial through the nearest rows, and its Lebesgue function (error growth)."""
    rows = np.clip(after - points // 2, 0, len(table_x) - points) + np.arange(points)[:, None]
    nodes, base = table_x[rows], table_y[rows[0]]
    total, lebesgue = np.zeros(len(x)), np.zeros(len(x))
    for i in range(points):
        weight = np.ones(len(x))
        for j in range(points):
            if j != i:
                weight *= (x - nodes[j]) / (nodes[i] - nodes[j])
        total += weight * (table_y[rows[i]] - base)
        lebesgue += np.abs(weight)
    return base + total, lebesgue
