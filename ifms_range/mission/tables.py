"""Define the columns of a summary's ECSV tables. A column is (values, unit, description)."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ifms_range.arrays import Floats, Mask
from ifms_range.formats import ecsv
from ifms_range.formats.ecsv import Described
from ifms_range.inputs.recordings import SOURCES
from ifms_range.mission.analysis import Mission
from ifms_range.mission.entries import Entry
from ifms_range.mission.fit import CALIBRATION_SIGMA_NS, MAX_BIAS_SIGMA_NS
from ifms_range.residuals.normal_points import Points

_TYPES = {field.name: field.type for field in fields(Entry)}
_MARS, _MARS_BARYCENTRE = 499, 4
_TO_TARGET = "Round trip to the target's centre without media, plus the residual"
_CORONA = "What calibration.corona has taken off residual and target_twlt"
# The columns that make a row self-contained: name, field of Entry, unit and description.
_METADATA = (
    ("spacecraft", "spacecraft", "", ""),
    ("station", "station", "", "Its number"),
    ("station_name", "station_name", "", ""),
    ("unit", "unit", "", "Of the IFMS"),
    ("uplink_band", "uplink_band", "", ""),
    ("band", "band", "", "Of the downlink"),
    ("verdict", "verdict", "", "good, check, suspect, or not judged for release 0.1.0"),
    ("equipment_delay", "equipment_s", "s", "The pass's mean"),
    ("transponder_delay", "transponder_s", "s", ""),
    ("z_correction", "z_s", "s", ""),
    ("z_sign", "z_sign", "", "subtract or add"),
    ("orbit", "orbit", "", "The files that gave the spacecraft's position"),
    ("planetary_ephemeris", "planets", "", "The files that gave the Earth's"),
    ("simulated", "simulated", "", ""),
)

_REPEATED = ("uplink_band", "band", "plasma_source", "sun_angle", "verdict", "reasons", "simulated")
_DEFINITION = {
    "twlt": (
        "The two-way light time in vacuum from the station to the target's centre and back, as the"
        " station's clock measures it (TT seconds). The signal is received at `time`."
    ),
    "time_scale": "UTC",
    "frame": (
        "A station's position is itrf_m + velocity_mm_per_year x (year - epoch), in ITRF93, where"
        " year = 2000 + the Julian years since J2000. DE440 alone has the targets Venus and"
        " Mars, which is given as its barycentre, under 0.3 m from its centre. A comet or another"
        " planet's centre needs a kernel of its own."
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
        "The offset of the spacecraft from the target's centre, by the spacecraft's orbit; and that"
        " orbit's error as the pass shows it, which is `orbit_correction`.",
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
        f" An unknown bias counts as {MAX_BIAS_SIGMA_NS:.0f} ns. Where `scatter` is masked there"
        " are too few passes to know it. Then sigma holds the noise, the uncertainty of"
        " `orbit_correction`, the usual solar wind, an unknown bias, and"
        f" {CALIBRATION_SIGMA_NS:.0f} ns for the calibration."
    ),
}


def passes(mission: Mission) -> dict[str, Described]:
    """Return the columns of passes.ecsv, which has a row for each pass."""
    entries, fit, fitted = mission.entries, mission.fit, _fit_columns(mission)
    residual_s, sigma_s = column(entries, "residual_s"), column(entries, "sigma_s")
    causes = np.array([mission.standing_out.get(row, "") for row in range(len(entries))], dtype=str)
    return _round_seconds(
        {
            "product": (column(entries, "product"), "", ""),
            "time": (
                column(entries, "time_s"),
                "",
                "UTC at ground reception, of the most central normal point",
            ),
            **_metadata(entries),
            "reasons": (column(entries, "reasons"), "", "For the verdict"),
            "samples": (column(entries, "samples"), "", ""),
            "plasma_source": (column(entries, "plasma_source"), "", "Of most of the downlinks"),
            "sun_angle": (column(entries, "sun_angle_deg"), "deg", "Sun-Earth-spacecraft"),
            "residual": (residual_s, "s", "The mean, without outliers or the far side of a step"),
            "sigma": (sigma_s, "s", "Of that mean, from the noise alone"),
            "target_twlt": (target_twlt_s(entries), "s", _TO_TARGET),
            "target_twlt_sigma": fitted["target_twlt_sigma"],
            "fitted_bias": fitted["fitted_bias"],
            "fitted_solar_wind": fitted["fitted_solar_wind"],
            "residual_after_fit": (
                fit.postfit_ns * 1e-9,
                "s",
                "Less the orbit's error, the bias, wind and ephemeris_error",
            ),
            "stands_out": fitted["stands_out"],
            "likely_cause": (causes, "", "Of that"),
            **_status(entries),
            "same_as": fitted["same_as"],
            "corona": (column(entries, "corona_s"), "s", _CORONA),
            "trusted": fitted["trusted"],
            "ephemeris_error": (
                fit.ephemeris_ns * 1e-9,
                "s",
                "Fitted: the true round trip minus the ephemeris's, with the bias that is held",
            ),
            "ephemeris_error_sigma": (fit.ephemeris_sigma_ns * 1e-9, "s", ""),
            "withheld": (column(entries, "withheld"), "", "How many of the samples"),
        }
    )


def normal_points(
    mission: Mission, points: Mapping[str, Points], meta: Mapping[str, Any]
) -> Iterator[bytes]:
    """Yield the ECSV table of normal points pass by pass, since it can be hundreds of megabytes."""
    fit_columns = _fit_columns(mission)
    trusted, _, meaning = fit_columns["trusted"]
    meaning = f"{meaning}; and the point is not withheld"
    no_points = _points([], Points(*[np.empty(0)] * len(fields(Points))))
    yield ecsv.header(no_points | fit_columns | {"trusted": (trusted, "", meaning)}, meta)
    for row, entry in enumerate(mission.entries):
        columns = _points([entry], points[entry.log])
        columns |= {name: (v[row : row + 1], u, d) for name, (v, u, d) in fit_columns.items()}
        columns["trusted"] = (trusted[row] & ~columns["withheld"][0], "", meaning)
        yield ecsv.rows(columns)


def _points(entry: Sequence[Entry], points: Points) -> dict[str, Described]:
    """Return the columns for the normal points of one entry, or of none for the header."""
    own = points.columns(is_calibrated=not np.isnan(column(entry, "residual_s")).any())
    # Newer columns go last, so that none changes its position.
    plasma_sigma, withheld = own.pop("plasma_sigma"), own.pop("withheld")
    return _round_seconds(
        {
            "product": (column(entry, "product"), "", ""),
            **own,
            "target_twlt": (
                points.to_target_s + own["residual"][0],
                "s",
                f"{_TO_TARGET}; its noise is sigma",
            ),
            "plasma_source": (
                np.array(SOURCES)[points.source.astype(np.int64)],
                "",
                "Of the downlink",
            ),
            "sun_angle": (points.sun_angle_deg, "deg", "Sun-Earth-spacecraft"),
            **_metadata(entry),
            **_status(entry),
            "plasma_sigma": plasma_sigma,
            "corona": (points.corona_s, "s", _CORONA),
            "withheld": withheld,
        }
    )


def parameters(mission: Mission) -> dict[str, Described]:
    """Return the columns of fit.ecsv, which has a row for each bias and one for the density."""

    def of(name: str) -> NDArray[Any]:
        return np.array([getattr(parameter, name) for parameter in mission.fit.parameters])

    return {
        "name": (
            of("name"),
            "",
            "bias with the station's number and the band, or electrons_at_1_au",
        ),
        "value": (of("value").round(4), "", "Masked where the note says why"),
        "sigma": (of("sigma").round(4), "", ""),
        "unit": (of("unit"), "", ""),
        "spacecraft": (of("spacecraft"), "", ""),
        "passes": (of("passes"), "", "That took part"),
        "note": (of("note"), "", ""),
    }


def steps(mission: Mission) -> dict[str, Described]:
    """Return the columns of steps.ecsv, which has a row for each lasting step."""
    firsts = [step.first for step in mission.steps]
    about = _metadata(firsts)
    return {
        "product": (column(firsts, "product"), "", "The first pass after the step"),
        "time": (column(firsts, "time_s"), "", "Of that pass"),
        **{name: about[name] for name in ("spacecraft", "station", "unit", "band")},
        "quantity": (np.array([step.quantity for step in mission.steps], dtype=str), "", ""),
        "size": (np.array([step.size_ns for step in mission.steps]).round(2), "ns", ""),
        "likely_cause": (np.array([step.cause for step in mission.steps], dtype=str), "", ""),
    }


def ranges(mission: Mission) -> dict[str, Described]:
    """Return the columns of ranges.ecsv: one corrected range per tracking, for ephemeris fits."""
    fit, pass_columns = mission.fit, passes(mission)
    bias_s, wind_s = pass_columns["fitted_bias"][0], pass_columns["fitted_solar_wind"][0]
    orbit_s = column(mission.entries, "orbit_correction_s")
    twlt_s = (
        pass_columns["target_twlt"][0] - orbit_s - np.nan_to_num(bias_s) - np.nan_to_num(wind_s)
    )
    target_ids = np.array([_in_de440(entry) for entry in mission.entries], dtype=np.int64)
    all_rows: dict[str, Described] = {
        "time": pass_columns["time"],
        "twlt": (twlt_s, "s", "Station to target and back: see the header"),
        "sigma": (fit.range_sigma_ns * 1e-9, "s", "Of twlt: see the header"),
        "station": pass_columns["station"],
        "product": pass_columns["product"],
        "target": (target_ids, "", "NAIF's number: see `frame` in the header"),
        "spacecraft": pass_columns["spacecraft"],
        "bias": (bias_s, "s", "The station's, which was taken off"),
        "solar_wind": (wind_s, "s", "The fitted wind that was taken off, beyond corona"),
        "corona": (pass_columns["corona"][0], "s", "What calibration.corona had taken off"),
        "scatter": (
            fit.scatter_ns * 1e-9,
            "s",
            "Of such passes about the fit: noise, orbit, calibration and gusts of the wind",
        ),
        **{name: pass_columns[name] for name in _REPEATED},
        "orbit_correction": (orbit_s, "s", "The error of the orbit, which was taken off"),
        "z_correction_sign": pass_columns["z_sign"],
        "orbit": pass_columns["orbit"],
        "ephemeris": pass_columns["planetary_ephemeris"],
    }
    rows = _has_range(mission)
    return _round_seconds(
        {name: (v[rows], unit, description) for name, (v, unit, description) in all_rows.items()}
    )


def ranges_header(mission: Mission) -> dict[str, Any]:
    """Return the metadata of ranges.ecsv. A station's position is that of its latest pass."""
    entries = [mission.entries[row] for row in np.flatnonzero(_has_range(mission))]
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
        "targets": {_in_de440(entry): entry.ends.target for entry in entries},
        "stations": dict(sorted(stations.items())),
        "held_to": mission.fit.reference_names,
        **_DEFINITION,
    }


