"""Two things at once: a burn, a gap, a seam or a slip must neither hide nor feign another."""

import re
import shutil
from dataclasses import replace

import pytest

from tests import faults, orbits
from tests.faults import TONE_PERIOD_S
from tests.support import SHORT, edit, like_short
from tests.trial import days
from tests.trial.flights import Burn, unit


def burn_behind_mars(plan):
    start_s = plan.start_s - 500 + plan.pericentre * plan.length_s
    km_s = unit(plan.random.normal(size=3)) * plan.random.uniform(0.05, 0.6) / 1e3
    plan.true = replace(plan.true, burns=[Burn(start_s, 120, km_s)])


def long_burn(plan):
    plan.true = replace(plan.true, burns=[plan.burn(plan.random.uniform(0.5, 3), 600, 1200)])


def assessed(work, seed, *changes):
    return days.simulate(work.root, days.planned(seed, changes)).results()["X"].assessment


@pytest.mark.parametrize("seed", [11, 13, 20])  # in these, the burn all but cancels the slip
def test_a_burn_in_an_occultation_does_not_hide_a_slip(work, seed):
    found = assessed(work, seed, days.occultation, burn_behind_mars, days.slip_in_the_gap)
    assert [gap.state for gap in found.segments.model.gaps] in (["unchecked"], ["slipped"])


@pytest.mark.parametrize("seed", [0, 2, 4, 11])  # in these, it looks most like a step
def test_a_burn_in_an_occultation_does_not_feign_a_step(work, seed):
    found = assessed(work, seed, days.occultation, burn_behind_mars)
    assert found.summary in ("good", "check (unchecked gap)")


@pytest.mark.parametrize("seed", [0, 2])
def test_an_orbits_error_that_grows_all_day_is_not_taken_for_such_a_burn(work, seed):
    found = assessed(work, seed, days.all_day, days.occultation, days.other_forces)
    assert [gap.state for gap in found.segments.model.gaps] == ["continuous"]


@pytest.mark.parametrize("seed", [0, 1, 6, 18, 20])  # the fit sketches these with steps or drifts
def test_a_burn_of_many_minutes_is_neither_a_step_nor_a_drift(work, seed):
    found = assessed(work, seed, long_burn)
    assert found.summary in ("good", "suspect (large residual)")
    assert any("a burn" in warning for warning in found.warnings)


def strong_long_burn(plan):
    plan.true = replace(plan.true, burns=[plan.burn(plan.random.uniform(0.05, 5), 300, 1800)])


def slip_in_the_burn(plan):
    (burn,) = plan.true.burns
    at_s = burn.start_s + 600 + burn.length_s * plan.random.uniform(-0.1, 1.1)
    plan.slip = lambda time_s: time_s.searchsorted(at_s)


@pytest.mark.parametrize("seed", [31, 38, 106])  # the fit leaves steps of 16 to 650 ns in these
def test_a_strong_burn_of_many_minutes_has_no_step(work, seed):
    assert not assessed(work, seed, strong_long_burn).segments.slips


@pytest.mark.parametrize("seed", [8, 21, 116])
def test_a_slip_within_such_a_burn_is_named_as_one(work, seed):
    found = assessed(work, seed, strong_long_burn, slip_in_the_burn)
    assert any("1 tone periods. The receiver has slipped" in each for each in found.warnings)


@pytest.fixture
def hour(work):
    work.simulate(like_short(samples=3600, per_file=3600, acquisition=0, noise_ns=2.5))
    return work.files("OP_RG")[0]


def slip_at_both_ends(path):
    for rows in (slice(1500), slice(2100, None)):
        faults.shift(path, TONE_PERIOD_S, rows)


def test_the_only_right_rows_between_two_gaps_are_not_taken_for_a_burst(work, hour):
    slip_at_both_ends(hour)
    for rows in (slice(1400, 1500), slice(2100, 2200)):
        faults.lose_lock(hour, rows)
    run = work.detailed()
    assert run.verdict() == "suspect" and run.corrections()["quality"].all()


def test_no_remedy_offers_to_remove_a_burst_that_is_nearer_to_the_prediction(work, hour):
    slip_at_both_ends(hour)
    run = work.process()
    assert "may be the only right samples" in run.err and ".exclude" not in run.err


@pytest.mark.parametrize(("slip_s", "verdict"), [(0, "good"), (TONE_PERIOD_S, "suspect")])
def test_across_a_gap_that_holds_a_boundary_only_a_slip_is_a_step(work, hour, slip_s, verdict):
    boundary_s = SHORT.time_s[0] + 1450 - work.process().column(6)[1450] / 2
    orbits.write(work.spice / "orbit.bsp", boundary_s - 7200, boundary_s + 7200)
    orbits.write(work.spice / "late.bsp", boundary_s, boundary_s + 7200, late_s=0.1)
    faults.lose_lock(hour, slice(1400, 2400))
    faults.shift(hour, slip_s, slice(2400, None))
    run = work.process(inputs={"kernels": ["spice/orbit.bsp", "spice/late.bsp"]})
    assert run.verdict() == verdict


def test_a_unit_that_drifts_from_its_twin_late_in_the_pass_is_found(work, hour):
    for path in [*work.files("_RG_"), *work.files("_G2_")]:
        edit(shutil.copy(path, path.with_name(path.name.replace("NN11", "NN12"))), "NN11", "NN12")
    drift_s = (150e-9 * (row / 1400) ** 2 for row in range(1400))
    faults.shift(work.files("NN12*OP_RG")[0], lambda: next(drift_s), slice(2200, None))
    run = work.process()
    assert run.out.count("verdict   check (units disagree") == 2 and ".exclude" in run.err
    assert (
        re.search(r"exclude: \[\[(\S+), (\S+)\]\]", run.err)[2].strip("'\"")
        in run.out.partition("samples")[2]
    )


def test_a_residual_beyond_the_limit_only_after_a_burn_is_put_down_to_it(work):
    def strong_burn(plan):
        plan.true = replace(plan.true, burns=[plan.burn(3.0, 60, 120)])

    assert "The burn explains it." in " ".join(assessed(work, 0, strong_burn).warnings)


def test_it_is_put_down_to_the_first_of_two_burns(work):
    def two_burns(plan):
        start_s, km_s = plan.start_s - 700, plan.burn(3.0, 60, 120).km_s
        burns = [Burn(start_s + share * plan.length_s, 60, km_s) for share in (0.15, 0.85)]
        plan.true = replace(plan.true, burns=burns)

    found = assessed(work, 0, two_burns)
    assert len(found.segments.rate_changes) == 2
    assert "The burn explains it." in " ".join(found.warnings)
