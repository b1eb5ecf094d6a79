"""Build the diagnostics about the choice of input files."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass

from ifms_range import timescale
from ifms_range.diagnostics import CHECK, GOOD, Diagnostic
from ifms_range.errors import InputError
from ifms_range.excerpts import some_of
from ifms_range.files import told_apart
from ifms_range.options import remedies
from ifms_range.physics.constants import RANGE_M_PER_S

ALTERNATIVE_ORBITS = "rival orbits"
LOWER_PRIORITY_ORBIT = "lesser orbit"
ALTERNATIVES_APART_S = 1e-9  # under half the noise, and the last digit of a table

# A prediction of the Earth's orientation was 3.5 ns off after 51 days, and 138 ns after five years.
_STALE_PREDICTION_DAYS = 14


@dataclass(frozen=True)
class Choices:
    """Records which files were chosen for one pass, which were not, and why."""

    lines: list[str]
    diagnostics: list[Diagnostic]
    tied: list[str]  # the names of the orbits left unused by an arbitrary tie-break
    tied_sha256: list[str] | None  # their checksums; None where a log lacks them
    disagreeing: list[str]  # the names of those that differ by enough to matter
    blocked_bands: list[str] | None  # partners with an unreadable file; None likewise
    outranked: dict[str, list[str]]  # by kernel name, the kernels that it has priority over


def alternative_orbit(chosen: str, alternative: str, body: str, apart_s: float) -> Diagnostic:
    """Report that two orbits of equal priority give different light times."""
    first, second = told_apart(chosen, alternative), told_apart(alternative, chosen)
    return Diagnostic(
        CHECK,
        ALTERNATIVE_ORBITS,
        f"{first} and {second} disagree on the position of {body} during this pass, by up to"
        f" {apart_s * RANGE_M_PER_S:.2f} m along the line of sight. They have equal priority;"
        f" {first} is used.",
        f"To keep that file, add {remedies.kernel_last(chosen)}; to use the other, add"
        f" {remedies.kernel_last(alternative)}. This applies to all passes that the file covers,"
        " so batch may redo many products.",
        apart_s * 1e9,
    )


def lower_priority_orbit(
    lower_priority: str,
    alternative: str,
    reason: str,
    interval: str,
    apart_s: float,
    pass_name: str,
) -> Diagnostic:
    """Report that a lower-priority orbit is used where the better one has no coverage.

    `apart_s` is NaN if the two files have no time of the pass in common.
    """
    used, better = told_apart(lower_priority, alternative), told_apart(alternative, lower_priority)
    distance = "The two do not overlap during this pass, so their difference is not known."
    accepting = remedies.accept(pass_name, LOWER_PRIORITY_ORBIT)
    if not math.isnan(apart_s):
        distance = (
            f"Where both cover the pass, they are up to {apart_s * RANGE_M_PER_S:.2f} m apart along"
            " the line of sight."
        )
    return Diagnostic(
        CHECK,
        LOWER_PRIORITY_ORBIT,
        f"{used} is used for {interval}, although {reason}. {better} has higher priority, but does"
        f" not cover those times. {distance}",
        f"Add a better orbit for those times. To accept this one, add {accepting}.",
        None if math.isnan(apart_s) else apart_s * 1e9,
    )


def predicted_earth(path: str, last_datum_s: float, time_s: float) -> Diagnostic:
    """Report that the Earth's orientation is predicted, not measured, for a pass."""
    days = (time_s - last_datum_s) / timescale.DAY_S
    return Diagnostic(
        CHECK if days > _STALE_PREDICTION_DAYS else GOOD,
        "predicted Earth orientation",
        f"Only a prediction of the Earth's orientation covers this pass: {os.path.basename(path)},"
        f" {days:.0f} days after its last measurement. In tests, such a prediction was wrong by"
        " 3.5 ns after 51 days, and by 138 ns after five years.",
        "Run `ifms-range fetch`, or add a newer copy of NAIF's earth_latest_high_prec.bpc to"
        " inputs.kernels.",
    )


def unreadable(error: InputError, what: str) -> Diagnostic:
    """Report an unreadable file. Any correction then missing has its own diagnostic."""
    cause = f"{error.place}{error.cause}, so this {what} file is not used."
    return Diagnostic(GOOD, f"unreadable {what} file", cause, error.remedy)


def two_deliveries(used: str, other: str, pass_name: str) -> Diagnostic:
    """Report that two deliveries of one file differ."""
    cause = f"{used} and {other} are two deliveries of one file, and disagree. The first is used."
    return Diagnostic(GOOD, "two deliveries", cause, remedies.choose_a_delivery(pass_name, other))


def broadcast_tie(
    used: str, others: Sequence[str], apart_tecu: float, pass_name: str
) -> Diagnostic:
    """Report that different Klobuchar coefficients are given by equally many receivers."""
    return Diagnostic(
        CHECK,
        "navigation files disagree",
        f"The Klobuchar coefficients in {used} and in {some_of(others, 3)} differ by up to"
        f" {apart_tecu:.0f} TECU above the station, and equally many receivers give each set. One"
        " set may be out of date; the first is used.",
        "Add that day's IONEX maps, or another receiver's navigation file."
        f" {remedies.choose_a_delivery(pass_name, others[0])}",
    )


def wide_override(option: str, owners: Sequence[str], narrower: str) -> Diagnostic:
    """Report that one option overrides the values of several stations or spacecraft."""
    return Diagnostic(
        CHECK,
        "one value for several",
        f"{option} gives one value to {some_of(owners, 4, ' and ')}, although each has its own"
        " value.",
        f"Remove it, and add {narrower}.",
    )


def from_an_old_log(remark: str) -> Diagnostic:
    """Return a remark about a log of the old program as a diagnostic."""
    return Diagnostic(GOOD, "old log", remark, "docs/perl-flow.md says what each flag does.")
