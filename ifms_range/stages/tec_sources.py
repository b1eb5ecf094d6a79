"""Compute the ionosphere's slant total electron content (TEC) from each kind of file.

The sources are IONEX maps, a forecast from such maps, Klobuchar coefficients, and the rays of GNSS
receivers at the station (GTEX, SIDEX). The scintillation index S4 comes from SCINTEX files.
"""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from typing import TypeVar

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats
from ifms_range.diagnostics import Provenance
from ifms_range.errors import InputError
from ifms_range.files import Signature, signature
from ifms_range.formats import gtex, ionex, navigation, scintex, sidex, text
from ifms_range.inputs.recordings import DailyFile, FileSeries
from ifms_range.options import remedies
from ifms_range.options.catalogue import Station
from ifms_range.options.models import Calibration
from ifms_range.physics import forecast, klobuchar, plasma, rays, tec_maps
from ifms_range.physics.constants import SPEED_OF_LIGHT_M_S
from ifms_range.physics.geometry import Sightline, Site
from ifms_range.physics.rays import Rays
from ifms_range.physics.tec_maps import Maps
from ifms_range.spice.prediction import Prediction
from ifms_range.stages.read_input import Measurement

_RAYS_AT_ONCE = 50_000  # each takes some forty numbers while its direction is worked out
_MAX_NEGATIVE_FRACTION = 0.1  # noise makes a few delays negative, and a receiver's bias many

T = TypeVar("T")
ADD_ANOTHER = "Add another file for that day."
_IF_DECLINED = "Take it out of the inputs, or replace it with a suitable file."
_IF_BIASED = (
    "If that file also has the station's bias, add"
    f" {remedies.line('quality.accept', '[station bias]')}. {remedies.REDOES_ALL} If the"
    " station's bias is not in it, take the file out of the inputs."
)

Content = tuple[Floats, Floats]  # slant TECU and its RMS error, each NaN where unknown

_MAP_GAP_S = 2 * 3600.0
_MAX_FIT_POINTS = 150_000
# Along a ray. A bias can make a measured content a little negative. The upper bound is what
# a ray at the horizon would meet in a map of 999.9 TECU, the most that IONEX's four digits hold.
_MIN_TECU, _MAX_TECU = -50.0, 3000.0


@dataclass(frozen=True)
class ContentRequest:
    """A request for the slant TEC along some lines of sight, from one series of files."""

    series: FileSeries
    station: Station
    site: Site
    sight: Sightline
    options: Calibration
    provenance: Provenance
    unreadable: dict[str, InputError]  # by path; `read` adds to it, for the caller to report

    def read(
        self, reader: Callable[[str], T], files: Sequence[DailyFile] | None = None
    ) -> list[tuple[DailyFile, T]]:
        """Read the series' files, or the given ones, and record those that cannot be read."""
        found = []
        for file in (*self.series.files, *self.series.borrowed) if files is None else files:
            try:
                found.append((file, reader(file.path)))
            except InputError as error:
                self.unreadable[file.path] = error
        return found


def slant_content(request: ContentRequest) -> Content:
    """Return the electron content along each ray and its RMS, or NaN where the series has none.

    One impossible value rejects the whole series, since its neighbours are interpolated from it.
    Single zeros are real, but zero on every ray is a fill value.
    """
    content, rms = CONTENT[request.series.source](request)
    if np.nanmax(np.abs(content), initial=-1.0) == 0:
        message = (
            f"{request.series.files[0].path}: it gives zero on every ray, which is treated as"
            " missing data."
        )
        request.provenance.found("no ionosphere value", message, ADD_ANOTHER)
        return np.full_like(content, np.nan), np.full_like(rms, np.nan)
    is_impossible = (content < _MIN_TECU) | (content > _MAX_TECU)
    if not is_impossible.any():
        return content, rms
    path, first = request.series.files[0].path, int(is_impossible.argmax())
    cause = (
        f"gives {content[first]:.0f} TECU along the ray of"
        f" {timescale.iso(request.sight.time_s[first])}, which is physically impossible"
    )
    request.unreadable[path] = InputError(cause, text.FETCH_AGAIN, path)
    return np.full_like(content, np.nan), np.full_like(rms, np.nan)


