"""Check a pass against the other receivers that recorded it.

Two IFMS units that recorded the same signal in the same band must give the same ranges. A pass also
inherits the diagnostics of the other band, if that band corrects its plasma.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats, Ints, Mask, distinct, interpolate_within
from ifms_range.diagnostics import CHECK, GOOD, SUSPECT, Diagnostic, Flag, some_rows
from ifms_range.inputs.station_files import is_most
from ifms_range.options import remedies
from ifms_range.quality import equipment, steps
from ifms_range.residuals.segments import ResidualSegments
from ifms_range.stages.calibration import APART_S
from ifms_range.stages.iono_cal import Solution
from ifms_range.stages.rtlt import Band

_APART_SIGMAS = 5.0
_SHORTEST_PART, _MOST_PARTS = 10, 100  # samples; one unit may be off in only a part of the pass


def compare_units(
    band: Band, bands: Mapping[str, Band], fits: Mapping[str, ResidualSegments]
) -> Iterator[Diagnostic]:
    """Yield a diagnostic for each other unit whose ranges disagree with this band's.

    A unit that has failed, or lacks a delay, has its own message and is not compared.
    """
    for twin in filter(None, (bands.get(each.name) for each in band.ranging_pass.twins)):
        ours, theirs = fits[band.ranging_pass.name], fits[twin.ranging_pass.name]
        theirs_s = interpolate_within(
            band.time_s,
            twin.time_s[theirs.valid],
            twin.observed.excess_s[theirs.valid],
            twin.measurement.samples.longest_step_s,
        )
        rows = ours.valid & np.isfinite(theirs_s)
        if not (band.delays.complete and twin.delays.complete and rows.any()):
            continue
        their_noise_ns = np.interp(band.time_s, twin.time_s, theirs.model.noise.receivers_ns)
        noise_s = np.nan_to_num(np.hypot(ours.model.noise.receivers_ns, their_noise_ns)) * 1e-9
        apart_s = band.observed.excess_s - theirs_s
        is_apart = _beyond_the_noise(apart_s, noise_s, np.flatnonzero(rows))
        if is_apart.any():
            is_throughout = is_most(int(is_apart.sum()), int((rows & ~is_apart).sum()))
            yield _disagreement(band, twin, apart_s, is_apart, is_throughout)


def _beyond_the_noise(apart_s: Floats, noise_s: Floats, rows: Ints) -> Mask:
    """Return the rows in those parts of the pass where the median difference exceeds the noise."""
    is_apart = np.zeros(len(apart_s), dtype=np.bool_)
    for part in np.array_split(rows, np.clip(len(rows) // _SHORTEST_PART, 1, _MOST_PARTS)):
        limit_s = max(APART_S, _APART_SIGMAS * float(np.median(noise_s[part])))
        is_apart[part] = abs(np.median(apart_s[part])) > limit_s
    return is_apart


def _disagreement(
    band: Band, twin: Band, differences_s: Floats, is_apart: Mask, is_throughout: bool
) -> Diagnostic:
    """Report that two units disagree.

    All rows are flagged, since a fault that shows in one part may have begun before it.
    """
    name, where = band.ranging_pass.name, some_rows(band.time_s, is_apart)
    remedy = remedies.skip(name, "the units disagree")
    if not is_throughout:
        first, last = band.time_s[is_apart][[0, -1]].tolist()
        remedy = remedies.exclude(name, [(timescale.iso(first), timescale.iso(last))])
    apart_s = float(np.quantile(differences_s[is_apart], 0.5, method="nearest"))
    periods = apart_s * band.measurement.samples.tone_hz[0]
    size = f"{apart_s * 1e9:+.0f} ns"
    if has_slipped := bool(abs(periods) > 0.5):
        size += f" ({periods:+.2f} tone periods)"
    return Diagnostic(
        SUSPECT if has_slipped else CHECK,
        "units disagree",
        f"Another unit recorded the same signal as {twin.ranging_pass.name}, and this pass differs"
        f" from it by {size} in {where}. One pass cannot tell which is right"
        + (", so both are withheld." if has_slipped else "."),
        "Compare both with neighbouring passes, and check their calibrations. If this one is"
        f" wrong, add {remedy}.",
        abs(apart_s) * 1e9,
        Flag.DOUBTFUL_CALIBRATION,
        withholds=has_slipped,
    )


def inherit_from_other_band(
    solution: Solution, trusted: Mask, fits: Mapping[str, ResidualSegments]
) -> Iterator[Diagnostic]:
    """Yield the diagnostics of the other band that affect this band's plasma correction.

    `trusted` marks the rows whose differential range (column 9) is applied. A diagnostic that is
    accepted in the other band's pass is accepted here too.
    """
    bands = {each.ranging_pass.name: each for each in solution.others}
    for number in distinct(solution.differential.partner[trusted]):
        other = solution.others[number - 1]
        for diagnostic in _inherited(other, bands, fits):
            if diagnostic.name.lower() not in other.ranging_pass.options.quality.accept:
                cause = f"In the other band, {other.ranging_pass.name}: {diagnostic.cause}"
                yield replace(diagnostic, name=f"{diagnostic.name} in the other band", cause=cause)


def miscalibrations(
    others: Sequence[Band], fits: Mapping[str, ResidualSegments]
) -> dict[str, list[Diagnostic]]:
    """Return for each other band what withholds the whole of it, so that it corrects no other."""
    bands = {each.ranging_pass.name: each for each in others}
    return {name: list(_withholding(other, bands, fits)) for name, other in bands.items()}


def _withholding(
    other: Band, bands: Mapping[str, Band], fits: Mapping[str, ResidualSegments]
) -> Iterator[Diagnostic]:
    """Yield a diagnostic for each calibration fault that withholds all of the other band."""
    for diagnostic in (
        *equipment.diagnostics(other.measurement),
        *compare_units(other, bands, fits),
    ):
        if (
            diagnostic.withholds
            and diagnostic.name.lower() not in other.ranging_pass.options.quality.accept
        ):
            cause = (
                f"The other band, {other.ranging_pass.name}, is withheld ({diagnostic.name}), so"
                " it does not correct this one."
            )
            topic = f"{diagnostic.name} in the other band"
            yield Diagnostic(CHECK, topic, cause, "Follow the warning of that pass first.")


def _inherited(
    other: Band, bands: Mapping[str, Band], fits: Mapping[str, ResidualSegments]
) -> Iterator[Diagnostic]:
    """Yield the diagnostics of the other band that enter the differential range.

    Its steps, gaps and outliers do not, since `band_screening` keeps them out of column 9.
    """
    for diagnostic in (
        *equipment.diagnostics(other.measurement),
        *equipment.check_files(other.measurement, False),
        *steps.drifts(other, fits[other.ranging_pass.name]),
    ):
        if diagnostic.severity > GOOD:
            yield Diagnostic(CHECK, diagnostic.name, diagnostic.cause, diagnostic.remedy)
    # Another unit would have given another correction, so this pass inherits their disagreement.
    yield from compare_units(other, bands, fits)
