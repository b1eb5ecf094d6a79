import gzip
from dataclasses import replace
from datetime import datetime
from functools import cache

import ncompress
import numpy as np
import pytest

from ifms_range import timescale
from ifms_range.diagnostics import Provenance
from ifms_range.errors import InputError
from ifms_range.formats import ionex, navigation, text
from ifms_range.inputs import daily_files
from ifms_range.inputs.recordings import FileSeries
from ifms_range.options.models import Calibration
from ifms_range.physics import tec_maps
from ifms_range.physics.geometry import Sightline, Site
from ifms_range.stages import tec_sources
from ifms_range.stages.tec_sources import ContentRequest
from tests import gnss_files, rtklib
from tests.gnss_files import constant, shell_factor
from tests.support import as_text, cli, read_csv, seconds


def slant(paths, stamp, place=(-31, 116), look=(0, 90), method="rotated", mapping="single_layer"):
    """`place` is on a sphere, so its latitude is the maps' own."""
    latitude, longitude = np.radians(place)
    equatorial = np.cos(latitude) * np.exp(1j * longitude)
    position_m = 6371e3 * np.array([equatorial.real, equatorial.imag, np.sin(latitude)])
    request = ContentRequest(
        FileSeries("ionex", 0, tuple(daily_files.identify(str(path)) for path in paths)),
        None,
        replace(Site.at(position_m), longitude_deg=place[1]),
        Sightline(*np.array([[seconds(stamp)], [look[0]], [look[1]]], dtype=float)),
        Calibration(ionex_interpolation=method, ionex_mapping=mapping),
        Provenance(),
        {},
    )
    return [value[0] for value in tec_sources.CONTENT["ionex"](request)]


@pytest.fixture
def written(tmp_path):
    def write(*arguments, name="maps.inx", **keywords):
        (tmp_path / name).write_text(gnss_files.ionex(*arguments, **keywords))
        return [tmp_path / name]

    return write


def test_agrees_with_rtklib_and_spinifex(reference, monkeypatch):
    monkeypatch.setattr(tec_sources, "read_maps", cache(tec_sources.read_maps))
    worst, count = 0, 0
    for row in read_csv(reference / "reference/ionex.csv"):
        paths = [reference / "ionosphere/ionex" / name for name in row["file"].split("+")]
        place, look = (
            [float(row[f"{n}_deg"]) for n in names] for names in (("lat", "lon"), ("az", "el"))
        )
        for method, suffix in (("rotated", "rot"), ("linear", "norot")):
            ours = slant(paths, row["utc"], place, look, method)[0]
            if row["case"].startswith("OUTSIDE") or "9999" in row["case"]:
                assert np.isnan(ours), row
            elif row[f"agree_{suffix}"].startswith("rtklib") and not row["case"].startswith(
                "POLICY"
            ):
                assert abs(ours - float(row[f"stec_{suffix}"])) < 1e-6, row
                worst, count = max(worst, abs(ours - float(row[f"stec_{suffix}"]))), count + 1
            elif (
                row[f"agree_{suffix}"] == "spinifex+orekit"
            ):  # RTKLIB cannot read it, or drops zeros
                assert (
                    abs(ours / float(row["slm_factor"]) - float(row["spinifex_vtec_norot"])) < 1e-6
                ), row
    print(f"ionex: {worst:.1e} TECU in {count} values")
    assert count > 550


def test_every_real_file_is_read(reference):
    for folder in ("ionosphere", "weather"):
        run = cli("inspect", reference / folder)
        assert "not an input" not in run.out
        assert run.out.count(f"{reference}") == sum(
            path.is_file() for path in (reference / folder).rglob("*")
        )


def test_code_biases_and_rms_maps_of_a_real_file(reference):
    content = ionex.read(text.read(reference / "ionosphere/ionex/CODG1400.04I"))
    biases = content.code_biases_ns["DIFFERENTIAL CODE BIASES"]
    assert biases["G01"] == (-2.238, 0.006) and biases["G ALBH 40129M003"] == (9.756, 0.034)
    assert content.rms_tecu.shape == content.tecu.shape == (13, 1, 71, 73)


def test_three_dimensional_maps_with_changing_exponents(written):
    heights = (200, 600, 1000)
    paths = written(
        lambda _, height, *__: height / 200, heights=heights, exponent_of=lambda layer: -3 + layer
    )
    expected = sum(height / 200 * shell_factor(20, height) for height in heights)
    assert slant(paths, "2004-10-26T05:00:00", look=(40, 20))[0] == pytest.approx(expected)


