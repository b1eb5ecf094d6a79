"""Which file or receiver gives the electron content, where several could."""

from unittest import mock

import numpy as np
import pytest

from ifms_range import timescale
from ifms_range.errors import InputError
from ifms_range.formats import navigation
from ifms_range.physics.geometry import Site
from ifms_range.stages import tec_sources
from tests import gnss_files
from tests.gnss_files import NEW_NORCIA_M
from tests.stages.media import DAY_300, DAYS, slant_tecu
from tests.support import as_text

SITE = Site.at(NEW_NORCIA_M)


def test_a_ray_takes_its_direction_from_the_first_file_that_has_its_orbit(monkeypatch):
    monkeypatch.setattr(tec_sources, "_RAYS_AT_ONCE", 2)
    early, late = (
        navigation.read_orbits(as_text(gnss_files.constellation(DAYS[300], [hour])))
        for hour in (2, 8)
    )
    late.elements[:, 3] += 1  # the mean anomaly, so that the two files disagree
    hours = np.array([1, 2, 5, 9, 10, 20])
    rays = mock.Mock(time_s=timescale.midnight_s(DAY_300) + 3600.0 * hours, satellite=hours * 0 + 5)
    both, first, second = (
        tec_sources._directions_deg(rays, files, SITE) for files in ([early, late], [early], [late])
    )
    assert np.isfinite([first[0], second[0]]).tolist() == [[1, 1, 1, 0, 0, 0], [0, 0, 1, 1, 1, 0]]
    assert np.array_equal(both, np.c_[first[:, :3], second[:, 3:]], equal_nan=True)


def test_the_nearest_receiver_is_used_where_it_can_and_the_next_fills_in(short):
    for name, north_deg, minutes, tecu in [
        ("aaaa", 2, 30, 90),
        ("bbbb", 0.5, 30, 60),
        ("cccc", 0.2, 3, 30),
    ]:
        place = Site.geodetic(SITE.latitude_deg + north_deg, SITE.longitude_deg, 0)
        content = gnss_files.gtex(DAYS[301], range(minutes), tecu, position=place.position_m)
        (short.iono / f"{name}3010.04_TEC").write_text(content)
    run = short.detailed()
    table = run.corrections()[[300, -1]]
    vertical_tecu = slant_tecu(table, "down") / gnss_files.shell_factor(table["elevation_down"])
    assert list(vertical_tecu) == pytest.approx([30, 60], rel=1e-4)  # the file's four decimals
    assert "its receiver is 222 km from the station" in run.err


@pytest.mark.parametrize(
    ("geodetic", "distance_km"),
    [((90, 0, 3), 3), ((90.5, 0, 3), np.nan), ((-90.5, 0, 3), np.nan), (None, np.nan)],
)
def test_a_receiver_may_give_its_place_by_latitude_and_longitude(geodetic, distance_km):
    found_km = tec_sources._distance_km(Site.geodetic(90, 0, 0), None, geodetic)
    assert found_km == pytest.approx(distance_km, nan_ok=True)


def test_a_receiver_may_be_as_far_as_the_limit_but_not_nowhere():
    assert [bool(tec_sources._too_far(km, 100)) for km in (100, 100.1, np.nan)] == [
        False,
        True,
        True,
    ]


@pytest.mark.parametrize(("negative", "is_declined"), [(2, False), (3, True)])
def test_a_tenth_of_a_receivers_delays_may_be_negative(negative, is_declined):
    content = mock.Mock(holds_biases=False, delay_m=np.arange(20.0) / 100 - negative / 100)
    assert bool(tec_sources._unusable(content, np.array([np.nan, 30]))) == is_declined


def test_a_file_without_coefficients_does_not_hide_the_next():
    sets = [np.zeros((0, 8)), np.array([[0, 0, 0, 0, 1e5, 0, 0, 0]])]
    files = [
        (mock.Mock(path="file"), navigation.Coefficients(np.zeros(len(each)), each))
        for each in sets
    ]
    sight = mock.Mock(time_s=np.zeros(1), azimuth_deg=np.zeros(1), elevation_deg=np.full(1, 90.0))
    request = mock.MagicMock(sight=sight, site=SITE, read=lambda _: files)
    request.series.day = 0
    (tecu,), _ = tec_sources._from_coefficients(request, None)
    assert tecu == pytest.approx(9.24, abs=0.01)  # the model's 5 ns of the night


@pytest.mark.parametrize("known", [99, 100])
def test_eight_coefficients_take_a_hundred_values_of_that_day(tmp_path, known):
    left = iter(range(10**6))
    path = tmp_path / "codg3000.04i"
    path.write_text(gnss_files.ionex(lambda *_: 20 if next(left) < known else None))
    if known < 100:
        with pytest.raises(InputError, match="too few values on 2004-10-26"):
            tec_sources.fit_day(str(path), DAY_300)
    else:
        assert (
            tec_sources.fit_day(str(path), DAY_300)[1] < 20 - 9.2
        )  # what the night's floor leaves


@pytest.mark.parametrize(("last_hour", "is_joined"), [(22, True), (21, False)])
def test_a_days_maps_lead_into_the_next_over_two_hours(short, last_hour, is_joined):
    (short.iono / "codg3010.04i").write_text(
        gnss_files.ionex(gnss_files.constant(20), DAYS[301], hours=(0, 1))
    )
    (short.iono / "codg3000.04i").write_text(
        gnss_files.ionex(gnss_files.constant(20), DAYS[300], hours=(last_hour - 1, last_hour))
    )
    run = short.detailed()
    assert (run.corrections()["plasma_source_down"][0] == "ionex") == is_joined
