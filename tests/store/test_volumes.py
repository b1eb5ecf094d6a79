"""Volumes with a history, and remedies that work as they are printed."""

import shutil

import pytest

from ifms_range.simulate.demo import write_demo
from tests import faults
from tests.batch.archive import DATES, A, B, C, batch, orbit_for
from tests.store.history import deliver, delivered, follow, retag, summary
from tests.support import cli, contents, edit_rows, like_short, rosetta_inputs, set_field

PDS4 = {"extras": ["pds4", "tdm"]}


def test_mixed_signs_of_the_z_correction_are_named(tree):
    passes = {B: {"calibration": {"z_correction_sign": "add"}}}
    batch(tree, passes=passes)
    for run in (summary(tree, passes=passes)[0], deliver(tree, passes=passes)):
        assert f"subtract in 2 passes, and add in 1 ({B})" in run.err and "120 ns" in run.err
    batch(tree)
    assert summary(tree)[0].err == deliver(tree).err == ""


def test_a_pass_that_stands_out_is_named_and_the_tutorials_volume_asks_for_no_batch(tmp_path):
    options = write_demo(tmp_path, False, 24)
    with open(options, "a") as file:
        file.write("passes:\n  M32*_05025*: {exclude: [[2005-01-25T02:07, 2005-01-25T02:10]]}\n")
    cli("batch", options)
    said = cli("deliver", options, tmp_path / "volume").out.partition("You must")[0]
    assert "M62ICL1L02_RGX_051600700_00: suspect (it stands out, +943 ns" in said
    assert "options" not in said and "due" not in said


def test_several_spacecraft_under_one_identifier_get_a_warning(short, reference):
    inputs = rosetta_inputs(reference)
    inputs = {"ifms": ["raw", inputs["ifms"]], "kernels": ["spice", *inputs["kernels"][3:]]}
    sections = {"inputs": inputs, "quality": {"residual_limit_m": 1e6}}
    batch(short, **sections)
    assert "several spacecraft" not in deliver(short, **sections).err
    sections["output"] = {"label": {"DATA_SET_ID": "ONE"}}
    batch(short, **sections)
    assert (
        "DATA_SET_ID ONE is given to several spacecraft: MEX and RO"
        in deliver(short, **sections).err
    )


@pytest.mark.parametrize("flags", [(), ("--force",)])
def test_a_waiting_pass_stays_in_the_volume_that_has_its_only_copy(tree, flags):
    batch(tree, output=PDS4)
    before = contents(volume := deliver(tree, output=PDS4).folder)
    shutil.rmtree(tree.out)
    (tree.spice / f"{DATES[B]}.bsp").unlink()
    batch(tree, output=PDS4)
    for _ in range(2):
        assert f"{B}: waiting" in deliver(tree, *flags, output=PDS4).out
        assert contents(volume) == before
    orbit_for(tree, B)
    batch(tree, output=PDS4)
    assert "Kept" not in deliver(tree, output=PDS4).out and contents(volume) == before
    assert f"{B}: skipped" in deliver(tree, output=PDS4, passes={B: {"skip": "x"}}).out
    assert delivered(tree) == [A, C]


def test_a_kept_pass_whose_log_has_left_the_volume_is_not_removed_in_silence(tree):
    batch(tree)
    next(deliver(tree).folder.rglob(f"{B}.LOG")).unlink()
    assert B in deliver(tree, expect=1, calibration={"transponder": 2}).err
    assert delivered(tree) == [A, B, C]


@pytest.mark.parametrize(
    "place",
    ["INDEX/INDEX.LBL", "INDEX/INDEX.TAB", "INDEX/CHECKSUM.LBL", "INDEX/CHECKSUM.TAB",
     "EXTRAS/DELIVERED.TXT"],
)  # fmt: skip
def test_an_edit_of_the_volumes_own_files_is_not_lost(tree, place):
    batch(tree)
    before = contents(volume := deliver(tree).folder)
    edited = before[place] + b"\r\n"
    (volume / place).write_bytes(edited)
    assert f"{place}: exists" in deliver(tree, expect=1).err
    assert (volume / place).read_bytes() == edited
    assert contents(deliver(tree, "--force").folder) == before


def change_a_digit(path):
    content = path.read_bytes()
    at = content.rindex(b"4")
    path.write_bytes(content[:at] + b"5" + content[at + 1 :])


