"""Where a model stops serving, from both sides."""

from dataclasses import replace

import numpy as np
import pytest

from ifms_range.physics import forecast, geometry, interpolation, ranging, rays, statistics
from ifms_range.physics import tec_maps as maps
from ifms_range.physics.geometry import Sightline
from tests.pinned.test_models import DAY, maps_of


def test_a_piece_is_halved_for_its_error_or_for_a_veto_alone():
    time_s = np.arange(0.0, 2048)

    def evaluations(function, is_smooth=lambda _: True):
        found = interpolation.through_chebyshev_nodes(
            lambda t: {"y": function(t)}, time_s, {"y": 1e-9}, is_smooth
        )
        assert found.columns["y"] == pytest.approx(function(time_s), abs=1e-9)
        return found.evaluations

    assert evaluations(lambda t: t / 1000) == 21
    assert evaluations(lambda t: np.sin(t / 100)) == 21 * (1 + 2 + 4)
    # Down to 64 s, each length has one piece with the kink, and so two new ones.
    assert evaluations(lambda t: abs(t - 100.5)) == 21 * 11 + 64
    assert evaluations(lambda t: t / 1000, lambda _: False) == 21 * 63 + 2048


def one_ray_each(time_s, value=20.0, elevation_deg=60.0, azimuth_deg=0.0):
    columns = np.broadcast_arrays(np.array(time_s, float), value, azimuth_deg, elevation_deg)
    return rays.Rays(*columns, np.zeros(len(time_s), bool), np.ones(len(time_s)))


def looking(time_s, elevation_deg=60.0):
    return Sightline(np.array([time_s]), np.zeros(1), np.array([elevation_deg]))


def test_only_a_ray_that_is_high_enough_and_whole_is_used():
    value, elevation_deg = [0, -1e-3, 1, 1, 1, np.nan], [10, 10, 9.99, 90, 90, 90]
    given = one_ray_each(range(6), value, elevation_deg, [0, 0, 0, 0, np.nan, 0])
    assert rays.Rays.joined([given]).time_s.tolist() == [0, 3]


def test_of_two_files_with_one_epoch_the_first_with_a_usable_ray_serves():
    files = [one_ray_each([30, 60], [1, -1]), one_ray_each([0, 30, 60], 2)]
    assert rays.Rays.joined(files).value.tolist() == [2, 1, 2]


@pytest.mark.parametrize(("gap_s", "is_bridged"), [(600, True), (600.5, False)])
def test_rays_are_joined_over_ten_minutes(gap_s, is_bridged):
    (found,) = rays.slant_tecu([one_ray_each([0, gap_s])], looking(300))
    assert found == pytest.approx(20 if is_bridged else np.nan, nan_ok=True)


@pytest.mark.parametrize(
    ("time_s", "elevation_deg", "is_near"),
    [(60, 60, True), (60.5, 60, False), (-60.5, 60, False), (0, 74.9, True), (0, 75.1, False)],
)
def test_scintillation_counts_within_a_minute_and_fifteen_degrees(time_s, elevation_deg, is_near):
    (found,) = rays.strongest_near([one_ray_each([0])], looking(time_s, elevation_deg))
    assert found == pytest.approx(20 if is_near else np.nan, nan_ok=True)


def test_the_pairs_of_samples_and_rays_do_not_depend_on_their_blocks(monkeypatch):
    monkeypatch.setattr(rays, "_PAIRS_AT_ONCE", 2)
    blocks = list(rays._pairs(np.array([1, 0, 1]), np.array([0, 1, 4])))
    assert np.hstack(blocks).tolist() == [[0, 0, 0, 1, 2, 2, 2], [1, 2, 3, 0, 1, 2, 3]]


def test_an_ephemeris_serves_for_four_hours():
    time_s, one = np.array([-14400.5, -14400, 14400, 14400.5]), np.ones(4, int)
    assert rays.nearest(one, time_s, one[:1], np.zeros(1)).tolist() == [-1, 0, 0, -1]


