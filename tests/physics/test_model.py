"""The model of a pass, on simulated series: outliers, steps, gaps and normal points."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from ifms_range.physics import orbit_error
from ifms_range.residuals.band_series import without_an_orbit
from ifms_range.residuals.fit import fit
from ifms_range.residuals.noise import CORRELATION_TIMES_S, Noise
from ifms_range.residuals.normal_points import normal_points
from tests.faults import TONE_PERIOD_S
from tests.support import IN_FULL
from tests.trial import flights


def fitted(time_s, residual_ns, **changes):
    """As for a predict table whose rate is steady, so that no partial derivative helps."""
    series = without_an_orbit(time_s, residual_ns * 1e-9, np.zeros(len(time_s)), 1 / TONE_PERIOD_S)
    return fit(replace(series, **changes))


def steps_of(model):
    return [change for change in model.changes if change.is_step]


def one_segment(time_s, residual_ns, interval_s, **changes):
    model = fitted(time_s, residual_ns, **changes)
    return normal_points(
        time_s, residual_ns * 1e-9, model.curve_ns * 1e-9, model.noise, [time_s // interval_s]
    )


def test_outliers_are_found_on_a_steep_curve():
    time_s = np.r_[0:3000, 5000:5100].astype(float)
    residual_ns = 5000 * np.sin(time_s / 2000) + np.random.default_rng(2).normal(0, 2.5, 3100)
    residual_ns[[0, 700, 2999, 3050]] += 40
    assert np.flatnonzero(fitted(time_s, residual_ns).outlier).tolist() == [0, 700, 2999, 3050]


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
    true_ns = 500 + 0.01 * time_s
    errors, sigmas = [], []
    for _ in range((120_000 if IN_FULL else 60_000) // count):
        points = one_segment(time_s, true_ns + noise(random, count, kind, seconds), interval_s)
        errors += list(points.residual_s - true_ns[points.sample] * 1e-9)
        sigmas += list(points.sigma_s)
    ratio = np.sqrt(np.mean(np.square(sigmas)) / np.mean(np.square(errors)))
    print(f"normal points, {kind} {seconds} s, {count} samples: {ratio:.3f}")
    assert ratio == pytest.approx(1, abs=0.3)  # 200 points know their own scatter to 5 %


@pytest.mark.parametrize("seconds", [0.01, 10])
def test_normal_points_follow_a_pericentre_with_the_noises_sigma(seconds):
    time_s = np.arange(7200.0)
    true_ns = 800 / (1 + ((time_s - 3000) / 600) ** 2)
    series = noise(np.random.default_rng(1), len(time_s), "exponential", seconds)
    flat, unexplained = (one_segment(time_s, series + error, 300) for error in (0, true_ns))
    curved = one_segment(time_s, series + true_ns, 300, partials=true_ns[None] / 800)
    assert curved.sigma_s.mean() == pytest.approx(flat.sigma_s.mean(), rel=0.3)
    for points in (curved, unexplained):
        errors_s = points.residual_s - true_ns[points.sample] * 1e-9
        assert np.abs(errors_s / points.sigma_s).max() < 4


@pytest.mark.parametrize("seconds", [0.01, 10, 20])
@pytest.mark.parametrize("height_ns", [15, -40, 942])
def test_a_step_is_placed_and_measured_and_its_neighbours_are_no_outliers(seconds, height_ns):
    time_s = np.arange(3000.0)
    residual_ns = 2.5 * noise(np.random.default_rng(4), 3000, "exponential", seconds)
    residual_ns += 900 * np.sin(time_s / 700) + height_ns * (time_s >= 1234)
    found = fitted(time_s, residual_ns)
    (step,) = steps_of(found)
    assert step.row == 1234 and abs(step.height_ns - height_ns) < 4 * step.sigma_ns
    assert step.sigma_ns < 2.5  # a fit across the step must beat a single sample
    assert not found.outlier.any()


@pytest.mark.parametrize(
    ("swing_ns", "height_ns", "state"),
    [(0, 0, "continuous"), (0, 942, "slipped"), (0, -1884, "slipped"), (3000, 942, "unchecked")],
)
def test_a_gap_is_judged_by_its_step_and_that_steps_uncertainty(swing_ns, height_ns, state):
    """Without the orbit's partial derivatives, a large error may do anything in a long gap."""
    time_s = np.r_[0:2000, 5000:7000].astype(float)
    residual_ns = 2.5 * noise(np.random.default_rng(5), 4000, "exponential", 10) + time_s / 20
    residual_ns += swing_ns * np.sin(time_s / 1000) + height_ns * (time_s > 3000)
    (gap,) = fitted(time_s, residual_ns).gaps
    assert (gap.row, gap.state) == (2000, state)
    assert abs(gap.height_ns - height_ns) < 3 * gap.sigma_ns


