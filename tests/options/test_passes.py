"""The `passes` section and `--only`: the user decides, and only the passes named are touched."""

import json
import shutil

import numpy as np
import pytest

import ifms_range
from tests import orbits
from tests.faults import shift
from tests.inputs.test_deliveries import deliver_again, later
from tests.stages.test_delays import move_calibration
from tests.support import SHORT, Work, cli, contents, edit, like_short

FIRST, SECOND = "M32ICL1L02_RGX_043002355_00", "M32ICL1L02_RGX_043010300_00"
S_BAND = "M32ICL3L02_RGS_043002355_00"


@pytest.fixture
def two(short):
    short.simulate(like_short(start="2004-10-27T03:00:00", samples=60))
    return short


def batch(work, expect=0, **sections):
    run = cli("batch", work.options(**sections), "--json", expect=expect)
    return {each["name"]: each["state"] for each in json.loads(run.out)["passes"]}


def test_a_skipped_pass_is_named_with_its_reason_and_is_no_failure(two):
    two.files("OP_RG_235500_0001")[0].write_text("never locked")
    passes = {"m32*": {"skip": "never locked"}, SECOND: {"skip": False}}
    run = two.process(passes=passes)
    assert f"{FIRST}: skipped: never locked" in run.out and run.path(".LOG").stem == SECOND
    for _ in range(2):  # the second time from the batch's state
        assert batch(two, passes=passes) == {FIRST: "skipped"}
        assert cli("batch", two.options(passes=passes)).out == ""


@pytest.mark.parametrize(
    "exclude",
    [[["2004-10-26T23:58:00", "2004-10-26T23:59:00"]], ["2004-10-26 23:58", "2004-300T23:59:00Z"]],
)
def test_excluded_times_are_inclusive_and_logged(short, exclude):
    run = short.process(passes={FIRST: {"exclude": exclude}})
    assert (
        len(run.rows()) == 570 - 61 and run.err == "" and "excluded by the options: 61" in run.log
    )
    assert "2004-10-26T23:58:00.000 to 2004-10-26T23:59:00.000" in run.log


@pytest.mark.parametrize("ignore", ["raw/v2", "raw/V2/*.raw", "raw/v*"])
def test_ignoring_one_of_two_deliveries(short, clean_table, ignore):
    deliver_again(short, "_RG_", 2, later)
    (short.raw / "v2/NN11_MEX1_2004_300_OP_RG_235500_0002.raw").write_text("broken")
    run = short.process(passes={FIRST: {"ignore": ignore}})
    assert (
        run.path(".TAB").read_bytes() == clean_table and run.err == "" and "Ignored, as" in run.log
    )


def test_any_kind_of_input_can_be_ignored(short):
    orbits.write(short.spice / "ORMM_00001.BSP", SHORT.time_s[0] - 9000, SHORT.time_s[-1], 1)
    move_calibration(short, "20041026.22")
    ignore = ["spice/ORMM*", "raw/*_CL_*", "raw/*_G2_*", "raw/*_ME_*", "iono"]
    run = short.process(passes={"*": {"ignore": ignore}})
    assert "(-41): orbit.bsp" in run.log and run.rows()[0][9] == "0.000004500"
    assert all(f"F Processing with {kind}" in run.log for kind in ("AGC", "MET", "CGIM"))


def test_later_entries_win_and_each_change_redoes_only_its_passes(two):
    passes = {"M32*": {"calibration": {"z_correction_ns": {"X": 50}, "transponder": 2}}}
    assert len(batch(two)) == 2 and len(batch(two, passes=passes)) == 2
    passes[SECOND] = {"calibration": {"z_correction_ns": {"X": 40}}}
    assert batch(two, passes=passes) == {SECOND: "processed"}
    log = (two.out / f"{SECOND}.LOG").read_text()
    assert (
        f"40.000 ns (passes.{SECOND}.calibration.z_correction_ns)" in log and "transponder 2" in log
    )
    passes["M32*"]["exclude"] = [["2004-10-26T23:58:00", "2004-10-26T23:59:00"]]
    assert batch(two, passes=passes) == {FIRST: "processed"}
    passes[SECOND]["quality"] = {"residual_limit_m": 0.1}
    assert batch(two, passes=passes) == {SECOND: "processed"}
    del passes[SECOND]
    assert batch(two, passes=passes) == {SECOND: "processed"} and batch(two, passes=passes) == {}


