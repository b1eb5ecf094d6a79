"""Check the weather readings at the station, and interpolate them to the times of both legs."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, compress

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats, Mask, neighbour_distances
from ifms_range.diagnostics import Provenance
from ifms_range.errors import InputError
from ifms_range.formats import rinex_weather, text
from ifms_range.inputs.recordings import WEATHER_WINDOW_S, DailyFile, IfmsFile, WeatherFiles
from ifms_range.physics import troposphere
from ifms_range.physics.geometry import Site
from ifms_range.stages import read_input
from ifms_range.stages.read_input import Columns

_MAX_HEIGHT_DIFFERENCE_M = (
    9000.0  # no two places on the Earth differ by more, so it is a fill value
)
_POSSIBLE = {"Temperature": (-60.0, 60.0), "Humidity": (0.0, 105.0)}  # fog reads a little over 100
_MAX_VAPOUR_HPA = 60.0  # the highest dew point on record, 35 C at Dhahran in 2003, is 56 hPa
WEATHER_GAP_S = 1800.0  # a reading is interpolated or extrapolated this far without a warning
_ADD_OTHERS = "Add other weather files if the gap is long."
_IF_FROM_ELSEWHERE = "If it is from elsewhere, take it out of the inputs."


@dataclass(frozen=True)
class Weather:
    """The surface weather at the antenna, at a number of times."""

    pressure_hpa: Floats
    temperature_c: Floats
    humidity_percent: Floats
    # A column for each of the three, with the interval across which it is interpolated or
    # extrapolated. It is infinite where the standard atmosphere is used.
    spanned_s: Floats

    @property
    def is_standard(self) -> Mask:
        """Return the times at which any quantity comes from the standard atmosphere."""
        is_standard: Mask = np.isinf(self.spanned_s.max(axis=1))
        return is_standard

    @property
    def lacking(self) -> list[str]:
        """Name the quantities that come from the standard atmosphere at some time."""
        is_lacking = np.isinf(self.spanned_s.max(axis=0))
        return list(compress(("pressure", "temperature", "humidity"), is_lacking))

    @property
    def furthest_s(self) -> float:
        """Return the longest interval across which a reading is interpolated or extrapolated."""
        return float(self.spanned_s.max(initial=0.0, where=np.isfinite(self.spanned_s)))


def interpolate(files: WeatherFiles, site: Site, time_s: Floats, provenance: Provenance) -> Weather:
    """Return the weather at these times, from the valid readings of the files.

    The station's own readings have priority, and RINEX files fill their gaps. Where neither has a
    reading, the standard atmosphere is used.
    """
    standard = troposphere.standard_weather(site.height_m)
    limits_hpa = (troposphere.LOWEST * standard[0], troposphere.HIGHEST * standard[0])
    possible = {"Pressure": limits_hpa} | _POSSIBLE
    # A source is read only if those before it leave a gap.
    sources = chain(
        [_own(files.own, provenance)], (_rinex(each, site, provenance) for each in files.receivers)
    )
    values = np.full((len(possible), len(time_s)), np.nan)
    span_s = np.full_like(values, np.inf)  # as `Weather.spanned_s`
    for tables in sources:
        valid = {}
        for path, columns in tables.items():
            if troposphere.is_reduced_to_sea_level(columns["Pressure"], standard[0]):
                kept = _within_limits(path, columns, _POSSIBLE, provenance)
                kept = _without_pressure(path, kept, standard[0], provenance)
            else:
                kept = _within_limits(path, columns, possible, provenance)
                kept = _without_jumps(path, kept, standard[0], provenance)
            valid[path] = _without_too_much_vapour(path, kept, provenance)
        for row, name in enumerate(possible):
            known_s, readings = read_input.series(valid, name)
            if len(known_s):
                spanned_s = _spanned_s(time_s, known_s)
                better = (span_s[row] > WEATHER_GAP_S) & (spanned_s < span_s[row])
                np.copyto(values[row], np.interp(time_s, known_s, readings), where=better)
                np.copyto(span_s[row], spanned_s, where=better)
        if span_s.max() <= WEATHER_GAP_S:
            break

    values = np.where(np.isnan(values), np.c_[list(standard)], values)
    pressure_hpa, temperature_c, humidity_percent = values
    return Weather(pressure_hpa, temperature_c, np.minimum(humidity_percent, 100.0), span_s.T)


def note_standard_atmosphere(files: WeatherFiles, site: Site, provenance: Provenance) -> None:
    """Record that a band uses the standard atmosphere, and which sensors were too far away."""
    for path, distance_km in files.too_far.items():
        message = f"{path} is not used: its sensors are {distance_km:.0f} km from the station."
        remedy = "Take it out of the inputs, or replace it with a suitable file."
        provenance.found("declined receiver", message, remedy)
    standard = troposphere.standard_weather(site.height_m)
    described = "{:.1f} hPa, {:.1f} C, {:.0f} %".format(*standard)
    source = f"the international standard atmosphere at {site.height_m:.0f} m, with 50 % humidity"
    provenance.constants.append(("STANDARD ATMOSPHERE", described, source))


def _own(files: Sequence[IfmsFile], provenance: Provenance) -> dict[str, Columns]:
    """Return the tables of the station's own weather files, by path."""
    for file in files:
        if file.level == "1b" and file.station_number is None:
            message = (
                f"{file.path}: no name or label gives its station; it is assumed to be from this"
                " station."
            )
            provenance.found("weather of unknown place", message, _IF_FROM_ELSEWHERE)
    return read_input.read_sensors(files, provenance)