def _in_de440(entry: Entry) -> int:
    """Return the target's NAIF number. DE440 has Mars only as its barycentre, 0.3 m away."""
    return _MARS_BARYCENTRE if entry.ends.target_id == _MARS else entry.ends.target_id


def column(entries: Sequence[Entry], name: str) -> NDArray[Any]:
    """Return one field of the entries as an array."""
    kind: Any = _TYPES[name]
    return np.array([getattr(entry, name) for entry in entries], dtype=kind)


def _metadata(entries: Sequence[Entry]) -> dict[str, Described]:
    return {
        name: (column(entries, field), unit, description)
        for name, field, unit, description in _METADATA
    }


def _status(entries: Sequence[Entry]) -> dict[str, Described]:
    states = (
        "current or no raw files, which count; due, waiting or failed, which do not; or outdated,"
        " which counts only if that is accepted"
    )
    return {
        "state": (column(entries, "state"), "", states),
        "release": (column(entries, "release"), "", "Of ifms-range, that made the product"),
    }


def _round_seconds(columns: dict[str, Described]) -> dict[str, Described]:
    """Round the columns in seconds to a picosecond, to keep meaningless digits out of the file."""
    return {
        name: (v.round(12) if unit == "s" else v, unit, description)
        for name, (v, unit, description) in columns.items()
    }


