"""The differential range, and the work that two bands share."""

import re
import shutil

import numpy as np
import pytest

from ifms_range.diagnostics import Flag
from tests import orbits
from tests.stages.media import S_HZ, UP_HZ, X_HZ, storm_tecu
from tests.support import INVALID, SHORT, cli, contents, edit_rows, like_short, set_field

SAME = {"differential_uplink": "same"}  # the simulator gives both legs the same plasma


@pytest.mark.parametrize("uplink", "XS")
def test_two_bands_remove_a_thousand_tecu(work, uplink):
    work.simulate(
        like_short(bands=(f"{uplink}/X", f"{uplink}/S"), plasma_tecu=storm_tecu), cgim=False
    )
    run = work.detailed(calibration=SAME)
    assert (run.column(9) == run.column(9, "RGS")).all() and run.column(9).min() > 100e-9
    worst_ns = max(np.abs(run.corrections(kind)["residual"]).max() for kind in ("RGX", "RGS")) * 1e9
    print(f"dual band, {uplink} up: {worst_ns:.3f} ns")
    # The uplink crosses some 3 TECU less ionosphere than the downlink, which S band feels.
    assert worst_ns < 1
    assert (
        "T Differential Range ON" in run.log
        and "has a bias" in run.label
        and "rows 1-570" in run.label
    )


def test_column_9_gives_the_correction_of_the_notes(work):
    work.simulate(like_short(bands=("X/X", "X/S"), plasma_tecu=storm_tecu))
    run = work.detailed(calibration=SAME)
    for kind, down_hz in (("RGX", X_HZ), ("RGS", S_HZ)):
        table = run.corrections(kind)
        factor = (UP_HZ**-2 + down_hz**-2) / (S_HZ**-2 - X_HZ**-2)
        assert np.allclose(
            table["plasma_down"] + table["plasma_up"],
            factor * table["differential"],
            rtol=1e-8,
            atol=0,
        )


def test_bands_with_other_tags_rates_and_spans(work):
    s_band = like_short(
        bands=("X/S",),
        start="2004-10-26T23:57:00.400",
        period_s=4,
        samples=150,
        acquisition=0,
        weather=False,
        plasma_tecu=storm_tecu,
    )
    work.simulate(like_short(plasma_tecu=storm_tecu), s_band)
    run = work.detailed(calibration=SAME)
    for kind, paired in (("RGX", 479), ("RGS", 120)):
        table = run.corrections(kind)
        dual = table["plasma_source_down"] == "differential"
        assert dual.sum() == paired and np.abs(table["residual"][dual]).max() < 1e-9
        assert ((table["quality"] & Flag.FALLBACK_MODEL > 0) == ~dual).all()
        assert ((run.column(9, kind) == INVALID) == ~dual).all()
    assert "differential range in rows 92-570; Klobuchar-model in rows 1-91" in run.label


def test_smoothing_lowers_the_noise_and_leaves_column_9(work):
    work.simulate(like_short(bands=("X/X", "X/S"), noise_ns=2.5, plasma_tecu=lambda t: t - t[0]))
    raw = work.detailed().corrections()
    smooth = work.detailed(calibration={"differential_smoothing_s": 120}).corrections()
    assert (smooth["differential"] == raw["differential"]).all()
    assert np.diff(smooth["plasma_down"]).std() < np.diff(raw["plasma_down"]).std() / 3


def test_differential_range_can_be_demanded_or_declined(work):
    work.simulate(like_short(bands=("X/X", "X/S")))
    assert (work.process(calibration={"differential_range": False}).column(9) == INVALID).all()
    work.remove("NN13*_CL_")
    run = work.process("--force")  # the S-band product has lost an input
    assert (run.column(9) == INVALID).all() and "no differential range with" in run.err
    assert (
        "differential_range is true"
        in work.process(expect=1, calibration={"differential_range": True}).err
    )


