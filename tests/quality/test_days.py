"""What an orbiter does every day, and what a user can say of a doubt."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import spiceypy

from ifms_range.diagnostics import Flag
from ifms_range.physics import geometry
from tests import faults
from tests.faults import TONE_PERIOD_S
from tests.support import INVALID, SHORT, cli, edit, like_short
from tests.trial import days, rules
from tests.trial.flights import Burn, Forces

EXTRAS = {"output": {"extras": ["corrections", "normal_points"]}}


def day_of(work, kind, seed=0, **changes):
    return days.simulate(work.root, replace(days.planned(seed, days.KINDS[kind]), **changes))


@pytest.mark.parametrize("kind", days.SLIPPED)
def test_a_small_trial_finds_each_slip(kind):
    outcome = rules.try_day(kind, 0)
    assert outcome.is_suspect and not outcome.hides_a_slip


@pytest.mark.parametrize("kind", days.SOUND | days.NEAR_THE_SUN)
def test_a_small_trial_raises_no_alarm_and_bounds_each_error(kind):
    outcome = rules.try_day(kind, 0)
    errors = outcome.in_sigmas if kind in days.SOUND else outcome.in_both
    assert not outcome.has_an_alarm and not outcome.is_unchecked
    # Among some 300 points the noise alone reaches 3.5 sigmas, and a pass knows its sigma to 15 %.
    assert np.abs(errors).max() < 5


def test_a_burn_is_named_with_its_size_along_the_line_of_sight(work):
    plan = days.planned(0, [])
    burn = Burn(plan.start_s + 1500, 60, np.array([3e-4, 0, 0]))
    day = day_of(work, "plain", true=Forces(burns=[burn]), bands=("X/X",), pericentre=-1.0)
    (result,) = day.results().values()
    (warning,) = result.assessment.warnings
    residual_m = result.solution.residual_s * 299792458 / 2
    row = result.assessment.segments.rate_changes[0].change.row
    seen_m_s = (residual_m[row + 30] - residual_m[row]) / (30 * plan.period_s)
    assert "(KD-1) shows it too: a burn" in warning and result.assessment.summary == "good"
    assert float(warning.split(" by ")[1].split()[0]) == pytest.approx(seen_m_s, abs=0.02)


def test_a_drift_that_kd_1_lacks_is_no_burn(work):
    start_s = SHORT.time_s[0] + 700
    drifting = like_short(
        samples=1500, noise_ns=2.5, error_s=lambda t: (t - start_s).clip(0) * 2e-9
    )
    work.simulate(drifting)
    run = work.process()
    assert "verdict   check (drift)" in run.out and "so it is not a burn" in run.err


@pytest.fixture
def unchecked(work):
    """Ten samples on each side of three hours, which say little of an orbit that is 1 km off."""
    day_of(work, "plain", bands=("X/X",), off_km=1.0, length_s=10_800, period_s=10, pericentre=0.5)
    faults.lose_lock(work.files("OP_RG")[0], slice(10, -10))
    return work


def test_rows_beyond_an_unchecked_gap_are_flagged(unchecked):
    run = unchecked.process(**EXTRAS)
    assert "verdict   check (unchecked gap)" in run.out and "neither found nor ruled out" in run.err
    assert run.corrections()["quality"].tolist() == [0] * 10 + [131072] * 10
    assert run.points()["quality"].tolist() == [0, Flag.UNCHECKED_GAP]


@pytest.mark.parametrize(
    "sections",
    [
        {"quality": {"accept": "Unchecked gap"}},
        {
            "quality": {"accept": "step"},
            "passes": {"*RGX*": {"quality": {"accept": "unchecked gap"}}},
        },
    ],
)
def test_an_accepted_diagnostic_keeps_its_flags_and_is_on_record(unchecked, sections):
    run = unchecked.process(**EXTRAS, **sections)
    assert run.verdict() == "good" and run.err == ""
    assert run.corrections()["quality"][-1] == Flag.UNCHECKED_GAP
    assert "ACCEPTED" in run.log and "accepted in the options (unchecked gap)" in run.label


def test_a_mistyped_diagnostic_settles_nothing_and_is_named(unchecked):
    run = unchecked.process(quality={"accept": "uncheked gap"})
    assert run.verdict() == "check" and "If you mean 'unchecked gap'" in run.err


@pytest.mark.parametrize(
    ("apart_s", "verdict"), [(0, "good"), (60e-9, "check"), (TONE_PERIOD_S, "suspect")]
)
def test_two_units_on_one_signal_are_held_against_each_other(short, apart_s, verdict):
    for path in [*short.files("_RG_"), *short.files("_G2_")]:
        twin = shutil.copy(path, path.with_name(path.name.replace("NN11", "NN12")))
        edit(twin, "NN11", "NN12")
    for path in short.files("NN12*OP_RG"):
        faults.shift(path, apart_s)
    assert short.process().out.count(f"verdict   {verdict}") == 2
    assert short.process(passes={"M32ICL2*": {"skip": True}}).err == ""


def test_three_rows_of_one_band_do_not_outrank_a_hundred_of_the_other(work):
    work.simulate(like_short(samples=100, acquisition=0, bands=("X/X", "X/S"), noise_ns=2.5))
    (path,) = work.files("NN13*OP_RG")
    faults.lose_lock(path, slice(3, None))
    faults.shift(path, 300e-9)
    run = work.process()
    assert run.verdict() == "good" and (run.column(9) != INVALID).sum() <= 3
    assert abs(run.residual_ns()).max() < 10 and "too few to correct any" in run.err


@pytest.mark.parametrize("seed", range(3))
def test_the_limb_is_the_ellipsoid_that_spice_finds(seed):
    random, radii_km = np.random.default_rng(seed), (3396.19, 3376.20)
    outward = random.normal(size=(400, 3))
    outward /= np.linalg.norm(outward, axis=1)[:, None]
    aside = np.cross(outward, random.normal(size=(400, 3)))
    aside *= (random.uniform(3370, 3400, 400) / np.linalg.norm(aside, axis=1))[:, None]
    position_km = aside + outward * random.uniform(-2000, 9000, (400, 1))
    is_outside = np.linalg.norm(position_km, axis=1) > radii_km[0]
    position_km, outward = position_km[is_outside], outward[is_outside]
    with spiceypy.no_found_check():
        expected = [
            spiceypy.surfpt(each, -ray, radii_km[0], *radii_km)[1]
            for each, ray in zip(position_km, outward, strict=True)
        ]
    hidden = geometry.is_hidden(
        np.linalg.norm(position_km, axis=1), geometry.dot(position_km, outward),
        position_km[:, 2], outward[:, 2], radii_km,
    )  # fmt: skip
    assert hidden.tolist() == expected and 0.2 < hidden.mean() < 0.8


def test_the_plasmas_likely_size_decides_and_not_the_angle(work):
    """At 14 degrees from the Sun, an S-band uplink meets seven times the 60 ns of an X-band one."""
    work.simulate(like_short(bands=("S/X",)))
    corona = {"corona": [{"density_m3": 4.07e11, "exponent": 2}]}
    assert "verdict   check (solar plasma)" in work.process().out
    assert "gives only the average solar wind" in work.process(calibration=corona).err
    run = work.process(quality={"plasma_limit_ns": 1000}, **EXTRAS)
    assert run.verdict() == "good" and run.points()["plasma_sigma"].min() > 7 * 60e-9


def test_the_uplinks_plasma_is_taken_at_its_own_time_unless_the_options_say_otherwise(work):
    day = day_of(work, "near the Sun, S/X and S/S", length_s=10_800)
    lagged_ns, same_ns = (
        1e9 * day.errors_s(day.results(calibration={"differential_uplink": way})["X"])[6:].std()
        for way in ("lagged", "same")
    )
    assert lagged_ns < same_ns / 3
    run = work.process(calibration={"differential_uplink": "same"})
    assert "differential_uplink" in cli("batch", work.options()).out and run.verdict() == "good"
