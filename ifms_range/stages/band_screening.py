"""Choose the rows in which column 9, S minus X, may correct the plasma.

Any error of one band would be taken for plasma, and so spoil both.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats, Mask, distinct
from ifms_range.diagnostics import CHECK, GOOD, SUSPECT, Diagnostic, Flag, some_rows
from ifms_range.errors import InputError
from ifms_range.options import remedies
from ifms_range.physics import plasma, rays, statistics
from ifms_range.physics.constants import INTER_BAND_SIGMA_S, STORM, USUAL_ELECTRONS_CM3
from ifms_range.residuals.segments import (
    FASTEST_PLASMA_NS_S,
    NOISY_IN_PART_S,
    NOISY_S,
    ResidualSegments,
)
from ifms_range.stages.calibration import APART_S
from ifms_range.stages.rtlt import Band, Differential

_FEW = 30  # rows; so few of a longer pass cannot be judged, and must not outweigh its others
_MARGIN_S = 50e-9  # well beyond the noise, and the 17 ns between the transponder's bands
_CARRIED = {"X": 0.2, "S": 1.2}  # the share of the other band's error that enters each
_NEGATIVE_SIGMAS = 2.0  # the ionosphere and the wind add several more to a true column 9
_USUAL_NOISE_S, _CORRELATED_S = 3.5e-9, 30.0  # of column 9, with the real pass's noise in each band
_SEVERAL = 3.0  # times the usual solar wind: nearly six sigmas of its variation
_IONOSPHERE_TECU = 150.0  # vertical, at a solar maximum
_LOW_RAY = 3.0  # the slant factor at the horizon
_NEVER = 4.0  # times what a storm gives
_CORONA_DEG = 5.0  # nearer the Sun, the density is far above the solar wind's law


_ROWS_A_SIDE = 5
_HANDOVER_MARGIN_NS = APART_S * 1e9  # like two units, they may have different calibrations


@dataclass(frozen=True)
class Screening:
    """What is known of the bands before the plasma is corrected."""

    own: ResidualSegments
    trusted: Mask  # the rows whose column 9 may be applied
    diagnostics: list[Diagnostic]


def with_partners(
    band: Band, ranged: Mapping[str, Band], errors: Mapping[str, InputError]
) -> tuple[Band, tuple[Band, ...]]:
    """A band, and those of its partners that have samples in or next to it.

    The band gets a journal of its own, so that what it notes from here on reaches no partner.
    """
    band, others = replace(band, measurement=band.measurement.with_own_provenance()), []
    for partner in band.ranging_pass.partners:
        if error := errors.get(partner.name):
            if band.ranging_pass.options.calibration.differential_range == "true":
                raise error
            words = f"The other band, {partner.name}, is not used"
            band.provenance.passed_over("other band unreadable", error, words, is_error=True)
            continue
        other = ranged[partner.name]
        margin_s = other.measurement.samples.longest_step_s
        start_s, end_s = band.time_s[0] - margin_s, band.time_s[-1] + margin_s
        if ((other.time_s >= start_s) & (other.time_s <= end_s)).any():
            others.append(other)
    return band, tuple(others)


def screen(
    band: Band,
    others: Sequence[Band],
    differential: Differential,
    found: Mapping[str, ResidualSegments],
    miscalibrated: Mapping[str, Sequence[Diagnostic]],
) -> Screening:
    """Return the rows whose column 9 is applied, and why the others are not.

    `found` has each band's steps and outliers, and `miscalibrated` what withholds a whole band.
    Both are by the name of the pass.
    """
    own, diagnostics = found[band.ranging_pass.name], list[Diagnostic]()
    trusted = np.zeros(len(band.time_s), dtype=np.bool_)
    for number in distinct(differential.partner[differential.partner > 0]):
        other, met = others[number - 1], differential.partner == number
        if met.sum() < min(_FEW, len(met) / 2):
            diagnostics.append(_about_few_rows(other.ranging_pass.name, int(met.sum()), len(met)))
            continue
        if faults := miscalibrated.get(other.ranging_pass.name):
            diagnostics += faults
            continue
        theirs = found[other.ranging_pass.name]
        pairing = _paired(band, own, other, theirs, np.where(met, differential.delay_s, np.nan))
        diagnostics += [*pairing.diagnostics, *_carried_over(band, other, theirs, pairing)]
        if not (theirs.slips and pairing.is_open):
            trusted |= pairing.trusted
    if jump := first_jump(band, others, differential, trusted):
        return Screening(own, np.zeros_like(trusted), [*diagnostics, jump])
    return Screening(own, trusted, diagnostics)


@dataclass(frozen=True)
class _Pairing:
    """This band against one other."""

    trusted: Mask
    diagnostics: list[Diagnostic]
    is_open: bool  # nothing tells which side of the other band's step is right


def _paired(
    band: Band, own: ResidualSegments, other: Band, theirs: ResidualSegments, differential_s: Floats
) -> _Pairing:
    """Column 9 is judged for each pair of levels that the two bands have between their steps."""
    time_s, their_time_s = band.time_s, other.time_s
    are_sound = own.valid & (np.interp(time_s, their_time_s, theirs.valid) == 1)
    are_tame = ~own.outlier & (np.interp(time_s, their_time_s, theirs.outlier) == 0)
    paired = are_tame & np.isfinite(differential_s)
    nearest = their_time_s.searchsorted(time_s).clip(max=len(their_time_s) - 1)
    their_level_s = theirs.level_s[nearest]

    trusted, diagnostics = np.zeros(len(time_s), dtype=np.bool_), []
    possible_s = []  # the other band's levels that give a column 9 which plasma can cause
    for level_s in np.unique(own.level_s[paired]):
        on_our_level = paired & (own.level_s == level_s)
        for their_s in np.unique(their_level_s[on_our_level]):
            rows = on_our_level & (their_level_s == their_s)
            noise_s = _noise_of_the_median_s(time_s[rows], differential_s[rows])
            diagnostic, is_plasma = _judged(band, other, differential_s, rows, noise_s)
            if is_plasma:
                trusted |= rows & are_sound
            if is_plasma and (rows & own.valid).any():
                possible_s.append(their_s)
            # A step in either band has its own doubt, and explains this one.
            if diagnostic and (rows & are_sound).any():
                diagnostics.append(diagnostic)
    half_a_period_s = 0.5 / other.measurement.samples.tone_hz[0]
    is_open = not theirs.valid.any() or np.ptp(possible_s or [0.0]) > half_a_period_s
    return _Pairing(trusted, diagnostics, bool(is_open))


def _carried_over(
    band: Band, other: Band, theirs: ResidualSegments, pairing: _Pairing
) -> Iterator[Diagnostic]:
    """The other band's faults, as far as they enter this one."""
    share = _CARRIED[band.measurement.link.band]
    noise_s = np.interp(band.time_s, other.time_s, theirs.model.noise.receivers_ns) * 1e-9
    is_loud = pairing.trusted & (noise_s * share > NOISY_IN_PART_S)
    if theirs.noise_s * share > NOISY_S:
        yield _about_their_noise(theirs.noise_s, "")
    elif is_loud.any():
        yield _about_their_noise(noise_s[is_loud].max(), f" in {some_rows(band.time_s, is_loud)}")
    if theirs.unchecked:
        beyond = pairing.trusted & (band.time_s >= other.time_s[theirs.unchecked[0].row])
        if beyond.any():
            yield _about_their_gap(other.ranging_pass.name, beyond)
    if theirs.slips:
        yield _about_their_slip(other.ranging_pass.name, theirs, pairing.is_open)


