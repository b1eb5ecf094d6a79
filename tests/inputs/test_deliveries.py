"""The same data twice, and the property that ties the rankings together."""

import random
import shutil
from functools import partial

import numpy as np
import pytest

from ifms_range.simulate.passes import KLOBUCHAR, write_cgim
from tests import gnss_files, orbits
from tests.inputs.test_calibrations import aborted, of_rosetta, on_another_uplink
from tests.inputs.test_file_systems import fill_with_zeros, make_a_dead_link
from tests.inputs.test_kernels import SPAN_S, meta
from tests.stages.media import DAY_300, DAYS, add_ionex
from tests.stages.test_delays import move_calibration
from tests.support import SHORT, cli, edit_rows, set_field


def deliver_again(work, part, place, change, rows=slice(None)):
    (work.raw / "v2").mkdir(exist_ok=True)
    for path in work.files(part):
        shutil.copy(path, work.raw / "v2")
        edit_rows(
            work.raw / "v2" / path.name, lambda all_rows: set_field(all_rows, place, change, rows)
        )
    return str(path), str(work.raw / "v2" / path.name)


def later(delay):
    return repr(float(delay) + 50e-9)


@pytest.mark.parametrize("part", ["OP_RG", "CL_RG"])
def test_two_deliveries_that_disagree_throughout_are_refused(short, part):
    paths = deliver_again(short, part, 2, later)
    said = short.refusal()
    assert all(path in said for path in paths) and "disagree" in said and "50 ns" in said
    assert "out of the inputs" in said and "never locked" not in said


@pytest.mark.parametrize(("place", "change"), [(2, later), (4, "No")])
def test_the_rows_on_which_two_deliveries_agree_are_kept(short, place, change):
    paths = deliver_again(short, "OP_RG*0001", place, change, slice(10, 30))
    run = short.process()
    assert len(run.rows()) == 550 and np.abs(run.residual_ns()).max() < 1.001
    assert all(path in run.err for path in paths) and "disagree at 20 time stamps" in run.err


@pytest.mark.parametrize(
    ("part", "place", "value"), [("_ME_", 3, "1080.0"), ("_G2_*0000", 2, "-99")]
)
def test_two_deliveries_of_weather_or_gain(short, part, place, value):
    paths = deliver_again(short, part, place, value)
    run = short.process()
    assert all(path in run.err for path in paths) and "disagree" in run.err
    table = run.path(".TAB").read_bytes()
    (short.raw / "v2").rename(short.raw / "A")
    assert short.process().path(".TAB").read_bytes() == table


def rinex_weather(work, name, north_m, pressure):
    position = np.add(gnss_files.NEW_NORCIA_M, (0, 0.5 * north_m, 0.85 * north_m))
    content = gnss_files.weather(DAYS[300], range(1381, 1440, 5), pressure, position)
    (work.iono / f"{name}3000.04m").write_text(content)


def test_the_nearest_weather_serves(short):
    short.remove("_ME_")
    rinex_weather(short, "nnor", 0, 985)
    table = short.process(inputs={"weather": "iono"}).path(".TAB").read_bytes()
    rinex_weather(short, "afar", 50e3, 1080)
    assert short.process(inputs={"weather": "iono"}).path(".TAB").read_bytes() == table


def wrong_orbit(name):
    return lambda work: orbits.write(work.spice / name, *SPAN_S, 0.3)


def wrong_run(stamp, spoil=lambda path: None):
    return lambda work: spoil(move_calibration(work, stamp, "4.9e-06"))


def wrong_maps(centre):
    return lambda work: add_ionex(work, tecu=90, centre=centre)


WORSE = [
    *map(wrong_orbit, ["ORMF_00900.BSP", "ORMM_T19_00099.BSP", "former_versions/ORMM_00999.BSP"]),
    lambda work: shutil.copy(work.spice / "ORMM_00100.BSP", work.spice / "copy.bsp"),
    lambda work: orbits.write_earth(work.spice / "earth.bpc", SHORT.time_s[0], "1-JAN-2004"),
    wrong_run("20041026.03"),
    wrong_run("20041027.13"),
    wrong_run("20041027.00", of_rosetta),
    wrong_run("20041027.02", on_another_uplink),
    wrong_run("20041027.03", aborted),
    *map(wrong_maps, ["corg", "c1pg", "ckmg", "gpsg"]),
    lambda work: write_cgim(work.iono, DAY_300, 9 * KLOBUCHAR, "_R"),
    lambda work: (work.iono / "casg3000.04i").write_text("<html>\n404\n</html>"),
    lambda work: rinex_weather(work, "nnor", 0, 1080),
    lambda work: deliver_again(work, "_RG_", 0, "7"),
]


