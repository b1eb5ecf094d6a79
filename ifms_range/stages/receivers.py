"""What GNSS receivers at the station saw: electron content (GTEX, SIDEX) and scintillation."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ifms_range.arrays import Floats
from ifms_range.diagnostics import Journal
from ifms_range.ephemeris.prediction import Prediction
from ifms_range.errors import InputError
from ifms_range.formats import gps_orbits, gtex, scintex, sidex, text
from ifms_range.options import remedies
from ifms_range.options.catalogue import Station
from ifms_range.options.models import Calibration
from ifms_range.physics import gps, plasma, rays
from ifms_range.physics.constants import SPEED_OF_LIGHT_M_S
from ifms_range.physics.geometry import Sightline, Site
from ifms_range.physics.rays import Rays
from ifms_range.records.files import DailyFile, FileSeries
from ifms_range.stages.read_input import Measurement

_RAYS_AT_ONCE = 50_000  # each takes some forty numbers while its direction is worked out
_MOST_NEGATIVE = 0.1  # of the delays; noise makes a few negative, and a receiver's bias many


T = TypeVar("T")
ADD_ANOTHER = "Add another file for that day."
_IF_DECLINED = "Take it out of the inputs, or give a file that qualifies."
_IF_BIASED = (
    f"If it has the station's too, add {remedies.line('quality.accept', '[station bias]')}. If"
    " not, take the file out of the inputs."
)


@dataclass(frozen=True)
class ContentRequest:
    """The slant TEC along some lines of sight, from one series of files."""

    series: FileSeries
    station: Station
    site: Site
    sight: Sightline
    options: Calibration
    journal: Journal
    unreadable: dict[str, InputError]  # by path; `read` adds to it, for the caller to report

    def read(
        self, reader: Callable[[str], T], files: Sequence[DailyFile] | None = None
    ) -> list[tuple[DailyFile, T]]:
        """The series' own files unless others are given, as far as they can be read."""
        found = []
        for file in (*self.series.files, *self.series.borrowed) if files is None else files:
            try:
                found.append((file, reader(file.path)))
            except InputError as error:
                self.unreadable[file.path] = error
        return found


Content = tuple[Floats, Floats]  # slant TECU and its RMS error, each NaN where unknown


def from_gtex(request: ContentRequest) -> Content:
    """The nearest receiver that qualifies comes first. Its files are joined across midnight."""
    receivers: dict[int, list[Rays]] = {}
    for file, content in request.read(lambda path: gtex.read(text.read(path))):
        distance_km = _distance_km(request.site, content.position_m, content.geodetic)
        reason = _too_far(distance_km, request.options.max_receiver_distance_km)
        if not content.absolute:
            reason = (
                "it has only raw TEC (R1), which still holds the receiver's and satellites' biases"
            )
        if reason:
            request.journal.found(
                "declined receiver",
                f"{file.path}: this GTEX file is declined: {reason}.",
                _IF_DECLINED,
            )
            continue
        time_s = content.epochs_s.repeat(content.tecu.shape[1])
        values = (
            each.ravel() for each in (content.tecu, content.azimuth_deg, 90 - content.zenith_deg)
        )
        receivers.setdefault(round(distance_km), []).append(_steady(time_s, *values))
    return _first_of((files for _, files in sorted(receivers.items())), request)


def from_sidex(request: ContentRequest) -> Content:
    """The station's receivers in the catalogue's order. A file of other stations is no fault."""
    names = request.station.gnss_receivers
    orbits = [
        each
        for _, each in request.read(
            lambda path: gps_orbits.read(text.read(path)), request.series.gps_orbits
        )
    ]
    receivers: dict[str, list[Rays]] = {name: [] for name in names}
    for file, content in request.read(lambda path: sidex.read(text.read(path), names)):
        if not len(content.time_s):
            option = "gnss_receivers in the station's catalogue entry"
            words = (
                f"{file.path} has no GPS ray from {' or '.join(names) or 'this station'}; see"
                f" {option}."
            )
            request.journal.found("no ionosphere value", words, ADD_ANOTHER)
            continue
        azimuth_deg, elevation_deg = _directions_deg(content, orbits, request.site)
        if reason := _unusable(content, elevation_deg):
            request.journal.found(
                "declined receiver",
                f"{file.path}: this SIDEX file is declined: {reason}.",
                _IF_DECLINED,
            )
            continue
        if content.observables != "MODEL":
            request.journal.found("station bias", _may_hold_a_bias(file.path, content), _IF_BIASED)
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
    return _first_of(filter(None, receivers.values()), request)


