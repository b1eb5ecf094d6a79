"""Reading a column of time stamps at once, since NumPy knows neither IFMS's form nor leap seconds.

A text's shape is that text with a zero for each digit: `23:59` has the shape `00:00`. A column has
few shapes. Each is checked once, and says what a digit is worth at each place.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from ifms_range.arrays import Characters, Floats, Ints


def by_shape(characters: Characters) -> Iterator[tuple[str, slice | Ints, Floats]]:
    """Each shape, the rows that have it, and their digits, with a zero for any other character."""
    shapes = characters.copy()
    digits = shapes - np.uint8(ord("0"))  # a lower code wraps round to a high one
    digits *= (digits <= 9).view(np.uint8)
    shapes -= digits
    for shape, rows in _alike(shapes):
        yield shape.decode("latin-1"), rows, digits[rows, : len(shape)].astype(np.float64)


def _alike(shapes: Characters) -> Iterable[tuple[bytes, slice | Ints]]:
    """Each distinct shape with its rows. Mostly there is only one."""
    texts = shapes.view(f"S{shapes.shape[1]}")[:, 0]
    if len(texts) and np.array_equal(shapes[1:], shapes[:-1]):
        return [(texts[0], slice(None))]
    distinct, number = np.unique(texts, return_inverse=True)
    rows = np.split(number.argsort(kind="stable"), np.bincount(number).cumsum()[:-1])
    return zip(distinct.tolist(), rows, strict=False)


def place_values(marks: str, fields: str) -> Floats:
    """What a digit at each place adds to each field. `marks` has a field's letter at its places."""
    worth = np.array([10.0 ** marks[place + 1 :].count(mark) for place, mark in enumerate(marks)])
    is_of_field = np.array(list(marks))[:, None] == np.array(list(fields))
    return np.where(is_of_field, worth[:, None], 0.0)
