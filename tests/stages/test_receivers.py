"""SIDEX and SCINTEX. No real file of either is at hand, so these are simulated."""

import shutil
import tracemalloc

import numpy as np
import pytest

from ifms_range import timescale
from ifms_range.diagnostics import Flag
from ifms_range.formats import navigation, scintex, sidex, text
from ifms_range.physics import rays
from ifms_range.physics.geometry import Sightline, Site
from tests import gnss_files, rtklib
from tests.gnss_files import NEW_NORCIA_M
from tests.support import as_text, cli, like_short, seconds

SITE = Site.at(NEW_NORCIA_M)
DATE = (2004, 10, 26)


def test_gps_directions_agree_with_rtklib(reference, tmp_path):
    worst_deg, count = 0, 0
    for path in (reference / "ionosphere/nav").iterdir():
        content = text.read(path)
        ours, lines = navigation.read_orbits(content), content.lines
        if content.first_line().split()[0] >= "4":  # this RTKLIB reads the same records as RINEX 3
            starts = [
                i for i, line in enumerate(lines) if line.startswith("> EPH G") and "LNAV" in line
            ]
            lines = [
                lines[0].replace("4.00", "3.04"),
                f"{'':60}END OF HEADER",
                *(x for i in starts for x in lines[i + 1 : i + 9]),
            ]
        (tmp_path / "nav").write_text("\n".join([*lines, ""]))
        theirs = rtklib.orbits(tmp_path / "nav")
        assert len(theirs) == len(ours.toe_s)
        for orbit, since_s in (
            (orbit, since_s) for orbit in theirs for since_s in (-7000.0, 3000.0)
        ):
            toe_s = np.array([rtklib.toe_gps_s(orbit) - timescale.GPS_MINUS_TIME_S])
            index = rays.nearest(np.array([orbit.sat]), toe_s, ours.satellite, ours.toe_s)
            look = rays.direction_deg(
                ours.elements[index], toe_s + since_s - ours.toe_s[index], SITE
            )
            apart = np.ravel(look) - rtklib.direction_deg(orbit, since_s, NEW_NORCIA_M)
            worst_deg, count = max(worst_deg, np.abs(apart).max()), count + 1
    print(f"GPS directions: {worst_deg:.1e} deg in {count}")
    assert worst_deg < 0.01 and count > 50


def test_delays_from_real_maps_give_the_maps_correction(work, reference):
    work.simulate(like_short(start="2004-05-19T04:30:00", samples=300, period_s=60), cgim=False)
    real = shutil.copy(reference / "ionosphere/ionex/CODG1400.04I", work.iono)
    (nav := work.iono / "brdc1400.04n").write_text(gnss_files.constellation((2004, 5, 19), [6]))
    maps, rows, place = rtklib.maps(real), [], (SITE.latitude_deg, SITE.longitude_deg)
    orbits = rtklib.orbits(nav)
    for second, orbit in ((s, o) for s in range(3 * 3600, 10 * 3600, 300) for o in orbits):
        look = rtklib.direction_deg(orbit, second - 6 * 3600, NEW_NORCIA_M)
        stamp = timescale.iso(seconds("2004-05-19T00:00:00") + second - 13)
        rows += (
            [(second, "NNOR", orbit.sat, rtklib.delay_m(maps, stamp, place, look), 0)]
            if look[1] > 5
            else []
        )
    (work.iono / "delays").write_text(gnss_files.sidex((2004, 5, 19), rows))

    ours = work.detailed().corrections()
    theirs = work.detailed(
        calibration={"ionosphere": "ionex", "ionex_mapping": "single_layer"}
    ).corrections()
    high = ours["elevation_down"] > 20
    apart = np.sqrt(np.mean((ours["plasma_down"] / theirs["plasma_down"] - 1)[high] ** 2))
    print(f"SIDEX: {apart:.1%} in {high.sum()} samples")
    assert set(ours["plasma_source_down"]) == {"sidex"} and high.sum() > 200 and apart < 0.15


