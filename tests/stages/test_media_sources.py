"""Which source corrects which sample."""

import numpy as np
import pytest

from ifms_range.quality.doubt import Flag
from ifms_range.simulate.passes import KLOBUCHAR, write_cgim
from tests import gnss_files
from tests.gnss_files import constant, shell_factor
from tests.support import INVALID, SHORT, cli, edit_rows, like_short, set_field

DAYS = {300: (2004, 10, 26), 301: (2004, 10, 27)}
DAY_300 = 1760
UP_HZ, X_HZ, S_HZ = 7166758740, 8420223887, 2296424696


def storm_tecu(time_s):
    return 1000 + 400 * np.sin((time_s - SHORT.time_s[0]) / 100)


def slant_tecu(table, leg):
    return table[f"plasma_{leg}"] * 299792458 * {"down": X_HZ, "up": UP_HZ}[leg] ** 2 / 40.3e16


def sources(table):
    return set(table["plasma_source_down"]) | set(table["plasma_source_up"])


def add_ionex(work, days=DAYS, tecu=20, centre="codg", **keywords):
    for day in days:
        content = gnss_files.ionex(
            constant(tecu), DAYS[day], hours=range(0, 25, 2), rms=constant(2), **keywords
        )
        (work.iono / f"{centre}{day}0.04i").write_text(content)


def add_gtex(work, **keywords):
    for day, minutes in ((300, range(1380, 1440)), (301, range(30))):
        (work.iono / f"nnor{day}0.04_TEC").write_text(
            gnss_files.gtex(DAYS[day], minutes, **keywords)
        )


@pytest.mark.parametrize("uplink", "XS")
def test_two_bands_remove_a_thousand_tecu(work, uplink):
    work.simulate(
        like_short(bands=(f"{uplink}/X", f"{uplink}/S"), plasma_tecu=storm_tecu), cgim=False
    )
    run = work.detailed()
    assert (run.column(9) == run.column(9, "RGS")).all() and run.column(9).min() > 100e-9
    worst_ns = max(np.abs(run.corrections(kind)["residual"]).max() for kind in ("RGX", "RGS")) * 1e9
    print(f"dual band, {uplink} up: {worst_ns:.3f} ns")
    # The uplink crosses some 3 TECU less ionosphere than the downlink, which S band feels.
    assert worst_ns < 1
    assert (
        "T Differential Range ON" in run.log
        and "has a bias" in run.label
        and "rows 1-570" in run.label
    )


def test_column_9_gives_the_correction_of_the_notes(work):
    work.simulate(like_short(bands=("X/X", "X/S"), plasma_tecu=storm_tecu))
    run = work.detailed()
    for kind, down_hz in (("RGX", X_HZ), ("RGS", S_HZ)):
        table = run.corrections(kind)
        factor = (UP_HZ**-2 + down_hz**-2) / (S_HZ**-2 - X_HZ**-2)
        assert np.allclose(
            table["plasma_down"] + table["plasma_up"],
            factor * table["differential"],
            rtol=1e-8,
            atol=0,
        )


def test_bands_with_other_tags_rates_and_spans(work):
    s_band = like_short(
        bands=("X/S",),
        start="2004-10-26T23:57:00.400",
        period_s=4,
        samples=150,
        acquisition=0,
        weather=False,
        plasma_tecu=storm_tecu,
    )
    work.simulate(like_short(plasma_tecu=storm_tecu), s_band)
    run = work.detailed()
    for kind, paired in (("RGX", 479), ("RGS", 120)):
        table = run.corrections(kind)
        dual = table["plasma_source_down"] == "differential"
        assert dual.sum() == paired and np.abs(table["residual"][dual]).max() < 1e-9
        assert ((table["quality"] & Flag.FALLBACK_MODEL > 0) == ~dual).all()
        assert ((run.column(9, kind) == INVALID) == ~dual).all()
    assert "differential range in rows 92-570; Klobuchar-model in rows 1-91" in run.label


def test_smoothing_lowers_the_noise_and_leaves_column_9(work):
    work.simulate(like_short(bands=("X/X", "X/S"), noise_ns=2.5, plasma_tecu=lambda t: t - t[0]))
    raw = work.detailed().corrections()
    smooth = work.detailed(calibration={"differential_smoothing_s": 120}).corrections()
    assert (smooth["differential"] == raw["differential"]).all()
    assert np.diff(smooth["plasma_down"]).std() < np.diff(raw["plasma_down"]).std() / 3


def test_differential_range_can_be_demanded_or_declined(work):
    work.simulate(like_short(bands=("X/X", "X/S")))
    assert (work.process(calibration={"differential_range": False}).column(9) == INVALID).all()
    work.remove("NN13*_CL_")
    run = work.process()
    assert (run.column(9) == INVALID).all() and "no differential range with" in run.err
    assert (
        "differential_range is true"
        in work.process(expect=1, calibration={"differential_range": True}).err
    )