def test_height_and_rms_maps(written):
    paths = written(constant(20), rms=constant(2), height_km=constant(-100))
    factor = shell_factor(15, 350)
    assert slant(paths, "2004-10-26T05:00:00", look=(0, 15)) == pytest.approx(
        [20 * factor, 2 * factor]
    )


@pytest.mark.parametrize(
    ("method", "expected"), [("nearest", 21.6), ("linear", 24.6), ("rotated", 24.6)]
)
def test_time_interpolations(written, method, expected):
    """Linear in longitude, the two rotations cancel; the next test tells them apart."""
    paths = written(lambda hour, _, __, lon: 10 + 3 * hour + lon / 10, hours=(0, 3))
    assert slant(paths, "2004-10-26T01:00:00", method=method)[0] == pytest.approx(expected)


def test_rotation_follows_the_sun(written):
    paths = written(lambda hour, _, __, lon: 50 * (lon == 120 - 10 * hour * 1.5), hours=(0, 4))
    assert slant(paths, "2004-10-26T02:00:00", place=(0, 90))[0] == pytest.approx(50)
    assert slant(paths, "2004-10-26T02:00:00", place=(0, 90), method="linear")[0] == 0


def test_a_regional_grid_is_not_extrapolated(written):
    paths = written(constant(20), latitudes=(-40, -20, 5), longitudes=(100, 130, 5))
    assert slant(paths, "2004-10-26T01:00:00", method="linear")[0] == pytest.approx(20)
    assert np.isnan(slant(paths, "2004-10-26T01:00:00", look=(90, 3), method="linear")[0])


def test_a_global_grid_need_not_repeat_its_first_column(written):
    paths = written(lambda _, __, ___, lon: 10 + 10 * (lon == 0), longitudes=(0, 340, 20))
    assert slant(paths, "2004-10-26T00:00:00", place=(0, -5))[0] == pytest.approx(17.5)


def test_a_missing_value_spoils_only_what_depends_on_it(written):
    paths = written(lambda _, __, lat, lon: None if (lat, lon) == (-20, 120) else -1.5)
    assert np.isnan(slant(paths, "2004-10-26T00:00:00")[0])
    assert slant(paths, "2004-10-26T00:00:00", place=(-60, 116))[0] == pytest.approx(-1.5)


def test_days_that_stop_short_of_midnight_are_bridged(written):
    paths = written(constant(10), hours=(1, 23), name="a") + written(
        constant(20), (2004, 10, 27), (1, 23), name="b"
    )
    assert slant(paths, "2004-10-27T00:30:00")[0] == pytest.approx(17.5)


def test_pierce_point_of_a_ray_over_the_pole():
    """The values are RTKLIB's."""
    latitude, longitude, _ = tec_maps.pierce(
        78.93, 11.87, np.array([5.0]), np.array([3.0]), 6371 / 6821
    )
    assert (latitude[0], longitude[0]) == pytest.approx((82.83200588117, 179.3147059786))


@pytest.mark.parametrize("pack", [bytes, gzip.compress, ncompress.compress])
def test_a_file_cut_short_is_refused_with_its_name_and_line(tmp_path, pack):
    data = pack(
        gnss_files.ionex(
            lambda hour, _, lat, lon: abs(lat * lon) % 97 + hour, rms=constant(1)
        ).encode()
    )
    for share in (0.3, 0.6, 0.9):
        (tmp_path / "cut").write_bytes(data[: int(len(data) * share)])
        with pytest.raises(InputError, match=r"cut, line \d+: .*cut short"):
            ionex.read(text.read(tmp_path / "cut"))


@pytest.mark.parametrize(
    ("old", "new", "line"),
    [
        ("  200  200", "  2x0  200", 15),
        ("  200  200", "  200", 15),
        ("  80.0-180.0", "  81.0-180.0", 14),
        ("  200  200", "  2 0  200", 15),
    ],
)
def test_a_malformed_file_is_refused_at_its_line(old, new, line):
    with pytest.raises(InputError, match=f"memory, line {line}:"):
        ionex.read(as_text(gnss_files.ionex(constant(20)).replace(old, new, 1)))