def target_twlt_s(entries: Sequence[Entry]) -> Floats:
    """Return the measured two-way light time to the target's centre."""
    twlt_s: Floats = column(entries, "to_target_s") + column(entries, "residual_s")
    return twlt_s


def _fit_columns(mission: Mission) -> dict[str, Described]:
    """Return the fit's results for each pass. Normal points repeat them, so they need no join."""
    entries, fit, rows = mission.entries, mission.fit, np.arange(len(mission.entries))
    # The orbit's error is still in target_twlt.
    scatter_s = np.where(np.isnan(fit.scatter_ns), fit.range_sigma_ns, fit.scatter_ns) * 1e-9
    scatter_s = np.hypot(scatter_s, column(entries, "orbit_correction_s"))
    return _round_seconds(
        {
            "same_as": (
                np.where(fit.primary == rows, "", column(entries, "product")[fit.primary]),
                "",
                "The product that stands for this tracking, where that is another",
            ),
            "stands_out": (np.isin(rows, list(mission.standing_out)), "", "From its neighbours"),
            "trusted": (
                mission.trusted,
                "",
                "It counts, has a range, is not suspect, does not stand out unless that is"
                " accepted, and has no same_as",
            ),
            "target_twlt_sigma": (
                np.where(np.isnan(target_twlt_s(entries)), np.nan, scatter_s),
                "s",
                "The scatter of such passes about the fit, or else as expected; with the orbit's"
                " error, which is still in target_twlt",
            ),
            "fitted_bias": (
                fit.bias_ns * 1e-9,
                "s",
                "As in fit.ecsv. It is still in residual and in target_twlt",
            ),
            "fitted_solar_wind": (
                fit.solar_wind_ns * 1e-9 - column(entries, "corona_s"),
                "s",
                "The pass's mean of what is still in residual and in target_twlt",
            ),
        }
    )


def _has_range(mission: Mission) -> Mask:
    return mission.trusted & np.isfinite(target_twlt_s(mission.entries))
