"""M_IONO_CAL: the delay of the plasma on each leg, from the best source that each sample has."""

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats, Mask
from ifms_range.options.models import Calibration
from ifms_range.physics import plasma, statistics
from ifms_range.physics.constants import SPEED_OF_LIGHT_KM_S
from ifms_range.physics.geometry import Sightline
from ifms_range.quality.journal import Journal
from ifms_range.records.corrections import NONE, SOURCES, Plasma
from ifms_range.records.measurement import Link
from ifms_range.records.prediction import Prediction
from ifms_range.selection import ionosphere
from ifms_range.selection.daily_files import DailyFiles
from ifms_range.stages.iono_cal import sources

NEAR_SUN_DEG = 10.0


def correct(
    link: Link,
    other_band: Link | None,
    differential_s: Floats,
    prediction: Prediction,
    daily_files: DailyFiles,
    options: Calibration,
    journal: Journal,
) -> Plasma:
    """Everything is first an electron content, which each leg's frequency turns into a delay."""
    down, up = prediction.down, prediction.up
    content_tecu, rms_tecu = np.full((2, 2, len(differential_s)), np.nan)
    source = np.full(content_tecu.shape, NONE)

    dual = np.isfinite(differential_s)
    if other_band and dual.any():
        measured_s = differential_s[dual]
        if options.differential_smoothing_s:
            measured_s = _smoothed_s(
                down.sight.time_s[dual], measured_s, options.differential_smoothing_s
            )
        s_band_hz, x_band_hz = sorted((link.downlink_hz, other_band.downlink_hz))
        # The uplink's content is not measured, and is taken to be the downlink's.
        content_tecu[:, dual] = plasma.content_from_bands_tecu(measured_s, s_band_hz, x_band_hz)
        source[:, dual] = SOURCES.index("differential")

    both = Sightline(
        *(
            np.array([getattr(leg.sight, name) for leg in (down, up)])
            for name in ("time_s", "azimuth_deg", "elevation_deg")
        )
    )
    tried = []
    for name in ionosphere.ORDER[options.ionosphere]:
        if not (lacking := source == NONE).any():
            break
        tried.append(name)
        if files := ionosphere.files_for(name, daily_files, prediction.reach):
            request = sources.Request(files, prediction.site, both.where(lacking), options, journal)
            content_tecu[lacking], rms_tecu[lacking] = sources.CONTENT[name](request)
            source[lacking & np.isfinite(content_tecu)] = SOURCES.index(name)
    if tried and (source == NONE).any():
        _warn_uncorrected(
            both.time_s[source == NONE], (source == NONE).any(axis=0), daily_files, options, journal
        )
    if dual.any() and not dual.all():
        journal.warn(
            f"{(~dual).sum()} samples have only one band and fall back to the ionosphere model;"
            " the log lists them."
        )

    def delays_s(tecu: Floats) -> Floats:
        return np.array(
            [plasma.delay_s(tecu[0], link.downlink_hz), plasma.delay_s(tecu[1], link.uplink_hz)]
        )

    near_sun = np.minimum(down.sun_angle_deg, up.sun_angle_deg) < NEAR_SUN_DEG
    if (near_sun & ~dual).any() and not options.corona:
        journal.warn(
            f"The Sun-Earth-spacecraft angle is down to {down.sun_angle_deg.min():.1f} deg, and"
            f" nothing corrects {(near_sun & ~dual).sum()} samples for the solar plasma. Add the"
            " other band, or set calibration.corona."
        )
    return Plasma(
        differential_s,
        delays_s(np.where(source == NONE, 0.0, content_tecu)),
        delays_s(_corona_tecu(prediction, ~dual, options)).sum(axis=0),
        delays_s(rms_tecu).sum(axis=0),  # one map's errors in the two legs go together
        source,
        near_sun,
        tuple(tried),
    )


def _smoothed_s(time_s: Floats, measured_s: Floats, window_s: float) -> Floats:
    """Without outliers, each of which would otherwise spoil a whole window."""
    usual = ~statistics.outliers(time_s, measured_s)
    return np.interp(
        time_s, time_s[usual], plasma.smooth(time_s[usual], measured_s[usual], window_s)
    )


def _corona_tecu(prediction: Prediction, rows: Mask, options: Calibration) -> Floats:
    terms = [(term.density_m3, term.exponent) for term in options.corona]
    content_tecu = np.zeros((2, len(rows)))
    for row, leg in enumerate((prediction.down, prediction.up) if terms else ()):
        content_tecu[row, rows] = plasma.corona_tecu(
            terms,
            leg.sun_distance_km[rows],
            leg.sun_angle_deg[rows],
            leg.light_time_s[rows] * SPEED_OF_LIGHT_KM_S,
        )
    return content_tecu


def _warn_uncorrected(
    time_s: Floats, rows: Mask, daily_files: DailyFiles, options: Calibration, journal: Journal
) -> None:
    days = timescale.days_between(time_s.min(), time_s.max())
    for file in daily_files.misnamed(days):
        journal.warn(
            f"{file.path}: its content is for {timescale.date_of(file.days[0])}, whatever"
            " its name says."
        )
    wanted = "ionosphere" if options.ionosphere == "auto" else f"{options.ionosphere} ionosphere"
    listed = ", ".join(f"{timescale.date_of(day):%Y-%m-%d (day %j)}" for day in days)
    journal.warn(
        f"No {wanted} file gives a value for {listed}, so {rows.sum()} of {len(rows)} samples get"
        " no ionosphere correction on one leg or both. Check inputs.ionosphere."
    )