def _about_few_rows(name: str, count: int, total: int) -> Diagnostic:
    cause = (
        f"The other band, {name}, meets only {count} of {total} samples, too few to correct any."
    )
    return Diagnostic(GOOD, "few rows of the other band", cause, "No action is needed.")


def _about_their_noise(noise_s: float, where: str) -> Diagnostic:
    cause = f"The other band's noise is {noise_s * 1e9:.0f} ns{where}, and enters this one."
    return Diagnostic(CHECK, "noise in the other band", cause, "Settle that pass first.")


def _about_their_gap(name: str, rows: Mask) -> Diagnostic:
    cause = f"The other band, {name}, may have slipped in a gap, and corrects what follows it."
    remedy = "Settle that pass first, and this one likewise."
    return Diagnostic(CHECK, "unchecked gap", cause, remedy, None, Flag.UNCHECKED_GAP, rows)


def _about_their_slip(name: str, theirs: ResidualSegments, is_open: bool) -> Diagnostic:
    cause = f"The other band, {name}, steps by {theirs.slips[0].height_ns:.0f} ns"
    if is_open:
        cause += ". Either side may be the right one, so neither corrects this band."
    else:
        cause += (
            f", so its {theirs.on_a_doubtful_side.sum()} doubtful samples do not correct this one."
        )
    return Diagnostic(
        CHECK if is_open else GOOD, "step in the other band", cause, "Settle that pass first."
    )


