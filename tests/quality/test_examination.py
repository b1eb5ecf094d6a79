"""KD-1 as a witness to a change, on noiseless series whose answers can be worked out by hand."""

from types import SimpleNamespace

import numpy as np
import pytest

from ifms_range.residuals import doppler_check
from ifms_range.residuals.doppler_check import cross_check
from ifms_range.residuals.series import Change, Gap
from ifms_range.spice.prediction import SegmentBoundaries

TIME_S = np.arange(1000.0)
NO_SEAMS = np.empty(0, dtype=np.int64)
SLIP_NS = 942.0


def burn_ns_s(start_s, end_s, size_ns_s=2.0):
    return size_ns_s * np.interp(TIME_S, [start_s, end_s], [0, 1])


def integral_ns(rates_ns_s):
    return np.r_[0.0, np.cumsum(rates_ns_s[1:] + rates_ns_s[:-1]) / 2]


def examine(changes, residual_ns, kd1_ns_s, gaps=(), noise_ns=1.0):
    """`kd1_ns_s` is the rate that KD-1 shows beyond a steady predicted one."""
    predicted = np.full(len(TIME_S), 1e-5)
    samples = SimpleNamespace(kd1=np.sqrt(1 - predicted - kd1_ns_s * 1e-9) - 1)
    band = SimpleNamespace(
        time_s=TIME_S,
        measurement=SimpleNamespace(samples=samples),
        prediction=SimpleNamespace(
            rate=predicted, time_s=TIME_S, boundaries=SegmentBoundaries(NO_SEAMS, NO_SEAMS)
        ),
        uncorrected_residual_s=residual_ns * 1e-9,
    )
    noise = SimpleNamespace(sigma_ns=np.broadcast_to(noise_ns, len(TIME_S)))
    return list(
        cross_check(band, SimpleNamespace(changes=changes, gaps=gaps, noise=noise), NO_SEAMS)
    )


def sketched(height_ns, rate_ns_s=2.0, before=400, row=601):
    """As the fit may give it: it does not know when, between those rows, the rate changed."""
    return Change(before, row, height_ns, 1.0, rate_ns_s, is_step=False)


@pytest.mark.parametrize("slip_ns", [0.0, SLIP_NS, -SLIP_NS])
def test_kd1_takes_an_early_burns_share_off_the_height(slip_ns):
    """The burn's middle is 80.5 s before the change's, which at 2 ns/s gives 161 ns."""
    rates = burn_ns_s(410, 430)
    residual_ns = integral_ns(rates) + slip_ns * (TIME_S > 500)
    (found,) = examine([sketched(161 + slip_ns)], residual_ns, rates)
    assert found.is_in_kd1 is True and found.change.is_step is bool(slip_ns)
    assert found.change.height_ns == pytest.approx(slip_ns, abs=0.01)  # the rounding of KD-1


def test_a_change_of_rate_that_kd1_lacks_is_no_burn():
    (found,) = examine([sketched(0.0)], integral_ns(burn_ns_s(500, 501)), np.zeros(1000))
    assert found.is_in_kd1 is False


def test_without_kd1_nothing_is_said_of_a_burn():
    (found,) = examine([sketched(161)], integral_ns(burn_ns_s(410, 430)), np.full(1000, np.nan))
    assert found.is_in_kd1 is None and found.change == sketched(161)


def test_kd1_says_nothing_across_a_gap():
    rates = burn_ns_s(410, 430)
    gaps = [Gap(500, 0.0, 1.0, "continuous")]
    (found,) = examine([sketched(161)], integral_ns(rates), rates, gaps)
    assert found.is_in_kd1 is None and found.change == sketched(161)


@pytest.mark.parametrize("slip_row", [None, 496, 504])
def test_a_step_within_a_long_burn_goes_though_a_true_slip_is_beside_it(slip_row):
    """The samples beyond the slip must not enter the lines on either side of the false step."""
    rates = burn_ns_s(100, 900, 40.0)
    residual_ns, changes = integral_ns(rates), [Change(499, 500, 12.0, 1.0, 0.0, True)]
    if slip_row:
        residual_ns = residual_ns + SLIP_NS * (slip_row <= TIME_S)
        changes.append(Change(slip_row - 1, slip_row, SLIP_NS, 1.0, 0.0, True))
    false, *true = examine(changes, residual_ns, rates)
    assert not false.change.is_step and all(each.change.is_step for each in true)