@pytest.mark.parametrize(
    "spoil",
    [
        lambda path: edit_rows(path, lambda rows: set_field(rows, 2, "x")),
        lambda path: path.write_text("x"),
    ],
)
def test_a_broken_other_band_fails_alone(work, spoil):
    work.simulate(like_short(bands=("X/X", "X/S")))
    spoil(work.files("NN13*OP_RG")[0])
    run = work.process(expect=1)
    assert "The other band" in run.log.split("ERRORS:")[1] and "T Processing with CGIM" in run.log


def test_auto_prefers_gtex_then_ionex_then_klobuchar(short):
    assert sources(short.detailed().corrections()) == {"klobuchar"}
    add_ionex(short)
    run = short.detailed()
    table = run.corrections()
    assert (
        sources(table) == {"ionex"}
        and "IONEX maps in rows 1-570" in run.label
        and "iono/CGIM3" not in run.log
    )
    for leg in ("down", "up"):
        assert np.allclose(
            slant_tecu(table, leg), 20 * shell_factor(table[f"elevation_{leg}"]), rtol=1e-8
        )
    assert np.allclose(
        table["plasma_sigma"], (table["plasma_down"] + table["plasma_up"]) / 10, rtol=1e-9, atol=0
    )
    add_gtex(short)
    table = short.detailed().corrections()
    assert sources(table) == {"gtex"}
    # The file has four decimals.
    assert np.allclose(slant_tecu(table, "up"), 30 * shell_factor(table["elevation_up"]), rtol=1e-5)
    assert sources(short.detailed(calibration={"ionosphere": "klobuchar"}).corrections()) == {
        "klobuchar"
    }


def test_a_source_that_covers_part_of_a_pass_serves_that_part(short):
    add_ionex(short, [300])
    run = short.detailed()
    assert (
        "IONEX maps in rows 1-271; Klobuchar-model down and IONEX maps up in rows 272-570"
        in run.label
    )
    assert (run.corrections()["quality"] & Flag.FALLBACK_MODEL > 0).sum() == 299
    run = short.detailed(calibration={"ionosphere": "ionex"})
    assert "2004-10-27 (day 301), so 299 of 570 samples get no ionosphere" in run.err


@pytest.mark.parametrize(
    ("keywords", "reason"),
    [
        ({"kind": "R1"}, "raw TEC (R1)"),
        ({"position": (-2389025, 5043317, -3078531)}, "236 km from"),
        ({"position": (0, 0, 0)}, "does not say where"),
    ],
)
def test_gtex_is_declined_with_the_reason(short, keywords, reason):
    add_gtex(short, **keywords)
    run = short.detailed()
    assert reason in run.err and sources(run.corrections()) == {"klobuchar"}


def test_the_published_gtex_example_is_read(reference, tmp_path):
    from ifms_range.formats import gtex, text

    lines = (reference.parent / "spec/gtex-scintex.txt").read_text().splitlines()
    start = next(i for i, line in enumerate(lines) if "GTEX VERSION" in line)
    end = next(i for i, line in enumerate(lines) if "115.79" in line)
    (tmp_path / "example").write_text("\n".join([*lines[start : end + 1], ""]))
    content = gtex.read(text.read(tmp_path / "example"))
    assert not content.absolute and content.tecu.shape == (1, 9)
    assert (content.tecu[0, 3], content.zenith_deg[0, 3], content.azimuth_deg[0, 3]) == (
        -55.8391,
        83.27,
        39.34,
    )


def test_final_beats_rapid_beats_predicted(short):
    for path in short.iono.iterdir():
        path.unlink()
    for ending in ("_P2", "_P", "_R", ""):
        write_cgim(short.iono, DAY_300, KLOBUCHAR, ending)
        assert [
            line[-12 - len(ending) :]
            for line in short.process().log.splitlines()
            if "  ionosphere  " in line
        ] == [f"CGIM3000.04N{ending}"]
    add_ionex(short, tecu=11, centre="corg")
    add_ionex(short, tecu=22, centre="jplg")
    assert "jplg3000" in (log := short.process().log) and "iono/corg" not in log


def test_rinex_4_uses_the_latest_set_sent(short):
    for path in short.iono.iterdir():
        path.unlink()
    sets = [
        ("2004 10 26 01 00 00", 1e-8),
        ("2004 10 26 01 00 00", 9e-8),
        ("2004 10 26 23 59 13", 4e-8),
    ]
    (short.iono / "any name").write_text(gnss_files.navigation_4(sets))
    table = short.detailed().corrections()
    step = np.argmax(np.abs(np.diff(table["plasma_down"][:270]))) + 1
    assert table["time"][step].isot == "2004-10-26T23:59:00.000"  # GPS time is 13 s ahead


def test_zero_coefficients_are_none(short):
    write_cgim(short.iono, DAY_300, np.zeros(8))
    run = short.process()
    assert "only zeros" in run.err and "get no ionosphere correction" in run.err


