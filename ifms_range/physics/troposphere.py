"""The delay of one leg in the neutral atmosphere, in metres."""

from dataclasses import dataclass

import numpy as np

from ifms_range.arrays import Floats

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


@dataclass(frozen=True)
class Air:
    pressure_hpa: Floats
    temperature_k: Floats
    vapour_hpa: Floats


def air(pressure_hpa: Floats, temperature_c: Floats, humidity_percent: Floats) -> Air:
    """SPEC-2560, whose 272.15 K is a misprint: saturation at 20 C is 23.4 hPa."""
    kelvin = temperature_c + _ZERO_CELSIUS_K
    vapour_hpa = 6.108e-2 * humidity_percent * np.exp(17.393 * temperature_c / (kelvin - 33.95))
    return Air(pressure_hpa, kelvin, vapour_hpa)


def standard_weather(height_m: float) -> tuple[float, float, float]:
    """Pressure in hPa and temperature in C of the standard atmosphere, and 50 % humidity."""
    return 1013.25 * (1 - 2.2557e-5 * height_m) ** 5.2568, 15.0 - _LAPSE_K_M * height_m, 50.0


def pressure_higher_up_hpa(pressure_hpa: Floats, temperature_c: Floats, rise_m: float) -> Floats:
    """The hypsometric equation, with the standard atmosphere's fall of temperature with height."""
    mean_k = temperature_c + _ZERO_CELSIUS_K - _LAPSE_K_M * rise_m / 2
    higher_hpa: Floats = pressure_hpa * np.exp(-_GRAVITY_M_S2 * rise_m / (_DRY_AIR_J_KG_K * mean_k))
    return higher_hpa


def hopfield_zenith_m(air: Air) -> tuple[Floats, Floats]:
    """The dry and the wet delay of SPEC-2560, with the wet term's bracket where Hopfield has it."""
    kelvin = air.temperature_k
    dry_m = 1e-6 / 5 * 77.64 * air.pressure_hpa / kelvin * (40136 + 148.72 * (kelvin - 273.16))
    wet_m = 1e-6 / 5 * (-12.96 * kelvin + 3.718e5) * air.vapour_hpa / kelvin**2 * 11000
    return dry_m, wet_m


def hopfield_m(air: Air, elevation_deg: Floats) -> Floats:
    """The delay along a ray (SPEC-2560)."""
    dry_m, wet_m = hopfield_zenith_m(air)
    dry_sine = np.sin(np.radians(np.sqrt(elevation_deg**2 + 6.25)))
    wet_sine = np.sin(np.radians(np.sqrt(elevation_deg**2 + 2.25)))
    delay_m: Floats = dry_m / dry_sine + wet_m / wet_sine
    return delay_m


def saastamoinen_zenith_m(air: Air, latitude_deg: float, height_m: float) -> tuple[Floats, Floats]:
    """The hydrostatic (IERS Conventions 2010, eq. 9.11) and the wet delay."""
    gravity = 1 - 0.00266 * np.cos(2 * np.radians(latitude_deg)) - 0.28e-6 * height_m
    wet_m = 0.002277 * (1255 / air.temperature_k + 0.05) * air.vapour_hpa
    return 0.0022768 * air.pressure_hpa / gravity, wet_m


def niell(
    elevation_deg: Floats, day_of_year: Floats, latitude_deg: float, height_m: float
) -> tuple[Floats, Floats]:
    """The hydrostatic and the wet mapping factor."""
    mean, amplitude, wet = (
        [np.interp(abs(latitude_deg), _LATITUDES_DEG, row) for row in table]
        for table in (_DRY_MEAN, _DRY_AMPLITUDE, _WET)
    )
    # The seasons of the south are half a year from those of the north.
    season = np.cos(2 * np.pi * (day_of_year - 28) / 365.25) * (-1 if latitude_deg < 0 else 1)
    sine = np.sin(np.radians(elevation_deg))
    dry = _fraction(sine, *(m - a * season for m, a in zip(mean, amplitude, strict=True)))
    dry += (1 / sine - _fraction(sine, *_DRY_HEIGHT)) * height_m / 1000
    return dry, _fraction(sine, *wet)


def _fraction(sine: Floats, a: Floats | float, b: Floats | float, c: Floats | float) -> Floats:
    return (1 + a / (1 + b / (1 + c))) / (sine + a / (sine + b / (sine + c)))
