"""An 8-hour pass at 1 s: simulated files, on the real orbit of Mars Express for 2010-06-02."""

import sys
from dataclasses import replace
from unittest import mock

import numpy as np
import spiceypy
from click.testing import CliRunner

from benchmarks import spiceypy_loop
from benchmarks.tools import (
    REFERENCE,
    faster,
    ifms_range,
    run,
    side_by_side,
    simulate,
    slower,
    timed,
)
from ifms_range import pipeline
from ifms_range.cli.commands import main
from ifms_range.simulate.passes import Scenario

PASS = Scenario("2010-06-02T05:30:00", 28_800, per_file=3600, bands=("X/X",), gain_period_s=1.0)
KERNELS = [
    REFERENCE / "kernels" / name
    for name in (
        "estrack_v04.tf",
        "estrack_v04.bsp",
        "NEW_NORCIA.BSP",
        "de405_slices.bsp",
        "MarsExpress_Short.bsp",
    )
]
ROW = "i8,U19,f8,i4,U3,U3,U3,U3,f8,U3,f8,f8,f8,f8,f8"


def process(options):
    """Run `process` in this process, whose modules are loaded already."""
    result = CliRunner().invoke(main, ["process", str(options)], catch_exceptions=False)
    assert result.exit_code == 0, result.output


def predict_stage_s(options):
    """Process the pass, and return the seconds that the pipeline spent in its predict stage."""
    stage, spent_s = pipeline.predict, []

    def timed_stage(*arguments, **named):
        results = []
        spent_s.append(timed(lambda: results.append(stage(*arguments, **named))))
        return results[0]

    with mock.patch.object(pipeline, "predict", timed_stage):
        process(options)
    return sum(spent_s)


def loop_s(scenario):
    """Return the seconds of the SpiceyPy loop, without the loading of its kernels."""
    spiceypy_loop.load(list(map(str, KERNELS)))
    try:
        return timed(lambda: spiceypy_loop.loop(scenario.start, scenario.samples))
    finally:
        spiceypy.kclear()


def numpy_load_and_save(folder):
    """Return a function that reads the pass's ranging rows, and writes a table of its size."""
    files = sorted((folder / "raw").glob("*OP_RG*"))
    lines = (line for path in files for line in path.read_text().splitlines(True))
    rows = [line for line in lines if line[:9].strip().isdigit()]
    (folder / "rows").write_text("".join(rows))
    table = np.random.default_rng(0).uniform(0, 3000, (len(rows), 13))

    def load_and_save():
        np.loadtxt(folder / "rows", ROW)
        np.savetxt(folder / "table", table, "%.9f")

    return load_and_save


def measure(folder, samples=PASS.samples, rounds=11):
    scenario = replace(PASS, samples=samples)
    options = simulate(folder, [scenario], KERNELS)

    times_s = side_by_side(
        lambda: predict_stage_s(options), lambda: loop_s(scenario), rounds=rounds
    )
    yield faster("predict stage, faster than the SpiceyPy loop", *times_s, 40)

    with_numpy = numpy_load_and_save(folder)
    times_s = side_by_side(
        lambda: timed(lambda: process(options)), lambda: timed(with_numpy), rounds=3 * rounds
    )
    yield slower("whole pass, time over loadtxt + savetxt", *times_s, 2)

    script = (sys.executable, spiceypy_loop.__file__, scenario.start, str(samples), *KERNELS)
    times_s = side_by_side(
        lambda: ifms_range("process", options), lambda: run(*script)[0], rounds=rounds
    )
    yield faster("cold command, faster than the loop as a script", *times_s, 1.5)