@pytest.mark.parametrize("is_told", [True, False])
def test_the_noises_size_follows_the_data_whatever_the_loops_level_says(is_told):
    time_s = np.arange(3000.0)
    true_ns = np.where(abs(time_s - 1500) < 500, 15, 2.5)
    level_db = 38 - 20 * np.log10(true_ns if is_told else np.roll(true_ns, 1000))
    residual_ns = true_ns * noise(np.random.default_rng(6), 3000, "exponential", 10)
    model = fitted(time_s, residual_ns, loop_snr_db=level_db)
    assert not steps_of(model) and model.outlier.sum() < 3
    # Each third has some fifty independent samples, which know their scatter to 10 %.
    assert model.noise.sigma_ns[[500, 1500, 2500]] == pytest.approx([2.5, 15, 2.5], rel=0.3)


def test_the_sigma_of_a_sum_is_that_of_the_full_covariance_matrix():
    random = np.random.default_rng(7)
    time_s, weights = np.cumsum(random.uniform(1, 40, 60)), random.random(60)
    variances_ns2 = random.random(len(CORRELATION_TIMES_S))
    apart_s = np.abs(time_s - time_s[:, None])
    matrix = np.tensordot(variances_ns2, np.exp(-apart_s / CORRELATION_TIMES_S[:, None, None]), 1)
    expected = [weights[s] @ matrix[s, s] @ weights[s] for s in (slice(25), slice(25, 60))]
    found_ns = Noise(np.ones(60), variances_ns2, np.zeros(60)).sigma_of_sums_ns(
        time_s, weights, np.array([0, 25])
    )
    assert found_ns**2 == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_the_partial_derivatives_span_the_neighbouring_orbits_that_spice_propagates(seed):
    random, time_s = np.random.default_rng(seed), np.arange(-6000.0, 9000, 50)
    state = flights.at_pericentre(flights.unit(random.normal(size=3)), random.normal(size=3))
    ours, theirs = (
        np.array([flights.later(each, t) for t in time_s])
        for each in (state, flights.neighbour(state, 9000, 0.3, random))
    )
    outward = np.tile(flights.unit(random.normal(size=3)), (len(time_s), 1))
    terms = orbit_error.terms(ours[:, :3], ours[:, 3:], outward)
    partials = orbit_error.partials(time_s, np.linalg.norm(ours[:, :3], axis=1), terms).T
    off_m = (theirs - ours)[:, :3] @ outward[0] * 1000
    left_m = off_m - partials @ np.linalg.lstsq(partials, off_m, rcond=1e-8)[0]
    assert np.ptp(off_m) > 10 and np.abs(left_m).max() < 0.03  # the second order: 300 m^2 / 3700 km


@pytest.mark.parametrize("height_ns", [40, 942])
@pytest.mark.parametrize("length", [3, 4, 6, 10, 30, 60])
@pytest.mark.parametrize("seconds", [0.01, 10])
def test_a_step_that_takes_several_samples_is_found(height_ns, length, seconds):
    random, time_s = np.random.default_rng(length), np.arange(2000.0)
    for start in (300, 777, 1501):
        ramp_ns = height_ns * ((time_s - start) / length).clip(0, 1)
        noise_ns = 2.5 * noise(random, len(time_s), "exponential", seconds)
        found = fitted(time_s, ramp_ns + noise_ns + 0.05 * time_s)
        assert np.median(found.noise.receivers_ns) < 3
        # A steep ramp may be told as several steps. Together they are within the noise of a gap.
        assert sum(step.height_ns for step in steps_of(found)) == pytest.approx(height_ns, abs=12)
        assert all(start <= s.row + 2 and s.before - 2 <= start + length for s in steps_of(found))


def hopeless(random):
    """Any number of samples and gaps, with any mixture of faults, of any size."""
    count = int(np.exp(random.uniform(0, np.log(3000))))
    spans_s = np.full(count, random.choice([0.1, 1, 10, 200]), dtype=float)
    spans_s[random.random(count) < random.choice([0, 0.002, 0.05, 0.5])] *= random.uniform(2, 900)
    time_s, share = np.cumsum(spans_s), np.linspace(0, 1, count)
    shapes = [
        random.normal(size=count),
        np.cumsum(random.normal(size=count)),
        np.cumsum(random.random(count) < 0.02),
        random.random(count) < 0.1,
        np.arange(count) % 2,
        np.sin(share * random.uniform(1, 60)),
        (share - random.random()).clip(0),
        random.normal(size=count) * (share > random.random()),
    ]
    sizes_ns = 10 ** random.uniform(-3, 7, len(shapes)) * (random.random(len(shapes)) < 0.3)
    return time_s, sizes_ns @ np.array(shapes, dtype=float)


