"""`verify` on products."""

import hashlib

import numpy as np
import pytest

from tests.support import cli, edit


def test_verify_passes_our_products_by_any_of_their_files(demo_products):
    assert cli("verify", demo_products.folder).out.count("ok") >= 4
    for ending in (".TAB", ".LBL", ".LOG", ".xml"):
        assert cli("verify", demo_products.path(ending)).out.startswith("ok")


def rewrite(path, old, new):
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new, 1))


@pytest.mark.parametrize(
    ("ending", "old", "new", "fault"),
    [
        (".TAB", b"0.000004487", b"0.000004488", "MD5_CHECKSUM"),
        (".TAB", b"\r\n", b"\n", "width"),
        (".TAB", b"23:55:31", b"23:55:29", "not in order"),
        (".TAB", b"00002", b"00003", "out of sequence"),
        (".TAB", b"  2576.", b"  2577.", "MD5_CHECKSUM"),
        (".TAB", b"00002  ", b"00002 x", "line 2"),
        (".LBL", b"= 570", b"= 569", "FILE_RECORDS is 569"),
        (".LBL", b"= 241", b"= 240", "RECORD_BYTES is 240"),
        (".LBL", b"= 23 ", b"= 22 ", "BYTES of UTC_TIME"),
        (".LBL", b"T00:04:59", b"T00:04:58", "STOP_TIME"),
    ],
)
def test_verify_names_a_fault(short, ending, old, new, fault):
    rewrite(short.process().path(ending), old, new)
    assert fault in cli("verify", short.out, expect=1).err


def test_verify_finds_a_wrong_residual_under_a_right_checksum(short):
    run = short.process()
    old = run.path(".TAB").read_bytes()
    rewrite(
        run.path(".TAB"),
        run.rows()[0][10].encode(),
        f"{np.float64(run.rows()[0][10]) + 1e-9:.9f}".encode(),
    )
    rewrite(
        run.path(".LBL"),
        *(hashlib.md5(c).hexdigest().encode() for c in (old, run.path(".TAB").read_bytes())),
    )
    (fault,) = cli("verify", run.path(".TAB"), expect=1).err.splitlines()
    assert "line 1: column 12 is not column 7 minus column 11" in fault


@pytest.mark.parametrize(("ending", "fault"), [(".TAB", "cannot be read"), (".LBL", "no label")])
def test_verify_finds_half_a_product(short, ending, fault):
    short.process().path(ending).unlink()
    assert fault in cli("verify", short.out, expect=1).err


def test_verify_finds_a_table_cut_short(short):
    edit(short.process().path(".TAB"), r"^00570.*\n", "")
    assert "ROWS is 570 in the label, but 569" in cli("verify", short.out, expect=1).err


def test_verify_follows_a_log_to_its_tables_and_checks_pds4_labels(short):
    run = short.process(output={"layout": "archive", "extras": "pds4"})
    assert cli("verify", run.path(".LOG")).out.count("ok  ") == 2
    rewrite(run.path(".xml"), b"<records>570", b"<records>9")
    assert "records in" in cli("verify", run.path(".xml"), expect=1).err


@pytest.mark.parametrize("layout", ["flat", "archive"])
def test_verify_holds_the_extras_to_the_log(short, layout):
    run = short.process(output={"layout": layout, "extras": ["tdm", "normal_points"]})
    run.path(".TDM").write_text("x")
    run.path("_NP.ECSV").unlink()
    said = cli("verify", short.out, expect=1).err
    assert (
        ".TDM does not have the checksum" in said
        and "_NP.ECSV, which its log lists, is missing" in said
    )


def test_a_log_cut_before_its_mark_is_not_taken_for_the_old_programs(short):
    log = short.process().path(".LOG")
    log.write_text(log.read_text().partition("CONFIGURATION INFO")[0])
    assert "is not a complete log" in cli("verify", short.out, expect=1).err
