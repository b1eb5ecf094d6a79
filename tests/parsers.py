"""Each parser that we wrote, with a valid input to start from. The property tests mutate these
inputs, and the fuzzer does."""

import contextlib
import tempfile
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np

from ifms_range.commands import verify
from ifms_range.diagnostics import Provenance
from ifms_range.errors import IfmsRangeError, InputError
from ifms_range.formats import (
    gtex,
    ionex,
    level1a,
    level1b,
    log,
    navigation,
    pds3,
    predict_table,
    rinex_weather,
    scintex,
    sidex,
    spice_kernel,
    text,
)
from ifms_range.inputs import daily_files, station_files
from ifms_range.options import loading
from ifms_range.stages import samples
from ifms_range.store import logs
from tests import gnss_files
from tests.support import Work, like_short

DATE = (2004, 10, 26)


def read_level_1a(path):
    station_files.describe(path)
    if level1a.read(text.read(path), every_column=True).header.content == "ranging":
        valid = samples.read_samples([path], Provenance(), "NAME")
        assert np.isfinite([valid.time_s, valid.delay_s, valid.code, valid.tone_hz]).all()


def read_log(path):
    with contextlib.suppress(InputError):
        logs.points_of(logs.read(path), path, mock.Mock())
    content = log.read(text.read(path))
    return content.flags(), content.listed(log.INPUT_SUMS), content.options()


def read_kernel(path):
    kind = spice_kernel.kind(path)
    if kind in ("spk", "earth"):
        spice_kernel.segments(path, kind, spice_kernel.summaries(path))
        spice_kernel.last_datum_s(path)
    elif kind == "meta":
        spice_kernel.read_meta(text.read(path))


def daily(reader):
    return lambda path: (reader(text.read(path)), daily_files.identify(path))


PARSERS = {
    "level1a": read_level_1a,
    "level1b": lambda path: (
        station_files.describe(path),
        level1b.read(text.read(path), "weather"),
    ),
    "level2": verify.table_faults,
    "label": lambda path: pds3.read(text.read(path)).columns(),
    "log": read_log,
    "options": loading.load,
    "cgim": daily(navigation.read),
    "navigation": daily(navigation.read),
    "ionex": daily(ionex.read),
    "gtex": daily(gtex.read),
    "sidex": daily(sidex.read),
    "scintex": daily(scintex.read),
    "orbits": daily(navigation.read_orbits),
    "weather": daily(rinex_weather.read),
    "predict": lambda path: [
        predict_table.read(text.read(path), 1, 2, form) for form in ("utc", "mjd2000")
    ],
    "meta": read_kernel,
    "spk": read_kernel,
}


@cache
def seeds():
    with tempfile.TemporaryDirectory() as folder:
        work = Work(Path(folder))
        work.simulate(like_short(samples=8, calibration_samples=4))
        run = work.process(producer_id="seed")
        files = {
            "level1a": work.files("OP_RG")[0],
            "level2": run.path(".TAB"),
            "label": run.path(".LBL", "RCX"),
            "cgim": work.iono / "CGIM3000.04N",
            "spk": work.spice / "orbit.bsp",
        }
        made = {name: path.read_bytes() for name, path in files.items()}
        made["log"] = run.log.replace(folder, "/data").encode()
    value = gnss_files.constant(12.3)
    written = {
        "level1b": "".join(
            f"{i} 2004-10-26T23:0{i}:00.000 300.9 1.5e8 57.4 979.9 19.4\n" for i in range(4)
        ),
        "options": "inputs: {ifms: &a [raw], kernels: *a}\ncalibration:\n  z_correction_ns:"
        " {X: 59.8}\n"
        "output: {extras: [tdm], label: {A: 'b'}}\ncatalogue: {stations: {NN: {number: 3}}}\n",
        "navigation": gnss_files.navigation_4(
            [("2004 10 26 01 00 00", 1e-8), ("2004 10 26 02 00 00", 2e-8)]
        ),
        "ionex": gnss_files.ionex(value, hours=(0, 24), latitudes=(80, -80, -160), rms=value),
        "gtex": gnss_files.gtex(DATE, range(2), satellites=13),
        "sidex": gnss_files.sidex(DATE, [(30 * i, "NNOR", i + 1, 3.5, i % 2) for i in range(4)]),
        "scintex": gnss_files.scintex(DATE, [(i // 2, 0.3, 100, 40) for i in range(4)]),
        "orbits": "\n".join([*gnss_files.constellation(DATE, [2]).split("\n")[:19], ""]),
        "weather": gnss_files.weather(DATE, range(4)),
        "predict": "time twlt\n"
        + "".join(f"2004-10-26T23:0{i}:00 2576.12345{i}\n" for i in range(4)),
        "meta": "KPL/MK\n\\begindata\nPATH_VALUES = ( '..' )\nPATH_SYMBOLS = 'K'\n"
        "KERNELS_TO_LOAD += ( '$K/a+', 'b.bsp' )\n",
    }
    return made | {name: content.encode() for name, content in written.items()}


def survives(name, data, folder):
    """Return True if the parser gives a result or our own error; any other error propagates."""
    path = Path(folder) / name
    path.write_bytes(data)
    with contextlib.suppress(IfmsRangeError), np.errstate(all="raise", under="ignore"):
        PARSERS[name](str(path))
    return True