def _rinex(files: Sequence[DailyFile], site: Site, provenance: Provenance) -> dict[str, Columns]:
    """Return the tables of RINEX meteorological files, by path."""
    tables = {}
    for file in files:
        try:
            content = rinex_weather.read(text.read(file.path))
        except InputError as error:
            provenance.passed_over("damaged weather file", error, "A file is not used")
            continue
        tables[file.path] = _at_the_antenna(file.path, content, site, provenance)
        for problem in content.problems:
            provenance.found(
                "miscounted weather",
                f"{file.path}: {problem}.",
                "No action is needed if the columns are in that order.",
            )
        if not file.position_m:
            message = (
                f"{file.path} does not say where its sensors are; they are assumed to be at the"
                " station."
            )
            provenance.found("weather of unknown place", message, _IF_FROM_ELSEWHERE)
    names = {path: os.path.basename(path).lower() for path in tables}
    read_input.compare_deliveries(tables, names, provenance)
    return tables


def _at_the_antenna(
    path: str, content: rinex_weather.RinexWeather, site: Site, provenance: Provenance
) -> Columns:
    """Return the readings, with the pressure reduced to the antenna's height where possible."""
    height_m = content.barometer_height_m
    if height_m is None and content.barometer_m:
        height_m = Site.at(content.barometer_m).height_m
    if height_m is None or abs(rise_m := site.height_m - height_m) > _MAX_HEIGHT_DIFFERENCE_M:
        return content.columns
    temperature_c, (low_c, high_c) = content.columns["Temperature"], _POSSIBLE["Temperature"]
    is_possible = (temperature_c >= low_c) & (temperature_c <= high_c)
    temperature_c = np.where(is_possible, temperature_c, troposphere.standard_weather(height_m)[1])
    provenance.note(
        f"{os.path.basename(path)}: its pressure is reduced from a height of {height_m:.1f} m to"
        f" the antenna's, {site.height_m:.1f} m"
    )
    pressure_hpa = content.columns["Pressure"]
    return content.columns | {
        "Pressure": troposphere.pressure_higher_up_hpa(pressure_hpa, temperature_c, rise_m)
    }


def _spanned_s(time_s: Floats, known_s: Floats) -> Floats:
    """Return the gap that each time is interpolated across, or how far it is extrapolated.

    The result is infinite where no reading is within the time window.
    """
    back_s, ahead_s = neighbour_distances(time_s, known_s)
    gap_s, nearest_s = back_s + ahead_s, np.minimum(back_s, ahead_s)
    return np.where(
        nearest_s > WEATHER_WINDOW_S, np.inf, np.where(np.isinf(gap_s), nearest_s, gap_s)
    )


def _within_limits(
    path: str, columns: Columns, possible: dict[str, tuple[float, float]], provenance: Provenance
) -> Columns:
    """Replace impossible readings by NaN. A row of zeros means that the sensors were off."""
    is_off = np.all([columns[name] == 0 for name in possible], axis=0)
    valid = dict(columns)
    for name, (low, high) in possible.items():
        wrong = ~((columns[name] >= low) & (columns[name] <= high)) | is_off
        if wrong.any():
            first = columns[name][wrong][0]
            shown = "blank" if np.isnan(first) else f"{first:g}"
            provenance.found(
                "impossible weather",
                f"{path}: {wrong.sum()} {name.lower()} values are missing or impossible (the first"
                f" is {shown}) and are not used.",
                _ADD_OTHERS,
            )
        valid[name] = np.where(wrong, np.nan, columns[name])
    return valid


def _without_pressure(
    path: str, columns: Columns, standard_hpa: float, provenance: Provenance
) -> Columns:
    """Reject a pressure that was reduced to sea level, since the formula used is unknown."""
    provenance.found(
        "impossible weather",
        f"{path}: its pressure, about {np.nanmedian(columns['Pressure']):.0f} hPa, is impossible at"
        f" the station's height, where {standard_hpa:.0f} hPa is usual. It seems reduced to sea"
        " level, and is not used.",
        _ADD_OTHERS,
    )
    return columns | {"Pressure": np.full_like(columns["Pressure"], np.nan)}


def _without_jumps(
    path: str, columns: Columns, standard_hpa: float, provenance: Provenance
) -> Columns:
    """Reject the pressures beyond a jump that is too fast for real weather."""
    time_s, pressure_hpa = columns["SampleTime"], columns["Pressure"]
    wrong = troposphere.has_jumped(time_s, pressure_hpa, standard_hpa)
    if wrong.any():
        provenance.found(
            "impossible weather",
            f"{path}: {wrong.sum()} pressure values are separated from the rest by a jump too large"
            f" for real weather (the first is {pressure_hpa[wrong][0]:g} hPa, at"
            f" {timescale.iso(time_s[wrong][0])}) and are not used.",
            _ADD_OTHERS,
        )
    return columns | {"Pressure": np.where(wrong, np.nan, pressure_hpa)}


def _without_too_much_vapour(path: str, columns: Columns, provenance: Provenance) -> Columns:
    """Reject pairs of temperature and humidity that give an impossible vapour pressure.

    Saturated sensors give such pairs, although each reading alone is possible.
    """
    celsius, percent = columns["Temperature"], columns["Humidity"]
    wrong = troposphere.air(columns["Pressure"], celsius, percent).vapour_hpa > _MAX_VAPOUR_HPA
    if wrong.any():
        provenance.found(
            "impossible weather",
            f"{path}: {wrong.sum()} readings give more water vapour than has ever been recorded"
            f" (the first is {percent[wrong][0]:g} % at {celsius[wrong][0]:g} C) and are not used.",
            _ADD_OTHERS,
        )
    return columns | {
        "Temperature": np.where(wrong, np.nan, celsius),
        "Humidity": np.where(wrong, np.nan, percent),
    }