def _from_maps(request: ContentRequest) -> Content:
    """Return the TEC from IONEX maps, joined from file to file so that midnight has no step."""
    daily = sorted((maps for _, maps in request.read(read_maps)), key=lambda maps: maps.epochs_s[0])
    daily = [maps for maps in daily if np.isfinite(maps.tecu).any()] or daily  # skip empty files
    for i, (one, other) in enumerate(pairwise(daily.copy())):
        gap_s = max([_MAP_GAP_S, *np.diff(one.epochs_s), *np.diff(other.epochs_s)])
        daily[i] = tec_maps.lead_into(one, other, gap_s)
    return _interpolate_maps(daily, request)


def _interpolate_maps(daily: Sequence[Maps], request: ContentRequest) -> Content:
    """Interpolate the maps at each ray's pierce point, and convert vertical TEC to slant TEC."""
    site, options = request.site, request.options
    time_s = request.sight.time_s
    content, rms = np.full((2, len(time_s)), np.nan)
    for maps in reversed(daily):
        rows = np.isnan(content) & (time_s >= maps.epochs_s[0]) & (time_s <= maps.epochs_s[-1])
        if rows.any():
            if options.ionex_mapping != "auto":
                maps = replace(maps, is_modified=options.ionex_mapping == "modified")
            position = (site.geocentric_latitude_deg, site.longitude_deg)
            content[rows], rms[rows] = tec_maps.slant_tecu(
                maps, *position, request.sight.where(rows), options.ionex_interpolation
            )
            function = "modified single-layer" if maps.is_modified else "single-layer"
            request.provenance.note(f"IONEX MAPPING FUNCTION: {function}")
    if np.isnan(content).any() and daily:
        message = (
            f"{request.series.files[0].path}: the maps give no value for {np.isnan(content).sum()}"
            f" of {len(content)} legs, from {timescale.iso(time_s[np.isnan(content)].min())}: the"
            " time or the pierce point is outside them, a grid value is missing (9999), or a map"
            " holds only zeros. Maps are never extrapolated."
        )
        request.provenance.found("no ionosphere value", message, ADD_ANOTHER)
    return content, rms


def read_maps(path: str) -> Maps:
    """Return the maps of an IONEX file, from a cache while the file is unchanged."""
    return _read_maps(path, signature(path))


@lru_cache(maxsize=2)  # a pass across midnight needs each day's file for both days
def _read_maps(path: str, _version: Signature) -> Maps:
    """Read a file's maps. A map of only zeros is marked as missing, and is not interpolated."""
    content = ionex.read(text.read(path))
    content.tecu[~(np.abs(content.tecu) > 0).any(axis=(1, 2, 3))] = np.nan
    return Maps(
        content.epochs_s, content.radius_km, content.heights_km, content.latitudes_deg,
        content.longitudes_deg, content.tecu, content.rms_tecu, content.extra_height_km,
        content.is_modified,
    )  # fmt: skip


def _from_forecast(request: ContentRequest) -> Content:
    """Return the TEC from maps that are forecast from those of nearby days."""
    series = request.series
    days = {file.path: file.days for file in series.files}
    history = ((day, maps) for file, maps in request.read(read_maps) for day in days[file.path])
    maps, used = forecast.forecast(history, series.day)
    if maps and min(abs(day - series.day) for day in used) <= request.options.forecast_days:
        return _interpolate_maps([forecast.round_the_clock(maps)], request)
    message = (
        f"{timescale.date_of(series.day)} cannot be forecast: only {len(used)} days near it have"
        f" complete global maps on one grid, and {forecast.FEWEST_DAYS} are needed, one of them"
        " within calibration.forecast_days."
    )
    request.provenance.found("no ionosphere value", message, ADD_ANOTHER)
    return _interpolate_maps([], request)


