"""Evaluate a costly smooth function at many points from its values at a few."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from ifms_range.arrays import Floats

Columns = dict[str, Floats]

_DEGREE = 16
_TAIL = 4  # the last coefficients, whose sizes add up to the estimate of the error
_FEWEST = 2 * (_DEGREE + 1)  # a piece with no more points than this is evaluated at each
_NODES = chebyshev.chebpts2(_DEGREE + 1)  # they include both ends, so no sliver goes unseen
_FIT = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))


@dataclass(frozen=True)
class Interpolation:
    columns: Columns
    evaluations: int


def interpolate(
    function: Callable[[Floats], Columns],
    x: Floats,
    tolerances: Mapping[str, float],
    is_smooth: Callable[[Columns], bool],
) -> Interpolation:
    """`function` at the sorted points `x`.

    A piece is halved until the columns named in `tolerances` meet them. Nodes can step over a
    brief change, so a caller who knows of one vetoes the piece, given the values at its nodes.
    """
    names: list[str] = []
    result = np.empty((0, 0))
    evaluations = 0
    pieces = [slice(0, len(x))]
    while pieces:
        points = [x[piece] if _is_small(piece) else _nodes_in(x[piece]) for piece in pieces]
        columns = function(np.concatenate(points))  # once for all pieces of a round
        values = np.array(list(columns.values()))
        if not names:
            names, result = list(columns), np.empty((len(columns), len(x)))
        limits = np.array([tolerances.get(name, np.inf) for name in names])
        evaluations += values.shape[1]

        halves = []
        blocks = np.split(values, np.cumsum([len(part) for part in points])[:-1], axis=1)
        for piece, block in zip(pieces, blocks, strict=True):
            if _is_small(piece):
                result[:, piece] = block
                continue
            # Without its large constant part, a column loses nothing to rounding in the fit.
            coefficients = (block - block[:, :1]) @ _FIT.T
            errors = np.abs(coefficients[:, -_TAIL:]).sum(axis=1)
            if (errors <= limits).all() and is_smooth(dict(zip(names, block, strict=True))):
                first, last = x[piece.start], x[piece.stop - 1]
                basis = chebyshev.chebvander(2 * (x[piece] - first) / (last - first) - 1, _DEGREE)
                np.add(coefficients @ basis.T, block[:, :1], out=result[:, piece])
            else:
                middle = int(x.searchsorted((x[piece.start] + x[piece.stop - 1]) / 2, "right"))
                halves += [slice(piece.start, middle), slice(middle, piece.stop)]
        pieces = halves
    return Interpolation(dict(zip(names, result, strict=True)), evaluations)


def _is_small(piece: slice) -> bool:
    return bool(piece.stop - piece.start <= _FEWEST)


def _nodes_in(x: Floats) -> Floats:
    nodes: Floats = x[0] + (_NODES + 1) / 2 * (x[-1] - x[0])
    return nodes
