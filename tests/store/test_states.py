"""Output folders with a history: which products count, and what is due."""

import json
import shutil

import pytest

import ifms_range
from ifms_range import storage
from ifms_range.simulate.demo import write_orbit
from tests import faults, orbits
from tests.batch.archive import DATES, A, B, C, batch, clean_bytes, states
from tests.store.history import deliver, delivered, listed, retag, summary, verdicts
from tests.support import SHORT, cli, contents, edit, edit_rows, like_short, set_field

ALL_CURRENT = [(name, "current") for name in DATES]
ADDED = {"z_correction_sign": "add"}
X_BAND, S_BAND = "M32ICL1L02_RGX_043002355_00", "M32ICL3L02_RGS_043002355_00"


@pytest.mark.parametrize("layout", ["daily", "archive"])
def test_an_abandoned_layout_is_superseded_and_can_be_pruned(tree, layout):
    batch(tree)
    before, clean = summary(tree)[1], contents(tree.out)
    batch(tree, output={"layout": layout}, calibration=ADDED)
    assert batch(tree) == {}
    run, passes = summary(tree)
    assert (
        passes["residual"] == before["residual"]
    ).all() and "3 products are superseded" in run.out

    untouched = contents(tree.out)
    assert cli("batch", tree.options(), "--prune", "--dry-run").out.count("superseded  ") == 3
    assert contents(tree.out) == untouched
    assert cli("batch", tree.options(), "--prune").out.count("removed  ") == 3
    assert contents(tree.out) == clean
    assert {path.name for path in tree.out.iterdir() if path.is_dir()} == {".ifms-range", "summary"}


def test_a_new_layout_is_due_until_it_has_been_made(tree):
    batch(tree)
    assert listed(tree, output={"layout": "daily"}) == [(name, "due") for name in DATES]


def test_pruning_spares_what_is_altered_foreign_or_still_needed(tree):
    batch(tree, output={"layout": "daily"})
    batch(tree)
    edit(next((tree.out / "2004").rglob(f"{A}.LBL")), "MARS EXPRESS", "MARS EXPRESZ")
    (tree.out / "2004/302/notes.txt").write_text("mine")
    (tree.out / f"{C}.TAB").write_text("so its successor is not whole")
    said = json.loads(cli("batch", tree.options(), "--prune", "--json", expect=1).out)
    assert [(each["log"], each["is_removed"]) for each in said["superseded"]] == [
        (f"2004/300/{A}.LOG", False),
        (f"2004/304/{C}.LOG", False),
        (f"2004/302/{B}.LOG", True),
    ]
    assert [len(list(day.iterdir())) for day in sorted(tree.out.glob("2004/*"))] == [6, 1, 6]


@pytest.mark.parametrize("folder", ["trial", "2004/300", "EXTRAS/ANCILLARY/MRS/LOGFILES"])
def test_a_copy_in_a_subfolder_is_not_ours_to_count_or_to_prune(tree, folder):
    batch(tree)
    tree.process("--output", tree.out / folder, calibration=ADDED)
    tree.remove("_304_")  # so that the copy is the newer of two products without raw files
    copy = contents(tree.out / folder)
    assert batch(tree, "--prune") == {} and contents(tree.out / folder) == copy
    passes = summary(tree)[1]
    assert list(passes["product"]) == [A, B, C] and set(passes["z_sign"]) == {"subtract"}


def test_a_dry_run_lists_what_the_due_passes_would_supersede(tree):
    batch(tree)
    options = tree.options(output={"layout": "daily"})
    assert cli("batch", options, "--prune", "--dry-run").out.count("superseded  ") == 3
    assert cli("batch", options, "--prune").out.count("removed  ") == 3