def _from_navigation(request: ContentRequest) -> Content:
    """Return the Klobuchar TEC for the coefficients in a RINEX navigation or CGIM file."""
    day = request.series.day
    return _from_coefficients(request, lambda path: navigation.read(text.read(path), day))


def _from_fit(request: ContentRequest) -> Content:
    """Return the Klobuchar TEC for coefficients that are fitted to the day's IONEX maps."""

    def read(path: str) -> navigation.Coefficients:
        return navigation.Coefficients(np.zeros(1), fit_day(path, request.series.day)[0][None])

    return _from_coefficients(request, read)


def _from_coefficients(
    request: ContentRequest, read: Callable[[str], navigation.Coefficients]
) -> Content:
    """Return the TEC of the Klobuchar model, and record its coefficients for the log."""
    sight, site, day = request.sight, request.site, request.series.day
    content, rms = np.full((2, len(sight.time_s)), np.nan)
    for file, coefficients in request.read(read):
        if not len(coefficients.sets):
            message = f"{file.path}: it has no GPS Klobuchar coefficients, or only zeros."
            request.provenance.found("no ionosphere value", message, ADD_ANOTHER)
            continue
        content = klobuchar.l1_delay_s(
            coefficients.at(sight.time_s), site.latitude_deg, site.longitude_deg,
            sight.azimuth_deg, sight.elevation_deg, sight.time_s + timescale.GPS_MINUS_TIME_S,
        ) / klobuchar.L1_S_PER_TECU  # fmt: skip
        source = f"{os.path.basename(file.path)}, {file.grade}"
        if file.kind == "ionex":
            source = f"fitted to {source}"
        for values in coefficients.sets:
            listed = " ".join(f"{value:.4E}" for value in values)
            request.provenance.constants.append(
                (f"KLOBUCHAR {timescale.date_of(day)}", listed, source)
            )
        request.provenance.notes += [f"{source}: {warning}" for warning in coefficients.warnings]
    return content, rms


def fit_day(path: str, day: int) -> tuple[Floats, float]:
    """Fit Klobuchar coefficients to a day of IONEX maps.

    Return them rounded as in a CGIM file, with the RMS of their difference from the maps in TECU.
    """
    return _fit_day(path, day, signature(path))


