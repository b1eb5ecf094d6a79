"""Recordings whose names change: each counts once, and its decisions stay with it."""

import os
import shutil
import zipfile

import pytest

from tests.batch.archive import DATES, A, B, C, batch, clean_bytes, states
from tests.store.history import deliver, delivered, listed, retag
from tests.support import cli, contents, edit, edit_rows, like_short

ALL_CURRENT = [(name, "current") for name in DATES]
SECOND = f"{B[:-1]}1"


def test_a_recording_with_a_corrected_tag_counts_once(tree):
    batch(tree)
    deliver(tree)
    retag(tree.files("302_OP_RG"), "025900")
    renamed = B.replace("0300_", "0259_")
    outcomes = batch(tree)
    assert states(outcomes) == {renamed: "processed"} and f"was named {B}" in outcomes[renamed][1]
    assert listed(tree) == [(A, "current"), (renamed, "current"), (C, "current")]
    batch(tree, "--prune")  # their calibration is shared, and stays
    assert {n: c for n, c in contents(tree.out).items() if "summary" not in n} == clean_bytes(tree)
    assert f"{B}: its recording is delivered as {renamed}" in deliver(tree).out
    assert delivered(tree) == [A, renamed, C]


def test_it_counts_once_when_the_corrected_recording_is_much_shorter(tree):
    batch(tree)
    for path in tree.files("302_OP_RG")[1:]:
        path.unlink()
    (path,) = tree.files("302_OP_RG")
    retag([path], "025900")
    edit_rows(path, lambda rows: rows[35:45])
    batch(tree)
    assert [name[15:24] for name, _ in listed(tree)] == ["043000300", "043020259", "043040300"]


def test_it_still_counts_once_when_its_raw_files_have_gone(tree):
    batch(tree)
    retag(tree.files("302_OP_RG"), "025900")
    batch(tree)
    tree.remove("_302_")
    assert [name[15:24] for name, _ in listed(tree)] == ["043000300", "043020259", "043040300"]


@pytest.mark.parametrize("is_remembered", [True, False])
def test_a_withdrawn_product_does_not_take_over_when_the_raw_files_have_gone(tree, is_remembered):
    for clock in ("030000", "025900", "030000"):
        retag(tree.files("302_OP_RG"), clock)
        batch(tree)
    tree.remove("_302_")
    shutil.rmtree(tree.out / ".ifms-range")
    if not is_remembered:  # as after a kill between the two manifests
        edit(next(tree.out.glob("*0259_00.json")), 'superseded": true', 'superseded": false')
    said = cli("batch", tree.options(), "--prune").out
    assert (tree.out / f"{B}.TAB").exists() and ("it is not certain that" in said) != is_remembered
    assert not is_remembered or listed(tree)[1] == (B, "no raw files")


def test_a_decision_can_be_confirmed_for_a_recording_with_a_corrected_tag(tree):
    options = tree.options(passes={B: {"skip": "x"}})
    cli("batch", options)
    retag(tree.files("302_OP_RG"), "030010")
    os.unlink(cli("batch", options).err.partition("delete ")[2].rstrip(".\n"))
    assert cli("batch", options).err == ""


@pytest.mark.parametrize("rows_kept", [60, 59, 5])
def test_a_corrected_file_beside_the_first_delivery_gets_a_warning(tree, rows_kept):
    (tree.raw / "again").mkdir()
    for path in tree.files("302_OP_RG"):
        shutil.copy(path, tree.raw / "again")
    edit_rows(max((tree.raw / "again").iterdir()), lambda rows: rows[:rows_kept])
    retag((tree.raw / "again").iterdir(), "025900")
    assert "one recording is counted twice" in cli("batch", tree.options()).err


@pytest.fixture
def one_minute(tree):
    """B's minute has two recordings of 20 s, and the earlier one has not arrived yet."""
    tree.remove("302_OP_RG")
    first, second = (
        like_short(start=f"{DATES[B]}T03:00:{start}", samples=20, acquisition=2)
        for start in ("00", "30")
    )
    tree.simulate(first, second, orbit=list(tree.spice.iterdir()))
    (path,) = tree.files("302_OP_RG_030000")
    content = path.read_bytes()
    path.unlink()
    return lambda is_there: path.write_bytes(content) if is_there else path.unlink()


