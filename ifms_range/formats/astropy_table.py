"""Arrays as astropy tables."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy import units
from astropy.table import Column, MaskedColumn, QTable, Table, represent_mixins_as_columns
from astropy.time import Time
from astropy.utils.data_info import serialize_context_as
from astropy.utils.masked import Masked

from ifms_range import timescale
from ifms_range.arrays import Floats
from ifms_range.formats.ecsv import DECIBELS, TIME, Described


def utc(time_s: Floats) -> Any:
    """No scale is converted, so astropy has no reason to fetch IERS tables."""
    return Time(timescale.iso_strings(time_s), format="isot", scale="utc", precision=3)


def table(columns: Mapping[str, Described], meta: Mapping[str, Any], time_name: str) -> Any:
    """The column `time_name` becomes a `Time`, and NaN becomes a masked value.

    A QTable would fail to mask a logarithmic unit by itself.
    """
    result = QTable(meta=dict(meta))
    for name, (values, unit, description) in columns.items():
        unit = DECIBELS if unit == "dBm" else unit
        if name == time_name:
            result[name] = utc(values)
        elif values.dtype.kind == "f" and (mask := np.isnan(values)).any():
            result[name] = (
                Masked(values * units.Unit(unit), mask) if unit else MaskedColumn(values, mask=mask)
            )
        else:
            result[name] = Column(values, unit=unit or None)
        result[name].info.description = description or None
    return result


def ecsv_header(columns: Mapping[str, Described], meta: Mapping[str, Any]) -> str:
    """Return the ECSV header of these columns, with the line of their names.

    Only the time and a logarithmic unit have their class recorded. Without it astropy could not
    mask the latter, nor stack the tables.
    """
    classed = {
        name: (values, unit, description)
        for name, (values, unit, description) in columns.items()
        if name == TIME or unit == DECIBELS
    }
    with serialize_context_as("ecsv"):
        serialised = represent_mixins_as_columns(table(classed, meta, TIME)[:0])
    empty = Table(meta=serialised.meta)
    for name, (values, unit, description) in columns.items():
        dtype = str if name == TIME else values.dtype
        empty[name] = Column([], dtype=dtype, unit=unit or None, description=description or None)
    empty.write(written := io.StringIO(), format="ascii.ecsv")
    return written.getvalue()
