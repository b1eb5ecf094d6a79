"""The electron content of both legs from column 9, which measures only the downlink's.

M_IONO_CAL: the delay of the plasma on each leg, from the best source that each sample has.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats, Ints, Mask, distinct, interpolate_within, neighbour_distances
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

_HELD_S = 120.0  # the mean of this much stands in for the time before the first sample


class TwoBandContent(NamedTuple):
    """For each sample; NaN where the other band gives no value."""

    down_tecu: Floats
    up_tecu: Floats
    sigma_s: Floats  # of what the correction leaves in a range


def measure(band: Band, other: Band, differential_s: Floats, trusted: Mask) -> TwoBandContent:
    """A few rows that are not trusted take their neighbours' value, which beats any model's."""
    time_s, options, down = band.time_s, band.ranging_pass.options.calibration, band.prediction.down
    known_s, values_s = time_s[trusted], differential_s[trusted]
    if options.differential_smoothing_s:
        values_s = smooth(known_s, values_s, options.differential_smoothing_s)
    bridged_s = interpolate_within(time_s, known_s, values_s, LONGEST_STEP_S)
    bands_hz = sorted(each.measurement.link.downlink_hz for each in (band, other))
    bridged_s[np.isnan(differential_s)] = np.nan
    down_tecu = content_from_bands_tecu(bridged_s, *bands_hz)
    known_tecu = content_from_bands_tecu(values_s, *bands_hz)

    lag_s = uplink_lag_s(
        band.prediction.twlt_s, down.light_time_s, down.sun_distance_km, down.sun_angle_deg
    )
    up_tecu, unseen_s = down_tecu, lag_s  # how far from its own time the content is taken
    if options.differential_uplink == "lagged":
        held_tecu = known_tecu[known_s <= known_s[0] + _HELD_S].mean()
        up_tecu = np.interp(time_s - lag_s, known_s, known_tecu, left=held_tecu)
        # The screen is about as thick as the path is far from the Sun.
        thickness_km = down.sun_distance_km * np.sin(np.radians(down.sun_angle_deg.clip(max=90)))
        nearest_s = np.minimum(*neighbour_distances(time_s - lag_s, known_s))
        unseen_s = np.hypot(nearest_s, np.minimum(thickness_km / SPEED_OF_LIGHT_KM_S, lag_s))

    sigma_tecu = change_within(known_s, known_tecu, float(lag_s.mean()), unseen_s)
    if np.isnan(sigma_tecu).any():  # then all that is known is how the wind varies from day to day
        sigma_tecu = WIND_VARIATION * np.abs(down_tecu)
    # An error in the delay between the bands passes for electrons on both legs. X band's own delay
    # was measured, and both bands end up with X band's error.
    uplink_hz = band.measurement.link.uplink_hz
    false_tecu = content_from_bands_tecu(np.array(INTER_BAND_SIGMA_S), *bands_hz)
    bias_s = delay_s(false_tecu, uplink_hz) + delay_s(false_tecu, bands_hz[1])
    sigma_s = np.hypot(delay_s(sigma_tecu, uplink_hz), bias_s)
    is_measured = np.isfinite(down_tecu)
    return TwoBandContent(
        down_tecu, *(np.where(is_measured, v, np.nan) for v in (up_tecu, sigma_s))
    )


@dataclass(frozen=True)
class Plasma:
    """Arrays with two rows hold the downlink, then the uplink."""

    differential_s: Floats  # column 9
    legs_s: Floats  # the ionosphere; with two bands, all the plasma on the way
    corona_s: Floats
    sigma_s: Floats  # of both legs together, where the source states one
    two_band_sigma_s: Floats  # from the uplink's unseen content, and the delay between the bands
    s4: Floats  # of GNSS rays near either leg; only ever a flag
    source: Ints  # an index into SOURCES
    consulted: tuple[FileSeries, ...]
    days: dict[int, bool]  # those that needed a model, and whether it covered them

    @property
    def is_differential(self) -> Mask:
        """The rows in which the differential range is applied, and not only measured."""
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
        """If there is a differential range with it."""
        number = int(self.differential.partner.max())
        return self.others[number - 1].measurement.link if number else None

    @cached_property
    def calibrated_s(self) -> Floats:
        """Column 7 (SPEC-2570); NaN if a delay is unknown."""
        return self.observed.twlt_s - (self.delays.total_s + self.plasma.total_s)

    @cached_property
    def predicted_s(self) -> Floats:
        """Column 11."""
        return self.prediction.twlt_s + self.troposphere.total_s

    @cached_property
    def residual_s(self) -> Floats:
        """Column 12, unrounded. An unknown delay is left in it, so its shape can still be seen."""
        return self.observed.twlt_s - self.predicted_s - (self.delays.known_s + self.plasma.total_s)

    @property
    def plasma_left_s(self) -> Floats:
        """What the usual solar wind would add to the rows that nothing corrects for it."""
        is_left = ~self.plasma.is_differential & (self.plasma.corona_s == 0)
        return np.where(is_left, USUAL_ELECTRONS_CM3 * self.solar_wind_s, 0.0)

    @cached_property
    def plasma_sigma_s(self) -> Floats:
        """What the plasma may have left in each range, in the root mean square.

        With one band that is the usual solar wind, less any corona, and the wind's variation.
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
    found = _plasma(band, others, differential.delay_s, screening.trusted, plan.inputs.ionosphere)
    return Solution(
        band.measurement, band.prediction, band.delays, band.troposphere, band.observed,
        others, differential, found,
    )  # fmt: skip


