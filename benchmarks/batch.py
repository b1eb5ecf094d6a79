"""The batch as a command, on simulated passes."""

import shutil

from benchmarks.tools import Result, faster, ifms_range, side_by_side, simulate
from ifms_range import timescale
from ifms_range.simulate.passes import Scenario

FIRST_S = timescale.parse(["2004-10-26T23:30:00"])[0]


def passes(count, samples, a_day, bands=("X/X",)):
    starts_s = (
        FIRST_S + i // a_day * timescale.DAY_S + i % a_day * (samples + 300) for i in range(count)
    )
    return [
        Scenario(
            timescale.iso(start_s), samples, per_file=3600, bands=bands, calibration_samples=60
        )
        for start_s in starts_s
    ]


def from_scratch(options, jobs):
    shutil.rmtree(options.with_name("out"), ignore_errors=True)
    return ifms_range("batch", options, "--jobs", str(jobs))


def measure(folder, long_passes=20, samples=28_800, short_passes=2000):
    options = simulate(folder / "long", passes(long_passes, samples, a_day=1, bands=("X/X", "X/S")))
    one_s, two_s = side_by_side(
        lambda: from_scratch(options, 1), lambda: from_scratch(options, 2), rounds=3
    )
    yield faster("two workers, faster than one", two_s, one_s, 1.5)
    shutil.rmtree(folder / "long")

    # Short passes are the harder case: there is less processing to set against the checking.
    options = simulate(folder / "many", passes(short_passes, 1200, a_day=15))
    all_s = from_scratch(options, 1)
    (idle_s,) = side_by_side(lambda: ifms_range("batch", options, "--jobs", "1"), rounds=3)
    detail = f"{idle_s:.2f} s against {all_s:.0f} s"
    yield Result("an idle batch, time over processing", 100 * idle_s / all_s, "<=", 10, "%", detail)