def test_a_pass_that_fails_on_a_second_delivery_no_longer_counts(tree):
    batch(tree)
    path = tree.files("302_OP_RG")[0]
    sound = path.read_bytes()
    edit_rows(path, lambda rows: set_field(rows, 2, "x"))
    batch(tree, expect=1)
    run, passes = summary(tree)
    assert list(passes["state"]) == ["current", "failed", "current"] and f"{B}, failed" in run.out
    assert ifms_range.summary(tree.options())["fit"]["passes"].max() == 2
    assert f"{B}: failed" in deliver(tree).out and delivered(tree) == [A, C]
    path.write_bytes(sound)
    assert listed(tree) == ALL_CURRENT and batch(tree) == {}


def test_a_pass_whose_only_file_is_unreadable_has_not_gone_to_tape(tree):
    batch(tree)
    for path in tree.files("302_OP_RG"):
        path.write_text("not what it was")
    assert listed(tree)[1] == (B, "failed")


@pytest.mark.parametrize("raw_files", ["at hand", "unreachable", "gone"])
def test_a_band_that_a_skipped_band_has_corrected_is_not_delivered(dual, raw_files):
    dual.simulate(like_short(start="2004-10-27T03:00:00", samples=60))
    batch(dual)
    if raw_files == "unreachable":
        dual.spice.rename(dual.root / "elsewhere")
    elif "gone" in raw_files:
        dual.remove("_300_")
    said = deliver(dual, passes={S_BAND: {"skip": "slipped"}}).out
    assert f"{X_BAND}: {'waiting' if 'gone' in raw_files else 'due'}" in said
    assert delivered(dual) == ["M32ICL1L02_RGX_043010300_00"]


def test_a_band_is_due_when_the_other_becomes_readable(dual):
    broken = dual.raw / "NN13_MEX1_2004_300_OP_RG_235500_0002.raw"
    broken.write_text("not what its name says")
    assert states(batch(dual, expect=1))[X_BAND] == "processed"
    broken.unlink()
    assert states(batch(dual)) == {X_BAND: "processed", S_BAND: "processed"}
    assert contents(dual.out) == clean_bytes(dual)


def test_a_mistyped_name_is_a_warning_of_every_command(tree):
    batch(tree)
    passes = {B.replace("RGX", "RXG"): {"skip": "x"}}
    assert "matches no pass" in summary(tree, passes=passes)[0].err
    assert "matches no pass" in deliver(tree, passes=passes).err
    with pytest.warns(UserWarning, match="matches no pass"):
        ifms_range.summary(tree.options(passes=passes))


def test_products_whose_raw_files_have_gone_to_tape_still_count(tree):
    passes = {B: {"exclude": [[f"{DATES[B]}T03:01:00", f"{DATES[B]}T03:01:10"]]}}
    batch(tree, passes=passes)
    tree.remove("_302_")
    run = cli("batch", tree.options(passes=passes))
    assert (run.out, run.err) == ("", "")
    assert listed(tree, passes=passes) == [(A, "current"), (B, "no raw files"), (C, "current")]
    assert deliver(tree, passes=passes).err == "" and delivered(tree) == [A, B, C]
    assert [name for name, _ in listed(tree, passes={B: {"skip": "x"}})] == [A, C]

    other = {"passes": passes, "calibration": {"transponder": 2}}
    batch(tree, **other)
    assert f"{B}: outdated (it was made with other options (calibration.transponder)" in (
        deliver(tree, **other).out
    )
    assert delivered(tree) == [A, B, C]  # the volume keeps what it had


@pytest.mark.parametrize(
    ("lose", "state"),
    [
        (lambda work: shutil.rmtree(work.raw), "no raw files"),
        (lambda work: work.remove("NN"), "no raw files"),
        (lambda work: shutil.rmtree(work.spice), "current"),
    ],
)
def test_without_the_inputs_summary_and_deliver_go_by_the_records(tree, lose, state):
    batch(tree)
    edit_rows(tree.files("304_OP_RG")[0], lambda rows: set_field(rows, 2, "x"))
    batch(tree, expect=1)
    lose(tree)
    assert listed(tree) == [(A, state), (B, state), (C, "failed")]
    for run in (summary(tree)[0], deliver(tree)):
        assert "the inputs cannot be reached" in run.err
    assert delivered(tree) == [A, B]


