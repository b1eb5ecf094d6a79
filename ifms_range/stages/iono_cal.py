"""M_IONO_CAL: the plasma's delay on each leg, from the best source that each sample has.

The differential range (column 9) is used where it is valid. Elsewhere the ionosphere comes from the
plan's files, in their order of priority, and the solar corona from an optional model.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats, Ints, Mask, distinct, interpolate_within, neighbour_distances
from ifms_range.diagnostics import Provenance
from ifms_range.errors import InputError
from ifms_range.inputs.plan import PassPlan
from ifms_range.inputs.recordings import DIFFERENTIAL, NONE, SOURCES, FileSeries, IonosphereFiles
from ifms_range.options.models import Calibration
from ifms_range.physics.constants import (
    INTER_BAND_SIGMA_S,
    SPEED_OF_LIGHT_KM_S,
    USUAL_ELECTRONS_CM3,
    WIND_VARIATION,
)
from ifms_range.physics.geometry import Sightline
from ifms_range.physics.plasma import (
    change_within,
    content_from_bands_tecu,
    corona_tecu,
    delay_s,
    smooth,
    uplink_lag_s,
)
from ifms_range.spice.prediction import Prediction
from ifms_range.stages import tec_sources
from ifms_range.stages.band_screening import Screening
from ifms_range.stages.read_input import Link, Measurement
from ifms_range.stages.rtlt import Band, Differential
from ifms_range.stages.samples import LONGEST_STEP_S
from ifms_range.stages.tec_sources import ADD_ANOTHER, ContentRequest

_INITIAL_MEAN_S = 120.0  # before the first sample, the content is the mean over this time


class TwoBandContent(NamedTuple):
    """The electron content that two bands give for each sample; NaN where they give none."""

    down_tecu: Floats
    up_tecu: Floats
    sigma_s: Floats  # of what the correction leaves in a range


class IonosphereShare(NamedTuple):
    """The modelled ionosphere of the downlinks that two bands correct. No range depends on it."""

    tecu: Floats  # NaN in other rows, and where no file gives a value
    consulted: tuple[FileSeries, ...]
    days: dict[int, bool]  # those of such rows, and whether the model covered them


@dataclass(frozen=True)
class Plasma:
    """The plasma correction of each sample. Two-row arrays hold the downlink, then the uplink."""

    differential_s: Floats  # column 9
    legs_s: Floats  # the ionosphere; with two bands, all the plasma on the way
    corona_s: Floats
    sigma_s: Floats  # of both legs together, where the source states one
    two_band_sigma_s: (
        Floats  # from the uplink's unmeasured content, and the delay between the bands
    )
    s4: Floats  # of GNSS rays near either leg; only ever a flag
    source: Ints  # an index into SOURCES
    consulted: tuple[FileSeries, ...]
    days: dict[int, bool]  # those that needed a model, and whether it covered them
    ionosphere_share: IonosphereShare

    @property
    def is_differential(self) -> Mask:
        """Return the rows in which the differential range is applied, and not only measured."""
        is_applied: Mask = self.source[0] == DIFFERENTIAL
        return is_applied

    @property
    def has_differential(self) -> bool:
        return bool(self.is_differential.any())

    @property
    def total_s(self) -> Floats:
        total_s: Floats = self.legs_s.sum(axis=0) + self.corona_s
        return total_s


@dataclass(frozen=True)
class Solution(Band):
    """A pass with its plasma corrected."""

    others: tuple[Band, ...]  # the other band, where it has samples in or next to the pass
    differential: Differential
    plasma: Plasma

    @property
    def other_band(self) -> Link | None:
        """Return the other band's link, or None if there is no differential range."""
        number = int(self.differential.partner.max())
        return self.others[number - 1].measurement.link if number else None

    @cached_property
    def calibrated_s(self) -> Floats:
        """Return the calibrated range, column 7 (SPEC-2570); NaN if a delay is unknown."""
        return self.observed.twlt_s - (self.delays.total_s + self.plasma.total_s)

    @cached_property
    def predicted_s(self) -> Floats:
        """Return the predicted round-trip time with the troposphere, column 11."""
        return self.prediction.twlt_s + self.troposphere.total_s

    @cached_property
    def residual_s(self) -> Floats:
        """Return the residual, column 12, unrounded. An unknown delay stays in it as a bias."""
        return self.observed.twlt_s - self.predicted_s - (self.delays.known_s + self.plasma.total_s)

    @property
    def plasma_left_s(self) -> Floats:
        """Return the typical solar-wind delay in the rows that are not corrected for it."""
        is_uncorrected = ~self.plasma.is_differential & (self.plasma.corona_s == 0)
        return np.where(is_uncorrected, USUAL_ELECTRONS_CM3 * self.solar_wind_s, 0.0)

    @cached_property
    def plasma_sigma_s(self) -> Floats:
        """Return the RMS error that the plasma may have left in each range.

        With one band it combines the typical solar wind less any corona model, the solar-wind
        variability, and the error of the ionosphere's maps.
        """
        usual_s, plasma = USUAL_ELECTRONS_CM3 * self.solar_wind_s, self.plasma
        one_band_s = np.hypot(usual_s - plasma.corona_s, WIND_VARIATION * usual_s)
        one_band_s = np.hypot(one_band_s, np.nan_to_num(plasma.sigma_s))
        return np.where(plasma.is_differential, plasma.two_band_sigma_s, one_band_s)

    @property
    def simulated(self) -> bool:
        run = self.measurement.calibration
        return self.measurement.samples.simulated or bool(run and run.samples.simulated)


