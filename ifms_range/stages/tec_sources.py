"""The sources of the ionosphere's electron content: what a series of files gives."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats
from ifms_range.errors import InputError
from ifms_range.formats import ionex, navigation, text
from ifms_range.paths import Signature, signature
from ifms_range.physics import forecast, klobuchar, tec_maps
from ifms_range.physics.tec_maps import Maps
from ifms_range.stages.receivers import ADD_ANOTHER, Content, ContentRequest, from_gtex, from_sidex

_MAP_GAP_S = 2 * 3600.0
_MOST_FIT_POINTS = 150_000
# Along a ray. A bias can make a measured content a little negative. The upper bound is what
# a ray at the horizon would meet in a map of 999.9 TECU, the most that IONEX's four digits hold.
_LEAST_TECU, _MOST_TECU = -50.0, 3000.0


def slant_content(request: ContentRequest) -> Content:
    """Return the electron content along each ray and its RMS, or NaN where the series has none.

    One impossible value discredits the series, since its neighbours are interpolated from it.
    Single zeros are real, but zero on every ray is a placeholder.
    """
    content, rms = CONTENT[request.series.source](request)
    if np.nanmax(np.abs(content), initial=-1.0) == 0:
        words = f"{request.series.files[0].path}: it gives zero on every ray, which is no value."
        request.journal.found("no ionosphere value", words, ADD_ANOTHER)
        return np.full_like(content, np.nan), np.full_like(rms, np.nan)
    is_impossible = (content < _LEAST_TECU) | (content > _MOST_TECU)
    if not is_impossible.any():
        return content, rms
    path, first = request.series.files[0].path, int(is_impossible.argmax())
    cause = (
        f"gives {content[first]:.0f} TECU along the ray of"
        f" {timescale.iso(request.sight.time_s[first])}, which no ionosphere has"
    )
    request.unreadable[path] = InputError(cause, text.FETCH_AGAIN, path)
    return np.full_like(content, np.nan), np.full_like(rms, np.nan)


def read_maps(path: str) -> Maps:
    return _read_maps(path, signature(path))


@lru_cache(maxsize=2)  # a pass across midnight needs each day's file for both days
def _read_maps(path: str, _version: Signature) -> Maps:
    """Read a file's maps. One that holds only zeros is missing, and so enters no interpolation."""
    content = ionex.read(text.read(path))
    content.tecu[~(np.abs(content.tecu) > 0).any(axis=(1, 2, 3))] = np.nan
    return Maps(
        content.epochs_s, content.radius_km, content.heights_km, content.latitudes_deg,
        content.longitudes_deg, content.tecu, content.rms_tecu, content.extra_height_km,
        content.is_modified,
    )  # fmt: skip


def _from_maps(request: ContentRequest) -> Content:
    """Each file leads into the next one's first map, so that the joined maps have no step."""
    daily = sorted((maps for _, maps in request.read(read_maps)), key=lambda maps: maps.epochs_s[0])
    daily = [maps for maps in daily if np.isfinite(maps.tecu).any()] or daily  # a blank is no lead
    for i, (one, other) in enumerate(pairwise(daily.copy())):
        gap_s = max([_MAP_GAP_S, *np.diff(one.epochs_s), *np.diff(other.epochs_s)])
        daily[i] = tec_maps.lead_into(one, other, gap_s)
    return _through(daily, request)


def _through(daily: Sequence[Maps], request: ContentRequest) -> Content:
    site, options = request.site, request.options
    time_s = request.sight.time_s
    content, rms = np.full((2, len(time_s)), np.nan)
    for maps in reversed(daily):
        rows = np.isnan(content) & (time_s >= maps.epochs_s[0]) & (time_s <= maps.epochs_s[-1])
        if rows.any():
            if options.ionex_mapping != "auto":
                maps = replace(maps, is_modified=options.ionex_mapping == "modified")
            place = (site.geocentric_latitude_deg, site.longitude_deg)
            content[rows], rms[rows] = tec_maps.slant_tecu(
                maps, *place, request.sight.where(rows), options.ionex_interpolation
            )
            function = "modified single-layer" if maps.is_modified else "single-layer"
            request.journal.note(f"IONEX MAPPING FUNCTION: {function}")
    if np.isnan(content).any() and daily:
        words = (
            f"{request.series.files[0].path}: the maps give no value for {np.isnan(content).sum()}"
            f" of {len(content)} legs, from {timescale.iso(time_s[np.isnan(content)].min())}: the"
            " time or the pierce point is outside them, a grid value is missing (9999), or a map"
            " holds only zeros. Maps are never extrapolated."
        )
        request.journal.found("no ionosphere value", words, ADD_ANOTHER)
    return content, rms