def test_klobuchar_from_ionex_on_the_fly_is_the_fitted_file(short):
    for path in short.iono.iterdir():
        path.unlink()
    add_ionex(short)
    on_the_fly = short.detailed(calibration={"ionosphere": "klobuchar"}).corrections()
    for path in list(short.iono.iterdir()):
        cli("fit-klobuchar", path, "--output", short.iono)
    from_files = short.detailed(calibration={"ionosphere": "klobuchar"}).corrections()
    assert (sources(on_the_fly), sources(from_files)) == ({"fitted"}, {"klobuchar"})
    assert (on_the_fly["plasma_down"] == from_files["plasma_down"]).all()


def test_only_the_days_of_the_pass_are_opened(short, monkeypatch):
    from ifms_range.formats import text

    for name in (
        "codg2990.04i.Z",
        "CGIM3020.04N",
        "IGS0OPSFIN_20053000000_01D_02H_GIM.INX.gz",
        "nnor3000.04o",
    ):
        (short.iono / name).write_text("not to be opened")
    opened, real = set(), text._load
    monkeypatch.setattr(
        text, "_load", lambda path, *a, **k: opened.add(str(path)) or real(path, *a, **k)
    )
    short.process()
    assert sorted(path[-12:] for path in opened if "/iono/" in path) == [
        "CGIM3000.04N",
        "CGIM3010.04N",
    ]


def test_content_beats_a_misleading_name(short):
    (short.iono / "CGIM3010.04N").write_bytes(write_cgim(short.root, DAY_300 + 9).read_bytes())
    assert "its content is for 2004-11-04, whatever its name says" in short.process().err


def test_saastamoinen_is_near_hopfield_and_none_is_none(short):
    residuals = {
        name: short.process(calibration={"troposphere": name}).residual_ns().mean()
        for name in ("saastamoinen", "none")
    }
    assert 0 < abs(residuals["saastamoinen"]) < 0.2 and 25 < residuals["none"] < 35


def test_a_dead_sensor_is_set_aside(short, clean_table):
    edit_rows(short.files("_ME_")[0], lambda rows: set_field(rows, 3, "-999.9", slice(20, 24)))
    run = short.process()
    assert "4 pressure values" in run.err and np.abs(run.residual_ns()).max() < 1.001
    for path in short.files("_ME_"):
        edit_rows(path, lambda rows: [[*row[:2], "0", "0", "0"] for row in rows])
    run = short.detailed()
    assert (
        "standard atmosphere" in run.err
        and (run.corrections()["quality"] & Flag.STANDARD_ATMOSPHERE).all()
    )


def test_weather_is_not_stretched_far_without_a_warning(short):
    short.remove("_ME_*0001")
    edit_rows(short.files("_ME_")[0], lambda rows: rows[:20])
    assert "of up to 51 minutes" in short.process().err


def test_rinex_weather_fills_in_if_it_is_from_the_station(short):
    short.remove("_ME_")
    path = short.root / "nnor3000.04m"
    path.write_text(gnss_files.weather(DAYS[300], range(1380, 1440, 5), pressure=1085))
    run = short.process(inputs={"weather": path.name})
    assert "standard" not in run.err and run.residual_ns().mean() < -2
    path.write_text(
        gnss_files.weather(DAYS[300], range(1380, 1440, 5), position=(3633910, 4425277, 2799862))
    )
    assert "km from the station" in short.process(inputs={"weather": path.name}).err


def test_real_rinex_weather_is_read_in_each_files_order(reference):
    from ifms_range.formats import rinex_weather, text

    firsts = {}
    for path in (reference / "weather").iterdir():
        columns = rinex_weather.read(text.read(path)).columns
        firsts[path.name[:4]] = [
            columns[name][0] for name in ("Pressure", "Temperature", "Humidity")
        ]
    assert firsts == {
        "POTS": [1005.8, 19.8, 68.6],
        "abvi": [1018.6, 25.6, 78.9],
        "bahr": [999.7, 30.6, 42.6],
    }


def test_near_the_sun_a_single_band_needs_the_corona(work):
    work.simulate(like_short(start="2004-09-25T03:00:00", samples=60))
    run = work.detailed()
    assert (
        "angle is down to 3.3 deg" in run.err
        and (run.corrections()["quality"] & Flag.NEAR_SUN).all()
    )
    run = work.detailed(calibration={"corona": [{"density_m3": 5e11, "exponent": 2}]})
    table = run.corrections()
    # For 1/r^2 the whole line holds pi N R^2 / p, and the path has all but 2 % of it.
    line_tecu = (
        np.pi * 5e11 * 6.96e8**2 / (1.5e11 * np.sin(np.radians(table["sun_angle"][0]))) / 1e16
    )
    expected_s = 0.97 * line_tecu * 40.3e16 / 299792458 * (UP_HZ**-2 + X_HZ**-2)
    assert "angle is down" not in run.err and table["corona"][0] == pytest.approx(
        expected_s, rel=0.02
    )
    assert table["residual"][0] == pytest.approx(-table["corona"][0], abs=0.1e-9)


def test_the_log_names_the_uplink_by_its_own_band(dual):
    log = dual.process().path(".LOG", "RGS").read_text()
    assert f"UPLINK-FREQUENCY X-BAND: {UP_HZ // 10}" in log and "UPLINK-FREQUENCY S" not in log