def _noise_of_the_median_s(time_s: Floats, values_s: Floats) -> float:
    """A few samples say little of their noise, which is then taken to be the usual one."""
    changes_s = np.diff(values_s)
    noise_s = statistics.robust_sigma(changes_s) if len(changes_s) else 0.0
    independent = min(len(time_s), 1 + np.ptp(time_s) / _CORRELATED_S)
    return float(max(noise_s, _USUAL_NOISE_S) / np.sqrt(independent))


def _judged(
    band: Band, other: Band, differential_s: Floats, rows: Mask, noise_s: float
) -> tuple[Diagnostic | None, bool]:
    """Return the doubt about one segment of column 9, and whether it can be plasma."""
    own, down = band.measurement, band.prediction.down
    s_band_hz, x_band_hz = sorted(each.measurement.link.downlink_hz for each in (band, other))
    tecu_a_second = float(plasma.content_from_bands_tecu(np.array(1.0), s_band_hz, x_band_hz))
    wind_s = USUAL_ELECTRONS_CM3 * down.solar_wind_tecu[rows].max() / tecu_a_second
    zenith_s = _IONOSPHERE_TECU / tecu_a_second
    ionosphere_s = zenith_s * rays.slant_factor(down.sight.elevation_deg[rows]).mean()
    least_s = -_NEGATIVE_SIGMAS * np.hypot(INTER_BAND_SIGMA_S, noise_s)
    usual_s = _SEVERAL * wind_s + ionosphere_s - least_s
    most_s = STORM * wind_s + _LOW_RAY * zenith_s + _MARGIN_S
    if (angle_deg := down.sun_angle_deg[rows].min()) <= _CORONA_DEG:
        usual_s = most_s = np.inf
    seen_s, period_s = float(np.median(differential_s[rows])), 1 / own.samples.tone_hz[0]
    if least_s <= seen_s <= usual_s:
        return None, True

    count = int((seen_s + _MARGIN_S) // period_s)
    is_slip = not 0 <= seen_s <= most_s and count != 0 and seen_s - count * period_s <= most_s
    is_slip &= abs(seen_s) > period_s / 2
    cause = f"S minus X is {seen_s * 1e9:.0f} ns in {some_rows(own.samples.time_s, rows)}, and "
    at_that_angle = f"at {angle_deg:.0f} deg from the Sun"
    if not is_slip and 0 < seen_s < _NEVER * most_s:
        cause += (
            f"the usual solar wind gives {wind_s * 1e9:.0f} ns {at_that_angle}. It is applied as"
            " plasma. If it is an error of one band, both are wrong now."
        )
        one_band = remedies.for_pass(
            own.ranging_pass.name, "calibration.differential_range", "false"
        )
        remedy = (
            f"Check both bands' calibrations. To do without column 9, add {one_band}; if it is"
            f" plasma, {remedies.accept(own.ranging_pass.name, 'unusual plasma')}."
        )
        return Diagnostic(
            CHECK, "unusual plasma", cause, remedy, seen_s * 1e9, Flag.BANDS_DISAGREE, rows
        ), True

    if seen_s > 0:
        cause += f"even a storm gives only {most_s * 1e9:.0f} ns {at_that_angle}."
    else:
        cause += "plasma can only make it positive."
    if is_slip:
        cause += f" It is near {count:+d} tone periods, so one band has slipped."
    # The band that lies by the prediction is the more likely right, though the orbit is off too.
    ours_s = float(np.median(band.uncorrected_residual_s[rows]))
    theirs_s = ours_s + (seen_s if own.link.band == "X" else -seen_s)
    is_theirs = abs(ours_s) < abs(theirs_s) / 3
    is_ours = abs(theirs_s) < abs(ours_s) / 3
    if is_theirs or is_ours:
        blamed = (other if is_theirs else band).measurement.link.band
        cause += f" The {blamed} band is much the further from the prediction."
    cause += " Column 9 is not applied; each band keeps its model of the ionosphere."
    wrong = (other if is_theirs else band).ranging_pass.name
    remedy = (
        "Hold both bands against neighbouring passes, and check their calibrations. If"
        f" {wrong} is the wrong one, add {remedies.skip(wrong, 'the bands disagree')}."
    )
    if is_theirs:
        return Diagnostic(CHECK, "other band is off", cause, remedy, abs(seen_s) * 1e9), False
    is_large = abs(seen_s) > _MARGIN_S
    if withholds := bool(abs(seen_s) > period_s / 2 or (is_ours and is_large)):
        cause += " These rows are withheld."
    return Diagnostic(
        SUSPECT if is_large else CHECK,
        "bands disagree",
        cause,
        remedy,
        abs(seen_s) * 1e9,
        Flag.BANDS_DISAGREE,
        rows,
        withholds=withholds,
    ), False


def first_jump(
    band: Band, others: Sequence[Band], differential: Differential, trusted: Mask
) -> Diagnostic | None:
    """Return the first jump of column 9 where one recording takes over from another.

    Each recording is fitted on its own, so no fit sees a slip that came with a restart.
    """
    time_s, partner = band.time_s[trusted], differential.partner[trusted]
    delay_ns = differential.delay_s[trusted] * 1e9
    for row in (np.flatnonzero(np.diff(partner)) + 1).tolist():
        before, after = slice(max(row - _ROWS_A_SIDE, 0), row), slice(row, row + _ROWS_A_SIDE)
        jump_ns = float(np.median(delay_ns[after]) - np.median(delay_ns[before]))
        noise_ns = np.ptp(delay_ns[before]) + np.ptp(delay_ns[after])
        plasma_ns = FASTEST_PLASMA_NS_S * (np.median(time_s[after]) - np.median(time_s[before]))
        if abs(jump_ns) > _HANDOVER_MARGIN_NS + noise_ns + plasma_ns:
            earlier, later = (others[partner[i] - 1].ranging_pass.name for i in (row - 1, row))
            return _about_a_jump(earlier, later, time_s[row], jump_ns)
    return None


def _about_a_jump(earlier: str, later: str, time_s: float, jump_ns: float) -> Diagnostic:
    cause = (
        f"S minus X jumps by {jump_ns:+.0f} ns at {timescale.iso(time_s)}, where {later} takes"
        f" over from {earlier}. Either may be the right one, so neither corrects this band."
    )
    reason = "it jumps against another recording"
    remedy = (
        "Hold both against neighbouring passes. If the later is wrong, add"
        f" {remedies.skip(later, reason)}; if the earlier is, {remedies.skip(earlier, reason)}."
    )
    return Diagnostic(CHECK, "step in the other band", cause, remedy, abs(jump_ns))
