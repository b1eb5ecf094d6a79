"""Each kind of remedy is followed as it is printed, and its warning goes."""

import re
from functools import partial

import pytest

from tests import faults, orbits
from tests.faults import TONE_PERIOD_S, shift
from tests.inputs.test_deliveries import deliver_again, later
from tests.inputs.test_file_systems import NEW, PLAN
from tests.inputs.test_kernels import fill
from tests.stages.test_delays import move_calibration
from tests.stages.test_receivers import BIASES, add_sidex
from tests.support import cli, edit, like_short


def shifted(part, by_s, rows=slice(None), files=slice(None)):
    def spoil(work):
        for path in work.files(part)[files]:
            shift(path, by_s, rows)

    return spoil


def edited(part, pattern, replacement):
    def spoil(work):
        for path in work.files(part):
            edit(path, pattern, replacement)

    return spoil


def a_better_orbit_is_passed_over(work):
    fill(work, "ORMM_00001.BSP", "ORMM_00002.BSP", shift_km=9)


def only_a_plan_covers_it(work):
    fill(work, PLAN)
    orbits.write(work.spice / NEW, 0, 9000)


def never_locked(work):
    for path in work.files("OP_RG"):
        faults.lose_lock(path, slice(None))


def a_second_unit_is_off(work):
    work.simulate(like_short(units={"X": "2"}, error_s=lambda _: TONE_PERIOD_S))


def near_the_sun(work):
    return {"quality": {"plasma_limit_ns": 5}}


def many_outliers(work):
    shift(work.files("OP_RG")[1], 300e-9, slice(10, 290, 10))


def a_damaged_second_run(work):
    move_calibration(work, "20041027.03", "5.429e-06")


def a_drifting_delay(work):
    move_calibration(work, "20041027.00", "4.530e-06")
    return {"calibration": {"equipment_drift": "none"}}


def ranges_delivered_twice(work):
    deliver_again(work, "OP_RG*0001", 2, later, slice(9))


def weather_delivered_twice(work):
    deliver_again(work, "_ME_*0000", 3, "1080.0")


# The fault; words of its warning; which of the lines that it offers is taken; what is supplied.
CASES = {
    "step": (shifted("OP_RG", TONE_PERIOD_S, slice(200, None), slice(1, 2)), "steps by", 0, None),
    "early step": (shifted("OP_RG", TONE_PERIOD_S, slice(None), slice(1, 2)), "steps by", 0, None),
    "burst": (shifted("OP_RG", 3e-7, slice(50, 70), slice(1, 2)), "outliers", 0, None),
    "outliers": (many_outliers, "outliers", 0, None),
    "code error": (shifted("OP_RG", 64 * TONE_PERIOD_S), "tone periods", 0, None),
    "poor orbit": (shifted("OP_RG", 20.5 * TONE_PERIOD_S + 1e-5), "beyond the limit", 0, None),
    "other orbit": (a_better_orbit_is_passed_over, "fits better", 0, None),
    "rival orbits": (lambda work: fill(work, "a.bsp", "b.bsp"), "on the position of", 1, None),
    "lesser orbit": (only_a_plan_covers_it, "a planning orbit", 0, None),
    "no calibration": (lambda work: work.remove("_CL_"), "no equipment delay", 0, "4487"),
    "runs disagree": (a_damaged_second_run, "ns apart", 1, None),
    "drift": (a_drifting_delay, "ns apart", 2, None),
    "uplink": (edited("_RG_", ".*actual_carrier_indic.*\n", ""), "nominal one", 0, "7166758740"),
    "two deliveries": (ranges_delivered_twice, "disagree", 0, None),
    "two weathers": (weather_delivered_twice, "disagree", 0, None),
    "never locked": (never_locked, "never locked", 0, None),
    "units": (a_second_unit_is_off, "ICL2L02_RGX_043002355_00: Another unit", 0, None),
    "plasma": (near_the_sun, "solar plasma", 0, None),
    "station bias": (partial(add_sidex, observables="PPP", more=[BIASES]), "its delays", 0, None),
}  # fmt: skip


def follow(work, options, words, choice=0, value=None):
    """Append a line of the warning that has these words. Returns what the next run says."""
    said = cli("process", options, expect=None).messages()
    warning = next(each for each in said if words in each)
    line = re.findall(r"`([a-z]+\.[^`]*: [^`]*)`", warning)[choice]
    assert ("..." in line) == (value is not None)
    options.write_text(options.read_text() + line.replace("...", value or "") + "\n")
    return cli("process", options, folder=work.out)


@pytest.mark.parametrize("case", CASES)
def test_a_line_that_is_appended_ends_the_warning(short, case):
    spoil, words, choice, value = CASES[case]
    run = follow(short, short.options(**spoil(short) or {}), words, choice, value)
    assert words not in run.err
    if "skipped" not in run.out:
        assert run.verdict() == "good"
    if "step" in case:  # the right rows stay
        assert abs(run.residual_ns()).max() < 1.001 and len(run.rows()) >= 270


@pytest.mark.parametrize(
    ("entry", "words", "value"),
    [
        ({"stations": {"NN": {"z_correction_ns": {}}}}, "no Z-correction", "59.87"),
        ({"spacecraft": {"MEX1": {"transponder_delay_ns": {}}}}, "no transponder delay", "2010"),
    ],
)
def test_a_delay_that_is_supplied_calibrates_the_pass(short, clean_table, entry, words, value):
    run = follow(short, short.options(catalogue=entry), words, value=value)
    assert run.err == "" and run.path(".TAB").read_bytes() == clean_table


@pytest.mark.parametrize(
    ("by_s", "rows", "words"),
    [(-TONE_PERIOD_S, slice(None), "only make it positive"), (None, slice(150, None), "one valid")],
)
def test_remedies_for_two_bands(dual, by_s, rows, words):
    for path in dual.files("NN13*OP_RG"):
        shift(path, by_s or 400e-9, rows if by_s else slice(None))
        faults.lose_lock(path, slice(0) if by_s else rows)
    assert words not in follow(dual, dual.options(), words).err


@pytest.mark.parametrize(
    ("folder", "pattern", "words"),
    [
        ("iono", "CGIM*", "Add that day's file to inputs.ionosphere"),
        ("raw", "*_ME_*", "Add weather files to inputs.ifms"),
        ("raw", "*_G2_*", "Add the unit's G1 or G2 files"),
        ("raw", "*OP_RG*_0000.raw", "Add it to inputs.ifms"),
        ("raw", "*_CL_*", "Add a calibration run"),
    ],
)
def test_a_file_that_is_added_ends_the_warning(short, folder, pattern, words):
    paths = list((short.root / folder).glob(pattern))
    for path in paths:
        path.rename(short.root / path.name)
    assert words in cli("batch", short.options()).err
    for path in paths:
        (short.root / path.name).rename(path)
    run = cli("batch", short.options(), folder=short.out)
    assert "1 processed" in run.out and run.err == "" and run.verdict() == "good"
