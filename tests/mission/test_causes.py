"""The cause that a summary names for a pass that stands out, or for a lasting step."""

from dataclasses import replace

import numpy as np
import pytest

from ifms_range.mission import analysis, anomalies, biases
from ifms_range.mission.entries import primary_passes
from ifms_range.mission.fit import DENSITY, Parameter, _robust_mean
from tests.mission.entries import Simulated, analysed
from tests.mission.test_standing_out import shifted


@pytest.mark.parametrize(
    ("number", "off_ns", "changes", "words"),
    [
        (6, 400.0, {}, "probably solar plasma, at 26 deg"),
        (6, -400.0, {}, "probably the orbit"),
        (45, 400.0, {}, "probably the orbit"),
        (6, 400.0, {"verdict": "suspect", "reasons": "step"}, "it is suspect for its step"),
    ],
)
def test_plasma_is_blamed_only_for_a_longer_range_near_the_sun(number, off_ns, changes, words):
    entries = Simulated(count=60, added_ns=lambda each, _: off_ns * (each == number)).entries()
    entries[number] = replace(entries[number], **changes)
    assert words in analysed(entries).standing_out[number]


@pytest.mark.parametrize(
    ("other_until", "words"), [(50, "no other station tracked it then"), (120, "do not step")]
)
def test_a_step_is_the_stations_only_if_another_tracked_on_both_sides(other_until, words):
    entries = Simulated(
        count=120, added_ns=lambda number, station: 60.0 * (station == 62 and number > 70)
    ).entries()
    kept = [each for n, each in enumerate(entries) if each.station == 62 or n < other_until]
    (step,) = analysed(kept).steps
    assert step.first.product == "0071" and words in step.cause


def test_a_wind_that_comes_out_negative_is_not_quoted():
    entries = Simulated(count=60).entries()
    turned = [replace(e, residual_s=e.residual_s - 15 * e.solar_wind_s) for e in entries]
    density = analysed(turned).fit.density
    assert np.isnan(density.value) and "negative" in density.note


def test_passes_of_two_bands_alone_give_no_wind():
    entries = [e for e in Simulated(count=60, two_bands=True).entries() if not e.solar_wind_s]
    assert "a plasma correction of its own" in analysed(entries).fit.density.note


@pytest.mark.parametrize(("fitted_cm3", "is_advised"), [(8.1, False), (8.3, True)])
def test_a_corona_within_2_per_cent_of_a_very_precise_fit_stays(fitted_cm3, is_advised):
    entries = [replace(e, corona_s=8 * e.solar_wind_s) for e in Simulated(count=4).entries()]
    advice = analysis.advise_on_corona(
        entries, Parameter(DENSITY, "", fitted_cm3, 0.001, "cm-3", 4)
    )
    assert bool(advice.lines) is is_advised


@pytest.mark.parametrize("orbit_ns", [2.0, 50.0])
def test_only_a_real_step_is_found_whatever_the_scatter(orbit_ns):
    entries = Simulated(count=120, orbit_ns=orbit_ns).entries()
    assert not analysed(entries).steps
    station = entries[60].station
    for row in range(60, 120):
        if entries[row].station == station:
            entries[row] = shifted(entries[row], 10 * orbit_ns)
    assert [step.first.product for step in analysed(entries).steps] == [entries[60].product]


@pytest.mark.parametrize(
    ("off", "sigma", "is_a_slip"),
    [(0.149, 0.05, True), (0.151, 0.05, False), (0.149, 1, True), (0.24, 1, False)],
)
def test_a_pass_is_whole_periods_off_within_three_sigmas_if_that_is_near(off, sigma, is_a_slip):
    odd = Simulated(count=4).entries()[:1]
    period_ns = odd[0].period_s * 1e9
    cause = anomalies._known_cause((2 + off) * period_ns, sigma * period_ns, [], odd)
    assert cause.startswith("+2 tone periods") == is_a_slip


def test_one_neighbour_is_enough_to_name_another_orbit():
    usual, odd = ([replace(Simulated(count=4).entries()[0], orbit=name)] for name in "AB")
    assert anomalies._known_cause(100, 1, usual, odd) == "the orbit file is B, not A"


@pytest.mark.parametrize(("odd_ns", "count"), [(7.3, 101), (7.5, 100)])
def test_a_second_bands_bias_leaves_out_what_is_five_sigmas_off(odd_ns, count):
    """The median of the others' sizes makes a sigma of 1.4826."""
    mean_ns, *_ = _robust_mean(np.r_[-1.0, 0, np.resize([1.0, -1], 97), 0, odd_ns])
    assert mean_ns == pytest.approx(odd_ns / 101 if count == 101 else 0)


def test_a_step_of_all_stations_is_found_beside_another_spacecraft():
    level = [
        replace(e, spacecraft="VEX", product=f"V{e.product}") for e in Simulated(count=80).entries()
    ]
    entries = Simulated(count=80).entries()
    entries[40:] = [shifted(entry, 100.0) for entry in entries[40:]]
    steps = analysed(level + entries).steps
    assert steps[0].first.product == entries[40].product
    assert {step.first.spacecraft for step in steps} == {"MEX"}


def test_passes_that_touch_are_one_tracking_and_others_are_not():
    first = Simulated(count=4).entries()[0]
    spans_s = [(0, 30), (5, 10), (30, 40), (41, 50)]
    entries = [replace(first, unit=n, first_s=a, last_s=b) for n, (a, b) in enumerate(spans_s)]
    assert primary_passes(entries).tolist() == [0, 0, 0, 3]


@pytest.mark.parametrize(("size_ns", "found"), [(40, []), (44, [8])])
def test_a_step_of_the_equipment_is_four_times_the_jitter(size_ns, found):
    """Values that take turns 10 ns apart have a jitter of 1.4826 x 10 / sqrt(2), or 10.5 ns."""
    values_ns = np.resize([0.0, 10.0], 16) + size_ns * (np.arange(16) >= 8)
    assert [at for at, _ in biases.find_level_steps(values_ns)] == found
