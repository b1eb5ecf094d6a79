"""Names for the array types, and the helpers on arrays that several layers share."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
Characters = NDArray[np.uint8]
Record = TypeVar("Record", bound="DataclassInstance")


def runs(mask: Mask) -> list[tuple[int, int]]:
    """Return the start and the end (exclusive) of each run of true values."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def equal_runs(values: NDArray[Any]) -> tuple[Ints, Ints]:
    """Return the start and the length of each run of equal values."""
    is_edge = np.ones(len(values) + 1, dtype=np.bool_)
    is_edge[1:-1] = values[1:] != values[:-1]
    edges = np.flatnonzero(is_edge)
    return edges[:-1], edges[1:] - edges[:-1]


def distinct(values: Ints) -> list[int]:
    """Return the distinct values, sorted. On long runs this is much faster than `np.unique`."""
    return sorted(set(values[equal_runs(values)[0]].tolist()))


def merged(series: Sequence[Floats]) -> Floats:
    """Merge several sorted series into one, without duplicates."""
    joined: Floats = np.concatenate(series)
    joined.sort(kind="stable")  # which merges what is in order already
    return joined.take(equal_runs(joined)[0])


def segments(time_s: Floats, gap_s: float) -> list[slice]:
    """Cut sorted times wherever two neighbours are more than `gap_s` apart."""
    cuts = [0, *(np.flatnonzero(np.diff(time_s) > gap_s) + 1).tolist(), len(time_s)]
    return [slice(cuts[i], cuts[i + 1]) for i in range(len(cuts) - 1)]


def typical_step(time_s: Floats) -> float:
    """Return the median spacing of sorted times, or 1 s if there is only one."""
    return float(np.median(np.diff(time_s))) if len(time_s) > 1 else 1.0


def neighbour_distances(time_s: Floats, known_s: Floats) -> tuple[Floats, Floats]:
    """Return the time since the last and until the next of the sorted `known_s`, or infinity."""
    # Where the times are mostly in order, `interp` finds each one's position without a search.
    position = np.interp(time_s, known_s, np.arange(1.0, len(known_s) + 1), 0.5, len(known_s) + 0.5)
    padded = np.concatenate([[-np.inf], known_s, [np.inf]])
    return time_s - padded[position.astype(np.int64)], padded[
        np.ceil(position).astype(np.int64)
    ] - time_s


def interpolate_within(time_s: Floats, known_s: Floats, values: Floats, gap_s: float) -> Floats:
    """Interpolate linearly, with NaN beyond the ends and in gaps longer than `gap_s`."""
    if not len(known_s):
        return np.full(len(time_s), np.nan)
    back, ahead = neighbour_distances(time_s, known_s)
    return np.where(back + ahead <= gap_s, np.interp(time_s, known_s, values), np.nan)


def rows_of(record: Record, rows: Mask | Ints | slice) -> Record:
    """Return a copy of a dataclass with each of its arrays reduced to these rows."""
    values = {each.name: getattr(record, each.name) for each in fields(record)}
    return replace(record, **{n: v[rows] for n, v in values.items() if isinstance(v, np.ndarray)})
