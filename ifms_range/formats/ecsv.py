"""ECSV 1.0, written without astropy, which takes longer to load than a pass takes to process."""

import json
from collections.abc import Mapping
from itertools import groupby
from typing import Any

import numpy as np
import orjson
import yaml
from numpy.typing import NDArray

from ifms_range import timescale
from ifms_range.arrays import Floats
from ifms_range.excerpts import one_line

Described = tuple[NDArray[Any], str, str]  # values, unit and description

TIME = "time"  # the column that astropy reads back as a UTC `Time`
DECIBELS = "dB(mW)"  # a table with this unit must also have the column TIME

_BLOCK = 2000  # rows made at once, since their text is copied several times on its way
_TYPES = {"f": "float64", "i": "int64", "b": "bool", "U": "string"}
_AS_TIME = [
    "__serialized_columns__:",
    f"  {TIME}:",
    "    __class__: astropy.time.core.Time",
    "    format: isot",
    "    precision: 3",
    "    scale: utc",
    f"    value: !astropy.table.SerializedColumn {{name: {TIME}}}",
]


def render(columns: Mapping[str, Described], meta: Mapping[str, Any]) -> bytes:
    """NaN and empty text become masked values."""
    return header(columns, meta) + rows(columns)


def header(columns: Mapping[str, Described], meta: Mapping[str, Any]) -> bytes:
    lines = ["%ECSV 1.0", "---", "datatype:"]
    for name, (values, unit, description) in columns.items():
        kind = "string" if name == TIME else _TYPES[values.dtype.kind]
        about = {"name": name, "unit": unit, "datatype": kind, "description": description}
        lines.append(f"- {json.dumps({key: value for key, value in about.items() if value})}")
    described = (
        yaml.safe_dump(dict(meta), sort_keys=False, width=2**30).splitlines() if meta else []
    )
    if TIME in columns:
        about_time = f"    __info__: {json.dumps({'description': columns[TIME][2]})}"
        described += [*_AS_TIME, about_time]
    for name in (name for name, (_, unit, _) in columns.items() if unit == DECIBELS):
        described += _as_decibels(name, columns[name])
    lines += ["meta:", *(f"  {line}" for line in described)] if described else []
    commented = "".join(f"# {line}\n" for line in (*lines, "schema: astropy-2.0"))
    return f"{commented}{' '.join(columns)}\n".encode()


def _as_decibels(name: str, column: Described) -> list[str]:
    """Unless it is told the class, astropy cannot mask a logarithmic unit, nor stack the tables."""
    value = f"!astropy.table.SerializedColumn {{name: {name}}}"
    if np.isnan(column[0]).any():
        masked = "astropy.utils.masked.core.MaskedNDArray"
        value = f"!astropy.table.SerializedColumn {{__class__: {masked}, data: {value}}}"
    return [
        f"  {name}:",
        "    __class__: astropy.units.function.logarithmic.Decibel",
        f"    __info__: {json.dumps({'description': column[2]})}",
        f"    unit: !astropy.units.Unit {{unit: {DECIBELS}}}",
        f"    value: {value}",
    ]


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
