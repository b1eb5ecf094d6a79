"""Write a pass as a Tracking Data Message (TDM, CCSDS 503.0-B-2).

By the standard, the producer subtracts the instrumental delays (3.4.15.1) and the recipient
corrects for the media (3.4.15.4). So the ranges in the first segment still include the troposphere
and the plasma, and further segments give the data to remove them.
"""

from collections.abc import Callable, Iterator
from datetime import datetime
from typing import NamedTuple

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats, Ints
from ifms_range.diagnostics import GOOD
from ifms_range.excerpts import without_folders
from ifms_range.formats import table, tdm
from ifms_range.inputs.recordings import NONE, RATIOS
from ifms_range.physics import plasma
from ifms_range.stages.iono_cal import Solution
from ifms_range.stages.output import descriptions
from ifms_range.stages.output.result import Result
from ifms_range.version import SIGNATURE

_MIN_TECU = 0.001  # STEC must be positive (3.5.7.1), and the noise of two bands need not be
_WEATHER_STEP_S = 60.0  # as often as the stations read their sensors
_MAPPINGS = {
    "hopfield": "Hopfield's model. For an elevation E in degrees, column 11 of the table divides"
    " the dry delay by sin(sqrt(E^2 + 6.25)), and the wet one by sin(sqrt(E^2 + 2.25)).",
    "saastamoinen": "Saastamoinen's model. Column 11 of the table maps them by Niell's functions.",
}


class _Ranges(NamedTuple):
    """The samples or the normal points that are not withheld."""

    name: str
    rows: Ints  # of the table, which give the time tags
    range_s: Floats  # with the media
    plasma_s: Floats  # what column 7 subtracts for both legs
    decimals: int
    interval_s: float | None  # of normal points


def samples_as_text(result: Result, created: datetime) -> bytes | None:
    return _render(_as_text, _samples(result), result, created)


def points_as_text(result: Result, created: datetime) -> bytes | None:
    return _render(_as_text, _points(result), result, created)


def samples_as_xml(result: Result, created: datetime) -> bytes | None:
    return _render(_as_xml, _samples(result), result, created)


def points_as_xml(result: Result, created: datetime) -> bytes | None:
    return _render(_as_xml, _points(result), result, created)


def _as_text(message: tdm.Message, dialect: str) -> bytes:
    return tdm.as_text(tdm.for_gmat(message) if dialect == "gmat" else message)


def _as_xml(message: tdm.Message, dialect: str) -> bytes:
    """Return the XML form. It has no GMAT dialect, since GMAT cannot read version 2.0 in XML."""
    return tdm.as_xml(message)


def _samples(result: Result) -> _Ranges:
    solution, rows = result.solution, np.flatnonzero(~result.assessment.withheld)
    range_s = table.as_printed(solution.observed.twlt_s - solution.delays.known_s, 9)
    plasma_s = solution.plasma.total_s
    return _Ranges(solution.ranging_pass.name, rows, range_s[rows], plasma_s[rows], 9, None)


def _points(result: Result) -> _Ranges:
    solution, points = result.solution, result.points
    rows, kept = solution.time_s.searchsorted(points.time_s), points.withheld == 0
    plasma_s = points.taken_off_s - solution.delays.known_s[rows]
    range_s = points.predicted_s + (points.residual_s + plasma_s)
    interval_s = solution.ranging_pass.options.output.normal_point_interval_s
    name = f"{solution.ranging_pass.name}_NP"
    return _Ranges(name, rows[kept], range_s[kept], plasma_s[kept], 12, interval_s)


def _render(
    write: Callable[[tdm.Message, str], bytes], ranges: _Ranges, result: Result, created: datetime
) -> bytes | None:
    """Return the message for these ranges, or None if every row is withheld."""
    if not len(ranges.rows):
        return None
    solution, options = result.solution, result.solution.ranging_pass.options
    header = tdm.Section(
        [SIGNATURE, *descriptions.simulation_notes(solution.simulated)],
        {
            "CREATION_DATE": f"{created:%Y-%m-%dT%H:%M:%S}",
            "ORIGINATOR": options.producer_id,
            "MESSAGE_ID": ranges.name,
        },
    )
    segments = [
        _range_segment(ranges, result),
        *_plasma_segments(ranges, solution),
        *_troposphere_segments(ranges, solution),
    ]
    return write(tdm.Message(header, segments), options.output.tdm_dialect)


