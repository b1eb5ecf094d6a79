"""The electron content from two bands: its table, the wind's density, and the manual's page."""

import json
import re
import shlex
import shutil
from dataclasses import replace
from types import SimpleNamespace

import astropy.units as u
import numpy as np
import pytest
import spiceypy
from astropy.table import QTable
from lxml import html

import ifms_range
from ifms_range.mission import plasma
from ifms_range.mission.fit import DENSITY, Parameter
from ifms_range.simulate import demo
from ifms_range.simulate.passes import KLOBUCHAR, TONE_PERIOD_S, write_cgim
from ifms_range.spice.coverage import PACKAGED
from tests.mission.entries import Simulated
from tests.pinned.transcripts import is_alike
from tests.support import ROOT, Work, cli, like_short

TECU = 1e16 / u.m**2
PAGE = re.findall(r"```(sh|python|text)\n(.*?)```", (ROOT / "docs/plasma.md").read_text(), re.S)
TWO_BANDS = like_short(bands=("X/X", "X/S"), electrons_cm3=5.0)


@pytest.fixture(scope="module")
def conjunction(tmp_path_factory):
    """The folder in which the manual's command has run, and what that printed."""
    folder = tmp_path_factory.mktemp("plasma")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        (command,) = (block for kind, block in PAGE if kind == "sh")
        return Work(folder / "conjunction"), cli(*shlex.split(command)[1:]).out


def read(work, name="plasma"):
    return QTable.read(work.out / f"summary/{name}.ecsv")


def summarised(work, **sections):
    run = cli("batch", work.options(**sections))
    return ifms_range.summary(work.root / "options.yaml")["plasma"], run


def test_the_manual_goes_from_a_conjunction_to_a_profile(conjunction, monkeypatch, capsys):
    work, said = conjunction
    monkeypatch.chdir(work.root.parent)
    for kind, block in PAGE:
        if kind == "python":
            exec(block, {})
            said = capsys.readouterr().out
        for line in block.splitlines() if kind == "text" else ():
            assert any(is_alike(each, line) for each in said.splitlines()), said


def test_a_conjunction_gives_back_its_content_and_its_density(conjunction):
    work, _ = conjunction
    table, fit = read(work), {row["name"]: row for row in read(work, "fit")}
    density, delay = fit[DENSITY], fit["delay 32 S-X (X up)"]
    assert abs(density["value"] - demo.ELECTRONS_CM3) < density["sigma"] < 0.5
    assert abs(delay["value"] - demo.BAND_DELAY_NS) < delay["sigma"]

    scenarios = demo.conjunction_scenarios(30, work.spice / "simulated_orbit.bsp")
    tracking = np.unique(table["product"], return_inverse=True)[1]
    true_cm3 = np.array([each.electrons_cm3 for each in scenarios])[tracking]
    error = table["tec"] - table["ionosphere_tec"] - true_cm3 / u.cm**3 * table["wind_path"]
    # The delay that the program is not told is as large as the sigma that it assumes.
    assert 0.9 < np.sqrt(np.mean((error / table["tec_sigma"]).to_value("") ** 2)) < 1.1
    noise = ((error - 21.2 * TECU) / table["tec_noise"]).to_value("")
    assert 0.7 < np.sqrt(np.mean(noise**2)) < 1.3


def test_the_closest_approach_agrees_with_spice(conjunction):
    table = read(conjunction[0])[::7]
    pole = spiceypy.radrec(1.0, *np.radians([286.13, 63.87]))
    (planets,) = (str(path) for path in PACKAGED if "de440" in str(path))
    handle = spiceypy.spklef(planets)
    try:
        for row in table:
            et_s = (row["time"].tt.jd - 2451545.0) * 86400
            sun = spiceypy.spkezp(10, et_s, "J2000", "NONE", 399)[0]
            mars = spiceypy.spkezp(4, et_s, "J2000", "CN", 399)[0]
            nearest, distance_km = spiceypy.nplnpt(np.zeros(3), mars, sun)
            latitude_deg = 90 - np.degrees(spiceypy.vsep(nearest - sun, pole))
            assert row["solar_distance"].to_value(u.km) == pytest.approx(distance_km, abs=2e4)
            assert row["solar_latitude"].to_value(u.deg) == pytest.approx(latitude_deg, abs=0.2)
    finally:
        spiceypy.spkuef(handle)


def test_a_tracking_has_one_row_for_each_normal_point(work):
    work.simulate(replace(TWO_BANDS, electrons_cm3=0.0, plasma_tecu=lambda t: 300.0 + 0 * t))
    table, _ = summarised(work)
    points = read(work, "normal_points")
    assert list(table["time"].isot) == list(points["time"][points["band"] == "X"].isot)
    assert np.allclose((table["tec"] - table["ionosphere_tec"]) / TECU, 300, atol=0.1)


def test_withheld_rows_give_no_content(work):
    def slip_s(time_s):
        return TONE_PERIOD_S * (time_s > time_s[0] + 1300)

    work.simulate(replace(TWO_BANDS, samples=1800, noise_ns=1.0, error_s=slip_s))
    cli("batch", work.options(), expect=None)
    tables = ifms_range.summary(work.root / "options.yaml")
    points = tables["normal_points"][tables["normal_points"]["band"] == "X"]
    assert points["withheld"].any() and len(tables["plasma"])
    assert set(tables["plasma"]["time"].isot) == set(points["time"][~points["withheld"]].isot)


