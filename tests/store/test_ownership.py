"""What may be replaced or removed, and what is remembered between runs."""

import json
import os
import shutil

from ifms_range import pipeline, storage
from ifms_range.inputs import cache
from tests.support import ROOT, contents


def test_a_table_that_nothing_lists_is_replaced_only_if_nothing_would_change(short):
    table = short.process().path(".TAB")
    content = table.read_bytes()
    for held, code in [(content, 0), (content + b"0", 1)]:
        shutil.rmtree(short.out)
        short.out.mkdir()
        table.write_bytes(held)
        short.process(expect=code)
        assert table.read_bytes() == held


def test_anothers_file_with_the_name_of_an_extra_is_not_removed(short):
    theirs = short.process().path(".TAB").with_suffix(".HTML")
    theirs.write_text("my notes on this pass")
    short.process(calibration={"transponder": 2})
    assert theirs.read_text() == "my notes on this pass"


def test_an_input_that_changes_while_it_is_processed_gives_no_product(short, monkeypatch):
    def assess_and_deliver_again(*arguments, real=pipeline.assess):
        with open(short.files("OP_RG")[0], "a") as file:
            file.write("\n")
        return real(*arguments)

    monkeypatch.setattr(pipeline, "assess", assess_and_deliver_again)
    assert "changed while it was being processed" in short.process(expect=1).err
    assert not [name for name in contents(short.out) if name.endswith((".TAB", ".LOG"))]


def test_the_state_is_renewed_in_the_format_that_was_released(tmp_path):
    for night in (1, 2):
        cache.save(str(tmp_path), "files", {"night": night})
    assert cache.load(str(tmp_path), "files") == {"night": 2}
    released = json.loads((ROOT / "tests/stored/0.2.0/out/.ifms-range/files.json").read_text())
    assert released["format"] == cache.FORMAT


def test_a_folder_and_a_lock_take_the_mode_of_the_folder_that_holds_them(tmp_path):
    tmp_path.chmod(0o775)
    (tmp_path / "folder").mkdir(mode=0o700)
    (tmp_path / "lock").touch(mode=0o600)
    for name, mode in (("folder", 0o775), ("lock", 0o664)):
        storage.inherit_mode(str(tmp_path / name))
        assert os.stat(tmp_path / name).st_mode & 0o777 == mode