@lru_cache(maxsize=4)  # a day's passes follow one another, and a fit takes a second
def _fit_day(path: str, day: int, _version: Signature) -> tuple[Floats, float]:
    maps = read_maps(path)
    start_s, end_s = timescale.midnight_s([day, day + 1])
    on_day = (maps.epochs_s >= start_s) & (maps.epochs_s <= end_s)
    time_s, latitude_deg, longitude_deg = np.meshgrid(
        maps.epochs_s[on_day] + timescale.GPS_MINUS_TIME_S,
        maps.latitudes_deg,
        maps.longitudes_deg,
        indexing="ij",
    )
    tecu = maps.tecu[on_day].sum(axis=1)
    known = np.isfinite(tecu)
    if known.sum() < 100:
        cause = f"has too few values on {timescale.date_of(day)} to fit eight coefficients"
        raise InputError(cause, "Give a full day of maps.", path)
    position, tecu = (latitude_deg[known], longitude_deg[known], time_s[known]), tecu[known]
    some = slice(None, None, -(-len(tecu) // _MAX_FIT_POINTS))
    values = navigation.as_written(klobuchar.fit(*(axis[some] for axis in (*position, tecu))))
    misfit = klobuchar.vertical_tecu(values, *position) - tecu
    return values, float(np.sqrt(np.average(misfit**2, weights=np.cos(np.radians(position[0])))))


def _from_gtex(request: ContentRequest) -> Content:
    """Return the TEC from GTEX files, using the nearest usable receiver first."""
    receivers: dict[int, list[Rays]] = {}
    for file, content in request.read(lambda path: gtex.read(text.read(path))):
        distance_km = _distance_km(request.site, content.position_m, content.geodetic)
        reason = _too_far(distance_km, request.options.max_receiver_distance_km)
        if not content.absolute:
            reason = (
                "it has only raw TEC (R1), which still includes the receiver's and satellites'"
                " biases"
            )
        if reason:
            request.provenance.found(
                "declined receiver",
                f"{file.path}: this GTEX file is not used: {reason}.",
                _IF_DECLINED,
            )
            continue
        time_s = content.epochs_s.repeat(content.tecu.shape[1])
        values = (
            each.ravel() for each in (content.tecu, content.azimuth_deg, 90 - content.zenith_deg)
        )
        receivers.setdefault(round(distance_km), []).append(_unweighted_rays(time_s, *values))
    return _from_receivers((files for _, files in sorted(receivers.items())), request)


def _from_sidex(request: ContentRequest) -> Content:
    """Return the TEC from SIDEX files, using the station's receivers in the catalogue's order."""
    names = request.station.gnss_receivers
    orbits = [
        each
        for _, each in request.read(
            lambda path: navigation.read_orbits(text.read(path)), request.series.gps_orbits
        )
    ]
    receivers: dict[str, list[Rays]] = {name: [] for name in names}
    for file, content in request.read(lambda path: sidex.read(text.read(path), names)):
        if not len(content.time_s):
            option = "gnss_receivers in the station's catalogue entry"
            message = (
                f"{file.path} has no GPS ray from {' or '.join(names) or 'this station'}; see"
                f" {option}."
            )
            request.provenance.found("no ionosphere value", message, ADD_ANOTHER)
            continue
        azimuth_deg, elevation_deg = _directions_deg(content, orbits, request.site)
        if reason := _unusable(content, elevation_deg):
            request.provenance.found(
                "declined receiver",
                f"{file.path}: this SIDEX file is not used: {reason}.",
                _IF_DECLINED,
            )
            continue
        if content.observables != "MODEL":
            request.provenance.found("station bias", _bias_warning(file.path, content), _IF_BIASED)
        tecu = (
            content.delay_m
            / SPEED_OF_LIGHT_M_S
            / plasma.delay_s(np.array(1.0), content.frequency_hz)
        )
        columns = (
            content.time_s,
            tecu,
            azimuth_deg,
            elevation_deg,
            content.is_new_datum,
            _weights(content.sigma_m),
        )
        for name in names:
            receivers[name].append(Rays(*(each[content.station == name] for each in columns)))
    return _from_receivers(filter(None, receivers.values()), request)


def _weights(sigma_m: Floats) -> Floats:
    """Return inverse-variance weights. A ray without a sigma gets the file's largest."""
    is_given = sigma_m > 0
    largest_m = sigma_m[is_given].max() if is_given.any() else 1.0
    weights: Floats = 1 / np.where(is_given, sigma_m, largest_m) ** 2
    return weights


def _bias_warning(path: str, content: sidex.Sidex) -> str:
    """Return the warning that a SIDEX file may still contain the receiver's code bias."""
    one = np.array(1.0)
    tecu_per_ns = 1e-9 / (
        plasma.delay_s(one, sidex.GPS_HZ["I2"]) - plasma.delay_s(one, sidex.GPS_HZ["I1"])
    )
    return (
        f"{path}: the biases of {content.bias_file} were subtracted from its delays. If that file"
        f" has only the satellites' biases, the station's bias is still in them: {tecu_per_ns:.1f}"
        " TECU for each nanosecond of it."
    )


def _unusable(content: sidex.Sidex, elevation_deg: Floats) -> str:
    """Return why a SIDEX file cannot be used, or "" if it can."""
    if content.holds_biases:
        return "its delays still include biases, by its OBSERVABLES USED and SYS / BIA APPLIED"
    if (negative := np.mean(content.delay_m < 0)) > _MAX_NEGATIVE_FRACTION:
        return f"{negative:.0%} of its delays are negative, so they still include biases"
    if np.isnan(elevation_deg).all():
        return "no RINEX navigation file in inputs.ionosphere has that day's GPS orbits"
    return ""


def _directions_deg(
    content: sidex.Sidex, orbits: Sequence[navigation.GpsOrbits], site: Site
) -> Floats:
    """Return the azimuth and elevation of each GPS ray, from the broadcast orbits."""
    directions_deg = np.full((2, len(content.time_s)), np.nan)
    for each in orbits:
        index = rays.nearest(content.satellite, content.time_s, each.satellite, each.toe_s)
        missing = np.flatnonzero((index >= 0) & np.isnan(directions_deg[0]))
        for rows in np.array_split(missing, len(missing) // _RAYS_AT_ONCE + 1):
            since_s = content.time_s[rows] - each.toe_s[index[rows]]
            directions_deg[:, rows] = rays.direction_deg(each.elements[index[rows]], since_s, site)
    return directions_deg


def _from_receivers(receivers: Iterable[Sequence[Rays]], request: ContentRequest) -> Content:
    """Return the TEC of each line of sight from the first receiver that covers it."""
    content_tecu, rms_tecu = np.full((2, len(request.sight.time_s)), np.nan)
    for files in receivers:
        found_tecu = rays.slant_tecu(files, request.sight)
        content_tecu = np.where(np.isnan(content_tecu), found_tecu, content_tecu)
    return content_tecu, rms_tecu


def s4(files: Sequence[DailyFile], own: Measurement, prediction: Prediction) -> Floats:
    """Return the highest scintillation index S4 near either leg; NaN where no GNSS ray is near."""
    strongest, ranging_pass = np.full(len(own.samples.time_s), np.nan), own.ranging_pass
    for file in files:
        try:
            content = scintex.read(text.read(file.path))
        except InputError as error:
            own.provenance.passed_over("damaged ionosphere file", error, "A file is not used")
            continue
        distance_km = _distance_km(prediction.site, content.position_m)
        is_named = content.marker in ranging_pass.station.gnss_receivers and np.isnan(distance_km)
        if not is_named and (
            reason := _too_far(
                distance_km, ranging_pass.options.calibration.max_receiver_distance_km
            )
        ):
            own.provenance.note(f"{os.path.basename(file.path)} is not used: {reason}")
            continue
        seen = [
            _unweighted_rays(content.time_s, content.s4, content.azimuth_deg, content.elevation_deg)
        ]
        for leg in (prediction.down, prediction.up):
            strongest = np.fmax(strongest, rays.strongest_near(seen, leg.sight))
    return strongest


def _unweighted_rays(time_s: Floats, *values: Floats) -> Rays:
    """Return rays with equal weights and no change of datum."""
    value, azimuth_deg, elevation_deg = values
    is_new_datum, weights = np.zeros(len(time_s), dtype=np.bool_), np.ones(len(time_s))
    return Rays(time_s, value, azimuth_deg, elevation_deg, is_new_datum, weights)


def _distance_km(
    site: Site, position_m: Sequence[float] | None, geodetic: Sequence[float] | None = None
) -> float:
    """Return a receiver's distance from the station, or NaN if its position is unknown."""
    if position_m:
        return site.distance_km(Site.at(position_m))
    if geodetic and abs(geodetic[0]) <= 90:
        latitude_deg, longitude_deg, height_km = geodetic
        return site.distance_km(Site.geodetic(latitude_deg, longitude_deg, 1000 * height_km))
    return np.nan


def _too_far(distance_km: float, limit_km: float) -> str:
    """Return why a receiver's position rules it out, or "" if it is near enough."""
    if np.isnan(distance_km):
        return "it does not say where its receiver is"
    if distance_km > limit_km:
        return (
            f"its receiver is {distance_km:.0f} km from the station, beyond"
            " calibration.max_receiver_distance_km"
        )
    return ""


CONTENT: dict[str, Callable[[ContentRequest], Content]] = {
    "sidex": _from_sidex,
    "gtex": _from_gtex,
    "ionex": _from_maps,
    "klobuchar": _from_navigation,
    "fitted": _from_fit,
    "forecast": _from_forecast,
}
