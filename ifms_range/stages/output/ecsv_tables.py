"""Write the two ECSV tables of a pass: its corrections and its normal points.

The corrections table has every term of the prediction and of the calibration, for each sample.
"""

from datetime import datetime
from typing import Any

import numpy as np

from ifms_range.diagnostics import Flag
from ifms_range.excerpts import plain
from ifms_range.formats import ecsv
from ifms_range.formats.ecsv import Described
from ifms_range.inputs.recordings import NONE, SOURCES
from ifms_range.quality.assessment import Assessment
from ifms_range.residuals.normal_points import PLASMA_SIGMA
from ifms_range.stages.iono_cal import Solution
from ifms_range.stages.output import descriptions
from ifms_range.stages.output.result import Result
from ifms_range.version import SIGNATURE

_TERMS = {
    "geometric_down": "Spacecraft to the station's catalogued or kernel position, over c, in TDB",
    "geometric_up": "The same for the uplink",
    "shapiro_sun": "Shapiro delay of the Sun, both legs",
    "shapiro_planets": "Shapiro delay of Jupiter, Saturn and the Earth, both legs",
    "clock": "From TDB to the station's clock",
    "solid_tide": "Solid Earth tide at the station, both legs",
    "plate_motion": "Plate motion of a station from the catalogue, both legs",
    "station_contraction": "Scale and Lorentz contraction of the station vector, both legs",
    "predict_table": "The interpolated predict table",
}


def _metadata(solution: Solution, assessment: Assessment) -> dict[str, Any]:
    """Return the metadata that both tables have."""
    link = solution.measurement.link
    return {
        "software": SIGNATURE,
        "product": solution.ranging_pass.name,
        "pass": plain(descriptions.title(solution)),
        "simulated": solution.simulated,
        "uplink_hz": link.uplink_hz,
        "downlink_hz": link.downlink_hz,
        "method": descriptions.method(solution, solution.ranging_pass.options.calibration),
        "verdict": assessment.verdict.word,
        "reasons": assessment.topics,
        "accepted": assessment.accepted_names,
        "withheld_for": list(assessment.withheld_by_reason),
        "quality_flags": {str(flag.name).lower(): int(flag) for flag in Flag},
    }


def corrections_table(
    solution: Solution, assessment: Assessment
) -> tuple[dict[str, Described], dict[str, Any]]:
    """Return the columns and the metadata of the corrections table."""
    prediction, plasma, delays = solution.prediction, solution.plasma, solution.delays
    every_row = np.ones(len(solution.time_s))
    subtracted: dict[str, Described] = {
        "equipment_delay": (delays.equipment_s, "s", "Column 10"),
        "transponder_delay": (delays.transponder_s * every_row, "s", "Of the spacecraft"),
        "z_correction": (delays.z_s * every_row, "s", "Negative with z_correction_sign: add"),
        "plasma_down": (plasma.legs_s[0], "s", "From plasma_source_down; 0 where that is none"),
        "plasma_up": (plasma.legs_s[1], "s", "From plasma_source_up; 0 where that is none"),
        "corona": (plasma.corona_s, "s", "The power-law corona, both legs; 0 where it is not used"),
    }
    added: dict[str, Described] = {
        **{name: (term_s, "s", _TERMS[name]) for name, term_s in prediction.terms_s.items()},
        "troposphere_down": (solution.troposphere.down_s, "s", "At reception"),
        "troposphere_up": (solution.troposphere.up_s, "s", "At transmission"),
    }
    columns: dict[str, Described] = {
        "time": (solution.time_s, "", "UTC at ground reception"),
        "observed": (solution.observed.twlt_s, "s", "Column 6, unrounded"),
        "calibrated": (solution.calibrated_s, "s", "Column 7, unrounded, and also where withheld"),
        "predicted": (solution.predicted_s, "s", "Column 11, unrounded"),
        "residual": (solution.calibrated_s - solution.predicted_s, "s", "Column 12, unrounded"),
        **subtracted,
        **added,
        "differential": (plasma.differential_s, "s", "Column 9, unrounded"),
        "plasma_sigma": (solution.plasma_sigma_s, "s", PLASMA_SIGMA),
        "s4": (plasma.s4, "", "Scintillation of GNSS rays near either leg, from SCINTEX"),
        "ambiguities": (solution.observed.count.astype(np.int64), "", "n of SPEC-2440"),
    }
    for row, (name, leg) in enumerate((("down", prediction.down), ("up", prediction.up))):
        source = np.array(SOURCES)[plasma.source[row]]
        columns |= {
            f"plasma_source_{name}": (source, "", f"One of {', '.join(SOURCES[:NONE])} and none"),
            f"light_time_{name}": (leg.light_time_s, "s", "In TDB, with the Shapiro delays"),
            f"azimuth_{name}": (leg.sight.azimuth_deg, "deg", "From north through east"),
            f"elevation_{name}": (leg.sight.elevation_deg, "deg", "Without refraction"),
        }
    columns |= {
        "sun_angle": (prediction.down.sun_angle_deg, "deg", "Sun-Earth-spacecraft, at reception"),
        "target_distance": (prediction.target_distance_km, "km", "Column 5"),
        "carrier_level": (solution.measurement.samples.carrier_dbm, ecsv.DECIBELS, "Column 13"),
        "quality": (assessment.quality, "", "The sum of the quality_flags that apply"),
        "withheld": (assessment.withheld, "", "Columns 7 and 12 are invalid, and it is in no TDM"),
        "ionosphere_sigma": (plasma.sigma_s, "s", "Of both legs, from IONEX RMS maps"),
    }
    meta = _metadata(solution, assessment) | {
        "calibrated_is_observed_minus": list(subtracted),
        "predicted_is_sum_of": list(added),
    }
    return columns, meta


def render_corrections(result: Result, created: datetime) -> bytes:
    return ecsv.render(*corrections_table(result.solution, result.assessment))


def render_normal_points(result: Result, created: datetime) -> bytes:
    interval_s = result.solution.ranging_pass.options.output.normal_point_interval_s
    meta = _metadata(result.solution, result.assessment) | {"interval_s": interval_s}
    return ecsv.render(result.points.columns(result.solution.delays.complete), meta)
