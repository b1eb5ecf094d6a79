"""The light time from a predict table, in place of an orbit (SPEC-2640)."""

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats
from ifms_range.errors import CoverageError
from ifms_range.formats import predict_table, text
from ifms_range.options.models import PredictTable
from ifms_range.physics import lagrange
from ifms_range.physics.chebyshev import Columns
from ifms_range.quality.journal import Journal

_GOOD_S = 0.3e-9
_STEP_S = 0.125  # for the rate
_NEAR_TARGET = 0.005  # of the light time; further off, directions may be 0.3 degrees wrong


def light_time(
    options: PredictTable, time_s: Floats, to_target: Columns, journal: Journal
) -> tuple[dict[str, Floats], Floats]:
    """The terms of the two-way time, and its rate. `to_target` is the solution for the target."""
    table = predict_table.read(
        text.read(options.path), options.time_column, options.twlt_column, options.time_format
    )
    if time_s[0] < table.time_s[0] - 1e-3 or time_s[-1] > table.time_s[-1] + 1e-3:
        covered, needed = timescale.iso_span(table.time_s), timescale.iso_span(time_s)
        cause = f"the predict table covers {covered}, but the pass runs from {needed}"
        raise CoverageError(cause, "Give a table that covers the pass.", options.path)
    twlt_s, error_s = lagrange.interpolate(time_s, table.time_s, table.twlt_s, table.rounding_s)
    later_s, _ = lagrange.interpolate(time_s + _STEP_S, table.time_s, table.twlt_s, 0.0)

    bound = f"{error_s.max() * 1e9:.3f} ns"
    journal.notes.append(f"PREDICTION FROM A TABLE; ITS INTERPOLATION MAY BE OFF BY {bound}")
    if error_s.max() > _GOOD_S:
        journal.warn(
            f"The interpolated predict table may be off by {bound}: it needs more rows or"
            " more digits."
        )
    journal.warn("A predict table does not give the spacecraft's position, so column 5 is invalid.")
    apart = np.abs(twlt_s / (to_target["down_s"] + to_target["up_s"]) - 1).max()
    if apart > _NEAR_TARGET:
        journal.warn(
            f"The table's light time is {apart:.1%} from the target's, so the directions taken from"
            " the target may be wrong. Check predict.table.twlt_column and predict.target."
        )

    terms_s = {"predict_table": twlt_s}
    if options.includes_shapiro is None:
        journal.warn(
            "predict.table.includes_shapiro is not given. The Shapiro delay, tens of microseconds,"
            " is added to the table, as the specification does."
        )
    if not options.includes_shapiro:
        terms_s |= {name: to_target[name] for name in ("shapiro_sun", "shapiro_planets")}
    added = "ADDED TO THE TABLE, FOR THE TARGET'S POSITION AND NOT THE SPACECRAFT'S"
    journal.notes.append(
        f"SHAPIRO DELAY {'TAKEN TO BE IN THE TABLE' if options.includes_shapiro else added}"
    )
    return terms_s, (later_s - twlt_s) / _STEP_S
