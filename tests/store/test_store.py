"""Whether a product's files are whole, and what may be pruned."""

import os
import shutil

import pytest

from ifms_range import storage
from ifms_range.store import pruning
from tests.batch.archive import A, B, C, batch
from tests.store.history import look, retag, state_messages
from tests.support import contents, edit

DAILY = {"output": {"layout": "daily"}}


def spoil(path, size_change=0, after_the_log_s=0):
    content, log = path.read_bytes(), next(path.parent.glob(f"*_{path.name[15:20]}*.LOG"))
    path.write_bytes(b"#" * (1 + size_change) + content[1:])
    os.utime(path, ns=(0, log.stat().st_mtime_ns + after_the_log_s * 10**9))


def damage(work, thorough=False):
    store = look(work)[0].store
    return store.damage(store.stored(f"{B}.LOG"), thorough)


@pytest.mark.parametrize("pattern", [f"{B}.TAB", "*RCX_04302*.TAB"])
@pytest.mark.parametrize(
    ("size_change", "after_the_log_s", "is_seen_at_a_glance"),
    [(0, -1, False), (0, 0, False), (0, 1, True), (1, -1, True), (-1, -1, True)],
)
def test_a_file_is_read_if_its_size_or_its_date_gives_cause(
    made, pattern, size_change, after_the_log_s, is_seen_at_a_glance
):
    (path,) = made.out.glob(pattern)
    spoil(path, size_change, after_the_log_s)
    assert damage(made, thorough=True) == [f"product altered: {path.name}"]
    assert bool(damage(made)) == is_seen_at_a_glance


def test_a_file_that_is_touched_is_whole_and_one_that_cannot_be_read_is_not(made):
    (path := made.out / f"{B}.TAB").touch()
    assert damage(made) == []
    path.unlink()
    assert damage(made) == [f"product missing: {path.name}"]
    path.mkdir()
    assert damage(made) == [f"product altered: {path.name}"]


def test_a_log_that_cannot_be_read_fails_its_product_once_the_raw_files_are_gone(made):
    edit(made.out / f"{B}.LOG", r"^VALID: \d+", "VALID: none")
    assert state_messages(made) == {B: "due: its log cannot be read"}
    made.remove("_302_")
    _, index = look(made)
    assert [p.state for p in index.products] == ["current", "failed", "current"]
    assert "is not a complete log" in index.products[1].reason == index.warnings[-1]


def prune(work, dry_run=False, **sections):
    """Why each product goes or stays."""
    found = pruning.prune(*look(work, **sections), lambda _: True, dry_run)
    return {each.log.removesuffix(".LOG"): (each.is_removed, each.reason) for each in found}


@pytest.fixture
def twice(made):
    """B has a product in the daily layout too, which today's options do not ask for."""
    made.process("--only", B, **DAILY)
    return made


OLD = f"2004/302/{B}"


@pytest.mark.parametrize("dry_run", [True, False])
def test_nothing_goes_for_a_successor_that_only_looks_whole(twice, dry_run):
    spoil(twice.out / f"{B}.TAB")
    before = contents(twice.out)
    reason = f"its successor, {B}.LOG, is incomplete or damaged (product altered: {B}.TAB)"
    assert prune(twice, dry_run) == {OLD: (False, reason)} and contents(twice.out) == before


def test_a_successor_that_is_due_counts_only_in_a_dry_run(twice):
    (twice.out / f"{B}.TAB").unlink()
    assert prune(twice) == {OLD: (False, f"its successor, {B}.LOG, is due")}
    assert prune(twice, dry_run=True) == {
        OLD: (True, f"{B}.LOG replaces it, for the same recording")
    }
    skipped = prune(twice, dry_run=True, passes={B: {"skip": "never locked"}})
    assert skipped == {OLD: (False, f"its successor, {B}.LOG, is skipped")}


def test_only_a_dry_run_looks_ahead_to_the_next_layout(made):
    spoil(made.out / f"{C}.LBL")
    sections = DAILY | {"passes": {A: {"skip": "never locked"}}}
    assert prune(made, **sections) == {}
    assert prune(made, dry_run=True, **sections) == {
        B: (True, f"{OLD}.LOG will replace it"),
        C: (False, f"{C}.LBL has been altered since it was written; remove it by hand if you wish"),
    }
    assert prune(made, dry_run=True, calibration={"z_correction_sign": "add"}) == {}


def test_a_pruning_that_was_cut_short_can_be_finished(twice):
    (twice.out / f"{OLD}.TAB").unlink()
    assert prune(twice)[OLD][0] and not (twice.out / "2004").exists()


def test_tables_go_before_their_labels_and_then_the_log(twice, monkeypatch):
    removed = []
    monkeypatch.setattr(pruning.storage, "remove", lambda _, place: removed.append(place[-3:]))
    prune(twice)
    assert removed == ["TAB", "TAB", "LBL", "LBL", "LOG", "son"]


def test_what_another_run_holds_or_has_just_renewed_stays(twice):
    before = contents(twice.out / "2004")
    with storage.lock(str(twice.out), B):
        assert prune(twice) == {OLD: (False, "another run is working on it")}

    (log := twice.out / f"{OLD}.LOG").touch()
    twice.process("--only", A, **DAILY)
    found = pruning.prune(*look(twice), lambda _: True, dry_run=False)
    assert next(found).log == f"2004/300/{A}.LOG"
    shutil.copy(log, twice.root / "renewed")
    (twice.root / "renewed").replace(log)
    assert [each.is_removed for each in found] == [False]
    assert contents(twice.out / "2004") == before


def test_a_damaged_calibration_that_the_successor_shares_is_the_successors_to_mend(made):
    retag(made.files("302_OP_RG"), "025900")
    made.process("--only", "*0259_00")
    spoil(next(made.out.glob("*RCX_04302*.TAB")), size_change=1)
    assert [is_removed for is_removed, _ in prune(made, dry_run=True).values()] == [True]


def test_a_pass_without_a_product_does_not_end_the_pruning(twice):
    (twice.out / f"{A}.LOG").unlink()
    assert prune(twice)[OLD][0]


def test_that_a_product_is_superseded_outlasts_the_raw_files_and_the_hidden_folder(twice):
    batch(twice)
    twice.remove("_302_")
    shutil.rmtree(twice.out / ".ifms-range")
    assert prune(twice) == {OLD: (True, f"{B}.LOG replaces it, for the same recording")}