def test_a_kernel_that_was_half_downloaded_leaves_no_doubt_behind(tree):
    path = tree.spice / "next_year.bsp"
    write_orbit(path, 2e8, 2.1e8)
    whole = path.read_bytes()
    path.write_bytes(whole[:1500])
    batch(tree)
    assert set(verdicts(tree.out).values()) == {"check"}
    path.write_bytes(whole)
    assert len(batch(tree)) == 3 and contents(tree.out) == clean_bytes(tree)

    before = contents(tree.out)
    path.write_bytes(whole[:1500])  # nor does the next download cost the products
    assert "that it may need" in batch(tree)[A][1] and contents(tree.out) == before
    path.unlink()
    assert batch(tree) == {}


def test_replacing_the_losing_one_of_two_orbits_renews_the_verdict(short):
    span_s = SHORT.time_s[0] - 7200, SHORT.time_s[-1] + 7200
    for shift_km, verdict in ((0, "good"), (0.1, "check"), (0, "good")):
        orbits.write(short.spice / "another.bsp", *span_s, shift_km)
        batch(short)
        assert verdicts(short.out) == {X_BAND: verdict}
    orbits.write(short.spice / "another.bsp", *span_s, comment="SIMULATED AGAIN")
    assert batch(short) == {}


def test_the_breadth_of_an_entry_counts_towards_being_due(short):
    short.simulate(like_short(start="2004-10-27T09:00:00", samples=60, antenna="CB1"))
    entry = {"calibration": {"z_correction_ns": 55}}
    for pattern, verdict in (("M32*", "good"), ("M*", "check"), ("M32*", "good")):
        batch(short, passes={pattern: entry})
        assert verdicts(short.out)[X_BAND] == verdict


def test_a_broken_ionosphere_file_for_a_bare_day_fails_as_in_a_clean_run(tree):
    (tree.iono / "CGIM3020.04N_P").unlink()
    batch(tree)
    (tree.iono / "CGIM3020.04N").write_text("<html>404</html>\n")
    assert states(batch(tree, expect=1)) == {B: "failed"}


def test_only_a_producer_that_the_options_name_makes_passes_due(tree):
    batch(tree, producer_id="first")  # as an earlier release took it from the login
    assert batch(tree) == {}
    shutil.rmtree(tree.out / ".ifms-range")
    assert batch(tree) == {} and batch(tree, producer_id="first") == {}
    assert len(batch(tree, producer_id="third")) == 3


@pytest.mark.parametrize("entry", [{"calibration": ADDED}, {"ignore": "raw/*_CL_*_0001.raw"}])
def test_two_passes_with_different_options_that_share_a_calibration_settle(
    work, monkeypatch, entry
):
    monkeypatch.delenv("SOURCE_DATE_EPOCH")
    first = like_short(samples=60, per_file=40, acquisition=10)
    work.simulate(first, like_short(start="2004-10-27T00:20:00", samples=60, calibration_samples=0))
    sections = {"passes": {X_BAND: entry}, "output": {"extras": "pds4"}}
    assert len(batch(work, "--jobs", 1, **sections)) == 2
    for _ in range(2):
        shutil.rmtree(work.out / ".ifms-range")
        assert batch(work, **sections) == {}
    cli("verify", deliver(work, **sections).folder)


def test_a_calibration_table_follows_its_name_when_an_earlier_run_of_its_minute_arrives(tree):
    batch(tree)
    (path,) = tree.files("302_CL")
    early = path.with_name("early.raw")
    early.write_text(path.read_text().replace("MEX1", "ROSE"))
    retag([path], "021510")
    batch(tree)
    early.unlink()
    assert batch(tree) == {B: ("processed", "its calibration table has another name now")}


def test_a_table_that_is_edited_is_not_current_though_its_size_is_the_same(tree):
    batch(tree)
    table = tree.out / f"{B}.TAB"
    table.write_bytes(table.read_bytes().replace(b"0.000004487", b"0.000004488", 1))
    assert listed(tree)[1] == (B, "due") and "--force" in batch(tree, expect=1)[B][1]
    assert states(batch(tree, "--force")) == {B: "processed"}
    table.touch()
    assert batch(tree) == {}