def _station_metadata(solution: Solution, time_s: Floats) -> dict[str, str]:
    """Return the metadata of a segment that concerns only the station."""
    return {
        "TIME_SYSTEM": "UTC",
        "START_TIME": timescale.iso(time_s[0]),
        "STOP_TIME": timescale.iso(time_s[-1]),
        "PARTICIPANT_1": solution.ranging_pass.station.name,
    }


def _path_metadata(solution: Solution, time_s: Floats) -> dict[str, str]:
    """Return the metadata of a segment that concerns the two-way signal path."""
    link = solution.measurement.link
    return _station_metadata(solution, time_s) | {
        "PARTICIPANT_2": solution.ranging_pass.spacecraft.name,
        "MODE": "SEQUENTIAL",
        "PATH": "1,2,1",
        "TRANSMIT_BAND": link.bands[0],
        "RECEIVE_BAND": link.band,
        "TURNAROUND_NUMERATOR": str(RATIOS[link.bands][0]),
        "TURNAROUND_DENOMINATOR": str(RATIOS[link.bands][1]),
    }


def _range_segment(ranges: _Ranges, result: Result) -> tdm.DataSegment:
    """Return the segment of ranges, from which the instrumental delays are subtracted.

    They are not given as TRANSMIT_DELAY or RECEIVE_DELAY, which a reader would apply again.
    """
    solution, assessment = result.solution, result.assessment
    time_s, known_s = solution.time_s[ranges.rows], solution.delays.known_s[ranges.rows]
    metadata = _path_metadata(solution, time_s) | {"TIMETAG_REF": "RECEIVE"}
    comments = [
        "RANGE is the round-trip (two-way) light time in seconds of the station's clock, not"
        " one-way. The ambiguity is resolved."
    ]
    if ranges.interval_s:
        metadata |= {"INTEGRATION_INTERVAL": str(ranges.interval_s), "INTEGRATION_REF": "MIDDLE"}
        comments.append(
            f"NORMAL POINTS: each RANGE represents up to {ranges.interval_s:g} s of samples, and is"
            " valid at its own time tag. The log gives each one's uncertainty."
        )
    metadata |= {
        "RANGE_MODE": "CONSTANT",
        "RANGE_MODULUS": "0.0",
        "RANGE_UNITS": "s",
        "DATA_QUALITY": "VALIDATED" if assessment.verdict == GOOD else "DEGRADED",
    }
    applied, unknown = _describe_delays(solution)
    comments += [
        f"VERDICT: {assessment.verdict.name}: {assessment.meaning}.",
        *(f"{diagnostic.name.upper()}: {diagnostic.cause}" for diagnostic in assessment.reasons),
        *(
            f"ACCEPTED, {diagnostic.name.upper()}: {diagnostic.cause}"
            for diagnostic in assessment.accepted
        ),
        f"WITHHELD: {descriptions.withheld(assessment) or 'no row'}.",
    ]
    if applied:
        metadata["CORRECTION_RANGE"] = f"{0.0 - known_s.mean():.12f}"
        comments.append(f"APPLIED, and together given as CORRECTION_RANGE: {', '.join(applied)}.")
    metadata["CORRECTIONS_APPLIED"] = "YES" if applied else "NO"
    if unknown:
        comments.append(f"NOT APPLIED, since it is unknown: {', '.join(unknown)}.")
    comments.append(
        "NOT APPLIED: troposphere, plasma, Shapiro delay, station tides and clock terms."
    )
    records = tdm.Records("RANGE", time_s, ranges.range_s, ranges.decimals)
    paths = [*solution.ranging_pass.options.input_paths, *solution.ranging_pass.ranging.paths]
    comments = [without_folders(comment, paths) for comment in comments]
    return tdm.DataSegment(tdm.Section(comments, metadata), [records])


