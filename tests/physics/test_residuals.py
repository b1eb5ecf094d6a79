"""Outliers, steps and normal points, on simulated series."""

import numpy as np
import pytest
from scipy.signal import lfilter

from ifms_range.physics import steps
from ifms_range.physics.normal_points import normal_points
from tests.faults import TONE_PERIOD_S


def structure(time_s, residual_s):
    return steps.structure(time_s, residual_s, np.zeros(len(time_s)), np.empty(0), TONE_PERIOD_S)


def one_stretch(time_s, residual_s, interval_s):
    return normal_points(
        time_s, residual_s, np.zeros(len(time_s)), time_s // interval_s, np.zeros(len(time_s), int)
    )


def test_outliers_are_found_on_a_steep_curve():
    time_s = np.r_[0:3000, 5000:5100].astype(float)
    residual_s = 5e-6 * np.sin(time_s / 2000) + np.random.default_rng(2).normal(
        0, 2.5e-9, len(time_s)
    )
    residual_s[[0, 700, 2999, 3050]] += 40e-9
    assert np.flatnonzero(structure(time_s, residual_s).outlier).tolist() == [0, 700, 2999, 3050]


def noise(random, count, kind, seconds):
    white = random.standard_normal(count + 1000)
    if kind == "boxcar":
        return np.convolve(white, np.ones(seconds) / np.sqrt(seconds), "same")[500:-500]
    memory = np.exp(-1 / seconds)
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], white)[1000:]


@pytest.mark.parametrize(
    ("kind", "seconds"),
    [
        ("exponential", 0.01),
        ("exponential", 10),
        ("exponential", 20),
        ("boxcar", 20),
        ("boxcar", 40),
    ],
)
@pytest.mark.parametrize(("count", "interval_s"), [(1800, 300), (3600, 60), (14_400, 300)])
def test_normal_points_state_their_real_scatter(kind, seconds, count, interval_s):
    random, time_s = np.random.default_rng(3), np.arange(float(count))
    orbit_error = 500 + 0.01 * time_s
    errors, sigmas = [], []
    for _ in range(120_000 // count):
        points = one_stretch(time_s, orbit_error + noise(random, count, kind, seconds), interval_s)
        errors += list(points.residual_s - orbit_error[points.sample])
        sigmas += list(points.sigma_s)
    ratio = np.sqrt(np.mean(np.square(sigmas)) / np.mean(np.square(errors)))
    print(f"normal points, {kind} {seconds} s, {count} samples: {ratio:.3f}")
    assert ratio == pytest.approx(1, abs=0.3)  # 400 points know their own scatter to 4 %


@pytest.mark.parametrize("seconds", [0.01, 10])
def test_normal_points_follow_a_pericentre_with_the_noises_sigma(seconds):
    time_s = np.arange(7200.0)
    orbit_error = 800 / (1 + ((time_s - 3000) / 600) ** 2)
    series = noise(np.random.default_rng(1), len(time_s), "exponential", seconds)
    flat, curved = (one_stretch(time_s, series + error, 300) for error in (0, orbit_error))
    assert curved.sigma_s.mean() == pytest.approx(flat.sigma_s.mean(), rel=0.3)
    assert np.abs((curved.residual_s - orbit_error[curved.sample]) / curved.sigma_s).max() < 4


@pytest.mark.parametrize("seconds", [0.01, 10, 20])
@pytest.mark.parametrize("height_ns", [15, -40, 942])
def test_a_step_is_placed_and_measured_and_its_neighbours_are_no_outliers(seconds, height_ns):
    time_s = np.arange(3000.0)
    residual_ns = 2.5 * noise(np.random.default_rng(4), 3000, "exponential", seconds)
    residual_ns += 900 * np.sin(time_s / 700) + height_ns * (time_s >= 1234)
    found = structure(time_s, residual_ns * 1e-9)
    (step,) = found.steps
    assert step.row == 1234 and abs(step.height_s - height_ns * 1e-9) < 4 * step.sigma_s
    assert step.sigma_s < 2.5e-9  # a fit across the step must beat a single sample
    assert not found.outlier.any()


def test_across_a_long_gap_only_whole_tone_periods_are_told_from_the_orbit():
    time_s = np.r_[0:2000, 5000:7000].astype(float)
    drifting_s = (
        2.5 * noise(np.random.default_rng(5), 4000, "exponential", 10) + time_s / 20
    ) * 1e-9
    for height_s, count in ((300e-9, 0), (TONE_PERIOD_S, 1)):
        assert len(structure(time_s, drifting_s + height_s * (time_s > 3000)).steps) == count


@pytest.mark.parametrize("height_ns", [40, 942])
@pytest.mark.parametrize("length", [3, 4, 6, 10, 30, 60])
@pytest.mark.parametrize("seconds", [0.01, 10])
def test_a_step_that_takes_several_samples_is_found(height_ns, length, seconds):
    random, time_s = np.random.default_rng(length), np.arange(2000.0)
    for start in (300, 777, 1501):
        ramp_ns = height_ns * ((time_s - start) / length).clip(0, 1)
        noise_ns = 2.5 * noise(random, len(time_s), "exponential", seconds)
        found = structure(time_s, 1e-9 * (ramp_ns + noise_ns + 0.05 * time_s))
        assert found.noise_s < 3e-9
        # A steep ramp may be told as several steps. Together they are within the noise of a gap.
        assert sum(step.height_s for step in found.steps) * 1e9 == pytest.approx(height_ns, abs=12)
        assert all(start - 2 <= step.row <= start + length + 2 for step in found.steps)