def correct_plasma(
    band: Band,
    others: tuple[Band, ...],
    differential: Differential,
    screening: Screening,
    plan: PassPlan,
) -> Solution:
    """Return a band with its plasma corrected, from two bands or else from the plan's files."""
    plasma = _plasma_delays(
        band, others, differential.delay_s, screening.trusted, plan.inputs.ionosphere
    )
    return Solution(
        band.measurement, band.prediction, band.delays, band.troposphere, band.observed,
        others, differential, plasma,
    )  # fmt: skip


def _plasma_delays(
    band: Band,
    others: Sequence[Band],
    differential_s: Floats,
    trusted: Mask,
    files: IonosphereFiles,
) -> Plasma:
    """Return the plasma's delay on both legs of each sample.

    Everything is first an electron content, which each leg's frequency turns into a delay.
    Only the `trusted` rows of column 9 are used.
    """
    own, prediction = band.measurement, band.prediction
    options = band.ranging_pass.options.calibration
    content_tecu, rms_tecu = np.full((2, 2, len(differential_s)), np.nan)
    two_band_sigma_s = np.full(len(differential_s), np.nan)
    if trusted.any():
        measured = _two_band_content(band, others[0], differential_s, trusted)
        content_tecu[:] = measured.down_tecu, measured.up_tecu
        two_band_sigma_s = measured.sigma_s
    source = np.where(np.isnan(content_tecu), NONE, DIFFERENTIAL)
    is_one_band = source[0] == NONE
    consulted, days = _fill_from_files(content_tecu, rms_tecu, source, own, prediction, files)

    def delays_s(tecu: Floats) -> Floats:
        down_hz, up_hz = own.link.downlink_hz, own.link.uplink_hz
        return np.array([delay_s(tecu[0], down_hz), delay_s(tecu[1], up_hz)])

    return Plasma(
        differential_s=differential_s,
        legs_s=delays_s(np.where(source == NONE, 0.0, content_tecu)),
        corona_s=delays_s(_corona_tecu(prediction, is_one_band, options)).sum(axis=0),
        sigma_s=delays_s(rms_tecu).sum(axis=0),  # one map's errors in the two legs go together
        two_band_sigma_s=two_band_sigma_s,
        s4=tec_sources.s4(files.scintillation, own, prediction),
        source=source,
        consulted=tuple(consulted),
        days=days if options.ionosphere != "none" else {},
        ionosphere_share=_ionosphere_share(~is_one_band, own, prediction, files),
    )


def _ionosphere_share(
    rows: Mask, own: Measurement, prediction: Prediction, files: IonosphereFiles
) -> IonosphereShare:
    """Return the ionosphere model's content for the downlink of these rows.

    The ranges do not need it, so a missing or damaged file is no problem of the pass.
    """
    sight = prediction.down.sight
    content_tecu, rms_tecu = np.full((2, len(rows)), np.nan)
    source = np.where(rows, NONE, DIFFERENTIAL)
    unreported = replace(own, provenance=Provenance())
    consulted, _ = _read_series(
        content_tecu, rms_tecu, source, sight, unreported, prediction, files
    )
    day = timescale.split(sight.time_s)[0]
    uncovered = distinct(day[source == NONE])
    days = {each: each not in uncovered for each in distinct(day[rows])}
    return IonosphereShare(content_tecu, tuple(consulted), days)


