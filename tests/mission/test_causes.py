"""The cause that a summary names for a pass that stands out, or for a lasting step."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

from ifms_range.mission import corona, step_search
from ifms_range.mission.parameters import DENSITY, Parameter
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
    advice = corona.advice(entries, Parameter(DENSITY, "", fitted_cm3, 0.001, "cm-3", 4))
    assert bool(advice.lines) is is_advised


@pytest.mark.parametrize("orbit_ns", [2.0, 50.0])
def test_the_search_for_steps_counts_in_sigmas_whatever_the_scatter(orbit_ns):
    """The largest of some hundred normal scores is between 1 and 4."""
    entries = Simulated(count=120, orbit_ns=orbit_ns).entries()
    with mock.patch.object(step_search, "_candidates", wraps=step_search._candidates) as search:
        analysed(entries)
    assert 1 < max(each.sigmas for each in step_search._candidates(*search.call_args.args)) < 4


@pytest.mark.parametrize(("doubtful_ns", "first"), [(5.3, 6), (5.5, 5)])
def test_a_pass_begins_the_later_side_of_a_step_only_if_it_fits_there_by_two_sigmas(
    doubtful_ns, first
):
    """At 5.4 ns its squares differ by 4: (5.4**2 - 4.6**2) / 2."""
    left_ns = np.r_[np.zeros(5), doubtful_ns - 10, np.zeros(4)]
    fit = mock.Mock(regression=mock.Mock(left_ns=left_ns, sigma_ns=np.full(10, np.sqrt(2))))
    everywhere = np.ones(10, dtype=np.bool_)
    assert step_search._best_place(fit, np.arange(10), 5, np.full(10, 10.0), everywhere) == first
