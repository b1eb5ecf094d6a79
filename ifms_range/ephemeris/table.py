"""The light time from a predict table, in place of an orbit (SPEC-2640)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats, Mask
from ifms_range.diagnostics import Journal
from ifms_range.errors import CoverageError
from ifms_range.formats import predict_table, text
from ifms_range.options.models import PredictTable
from ifms_range.physics import lagrange
from ifms_range.physics.chebyshev import Columns

_STEP_S = 0.125  # for the rate


@dataclass(frozen=True)
class TableFit:
    error_s: float  # a bound on the interpolation's
    from_target: float  # the share by which its light time is not the target's


class Tabulated(NamedTuple):
    terms_s: dict[str, Floats]
    rate: Floats
    fit: TableFit
    outside: Mask  # the samples that the table does not reach
    gap: CoverageError | None


def light_time(
    options: PredictTable, time_s: Floats, to_target: Columns, journal: Journal
) -> Tabulated:
    """`to_target` is the solution for the target."""
    table = predict_table.read(
        text.read(options.path, verbatim=True),
        options.time_column,
        options.twlt_column,
        options.time_format,
    )
    outside = (time_s < table.time_s[0] - 1e-3) | (time_s > table.time_s[-1] + 1e-3)
    covered, needed = timescale.iso_span(table.time_s), timescale.iso_span(time_s)
    cause = f"the predict table covers {covered}, but the pass runs from {needed}"
    gap = CoverageError(cause, "Give a table that covers the pass.", options.path)
    if outside.all():
        raise gap
    within_s = time_s.clip(time_s[~outside][0], time_s[~outside][-1])
    twlt_s, error_s = lagrange.interpolate(within_s, table.time_s, table.twlt_s, table.rounding_s)
    later_s, _ = lagrange.interpolate(within_s + _STEP_S, table.time_s, table.twlt_s, 0.0)
    apart = np.abs(twlt_s / (to_target["down_s"] + to_target["up_s"]) - 1)[~outside].max()

    terms_s = {"predict_table": twlt_s}
    if not options.includes_shapiro:
        terms_s |= {name: to_target[name] for name in ("shapiro_sun", "shapiro_planets")}
    added = "ADDED TO THE TABLE, FOR THE TARGET'S POSITION AND NOT THE SPACECRAFT'S"
    journal.notes += [
        f"PREDICTION FROM A TABLE; ITS INTERPOLATION MAY BE OFF BY {error_s.max() * 1e9:.3f} ns",
        f"SHAPIRO DELAY {'TAKEN TO BE IN THE TABLE' if options.includes_shapiro else added}",
    ]
    fit = TableFit(float(error_s.max()), float(apart))
    return Tabulated(
        terms_s, (later_s - twlt_s) / _STEP_S, fit, outside, gap if outside.any() else None
    )