@pytest.mark.parametrize("seed", range(60))
def test_any_series_gets_a_curve_and_keeps_some_samples(seed):
    random = np.random.default_rng(seed)
    time_s, residual_ns = hopeless(random)
    boundaries = np.unique(random.integers(1, max(len(time_s), 2), random.choice([0, 0, 1, 20])))
    model = fitted(time_s, residual_ns, boundaries=boundaries[boundaries < len(time_s)])
    assert np.isfinite(model.curve_ns).all() and not model.outlier.all()
    assert len(time_s) < 5 or (model.noise.sigma_ns > 0).all()
    assert np.isfinite([(gap.height_ns, gap.sigma_ns) for gap in model.gaps]).all()


@pytest.mark.parametrize(("off_ns", "is_outlier"), [(2.7, False), (3.3, True)])
def test_no_sample_within_3_ns_of_the_curve_is_an_outlier(off_ns, is_outlier):
    residual_ns = off_ns * (np.arange(600) == 300)
    assert fitted(np.arange(600.0), residual_ns).outlier.sum() == is_outlier


@pytest.mark.parametrize(("factor", "is_lost"), [(4.4, False), (5.7, True)])
def test_the_tone_is_lost_where_the_noise_is_five_times_its_least(factor, is_lost):
    """Both sizes are over a twentieth of a tone period. 1,000 samples know theirs to 3 %."""
    size_ns = 20 * np.where(np.arange(4000) >= 3000, factor, 1)
    model = fitted(np.arange(4000.0), size_ns * np.random.default_rng(0).normal(size=4000))
    assert model.outlier[3010:].mean() == pytest.approx(float(is_lost), abs=0.01)


def test_a_signal_that_fades_after_its_first_samples_is_noisy_and_not_lost():
    level_db = np.r_[38.0, 38.0, 38.0, np.full(60, -2.0)]
    residual_ns = np.random.default_rng(0).normal(0, 2.5 * 10 ** ((38 - level_db) / 20))
    model = fitted(np.arange(63.0), residual_ns, loop_snr_db=level_db)
    assert not model.outlier.any()
    assert np.median(model.noise.sigma_ns) == pytest.approx(250, rel=0.3)  # from sixty samples


def test_a_gap_before_last_samples_that_are_set_aside_is_no_gap():
    time_s = np.r_[0:600, 2000:2002].astype(float)
    residual_ns = np.random.default_rng(0).normal(0, 2.5, 602) + np.r_[np.zeros(600), 300, -300]
    model = fitted(time_s, residual_ns)
    assert model.outlier[-2:].all() and not model.gaps


def test_a_noiseless_series_is_given_white_noise_of_a_fifth_of_a_nanosecond():
    noise = fitted(np.arange(600.0), np.zeros(600)).noise
    assert noise.variances_ns2 == pytest.approx([0.2**2, 0, 0, 0, 0, 0], abs=1e-3)


@pytest.mark.parametrize(("count", "shares"), [(1, [1, 0]), (3, [0, 1])])
def test_two_noises_joined_keep_each_sigma_and_the_memory_of_the_commoner(count, shares):
    white = Noise(np.full(4, 2.0), np.array([1.0, 0, 0, 0, 0, 0]), np.full(4, 0.1))
    slow = Noise(np.ones(4), np.array([0, 9.0, 0, 0, 0, 0]), np.full(4, 0.7))
    rows = np.arange(4) < count
    joined = slow.where(rows, white)
    assert joined.sigma_ns == pytest.approx(np.where(rows, 3, 2))
    assert joined.curve_sigma_ns == pytest.approx(np.where(rows, 0.7, 0.1))
    assert list(joined.variances_ns2[:2] / joined.variances_ns2.sum()) == shares


@pytest.mark.parametrize("boundaries", [[6], [6, 7], [300, 305]])
def test_rounding_does_not_set_the_rate_of_a_short_segment_beside_a_boundary(boundaries):
    random, time_s = np.random.default_rng(0), 10 * np.arange(700.0)
    residual_ns = 300 + random.normal(0, 2.5, 700)
    one, other = (
        fitted(time_s, residual_ns + random.normal(0, 1e-9, 700), boundaries=np.array(boundaries))
        for _ in range(2)
    )
    assert np.abs(one.curve_ns - other.curve_ns).max() < 1e-3  # a normal point's last digit


def test_a_steady_thrust_is_followed_within_bins_of_under_a_second():
    time_s, noise_ns = np.arange(200) / 10, 0.1 * np.cos(np.arange(200) ** 2)
    residual_ns = 2 * time_s**2 + noise_ns
    left_ns = residual_ns - fitted(time_s, residual_ns).curve_ns
    assert left_ns.std() < 1.1 * noise_ns.std()  # two sigmas of the scatter of 200 samples
