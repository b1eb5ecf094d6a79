"""Each model against values from RTKLIB, Orekit, cssrlib or SciPy."""

import numpy as np
import pytest
from scipy.integrate import quad

from ifms_range import timescale
from ifms_range.formats import navigation, text
from ifms_range.physics import klobuchar, plasma, troposphere
from ifms_range.physics.constants import SPEED_OF_LIGHT_M_S, SUN_RADIUS_KM
from tests.support import floats, read_csv

COEFFICIENTS = [f"{name}{i}" for name in ("alpha", "beta") for i in range(4)]


def test_klobuchar(reference):
    rows = [
        row for row in read_csv(reference / "reference/klobuchar.csv") if float(row["el_deg"]) > 0
    ]
    worst_m = 0
    for row in rows:
        place, look = (
            [float(row[name]) for name in names]
            for names in (("lat_deg", "lon_deg"), ("az_deg", "el_deg", "gps_tow_s"))
        )
        ours_s = klobuchar.l1_delay_s(
            np.array([float(row[c]) for c in COEFFICIENTS]), *place, *np.array(look)[:, None]
        )
        worst_m = max(worst_m, abs(ours_s[0] * SPEED_OF_LIGHT_M_S - float(row["rtklib_l1_m"])))
    print(f"klobuchar: {worst_m:.1e} m in {len(rows)} rows")
    assert len(rows) == 192 and worst_m < 1e-6  # the same algorithm, so only rounding differs


def test_navigation_files_give_the_coefficients_and_days_that_rtklib_read(reference):
    rows = {row["file"]: row for row in reversed(read_csv(reference / "reference/klobuchar.csv"))}
    paths = [*(reference / "ionosphere/cgim").iterdir(), *(reference / "ionosphere/nav").iterdir()]
    assert {path.name for path in paths} == set(rows)
    for path in paths:
        row, content = rows[path.name], text.read(path)
        first = navigation.read(content).sets[0]
        assert first.tolist() == pytest.approx([float(row[c]) for c in COEFFICIENTS], rel=1e-12)
        assert str(timescale.date_of(navigation.days(content)[0])) == row["gps_time"][:10]


def test_hopfield_and_saastamoinen(reference):
    rows = read_csv(reference / "reference/tropo_hopfield.csv")
    air = troposphere.Air(floats(rows, "p_hpa"), floats(rows, "t_k"), floats(rows, "e_hpa"))
    dry_m = floats(rows, "orekit_hopfield_zenith_dry_m")
    wet_m = floats(rows, "orekit_hopfield_zenith_wet_raw_m") * air.vapour_hpa
    off_m = np.abs(troposphere.hopfield_m(air, np.full(len(rows), 90.0)) - dry_m - wet_m).max()
    print(f"hopfield: {off_m * 1000:.3f} mm")
    assert off_m < 1e-3  # the constants are printed to four or five digits
    slant_m = dry_m * floats(rows, "cssrlib_hopfield_map_dry") + wet_m * floats(
        rows, "cssrlib_hopfield_map_wet"
    )
    assert troposphere.hopfield_m(air, floats(rows, "el_deg")) == pytest.approx(
        slant_m, rel=5e-4
    )  # 1 mm in 2 m

    dry_m, wet_m = troposphere.saastamoinen_zenith_m(
        air, floats(rows, "lat_deg"), floats(rows, "height_m")
    )
    # Orekit leaves out the gravity term, which is 0.13 % at these latitudes.
    assert dry_m == pytest.approx(floats(rows, "orekit_saastamoinen_zhd_m"), rel=1.5e-3)
    assert wet_m == pytest.approx(floats(rows, "orekit_saastamoinen_zwd_m"), abs=1e-4)


def test_niell_and_the_standard_atmosphere(reference):
    worst = 0
    for row in read_csv(reference / "reference/tropo_mapping.csv"):
        place = float(row["lat_deg"]), float(row["height_m"])
        day = timescale.day_of_year(timescale.parse([row["utc"]]))
        dry, wet = troposphere.niell(np.array([float(row["el_deg"])]), day, *place)
        for source in ("rtklib", "orekit"):
            worst = max(
                worst,
                abs(dry[0] - float(row[f"{source}_niell_h"])),
                abs(wet[0] - float(row[f"{source}_niell_w"])),
            )
        air = troposphere.air(*np.array(troposphere.standard_weather(place[1]))[:, None])
        dry_m, wet_m = troposphere.saastamoinen_zenith_m(air, *place)
        assert dry_m[0] == pytest.approx(float(row["rtklib_zhd_stdatm_m"]), abs=1e-6)
        # RTKLIB has another formula for the vapour pressure.
        assert wet_m[0] == pytest.approx(float(row["rtklib_zwd_stdatm_rh50_m"]), abs=1e-3)
    print(f"niell: {worst:.1e}")
    assert worst < 1e-3  # 2 mm of delay


def test_saturation_at_twenty_degrees():
    air = troposphere.air(np.array([1000.0]), np.array([20.0]), np.array([100.0]))
    assert air.vapour_hpa[0] == pytest.approx(23.4, abs=0.05)  # as printed, SPEC-2560 gives 25.0


def test_one_tecu_delays_l1_by_the_textbook_sixteen_centimetres():
    assert pytest.approx(0.162, abs=5e-4) == klobuchar.L1_S_PER_TECU * SPEED_OF_LIGHT_M_S


@pytest.mark.parametrize("angle_deg", [0.3, 1, 5, 30, 89, 90, 140, 180])
@pytest.mark.parametrize("path_au", [0.3, 1.0, 2.6, 6.0])
@pytest.mark.parametrize("exponent", [1.5, 2, 2.3, 6, 16])
def test_corona_agrees_with_quadrature(angle_deg, path_au, exponent):
    earth_km, path_km, angle = 1.496e8, path_au * 1.496e8, np.radians(angle_deg)

    def density(along_km):
        radius_km = np.hypot(along_km - earth_km * np.cos(angle), earth_km * np.sin(angle))
        return 1e12 * (SUN_RADIUS_KM / radius_km) ** exponent

    peak = np.clip(earth_km * np.cos(angle) + np.array([-1e7, -1e6, 0, 1e6, 1e7]), 0, path_km)
    expected = (
        quad(density, 0, path_km, points=peak, epsabs=0, epsrel=1e-9, limit=500)[0] * 1e3 / 1e16
    )
    ours = plasma.corona_tecu(
        [(1e12, exponent)], *np.array([[earth_km], [angle_deg], [path_km]], dtype=float)
    )
    print(f"corona: {abs(ours[0] / expected - 1):.1e}")
    assert ours[0] == pytest.approx(expected, rel=1e-3, abs=0)
