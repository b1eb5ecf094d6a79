"""Compute the tropospheric delay of one leg, in metres, and screen the barometer's readings."""

from dataclasses import dataclass

import numpy as np

from ifms_range.arrays import Floats, Mask

_ZERO_CELSIUS_K = 273.15
_GRAVITY_M_S2, _DRY_AIR_J_KG_K, _LAPSE_K_M = 9.80665, 287.053, 6.5e-3  # ISO 2533

# Niell (1996), tables 3 and 4: a, b and c at each of these latitudes.
_LATITUDES_DEG = (15, 30, 45, 60, 75)
_DRY_MEAN = (
    (1.2769934e-3, 1.2683230e-3, 1.2465397e-3, 1.2196049e-3, 1.2045996e-3),
    (2.9153695e-3, 2.9152299e-3, 2.9288445e-3, 2.9022565e-3, 2.9024912e-3),
    (62.610505e-3, 62.837393e-3, 63.721774e-3, 63.824265e-3, 64.258455e-3),
)
_DRY_AMPLITUDE = (
    (0.0, 1.2709626e-5, 2.6523662e-5, 3.4000452e-5, 4.1202191e-5),
    (0.0, 2.1414979e-5, 3.0160779e-5, 7.2562722e-5, 11.723375e-5),
    (0.0, 9.0128400e-5, 4.3497037e-5, 84.795348e-5, 170.37206e-5),
)
_DRY_HEIGHT = (2.53e-5, 5.49e-3, 1.14e-3)
_WET = (
    (5.8021897e-4, 5.6794847e-4, 5.8118019e-4, 5.9727542e-4, 6.1641693e-4),
    (1.4275268e-3, 1.5138625e-3, 1.4572752e-3, 1.5007428e-3, 1.7599082e-3),
    (4.3472961e-2, 4.6729510e-2, 4.3908931e-2, 4.4626982e-2, 5.4736038e-2),
)

# Fractions of the standard pressure. The records at sea level are 870 hPa (typhoon Tip, 1979) and
# 1,084 hPa (Agata, 1968). On a mountain, a warm day's air stands higher than the standard's.
LOWEST, HIGHEST = 0.85, 1.15
_USUAL_DEVIATION = (
    0.05  # only a hurricane or a Siberian winter takes the pressure further from the standard
)
_SEA_LEVEL_HPA = 1013.25
# The limit grows as the root of the time: to 45 hPa in 20 minutes, as in a hurricane's eyewall.
_MOST_IN_A_MINUTE_HPA = 10.0
_FAST_HPA_PER_HOUR = 5.0  # as a deep storm passes


@dataclass(frozen=True)
class Air:
    """Holds the pressure, temperature and water vapour pressure at the station."""

    pressure_hpa: Floats
    temperature_k: Floats
    vapour_hpa: Floats


def air(pressure_hpa: Floats, temperature_c: Floats, humidity_percent: Floats) -> Air:
    """Convert weather readings to `Air` (SPEC-2560).

    The specification's 272.15 K is a misprint: saturation at 20 C is 23.4 hPa.
    """
    kelvin = temperature_c + _ZERO_CELSIUS_K
    vapour_hpa = 6.108e-2 * humidity_percent * np.exp(17.393 * temperature_c / (kelvin - 33.95))
    return Air(pressure_hpa, kelvin, vapour_hpa)


def standard_weather(height_m: float) -> tuple[float, float, float]:
    """Return the standard atmosphere's pressure in hPa and temperature in C, and 50 % humidity."""
    return 1013.25 * (1 - 2.2557e-5 * height_m) ** 5.2568, 15.0 - _LAPSE_K_M * height_m, 50.0


def pressure_higher_up_hpa(pressure_hpa: Floats, temperature_c: Floats, rise_m: float) -> Floats:
    """Return the pressure `rise_m` higher, by the hypsometric equation (standard lapse rate)."""
    mean_k = temperature_c + _ZERO_CELSIUS_K - _LAPSE_K_M * rise_m / 2
    higher_hpa: Floats = pressure_hpa * np.exp(-_GRAVITY_M_S2 * rise_m / (_DRY_AIR_J_KG_K * mean_k))
    return higher_hpa


def hopfield_zenith_m(air: Air) -> tuple[Floats, Floats]:
    """Return the dry and wet zenith delays (SPEC-2560), with Hopfield's own wet bracket."""
    kelvin = air.temperature_k
    dry_m = 1e-6 / 5 * 77.64 * air.pressure_hpa / kelvin * (40136 + 148.72 * (kelvin - 273.16))
    wet_m = 1e-6 / 5 * (-12.96 * kelvin + 3.718e5) * air.vapour_hpa / kelvin**2 * 11000
    return dry_m, wet_m


