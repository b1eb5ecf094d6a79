"""An 8-hour pass at 1 s: simulated files, on the real orbit of Mars Express for 2010-06-02."""

import shutil
import sys
from dataclasses import replace

import numpy as np

from benchmarks import spiceypy_loop
from benchmarks.tools import COMMAND, REFERENCE, Result, peak_megabytes, run, side_by_side, simulate
from ifms_range.ephemeris import spice
from ifms_range.options import loading
from ifms_range.products import making
from ifms_range.records.journal import Journal
from ifms_range.selection.inventory import Inventory
from ifms_range.selection.listing import list_inputs
from ifms_range.selection.pass_inputs import PassInputs
from ifms_range.simulate.orbit import write_orbit
from ifms_range.simulate.passes import TONE_PERIOD_S, Scenario
from ifms_range.stages.predict.predict import predict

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
_MANY_ROUNDS = 80  # those in process are short, and a busy spell of the machine lasts many


def roughness_s(time_s):
    """Turbulence with Kolmogorov's spectrum, 20 ns in ten minutes; 1 % of wild samples; a slip."""
    random, count = np.random.default_rng(0), len(time_s)
    phases = np.exp(2j * np.pi * random.random(count // 2))
    wander = np.fft.irfft(np.r_[0, np.arange(1, count // 2 + 1) ** (-4 / 3) * phases])
    wander_ns = 20 * wander / np.std(wander[600:] - wander[:-600])
    wild_ns = random.normal(0, 500, count) * (random.random(count) < 0.01)
    return (wander_ns + wild_ns) * 1e-9 + TONE_PERIOD_S * (np.arange(count) > 0.8 * count)


def inventory_of(options_path):
    options = loading.load(options_path)
    return Inventory(options, list_inputs(options))


def process(options_path):
    return [result.paths for _, result in making.process_all(inventory_of(options_path), False)]


def with_a_mirror(options_path):
    """500 data sets, each with copies of the five kernels that serve and five of other days."""
    for number in range(500):
        data_set = options_path.with_name("mirror") / f"{number:04d}"
        data_set.mkdir(parents=True)
        for path in KERNELS:
            shutil.copyfile(path, data_set / path.name)
        for version in range(5 * number, 5 * number + 5):
            start_s = PASS.time_s[0] - (version + 10) * 86400
            write_orbit(data_set / f"ORMM_{version:05d}.BSP", start_s, start_s + 86400)
    path = options_path.with_name("mirror.yaml")
    path.write_text("inputs: {ifms: raw, ionosphere: iono, kernels: mirror}")
    return path


def compared(title, ours, other, most, rounds=11):
    ours_s, other_s = side_by_side(ours, other, rounds=rounds)
    return Result(
        title, ours_s / other_s, "<=", most, "x", f"{ours_s:.2f} s against {other_s:.2f} s"
    )


def measure(folder):
    usual = simulate(folder / "usual", [PASS], KERNELS)
    process(usual)  # so that the predict stage finds the process as it does within a pass
    inventory = inventory_of(usual)
    inputs = PassInputs(inventory.passes[0], inventory)

    def loop():
        with spice.loaded(inputs.kernel_choice.kernels):
            spiceypy_loop.loop(PASS.start, PASS.samples)

    with inventory.spice():
        ours_s, loop_s = side_by_side(
            lambda: predict(inputs.route, PASS.time_s, inputs.kernel_choice.kernels, Journal()),
            loop,
            rounds=11,
        )
    detail = f"{ours_s * 1e3:.0f} ms against {loop_s:.2f} s"
    yield Result(
        "predict stage, faster than the SpiceyPy loop", loop_s / ours_s, ">=", 50, "x", detail
    )

    files = sorted((folder / "usual/raw").glob("*OP_RG*"))
    rows = [
        line
        for path in files
        for line in path.read_text().splitlines(True)
        if line[:9].strip().isdigit()
    ]
    (folder / "rows").write_text("".join(rows))
    table = np.random.default_rng(0).uniform(0, 3000, (len(rows), 13))

    def with_numpy():
        np.loadtxt(folder / "rows", ROW)
        np.savetxt(folder / "table", table, "%.9f")

    ours_s, numpy_s = side_by_side(lambda: process(usual), with_numpy, rounds=_MANY_ROUNDS)
    detail = f"{ours_s * 1e3:.0f} ms against {numpy_s * 1e3:.0f} ms"
    yield Result(
        "whole pass, time over loadtxt + savetxt", ours_s / numpy_s, "<=", 1.3, "x", detail
    )

    ours_s, script_s = side_by_side(
        lambda: run(*COMMAND, "process", usual),
        lambda: run(
            sys.executable, spiceypy_loop.__file__, PASS.start, str(PASS.samples), *KERNELS
        ),
        rounds=11,
    )
    detail = f"{ours_s:.2f} s against {script_s:.2f} s"
    yield Result(
        "cold command, faster than the loop as a script", script_s / ours_s, ">=", 2.6, "x", detail
    )

    extras = usual.with_name("extras.yaml")
    five = "corrections, normal_points, tdm, pds4, report"
    extras.write_text(f"{usual.read_text()}\noutput: {{directory: more, extras: [{five}]}}")
    yield compared(
        "five extras, time over the usual command",
        lambda: run(*COMMAND, "process", extras),
        lambda: run(*COMMAND, "process", usual),
        3,
    )
    rough = simulate(folder / "rough", [replace(PASS, noise_ns=8, error_s=roughness_s)], KERNELS)
    yield compared(
        "a very rough pass, time over a smooth one",
        lambda: process(rough),
        lambda: process(usual),
        1.3,
        _MANY_ROUNDS,
    )
    dual = simulate(folder / "dual", [replace(PASS, bands=("X/X", "X/S"))], KERNELS)
    yield compared(
        "two bands, time over one", lambda: process(dual), lambda: process(usual), 1.9, _MANY_ROUNDS
    )

    mirror = with_a_mirror(usual)
    yield compared(
        "5000 kernels, time over the usual command",
        lambda: run(*COMMAND, "process", mirror),
        lambda: run(*COMMAND, "process", usual),
        2,
    )
    shutil.rmtree(mirror.with_name("mirror"))

    dense = replace(PASS, samples=288_000, period_s=0.1, per_file=36_000, gain_period_s=0.1)
    large = simulate(folder / "large", [dense], KERNELS)
    large_s, usual_s = side_by_side(lambda: process(large), lambda: process(usual), rounds=3)
    detail = f"{large_s:.2f} s against {usual_s * 1e3:.0f} ms"
    yield Result(
        "ten times the samples, time over the usual pass", large_s / usual_s, "<=", 11, "x", detail
    )
    yield Result(
        "ten times the samples, peak memory",
        peak_megabytes(*COMMAND, "process", large),
        "<=",
        500,
        "MB",
        "",
    )