def test_two_samples_before_a_change_are_enough_for_a_line():
    rates = burn_ns_s(100, 900, 40.0)
    slip = Change(497, 498, SLIP_NS, 1.0, 0.0, True)
    false = Change(499, 500, 12.0, 1.0, 0.0, True)
    residual_ns = integral_ns(rates) + SLIP_NS * (TIME_S >= 498)
    assert [each.change.is_step for each in examine([slip, false], residual_ns, rates)] == [
        True,
        False,
    ]


def test_what_is_left_over_is_measured_over_the_margin_on_both_sides():
    """A wild sample moves the line of its side if it is within the margin, and else not."""
    margin = int(doppler_check.MARGIN_S)

    def height_ns(outlier_row):
        residual_ns = 100.0 * (outlier_row == TIME_S)
        return doppler_check.remainder(TIME_S, residual_ns, np.zeros(1000), 499, 500).height_ns

    assert height_ns(499 - margin) and height_ns(499 + margin)
    assert height_ns(498 - margin) == height_ns(501 + margin) == 0


def test_a_step_that_spans_minutes_of_a_longer_burn_goes():
    rates = burn_ns_s(100, 900, 4.0)
    step = Change(300, 700, 400.0, 5.0, 0.0, is_step=True)
    (found,) = examine([step], integral_ns(rates), rates)
    assert not found.change.is_step


@pytest.mark.parametrize("slip_ns", [0.0, SLIP_NS])
def test_a_slip_in_a_burn_that_outlasts_the_change_has_its_true_height(slip_ns):
    rates = 20 * (np.interp(TIME_S, [300, 900], [0, 1])) ** 3
    residual_ns = integral_ns(rates) + slip_ns * (TIME_S > 500)
    (found,) = examine([sketched(slip_ns)], residual_ns, rates)
    assert found.change.height_ns == pytest.approx(slip_ns, abs=0.01)
    assert found.change.is_step is bool(slip_ns)


@pytest.mark.parametrize(("bias_ns_s", "lag_s"), [(1.0, 0.0), (0.0, 1.27)])
def test_neither_a_bias_of_kd1_nor_its_real_lag_makes_a_step_of_a_strong_burn(bias_ns_s, lag_s):
    rates, shown = (burn_ns_s(480 + late_s, 520 + late_s, 60.0) for late_s in (0, lag_s))
    change = sketched(0.0, 60.0, before=470, row=530)
    (found,) = examine([change], integral_ns(rates), shown + bias_ns_s)
    assert found.is_in_kd1 and not found.change.is_step
    assert abs(found.change.height_ns) < 3 * found.change.sigma_ns


@pytest.mark.parametrize(("step_ns", "is_step"), [(24, False), (27, True)])
def test_a_step_at_a_sudden_burn_needs_eight_sigmas_beyond_what_the_lag_may_give(step_ns, is_step):
    """Eight sigmas are 20 ns. The lag may give 4 ns, and the sampling 1 ns."""
    rates = burn_ns_s(499, 500)
    residual_ns = integral_ns(rates) + step_ns * (TIME_S >= 500)
    (found,) = examine([sketched(0.0, before=499, row=500)], residual_ns, rates)
    assert found.change.is_step is is_step


@pytest.mark.parametrize(("step_ns", "is_step"), [(80, False), (90, True)])
def test_those_sigmas_are_of_the_noise_at_the_burn(step_ns, is_step):
    rates, noise_ns = burn_ns_s(499, 500), np.where(np.abs(TIME_S - 500) < 100, 10.0, 2.0)
    residual_ns = integral_ns(rates) + step_ns * (TIME_S >= 500)
    change = sketched(0.0, before=499, row=500)
    (found,) = examine([change], residual_ns, rates, noise_ns=noise_ns)
    assert found.change.is_step is is_step
