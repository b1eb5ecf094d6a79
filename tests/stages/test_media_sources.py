"""Which source of the plasma correction serves which sample of one band."""

import numpy as np
import pytest

from ifms_range.diagnostics import Flag
from ifms_range.simulate.passes import KLOBUCHAR, write_cgim
from tests import gnss_files
from tests.gnss_files import shell_factor
from tests.stages.media import DAY_300, DAYS, UP_HZ, X_HZ, add_gtex, add_ionex, slant_tecu, sources
from tests.support import cli, like_short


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
        table["ionosphere_sigma"],
        (table["plasma_down"] + table["plasma_up"]) / 10,
        rtol=1e-9,
        atol=0,
    )
    add_gtex(short)
    table = short.detailed().corrections()
    assert sources(table) == {"gtex"}
    # The file has four decimals.
    assert np.allclose(slant_tecu(table, "up"), 30 * shell_factor(table["elevation_up"]), rtol=1e-5)
    assert sources(short.detailed(calibration={"ionosphere": "klobuchar"}).corrections()) == {
        "klobuchar"
    }


def test_a_source_that_covers_part_of_a_pass_corrects_that_part(short):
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
        "nnor3050.04o",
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
    assert (
        "its content is for 2004-11-04, although its name gives another day" in short.process().err
    )


def test_near_the_sun_a_corona_corrects_a_single_band_but_leaves_a_diagnostic(work):
    work.simulate(like_short(start="2004-09-25T03:00:00", samples=60))
    run = work.detailed()
    assert (
        "At 3.3 deg from the Sun" in run.err
        and (run.corrections()["quality"] & Flag.NEAR_SUN).all()
    )
    run = work.detailed(calibration={"corona": [{"density_m3": 5e11, "exponent": 2}]})
    table = run.corrections()
    # For 1/r^2 the whole line holds pi N R^2 / p, and the path has all but 2 % of it.
    line_tecu = (
        np.pi * 5e11 * 6.96e8**2 / (1.5e11 * np.sin(np.radians(table["sun_angle"][0]))) / 1e16
    )
    expected_s = 0.97 * line_tecu * 40.3e16 / 299792458 * (UP_HZ**-2 + X_HZ**-2)
    assert table["corona"][0] == pytest.approx(expected_s, rel=0.02)
    assert "The corona model gives only the average" in run.err
    assert table["residual"][0] == pytest.approx(-table["corona"][0], abs=0.1e-9)


def test_the_log_names_the_uplink_by_its_own_band(dual):
    log = dual.process().path(".LOG", "RGS").read_text()
    assert f"UPLINK-FREQUENCY X-BAND: {UP_HZ // 10}" in log and "UPLINK-FREQUENCY S" not in log


def add_maps_of(work, tecu):
    for day, number in DAYS.items():
        maps = gnss_files.ionex(gnss_files.constant(tecu), number, hours=range(0, 25, 2))
        (work.iono / f"codg{day}0.04i").write_text(maps)


@pytest.mark.parametrize("fill_tecu", [-999.9, -99.9, 9999.9])
def test_maps_of_a_fill_value_are_passed_over_or_else_refused(short, clean_table, fill_tecu):
    add_maps_of(short, fill_tecu)
    assert "which is physically impossible" in short.refusal(calibration={"ionosphere": "ionex"})
    run = short.process()
    assert (
        "which is physically impossible" in run.err and run.path(".TAB").read_bytes() == clean_table
    )


@pytest.mark.parametrize("tecu", [-0.7, 250])
def test_maps_of_a_storm_or_a_little_below_zero_are_used(short, tecu):
    add_maps_of(short, tecu)
    run = short.detailed()
    assert sources(run.corrections()) == {"ionex"} and "physically impossible" not in run.err


def test_coefficients_with_a_wrong_exponent_are_refused(short):
    write_cgim(short.iono, DAY_300, KLOBUCHAR * np.r_[1000, np.ones(7)])
    assert "which is physically impossible" in short.refusal()
