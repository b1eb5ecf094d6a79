"""Column 9: the S band's range minus the X band's, which measures the downlink's plasma."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats, interpolate_within
from ifms_range.errors import CoverageError, InputError
from ifms_range.options.models import Calibration
from ifms_range.physics import ranging, statistics
from ifms_range.quality.journal import Journal
from ifms_range.records.corrections import Delays
from ifms_range.records.measurement import Link, Measurement
from ifms_range.records.prediction import Prediction
from ifms_range.stages import calibration
from ifms_range.stages.read_input import read as reader

_LONGEST_STEP_S = 120.0  # the other band is never interpolated across more
_IMPOSSIBLE_S = -50e-9  # well beyond the noise, and the 17 ns between the transponder's bands


@dataclass(frozen=True)
class Band:
    """The samples of one recording that lie within or just round the pass."""

    link: Link
    delays_s: Floats
    time_s: Floats
    delay_s: Floats
    code: Floats
    tone_hz: Floats
    step_s: float


def _band(measurement: Measurement, delays: Delays, start_s: float, end_s: float) -> Band:
    samples = measurement.samples
    rows = slice(*samples.time_s.searchsorted([start_s, end_s + 1e-4]))
    return Band(
        measurement.link, delays.total_s[rows], samples.time_s[rows], samples.delay_s[rows],
        samples.code[rows], samples.tone_hz[rows], samples.period_s,
    )  # fmt: skip


def read_partners(
    own: Measurement,
    delays: Delays,
    blocked: Mapping[str, InputError],
    options: Calibration,
    journal: Journal,
) -> list[Band]:
    """The other band's recordings, as far as both bands can be calibrated."""
    bands = []
    for partner in own.origin.partners:
        theirs = Journal()
        try:
            if partner.name in blocked:
                raise blocked[partner.name]
            measurement = reader.read(partner, options, theirs)
        except InputError as error:
            if options.differential_range == "true":
                raise
            journal.errors.append(f"The other band, {partner.name}, is not used: {error}")
            continue
        their_delays = calibration.delays(measurement, options, theirs)
        if not (delays.complete and their_delays.complete):
            journal.warn(
                f"There is no differential range with {partner.name}: it needs the equipment delay,"
                " the transponder delay and the Z-correction of both bands."
            )
            continue
        for warning in theirs.warnings:
            journal.warn(f"In the other band, {partner.name}: {warning}")
        journal.constants += [c for c in theirs.constants if c not in journal.constants]
        margin_s = _gap_s(measurement.samples.period_s)
        time_s = own.samples.time_s
        band = _band(measurement, their_delays, time_s[0] - margin_s, time_s[-1] + margin_s)
        bands += [band] if len(band.time_s) else []
    return bands


def _gap_s(step_s: float) -> float:
    return min(max(2.5 * step_s, 5.0), _LONGEST_STEP_S)


def s_minus_x_s(
    measurement: Measurement,
    delays: Delays,
    partners: Sequence[Band],
    prediction: Prediction,
    options: Calibration,
    journal: Journal,
) -> Floats:
    """At the times of the measurement; NaN where the other band is missing.

    The range changes by microseconds a second, so it is each band's difference from the
    prediction that is interpolated between time tags.
    """
    own = _band(measurement, delays, -np.inf, np.inf)
    difference_s = np.full(len(own.time_s), np.nan)
    for partner in partners:
        theirs_s = interpolate_within(
            own.time_s, partner.time_s, _excess_s(partner, prediction), _gap_s(partner.step_s)
        )
        difference_s = np.where(
            np.isnan(difference_s), theirs_s - _excess_s(own, prediction), difference_s
        )
    slipped = np.abs(difference_s) > ranging.ambiguity_s(own.code, own.tone_hz) / 4
    if slipped.any():
        journal.warn(
            f"The bands are a large part of an ambiguity apart in {slipped.sum()} samples, which"
            " get no differential range."
        )
        difference_s[slipped] = np.nan
    if options.differential_range == "true" and np.isnan(difference_s).all():
        cause = (
            "differential_range is true, but no calibrated samples of the other band"
            " overlap this pass"
        )
        raise CoverageError(cause, "Add the other band with its calibration, or set it to auto.")
    difference_s = difference_s if own.link.band == "X" else -difference_s
    _doubt(own, difference_s, options, journal)
    return difference_s


def _doubt(own: Band, difference_s: Floats, options: Calibration, journal: Journal) -> None:
    """Any error of one band against the other is taken for plasma, and so spoils both."""
    dual = np.isfinite(difference_s)
    if not dual.any():
        return
    remedy = "Check both bands' delays, or set calibration.differential_range to false."
    for option in ("equipment_delay_ns", "transponder_delay_ns"):
        given = getattr(options, option)
        if given.get("S") and given.get("S") == given.get("X"):
            journal.warn(
                f"calibration.{option} has one value for both bands, so any real difference"
                " between them is taken for plasma. Give it as {X: ..., S: ...}."
            )
    if (low_s := np.percentile(difference_s[dual], 10)) < _IMPOSSIBLE_S:
        journal.warn(
            f"S minus X is {low_s * 1e9:.0f} ns or less in a tenth of the samples, and plasma can"
            f" only make it positive. {remedy}"
        )
    if step := statistics.first_step(own.time_s[dual], difference_s[dual], 0.5 / own.tone_hz[0]):
        journal.warn(
            f"S minus X steps by {step[1] * 1e9:.0f} ns at"
            f" {timescale.iso(own.time_s[dual][step[0]])}, so one band may have slipped. {remedy}"
        )


def _excess_s(band: Band, prediction: Prediction) -> Floats:
    predicted_s = prediction.twlt_s[prediction.down.sight.time_s.searchsorted(band.time_s)]
    _, observed_s = ranging.resolve(
        band.delay_s, band.code, band.tone_hz, predicted_s + band.delays_s
    )
    return observed_s - predicted_s - band.delays_s