def test_the_second_of_two_recordings_counts_once_when_the_first_is_removed(tree, one_minute):
    one_minute(True)
    batch(tree)
    deliver(tree)
    first = (tree.out / f"{B}.TAB").read_bytes()
    one_minute(False)
    assert "it replaces the recording of 2004-10-28T03:00:02" in batch(tree)[B][1]
    assert listed(tree) == ALL_CURRENT
    said = deliver(tree).out
    assert delivered(tree) == [A, B, C] and f"{B}: another recording has its name" in said
    with zipfile.ZipFile(tree.out / f"replaced/{B}_030002.zip") as saved:
        assert saved.read(f"{B}.TAB") == first


def test_a_volume_that_has_the_only_copy_of_a_displaced_recording_is_refused(tree, one_minute):
    one_minute(True)
    batch(tree)
    deliver(tree)
    one_minute(False)
    shutil.rmtree(tree.out)
    batch(tree)
    assert f"that the output folder lacks: {B}" in deliver(tree, expect=1).err


@pytest.mark.parametrize("command", ["batch", "process", "summary"])
def test_a_decision_that_has_passed_to_another_recording_gets_a_warning(tree, one_minute, command):
    passes = {B: {"skip": "never locked"}}
    assert cli("batch", tree.options(passes=passes)).err == ""
    one_minute(True)
    for _ in range(2):
        assert f"The first is now {SECOND}" in cli(command, tree.options(passes=passes)).err
    assert f"is now {SECOND}" in deliver(tree, passes=passes).err
    assert "passes." not in cli(command, tree.options(passes={SECOND: passes[B]})).err


def test_a_decision_about_one_of_two_recordings_is_no_cause_for_a_warning(tree, one_minute):
    one_minute(True)
    for name in (B, SECOND, B):
        assert "passes." not in cli("batch", tree.options(passes={name: {"skip": "x"}})).err


def test_a_displaced_recording_is_saved_whole_by_process_too(tree, one_minute):
    one_minute(True)
    tree.process()
    before = {name: content for name, content in contents(tree.out).items() if B in name}
    one_minute(False)
    tree.process()
    with zipfile.ZipFile(tree.out / f"replaced/{B}_030002.zip") as saved:
        assert {name: saved.read(name) for name in before} == before
    assert (tree.out / f"{B}.TAB").read_bytes() == clean_bytes(tree)[f"{B}.TAB"]


@pytest.mark.parametrize("clocks", [("030000", "025900"), ("025900", "030000")])
def test_a_volume_follows_a_new_name_though_the_raw_files_have_gone(tree, clocks):
    retag(tree.files("302_OP_RG"), clocks[0])
    batch(tree)
    deliver(tree)
    retag(tree.files("302_OP_RG"), clocks[1])
    batch(tree)
    tree.remove("_302_")
    renamed = B.replace("0300_", f"{clocks[1][:4]}_")
    assert f"its recording is delivered as {renamed}" in deliver(tree).out
    assert delivered(tree) == [A, renamed, C]


def test_a_delivered_pass_is_not_lost_to_another_recording_that_takes_its_name(tree):
    batch(tree)
    volume = deliver(tree).folder
    before, renamed = contents(volume), B.replace("0300_", "0259_")
    retag(tree.files("302_OP_RG"), "025900")
    earlier = set(tree.files("302_OP_RG"))
    tree.simulate(like_short(start="2004-10-28T04:00:00", samples=60, weather=False))
    retag(set(tree.files("302_OP_RG")) - earlier, "030000")
    tree.process("--only", B)
    assert f"is named {renamed} now" in deliver(tree, expect=1).err and contents(volume) == before
    batch(tree)
    deliver(tree)
    assert delivered(tree) == [A, renamed, B, C]