def _two_band_content(
    band: Band, other: Band, differential_s: Floats, trusted: Mask
) -> TwoBandContent:
    """Return the electron content of both legs from column 9, which measures only the downlink.

    The uplink crossed the same plasma earlier, so its content is the downlink's at that earlier
    time. Short runs of rejected rows are interpolated, which is more accurate than any model.
    """
    time_s, options, down = band.time_s, band.ranging_pass.options.calibration, band.prediction.down
    known_s, values_s = time_s[trusted], differential_s[trusted]
    if options.differential_smoothing_s:
        values_s = smooth(known_s, values_s, options.differential_smoothing_s)
    interpolated_s = interpolate_within(time_s, known_s, values_s, LONGEST_STEP_S)
    bands_hz = sorted(each.measurement.link.downlink_hz for each in (band, other))
    interpolated_s[np.isnan(differential_s)] = np.nan
    down_tecu = content_from_bands_tecu(interpolated_s, *bands_hz)
    known_tecu = content_from_bands_tecu(values_s, *bands_hz)

    lag_s = uplink_lag_s(
        band.prediction.twlt_s, down.light_time_s, down.sun_distance_km, down.sun_angle_deg
    )
    up_tecu, time_offset_s = down_tecu, lag_s  # how far from its own time the content is taken
    if options.differential_uplink == "lagged":
        initial_tecu = known_tecu[known_s <= known_s[0] + _INITIAL_MEAN_S].mean()
        up_tecu = np.interp(time_s - lag_s, known_s, known_tecu, left=initial_tecu)
        # The plasma layer's thickness is about the ray's closest distance from the Sun.
        thickness_km = down.sun_distance_km * np.sin(np.radians(down.sun_angle_deg.clip(max=90)))
        nearest_s = np.minimum(*neighbour_distances(time_s - lag_s, known_s))
        time_offset_s = np.hypot(nearest_s, np.minimum(thickness_km / SPEED_OF_LIGHT_KM_S, lag_s))

    sigma_tecu = change_within(known_s, known_tecu, float(lag_s.mean()), time_offset_s)
    if np.isnan(sigma_tecu).any():  # then use the day-to-day variability of the solar wind
        sigma_tecu = WIND_VARIATION * np.abs(down_tecu)
    # An error in the delay between the bands looks like electrons on both legs. X band's own delay
    # was measured, and both bands end up with X band's error.
    uplink_hz = band.measurement.link.uplink_hz
    bias_tecu = content_from_bands_tecu(np.array(INTER_BAND_SIGMA_S), *bands_hz)
    bias_s = delay_s(bias_tecu, uplink_hz) + delay_s(bias_tecu, bands_hz[1])
    sigma_s = np.hypot(delay_s(sigma_tecu, uplink_hz), bias_s)
    is_measured = np.isfinite(down_tecu)
    return TwoBandContent(
        down_tecu, *(np.where(is_measured, v, np.nan) for v in (up_tecu, sigma_s))
    )


def _fill_from_files(
    content_tecu: Floats,
    rms_tecu: Floats,
    source: Ints,
    own: Measurement,
    prediction: Prediction,
    files: IonosphereFiles,
) -> tuple[list[FileSeries], dict[int, bool]]:
    """Fill in the missing electron content from the ionosphere files, changing the arrays in place.

    Return the series that were consulted, and whether each day that needed one is covered.
    """
    down, up = prediction.down.sight, prediction.up.sight
    both = Sightline(
        *(np.array(pair) for pair in zip(vars(down).values(), vars(up).values(), strict=True))
    )
    day = timescale.split(both.time_s)[0]
    wanted = distinct(day[source == NONE])
    consulted, unreadable = _read_series(
        content_tecu, rms_tecu, source, both, own, prediction, files
    )

    uncovered_days = set(distinct(day[source == NONE]))
    paths = (
        file.path for series in consulted if series.day in uncovered_days for file in series.files
    )
    errors = [error for each in uncovered_days for error in files.unreadable.get(each, ())]
    errors += [unreadable[path] for path in paths if path in unreadable]
    if errors:
        raise errors[0]  # the file for that day may only need fetching again
    for error in unreadable.values():
        own.provenance.passed_over("damaged ionosphere file", error, "A file is not used")
    for file in files.misnamed:
        message = (
            f"{file.path}: its content is for {timescale.date_of(file.days[0])}, although its name"
            " gives another day."
        )
        own.provenance.found("no ionosphere value", message, ADD_ANOTHER)
    return consulted, {each: each not in uncovered_days for each in wanted}


def _read_series(
    content_tecu: Floats,
    rms_tecu: Floats,
    source: Ints,
    sight: Sightline,
    own: Measurement,
    prediction: Prediction,
    files: IonosphereFiles,
) -> tuple[list[FileSeries], dict[str, InputError]]:
    """Give each line of sight without a source the first series' value, in place.

    Return the series that were consulted, and the error of each file that could not be read.
    """
    day, consulted = timescale.split(sight.time_s)[0], []
    unreadable: dict[str, InputError] = {}
    for series in files.series:
        within = day == series.day
        if series.source == "ionex":  # a day's last map is for the next midnight
            within |= sight.time_s == timescale.midnight_s(series.day + 1)
        if (missing := within & (source == NONE)).any():
            consulted.append(series)
            options = own.ranging_pass.options.calibration
            request = ContentRequest(
                series,
                own.ranging_pass.station,
                prediction.site,
                sight.where(missing),
                options,
                own.provenance,
                unreadable,
            )
            content_tecu[missing], rms_tecu[missing] = tec_sources.slant_content(request)
            source[missing & np.isfinite(content_tecu)] = SOURCES.index(series.source)
    return consulted, unreadable


def _corona_tecu(prediction: Prediction, rows: Mask, options: Calibration) -> Floats:
    """Return the content of the power-law corona on both legs of these rows, and zero elsewhere."""
    terms = [(term.density_m3, term.exponent) for term in options.corona]
    content_tecu = np.zeros((2, len(rows)))
    if not terms:
        return content_tecu
    for row, leg in enumerate((prediction.down, prediction.up)):
        content_tecu[row, rows] = corona_tecu(terms, *(each[rows] for each in leg.path))
    return content_tecu
