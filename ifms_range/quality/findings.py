"""What the oddities that the stages met in their files weigh, and what to do about each."""

import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ifms_range.diagnostics import CHECK, GOOD, Doubt, Flag
from ifms_range.excerpts import some_of
from ifms_range.formats.text import FETCH_AGAIN
from ifms_range.options import remedies
from ifms_range.stages.read_input import Measurement

_ASK = "Hold the residuals against those of neighbouring passes, or ask the station."
_NAME = "{name}"  # of the pass
_UPLINK = remedies.for_pass(_NAME, "calibration.uplink_frequency_hz", remedies.SUPPLY)
_EITHER_BAND = "{either_band}"  # its name as a glob, since the band is a part of the name
_BAND = remedies.for_pass(_EITHER_BAND, "calibration.downlink_band", remedies.SUPPLY)
_STATION = "{name: ..., number: ..., position_m: [..., ..., ...]}"
_MOVE_ONE = "Move the wrong one out of the inputs."
# A row that is left out casts no doubt on the others. What then lacks a calibration is a doubt of
# its own.
_WEIGHTS = {
    "damaged ranging file": (GOOD, FETCH_AGAIN),
    "damaged gain file": (GOOD, FETCH_AGAIN),
    "damaged weather file": (GOOD, FETCH_AGAIN),
    "damaged ionosphere file": (GOOD, FETCH_AGAIN),
    "miscounted weather": (GOOD, "No action is needed if the columns are in that order."),
    "missing sequence file": (GOOD, "Add it to inputs.ifms if it exists."),
    "wrong ref_time_tag": (GOOD, "No action is needed if the times of the rows are right."),
    "corrected copy": (GOOD, "No action is needed."),
    "unusual dset_kind": (GOOD, f"If it is only a test, add {remedies.skip(_NAME, 'a test')}."),
    "impossible rows": (GOOD, "Fetch the files again if you need those rows."),
    "repeated samples": (GOOD, "No action is needed."),
    "rows that disagree": (CHECK, _MOVE_ONE),
    "two deliveries": (GOOD, _MOVE_ONE),
    "doubtful header": (CHECK, f"The ranges may not be sound. {_ASK}"),
    "bands not in the header": (CHECK, f"If they are wrong, add {_BAND}."),
    "nominal uplink": (GOOD, f"If you know the frequency, add {_UPLINK}."),
    "impossible weather": (GOOD, "Add other weather files if the gap is long."),
    "weather of unknown place": (GOOD, "If it is from elsewhere, take it out of the inputs."),
    "declined receiver": (GOOD, "Take it out of the inputs, or give a file that qualifies."),
    "station bias": (
        GOOD,
        f"If it has the station's too, add {remedies.line('quality.accept', '[station bias]')}. If"
        " not, take the file out of the inputs.",
    ),
    "no ionosphere value": (GOOD, "Add another file for that day."),
    "other band unreadable": (GOOD, FETCH_AGAIN),
    "drift run unreadable": (GOOD, FETCH_AGAIN),
}
_ERRORS = ("other band unreadable", "drift run unreadable")
_SAME_UPLINK_HZ = 1.0  # the synthesiser's step is 0.016 Hz


def in_the_files(measurement: Measurement, lacks_ionosphere: bool) -> Iterator[Doubt]:
    """Why one ionosphere file gave no value matters only if no other gave one."""
    origin, file = measurement.origin, measurement.samples.file
    for finding in measurement.journal.findings:
        if finding.kind == "no ionosphere value" and not lacks_ionosphere:
            continue
        verdict, remedy = _WEIGHTS[finding.kind]
        remedy = remedy.format(
            name=origin.name, either_band=re.sub("_RG[XS]_", "_RG?_", origin.name)
        )
        if finding.rival:
            remedy = remedies.choose_a_delivery(origin.name, finding.rival)
        paths = origin.ranging.paths
        rows = file == paths.index(finding.path) if finding.path in paths else None
        yield Doubt(
            verdict,
            finding.kind,
            finding.words,
            finding.remedy or remedy,
            flag=Flag.DOUBTFUL_HEADER if finding.path else None,
            rows=rows,
            is_error=finding.kind in _ERRORS,
        )
    yield from _in_the_headers(measurement)


def _in_the_headers(measurement: Measurement) -> Iterator[Doubt]:
    origin = measurement.origin
    station_id = origin.ranging.files[0].station_id
    if (
        station_id[2:-1] not in ("", "1")
        and station_id[:-1] not in origin.options.catalogue.stations
    ):
        entry = remedies.line(f"catalogue.stations.{station_id[:-1]}", _STATION)
        yield Doubt(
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
        off_hz = [
            (f.uplink_hz or np.nan) - measurement.link.uplink_hz for f in origin.ranging.files
        ]
        yield Doubt(
            CHECK,
            "uplink changes",
            f"The uplink frequency changes within the pass, by {some_of(changes, 4)}. The first"
            " is used throughout, and the calibration may not hold for the others.",
            f"If a header is wrong, add {_UPLINK.format(name=origin.name)}.",
            flag=Flag.DOUBTFUL_HEADER,
            rows=(np.abs(off_hz) > _SAME_UPLINK_HZ)[measurement.samples.file],
        )
