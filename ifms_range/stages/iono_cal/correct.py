"""M_IONO_CAL: the delay of the plasma on each leg, from the best source that each sample has."""

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats, Mask
from ifms_range.errors import InputError
from ifms_range.options.models import Calibration
from ifms_range.physics import plasma, statistics
from ifms_range.physics.constants import SPEED_OF_LIGHT_KM_S
from ifms_range.physics.geometry import Sightline
from ifms_range.quality import choices
from ifms_range.quality.journal import Journal
from ifms_range.records.corrections import NONE, SOURCES, Plasma
from ifms_range.records.files import Finding, IonosphereFiles, Series
from ifms_range.records.measurement import Link
from ifms_range.records.prediction import Prediction
from ifms_range.stages.iono_cal import sources

NEAR_SUN_DEG = 10.0


def correct(
    link: Link,
    other_band: Link | None,
    differential_s: Floats,
    prediction: Prediction,
    files: IonosphereFiles,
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
    wanted = timescale.split(both.time_s)[0][source == NONE] if options.ionosphere != "none" else []
    consulted: list[Series] = []
    findings: list[Finding] = []
    unreadable: dict[str, InputError] = {}
    for series in files.series:
        start_s, end_s = timescale.midnight_s([series.day, series.day + 1])
        end_s += 1e-6 * (series.source == "ionex")  # a day's last map is for midnight itself
        if (lacking := (source == NONE) & (both.time_s >= start_s) & (both.time_s < end_s)).any():
            consulted.append(series)
            request = sources.Request(
                series, prediction.site, both.where(lacking), options, journal, findings, unreadable
            )
            content_tecu[lacking], rms_tecu[lacking] = sources.CONTENT[series.source](request)
            source[lacking & np.isfinite(content_tecu)] = SOURCES.index(series.source)
    bare = timescale.split(both.time_s[source == NONE])[0]
    days = {day: day not in bare for day in np.unique(wanted).tolist()}
    for day in (day for day, is_covered in days.items() if not is_covered):
        paths = (file.path for each in consulted if each.day == day for file in each.files)
        for error in (*files.unreadable.get(day, ()), *filter(None, map(unreadable.get, paths))):
            raise error  # the file that should have served may only need fetching again
    findings += [
        Finding("unreadable", choices.unreadable(e, "ionosphere").warning)
        for e in unreadable.values()
    ]
    if not all(days.values()):
        _warn_uncorrected(days, (source == NONE).any(axis=0), files, options, journal)
    for finding in findings:
        if finding.kind != "no ionosphere value" or not all(days.values()):
            journal.warn(finding.words)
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
        tuple(consulted),
        days,
        tuple(findings),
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
    covered: dict[int, bool],
    rows: Mask,
    files: IonosphereFiles,
    options: Calibration,
    journal: Journal,
) -> None:
    days = [day for day, is_covered in covered.items() if not is_covered]
    for file in files.misnamed:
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
