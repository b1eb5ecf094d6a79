"""JPL's ranges to Mars (see SOURCES.md in the reference data), written as Level 1a passes."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from ifms_range import timescale
from ifms_range.diagnostics import Provenance
from ifms_range.options import catalogue
from ifms_range.options.models import Predict
from ifms_range.physics import ranging
from ifms_range.simulate.passes import RANGING_HEADING, Recorder, ranging_rows
from ifms_range.spice.kernel_set import KernelSet
from tests.support import NO_DELAYS

_TONE, _CODE = 260565407.0, 14
PERIOD_S = 1 / ranging.tone_hz(_TONE)
_TAGS = {
    "uplink_carrier_230": "Yes",
    "actual_carrier_indic": "3067797705.",
    "actual_tone_indic": f"{_TONE:.0f}.",
}
_SETTINGS = {"FreqUplkConv": "6936758152", "FreqTR1": "880", "FreqTR2": "749"}


@dataclass(frozen=True)
class Ranges:
    dss: np.ndarray
    time_s: np.ndarray
    twlt_s: np.ndarray  # moved to the time tag


def _catalogue(reference):
    lines = (reference / "ranges" / "dsn_stations.csv").read_text().splitlines()
    stations = {}
    for dss, *values in (line.split(",") for line in lines[2:]):
        x, y, z, *mm_per_year = map(float, values)
        stations[dss] = {
            "number": int(dss),
            "name": f"DSS {dss}",
            "position_m": [x, y, z],
            "velocity_mm_per_year": mm_per_year,
            "epoch": 2003.0,
        }
    craft = {"name": "MARS BARYCENTRE", "letter": "J", "naif_id": 4, "target": "MARS"}
    return {"stations": stations, "spacecraft": {"MRO1": craft}}


def write(work, reference, every, kernel, added_s):
    """The options file and the ranges. `added_s(time_s)` is what the files gain over them."""
    lines = (reference / "ranges" / "mrorange2006-2013.txt").read_text().splitlines()
    rows = [line.split() for line in lines if line.strip() and not line.startswith("#")][::every]
    stamps = [datetime.strptime(" ".join(row[3:7]), "%Y %b %d %H:%M:%S") for row in rows]
    time_s = timescale.parse([stamp.isoformat() for stamp in stamps])
    dss, twlt_us, late_us = (np.array([float(row[i]) for row in rows]) for i in (2, 7, 8))

    known = _catalogue(reference)
    sky = KernelSet([], catalogue.load(known))
    rate = np.empty(len(rows))
    for name in known["stations"]:
        if (own := dss == int(name)).any():
            station = sky.catalogue.stations[name]
            route = sky.route(sky.catalogue.spacecraft["MRO1"], station, Predict())
            rate[own] = sky.predict(route.for_a_few_times(), time_s[own], Provenance()).rate
    twlt_s = twlt_us * 1e-6 + rate * late_us * 1e-6

    code, ambiguity_s = np.full(1, float(_CODE)), 2**_CODE * PERIOD_S
    written_s = twlt_s + added_s(time_s)
    for i in range(len(rows)):
        measured_s = written_s[[i]] % ambiguity_s
        row = ranging_rows(measured_s, code, code > 0, -rate[[i]] / 2, np.full(1, -28.0))
        recorder = Recorder(work.raw, f"{dss[i]:.0f}1", "MRO1", "OP", time_s[i], _TAGS, _SETTINGS)
        recorder.write("RG", "Ranging", RANGING_HEADING, time_s[[i]], row, 1)
    options = work.options(
        inputs={"kernels": kernel, "ionosphere": []},
        catalogue=known,
        calibration={**NO_DELAYS, "troposphere": "none", "ionosphere": "none"},
    )
    return options, Ranges(dss.astype(int), time_s, twlt_s)
