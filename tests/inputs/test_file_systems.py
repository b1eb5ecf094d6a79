"""Input folders as file systems hold them: links, second downloads, bins and stray meta-kernels.

OLD is 300 m off, and NEW is right.
"""

import json
import os
import re
import shutil
import time

import pytest

from ifms_range.files import search, walk
from ifms_range.formats import spice_kernel
from tests import orbits
from tests.batch.archive import batch, states
from tests.inputs.test_kernels import SPAN_S, fill, is_right, meta
from tests.stages.test_receivers import add_sidex
from tests.support import ROOT, SHORT, Work, cli, contents, edit_rows, seconds, set_field

OLD, NEW = "ORMM__041001000000_00944.BSP", "ORMM__041001000000_00951.BSP"
PLAN = "ORMF_______________00990.BSP"
ONE_WAY_S = 1274.0
GAP_S = (SHORT.time_s[200] - ONE_WAY_S, SHORT.time_s[400] - ONE_WAY_S)


@pytest.fixture
def versions(short):
    fill(short, NEW, OLD, shift_km=0.3)
    return short


def is_sound(run):
    return is_right(run) and run.verdict() == "good" and run.err == ""


@pytest.mark.parametrize("folder", ["raw", "spice", "iono"])
@pytest.mark.parametrize("name", ["0", "latest"])
def test_a_link_to_itself_is_named_and_the_rest_is_read(short, clean_table, folder, name):
    (short.root / folder / name).symlink_to(name)
    run = short.process()
    assert run.path(".TAB").read_bytes() == clean_table and run.verdict() == "good"
    assert f"{folder}/{name}: is a link to {name}" in run.err


def test_a_link_that_may_hide_a_folder_is_never_a_quiet_night(short, clean_table):
    (short.raw / "2005").symlink_to("/not/mounted")
    assert "raw/2005: is a link to /not/mounted" in short.process(expect=1).err
    (short.raw / "2005").rename(short.spice / "2005")
    run = short.process("--force")
    assert run.path(".TAB").read_bytes() == clean_table and run.verdict() == "check"
    assert "spice/2005" in run.err


def fill_with_zeros(path, share):
    content = path.read_bytes()
    kept = max(int(len(content) * share), 1024)
    path.write_bytes(content[:kept] + bytes(len(content) - kept))


def make_a_dead_link(path):
    path.unlink()
    path.symlink_to("gone.bsp")


def make_a_pipe(path):
    path.unlink()
    os.mkfifo(path)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (make_a_dead_link, "is a link to gone.bsp"),
        (make_a_pipe, "is not a file"),
        (lambda path: fill_with_zeros(path, 0), "damaged"),
        (lambda path: fill_with_zeros(path, 0.5), "damaged"),
    ],
)
def test_a_spoiled_orbit_is_named_and_costs_no_product(versions, spoil, words):
    sections = {"batch": {"settle_minutes": 0}}
    batch(versions, **sections)
    before = contents(versions.out)
    spoil(versions.spice / NEW)
    said = versions.process(expect=1).err
    assert NEW in said and words in said
    assert sorted(states(batch(versions, expect=1, **sections)).values()) == ["failed", "waiting"]
    assert contents(versions.out) == before


def test_zeros_within_the_orbit_that_serves_name_its_file(versions):
    content = bytearray((versions.spice / NEW).read_bytes())
    content[5000:30000] = bytes(25000)
    (versions.spice / NEW).write_bytes(content)
    said = versions.refusal()
    assert NEW in said and "damaged" in said


@pytest.mark.parametrize(
    "form", ["{} (1).BSP", "{}(2).bsp", "{} - Copy.BSP", "{} - Kopie (2).BSP", "{} copy 2.BSP",
             "{}.BSP.1", "{}.BSP~", "Copy of {}.BSP", "{} (conflicted copy 2024-01-02).BSP"],
)  # fmt: skip
def test_a_second_download_keeps_its_version(versions, form):
    (versions.spice / NEW).rename(versions.spice / form.format(NEW[:-4]))
    assert is_sound(versions.process())