def _weights(sigma_m: Floats) -> Floats:
    """A ray without a sigma counts as the file's worst."""
    is_given = sigma_m > 0
    worst_m = sigma_m[is_given].max() if is_given.any() else 1.0
    weights: Floats = 1 / np.where(is_given, sigma_m, worst_m) ** 2
    return weights


def _may_hold_a_bias(path: str, content: sidex.Sidex) -> str:
    one = np.array(1.0)
    tecu_per_ns = 1e-9 / (
        plasma.delay_s(one, sidex.GPS_HZ["I2"]) - plasma.delay_s(one, sidex.GPS_HZ["I1"])
    )
    return (
        f"{path}: the biases of {content.bias_file} were taken off its delays. If that file has"
        f" only the satellites', the station's bias is still in them: {tecu_per_ns:.1f} TECU for"
        " each nanosecond of it."
    )


def _unusable(content: sidex.Sidex, elevation_deg: Floats) -> str:
    if content.holds_biases:
        return "its delays still hold biases, by its OBSERVABLES USED and SYS / BIA APPLIED"
    if (negative := np.mean(content.delay_m < 0)) > _MOST_NEGATIVE:
        return f"{negative:.0%} of its delays are negative, so they still hold biases"
    if np.isnan(elevation_deg).all():
        return "no RINEX navigation file in inputs.ionosphere has that day's GPS orbits"
    return ""


def _directions_deg(
    content: sidex.Sidex, orbits: Sequence[gps_orbits.GpsOrbits], site: Site
) -> Floats:
    directions_deg = np.full((2, len(content.time_s)), np.nan)
    for each in orbits:
        index = gps.nearest(content.satellite, content.time_s, each.satellite, each.toe_s)
        lacking = np.flatnonzero((index >= 0) & np.isnan(directions_deg[0]))
        for rows in np.array_split(lacking, len(lacking) // _RAYS_AT_ONCE + 1):
            since_s = content.time_s[rows] - each.toe_s[index[rows]]
            directions_deg[:, rows] = gps.direction_deg(each.elements[index[rows]], since_s, site)
    return directions_deg


def _first_of(receivers: Iterable[Sequence[Rays]], request: ContentRequest) -> Content:
    content_tecu, rms_tecu = np.full((2, len(request.sight.time_s)), np.nan)
    for files in receivers:
        found_tecu = rays.slant_tecu(files, request.sight)
        content_tecu = np.where(np.isnan(content_tecu), found_tecu, content_tecu)
    return content_tecu, rms_tecu


def s4(files: Sequence[DailyFile], own: Measurement, prediction: Prediction) -> Floats:
    """The strongest scintillation near either leg; NaN where no ray is near."""
    strongest, origin = np.full(len(own.samples.time_s), np.nan), own.origin
    for file in files:
        try:
            content = scintex.read(text.read(file.path))
        except InputError as error:
            own.journal.passed_over("damaged ionosphere file", error, "A file is passed over")
            continue
        distance_km = _distance_km(prediction.site, content.position_m)
        is_named = content.marker in origin.station.gnss_receivers and np.isnan(distance_km)
        if not is_named and (
            reason := _too_far(distance_km, origin.options.calibration.max_receiver_distance_km)
        ):
            own.journal.note(f"{os.path.basename(file.path)} is not used: {reason}")
            continue
        seen = [_steady(content.time_s, content.s4, content.azimuth_deg, content.elevation_deg)]
        for leg in (prediction.down, prediction.up):
            strongest = np.fmax(strongest, rays.strongest_near(seen, leg.sight))
    return strongest


def _steady(time_s: Floats, *values: Floats) -> Rays:
    value, azimuth_deg, elevation_deg = values
    never, alike = np.zeros(len(time_s), dtype=np.bool_), np.ones(len(time_s))
    return Rays(time_s, value, azimuth_deg, elevation_deg, never, alike)


def _distance_km(
    site: Site, position_m: Sequence[float] | None, geodetic: Sequence[float] | None = None
) -> float:
    if position_m:
        return site.distance_km(Site.at(position_m))
    if geodetic and abs(geodetic[0]) <= 90:
        latitude_deg, longitude_deg, height_km = geodetic
        return site.distance_km(Site.geodetic(latitude_deg, longitude_deg, 1000 * height_km))
    return np.nan


def _too_far(distance_km: float, limit_km: float) -> str:
    if np.isnan(distance_km):
        return "it does not say where its receiver is"
    if distance_km > limit_km:
        return (
            f"its receiver is {distance_km:.0f} km from the station, beyond"
            " calibration.max_receiver_distance_km"
        )
    return ""