def scatter(folder, chance):
    """Move each file to a folder of any name, in any letter case."""
    for path in sorted(path for path in folder.rglob("*") if path.is_file()):
        case = chance.choice([str.lower, str.upper, str.swapcase, str])
        steps = [case("former_versions")] * (path.parent.name == "former_versions")
        place = folder.joinpath(f"{chance.getrandbits(32):x}", *steps)
        place.mkdir(parents=True)
        path.rename(place / case(path.name))


@pytest.mark.parametrize("seed", range(20))
def test_worse_files_other_folders_and_letter_case_never_change_a_table(short, seed):
    chance = random.Random(seed)
    (short.spice / "orbit.bsp").rename(short.spice / "ORMM_00100.BSP")
    add_ionex(short, centre="igsg")
    inputs = {"weather": "iono"}
    table = short.process(inputs=inputs).path(".TAB").read_bytes()
    for add in chance.sample(WORSE, chance.randint(len(WORSE) // 3, len(WORSE))):
        add(short)
    for folder in (short.raw, short.spice, short.iono):
        scatter(folder, chance)
    assert short.process(inputs=inputs).path(".TAB").read_bytes() == table


def link(folder, name, target):
    return lambda work: (work.root / folder / name).symlink_to(target)


def downloaded_again(form):
    def rename(work):
        if (path := work.spice / "ORMM_00100.BSP").exists():
            path.rename(work.spice / form)

    return rename


def damaged(spoil):
    """The right orbit, whatever it is called by now."""

    def change(work):
        for path in work.spice.glob("ORMM_00100*"):
            spoil(path)

    return change


def stray(name, *members):
    return lambda work: meta(work.spice / name, *members)


MESS = [
    *(link(folder, "latest", "latest") for folder in ("raw", "spice", "iono")),
    *(link(folder, "here", ".") for folder in ("raw", "spice", "iono")),
    link("spice", "up", "../spice"),
    link("spice", "notes.txt", "gone"),
    link("spice", "mounted", "/not/mounted"),
    *map(downloaded_again, ["ORMM_00100 (1).BSP", "ORMM_00100.BSP.1", "ORMM_00100 - Copy.BSP"]),
    *map(wrong_orbit, ["#recycle/ORMM_00200.BSP", "$RECYCLE.BIN/ORMM_00300.BSP", "ORMF_00900.BSP"]),
    wrong_orbit("MEX_ROB_001.BSP"),
    stray("a.tm", "ORMM_00100.BSP", "ORMM_00099.BSP"),
    stray("b.tm", "ORMM_00099.BSP", "ORMF_00900.BSP", "gone.bsp"),
    stray("c.tm", "#recycle/ORMM_00200.BSP"),
    stray("d.tm", "MEX_ROB_001.BSP"),
]
DAMAGE = [make_a_dead_link, *(partial(fill_with_zeros, share=share) for share in (0, 0.3, 0.9))]


@pytest.mark.parametrize("seed", range(30))
def test_a_messy_folder_never_changes_a_table_in_silence(short, clean_table, seed):
    chance = random.Random(seed)
    (short.spice / "orbit.bsp").rename(short.spice / "ORMM_00100.BSP")
    wrong_orbit("ORMM_00099.BSP")(short)
    for add in chance.sample(MESS, chance.randint(2, len(MESS) // 2)):
        add(short)
    if chance.random() < 0.3:
        damaged(chance.choice(DAMAGE))(short)
    kernels = chance.choice(["spice", "spice/**/*"])
    options = short.options(inputs={"kernels": kernels}, batch={"settle_minutes": 0})
    run = cli("batch", options, "--jobs", 1, folder=short.out, expect=None)
    if run.path(".TAB").read_bytes() != clean_table:
        assert run.verdict() != "good" and "ORMM_00100" in run.err