def test_what_may_be_an_error_of_one_band_is_not_trusted_until_it_is_accepted(work):
    work.simulate(replace(TWO_BANDS, band_delay_ns=2 * TONE_PERIOD_S * 1e9))
    table, _ = summarised(work)
    assert len(table) and not table["trusted"].any()
    assert summarised(work, quality={"accept": ["unusual plasma"]})[0]["trusted"].all()


def test_one_band_gives_an_empty_table(short):
    table, _ = summarised(short)
    assert len(table) == 0 and table["tec"].unit == u.m**-2


def test_the_ionosphere_files_come_and_go_without_a_warning(work):
    work.simulate(TWO_BANDS)
    days = sorted(work.iono.iterdir())
    first = summarised(work)[0]["ionosphere_tec"]

    def after_a_batch():
        table, run = summarised(work)
        assert "ionosphere" not in run.err and set(read(work, "passes")["state"]) == {"current"}
        assert set(read(work, "passes")["verdict"]) == {"good"}
        kept = (work.out / "summary/plasma.ecsv").read_bytes()
        shutil.rmtree(work.root / "clean", ignore_errors=True)
        ifms_range.process(work.root / "options.yaml", output=work.root / "clean")
        ifms_range.summary(work.root / "options.yaml", output=work.root / "clean")
        assert kept == (work.root / "clean/summary/plasma.ecsv").read_bytes()
        return table["ionosphere_tec"]

    contents = [path.read_bytes() for path in days]
    for path, content in zip(days, contents, strict=True):
        path.write_bytes(content[: content.index(b"ION ALPHA") - 30])
    assert after_a_batch().mask.all()
    day = int(TWO_BANDS.time_s[0] // 86400)
    for each in range(day - 1, day + 3):
        write_cgim(work.iono, each, KLOBUCHAR * np.repeat([2, 1], 4))
    assert (after_a_batch() > first).all()
    log = next(work.out.rglob("*RGX*.LOG"))
    for path in work.iono.iterdir():
        path.unlink()
    cli("reprocess", log, "--output", work.root / "again")
    assert after_a_batch().mask.all()


def test_plasma_sigma_means_one_thing(short):
    run = short.process(output={"extras": ["corrections", "normal_points"]})
    rows, points = run.corrections(), run.points()
    assert np.mean(rows["plasma_sigma"]) == pytest.approx(points["plasma_sigma"].mean(), rel=1e-3)
    assert rows["ionosphere_sigma"].mask.all()


def fitted(seed, count=30, nearest=3000, delay_ns=5.0, storm=1.0, has_model=True, one_band=None):
    """Fit trackings through a wind of 7 electrons/cm3 that varies by 30 %."""
    random, mission = np.random.default_rng(seed), Simulated(count=4).analysed()
    entry = SimpleNamespace(spacecraft="MEX", station=32, uplink_band="X", station_name="")
    trackings = []
    for number, wind_tecu in enumerate(np.geomspace(8, nearest / 7, count)):
        density_cm3 = 7 * random.normal(1, 0.3) * (storm if number == count - 3 else 1)
        ionosphere_tecu = random.uniform(20, 60)
        tecu = density_cm3 * wind_tecu + 4.2 * random.normal(delay_ns, 1) + ionosphere_tecu
        means = plasma.Means(tecu, 2, ionosphere_tecu if has_model else np.nan, wind_tecu, 4.2, 0)
        trackings.append(plasma.TwoBandTracking(number, entry, None, means, True))
    unknown = Parameter(DENSITY, "", np.nan, np.nan, "cm-3", 0)
    return plasma.add_to_fit(replace(mission.fit, density=one_band or unknown), [], trackings)[0]


@pytest.mark.parametrize(
    "case",
    [{}, {"count": 5}, {"nearest": 300}, {"delay_ns": 25}, {"storm": 8}, {"has_model": False}],
    ids=str,
)
def test_the_sigma_of_the_density_is_true(case):
    found = [fitted(seed, **case).density for seed in range(25)]
    assert 0.5 < np.sqrt(np.mean([((each.value - 7) / each.sigma) ** 2 for each in found])) < 1.3


def test_what_the_passes_cannot_tell_gets_no_number():
    assert "too few" in fitted(0, count=2).density.note
    assert "too far from the Sun" in fitted(0, nearest=57).density.note
    assert not fitted(0, has_model=False).band_delays


def test_the_densities_from_one_band_and_from_two_are_combined():
    alone = fitted(0).density
    both = fitted(0, one_band=replace(alone, value=alone.value + 0.2, passes=10)).density
    assert both.value == pytest.approx(alone.value + 0.1) and both.passes == alone.passes + 10
    assert both.sigma == pytest.approx(alone.sigma / np.sqrt(2))
    assert fitted(0, one_band=replace(alone, value=alone.value + 6)).density.sigma > 2


def test_the_page_plots_the_content_with_the_fitted_wind(conjunction):
    page = (conjunction[0].out / "summary/index.html").read_text()
    data = json.loads(re.search(r"const mission = (.*);</script>", page)[1])
    tec, wind = (np.array(data[name], dtype=float) for name in ("tec", "tecOfWind"))
    assert np.isfinite(tec).sum() == 30 and np.nanmedian(tec / wind) == pytest.approx(1, abs=0.1)


def test_the_page_shows_a_remedy_as_code(mission):
    page = html.parse(str(mission.out / "summary/index.html"), html.HTMLParser(huge_tree=True))
    assert any(code.startswith("calibration.corona: [") for code in page.xpath("//code/text()"))
    assert "`" not in "".join(page.xpath("//p//text() | //li//text() | //td//text()"))
