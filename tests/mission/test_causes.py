"""The cause that a summary names for a pass that stands out, or for a lasting step."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

from ifms_range.mission import analysis, anomalies, biases
from ifms_range.mission.entries import _overlapping
from ifms_range.mission.fit import DENSITY, Parameter, _robust_mean
from tests.mission.entries import Simulated, analysed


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
    advice = analysis.advice(entries, Parameter(DENSITY, "", fitted_cm3, 0.001, "cm-3", 4))
    assert bool(advice.lines) is is_advised


@pytest.mark.parametrize("orbit_ns", [2.0, 50.0])
def test_the_search_for_steps_counts_in_sigmas_whatever_the_scatter(orbit_ns):
    """The largest of some hundred normal scores is between 1 and 4."""
    entries = Simulated(count=120, orbit_ns=orbit_ns).entries()
    with mock.patch.object(biases, "_candidates", wraps=biases._candidates) as search:
        analysed(entries)
    assert 1 < max(each.sigmas for each in biases._candidates(*search.call_args.args)) < 4


@pytest.mark.parametrize(("doubtful_ns", "first"), [(5.3, 6), (5.5, 5)])
def test_a_pass_begins_the_later_side_of_a_step_only_if_it_fits_there_by_two_sigmas(
    doubtful_ns, first
):
    """At 5.4 ns its squares differ by 4: (5.4**2 - 4.6**2) / 2."""
    left_ns = np.r_[np.zeros(5), doubtful_ns - 10, np.zeros(4)]
    fit = mock.Mock(regression=mock.Mock(left_ns=left_ns, sigma_ns=np.full(10, np.sqrt(2))))
    everywhere = np.ones(10, dtype=np.bool_)
    assert biases._best_place(fit, np.arange(10), 5, np.full(10, 10.0), everywhere) == first


@pytest.mark.parametrize(
    ("off", "sigma", "is_a_slip"),
    [(0.149, 0.05, True), (0.151, 0.05, False), (0.149, 1, True), (0.24, 1, False)],
)
def test_a_pass_is_whole_periods_off_within_three_sigmas_if_that_is_near(off, sigma, is_a_slip):
    odd = Simulated(count=4).entries()[:1]
    period_ns = odd[0].period_s * 1e9
    cause = anomalies._explained((2 + off) * period_ns, sigma * period_ns, [], odd)
    assert cause.startswith("+2 tone periods") == is_a_slip


def test_one_neighbour_is_enough_to_name_another_orbit():
    usual, odd = ([replace(Simulated(count=4).entries()[0], orbit=name)] for name in "AB")
    assert anomalies._explained(100, 1, usual, odd) == "the orbit file is B, not A"


@pytest.mark.parametrize(("odd_ns", "count"), [(7.3, 101), (7.5, 100)])
def test_a_second_bands_bias_leaves_out_what_is_five_sigmas_off(odd_ns, count):
    """The median of the others' sizes makes a sigma of 1.4826."""
    mean_ns, *_ = _robust_mean(np.r_[-1.0, 0, np.resize([1.0, -1], 97), 0, odd_ns])
    assert mean_ns == pytest.approx(odd_ns / 101 if count == 101 else 0)


def test_a_step_of_all_stations_is_sought_within_each_curve():
    entries = Simulated(count=80).entries()
    curve, ones = np.arange(80) % 2, np.ones(80)
    level_ns = np.cos(np.arange(80.0) ** 2) + 500 * curve + 100 * (np.arange(80) >= 40) * curve
    solved = mock.Mock(left_ns=level_ns, curve_ns=0, apart_ns=level_ns, apart_sigma_ns=ones)
    fit = mock.Mock(regression=solved, takes_part=np.ones(80, dtype=np.bool_), cuts={})
    (found,) = biases._jumps(entries, mock.Mock(curve=curve), fit)
    assert (found[1].tolist(), found[2]) == (list(range(1, 80, 2)), 20)


def test_passes_that_touch_are_of_one_chain_and_others_are_not():
    spans_s = [(0, 30), (5, 10), (30, 40), (41, 50)]
    entries = [mock.Mock(spacecraft="MEX", station=32, first_s=a, last_s=b) for a, b in spans_s]
    assert list(_overlapping(entries)) == [[0, 1, 2], [3]]


@pytest.mark.parametrize(("size_ns", "found"), [(40, []), (44, [8])])
def test_a_step_of_the_equipment_is_four_times_the_jitter(size_ns, found):
    """Values that take turns 10 ns apart have a jitter of 1.4826 x 10 / sqrt(2), or 10.5 ns."""
    values_ns = np.resize([0.0, 10.0], 16) + size_ns * (np.arange(16) >= 8)
    assert [at for at, _ in biases.find_level_steps(values_ns)] == found
