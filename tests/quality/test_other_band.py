"""What one band's faults mean for the other, and which of the two a remedy gives up."""

import re
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

from ifms_range.quality import corrected
from ifms_range.quality.doubt import Flag
from ifms_range.records.corrections import DIFFERENTIAL
from tests.faults import TONE_PERIOD_S, shift
from tests.support import edit_rows, like_short
from tests.trial import days

UNITS = {"RGX": "NN11", "RGS": "NN13"}


@pytest.mark.parametrize(("wrong", "periods"), [("RGS", -1), ("RGX", 1)])
def test_the_band_that_is_to_be_skipped_is_the_one_that_slipped(dual, wrong, periods):
    for path in dual.files(f"{UNITS[wrong]}*OP_RG"):
        shift(path, periods * TONE_PERIOD_S)
    run = dual.process()
    assert set(re.findall(r"`passes\.\w+_(RG.)_\w+\.skip", run.err)) == {wrong}
    assert {kind: run.verdict(kind) for kind in UNITS} == {
        kind: "suspect" if kind == wrong else "check" for kind in UNITS
    }


@pytest.mark.parametrize(
    ("noisy", "noise_ns", "is_carried"),
    [("X/X", 6, False), ("X/X", 12, True), ("X/S", 36, False), ("X/S", 70, True)],
)
def test_the_other_bands_noise_counts_by_the_share_that_enters(work, noisy, noise_ns, is_carried):
    for bands in ("X/X", "X/S"):
        size_ns = noise_ns if bands == noisy else 2.5
        work.simulate(like_short(bands=(bands,), noise_ns=size_ns, correlation_s=0.01))
    log = work.process().path(".LOG", "RGS" if noisy == "X/X" else "RGX").read_text()
    assert ("noise in the other band" in log) is is_carried


def test_an_unchecked_gap_of_the_other_band_marks_the_rows_that_it_corrects(work):
    plan = days.planned(0, [])
    plan.bands, plan.length_s, plan.period_s = ("X/X", "X/S"), 10_800.0, 10.0
    plan.off_km, plan.pericentre = 0.3, 0.5
    day = days.simulate(work.root, plan)
    edit_rows(work.files("NN13*OP_RG")[0], lambda rows: rows[:20] + rows[-20:])
    x_band, s_band = (day.results()[band].assessment for band in "XS")
    assert s_band.stretches.unchecked and not x_band.stretches.unchecked
    flagged = np.flatnonzero(x_band.flagged[Flag.UNCHECKED_GAP])
    assert flagged.tolist() == list(range(1060, 1080)) and "unchecked gap" in x_band.topics


def test_a_demanded_differential_range_fails_with_the_other_bands_own_error(dual):
    for path in dual.files("NN13*OP_RG"):
        edit_rows(path, lambda rows: [])
    said = dual.refusal(calibration={"differential_range": True})
    assert said.count("no valid sample") == 2


@pytest.mark.parametrize(("storms", "words"), [(3.6, "applied all the same"), (4.4, "not applied")])
def test_column_9_is_applied_up_to_four_times_what_a_storm_gives(work, storms, words):
    """At this angle from the Sun, neither size is whole tone periods and a storm."""
    work.simulate(like_short(start="2005-06-01T21:00:00", samples=100, bands=("X/X", "X/S")))

    def with_s_band_longer(by_s):
        for path in work.files("NN13*OP_RG"):
            shift(path, by_s)
        return work.process().log

    most_ns = float(re.search(r"even a storm gives only (\d+) ns", with_s_band_longer(1e-4))[1])
    assert words in with_s_band_longer(storms * most_ns * 1e-9 - 1e-4)


def test_rows_between_the_other_bands_dropouts_get_true_sigmas_at_no_further_cost(work):
    plan = replace(days.planned(0, [days.dropouts]), period_s=2.0, memory_s=0.01, dropouts=150)
    day = days.simulate(work.root, plan)
    with mock.patch.object(corrected, "fit", wraps=corrected.fit) as fit:
        result = day.results()["X"]
    # The fit's cost grows with the cube of the number of seams.
    assert [len(call.args[0].seams) for call in fit.call_args_list] == [0]
    in_sigmas = day.errors_s(result) / result.points.sigma_s
    has_both = result.points.source == DIFFERENTIAL
    for rows in (has_both, ~has_both):
        # The root mean square of a hundred errors is itself uncertain by 7 %.
        assert rows.sum() > 90
        assert np.sqrt(np.mean(in_sigmas[rows] ** 2)) == pytest.approx(1, abs=0.2)
