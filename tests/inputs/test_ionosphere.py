"""Which ionosphere files serve. The right maps have 20 TECU everywhere, and the wrong ones 50."""

import numpy as np
import pytest

from ifms_range.formats import navigation
from ifms_range.inputs import daily_files
from ifms_range.simulate.passes import KLOBUCHAR, write_cgim
from tests import gnss_files
from tests.gnss_files import constant, record, shell_factor
from tests.stages.media import DAY_300, DAYS, add_ionex, slant_tecu, sources
from tests.support import as_text, cli, like_short


@pytest.fixture
def day(work):
    """Sent from 02:17 and received until 03:10 on day 301."""
    work.simulate(like_short(start="2004-10-27T03:00:00", samples=60, period_s=10), cgim=False)
    return work


def write(work, name, tecu=20, **keywords):
    function = tecu if callable(tecu) else constant(tecu)
    (work.iono / name).write_text(gnss_files.ionex(function, DAYS[301], **keywords))


def vertical_tecu(run):
    table = run.corrections()
    legs = [
        slant_tecu(table, leg) / shell_factor(table[f"elevation_{leg}"]) for leg in ("down", "up")
    ]
    return np.round(legs, 5)


@pytest.mark.parametrize(
    ("name", "comment"),
    [
        ("gpsg3010.04i", "SIMULATED"),
        ("aaag3010.04i", "BROADCAST IONOSPHERE MODEL FOR DAY 301, 2004"),
        ("aaag3010.04i", "CODE'S KLOBUCHAR-STYLE IONOSPHERE MODEL"),
        ("aaag3010.04i", "CODE'S RAPID IONOSPHERE MAPS FOR DAY 301, 2004"),
        ("a", "CODE'S 2-DAY PREDICTED IONOSPHERE MAPS FOR DAY 301, 2004"),
        ("corg3010.04i", "SIMULATED"),
    ],
)
@pytest.mark.parametrize("final", ["igsg3010.04i", "emrg3010.04i"])
def test_maps_are_graded_by_content_and_by_name(day, name, comment, final):
    write(day, final)
    write(day, name, 50, comment=comment)
    run = day.detailed()
    assert (vertical_tecu(run) == 20).all() and run.err == "" and f"not used: {name}" in run.log


def test_the_real_files_get_their_grades(reference):
    paths = (reference / "ionosphere/ionex").iterdir()
    grades = {path.name[:4]: daily_files.identify(str(path)).grade for path in paths}
    assert {name: grade for name, grade in grades.items() if grade != "final"} == {
        "CKMG": "Klobuchar-style",
        "corg": "rapid",
        "igrg": "rapid",
        "uqrg": "rapid",
    }


def test_coefficients_beat_the_broadcast_model_as_maps(day):
    write(day, "gpsg3010.04i", 50)
    assert sources(day.detailed().corrections()) == {"ionex"}
    write_cgim(day.iono, DAY_300 + 1, suffix="_P")
    assert sources(day.detailed().corrections()) == {"klobuchar"}


@pytest.mark.parametrize(
    "parts", [[(0, 1, 2), (2, 3), (3, 4, 5)], [(0, 1), (2,), (3,), (4,), (5, 6)], [(1, 2), (4, 5)]]
)
def test_a_day_in_several_files_is_the_day_in_one(day, parts):
    def rising(hour, *_):
        return 10 + 3 * hour

    write(day, "whole", rising, hours=range(7))
    expected = vertical_tecu(day.detailed())
    (day.iono / "whole").unlink()
    for number, hours in enumerate(reversed(parts)):
        write(day, f"part{number}", rising, hours=hours)
    run = day.detailed()
    assert np.abs(vertical_tecu(run) - expected).max() < 2e-5 and run.err == ""


def test_a_regional_file_elsewhere_leaves_the_global_one_to_serve(day):
    write(day, "aaag3010.04i", 50, latitudes=(60, 30, -10), longitudes=(-20, 40, 10))
    write(day, "igsg3010.04i")
    run = day.detailed()
    assert (vertical_tecu(run) == 20).all() and run.err == ""


def test_the_next_grade_serves_what_is_still_uncovered_and_gives_way_later(day):
    write(day, "corg3010.04i", 50)
    write(day, "igsg301a.04i", hours=(0, 3))
    down, up = vertical_tecu(run := day.detailed())
    assert (down == 50).all() and (up == 20).all() and run.err == ""
    assert cli("batch", day.root / "options.yaml").out == ""
    write(day, "c2pg3010.04i", 70)
    assert cli("batch", day.root / "options.yaml").out == ""
    write(day, "igsg301d.04i", hours=(3, 6))
    assert "new ionosphere file: igsg301d" in cli("batch", day.root / "options.yaml").out
    assert (vertical_tecu(run) == 20).all()


