"""Where the time of the 8-hour pass goes. It has no target, and explains those that are missed."""

import sys
import time
from collections import Counter
from contextlib import ExitStack
from dataclasses import replace
from unittest import mock

from benchmarks import one_pass
from benchmarks.one_pass import KERNELS, PASS
from benchmarks.tools import COMMAND, run, side_by_side, simulate, timed
from ifms_range import pipeline
from ifms_range.ephemeris import states
from ifms_range.products import making
from ifms_range.stages.output import result

PARTS = {
    "telling the files apart": (one_pass, "inventory_of"),
    "reading": (pipeline, "read_input"),
    "predicting": (pipeline, "predict"),
    "troposphere": (pipeline, "troposphere_of"),
    "fitting the model": (pipeline.stretches, "find"),
    "plasma": (pipeline, "correct"),
    "writing": (making, "publish"),
    "(its normal points)": (result, "compress"),
    "(SPICE's states)": (states.cyice, "spkgeo_v"),
    "(SPICE's rotations)": (states.cyice, "pxform_v"),
}


def load(modules):
    run(sys.executable, "-c", f"import gc, os; gc.disable(); import {modules}; os._exit(0)")


def times_s(options):
    spent = Counter()

    def counted(title, function):
        def call(*arguments):
            start = time.perf_counter()
            result = function(*arguments)
            spent[title] += time.perf_counter() - start
            return result

        return call

    with ExitStack() as stack:
        for title, (owner, name) in PARTS.items():
            stack.enter_context(
                mock.patch.object(owner, name, counted(title, getattr(owner, name)))
            )
        spent["all"] = timed(lambda: one_pass.process(options))
    return spent


def measure(folder):
    one = simulate(folder / "one", [PASS], KERNELS)
    two = simulate(folder / "two", [replace(PASS, bands=("X/X", "X/S"))], KERNELS)
    rounds = [(times_s(one), times_s(two)) for _ in range(20)]
    for title in (*PARTS, "all"):
        one_ms, two_ms = (1e3 * min(each[band][title] for each in rounds) for band in (0, 1))
        print(f"{title:<26}{one_ms:5.0f} ms with one band,{two_ms:5.0f} ms with two")

    libraries_s, loaded_s, whole_s = side_by_side(
        lambda: load("click, erfa, numpy.ma, pydantic.fields, pydantic.main, spiceypy.cyice, yaml"),
        lambda: load("ifms_range.cli, ifms_range.products.making"),
        lambda: run(*COMMAND, "process", one),
        rounds=9,
    )
    print(
        f"cold: {libraries_s:.2f} s for Python and the libraries, {loaded_s:.2f} s with our"
        f" modules, {whole_s:.2f} s for the command"
    )
    return []
