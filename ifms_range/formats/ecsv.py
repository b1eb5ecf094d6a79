"""Write columns as an ECSV file, or convert them to an astropy table.

astropy writes the header. The rows are written here, since astropy takes seconds for a long pass.
It is slow to load, so only the functions that need it import it.
"""

import io
import os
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
    """Return a whole ECSV file. NaN and empty text become masked values."""
    return header(columns, meta) + rows(columns)


def as_qtable(columns: Mapping[str, Described], meta: Mapping[str, Any], time_name: str) -> Any:
    """Return the columns as a QTable, with `time_name` as a `Time` and with NaN masked.

    A QTable would fail to mask a logarithmic unit by itself.
    """
    from astropy import units
    from astropy.table import Column, MaskedColumn, QTable
    from astropy.time import Time
    from astropy.utils.masked import Masked

    result = QTable(meta=dict(meta))
    for name, (values, unit, description) in columns.items():
        unit = DECIBELS if unit == "dBm" else unit
        if name == time_name:
            # No time scale is converted, so astropy has no reason to fetch IERS tables.
            stamps = timescale.iso_strings(values)
            result[name] = Time(stamps, format="isot", scale="utc", precision=3)
        elif values.dtype.kind == "f" and (mask := np.isnan(values)).any():
            result[name] = (
                Masked(values * units.Unit(unit), mask) if unit else MaskedColumn(values, mask=mask)
            )
        else:
            result[name] = Column(values, unit=unit or None)
        result[name].info.description = description or None
    return result


def header(columns: Mapping[str, Described], meta: Mapping[str, Any]) -> bytes:
    """Return the ECSV header of these columns, with the line of their names.

    Only the time and a logarithmic unit have their class recorded. Without it astropy could not
    mask the latter, nor stack the tables.
    """
    if os.path.expanduser("~") == "~":  # astropy cannot be imported by a user without a home
        os.environ["HOME"] = "/nonexistent"
    from astropy.table import Column, Table, represent_mixins_as_columns
    from astropy.utils.data_info import serialize_context_as

    classed = {
        name: (values, unit, description)
        for name, (values, unit, description) in columns.items()
        if name == TIME or unit == DECIBELS
    }
    with serialize_context_as("ecsv"):
        serialised = represent_mixins_as_columns(as_qtable(classed, meta, TIME)[:0])
    empty = Table(meta=serialised.meta)
    for name, (values, unit, description) in columns.items():
        dtype = str if name == TIME else values.dtype
        empty[name] = Column([], dtype=dtype, unit=unit or None, description=description or None)
    empty.write(written := io.StringIO(), format="ascii.ecsv")
    return written.getvalue().encode()


def rows(columns: Mapping[str, Described]) -> bytes:
    """Return the data lines. A column with a single value is repeated in every row."""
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
    """Format adjacent real columns by row. orjson gives the shortest exact digits quickly."""
    table = np.ascontiguousarray(np.column_stack(columns), dtype=np.float64)
    listed = orjson.dumps(table, option=orjson.OPT_SERIALIZE_NUMPY)
    return listed[2:-2].replace(b"null", b'""').replace(b",", b" ").split(b"] [")


def _fields(kind: str, values: NDArray[Any]) -> list[bytes]:
    if kind == TIME:
        return list(timescale.iso_characters(values).view("S23").ravel().tolist())
    distinct = {each: _quoted(str(each)).encode() for each in set(values.tolist())}
    return list(map(distinct.__getitem__, values.tolist()))


def _quoted(text: str) -> str:
    text = one_line(text)
    is_bare = text and not any(mark in text for mark in ' "#')
    return text if is_bare else '"' + text.replace('"', '""') + '"'
