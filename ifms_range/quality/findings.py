"""Checks of the headers, and the diagnostics that the stages met in their files."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ifms_range.diagnostics import CHECK, THIS_PASS, Diagnostic, Flag
from ifms_range.excerpts import some_of
from ifms_range.options import remedies
from ifms_range.stages.read_input import Measurement

_STATION = "{name: ..., number: ..., position_m: [..., ..., ...]}"
_SAME_UPLINK_HZ = 1.0  # the synthesiser's step is 0.016 Hz


def in_the_files(measurement: Measurement, lacks_ionosphere: bool) -> Iterator[Diagnostic]:
    """Yield the journal's diagnostics with their rows, and then those of the headers.

    Why one ionosphere file gave no value matters only if no other gave one.
    """
    name, paths = measurement.origin.name, measurement.origin.ranging.paths
    for each in measurement.journal.diagnostics:
        if each.name != "no ionosphere value" or lacks_ionosphere:
            rows = (
                measurement.samples.file == paths.index(each.path) if each.path in paths else None
            )
            yield replace(each, remedy=each.remedy.replace(THIS_PASS, name), rows=rows)
    yield from _in_the_headers(measurement)


def _in_the_headers(measurement: Measurement) -> Iterator[Diagnostic]:
    origin = measurement.origin
    station_id = origin.ranging.files[0].station_id
    if (
        station_id[2:-1] not in ("", "1")
        and station_id[:-1] not in origin.options.catalogue.stations
    ):
        entry = remedies.line(f"catalogue.stations.{station_id[:-1]}", _STATION)
        yield Diagnostic(
            CHECK,
            "another antenna",
            f"{station_id} may be another antenna than the one whose position and Z-correction"
            f" {station_id[:2]} stands for.",
            f"Give it an entry of its own: {entry}.",
        )
    uplinks_hz = [(f.sequence, f.uplink_hz) for f in origin.ranging.files if f.uplink_hz]
    changes = [
        f"{after_hz - before_hz:+.0f} Hz in sequence file {sequence}"
        for (_, before_hz), (sequence, after_hz) in pairwise(uplinks_hz)
        if abs(after_hz - before_hz) > _SAME_UPLINK_HZ
    ]
    if changes and measurement.link.from_header:
        uplink = remedies.for_pass(origin.name, "calibration.uplink_frequency_hz", remedies.SUPPLY)
        off_hz = [
            (f.uplink_hz or np.nan) - measurement.link.uplink_hz for f in origin.ranging.files
        ]
        yield Diagnostic(
            CHECK,
            "uplink changes",
            f"The uplink frequency changes within the pass, by {some_of(changes, 4)}. The first"
            " is used throughout, and the calibration may not hold for the others.",
            f"If a header is wrong, add {uplink}.",
            flag=Flag.DOUBTFUL_HEADER,
            rows=(np.abs(off_hz) > _SAME_UPLINK_HZ)[measurement.samples.file],
        )