@pytest.mark.parametrize(
    "spoil",
    [
        lambda path: edit_rows(path, lambda rows: set_field(rows, 2, "x")),
        lambda path: path.write_text("x"),
    ],
)
def test_a_broken_other_band_fails_alone(work, spoil):
    work.simulate(like_short(bands=("X/X", "X/S")))
    spoil(work.files("NN13*OP_RG")[0])
    run = work.process(expect=1)
    assert "The other band" in run.log.split("ERRORS:")[1] and "T Processing with CGIM" in run.log


@pytest.mark.parametrize(
    "entry",
    [
        {},
        {"calibration": {"troposphere": "saastamoinen"}},
        {"calibration": {"z_correction_ns": 150}},
        {"exclude": [["2004-10-26T00:00:00", "2004-10-26T23:58:00"]]},
        {"ignore": "raw/*_ME_*"},
        {"ignore": "spice/other.bsp"},
    ],
    ids=str,
)
@pytest.mark.parametrize("name", ["*RGX*", "*RGS*"])
def test_a_band_is_the_same_whether_or_not_the_other_came_first(dual, name, entry):
    span_s = SHORT.time_s[0] - 7200, SHORT.time_s[-1] + 7200
    orbits.write(dual.spice / "other.bsp", *span_s, late_s=0.001)  # its name makes it the winner
    sections = {"passes": {name: entry}, "output": {"extras": "corrections"}}
    together = contents(dual.process(**sections).folder)
    shutil.rmtree(dual.out)
    for band in ("*RGX*", "*RGS*"):
        dual.process("--only", band, **sections)
    assert contents(dual.out) == together


@pytest.mark.parametrize(("smoothing_s", "are_alike"), [(0, True), (120, False)])
def test_two_bands_have_the_same_normal_points_unless_column_9_is_smoothed(
    dual, smoothing_s, are_alike
):
    calibration = {"differential_smoothing_s": smoothing_s}
    run = dual.process(calibration=calibration, output={"extras": "normal_points"})
    x_band, s_band = run.points("RGX"), run.points("RGS")
    for name in ("residual", "sigma"):
        assert (np.abs(x_band[name] - s_band[name]).max() < 2e-12) == are_alike  # a last digit


def test_weather_that_only_the_other_band_lacks_is_no_concern_of_this_one(work):
    work.simulate(SHORT, like_short(bands=("X/S",), samples=400, period_s=60, weather=False))
    logs = {kind: work.process().path(".LOG", kind).read_text() for kind in ("RGX", "RGS")}
    for words in (
        "STANDARD ATMOSPHERE:",
        "There is no weather",
        "The weather data are interpolated",
    ):
        assert words in logs["RGS"] and words not in logs["RGX"]


def test_a_band_that_is_restarted_stays_in_one_tracking_and_one_shard(work):
    s_band = like_short(bands=("X/S",), samples=600, weather=False)
    first, second = (
        like_short(start=start, samples=240, calibration_samples=count)
        for start, count in ((SHORT.start, 60), ("2004-10-27T00:01:00", 0))
    )
    work.simulate(s_band, first, second)
    runs = [cli("batch", work.options(), "--shard", f"{k}/5").out for k in range(1, 6)]
    assert sum("3 processed" in said for said in runs) == 1
    (log,) = work.out.glob("*RGS*.LOG")
    assert "IN ROWS 1-210, 361-570" in log.read_text()


def test_the_log_lists_every_segment_of_each_source_once(work):
    work.simulate(like_short(bands=("X/X", "X/S"), samples=300, acquisition=0, period_s=10))
    edit_rows(work.files("NN13*OP_RG")[0], lambda rows: [r for r in rows if int(r[0]) % 30 < 15])
    run = work.detailed()
    stretches = re.findall(r"(\d+)(?:-(\d+))?", " ".join(re.findall(r"IN ROWS (.*)", run.log)))
    rows = [row for a, b in stretches for row in range(int(a), int(b or a) + 1)]
    assert len(stretches) > 16 and sorted(rows) == list(range(1, 301))
