"""ECSV tables. astropy writes the header. The rows are written here, since astropy takes seconds
over those of a long pass."""

from collections.abc import Mapping
from itertools import groupby
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from ifms_range import timescale
from ifms_range.arrays import Floats
from ifms_range.excerpts import one_line

Described = tuple[NDArray[Any], str, str]  # values, unit and description

TIME = "time"  # the column that astropy reads back as a UTC `Time`
DECIBELS = "dB(mW)"

_BLOCK = 2000  # rows made at once, since their text is copied several times on its way


def render(columns: Mapping[str, Described], meta: Mapping[str, Any]) -> bytes:
    """NaN and empty text become masked values."""
    return header(columns, meta) + rows(columns)


def header(columns: Mapping[str, Described], meta: Mapping[str, Any]) -> bytes:
    """Return all that comes before the rows."""
    from ifms_range.formats import astropy_table  # astropy is slow to load

    return astropy_table.ecsv_header(columns, meta).encode()


def rows(columns: Mapping[str, Described]) -> bytes:
    """A column of one value stands for every row."""
    series = {name: values for name, (values, _, _) in columns.items()}
    lengths = [len(values) for values in series.values()]
    blocks = (
        {name: v if len(v) == 1 else v[start : start + _BLOCK] for name, v in series.items()}
        for start in range(0, max(lengths) * all(lengths), _BLOCK)
    )
    return b"".join(map(_lines, blocks))


def _lines(columns: Mapping[str, NDArray[Any]]) -> bytes:
    count = max(map(len, columns.values()))
    parts: list[list[bytes]] = []
    kinds = {
        name: (TIME if name == TIME else values.dtype.kind, len(values))
        for name, values in columns.items()
    }
    for (kind, length), names in groupby(columns, kinds.__getitem__):
        alike = [columns[name] for name in names]
        fields = [_reals(alike)] if kind == "f" else [_fields(kind, values) for values in alike]
        parts += [each * (count // length) for each in fields]
    return b"\n".join(map(b" ".join, zip(*parts, strict=True))) + b"\n"


def _reals(columns: list[Floats]) -> list[bytes]:
    """Each row's part. This JSON writer gives the shortest exact digits, far faster than repr."""
    table = np.ascontiguousarray(np.column_stack(columns), dtype=np.float64)
    listed = orjson.dumps(table, option=orjson.OPT_SERIALIZE_NUMPY)
    return listed[2:-2].replace(b"null", b'""').replace(b",", b" ").split(b"] [")


def _fields(kind: str, values: NDArray[Any]) -> list[bytes]:
    if kind == TIME:
        return list(timescale.iso_characters(values).view("S23").ravel().tolist())
    distinct = {each: _quoted(str(each)).encode() for each in set(values.tolist())}
    return list(map(distinct.__getitem__, values.tolist()))


def _quoted(words: str) -> str:
    words = one_line(words)
    is_bare = words and not any(mark in words for mark in ' "#')
    return words if is_bare else '"' + words.replace('"', '""') + '"'