DAMAGE = {
    "a digit of a table": (f"{B}.TAB", change_a_digit),
    "a digit of a calibration": ("*RCX_04302*.TAB", change_a_digit),
    "a digit of a label": (f"{B}.LBL", change_a_digit),
    "a digit of an extra": (f"{B}.TDM", change_a_digit),
    "a table and its label": (f"{B}.[TL][AB][BL]", lambda path: path.unlink()),
    "a calibration and its labels": ("*RCX_04302*", lambda path: path.unlink()),
}


@pytest.mark.parametrize("layout", ["flat", "archive"])
@pytest.mark.parametrize("command", ["deliver", "verify"])
@pytest.mark.parametrize("kind", DAMAGE)
def test_the_remedy_for_a_damaged_product_mends_it(tree, kind, command, layout):
    tree.remove("_30[04]_")
    output, (pattern, spoil) = PDS4 | {"layout": layout}, DAMAGE[kind]
    batch(tree, output=output)
    before = contents(tree.out)
    for path in list(tree.out.rglob(pattern)):
        spoil(path)
    if command == "deliver":
        follow(deliver(tree, expect=1, output=output).err)
    else:
        run = cli("verify", tree.out, expect=1)
        assert run.out.endswith("Checked 2 tables, of which 1 failed.\n")
        follow(run.err)
    assert contents(tree.out) == before
    assert cli("verify", tree.out).out.endswith("Checked 2 tables, of which 0 failed.\n")


@pytest.mark.parametrize("pattern", [f"{B}.TAB", f"{B}.LOG", "INDEX.LBL", "CHECKSUM.TAB"])
@pytest.mark.parametrize("spoil", [change_a_digit, lambda path: path.unlink()])
def test_the_remedy_for_a_damaged_volume_mends_it(tree, pattern, spoil):
    batch(tree)
    before = contents(volume := deliver(tree).folder)
    spoil(next(volume.rglob(pattern)))
    follow(cli("verify", volume, expect=1).err, OPTIONS=tree.options())
    assert contents(volume) == before


def test_the_remedy_for_a_volume_removes_no_pass_and_hides_no_damage(tree):
    faults.shift(tree.files("304_OP_RG")[1], faults.TONE_PERIOD_S)  # so it is suspect
    batch(tree)
    before = contents(volume := deliver(tree, "--include-suspect").folder)
    tree.remove("_300_")
    for path in tree.out.glob("*_04300*"):
        path.unlink()
    change_a_digit(next(volume.rglob(f"{C}.TAB")))
    follow(cli("verify", volume, expect=1).err, OPTIONS=tree.options())
    assert contents(volume) == before

    change_a_digit(next(volume.rglob(f"{A}.TAB")))
    said = follow(cli("verify", volume, expect=1).err, OPTIONS=tree.options()).err
    assert f"{A}.TAB is missing or altered" in said and "Restore the file from a copy" in said
    assert "checksum in CHECKSUM.TAB" in cli("verify", volume, expect=1).err


def test_a_damaged_product_without_raw_files_is_named_and_keeps_its_place(tree):
    batch(tree)
    before = contents(volume := deliver(tree).folder)
    tree.remove("_302_")
    change_a_digit(tree.out / f"{B}.TAB")
    assert "restore it from a copy" in deliver(tree).out and contents(volume) == before
    assert "Restore the product from a copy" in cli("verify", tree.out, expect=1).err


def test_nothing_to_deliver_says_what_to_do(tree):
    assert not (run := deliver(tree, expect=1)).folder.exists()
    assert "Run `ifms-range batch` first" in run.err


@pytest.mark.parametrize("retagged", [0, 1])
def test_a_recording_that_is_split_is_neither_delivered_twice_nor_lost(short, retagged):
    batch(short)
    deliver(short)
    before, files = delivered(short), short.files("OP_RG")
    retag([files[retagged]], "235000")
    edit_rows(files[1], lambda rows: set_field(rows, 2, "x"))
    shutil.rmtree(short.out)
    cli("batch", short.options(batch={"settle_minutes": 0}), expect=1)
    assert "cannot be delivered yet" in deliver(short, expect=1).err and delivered(short) == before
    deliver(short, "--force")
    assert len(delivered(short)) == 1


def test_a_kept_pass_keeps_its_table_though_its_calibration_is_delivered_again(work):
    early, late = (
        like_short(start=f"2004-10-26T{hour}:00:00", samples=60) for hour in ("02", "03")
    )
    work.simulate(early, late)
    work.files("CL_RG")[-1].unlink()
    batch(work)
    before = contents(deliver(work).folder)
    run = deliver(work, passes={"*0300_00": {"calibration": {"transponder": 2}}})
    assert "0300_00: due" in run.out and contents(run.folder) == before