def test_the_other_band_keeps_its_own_entries_and_reprocess_honours_all(dual):
    shift(dual.files("NN13*OP_RG")[1], 50e-9, slice(0, 60))
    passes = {
        S_BAND: {"exclude": [["2004-10-27T00:00:00", "2004-10-27T00:00:59"]]},
        FIRST: {"calibration": {"z_correction_ns": 55}, "ignore": "raw/*_G2_*"},
    }
    batch(dual)
    assert len(batch(dual, passes=passes)) == 2
    run = dual.process(passes=passes)
    assert (run.column(9) < -1).sum() == 60 and "Z-CORRECTION X/S: 59.580" in run.log
    before = contents(dual.out)
    for kind in ("RGX", "RGS"):
        cli("reprocess", run.path(".LOG", kind))
    after = contents(dual.out)
    assert after.keys() == before.keys()
    assert all(after[name] == before[name] for name in before if not name.endswith(("LOG", "json")))
    assert batch(dual, passes=passes) == {}
    assert batch(dual, passes=passes | {S_BAND: {"skip": "slipped"}}) == {
        FIRST: "processed",
        S_BAND: "skipped",
    }


def test_an_entry_can_give_the_band_that_the_header_lacks(short):
    for path in short.files("_RG_"):
        edit(path, r".*FreqTR.*\n", "", count=0)
    assert "downlink_band" in short.refusal()
    short.remove("_CL_")
    given = {"downlink_band": "X", "equipment_delay_ns": 4487}
    assert np.abs(short.process(passes={FIRST: {"calibration": given}}).residual_ns()).max() < 1.001


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"M62*": {"skip": "x"}}, "passes.M62* matches no pass"),
        ({FIRST: {"ignore": "raw/v3"}}, "v3 matches no input file"),
        ({FIRST: {"exclude": ["2005-10-26T23:58", "2005-10-26T23:59"]}}, "matches no sample"),
    ],
)
def test_an_entry_that_matches_nothing_is_a_warning(short, entry, words):
    assert words in short.process(passes=entry).err
    assert all(words in cli("batch", short.options(passes=entry)).err for _ in range(2))
    with pytest.warns(UserWarning, match="matches no"):
        ifms_range.process(short.options(passes=entry))


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"skipp": "x"}, "Did you mean passes.M32*.skip?"),
        ({"exclude": [["2004-10-27T01:00", "2004-10-27T00:00"]]}, "a start and an end"),
        ({"exclude": [["08:10", "08:12"]]}, "should be a UTC time"),
        ({"calibration": {"transponder": 3}}, "passes.M32*.calibration.transponder"),
    ],
)
def test_a_mistake_in_an_entry(short, entry, words):
    assert words in short.refusal(2, passes={"M32*": entry})


def test_only(two):
    (two.raw / "NN11_MEX1_2004_310_OP_RG_000000_0000.raw").write_text("words")
    assert two.process("--only", "*_04301*").path(".LOG").stem == SECOND
    assert FIRST in two.process("--only", "M62*", expect=2).err


@pytest.mark.parametrize("inputs", ["raw", "raw/*.raw", ["raw", "more"]])
def test_a_batch_whose_inputs_have_vanished_fails(short, inputs):
    more = Work(short.root / "other")
    more.simulate(like_short(start="2004-10-27T03:00:00", samples=60))
    more.raw.rename(short.root / "more")
    options = short.options(inputs={"ifms": inputs})
    cli("batch", options)
    before = contents(short.out)
    shutil.rmtree(short.raw)
    short.raw.mkdir()
    assert (
        "Check that it is mounted" in cli("batch", options, expect=1).err
        and contents(short.out) == before
    )


def test_an_empty_tree_is_no_fault_before_the_first_delivery(short):
    (short.root / "incoming").mkdir()
    assert batch(short, inputs={"ifms": "incoming"}) == {}
    assert len(batch(short, inputs={"ifms": ["raw", "incoming"]})) == 1
    short.simulate(like_short(start="2004-10-27T03:00:00", samples=60))
    short.remove("_300_")
    assert batch(short, inputs={"ifms": ["raw", "incoming"]}) == {SECOND: "processed"}