def test_a_batch_of_some_days_prunes_only_their_passes(tree):
    batch(tree, output={"layout": "daily"})
    batch(tree)
    assert cli("batch", tree.options(), "--prune", "--until", DATES[A]).out.count("removed  ") == 1
    assert sorted(path.stem for path in tree.out.glob("2004/*/*.LOG")) == [B, C]


@pytest.mark.parametrize("has_new_inputs", [False, True])
def test_the_options_still_choose_between_two_products_once_the_raw_files_are_gone(
    tree, has_new_inputs
):
    """Unless the older one was made from other inputs: then neither is sure, and both stay."""
    batch(tree)
    if has_new_inputs:
        faults.shift(tree.files("302_OP_RG")[1], 1e-9)
    batch(tree, output={"layout": "daily"}, calibration=ADDED)
    tree.remove("_302_")
    run = cli("batch", tree.options(), "--prune")
    assert (tree.out / f"{B}.TAB").exists() and ("is outdated" in run.out) == has_new_inputs
    assert len(list(tree.out.rglob(f"{B}.TAB"))) == 1 + has_new_inputs
    assert listed(tree)[1] == (B, "outdated" if has_new_inputs else "no raw files")


def test_a_failure_that_may_have_been_mended_is_given_as_that_of_the_last_try(tree):
    path = tree.files("302_OP_RG")[0]
    whole = path.read_bytes()
    edit_rows(path, lambda rows: set_field(rows, 2, "x"))
    batch(tree, expect=1)
    path.write_bytes(whole)
    assert "when last tried" in deliver(tree, expect=None).out


@pytest.mark.parametrize("size", [100, 1500, 6000])
def test_a_log_that_is_cut_short_is_not_to_be_fetched(tree, size):
    batch(tree)
    log = tree.out / f"{B}.LOG"
    log.write_bytes(log.read_bytes()[:size])
    said = summary(tree)[0].err
    assert "Restore it" in said and "Fetch" not in said


def test_an_exclusion_on_another_day_is_no_change_to_a_product_without_raw_files(tree):
    passes = {"*": {"exclude": [["2004-10-26T03:01:00", "2004-10-26T03:01:10"]]}}
    batch(tree, passes=passes)
    tree.remove("_302_")
    log = tree.out / f"{B}.json"
    entry = json.dumps({B: passes["*"]})  # release 0.2.0 logged every interval of an entry
    edit(log, r'"passes": \{[^{}]*(\{[^{}]*\})?\}', f'"passes": {entry}')
    assert listed(tree, passes=passes)[1] == (B, "no raw files")


def test_pruning_leaves_a_product_whose_successor_waits(tree):
    batch(tree)
    batch(tree, output={"layout": "daily"})
    (tree.spice / f"{DATES[A]}.bsp").unlink()
    said = cli("batch", tree.options(output={"layout": "daily"}), "--prune", expect=None).out
    assert said.count("removed  ") == 2 and (tree.out / f"{A}.TAB").exists()
    assert said.count("is waiting") == 1


def test_a_table_that_cannot_be_pruned_now_stays_whole(tree):
    batch(tree)
    batch(tree, output={"layout": "daily"})
    options = tree.options(output={"layout": "daily"})
    with storage.lock(str(tree.out), B):
        said = cli("batch", options, "--prune", expect=None).out
    assert "another run is working on it" in said and said.count("removed  ") == 2
    assert {path.suffix for path in tree.out.glob(f"{B}.*")} == {".TAB", ".LBL", ".LOG", ".json"}


@pytest.mark.usefixtures("blank_plots")
def test_a_skipped_pass_outside_a_batchs_days_is_skipped_on_its_page(tree):
    sections = {"passes": {A: {"skip": "never locked"}}, "output": {"extras": "report"}}
    assert states(batch(tree, "--since", DATES[C], **sections)) == {C: "processed"}
    assert "skipped: never locked" in (tree.out / "index.html").read_text()
