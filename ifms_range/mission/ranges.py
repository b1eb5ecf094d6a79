"""`ranges.ecsv`, the file that an ephemeris builder takes away, with a header that explains it."""

from typing import Any

import numpy as np

from ifms_range.arrays import Mask
from ifms_range.formats.ecsv import Described
from ifms_range.mission import tables
from ifms_range.mission.analysis import Mission
from ifms_range.mission.parameters import USEFUL_NS

_REPEATED = ("uplink_band", "band", "plasma_source", "sun_angle", "verdict", "reasons", "simulated")
_DEFINITION = {
    "twlt": (
        "The two-way light time in vacuum from the station to the target's centre and back, as the"
        " station's clock measures it (TT seconds). The signal is received at `time`."
    ),
    "time_scale": "UTC",
    "frame": (
        "A station's position is itrf_m + velocity_mm_per_year x (year - epoch), in ITRF93, where"
        " year = 2000 + the Julian years since J2000. A planet's centre may be its barycentre, as"
        " the ephemeris has it; for Mars they are under 0.3 m apart."
    ),
    "to_be_modelled": [
        "The downlink and the uplink, each solved on its own in the barycentric frame, in TDB.",
        "The Shapiro delay of each leg (Moyer 2000, eq. 8-55): tens of microseconds for the Sun,"
        " and about 10 ns for Jupiter, Saturn and the Earth together.",
        "TDB - TT at the station: add its value at transmission less that at reception, to a light"
        " time in TDB. That is about 0.5 microseconds.",
        "The solid Earth tide, up to 2 ns, and the station vector's scale and Lorentz contraction"
        " (Moyer 2000, eq. 4-10), up to 1 ns.",
        "One constant for each spacecraft: see `held_to`.",
    ],
    "taken_off": [
        "The delays of the station's equipment and of the transponder, and the Z-correction.",
        "The troposphere, and the plasma by `plasma_source`, as far as the options asked.",
        "The offset of the spacecraft from the target's centre, by the spacecraft's orbit.",
        "The columns `corona`, `solar_wind` and `bias`. Where one is masked, the data do not"
        " determine it: it is still in twlt, and sigma allows for it.",
    ],
    "held_to_means": (
        "What the biases of a spacecraft have in common cannot be told from an error of the"
        " ephemeris. So one is held at zero, and its true value is still in every twlt of that"
        " spacecraft. sigma does not cover that. Without a held bias, every bias is still in."
    ),
    "sigma": (
        "One standard deviation: `scatter`, with the uncertainty of the bias and of the mean wind."
        f" An unknown bias counts as {USEFUL_NS:.0f} ns. Where `scatter` is masked there are too"
        " few passes to know it, and sigma is only a lower bound, from the noise and the plasma."
    ),
}


def _chosen(mission: Mission) -> Mask:
    return mission.trusted & np.isfinite(tables.target_twlt_s(mission.entries))


def columns(mission: Mission) -> dict[str, Described]:
    fit, of_passes = mission.fit, tables.passes(mission)
    bias_s, wind_s = of_passes["fitted_bias"][0], of_passes["fitted_solar_wind"][0]
    twlt_s = of_passes["target_twlt"][0] - np.nan_to_num(bias_s) - np.nan_to_num(wind_s)
    target_ids = np.array([entry.ends.target_id for entry in mission.entries], dtype=np.int64)
    of_all: dict[str, Described] = {
        "time": of_passes["time"],
        "twlt": (twlt_s, "s", "Station to target and back: see the header"),
        "sigma": (fit.range_sigma_ns * 1e-9, "s", "Of twlt: see the header"),
        "station": of_passes["station"],
        "product": of_passes["product"],
        "target": (target_ids, "", "NAIF's number"),
        "spacecraft": of_passes["spacecraft"],
        "bias": (bias_s, "s", "The station's, which was taken off"),
        "solar_wind": (wind_s, "s", "The fitted wind that was taken off, beyond corona"),
        "corona": (of_passes["corona"][0], "s", "What calibration.corona had taken off"),
        "scatter": (
            fit.scatter_ns * 1e-9,
            "s",
            "Of such passes about the fit: noise, orbit, calibration and gusts of the wind",
        ),
        **{name: of_passes[name] for name in _REPEATED},
    }
    rows = _chosen(mission)
    return tables.tidied(
        {name: (v[rows], unit, words) for name, (v, unit, words) in of_all.items()}
    )


def header(mission: Mission) -> dict[str, Any]:
    """A station's position is the one that its latest pass was predicted with."""
    entries = [mission.entries[row] for row in np.flatnonzero(_chosen(mission))]
    stations = {
        entry.station: {
            "name": entry.station_name,
            "itrf_m": list(entry.ends.itrf_m),
            "velocity_mm_per_year": list(entry.ends.velocity_mm_per_year),
            "epoch": entry.ends.epoch_year,
        }
        for entry in entries
    }
    return {
        "targets": {entry.ends.target_id: entry.ends.target for entry in entries},
        "stations": dict(sorted(stations.items())),
        "held_to": mission.fit.held_to,
        **_DEFINITION,
    }