def _plasma(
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
    own, prediction, options = (
        band.measurement,
        band.prediction,
        band.ranging_pass.options.calibration,
    )
    content_tecu, rms_tecu = np.full((2, 2, len(differential_s)), np.nan)
    two_band_sigma_s = np.full(len(differential_s), np.nan)
    if trusted.any():
        measured = measure(band, others[0], differential_s, trusted)
        content_tecu[:] = measured.down_tecu, measured.up_tecu
        two_band_sigma_s = measured.sigma_s
    source = np.where(np.isnan(content_tecu), NONE, DIFFERENTIAL)
    single = source[0] == NONE
    consulted, days = _fill_from_files(content_tecu, rms_tecu, source, own, prediction, files)

    def delays_s(tecu: Floats) -> Floats:
        down_hz, up_hz = own.link.downlink_hz, own.link.uplink_hz
        return np.array([delay_s(tecu[0], down_hz), delay_s(tecu[1], up_hz)])

    return Plasma(
        differential_s=differential_s,
        legs_s=delays_s(np.where(source == NONE, 0.0, content_tecu)),
        corona_s=delays_s(_corona_tecu(prediction, single, options)).sum(axis=0),
        sigma_s=delays_s(rms_tecu).sum(axis=0),  # one map's errors in the two legs go together
        two_band_sigma_s=two_band_sigma_s,
        s4=tec_sources.s4(files.scintillation, own, prediction),
        source=source,
        consulted=tuple(consulted),
        days=days if options.ionosphere != "none" else {},
    )


def _fill_from_files(
    content_tecu: Floats,
    rms_tecu: Floats,
    source: Ints,
    own: Measurement,
    prediction: Prediction,
    files: IonosphereFiles,
) -> tuple[list[FileSeries], dict[int, bool]]:
    """In place. Returns the series consulted, and whether each day that needed one is covered."""
    down, up = prediction.down.sight, prediction.up.sight
    both = Sightline(
        *(np.array(pair) for pair in zip(vars(down).values(), vars(up).values(), strict=True))
    )
    day = timescale.split(both.time_s)[0]
    wanted, consulted = distinct(day[source == NONE]), []
    unreadable: dict[str, InputError] = {}
    for series in files.series:
        within = day == series.day
        if series.source == "ionex":  # a day's last map is for the next midnight
            within |= both.time_s == timescale.midnight_s(series.day + 1)
        if (lacking := within & (source == NONE)).any():
            consulted.append(series)
            options = own.ranging_pass.options.calibration
            request = ContentRequest(
                series,
                own.ranging_pass.station,
                prediction.site,
                both.where(lacking),
                options,
                own.provenance,
                unreadable,
            )
            content_tecu[lacking], rms_tecu[lacking] = tec_sources.slant_content(request)
            source[lacking & np.isfinite(content_tecu)] = SOURCES.index(series.source)

    bare = set(distinct(day[source == NONE]))
    paths = (file.path for series in consulted if series.day in bare for file in series.files)
    broken = [error for each in bare for error in files.unreadable.get(each, ())]
    broken += [unreadable[path] for path in paths if path in unreadable]
    if broken:
        raise broken[0]  # the file that should have served may only need fetching again
    for error in unreadable.values():
        own.provenance.passed_over("damaged ionosphere file", error, "A file is passed over")
    for file in files.misnamed:
        words = (
            f"{file.path}: its content is for {timescale.date_of(file.days[0])}, whatever its"
            " name says."
        )
        own.provenance.found("no ionosphere value", words, ADD_ANOTHER)
    return consulted, {each: each not in bare for each in wanted}


def _corona_tecu(prediction: Prediction, rows: Mask, options: Calibration) -> Floats:
    terms = [(term.density_m3, term.exponent) for term in options.corona]
    content_tecu = np.zeros((2, len(rows)))
    if not terms:
        return content_tecu
    for row, leg in enumerate((prediction.down, prediction.up)):
        content_tecu[row, rows] = corona_tecu(terms, *(each[rows] for each in leg.path))
    return content_tecu
