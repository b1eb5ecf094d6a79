"""An orbit that jumps often is no fault of the ranges, and hides none."""

import shutil

import numpy as np
import pytest

from ifms_range import timescale
from ifms_range.simulate import demo
from tests import faults, piecewise_orbits
from tests.faults import TONE_PERIOD_S
from tests.support import SHORT, Work, like_short

SAMPLES = 4 * 3600
BOUNCE_S = SHORT.time_s[0] - 1295.3  # about when the first sample is at Mars
ERRORS = {
    "alternating": lambda i, et_s: demo.state(et_s) + np.eye(6)[0] * 1e-3 * (i % 2),
    "growing": lambda i, et_s: demo.state(et_s) + np.eye(6)[0] * 1e-3 * i,
    "large": lambda i, et_s: demo.state(et_s) + np.eye(6)[0] * 0.1 * np.sin(i * i),
    "along the track": lambda i, et_s: demo.state(et_s - 0.1 * np.sin(i * i)),
}


@pytest.fixture(scope="module")
def four_hours(tmp_path_factory):
    work = Work(tmp_path_factory.mktemp("four_hours"))
    work.simulate(
        like_short(samples=SAMPLES, per_file=SAMPLES, acquisition=0, noise_ns=2.5, seed=7)
    )
    return work.root


@pytest.fixture
def long(four_hours, tmp_path):
    shutil.copytree(four_hours, tmp_path, dirs_exist_ok=True)
    return Work(tmp_path)


def with_jumps(work, count, apart_s, error):
    """Process the pass with an orbit whose jumps lie around its middle."""
    jumps_s = BOUNCE_S + SAMPLES / 2 + apart_s * (np.arange(count) - count // 2)
    boundaries_s = np.r_[BOUNCE_S - 9000, jumps_s, BOUNCE_S + SAMPLES + 9000]
    arcs = piecewise_orbits.arcs(boundaries_s, ERRORS[error])
    piecewise_orbits.write(work.spice / "orbit.bsp", 19, arcs)
    return work.detailed()


@pytest.mark.parametrize("error", ERRORS)
@pytest.mark.parametrize(("count", "apart_s"), [(15, 120), (240, 60), (960, 15)])
def test_close_jumps_flag_no_row(long, count, apart_s, error):
    run = with_jumps(long, count, apart_s, error)
    assert run.verdict() == "good" and "burn" not in run.err
    assert not run.corrections()["quality"].any()


@pytest.mark.parametrize("row", [10700, 10797, 10830])
@pytest.mark.parametrize(("count", "apart_s"), [(1, 0), (61, 120), (240, 60)])
def test_a_slip_among_jumps_is_found_at_its_row(long, count, apart_s, row):
    row -= 3600 * (count == 1)  # beside the only jump
    faults.shift(long.files("OP_RG")[0], TONE_PERIOD_S, slice(row, None))
    run = with_jumps(long, count, apart_s, "alternating")
    is_flagged = run.corrections()["quality"] != 0
    assert run.verdict() == "suspect" and "The receiver has slipped" in run.err
    assert is_flagged[row:].all() and (count == 1 or not is_flagged[:row].any())
    assert f"at {timescale.iso(SHORT.time_s[0] + row)}, which is +1 tone" in run.err


def test_a_jump_elsewhere_in_the_pass_does_not_make_a_burn_of_a_drift(long):
    drift_s = (2e-9 * row for row in range(SAMPLES))
    faults.shift(long.files("OP_RG")[0], lambda: next(drift_s), slice(10_800, None))
    run = with_jumps(long, 1, 0, "alternating")
    assert "(drift)" in run.out and "not a burn" in run.err
    assert run.corrections()["withheld"][11_000:].all()
