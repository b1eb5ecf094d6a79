"""The pass as a Tracking Data Message, saying exactly what has been applied."""

from datetime import datetime

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats
from ifms_range.formats import table, tdm
from ifms_range.records.bands import RATIOS
from ifms_range.stages.output import descriptions
from ifms_range.stages.output.result import Result
from ifms_range.version import SIGNATURE


def samples_as_text(result: Result, created: datetime) -> bytes:
    return tdm.as_text(_in_its_dialect(_of_samples(result, created), result))


def points_as_text(result: Result, created: datetime) -> bytes:
    return tdm.as_text(_in_its_dialect(_of_points(result, created), result))


def samples_as_xml(result: Result, created: datetime) -> bytes:
    return tdm.as_xml(_of_samples(result, created))


def points_as_xml(result: Result, created: datetime) -> bytes:
    return tdm.as_xml(_of_points(result, created))


def _in_its_dialect(message: tdm.Message, result: Result) -> tdm.Message:
    is_for_gmat = result.solution.origin.options.output.tdm_dialect == "gmat"
    return tdm.for_gmat(message) if is_for_gmat else message


def _of_samples(result: Result, created: datetime) -> tdm.Message:
    solution, kept = result.solution, ~result.assessment.stretches.outlier
    range_s = solution.calibrated_s if solution.delays.complete else solution.observed.twlt_s
    time_s = solution.time_s[kept]
    blocks = _blocks(result, created, solution.origin.name, time_s, [])
    return tdm.Message(*blocks, time_s, table.as_printed(range_s[kept], 9), 9)


def _of_points(result: Result, created: datetime) -> tdm.Message:
    solution, points = result.solution, result.points
    range_s = points.columns(True)["calibrated" if solution.delays.complete else "observed"][0]
    about = (
        "NORMAL POINTS: each RANGE stands for up to"
        f" {solution.origin.options.output.normal_point_interval_s:g} s"
        " of samples, and holds for its own time tag. The log gives each one's uncertainty."
    )
    blocks = _blocks(result, created, f"{solution.origin.name}_NP", points.time_s, [about])
    return tdm.Message(*blocks, points.time_s, range_s, 12)


def _blocks(
    result: Result, created: datetime, name: str, time_s: Floats, about: list[str]
) -> tuple[tdm.Section, tdm.Section]:
    """The delays are not given as TRANSMIT_DELAY or RECEIVE_DELAY, which a reader would apply."""
    solution, assessment = result.solution, result.assessment
    origin, link, delays = solution.origin, solution.measurement.link, solution.delays
    options, kept = origin.options, ~assessment.stretches.outlier
    metadata = {
        "TIME_SYSTEM": "UTC",
        "START_TIME": timescale.iso(time_s[0]),
        "STOP_TIME": timescale.iso(time_s[-1]),
        "PARTICIPANT_1": origin.station.name,
        "PARTICIPANT_2": origin.spacecraft.name,
        "MODE": "SEQUENTIAL",
        "PATH": "1,2,1",
        "TRANSMIT_BAND": link.bands[0],
        "RECEIVE_BAND": link.band,
        "TURNAROUND_NUMERATOR": str(RATIOS[link.bands][0]),
        "TURNAROUND_DENOMINATOR": str(RATIOS[link.bands][1]),
        "TIMETAG_REF": "RECEIVE",
        "RANGE_MODE": "CONSTANT",
        "RANGE_MODULUS": "0.0",
        "RANGE_UNITS": "s",
    }
    comments = [
        "RANGE is the round-trip (two-way) light time in seconds of the station's clock, not"
        " one-way. The ambiguity is resolved.",
        *about,
        f"VERDICT: {assessment.verdict.name}: {assessment.meaning}.",
        *(f"{doubt.topic.upper()}: {doubt.cause}" for doubt in assessment.reasons),
        *(f"ACCEPTED, {doubt.topic.upper()}: {doubt.cause}" for doubt in assessment.accepted),
        f"OUTLIERS LEFT OUT: {(~kept).sum()} of {len(kept)} samples.",
    ]
    if delays.complete:
        drift = " on average, with a linear drift" if np.ptp(delays.equipment_s) else ""
        metadata |= {
            "CORRECTION_RANGE": f"{-delays.total_s.mean():.12f}",
            "CORRECTIONS_APPLIED": "YES",
        }
        comments += [
            "APPLIED, and together given as CORRECTION_RANGE: equipment delay"
            f" {delays.mean_equipment_s * 1e9:.3f} ns{drift}, transponder delay"
            f" {delays.transponder_s * 1e9:.3f} ns, Z-correction {abs(delays.z_s) * 1e9:.3f} ns"
            f" {descriptions.z_correction(options.calibration)}.",
            "APPLIED, sample by sample and not part of CORRECTION_RANGE, plasma:"
            f" {descriptions.plasma(solution)}.",
            "NOT APPLIED: troposphere, Shapiro delay, station tides and clock terms"
            + ("." if not solution.plasma_left_s.any() else ", solar plasma."),
        ]
    else:
        metadata |= {"DATA_QUALITY": "RAW", "CORRECTIONS_APPLIED": "NO"}
        comments.append(
            "NOT APPLIED: equipment delay, transponder delay, Z-correction, plasma, troposphere or"
            " anything else. A delay is unknown, so this is the observed time of column 6."
        )
    header = tdm.Section(
        [SIGNATURE, *descriptions.origin_notes(solution.simulated)],
        {
            "CREATION_DATE": f"{created:%Y-%m-%dT%H:%M:%S}",
            "ORIGINATOR": options.producer_id,
            "MESSAGE_ID": name,
        },
    )
    return header, tdm.Section(comments, metadata)
