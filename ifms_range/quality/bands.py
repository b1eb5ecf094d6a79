"""Is column 9 plasma? Any error of one band would be taken for plasma, and so spoil both."""

from dataclasses import dataclass

import numpy as np

from ifms_range.arrays import Floats, Mask, distinct
from ifms_range.physics import plasma
from ifms_range.physics.constants import USUAL_ELECTRONS_CM3
from ifms_range.quality import stretches
from ifms_range.quality.doubt import CHECK, GOOD, SUSPECT, Doubt, Flag, some_rows
from ifms_range.quality.stretches import Stretches
from ifms_range.records.corrections import Ranges
from ifms_range.records.measurement import Readings
from ifms_range.records.prediction import Prediction
from ifms_range.records.shared import SharedWork

_MARGIN_S = 50e-9  # well beyond the noise, and the 17 ns between the transponder's bands
_CARRIED = {"X": 0.2, "S": 1.2}  # the share of the other band's error that enters each
_STORM = 8.0  # times the usual solar wind
_IONOSPHERE_TECU = 450.0  # 150 TECU, at a solar maximum, on a low ray
_NEVER = 4.0  # times what a storm gives
_CORONA_DEG = 5.0  # nearer the Sun, the density is far above the solar wind's law


@dataclass(frozen=True)
class Screening:
    """What is known of the bands before the plasma is corrected."""

    own: Stretches
    trusted: Mask  # the rows whose column 9 may be applied
    doubts: list[Doubt]


def screen(
    readings: Readings,
    prediction: Prediction,
    ranges: Ranges,
    troposphere_s: Floats,
    shared: SharedWork,
) -> Screening:
    """The troposphere is for the pass's own samples."""
    time_s = readings.own.samples.time_s
    residuals_s = [
        observed.excess_s - np.interp(band.samples.time_s, time_s, troposphere_s)
        for band, observed in zip(readings.bands, ranges.observed, strict=True)
    ]
    own = stretches.find(readings.own.samples, residuals_s[0], prediction, shared)
    doubts = list(stretches.doubts(readings.own, own, residuals_s[0]))
    trusted = np.zeros(len(time_s), dtype=np.bool_)
    for number in distinct(ranges.partner[ranges.partner > 0]):
        samples = readings.bands[number].samples
        theirs = stretches.find(samples, residuals_s[number], prediction, shared)
        possible_s = []  # the other band's levels that give a column 9 which plasma can cause
        is_sound = np.interp(time_s, samples.time_s, theirs.sound) == 1
        their_level_s = theirs.level_s[
            samples.time_s.searchsorted(time_s).clip(max=len(samples.time_s) - 1)
        ]
        paired = (
            (ranges.partner == number)
            & ~own.outlier
            & (np.interp(time_s, samples.time_s, theirs.outlier) == 0)
        )
        for level_s in np.unique((own.level_s + 1j * their_level_s)[paired]):
            rows = paired & (own.level_s == level_s.real) & (their_level_s == level_s.imag)
            doubt, is_plasma = _judged(
                readings, prediction.at(time_s), ranges.differential_s, residuals_s[0], rows
            )
            trusted |= rows & own.sound & is_sound & is_plasma
            possible_s += [level_s.imag] if is_plasma and (rows & own.sound).any() else []
            # A step in either band has its own doubt, and explains this one.
            doubts += [doubt] if doubt and (rows & own.sound & is_sound).any() else []
        if theirs.noise_s * _CARRIED[readings.own.link.band] > stretches.NOISY_S:
            cause = f"The other band's noise is {theirs.noise_s * 1e9:.0f} ns, and enters this one."
            doubts.append(Doubt(CHECK, "noise in the other band", cause, "Settle that pass first."))
        if theirs.slips:
            is_open = np.ptp(possible_s or [0.0]) > 0.5 / samples.tone_hz[0]
            trusted &= ~((ranges.partner == number) & is_open)
            doubts.append(_about_their_slip(readings.bands[number].origin.name, theirs, is_open))
    return Screening(own, trusted, doubts)


def _about_their_slip(name: str, theirs: Stretches, is_open: bool) -> Doubt:
    cause = f"The other band, {name}, steps by {theirs.slips[0].height_s * 1e9:.0f} ns"
    if is_open:
        cause += ". Plasma could give either side, so neither corrects this band."
    else:
        cause += f", so its {theirs.astray.sum()} doubtful samples do not correct this one."
    return Doubt(
        CHECK if is_open else GOOD, "step in the other band", cause, "Settle that pass first."
    )


def _judged(
    readings: Readings,
    prediction: Prediction,
    differential_s: Floats,
    residual_s: Floats,
    rows: Mask,
) -> tuple[Doubt | None, bool]:
    """One stretch of column 9: its doubt, and whether it can be plasma."""
    own, down = readings.own, prediction.down
    s_band_hz, x_band_hz = sorted(band.link.downlink_hz for band in readings.bands[:2])
    wind_tecu = (
        USUAL_ELECTRONS_CM3 * plasma.solar_wind_tecu(*(each[rows] for each in down.path)).max()
    )
    tecu_a_second = float(plasma.content_from_bands_tecu(np.array(1.0), s_band_hz, x_band_hz))
    angle_deg = down.sun_angle_deg[rows].min()
    most_s = (_STORM * wind_tecu + _IONOSPHERE_TECU) / tecu_a_second + _MARGIN_S
    most_s = most_s if angle_deg > _CORONA_DEG else np.inf
    seen_s, period_s = float(np.median(differential_s[rows])), 1 / own.samples.tone_hz[0]
    if -_MARGIN_S <= seen_s <= most_s:
        return None, True

    count = int((seen_s + _MARGIN_S) // period_s)
    is_slip = count != 0 and seen_s - count * period_s <= most_s
    limit = "plasma can only make it positive"
    if seen_s > 0:
        limit = f"even a storm gives only {most_s * 1e9:.0f} ns at {angle_deg:.0f} deg from the Sun"
    cause = (
        f"S minus X is {seen_s * 1e9:.0f} ns in {some_rows(own.samples.time_s, rows)}, and {limit}."
    )
    remedy = (
        "Check both bands' calibrations, or set"
        f" passes.{own.origin.name}.calibration.differential_range to false."
    )
    if not is_slip and 0 < seen_s < _NEVER * most_s:
        cause += " It is applied all the same."
        return Doubt(
            CHECK, "unusual plasma", cause, remedy, seen_s * 1e9, Flag.BANDS_DISAGREE, rows
        ), True

    if is_slip:
        cause += f" It is near {count:+d} tone periods, so one band has slipped."
    # The band that lies by the prediction is the more likely right, though the orbit is off too.
    ours_s = float(np.median(residual_s[rows]))
    theirs_s = ours_s + (seen_s if own.link.band == "X" else -seen_s)
    is_theirs = abs(ours_s) < abs(theirs_s) / 3
    if is_theirs or abs(theirs_s) < abs(ours_s) / 3:
        blamed = readings.bands[1 if is_theirs else 0].link.band
        cause += f" The {blamed} band is much the further from the prediction."
    cause += " Column 9 is not applied; each band keeps its model of the ionosphere."
    remedy = (
        "Hold both bands against neighbouring passes, check their calibrations, and skip the"
        " wrong one under passes."
    )
    if is_theirs:
        return Doubt(CHECK, "other band is off", cause, remedy, abs(seen_s) * 1e9), False
    return Doubt(
        SUSPECT, "bands disagree", cause, remedy, abs(seen_s) * 1e9, Flag.BANDS_DISAGREE, rows
    ), False