@pytest.mark.parametrize(("after_s", "is_joined"), [(-1, 0), (0, 1), (7201, 1), (7201.5, 0)])
def test_the_next_days_first_map_may_be_a_leap_second_late(after_s, is_joined):
    earlier, later = maps_of(DAY), maps_of(DAY + 1)
    joined = maps.lead_into(earlier, replace(later, epochs_s=later.epochs_s + after_s), 7200)
    assert np.array_equal(joined.tecu[-1], (later.tecu[0] if is_joined else earlier.tecu[-1]))
    assert (np.diff(joined.epochs_s) > 0).all()


def days_that_serve(count, odd=None, odd_days=1):
    history = [(DAY - n, maps_of(DAY - n, step_deg=40.0)) for n in range(1, count + 1)]
    history[:odd_days] = [(day, odd(day) if odd else own) for day, own in history[:odd_days]]
    found, days = forecast.forecast(history, DAY)
    return found is not None, len(days)


def test_a_forecast_takes_fourteen_days():
    assert [days_that_serve(count) for count in (0, 13, 14)] == [(0, 0), (0, 13), (1, 14)]


@pytest.mark.parametrize(("odd_days", "serving"), [(13, 27), (14, 14)])
def test_the_grid_is_that_of_most_of_the_four_nearest_weeks(odd_days, serving):
    assert days_that_serve(40, maps_of, odd_days) == (True, serving)


def test_a_day_with_a_missing_value_does_not_serve():
    def holed(day):
        (found := maps_of(day, step_deg=40.0)).tecu[3, 0, 1, 1] = np.nan
        return found

    assert days_that_serve(15, holed) == (True, 14)


@pytest.mark.parametrize(
    ("changes", "is_whole"),
    [
        ({"latitudes_deg": [75, -75], "longitudes_deg": [0, 330], "hours": [3, 21]}, True),
        ({"latitudes_deg": [75, -74.5]}, False), ({"longitudes_deg": [0, 329.5]}, False),
        ({"hours": [3, 21 - 1 / 3600]}, False), ({"hours": [-1, 3, 20, 25]}, False),
        ({"hours": [0, 18]}, True), ({"hours": [6, 24]}, True), ({"heights_km": [1, 2]}, False),
    ],
    ids=str,
)  # fmt: skip
def test_only_a_global_map_of_most_of_a_day_serves_a_forecast(changes, is_whole):
    axes = {name: np.array(values) for name, values in changes.items() if name != "hours"}
    given = replace(maps_of(DAY, changes.get("hours", [0, 24])), **axes)
    assert forecast._is_complete(DAY, given) == is_whole


@pytest.mark.parametrize(
    ("beyond_km", "aside_km", "north_km", "is_hidden"),
    [(500, 99, 0, 1), (500, 101, 0, 0), (500, 0, 49, 1), (500, 0, 51, 0),
     (0.5, 9, 0, 1), (-0.5, 9, 0, 0)],
)  # fmt: skip
def test_a_flattened_body_hides_what_lies_behind_it(beyond_km, aside_km, north_km, is_hidden):
    distance_km = np.linalg.norm([beyond_km, aside_km, north_km])
    assert geometry.is_hidden(distance_km, beyond_km, north_km, 0.0, (100, 50)) == is_hidden


def test_a_line_needs_two_points_and_its_scatter_three():
    time_s, values = np.array([0.0, 1, 2]), np.array([0.0, 3, 0])
    found = [[*vars(statistics.fit_line(time_s[:n], values[:n])).values()] for n in (1, 2, 3)]
    expected = [[0, 0, np.nan], [1.5, 3, np.nan], [1, 0, 6**0.5]]
    assert np.array(found) == pytest.approx(np.array(expected), nan_ok=True)


@pytest.mark.parametrize(
    ("height", "tolerance", "count"),
    [(-2049, 1, -2), (-2051, 1, 0), (951, 1, 1), (950, 1, 0), (1099, 100, 1), (1100, 100, 0)],
)
def test_a_step_is_of_whole_periods_within_five_per_cent_or_its_error(height, tolerance, count):
    assert ranging.whole_periods(height, 1000, tolerance) == count