@pytest.mark.parametrize("name", ["de440.bsp", "de432s.bsp", "earth_000101_240101.bpc", "a-b.tm"])
def test_an_ordinary_name_stays_as_it_is(name):
    assert spice_kernel.original_name(name) == name


@pytest.mark.parametrize("name", ["#recycle", "$RECYCLE.BIN", "@Recycle", "#snapshot", ".Trash-1"])
def test_bins_and_snapshots_are_left_out_unless_they_are_named(versions, name):
    orbits.write(versions.spice / name / "ORMM__041001000000_00999.BSP", *SPAN_S, 0.3)
    for kernels in ("spice", "spice/**/*.BSP"):
        assert is_sound(versions.process(inputs={"kernels": kernels}))
    assert not is_right(versions.process(inputs={"kernels": f"spice/{name}"}))


def with_a_gap(work, better, lesser):
    (work.spice / "orbit.bsp").unlink()
    orbits.write(work.spice / better, SPAN_S[0], GAP_S[0])
    orbits.write(work.spice / "later" / better, GAP_S[1], SPAN_S[1])
    orbits.write(work.spice / lesser, *SPAN_S, 0.3)


@pytest.mark.parametrize(
    ("lesser", "reason"),
    [(PLAN, "a planning orbit"), (OLD, "version is lower"), (f"former_versions/{OLD}", "former")],
)
def test_a_lesser_orbit_that_fills_a_gap_is_named_with_its_times_and_distance(
    short, lesser, reason
):
    with_a_gap(short, NEW, lesser)
    run, name = short.process(), os.path.basename(lesser)
    (said,) = (line for line in run.messages() if "does not cover" in line)
    assert run.verdict() != "good" and f"{name} is used for MARS EXPRESS" in said and reason in said
    stated = re.search(r"received from about (\S+) to ([\d:T-]+)", said).groups()
    off = [row[1] for row, ns in zip(run.rows(), run.residual_ns(), strict=True) if abs(ns) > 5]
    assert list(map(seconds, stated)) == pytest.approx(
        [seconds(off[0]), seconds(off[-1])], abs=3, rel=0
    )
    stated_m = float(re.search(r"([\d.]+) m apart", said)[1])
    assert stated_m == pytest.approx(abs(run.residual_ns()).max() * 0.1499, abs=0.2)
    assert (
        len(
            re.findall(r"^ORM\S+ is used for MARS EXPRESS \(-41\) from [^,]*,[^,]*$", run.log, re.M)
        )
        == 3
    )
    stated = short.process(inputs={"kernels": [f"spice/{lesser}", f"spice/{NEW}", "spice/later"]})
    assert "does not cover" not in stated.err


def test_a_plan_is_a_lesser_orbit_once_a_better_kind_exists(short):
    fill(short, PLAN)
    assert batch(short) and is_sound(short.process())
    orbits.write(short.spice / NEW, SPAN_S[0] - 9e5, SPAN_S[0] - 8e5)
    ((_, reason),) = batch(short).values()
    assert reason == "a new warning applies: lesser orbit" and not batch(short)
    assert "difference is not known" in short.process().err
    assert is_sound(short.process(quality={"accept": "lesser orbit"}))


def test_that_doubt_reaches_an_earlier_releases_pass(tmp_path):
    work = Work(shutil.copytree(ROOT / "tests/stored/0.2.0", tmp_path / "stored"))
    (work.spice / "orbit.bsp").rename(work.spice / PLAN)
    orbits.write(work.spice / NEW, 0, 9000)
    assert "a planning orbit" in cli("batch", work.root / "options.yaml").err


