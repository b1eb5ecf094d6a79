"""The columns of a summary's tables."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ifms_range.arrays import Floats
from ifms_range.formats import ecsv
from ifms_range.formats.ecsv import Described
from ifms_range.mission.analysis import Mission
from ifms_range.mission.entries import Entry
from ifms_range.records.files import SOURCES
from ifms_range.records.points import Points

_TYPES = {field.name: field.type for field in fields(Entry)}
_TO_TARGET = "Round trip to the target's centre without media, plus the residual"
_CORONA = "What calibration.corona has taken off residual and target_twlt"
# What makes a row complete in itself: its name, the field of an Entry, its unit and description.
_ABOUT = (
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


def column(entries: Sequence[Entry], name: str) -> NDArray[Any]:
    kind: Any = _TYPES[name]
    return np.array([getattr(entry, name) for entry in entries], dtype=kind)


def _about(entries: Sequence[Entry]) -> dict[str, Described]:
    return {name: (column(entries, field), unit, words) for name, field, unit, words in _ABOUT}


def _standing(entries: Sequence[Entry]) -> dict[str, Described]:
    states = (
        "current or no raw files, which count; due, waiting or failed, which do not; or outdated,"
        " which counts only if that is accepted"
    )
    return {
        "state": (column(entries, "state"), "", states),
        "release": (column(entries, "release"), "", "Of ifms-range, that made the product"),
    }


def tidied(columns: dict[str, Described]) -> dict[str, Described]:
    """Seconds to a picosecond, so that a float's last digits do not fill the file."""
    return {
        name: (v.round(12) if unit == "s" else v, unit, words)
        for name, (v, unit, words) in columns.items()
    }


def passes(mission: Mission) -> dict[str, Described]:
    entries, fit, fitted = mission.entries, mission.fit, for_each_point(mission)
    residual_s, sigma_s = column(entries, "residual_s"), column(entries, "sigma_s")
    causes = np.array([mission.standing_out.get(row, "") for row in range(len(entries))], dtype=str)
    return tidied(
        {
            "product": (column(entries, "product"), "", ""),
            "time": (
                column(entries, "time_s"),
                "",
                "UTC at ground reception, of the most central normal point",
            ),
            **_about(entries),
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
                fit.left_ns * 1e-9,
                "s",
                "Less the bias, wind and ephemeris_error",
            ),
            "stands_out": fitted["stands_out"],
            "likely_cause": (causes, "", "Of that"),
            **_standing(entries),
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


def target_twlt_s(entries: Sequence[Entry]) -> Floats:
    twlt_s: Floats = column(entries, "to_target_s") + column(entries, "residual_s")
    return twlt_s


def for_each_point(mission: Mission) -> dict[str, Described]:
    """What the fit says of each pass. Its normal points repeat it, so that they need no join."""
    entries, fit, rows = mission.entries, mission.fit, np.arange(len(mission.entries))
    scatter_s = np.fmax(fit.scatter_ns * 1e-9, column(entries, "sigma_s"))
    return tidied(
        {
            "same_as": (
                np.where(fit.leader == rows, "", column(entries, "product")[fit.leader]),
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
                "The scatter of such passes about the fit, or else the pass's sigma",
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


def normal_points(
    mission: Mission, points: Mapping[str, Points], meta: Mapping[str, Any]
) -> Iterator[bytes]:
    """Yield the ECSV table of normal points pass by pass, since it can be hundreds of megabytes."""
    of_the_fit = for_each_point(mission)
    trusted, _, meaning = of_the_fit["trusted"]
    meaning = f"{meaning}; and the point is not withheld"
    no_points = _points([], Points(*[np.empty(0)] * len(fields(Points))))
    yield ecsv.header(no_points | of_the_fit | {"trusted": (trusted, "", meaning)}, meta)
    for row, entry in enumerate(mission.entries):
        columns = _points([entry], points[entry.log])
        columns |= {name: (v[row : row + 1], u, d) for name, (v, u, d) in of_the_fit.items()}
        columns["trusted"] = (trusted[row] & ~columns["withheld"][0], "", meaning)
        yield ecsv.rows(columns)


def _points(entry: Sequence[Entry], points: Points) -> dict[str, Described]:
    own = points.columns(is_calibrated=not np.isnan(column(entry, "residual_s")).any())
    # Newer columns go last, so that none changes its place.
    plasma_sigma, withheld = own.pop("plasma_sigma"), own.pop("withheld")
    return tidied(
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
            **_about(entry),
            **_standing(entry),
            "plasma_sigma": plasma_sigma,
            "corona": (points.corona_s, "s", _CORONA),
            "withheld": withheld,
        }
    )


def fit(mission: Mission) -> dict[str, Described]:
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
    firsts = [step.first for step in mission.steps]
    about = _about(firsts)
    return {
        "product": (column(firsts, "product"), "", "The first pass after the step"),
        "time": (column(firsts, "time_s"), "", "Of that pass"),
        **{name: about[name] for name in ("spacecraft", "station", "unit", "band")},
        "quantity": (np.array([step.quantity for step in mission.steps], dtype=str), "", ""),
        "size": (np.array([step.size_ns for step in mission.steps]).round(2), "ns", ""),
        "likely_cause": (np.array([step.cause for step in mission.steps], dtype=str), "", ""),
    }