def hopfield_m(air: Air, elevation_deg: Floats) -> Floats:
    """Return Hopfield's slant delay (SPEC-2560)."""
    dry_m, wet_m = hopfield_zenith_m(air)
    dry_sine = np.sin(np.radians(np.sqrt(elevation_deg**2 + 6.25)))
    wet_sine = np.sin(np.radians(np.sqrt(elevation_deg**2 + 2.25)))
    delay_m: Floats = dry_m / dry_sine + wet_m / wet_sine
    return delay_m


def saastamoinen_zenith_m(air: Air, latitude_deg: float, height_m: float) -> tuple[Floats, Floats]:
    """Return the hydrostatic (IERS Conventions 2010, eq. 9.11) and the wet zenith delay."""
    gravity = 1 - 0.00266 * np.cos(2 * np.radians(latitude_deg)) - 0.28e-6 * height_m
    wet_m = 0.002277 * (1255 / air.temperature_k + 0.05) * air.vapour_hpa
    return 0.0022768 * air.pressure_hpa / gravity, wet_m


def niell(
    elevation_deg: Floats, day_of_year: Floats, latitude_deg: float, height_m: float
) -> tuple[Floats, Floats]:
    """Return Niell's hydrostatic and wet mapping factors."""
    mean, amplitude, wet = (
        [np.interp(abs(latitude_deg), _LATITUDES_DEG, row) for row in table]
        for table in (_DRY_MEAN, _DRY_AMPLITUDE, _WET)
    )
    # The seasons of the south are half a year from those of the north.
    season = np.cos(2 * np.pi * (day_of_year - 28) / 365.25) * (-1 if latitude_deg < 0 else 1)
    sine = np.sin(np.radians(elevation_deg))
    dry = _continued_fraction(sine, *(m - a * season for m, a in zip(mean, amplitude, strict=True)))
    dry += (1 / sine - _continued_fraction(sine, *_DRY_HEIGHT)) * height_m / 1000
    return dry, _continued_fraction(sine, *wet)


def _continued_fraction(
    sine: Floats, a: Floats | float, b: Floats | float, c: Floats | float
) -> Floats:
    """Return Marini's continued fraction, normalised to one at the zenith."""
    return (1 + a / (1 + b / (1 + c))) / (sine + a / (sine + b / (sine + c)))


def is_reduced_to_sea_level(pressure_hpa: Floats, standard_hpa: float) -> bool:
    """Return whether most readings are usual at sea level, and too high for the station."""
    is_too_high = pressure_hpa > (1 + _USUAL_DEVIATION) * standard_hpa
    is_reduced = is_too_high & (np.abs(pressure_hpa / _SEA_LEVEL_HPA - 1) < _USUAL_DEVIATION)
    return bool(2 * is_reduced.sum() > np.isfinite(pressure_hpa).sum())


def has_jumped(time_s: Floats, pressure_hpa: Floats, standard_hpa: float) -> Mask:
    """Return which readings lie beyond a jump that no weather could make. NaN is ignored.

    The series is cut at such jumps. The segment with the median of the usual readings is valid,
    and so is each that continues the last valid one.
    """
    rows = np.flatnonzero(np.isfinite(pressure_hpa))
    rows = rows[np.argsort(time_s[rows], kind="stable")]
    minutes, values_hpa = time_s[rows] / 60, pressure_hpa[rows]
    most_hpa = _MOST_IN_A_MINUTE_HPA * np.sqrt(np.maximum(np.diff(minutes), 1))
    cuts = np.flatnonzero(np.abs(np.diff(values_hpa)) > most_hpa) + 1
    is_wrong = np.zeros(len(time_s), dtype=np.bool_)
    if not len(cuts):
        return is_wrong
    usual_hpa = values_hpa[np.abs(values_hpa / standard_hpa - 1) < _USUAL_DEVIATION]
    likely_hpa = np.median(usual_hpa) if len(usual_hpa) else standard_hpa
    anchor = int(cuts.searchsorted(np.abs(values_hpa - likely_hpa).argmin(), "right"))
    segments = np.split(np.arange(len(rows)), cuts)
    for valid, *others in (segments[anchor:], [each[::-1] for each in segments[anchor::-1]]):
        last = valid[-1]
        for segment in others:
            hours = abs(minutes[segment[0]] - minutes[last]) / 60
            allowed_hpa = _MOST_IN_A_MINUTE_HPA + _FAST_HPA_PER_HOUR * hours
            is_a_return = abs(segment[0] - last) > 1
            if is_a_return and abs(values_hpa[segment[0]] - values_hpa[last]) <= allowed_hpa:
                last = segment[-1]
            else:
                is_wrong[rows[segment]] = True
    return is_wrong
