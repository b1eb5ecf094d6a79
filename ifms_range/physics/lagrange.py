"""Interpolation by the polynomial through the nearest few points."""

import numpy as np

from ifms_range.arrays import Floats, Ints

_POINTS = 10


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