@pytest.mark.parametrize(
    ("name", "written_name", "most_tecu"),
    [
        ("CKMG0080.09I.gz", "CGIM0080.09N", 0.1),  # the maps are printed to 0.1 TECU
        ("CODG1400.04I", "CGIM1400.04N", 6.0),  # the maps vary by 13 TECU about their mean
    ],
)
def test_fit_klobuchar(reference, tmp_path, name, written_name, most_tecu):
    run = cli("fit-klobuchar", reference / "ionosphere/ionex" / name, "--output", tmp_path)
    print(run.out)
    assert float(run.out.split("RMS of the fit: ")[1].split()[0]) < most_tecu

    import pyrtklib

    theirs = pyrtklib.nav_t()
    pyrtklib.readrnx(
        str(tmp_path / written_name), 1, "", pyrtklib.obs_t(), theirs, pyrtklib.sta_t()
    )
    content = text.read(tmp_path / written_name)
    assert [theirs.ion_gps[i] for i in range(8)] == pytest.approx(
        navigation.read(content).sets[0], rel=1e-12
    )
    assert f"{timescale.date_of(navigation.days(content)[0]):%j}" == written_name[4:7]


def test_fit_klobuchar_keeps_a_file_of_others(written, tmp_path):
    (tmp_path / "theirs").write_text("coefficients")
    (path,) = written(constant(20))
    assert "--force" in cli("fit-klobuchar", path, "--output", tmp_path / "theirs", expect=1).err
    assert "is the input" in cli("fit-klobuchar", path, "--output", path, "--force", expect=1).err


def test_the_header_says_which_mapping_function_its_maker_used(reference):
    paths = sorted((reference / "ionosphere/ionex").iterdir())
    modified = [path.name for path in paths if tec_sources.read_maps(str(path)).is_modified]
    assert modified == ["CODG1400.04I", "corg2350.15i", "emrg0950.19i.Z"]
    code = [paths[1]], "2004-05-19T05:00:00", (-31, 116), (0, 10)
    plain, auto, forced = (slant(*code, mapping=m)[0] for m in ("single_layer", "auto", "modified"))
    assert auto == forced and plain / auto == pytest.approx(1.074, abs=0.0005)  # as published


def test_latitudes_are_geocentric(short):
    for day in (26, 27):
        maps = gnss_files.ionex(lambda _, __, lat, lon: 900 + 10 * lat, (2004, 10, day), (0, 24))
        (short.iono / f"maps{day}").write_text(maps)
    table = short.detailed().corrections()
    look = [np.array(table[f"{name}_down"]) for name in ("azimuth", "elevation")]
    latitude, _, factor = tec_maps.pierce(-30.8785, 116.19, *look, 6371 / 6821)  # geodetic: -31.048
    tecu = table["plasma_down"] * 299792458 * 8420223887**2 / 40.3e16
    assert np.abs(tecu / factor - 900 - 10 * latitude).max() < 0.02  # 1.7 with the geodetic one


def rewritten(content):
    return ionex.render(content, datetime(2026, 1, 1), ["A COPY"]).decode()


def assert_alike(one, other):
    for name, ours in vars(one).items():
        if isinstance(ours, np.ndarray):
            assert np.allclose(ours, getattr(other, name), rtol=0, atol=1e-9, equal_nan=True), name
        else:
            assert ours == getattr(other, name), name


def test_every_real_file_survives_writing(reference):
    for path in (reference / "ionosphere/ionex").iterdir():
        content = ionex.read(text.read(path))
        assert_alike(content, ionex.read(as_text(rewritten(content))))


def test_layers_heights_and_gaps_survive_writing():
    def value(_, height, lat, lon):
        return None if lat == lon else height / 1000

    written = gnss_files.ionex(
        value, heights=(200, 600, 1000), height_km=constant(-10), exponent_of=lambda _: -2
    )
    content = ionex.read(as_text(written))
    assert_alike(content, ionex.read(as_text(rewritten(content))))


def test_rtklib_reads_what_we_write(reference, tmp_path):
    path = tmp_path / "copy1400.04i"
    path.write_text(rewritten(ionex.read(text.read(reference / "ionosphere/ionex/CODG1400.04I"))))
    maps = rtklib.maps(path)
    for stamp, look in (("2004-05-19T05:10:00", (40, 25)), ("2004-05-19T21:00:00", (200, 70))):
        theirs = rtklib.delay_m(maps, stamp, (-31, 116), look) * 1575.42e6**2 / 40.3e16
        assert slant([path], stamp, look=look)[0] == pytest.approx(theirs, abs=1e-6)
