"""Interpolation by the polynomial through the nearest few points."""

from collections.abc import Callable

import numpy as np

from ifms_range.arrays import Floats, Ints

_POINTS, _GRID_POINTS = 10, 8


def interpolate(
    x: Floats, table_x: Floats, table_y: Floats, rounding: float
) -> tuple[Floats, Floats]:
    """The values at `x`, and how far off each may be. The table needs three rows or more.

    The estimate adds the change on dropping two points to what the table's `rounding` can do.
    """
    points = min(_POINTS, len(table_x))
    after = np.searchsorted(table_x, x).astype(np.int64)
    values, gain = _through(points, x, after, table_x, table_y)
    coarser, _ = _through(max(points - 2, 2), x, after, table_x, table_y)
    return values, np.abs(values - coarser) + gain * rounding


def _through(
    points: int, x: Floats, after: Ints, table_x: Floats, table_y: Floats
) -> tuple[Floats, Floats]:
    rows = np.clip(after - points // 2, 0, len(table_x) - points) + np.arange(points)[:, None]
    nodes, base = table_x[rows], table_y[rows[0]]
    total, gain = np.zeros(len(x)), np.zeros(len(x))
    for i in range(points):
        weight = np.ones(len(x))
        for j in range(points):
            if j != i:
                weight *= (x - nodes[j]) / (nodes[i] - nodes[j])
        total += weight * (table_y[rows[i]] - base)
        gain += np.abs(weight)
    return base + total, gain


def on_a_grid(function: Callable[[Floats], Floats], x: Floats, step: float) -> Floats:
    """A costly, smooth function at `x`, from its values at the multiples of `step` around each.

    For the station's clock, that saves 7 % of an 8-hour pass with a normal point every 30 s, and
    2.5 % with one every 300 s.
    """
    first = np.floor(x / step) - (_GRID_POINTS // 2 - 1)
    nodes, which = np.unique(first + np.arange(_GRID_POINTS)[:, None], return_inverse=True)
    differences = function(nodes * step)[which].reshape(_GRID_POINTS, -1)
    place, weight, total = (x - first * step) / step, np.ones(len(x)), np.zeros(len(x))
    for order in range(_GRID_POINTS):  # Newton's form of the polynomial
        total += weight * differences[0]
        weight *= (place - order) / (order + 1)
        differences = differences[1:] - differences[:-1]
    return total