def add_sidex(work, station="NNOR", changed_s=None, delay_m=4.0, orbits=True, **header):
    seconds_s = range(82_800, 88_200, 30)
    rows = [
        (s, station, prn, delay_m, int(s == changed_s)) for s in seconds_s for prn in range(1, 31)
    ]
    (work.iono / "delays.sdx").write_text(gnss_files.sidex(DATE, rows, **header))
    if orbits:
        (work.iono / "brdc3000.04n").write_text(gnss_files.constellation(DATE, [22]))


def test_nothing_is_interpolated_across_a_change_of_datum(short):
    add_sidex(short, changed_s=86_520)
    run = short.detailed()
    table = run.corrections()
    others = table["time"][table["plasma_source_down"] != "sidex"].isot
    assert [others[0][11:19], others[-1][11:19], len(others)] == ["00:01:18", "00:01:46", 29]
    assert "SIDEX slant delays in rows" in run.label and not run.err
    assert cli("batch", short.root / "options.yaml").out == ""
    cli("reprocess", run.path(".LOG"))
    assert (run.corrections()["calibrated"] == table["calibrated"]).all()


BIASES = ("G    PROGRAM    biases.bia", "SYS / BIA APPLIED")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"observables": "PPP-RTK"}, "still include biases"),
        ({"observables": "PPP", "more": [("G", "SYS / BIA APPLIED")]}, "still include biases"),
        ({"observables": "PHASE (L1W-L2W)", "more": [BIASES]}, "still include biases"),
        (
            {"observables": "PPP", "more": [BIASES], "delay_m": -1.0},
            "100% of its delays are negative",
        ),
        (
            {"observables": "CODE", "more": [("G    N/A", "SYS / BIA APPLIED")]},
            "still include biases",
        ),
        ({"orbits": False}, "GPS orbits"),
        ({"observables": "MODEL", "more": [BIASES]}, ""),
    ],
)
def test_which_delays_are_declined(short, changes, words):
    add_sidex(short, **changes)
    run = short.detailed()
    assert set(run.corrections()["plasma_source_up"]) == {"klobuchar" if words else "sidex"}
    assert words in run.err if words else not run.err
    lacking = cli("needs", short.options(calibration={"ionosphere": "sidex"})).out
    assert ("SIDEX file" in lacking) == bool(words) or "negative" in words


def test_the_catalogue_ties_a_receiver_to_its_station(short):
    add_sidex(short, "PERT")
    assert "no GPS ray from NNOR" in short.process(calibration={"ionosphere": "sidex"}).err
    assert (
        "SIDEX" in short.process(catalogue={"stations": {"NN": {"gnss_receivers": "pert"}}}).label
    )
    assert "PERT" in cli("inspect", short.iono / "delays.sdx").out


@pytest.mark.parametrize(
    ("row", "delay_m", "is_new"),
    [("    30.00 NNOR G 7    3.1416    0.0500 1", 3.1416, True),
     ("30.00 NNOR G07 3.1416 0.05", 3.1416, False),
     ("    30.00NNORG07              0.05000", np.nan, False)],
)  # fmt: skip
def test_forms_of_a_sidex_row(row, delay_m, is_new):
    content = sidex.read(as_text(f"{gnss_files.sidex(DATE, [])}{row}\n"))
    assert content.delay_m == pytest.approx([delay_m], nan_ok=True)
    assert (content.is_new_datum[0], content.satellite[0]) == (is_new, 7)


def test_the_published_scintex_example(reference, tmp_path):
    if not (source := reference.parent / "spec/gtex-scintex.txt").exists():
        pytest.skip("the standards are not beside the reference data")
    published = source.read_text()
    (tmp_path / "example").write_text(
        published[published.index("scintex_example") :].split("```")[0]
    )
    content = scintex.read(text.read(tmp_path / "example"))
    assert (content.marker, len(content.s4), content.s4[5]) == ("ESTE", 23, 0.86)
    placed = np.isfinite(content.azimuth_deg)
    assert [*content.azimuth_deg[placed], *content.elevation_deg[placed]] == [121, 124, 41, 39]
    assert "23, 2 with a direction" in cli("inspect", tmp_path / "example").out


