"""What a delivery keeps, removes and refuses when several things are amiss at once."""

import shutil
from unittest import mock

import pytest

from ifms_range.commands import volume_contents as volume_contents
from ifms_range.commands.deliver import still_to_supply
from ifms_range.commands.volume_contents import Contents
from ifms_range.errors import InputError
from ifms_range.formats.pds4 import UNREGISTERED
from tests.batch.archive import DATES, A, B, C, batch
from tests.store.history import deliver, delivered, retag
from tests.support import cli, contents, edit, edit_rows, set_field

TRANSPONDER_2 = {"calibration": {"transponder": 2}}


@pytest.fixture
def volume(made):
    return deliver(made).folder


def forget(work, name):
    """Its raw files and its product, so that only the volume has it."""
    work.remove(f"_{name[17:20]}_")
    for path in work.out.glob(f"*_{name[15:20]}*"):
        path.unlink()


def test_one_log_that_cannot_be_read_does_not_hide_a_later_pass(made, volume):
    next(volume.rglob(f"{A}.LOG")).write_text("damaged")
    forget(made, C)
    assert f"lacks: {C}." in deliver(made, expect=1).err and delivered(made) == [A, B, C]


def test_only_force_removes_a_pass_that_the_output_folder_lacks(made, volume):
    before = contents(volume)
    forget(made, B)
    assert f"lacks: {B}." in deliver(made, expect=1).err and contents(volume) == before
    assert f"{B}: the output folder lacks it" in deliver(made, "--repair").out
    assert contents(volume) == before
    assert f"{B}: the output folder lacks it" in deliver(made, "--force").out
    assert delivered(made) == [A, C]


def test_a_skip_removes_a_pass_that_the_output_folder_lacks(made, volume):
    forget(made, B)
    assert f"{B}: skipped (why)" in deliver(made, passes={B: {"skip": "why"}}).out
    assert delivered(made) == [A, C]


def test_a_pass_that_is_only_renewed_is_neither_kept_nor_removed(made, volume):
    made.process(**TRANSPONDER_2)
    for flags in (["--repair"], []):
        said = deliver(made, *flags, **TRANSPONDER_2).out.partition("You must")[0]
        assert not any(name in said for name in DATES)
    assert next(volume.rglob(f"{B}.TAB")).read_bytes() == (made.out / f"{B}.TAB").read_bytes()


@pytest.mark.parametrize("clock", ["025900", "030100"])
def test_a_pass_under_a_new_name_stays_until_that_can_be_delivered(made, volume, clock):
    before, renamed = contents(volume), B.replace("0300_", f"{clock[:4]}_")
    retag(made.files("302_OP_RG"), clock)
    assert f"{B}: due (it was named {B}" in deliver(made).out and contents(volume) == before
    made.process("--only", renamed)
    assert f"{B}: its recording is delivered as {renamed}" in deliver(made, "--repair").out
    assert delivered(made) == [A, renamed, C]


def test_a_skip_under_its_new_name_removes_a_pass(made, volume):
    renamed = B.replace("0300_", "0301_")
    retag(made.files("302_OP_RG"), "030100")
    assert f"{B}: skipped (why)" in deliver(made, passes={renamed: {"skip": "why"}}).out
    assert delivered(made) == [A, C]


def test_a_pass_that_has_lost_its_log_in_the_output_folder_stays(made, volume):
    before = contents(volume)
    made.remove("_302_")
    (made.out / f"{B}.LOG").unlink()
    assert f"{B}: it has no log" in deliver(made).out
    assert contents(volume) == before


@pytest.mark.parametrize(
    ("pattern", "spoil", "is_said"),
    [
        (f"{B}.TAB", "remove", True), (f"{B}.LBL", "alter", True),
        ("*RCX_04302*.TAB", "remove", True), ("*RCX_04302*.TAB", "alter", False),
    ],
)  # fmt: skip
def test_damage_to_a_pass_that_is_kept_is_named(made, volume, pattern, spoil, is_said):
    """Another pass may rightly have rewritten a calibration."""
    path = next(volume.rglob(pattern))
    path.unlink() if spoil == "remove" else edit(path, "4", "5")
    said = deliver(made, passes={B: TRANSPONDER_2}).err
    assert said.count("is missing or altered") == is_said and (path.name in said) == is_said


@pytest.mark.parametrize("name", ["résumé.txt", "two\nlines.txt"])
def test_a_file_whose_name_no_volume_can_list_is_refused_even_by_force(made, volume, name):
    (volume / name).touch()
    before = contents(volume)
    assert "cannot list" in deliver(made, "--force", expect=1).err and contents(volume) == before


def test_a_repair_does_not_open_a_folder_that_is_no_volume(made):
    (theirs := made.root / "volume/INDEX/INDEX.TAB").parent.mkdir(parents=True)
    theirs.write_text("mine")
    assert "is not a volume" in deliver(made, "--repair", expect=1).err
    assert theirs.read_text() == "mine"


def test_a_pass_that_has_failed_since_is_not_taken_for_a_damaged_one(made):
    edit_rows(made.files("302_OP_RG")[0], lambda rows: set_field(rows, 2, "x"))
    batch(made, expect=1)
    (made.out / f"{B}.TAB").unlink()
    assert f"{B}: failed" in deliver(made).out and delivered(made) == [A, C]


def test_a_table_that_no_index_lists_is_pointed_out(made, volume):
    label = next(volume.rglob(f"{B}.LBL"))
    shutil.copy(label, label.with_name("MINE.LBL"))
    shutil.copy(label, volume / "ELSEWHERE.LBL")
    deliver(made)
    (fault,) = (
        line for line in cli("verify", volume, expect=1).err.splitlines() if "INDEX" in line
    )
    assert "MINE.LBL: is not in INDEX.TAB" in fault


@pytest.mark.parametrize(
    ("left_out", "remedy"),
    [
        ([], "Run `ifms-range batch` first"),
        (["due (new)", "suspect (slip)"], "Run `ifms-range batch` first"),
        (["failed (why)", "suspect (slip)"], "Use --include-suspect"),
        (["failed (why)"], "Correct these problems"),
    ],
)
def test_an_empty_delivery_names_the_step_that_helps(left_out, remedy):
    found = Contents(left_out=dict(zip("AB", left_out, strict=False)))
    with pytest.raises(InputError, match=remedy):
        volume_contents.require_a_volume(found, "out")


def test_two_pds4_collections_cannot_share_a_volume(made):
    for name in (A, B):
        output = {"extras": ["pds4"], "pds4_collection": f"urn:esa:psa:bundle:c{name[17:20]}"}
        made.process("--only", name, output=output)
    made.remove("_30[02]_")
    assert "several collections" in deliver(made, expect=1).err


def test_the_first_file_that_is_in_the_way_is_named(made, volume):
    for name in (A, C):
        edit(next(volume.rglob(f"{name}.TAB")), "4", "5")
    assert f"{A}.TAB: exists" in deliver(made, expect=1).err


@pytest.mark.parametrize(("collection", "is_asked_for"), [(UNREGISTERED, True), ("urn:a:b", False)])
def test_a_collection_is_asked_for_until_one_is_given(collection, is_asked_for, tmp_path):
    found = Contents(members={"name": mock.Mock(collection=collection)})
    lines = list(still_to_supply(found, str(tmp_path)))
    assert any("registered PDS4 collection" in line for line in lines) is is_asked_for
