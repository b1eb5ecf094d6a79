"""The station's weather and the receiver's gain, brought to the times of the samples."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats, Mask, neighbour_distances, typical_step
from ifms_range.formats import level1a, level1b, rinex_weather, text
from ifms_range.physics import troposphere
from ifms_range.physics.geometry import Site
from ifms_range.stages.journal import Journal
from ifms_range.stages.read_input.survey import IfmsFile

GAIN_GAP_S = 60.0
WEATHER_REACH_S = 3 * 3600.0  # a reading further off is no better than the standard atmosphere

_QUIET_S = 1800.0  # the gap or the overhang that needs no warning
# Surface pressure has never been measured over 15 % from the standard atmosphere's.
_PRESSURE_SHARE = 0.15
_POSSIBLE = {"Temperature": (-60.0, 60.0), "Humidity": (0.0, 105.0)}  # fog reads a little over 100
_LEVELS_DBM = (-250.0, 50.0)

Columns = dict[str, Floats]


@dataclass(frozen=True)
class Weather:
    pressure_hpa: Floats
    temperature_c: Floats
    humidity_percent: Floats
    is_standard: Mask  # the standard atmosphere stands in for one of the three or more


def _read(file: IfmsFile, journal: Journal) -> Columns:
    if file.level == "1b":
        columns, flaws = level1b.read(text.read(file.path), file.kind)
    else:
        content = level1a.read(text.read(file.path))
        columns, flaws = content.columns, content.flaws
    for flaw in flaws:
        journal.warn(f"{file.path}: {flaw}.")
    return columns


def _series(tables: Sequence[Columns], name: str) -> tuple[Floats, Floats]:
    """One quantity from several files, in order of time and without its missing values."""
    time_s = np.concatenate([np.empty(0), *(table["SampleTime"] for table in tables)])
    values = np.concatenate([np.empty(0), *(table[name] for table in tables)])
    present = ~np.isnan(values)
    time_s, first = np.unique(time_s[present], return_index=True)
    return time_s, values[present][first]


def gain_dbm(files: Sequence[IfmsFile], time_s: Floats, journal: Journal) -> Floats:
    """The carrier level; NaN where no reading is near."""
    known_s, levels = _series([_read(file, journal) for file in files], "CarrierLevel")
    possible = (levels > _LEVELS_DBM[0]) & (levels < _LEVELS_DBM[1])
    known_s, levels = known_s[possible], levels[possible]
    if not len(known_s):
        journal.warn("There is no gain for this pass, so column 13 is invalid.")
        return np.full(len(time_s), np.nan)
    back_s, ahead_s = neighbour_distances(time_s, known_s)
    step_s = min(typical_step(known_s), 10 * GAIN_GAP_S)
    near = (back_s + ahead_s <= max(GAIN_GAP_S, 3 * step_s)) | (
        np.minimum(back_s, ahead_s) <= step_s
    )
    if not near.all():
        journal.warn(
            f"The gain has a gap or ends early: column 13 is invalid in {(~near).sum()} rows."
        )
    return np.where(near, np.interp(time_s, known_s, levels), np.nan)


def weather(
    own: Sequence[IfmsFile],
    rinex_paths: Sequence[str],
    site: Site,
    max_distance_km: float,
    time_s: Floats,
    journal: Journal,
) -> Weather:
    """The station's own readings come first; RINEX files fill what they leave open."""
    for file in own:
        if file.level == "1b" and file.station_number is None:
            journal.warn(
                f"{file.path}: neither its name nor a label gives its station; it is taken to"
                " be this one."
            )
    tables = [[(file.path, _read(file, journal)) for file in own], []]
    for path in rinex_paths:
        content = rinex_weather.read(text.read(path))
        distance_km = site.distance_km(Site.at(content.position_m)) if content.position_m else 0.0
        if distance_km > max_distance_km:
            journal.warn(
                f"{path}: its sensors are {distance_km:.0f} km from the station, so it is not used."
            )
        else:
            tables[1].append((path, content.columns))

    standard = troposphere.standard_weather(site.height_m)
    possible = {
        "Pressure": ((1 - _PRESSURE_SHARE) * standard[0], (1 + _PRESSURE_SHARE) * standard[0])
    } | _POSSIBLE
    sources = [
        [_sound(path, columns, possible, journal) for path, columns in group] for group in tables
    ]
    values, lacking, furthest_s = [], {}, 0.0
    for name, otherwise in zip(possible, standard, strict=True):
        value, distance_s = np.full(len(time_s), otherwise), np.full(len(time_s), np.inf)
        for source in sources:
            known_s, readings = _series(source, name)
            if len(known_s):
                back_s, ahead_s = neighbour_distances(time_s, known_s)
                # Half a gap counts double, so that a gap and an overhang have one limit.
                off_s = np.minimum(back_s, ahead_s)
                reached = off_s <= WEATHER_REACH_S
                off_s = np.where(np.isfinite(back_s + ahead_s), 2 * off_s, off_s)
                better = reached & (distance_s > _QUIET_S) & (off_s < distance_s)
                value = np.where(better, np.interp(time_s, known_s, readings), value)
                distance_s = np.where(better, off_s, distance_s)
        values.append(value)
        lacking[name.lower()] = np.isinf(distance_s)
        furthest_s = max(furthest_s, distance_s[np.isfinite(distance_s)].max(initial=0.0))

    is_standard = np.any(list(lacking.values()), axis=0)
    if is_standard.any():
        absent = ", ".join(name for name, mask in lacking.items() if mask.any())
        first, last = (
            timescale.iso(t) for t in (time_s[is_standard].min(), time_s[is_standard].max())
        )
        journal.warn(
            f"There is no weather ({absent}) from {first} to {last}, so a standard"
            " atmosphere at the"
            " station's height is used. Add weather files to inputs.ifms or inputs.weather."
        )
        described = "{:.1f} hPa, {:.1f} C, {:.0f} %".format(*standard)
        journal.constants.append(
            ("STANDARD ATMOSPHERE", described, f"ICAO's, at {site.height_m:.0f} m")
        )
    if furthest_s > _QUIET_S:
        journal.warn(
            "The weather is interpolated across a gap, or extrapolated, by up to"
            f" {furthest_s / 60:.0f} minutes."
        )
    return Weather(values[0], values[1], np.minimum(values[2], 100.0), is_standard)


def _sound(
    path: str, columns: Columns, possible: dict[str, tuple[float, float]], journal: Journal
) -> Columns:
    """The readings with the impossible ones set aside. A row of zeros is a dead station."""
    dead = np.all([columns[name] == 0 for name in possible], axis=0)
    sound = dict(columns)
    for name, (low, high) in possible.items():
        wrong = ~((columns[name] > low) & (columns[name] <= high)) | dead
        if wrong.any():
            journal.warn(
                f"{path}: {wrong.sum()} {name.lower()} values are missing or impossible"
                " (the first is"
                f" {columns[name][wrong][0]:g}) and are set aside.".replace("is nan", "is blank")
            )
        sound[name] = np.where(wrong, np.nan, columns[name])
    return sound