def test_scintillation_near_the_spacecraft_flags_and_never_corrects(short, clean_table):
    first = short.detailed().corrections()[0]
    azimuth, elevation = first["azimuth_down"], first["elevation_down"]
    rows = [
        (minute, s4, (azimuth + turn) % 360, elevation + 3)
        for minute in range(1430, 1440)
        for s4, turn in ((0.9 if minute == 1438 else 0.1, 2), (0.95, 90))
    ]
    (short.iono / "nnor3000.04s").write_text(gnss_files.scintex(DATE, rows))
    assert "new scintillation file" in cli("batch", short.root / "options.yaml").out
    run = short.process(output={"extras": ["corrections", "report"]})
    table = run.corrections()
    flagged = table["quality"] & Flag.SCINTILLATION > 0
    assert flagged.sum() == 60 and set(table["s4"][flagged]) == {0.9} and table["s4"].mask[-1]
    assert run.path(".TAB").read_bytes() == clean_table and "S4 up to 0.90" in run.err
    assert "<h2>Scintillation" in run.path(".HTML").read_text()

    (short.iono / "nnor3000.04s").write_text(gnss_files.scintex(DATE, rows, (0, 0, 6.36e6)))
    assert short.detailed().corrections()["s4"].mask.all()


def test_a_blank_scintex_field_shifts_no_other():
    rows = (
        "> 2004 10 26 0 0 0.0 0 2\nG01           40.00  100.00    0.90\nG02   48.00   40.00 "
        " 100.00\n"
    )
    content = scintex.read(as_text(gnss_files.scintex(DATE, []) + rows))
    assert content.s4 == pytest.approx([0.9, np.nan], nan_ok=True) and set(content.azimuth_deg) == {
        100
    }


def test_a_merged_sidex_file_keeps_all_its_days():
    rows = [(100_000, "NNOR", 1, 3.0, 0), *((s, "PERT", 1, 3.0, 0) for s in range(999))]
    assert len(sidex.days(as_text(gnss_files.sidex(DATE, rows)))) == 2


def test_a_bias_file_may_have_left_the_stations_bias_in(short):
    add_sidex(short, observables="PPP-RTK", more=[BIASES])
    run = short.detailed()
    assert set(run.corrections()["plasma_source_up"]) == {"sidex"}
    assert "station's bias is still in them: 2.9 TECU" in run.err and "biases.bia" in run.err


def test_rays_are_weighed_by_their_sigmas(short):
    add_sidex(short)
    path, sound = short.iono / "delays.sdx", short.detailed().corrections()["plasma_down"]
    lines = path.read_text().split("\n")

    def with_wild_rays(sigma):
        wild = (
            line.replace("4.0000    0.0500", f"9.0000{sigma:>10}")
            if line[15:16] in "2468"
            else line
            for line in lines
        )
        path.write_text("\n".join(wild))
        return np.abs(short.detailed().corrections()["plasma_down"] / sound - 1).max()

    # What remains with large sigmas is that other rays serve, with other slant factors.
    assert with_wild_rays("0.0500") > 3 * with_wild_rays("50.0000")


def test_the_memory_does_not_grow_with_rays_times_samples():
    def peak_mb(count):
        random, time_s = np.random.default_rng(0), np.repeat([0.0, 300.0], count)
        sky = random.uniform(0, 360, 2 * count), random.uniform(20, 80, 2 * count)
        seen = rays.Rays(time_s, np.full(2 * count, 9.0), *sky, time_s < 0, np.ones(2 * count))
        sight = Sightline(np.linspace(0, 300, 3000), np.zeros(3000), np.full(3000, 90.0))
        tracemalloc.start()
        assert (rays.slant_tecu([seen], sight) < 9).all()
        assert np.nanmax(rays.strongest_near([seen], sight)) == 9
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak / 1e6

    assert peak_mb(1600) < 1.2 * peak_mb(400) < 100


def test_sidex_files_of_other_months_are_not_read_whole(short, monkeypatch):
    add_sidex(short)
    for month in range(1, 10):
        content = gnss_files.sidex((2004, month, 1), [(0, "NNOR", 1, 4.0, 0)])
        (short.iono / f"{month}.sdx").write_text(content)
    whole, real = set(), text.read
    monkeypatch.setattr(text, "read", lambda path, *more: whole.add(path) or real(path, *more))
    short.process()
    assert [path for path in whole if str(path).endswith(".sdx")] == [
        str(short.iono / "delays.sdx")
    ]
