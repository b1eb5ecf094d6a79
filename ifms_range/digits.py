"""Reading many short texts at once, such as a column of numbers or of time stamps.

A text's shape is that text with a zero for each digit: `-28.2` has the shape `-00.0`. A column has
few shapes. Each is checked once, and says what a digit is worth at each place.
"""

from collections.abc import Iterable, Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ifms_range.arrays import Characters, Floats, Ints, equal_runs


def by_shape(characters: Characters) -> Iterator[tuple[str, slice | Ints, Floats]]:
    """Each shape, the rows that have it, and their digits, with a zero for any other character."""
    shapes = characters.copy()
    digits = shapes - np.uint8(ord("0"))  # a lower code wraps round to a high one
    digits *= (digits <= 9).view(np.uint8)
    shapes -= digits
    for shape, rows in _alike(shapes.view(f"S{shapes.shape[1]}")[:, 0]):
        yield shape.decode("latin-1"), rows, digits[rows, : len(shape)].astype(np.float64)


def _alike(texts: NDArray[np.bytes_]) -> Iterable[tuple[bytes, slice | Ints]]:
    if texts[1:].tobytes() == texts[:-1].tobytes():
        return [(text, slice(None)) for text in texts[:1].tolist()]
    # A sign or a length changes seldom, so only the first of each run is looked up.
    starts, lengths = equal_runs(texts)
    distinct, numbers = np.unique(texts[starts], return_inverse=True)
    number = numbers.astype(np.min_scalar_type(len(distinct))).repeat(lengths)
    groups = np.split(number.argsort(kind="stable"), np.bincount(number).cumsum()[:-1])
    return zip(distinct.tolist(), groups, strict=True)


@lru_cache
def place_values(marks: str, fields: str) -> Floats:
    """What a digit at each place adds to each field. `marks` has a field's letter at its places."""
    return np.array(
        [
            [(mark == field) * float(10 ** marks[place + 1 :].count(field)) for field in fields]
            for place, mark in enumerate(marks)
        ]
    )