def _from_forecast(request: ContentRequest) -> Content:
    series = request.series
    days = {file.path: file.days for file in series.files}
    history = ((day, maps) for file, maps in request.read(read_maps) for day in days[file.path])
    maps, used = forecast.forecast(history, series.day)
    if maps and min(abs(day - series.day) for day in used) <= request.options.forecast_days:
        return _through([forecast.round_the_clock(maps)], request)
    words = (
        f"{timescale.date_of(series.day)} cannot be forecast: only {len(used)} days near it have"
        f" whole global maps on one grid, and it takes {forecast.FEWEST_DAYS}, one of them within"
        " calibration.forecast_days."
    )
    request.journal.found("no ionosphere value", words, ADD_ANOTHER)
    return _through([], request)


def _from_coefficients(
    request: ContentRequest, read: Callable[[str], navigation.Coefficients]
) -> Content:
    sight, site, day = request.sight, request.site, request.series.day
    content, rms = np.full((2, len(sight.time_s)), np.nan)
    for file, coefficients in request.read(read):
        if not len(coefficients.sets):
            words = f"{file.path}: it has no GPS Klobuchar coefficients, or only zeros."
            request.journal.found("no ionosphere value", words, ADD_ANOTHER)
            continue
        content = klobuchar.l1_delay_s(
            coefficients.at(sight.time_s), site.latitude_deg, site.longitude_deg,
            sight.azimuth_deg, sight.elevation_deg, sight.time_s + timescale.GPS_MINUS_TIME_S,
        ) / klobuchar.L1_S_PER_TECU  # fmt: skip
        origin = f"{os.path.basename(file.path)}, {file.grade}"
        if file.kind == "ionex":
            origin = f"fitted to {origin}"
        for values in coefficients.sets:
            listed = " ".join(f"{value:.4E}" for value in values)
            request.journal.constants.append(
                (f"KLOBUCHAR {timescale.date_of(day)}", listed, origin)
            )
        request.journal.notes += [f"{origin}: {warning}" for warning in coefficients.warnings]
    return content, rms


def _from_navigation(request: ContentRequest) -> Content:
    day = request.series.day
    return _from_coefficients(request, lambda path: navigation.read(text.read(path), day))


def _from_fit(request: ContentRequest) -> Content:
    def read(path: str) -> navigation.Coefficients:
        return navigation.Coefficients(np.zeros(1), fit_day(path, request.series.day)[0][None])

    return _from_coefficients(request, read)


def fit_day(path: str, day: int) -> tuple[Floats, float]:
    """The coefficients as a CGIM file holds them, and their RMS from the day's maps in TECU."""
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
    place, tecu = (latitude_deg[known], longitude_deg[known], time_s[known]), tecu[known]
    some = slice(None, None, -(-len(tecu) // _MOST_FIT_POINTS))
    values = navigation.as_written(klobuchar.fit(*(axis[some] for axis in (*place, tecu))))
    misfit = klobuchar.vertical_tecu(values, *place) - tecu
    return values, float(np.sqrt(np.average(misfit**2, weights=np.cos(np.radians(place[0])))))


CONTENT: dict[str, Callable[[ContentRequest], Content]] = {
    "sidex": from_sidex,
    "gtex": from_gtex,
    "ionex": _from_maps,
    "klobuchar": _from_navigation,
    "fitted": _from_fit,
    "forecast": _from_forecast,
}
