"""Raw files go to tape, and the station goes on delivering. No product is the worse for it."""

import gzip
import zipfile
from dataclasses import replace

import pytest

from ifms_range.simulate.passes import KLOBUCHAR, write_cgim
from tests.batch.archive import DAY_302, batch, clean_bytes, states
from tests.store.history import deliver, listed, retag
from tests.support import SHORT, cli, contents, edit, edit_rows, like_short

PASS = "M32ICL1L02_RGX_043002355_00"
S_PASS = "M32ICL3L02_RGS_043002355_00"
IN_FOUR_FILES = like_short(samples=1200)


def correct(path):
    edit(path, "</header>", "</header>\n")


def stays_as_it_is(work, change):
    batch(work)
    before = contents(work.out)
    change()
    state, reason = batch(work)[PASS]
    return state == "waiting" and "is gone" in reason and contents(work.out) == before


@pytest.mark.parametrize("purged", [(0, 1, 2), (0,), (1,), (2,)], ids=str)
def test_a_corrected_file_does_not_stand_for_the_rest_of_its_recording(work, purged):
    work.simulate(IN_FOUR_FILES)
    files = work.files("OP_RG")

    def change():
        for number in purged:
            files[number].unlink()
        correct(files[3])

    assert stays_as_it_is(work, change)


@pytest.mark.parametrize("late", [0, 3])
def test_nor_does_a_late_file(work, late):
    work.simulate(IN_FOUR_FILES)
    path = work.files("OP_RG")[late]
    path.rename(work.root / "late")

    def change():
        work.remove("OP_RG")
        (work.root / "late").rename(path)

    assert stays_as_it_is(work, change)


@pytest.mark.parametrize("part", ["NN13*OP_RG", "NN11*OP_G2"])
def test_nor_does_a_corrected_file_of_the_other_band_or_of_the_gain(work, part):
    work.simulate(replace(SHORT, bands=("X/X", "X/S")))
    first, *others = work.files(part)
    if not others:  # the simulator writes the gain as one file
        others = [first.with_name(first.name.replace("_0000", "_0001"))]
        others[0].write_bytes(first.read_bytes())
        edit_rows(first, lambda rows: rows[:30])
        edit_rows(others[0], lambda rows: rows[30:])
    assert stays_as_it_is(work, lambda: (first.unlink(), correct(others[0])))


def test_nor_does_a_late_file_of_the_other_band(dual):
    first, second = dual.files("NN13*OP_RG")
    second.rename(dual.root / "late")
    assert stays_as_it_is(dual, lambda: (first.unlink(), (dual.root / "late").rename(second)))


def test_nor_does_another_days_ionosphere(short):
    def change():
        (short.iono / "CGIM3000.04N").unlink()
        write_cgim(short.iono, DAY_302 - 1, 1.01 * KLOBUCHAR)

    assert stays_as_it_is(short, change)


@pytest.mark.parametrize("part", ["NN13*OP_RG", "NN13*CL_RG"])
def test_a_broken_delivery_of_the_other_band_does_not_cost_column_9(dual, part):
    batch(dual)
    edit(dual.files(part)[0], r"^(//.*)AmbF", r"\1Other")
    assert batch(dual, expect=1)[PASS][0] == "waiting"
    skipped = {S_PASS: {"skip": "broken"}}
    assert batch(dual, passes=skipped)[PASS][0] == "processed"


def test_a_delivery_in_fewer_files_takes_the_place_of_the_first(work):
    both = replace(IN_FOUR_FILES, bands=("X/X", "X/S"))
    work.simulate(both)
    batch(work)
    work.remove("OP_RG")
    work.simulate(replace(both, per_file=1200))
    assert states(batch(work)) == {PASS: "processed", S_PASS: "processed"}
    assert contents(work.out) == clean_bytes(work)


def test_files_that_are_unpacked_take_the_place_of_the_packed(short):
    plain = {path: path.read_bytes() for path in short.raw.iterdir()}
    for path, content in plain.items():
        path.rename(f"{path}.gz").write_bytes(gzip.compress(content))
    batch(short)
    short.remove(".gz")
    for path, content in plain.items():
        path.write_bytes(content)
    assert states(batch(short)) == {PASS: "processed"}


@pytest.mark.parametrize("is_there_already", [True, False])
def test_a_further_run_does_not_stand_for_one_that_has_gone(work, is_there_already):
    def next_run():
        work.simulate(like_short(start="2004-10-27T04:00:00", equipment_change_ns=30))
        work.remove("301_OP_[RG]")

    work.simulate(SHORT)
    if is_there_already:
        next_run()
    assert stays_as_it_is(work, lambda: (next_run(), work.remove("300_CL")))


@pytest.mark.parametrize(("samples", "state"), [(60, "processed"), (17, "waiting")])
def test_a_nearer_run_does_unless_it_falls_short(work, samples, state):
    work.simulate(replace(SHORT, calibration_samples=0), like_short(start="2004-10-26T21:00:00"))
    work.remove("OP_*_210000")
    batch(work)
    work.remove("_CL_")
    work.simulate(replace(SHORT, calibration_samples=samples))
    assert batch(work)[PASS][0] == state


def all_but_the_last_go_to_tape(work):
    work.simulate(IN_FOUR_FILES)
    batch(work)
    *purged, last = work.files("OP_RG")
    for path in purged:
        path.unlink()
    return last, (work.out / f"{PASS}.TAB").read_bytes()


def test_a_product_is_not_pruned_for_a_part_of_it_under_another_name(work):
    last, table = all_but_the_last_go_to_tape(work)
    retag([last], "235600")
    assert "has fewer rows" in cli("batch", work.options(), "--prune").out
    assert (work.out / f"{PASS}.TAB").read_bytes() == table


def test_process_packs_a_product_before_it_makes_a_shorter_one(work):
    _, table = all_but_the_last_go_to_tape(work)
    assert len(work.process("--force").rows()) == 300
    (packed,) = (work.out / "replaced").iterdir()
    assert zipfile.ZipFile(packed).read(f"{PASS}.TAB") == table


def test_a_run_that_arrives_takes_the_place_of_one_that_has_gone(short):
    batch(short)
    (path,) = short.files("_CL_RG")
    correct(path.rename(path.with_name("corrected.raw")))
    assert states(batch(short)) == {PASS: "processed"}


@pytest.mark.parametrize("is_edited", [False, True])
def test_a_pass_that_borrowed_a_calibration_leaves_its_owner_whole(work, monkeypatch, is_edited):
    owner, borrower = like_short(start="2004-10-26T02:00:00"), SHORT
    sections = {"output": {"extras": "pds4"}}
    nights = [(owner,), (owner, replace(borrower, calibration_samples=0)), (owner, borrower)]
    for night, scenarios in enumerate(nights):
        monkeypatch.setenv("SOURCE_DATE_EPOCH", str(1_700_000_000 + 86_400 * night))
        work.simulate(*scenarios)
        assert states(batch(work, **sections)) == {
            PASS if night else "M32ICL1L02_RGX_043000200_00": "processed"
        }
    if is_edited:
        label = min(work.out.glob("*_RCX_*.LBL"))
        label.write_bytes(label.read_bytes().replace(b"RDR", b"EDR"))
    found = [state for _, state in listed(work, **sections)]
    assert found == ["due" if is_edited else "current", "current"]
    deliver(work, expect=int(is_edited), **sections)