def _describe_delays(solution: Solution) -> tuple[list[str], list[str]]:
    """Return the delays that are applied, each with its value, and the names of the others."""
    delays = solution.delays
    drift = " on average, with a linear drift" if np.ptp(delays.equipment_s) > 0 else ""
    sign = descriptions.z_correction(solution.ranging_pass.options.calibration)
    applied, unknown = [], []
    for name, delay_s, remark in (
        ("equipment delay", delays.mean_equipment_s, drift),
        ("transponder delay", delays.transponder_s, ""),
        ("Z-correction", solution.z_correction_s, f" {sign}"),
    ):
        if np.isnan(delay_s):
            unknown.append(name)
        else:
            applied.append(f"{name} {delay_s * 1e9:.3f} ns{remark}")
    return applied, unknown


def _plasma_segments(ranges: _Ranges, solution: Solution) -> Iterator[tdm.DataSegment]:
    """Yield the electron content, and the frequency that turns it into a delay."""
    link, corrected = solution.measurement.link, solution.plasma
    has_a_source = (corrected.source != NONE).any(axis=0) | (corrected.corona_s > 0)
    if not (known := has_a_source[ranges.rows]).any():
        return
    rows, one_tecu = ranges.rows[known], np.array(1.0)
    s_per_tecu = sum(plasma.delay_s(one_tecu, hz) for hz in (link.uplink_hz, link.downlink_hz))
    time_s, tecu = solution.time_s[rows], ranges.plasma_s[known] / s_per_tecu
    comments = [
        "STEC is the one-way electron content for the RANGE of the same time tag. Subtract its"
        " delay for both legs, each at its own frequency. It is the mean of the two legs'"
        " contents, weighted by their delays per electron.",
        f"SOURCE: {descriptions.plasma(solution)}.",
    ]
    if solution.plasma_left_s[rows].any():
        comments.append(f"NOT IN STEC: the solar plasma, {descriptions.plasma_left(solution)}.")
    if negative := np.count_nonzero(tecu < _MIN_TECU):
        comments.append(f"Noise made {negative} values negative. They are given as {_MIN_TECU}.")
    metadata = _path_metadata(solution, time_s) | {"TIMETAG_REF": "RECEIVE"}
    records = tdm.Records("STEC", time_s, np.maximum(tecu, _MIN_TECU), 3)
    yield tdm.DataSegment(tdm.Section(comments, metadata), [records])

    sent_s = solution.prediction.up.sight.time_s[rows]
    metadata = _path_metadata(solution, sent_s) | {"TIMETAG_REF": "TRANSMIT"}
    comments = [
        "The uplink frequency that STEC was computed for. It is not accurate enough for Doppler"
        " processing."
    ]
    records = tdm.Records("TRANSMIT_FREQ_1", sent_s[:1], np.array([link.uplink_hz]), 3)
    yield tdm.DataSegment(tdm.Section(comments, metadata), [records])


def _troposphere_segments(ranges: _Ranges, solution: Solution) -> Iterator[tdm.DataSegment]:
    """Yield the zenith delays, at times from the first transmission to the last reception."""
    air, options = solution.troposphere, solution.ranging_pass.options.calibration
    if air.weather is None:
        return
    legs = (solution.prediction.down, solution.prediction.up)
    time_s = np.column_stack([leg.sight.time_s[ranges.rows] for leg in legs]).ravel().round(3)
    zenith_m = air.zenith_m[ranges.rows].reshape(-1, 2)
    order = np.argsort(time_s)
    firsts = np.unique(time_s[order] // _WEATHER_STEP_S, return_index=True)[1]
    some = np.append(order[firsts], order[-1])
    some = some[np.unique(time_s[some], return_index=True)[1]]
    comments = [
        "Zenith delays, to be interpolated linearly to each leg's time at the station. They are"
        f" from {_MAPPINGS[options.troposphere]}"
    ]
    if air.is_standard[ranges.rows].any():
        comments.append("A standard atmosphere is used where there are no weather data.")
    yield tdm.DataSegment(
        tdm.Section(comments, _station_metadata(solution, time_s[some])),
        [
            tdm.Records("TROPO_DRY", time_s[some], zenith_m[some, 0], 4),
            tdm.Records("TROPO_WET", time_s[some], zenith_m[some, 1], 4),
        ],
    )