@pytest.mark.parametrize(
    "spoil", [lambda s: "<html>\nNot found\n</html>", lambda s: s[:2000], lambda s: ""]
)
def test_a_broken_file_is_a_warning_beside_a_good_one_and_a_refusal_alone(day, spoil):
    write(day, "codg3010.04i", 50)
    path = day.iono / "codg3010.04i"
    path.write_text(spoil(path.read_text()))
    assert "codg3010.04i, line" in day.refusal()
    write(day, "igsg3010.04i")
    run = day.detailed()
    assert (vertical_tecu(run) == 20).all() and "codg3010.04i, line" in run.err
    assert "codg" not in day.process(calibration={"ionosphere": "none"}).err


def test_a_batch_does_not_trade_good_maps_for_worse_when_they_break(short):
    add_ionex(short)
    cli("batch", short.options())
    path = short.iono / "codg3000.04i"
    path.write_text(path.read_text()[:3000])
    assert "codg3000.04i cannot be read now" in cli("batch", short.options()).out


def test_two_deliveries_of_one_days_maps(day):
    for folder, tecu in (("a", 20), ("b", 50), ("copy", 20)):
        (day.iono / folder).mkdir()
        write(day, f"{folder}/igsg3010.04i", tecu)
    run = day.detailed()
    assert run.err.count("two deliveries") == 1 and "b/igsg3010.04i" in run.err


def navigation_file(first_line, *lines, days=(), version="3.04"):
    orbits = [f"G01 2004 10 {day} {hour:02d} 00 00 0.0" for day in days for hour in range(0, 24, 2)]
    header = [record(f"{version:>9}{'':11}{first_line}", "RINEX VERSION / TYPE"), *lines]
    return "\n".join([*header, record("", "END OF HEADER"), *orbits, ""])


def halves(values, mark=""):
    numbers = ("".join(f"{value:12.4E}" for value in half) for half in (values[:4], values[4:]))
    return [
        record(f"GPS{h} {n} {mark}", "IONOSPHERIC CORR") for h, n in zip("AB", numbers, strict=True)
    ]


def test_time_marks_choose_among_several_sets(day):
    sets = [
        *halves(3 * KLOBUCHAR, "A 01"),
        *halves(2 * KLOBUCHAR, "F 09"),
        *halves(KLOBUCHAR, "C 12"),
    ]
    (day.iono / "marked").write_text(navigation_file("N: GNSS NAV DATA", *sets, days=[27]))
    assert np.abs(day.detailed().corrections()["residual"]).max() < 0.05e-9


@pytest.mark.parametrize("name", ["merged", "brdc2990.04n", "BRDC00IGS_R_20042990000_04D_MN.rnx"])
def test_a_merged_navigation_file_serves_each_of_its_days(day, name):
    content = navigation_file("N: GNSS NAV DATA", *halves(KLOBUCHAR), days=[2, 25, 26, 27])
    (day.iono / name).write_text(content)
    run = day.detailed()
    assert np.abs(run.corrections()["residual"]).max() < 0.05e-9 and run.err == ""


@pytest.mark.parametrize(
    "first_line", ["N: QZSS NAV DATA", "J: QZSS NAV DATA", f"{'NAVIGATION DATA':20}J"]
)
def test_qzss_coefficients_are_not_taken_for_those_of_gps(first_line):
    lines = [
        record(line[5:54], f"ION {label}")
        for line, label in zip(halves(KLOBUCHAR), ("ALPHA", "BETA"), strict=True)
    ]
    assert not len(
        navigation.read(as_text(navigation_file(first_line, *lines, version="2.12"))).sets
    )
    assert len(
        navigation.read(as_text(navigation_file("N: GPS NAV DATA", *lines, version="2.12"))).sets
    )


def test_a_cgim_files_warning_reaches_the_log(day):
    path = write_cgim(day.iono, DAY_300 + 1)
    path.write_text(path.read_text().replace("SIMULATED COEFFICIENTS", "WARNING: POLAR REGIONS"))
    run = day.process()
    assert "CGIM3010.04N, final: WARNING: POLAR REGIONS" in run.log and run.err == ""