def test_large_files_that_differ_only_near_the_pass_are_no_copies(short):
    (short.spice / "orbit.bsp").unlink()
    right = orbits.write(short.spice / "a" / NEW, SPAN_S[0] - 3e4, SPAN_S[1] + 2.5e5)
    wrong = orbits.write(short.spice / "b" / NEW, SPAN_S[0] - 3e4, SPAN_S[1] + 2.5e5, 0.3)
    near = slice(92_000, 99_000)  # the states round the pass
    mixed = bytearray(right.read_bytes())
    mixed[near] = wrong.read_bytes()[near]
    wrong.write_bytes(mixed)
    assert spice_kernel.fingerprint(str(right)) == spice_kernel.fingerprint(str(wrong))
    run = short.process()
    assert run.verdict() != "good" and f"a/{NEW}" in run.err and f"b/{NEW}" in run.err


@pytest.mark.parametrize("members", [(NEW, PLAN), (NEW, OLD), (OLD,), (PLAN,)])
def test_merit_wins_over_a_stray_meta_kernel(versions, members):
    orbits.write(versions.spice / PLAN, *SPAN_S, 0.3)
    meta(versions.spice / "stray.tm", *members)
    assert is_sound(versions.process())


def test_an_orbit_that_a_stray_meta_kernel_lacks_is_a_rival(short):
    fill(short, "MEX_ROB_040101_041231_001.BSP", OLD, shift_km=0.3)
    meta(short.spice / "stray.tm", OLD)
    run = short.process()
    assert run.verdict() == "check" and "disagree on the" in run.err and "MEX_ROB" in run.err
    meta(short.spice / "stray.tm", OLD, "MEX_ROB_040101_041231_001.BSP")  # which settles the tie
    assert is_sound(short.process())


@pytest.mark.parametrize(
    "content",
    [
        f"KPL/MK\n\\begindata\nKERNELS_TO_LOAD = ( '{NEW}' 'ORMM_00001.BSP' )\n",
        f"KPL/MK\n\\begindata\nKERNELS_TO_LOAD = ( '{NEW}' 'stray.tm' )\n",
        f"KPL/MK\n\\begindata\nKERNELS_TO_LOAD = ( '{NEW}\n",
        "<html>404</html>",
    ],
)
def test_a_faulty_stray_meta_kernel_is_a_warning_at_most(versions, content):
    (versions.spice / "stray.tm").write_text(content)
    run = versions.process()
    assert is_right(run) and run.verdict() == "good" and "stray.tm" in run.err
    assert "stray.tm" in versions.process(inputs={"kernels": "spice/stray.tm"}, expect=1).err


def test_an_ignored_meta_kernel_takes_its_members_and_its_order_with_it(versions):
    orbits.write(versions.root / "other" / "mine.bsp", *SPAN_S, 0.3)
    for members in ([f"../spice/{OLD}"], ["mine.bsp"], ["mine.bsp", "gone.bsp"]):
        meta(versions.root / "other/mine.tm", *members)
        inputs = {"kernels": ["spice", "other/mine.tm"]}
        assert is_sound(versions.process(inputs=inputs, passes={"*": {"ignore": "other/mine.tm"}}))


def test_a_step_up_from_a_link_is_taken_as_the_system_takes_it(short):
    (short.spice / "orbit.bsp").unlink()
    orbits.write(short.root / "store/spk/orbit.bsp", *SPAN_S)
    orbits.write(short.spice / "spk/orbit.bsp", *SPAN_S, 0.3)
    (short.root / "store/mk").mkdir()
    (short.spice / "mk").symlink_to("../store/mk")
    (short.spice / "mk/all.tm").write_text(
        "KPL/MK\n\\begindata\nPATH_VALUES = '..'\nPATH_SYMBOLS = 'K'\n"
        "KERNELS_TO_LOAD = '$K/spk/orbit.bsp'\n"
    )
    for kernels in ("spice/mk/../spk", "spice/mk/all.tm", "spice/m?/../spk/*.bsp"):
        assert is_sound(short.process(inputs={"kernels": kernels}))


