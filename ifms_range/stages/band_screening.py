"""Choose the rows in which the differential range (column 9, S minus X) may correct the plasma.

An instrumental error in one band would be taken for plasma, and the correction would then put it
into both bands. So column 9 is applied only where both bands are valid and its value is one that
plasma can cause.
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
from ifms_range.stages.rtlt import Band, Differential, differential

UNUSUAL_PLASMA = "unusual plasma"

_MIN_COMMON_ROWS = 30  # rows; fewer are too few to check, unless they are half of the pass
_MARGIN_S = 50e-9  # well beyond the noise, and the 17 ns between the transponder's bands
_ERROR_TRANSFER = {"X": 0.2, "S": 1.2}  # the share of the other band's error that enters each
_NEGATIVE_SIGMAS = 2.0  # the ionosphere and the wind add several more to a true column 9
_USUAL_NOISE_S, _CORRELATION_TIME_S = 3.5e-9, 30.0  # of column 9, from the real sample pass
_USUAL_WIND_FACTOR = 3.0  # times the usual solar wind: nearly six sigmas of its variation
_IONOSPHERE_TECU = 150.0  # vertical, at a solar maximum
_HORIZON_SLANT_FACTOR = 3.0  # the slant factor at the horizon
_IMPOSSIBLE_FACTOR = 4.0  # times what a storm gives
_CORONA_DEG = 5.0  # nearer the Sun, the density is far above the solar wind's law
_JUMP_WINDOW_ROWS = 5
_HANDOVER_MARGIN_NS = APART_S * 1e9  # two recordings may have different calibrations


@dataclass(frozen=True)
class Screening:
    """The result of screening one band against the other, before the plasma is corrected."""

    own: ResidualSegments  # this band's steps and outliers
    trusted: Mask  # the rows whose column 9 may be applied
    diagnostics: list[Diagnostic]


def with_partners(
    band: Band, ranged: Mapping[str, Band], errors: Mapping[str, InputError]
) -> tuple[Band, tuple[Band, ...]]:
    """Return a band, and the recordings of the other band that overlap or adjoin it in time.

    The band gets a copy of its provenance, so that later notes do not reach the other band's log.
    """
    band, others = replace(band, measurement=band.measurement.with_own_provenance()), []
    for partner in band.ranging_pass.partners:
        if error := errors.get(partner.name):
            if band.ranging_pass.options.calibration.differential_range == "true":
                raise error
            message = f"The other band, {partner.name}, is not used"
            band.provenance.passed_over("other band unreadable", error, message, is_error=True)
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
    restarts: Sequence[Band],
    s_minus_x: Differential,
    fits: Mapping[str, ResidualSegments],
    miscalibrated: Mapping[str, Sequence[Diagnostic]],
) -> Screening:
    """Return the rows whose column 9 is applied, with diagnostics for the others.

    `restarts` are the other recordings of this band. `fits` has each band's steps and outliers.
    `miscalibrated` has the diagnostics that withhold a whole band. The key of both is the name of
    the pass.
    """
    screening = _screen_each_recording(band, others, s_minus_x, fits, miscalibrated)
    trusted, diagnostics = screening.trusted, list(screening.diagnostics)
    # The other band ran on through a restart of this one, so it shows whether this one has jumped.
    recordings = sorted((band, *restarts), key=lambda each: each.time_s[0])
    for number in distinct(s_minus_x.partner[trusted]) if restarts else ():
        other = others[number - 1]
        theirs = differential(other, recordings)
        usable = _screen_each_recording(other, recordings, theirs, fits, miscalibrated).trusted
        for jump in _jumps(other, recordings, theirs, usable):
            if band.ranging_pass.name in (jump.earlier, jump.later):
                diagnostics.append(_about_our_jump(jump, band.measurement.samples.tone_hz[0]))
    for jump in _jumps(band, others, s_minus_x, trusted):
        return Screening(screening.own, np.zeros_like(trusted), [*diagnostics, _about_a_jump(jump)])
    return Screening(screening.own, trusted, diagnostics)


def _screen_each_recording(
    band: Band,
    others: Sequence[Band],
    differential: Differential,
    fits: Mapping[str, ResidualSegments],
    miscalibrated: Mapping[str, Sequence[Diagnostic]],
) -> Screening:
    """Screen a band against each recording of the other band on its own."""
    own, diagnostics = fits[band.ranging_pass.name], list[Diagnostic]()
    trusted = np.zeros(len(band.time_s), dtype=np.bool_)
    for number in distinct(differential.partner[differential.partner > 0]):
        other, common = others[number - 1], differential.partner == number
        if common.sum() < min(_MIN_COMMON_ROWS, len(common) / 2):
            diagnostics.append(
                _about_few_rows(other.ranging_pass.name, int(common.sum()), len(common))
            )
            continue
        if faults := miscalibrated.get(other.ranging_pass.name):
            diagnostics += faults
            continue
        theirs = fits[other.ranging_pass.name]
        pairing = _compare_bands(
            band, own, other, theirs, np.where(common, differential.delay_s, np.nan)
        )
        diagnostics += [*pairing.diagnostics, *_transferred_errors(band, other, theirs, pairing)]
        if not (theirs.slips and pairing.is_ambiguous):
            trusted |= pairing.trusted
    return Screening(own, trusted, diagnostics)


@dataclass(frozen=True)
class _Pairing:
    """The comparison of this band with one recording of the other band."""

    trusted: Mask
    diagnostics: list[Diagnostic]
    is_ambiguous: bool  # it is unknown which side of the other band's step is right


def _compare_bands(
    band: Band, own: ResidualSegments, other: Band, theirs: ResidualSegments, differential_s: Floats
) -> _Pairing:
    """Check column 9 in each segment in which neither band has a step."""
    time_s, their_time_s = band.time_s, other.time_s
    both_valid = own.valid & (np.interp(time_s, their_time_s, theirs.valid) == 1)
    no_outlier = ~own.outlier & (np.interp(time_s, their_time_s, theirs.outlier) == 0)
    paired = no_outlier & np.isfinite(differential_s)
    nearest = their_time_s.searchsorted(time_s).clip(max=len(their_time_s) - 1)
    their_level_s = theirs.level_s[nearest]

    trusted, diagnostics = np.zeros(len(time_s), dtype=np.bool_), []
    possible_s = []  # the other band's levels that give a column 9 which plasma can cause
    for level_s in np.unique(own.level_s[paired]):
        on_our_level = paired & (own.level_s == level_s)
        for their_s in np.unique(their_level_s[on_our_level]):
            rows = on_our_level & (their_level_s == their_s)
            noise_s = _noise_of_the_median_s(time_s[rows], differential_s[rows])
            diagnostic, is_plasma = _check_segment(band, other, differential_s, rows, noise_s)
            if is_plasma:
                trusted |= rows & both_valid
            if is_plasma and (rows & own.valid).any():
                possible_s.append(their_s)
            # A step in either band has its own diagnostic, and explains this one.
            if diagnostic and (rows & both_valid).any():
                diagnostics.append(diagnostic)
    half_a_period_s = 0.5 / other.measurement.samples.tone_hz[0]
    is_ambiguous = not theirs.valid.any() or np.ptp(possible_s or [0.0]) > half_a_period_s
    return _Pairing(trusted, diagnostics, bool(is_ambiguous))


def _transferred_errors(
    band: Band, other: Band, theirs: ResidualSegments, pairing: _Pairing
) -> Iterator[Diagnostic]:
    """Yield the other band's noise, gaps and slips, where they enter this band's correction."""
    share = _ERROR_TRANSFER[band.measurement.link.band]
    noise_s = np.interp(band.time_s, other.time_s, theirs.model.noise.receivers_ns) * 1e-9
    is_noisy = pairing.trusted & (noise_s * share > NOISY_IN_PART_S)
    if theirs.noise_s * share > NOISY_S:
        yield _about_their_noise(theirs.noise_s, "")
    elif is_noisy.any():
        yield _about_their_noise(noise_s[is_noisy].max(), f" in {some_rows(band.time_s, is_noisy)}")
    if theirs.unchecked:
        beyond = pairing.trusted & (band.time_s >= other.time_s[theirs.unchecked[0].row])
        if beyond.any():
            yield _about_their_gap(other.ranging_pass.name, beyond)
    if theirs.slips:
        yield _about_their_slip(other.ranging_pass.name, theirs, pairing.is_ambiguous)


def _about_few_rows(name: str, count: int, total: int) -> Diagnostic:
    cause = (
        f"The other band, {name}, overlaps only {count} of {total} samples, too few to correct any."
    )
    return Diagnostic(GOOD, "few rows of the other band", cause, "No action is needed.")


def _about_their_noise(noise_s: float, where: str) -> Diagnostic:
    cause = (
        f"The other band's noise is {noise_s * 1e9:.0f} ns{where}, and the plasma correction adds"
        " noise from it to this band."
    )
    return Diagnostic(
        CHECK, "noise in the other band", cause, "Follow the warning of that pass first."
    )


def _about_their_gap(name: str, rows: Mask) -> Diagnostic:
    cause = (
        f"The other band, {name}, may have slipped in a gap, and it is used to correct the samples"
        " after that gap."
    )
    remedy = "Follow the warning of that pass first, and then do the same for this one."
    return Diagnostic(CHECK, "unchecked gap", cause, remedy, None, Flag.UNCHECKED_GAP, rows)


def _about_their_slip(name: str, theirs: ResidualSegments, is_ambiguous: bool) -> Diagnostic:
    cause = f"The other band, {name}, steps by {theirs.slips[0].height_ns:.0f} ns"
    if is_ambiguous:
        cause += ". Either side may be the right one, so neither corrects this band."
    else:
        cause += (
            f", so its {theirs.on_a_doubtful_side.sum()} suspect samples do not correct this one."
        )
    return Diagnostic(
        CHECK if is_ambiguous else GOOD,
        "step in the other band",
        cause,
        "Follow the warning of that pass first.",
    )


def _noise_of_the_median_s(time_s: Floats, values_s: Floats) -> float:
    """Estimate the standard error of the median of column 9, allowing for correlated noise.

    A few samples may underestimate their noise, so the typical noise is a lower limit.
    """
    changes_s = np.diff(values_s)
    noise_s = statistics.robust_sigma(changes_s) if len(changes_s) else 0.0
    independent = min(len(time_s), 1 + np.ptp(time_s) / _CORRELATION_TIME_S)
    return float(max(noise_s, _USUAL_NOISE_S) / np.sqrt(independent))


def _check_segment(
    band: Band, other: Band, differential_s: Floats, rows: Mask, noise_s: float
) -> tuple[Diagnostic | None, bool]:
    """Return the diagnostic of one segment of column 9, if any, and whether it can be plasma.

    The segment's median is compared with the delay of the ionosphere and the solar wind. A value
    that is significantly negative, a whole number of tone periods, or far above that of a solar
    storm is an error of one band.
    """
    own, down = band.measurement, band.prediction.down
    s_band_hz, x_band_hz = sorted(each.measurement.link.downlink_hz for each in (band, other))
    tecu_per_s = float(plasma.content_from_bands_tecu(np.array(1.0), s_band_hz, x_band_hz))
    wind_s = USUAL_ELECTRONS_CM3 * down.solar_wind_tecu[rows].max() / tecu_per_s
    zenith_s = _IONOSPHERE_TECU / tecu_per_s
    ionosphere_s = zenith_s * rays.slant_factor(down.sight.elevation_deg[rows]).mean()
    min_s = -_NEGATIVE_SIGMAS * np.hypot(INTER_BAND_SIGMA_S, noise_s)
    usual_s = _USUAL_WIND_FACTOR * wind_s + ionosphere_s - min_s
    max_s = STORM * wind_s + _HORIZON_SLANT_FACTOR * zenith_s + _MARGIN_S
    if (angle_deg := down.sun_angle_deg[rows].min()) <= _CORONA_DEG:
        usual_s = max_s = np.inf
    median_s, period_s = float(np.median(differential_s[rows])), 1 / own.samples.tone_hz[0]
    if min_s <= median_s <= usual_s:
        return None, True

    count = int((median_s + _MARGIN_S) // period_s)
    is_slip = not 0 <= median_s <= max_s and count != 0 and median_s - count * period_s <= max_s
    is_slip &= abs(median_s) > period_s / 2
    cause = f"S minus X is {median_s * 1e9:.0f} ns in {some_rows(own.samples.time_s, rows)}, and "
    at_that_angle = f"at {angle_deg:.0f} deg from the Sun"
    if not is_slip and 0 < median_s < _IMPOSSIBLE_FACTOR * max_s:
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
            CHECK, UNUSUAL_PLASMA, cause, remedy, median_s * 1e9, Flag.BANDS_DISAGREE, rows
        ), True

    if median_s > 0:
        cause += f"even a solar storm gives only {max_s * 1e9:.0f} ns {at_that_angle}."
    else:
        cause += "plasma can only make it positive."
    if is_slip:
        cause += f" It is near {count:+d} tone periods, so one band has slipped."
    is_ours, is_theirs = _which_is_off(band, other, rows, median_s)
    if is_theirs or is_ours:
        faulty_band = (other if is_theirs else band).measurement.link.band
        cause += f" The {faulty_band} band is much further from the prediction than the other."
    cause += " Column 9 is not applied; each band keeps its model of the ionosphere."
    wrong = (other if is_theirs else band).ranging_pass.name
    remedy = (
        f"Compare both bands with neighbouring passes, and check their calibrations. If {wrong} is"
        f" the wrong one, add {remedies.skip(wrong, 'the bands disagree')}."
    )
    if is_theirs:
        return Diagnostic(CHECK, "other band is off", cause, remedy, abs(median_s) * 1e9), False
    is_large = abs(median_s) > _MARGIN_S
    if withholds := bool(abs(median_s) > period_s / 2 or (is_ours and is_large)):
        cause += " These rows are withheld."
    return Diagnostic(
        SUSPECT if is_large else CHECK,
        "bands disagree",
        cause,
        remedy,
        abs(median_s) * 1e9,
        Flag.BANDS_DISAGREE,
        rows,
        withholds=withholds,
    ), False


def _which_is_off(band: Band, other: Band, rows: Mask, s_minus_x_s: float) -> tuple[bool, bool]:
    """Return for this band and the other whether it is much the further from the prediction.

    That one is more likely wrong, although the orbit has errors too. The usual solar wind is taken
    off first, since near the Sun it can cancel a slip of S band. If that does not decide, the wind
    is taken to be thin.
    """
    ours_s = float(np.median(band.uncorrected_residual_s[rows]))
    theirs_s = ours_s + (s_minus_x_s if band.measurement.link.band == "X" else -s_minus_x_s)
    usual_tecu = USUAL_ELECTRONS_CM3 * np.median(band.prediction.down.solar_wind_tecu[rows])
    for wind_tecu in np.array([[usual_tecu], [0.0]]):
        our_wind_s, their_wind_s = (
            sum(plasma.delay_s(wind_tecu, hz).item() for hz in (link.uplink_hz, link.downlink_hz))
            for link in (band.measurement.link, other.measurement.link)
        )
        our_error_s, their_error_s = abs(ours_s - our_wind_s), abs(theirs_s - their_wind_s)
        if min(our_error_s, their_error_s) < max(our_error_s, their_error_s) / 3:
            return our_error_s > their_error_s, their_error_s > our_error_s
    return False, False


@dataclass(frozen=True)
class _Jump:
    """A jump of column 9 where one recording of a band takes over from another."""

    earlier: str
    later: str
    time_s: float
    height_ns: float

    @property
    def cause(self) -> str:
        return (
            f"S minus X jumps by {self.height_ns:+.0f} ns at {timescale.iso(self.time_s)}, where"
            f" {self.later} takes over from {self.earlier}. Either may be the right one"
        )

    @property
    def remedy(self) -> str:
        later, earlier = (
            remedies.skip(name, "it jumps against another recording")
            for name in (self.later, self.earlier)
        )
        return (
            f"Compare both with neighbouring passes. If the later is wrong, add {later}; if the"
            f" earlier is, {earlier}."
        )


def _jumps(
    band: Band, others: Sequence[Band], differential: Differential, trusted: Mask
) -> Iterator[_Jump]:
    """Yield each jump of column 9 between two recordings of the other band.

    Each recording is fitted on its own, so no fit detects a slip at a restart of the receiver.
    """
    time_s, partner = band.time_s[trusted], differential.partner[trusted]
    delay_ns = differential.delay_s[trusted] * 1e9
    for row in (np.flatnonzero(np.diff(partner)) + 1).tolist():
        before, after = (
            slice(max(row - _JUMP_WINDOW_ROWS, 0), row),
            slice(row, row + _JUMP_WINDOW_ROWS),
        )
        jump_ns = float(np.median(delay_ns[after]) - np.median(delay_ns[before]))
        noise_ns = np.ptp(delay_ns[before]) + np.ptp(delay_ns[after])
        plasma_ns = FASTEST_PLASMA_NS_S * (np.median(time_s[after]) - np.median(time_s[before]))
        if abs(jump_ns) > _HANDOVER_MARGIN_NS + noise_ns + plasma_ns:
            earlier, later = (others[partner[i] - 1].ranging_pass.name for i in (row - 1, row))
            yield _Jump(earlier, later, time_s[row], jump_ns)


def _about_a_jump(jump: _Jump) -> Diagnostic:
    cause = f"{jump.cause}, so neither corrects this band."
    return Diagnostic(CHECK, "step in the other band", cause, jump.remedy, abs(jump.height_ns))


def _about_our_jump(jump: _Jump, tone_hz: float) -> Diagnostic:
    has_slipped = bool(abs(jump.height_ns) > 0.5e9 / tone_hz)
    return Diagnostic(
        SUSPECT if has_slipped else CHECK,
        "step at a restart",
        jump.cause + (", so both are withheld." if has_slipped else "."),
        jump.remedy,
        abs(jump.height_ns),
        Flag.BANDS_DISAGREE,
        withholds=has_slipped,
    )
