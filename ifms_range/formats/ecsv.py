"""ECSV 1.0, written without astropy, which takes longer to load than a pass takes to process."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import yaml
from numpy.typing import NDArray

from ifms_range import timescale
from ifms_range.formats.text import plain

Described = tuple[NDArray[Any], str, str]  # values, unit and description

TIME = "time"  # the column that astropy reads back as a UTC `Time`
DECIBELS = "dB(mW)"  # only a table with that column may have this unit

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
    fields = [_fields(name, values) for name, (values, _, _) in columns.items()]
    count = max(map(len, fields)) if all(fields) else 0
    repeated = (each * count if len(each) == 1 else each for each in fields)
    return "".join([f"{row}\n" for row in map(" ".join, zip(*repeated, strict=True))]).encode()


def _fields(name: str, values: NDArray[Any]) -> list[str]:
    if name == TIME:
        return list(timescale.iso_strings(values).tolist())
    if values.dtype.kind == "U":
        distinct = {words: _quoted(words) for words in set(values.tolist())}
        return list(map(distinct.__getitem__, values.tolist()))
    fields = list(map(repr, values.tolist()))
    for row in np.flatnonzero(np.isnan(values)).tolist():
        fields[row] = '""'
    return fields


def _quoted(words: str) -> str:
    words = plain(words)
    is_bare = words and not any(mark in words for mark in ' "#')
    return words if is_bare else '"' + words.replace('"', '""') + '"'