def test_each_folder_is_read_once_by_its_own_name(short):
    (short.spice / "spk").mkdir()
    (short.spice / "orbit.bsp").rename(short.spice / "spk/orbit.bsp")
    for name, target in (("here", "."), ("again", "."), ("a", "spk"), ("spk/up", "..")):
        (short.spice / name).symlink_to(target)
    only = [str(short.spice / "spk/orbit.bsp")]
    assert list(walk(str(short.spice))) == only
    for steps in (["**", "*.bsp"], ["**", "*"], ["**", "spk", "**", "*.bsp"]):
        assert [each.path for each in search(str(short.spice), steps) if not each.is_folder] == only
    assert is_sound(short.process(inputs={"kernels": "spice/**/*.bsp"}))


def test_only_a_marker_in_lower_case_begins_data(short):
    """As in SPICE, which would otherwise refuse these words."""
    content = "KPL/FK\n\\BEGINDATA\nis how data begin.\n\\begindata\nSIMULATED = 1\n"
    (short.spice / "frames.tf").write_text(content)
    assert is_sound(short.process())


def test_dry_air_is_a_reading_and_a_row_of_zeros_is_none(short):
    for path in short.files("_ME_"):
        edit_rows(path, lambda rows: set_field(rows, 2, "0.0"))
    dry = short.detailed()
    assert dry.err == "" and "STANDARD ATMOSPHERE" not in dry.log
    for path in short.files("_ME_"):
        edit_rows(path, lambda rows: set_field(set_field(rows, 3, "0.0"), 4, "0.0"))
    assert "impossible" in short.process().err


@pytest.mark.parametrize("settle_minutes", [0, 60])
def test_an_unfinished_file_of_next_year_is_not_waited_for(short, settle_minutes):
    path, later_s = short.files("OP_RG")[-1], time.time() + 400 * 86400
    path.write_text(path.read_text().rpartition("</body")[0])
    os.utime(path, (later_s, later_s))
    (outcome,) = json.loads(
        cli("batch", short.options(batch={"settle_minutes": settle_minutes}), "--json").out
    )["passes"]
    assert outcome["state"] == "processed"
    assert time.strftime("dated %Y-%m-%d", time.gmtime(later_s)) in outcome["reason"]


@pytest.mark.parametrize("name", ["nnor3000.04d", "NNOR00AUS_R_20043000000_01D_30S_SID.rnx"])
def test_sidex_is_known_by_its_content_whatever_its_name(short, name):
    add_sidex(short)
    (short.iono / "delays.sdx").rename(short.iono / name)
    (short.iono / "mgue3000.04d.gz").write_bytes(b"\x1f\x8b broken observations")
    run = short.detailed()
    assert set(run.corrections()["plasma_source_up"]) == {"sidex"} and name in run.log
    assert run.err == ""


def test_an_ordinary_mirror_gets_no_warning(short):
    """Monthly files that overlap in the pass, a plan, former versions, and many data sets."""
    (short.spice / "orbit.bsp").unlink()
    first, months = (
        short.spice / "set0",
        ["ORMM__041001000000_00096.BSP", "ORMM__041027000000_00099.BSP"],
    )
    orbits.write(first / "spk" / months[0], SPAN_S[0], GAP_S[1])
    orbits.write(first / "spk" / months[1], GAP_S[0], SPAN_S[1])
    orbits.write(first / "spk" / PLAN, *SPAN_S, 5)
    orbits.write(first / "spk/former_versions/ORMM__041001000000_00090.BSP", *SPAN_S, 1)
    (first / "mk").mkdir()
    meta(first / "mk/MEX_OPS.TM", *(f"../spk/{name}" for name in (PLAN, *months)))
    meta(first / "mk/MEX_PLAN.TM", f"../spk/{PLAN}")
    for number in range(1, 6):
        shutil.copytree(first, short.spice / f"set{number}")
    assert is_sound(short.process())
