"""The batch as a command, on simulated passes."""

import shutil

from benchmarks.tools import COMMAND, Result, peak_megabytes, run, side_by_side, simulate, timed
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


def measure(folder):
    options = simulate(folder / "long", passes(20, 28_800, a_day=1, bands=("X/X", "X/S")))

    def afresh(jobs):
        shutil.rmtree(options.with_name("out"), ignore_errors=True)
        run(*COMMAND, "batch", options, "--jobs", str(jobs))

    one_s, two_s = side_by_side(lambda: afresh(1), lambda: afresh(2), rounds=3)
    detail = f"{two_s:.1f} s against {one_s:.1f} s"
    yield Result(
        "20 two-band passes, two workers faster than one", one_s / two_s, ">=", 1.6, "x", detail
    )
    shutil.rmtree(folder / "long")

    # Short passes are the harder case: there is less processing to set against the checking.
    options = simulate(folder / "many", passes(2000, 1200, a_day=15))
    one_worker = (*COMMAND, "batch", options, "--jobs", "1")
    few_mb = peak_megabytes(*one_worker, "--shard", "1/20")
    shutil.rmtree(options.with_name("out"))
    peaks = []
    all_s = timed(lambda: peaks.append(peak_megabytes(*one_worker)))
    (idle_s,) = side_by_side(lambda: run(*one_worker), rounds=3)
    detail = f"{idle_s:.2f} s against {all_s:.0f} s"
    yield Result(
        "2000 finished passes, idle run over processing", 100 * idle_s / all_s, "<=", 1, "%", detail
    )
    detail = f"{peaks[0]:.0f} MB against {few_mb:.0f} MB"
    yield Result(
        "peak memory, processing 2000 over processing 100",
        peaks[0] / few_mb,
        "<=",
        1.2,
        "x",
        detail,
    )
