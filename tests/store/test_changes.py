"""The reasons to make a pass again, or to leave it, one at a time."""

import os
import time
from unittest import mock

import pytest

from ifms_range.errors import TruncatedError
from ifms_range.inputs import cache
from ifms_range.inputs.choices import ALTERNATIVE_ORBITS
from ifms_range.spice.index import KERNEL_LEFT_OUT
from ifms_range.store import changes, failures, logs, processing, views
from ifms_range.store.changes import Changes
from ifms_range.store.manifest import InputFile
from ifms_range.store.states import Product, State, StateWithReason
from tests.altering import altered
from tests.batch.archive import DATES, A, B, C
from tests.store.history import look, state_messages, summary
from tests.support import edit


def since(work, **other_in_the_log):
    found, _ = look(work)
    record = altered(logs.read(str(work.out / f"{B}.LOG")), **other_in_the_log)
    return changes.since(record, found.recordings.by_name[B], found.inventory, found.earth)


def also(role, path):
    return lambda inputs: [*inputs, InputFile("0" * 64, role, str(path))]


def doubt(verdict, topic):
    return (verdict, topic, "cause", "remedy", None, False)


def test_a_doubt_that_has_gone_makes_a_pass_due_and_a_remark_does_not(made):
    doubts = [doubt("check", "a"), doubt("suspect", "z"), doubt("good", "remark")]
    found = since(made, choice_diagnostics=[*doubts, doubt("check", ALTERNATIVE_ORBITS)])
    assert found == Changes(("a warning no longer applies: a", "a warning no longer applies: z"))


def test_a_kernel_that_cannot_be_read_keeps_a_good_product_as_it_is(made):
    (made.spice / "later.bsp").write_bytes((made.spice / f"{DATES[B]}.bsp").read_bytes()[:1500])
    found = since(made)
    assert (
        found.reasons == (f"a new warning applies: {KERNEL_LEFT_OUT}",)
        and "later.bsp" in found.loss
    )
    assert since(made, choice_diagnostics=[doubt("check", KERNEL_LEFT_OUT)]) == Changes()
    assert since(made, choice_diagnostics=None) == Changes()  # release 0.1.0 had no such doubt


def test_a_band_that_is_readable_again_is_no_loss(made):
    found = since(made, blocked_bands=["another"])
    assert found == Changes(("a file of the other band or unit has become readable or unreadable",))
    assert since(made, blocked_bands=None) == Changes()


@pytest.mark.parametrize("role", ["forecast", "gain", "kernel"])
def test_an_input_that_has_vanished_is_a_loss_and_one_that_is_put_aside_is_not(made, role):
    path, reasons = made.root / "aside", (f"{role} file no longer used: aside",)
    found = since(made, inputs=also(role, path))
    assert found.reasons == reasons and found.loss.startswith("its input aside is gone")
    path.touch()
    assert since(made, inputs=also(role, path)) == Changes(reasons)


@pytest.mark.parametrize(
    ("role", "is_a_loss"), [("forecast", False), ("ionosphere", False), ("drift", True)]
)
def test_the_days_own_ionosphere_file_takes_the_place_of_a_forecast(made, role, is_a_loss):
    def before(inputs):
        return also(role, "/gone")([each for each in inputs if each.role != "ionosphere"])

    found = since(made, inputs=before)
    assert found.reasons[0] == "new ionosphere file: CGIM3020.04N_P"
    assert bool(found.loss) == is_a_loss


def test_text_kernels_in_another_order_make_a_pass_due(made):
    for number, name in enumerate("ab"):
        (made.spice / f"{name}.tpc").write_text(f"KPL/PCK\n\\begindata\nSPARE = {number}\n")
    made.process("--only", B)
    assert since(made) == Changes()
    found = since(made, inputs=lambda inputs: inputs[::-1])
    assert found == Changes(("the kernels are in another order",))


def test_a_calibration_that_has_another_count_makes_a_pass_due(made):
    for count in (-1, 1):
        found = since(made, calibration_count=count)
        assert found == Changes(("its calibration table has another name now",))


def test_new_earth_orientation_is_taken_to_move_a_pass_that_logged_no_light_times(made):
    assert look(made)[0].earth.moves(None, None, mock.Mock(light_times=[]), [])


@pytest.mark.parametrize(
    ("age_minutes", "words"),
    [
        (6.9, "waiting: "), (7.1, "due: changed"), (-6.9, "waiting: "),
        (-7.1, "in the future, so this run does not wait for it"),
    ],
)  # fmt: skip
def test_an_unfinished_file_is_waited_for_as_long_as_the_options_say(made, age_minutes, words):
    edit(path := made.files("302_OP_RG")[-1], r"\n[^\n]*\n\Z", "\n")
    os.utime(path, (time.time() - 60 * age_minutes,) * 2)
    said = state_messages(made, batch={"settle_minutes": 7})[B]
    assert words in said and ("future" in said) == ("future" in words)


@pytest.mark.parametrize(("ahead_s", "is_said"), [(59.5, False), (60, True)])
def test_a_file_servers_clock_may_be_a_minute_ahead(made, tmp_path, monkeypatch, ahead_s, is_said):
    os.utime(tmp_path, (0, 1e9 + ahead_s))
    found, _ = look(made, batch={"settle_minutes": 0})
    monkeypatch.setattr(time, "time", lambda: 1e9)
    said = found.state_after(TruncatedError("cut short", "Wait.", str(tmp_path))).reason
    assert ("2001-09-09 01:47 UTC" in said) == is_said


def test_a_file_that_fits_no_pass_is_listed_by_its_path(made):
    (path := made.raw / "NN11_MEX1_2004_310_OP_RG_030000_0000.raw").write_text("not what it says")
    assert [(each.name, each.state) for each in look(made)[1].faults] == [(str(path), "failed")]


def test_processing_one_pass_leaves_the_failure_of_another(made):
    failures.keep(str(made.out), A, failure := StateWithReason(State.FAILED, "why"))
    made.process()
    assert failures.read(str(made.out)) == {}
    failures.keep(str(made.out), A, failure)
    processing.take_stock(look(made)[0].inventory)
    assert failures.read(str(made.out)) == {A: failure}


def exclude(start, end, **more):
    return {"exclude": [[f"{DATES[B]}T{start}", f"{DATES[B]}T{end}"]], **more}


@pytest.mark.parametrize(
    ("start", "end", "matches"),
    [
        ("02:00:00", "02:59:59", False), ("02:00:00", "03:00:00", True),
        ("03:01:59", "04:00:00", True), ("03:02:00", "04:00:00", False),
    ],
)  # fmt: skip
def test_an_exclusion_that_matches_no_sample_gets_a_warning(made, start, end, matches):
    _, index = look(made, passes={B: exclude(start, end)})
    assert ["matches no sample" in each for each in index.warnings] == [True] * (not matches)


def test_an_ignored_file_that_does_not_exist_gets_a_warning(made):
    _, index = look(made, passes={B: {"ignore": ["iono/CGIM3020.04N_P", "iono/CGIM3020.04N"]}})
    (warning,) = index.warnings
    assert "iono/CGIM3020.04N matches no input file" in warning


def test_an_entry_is_remembered_as_the_releases_have_stored_it(made):
    """The key is in users' folders. With another, a name that has shifted would go unnoticed."""
    recorded = {f"{B} 1ead1e39ccad0b70": {B: "2004-10-28T03:00:30.000"}}
    with pytest.MonkeyPatch.context() as earlier:
        earlier.setattr(cache, "VERSION", "0.0.1")
        cache.save(str(made.out), "decided", recorded)
    (warning,) = look(made, passes={B: {"skip": "never locked"}})[1].warnings
    assert "that name now belongs to the recording of 2004-10-28T03:00:00.000" in warning
    assert look(made, passes={B: {"skip": "another reason"}})[1].warnings == []
    assert cache.load(str(made.out), "decided") != recorded


def test_without_raw_files_only_an_entry_that_reaches_a_product_is_a_change(made):
    inside = exclude("03:01:00", "03:01:10")
    elsewhere = [[f"{DATES[name]}T03:01:00", f"{DATES[name]}T03:01:10"] for name in (A, C)]
    made.process("--only", B, passes={B: inside})
    made.remove("_302_")
    for entry, is_changed in [
        (inside, False),
        ({"exclude": inside["exclude"] + elsewhere}, False),
        ({"exclude": elsewhere}, True),
        (exclude("03:01:00", "03:01:11"), True),
        (inside | {"ignore": ["iono/CGIM3020.04N_P"]}, True),
    ]:
        said = state_messages(made, passes={B: entry}).get(B, "")
        assert ("made with other options (passes)" in said) == is_changed, entry
    assert "(passes)" in state_messages(made)[B]


def test_an_exclusion_counts_wherever_it_begins_or_ends(made):
    times = [
        ["2004-10-01T00:00", "2004-10-28T03:00:40"],
        ["2004-10-28T03:01:50", "2004-12-01T00:00"],
    ]
    made.process("--only", B, passes={B: {"exclude": times}})
    made.remove("_302_")
    assert B not in state_messages(made, passes={B: {"exclude": times}})


@pytest.mark.parametrize(
    ("now", "are_all", "is_marked"),
    [
        ({A: "current", B: "current", C: "current"}, True, False),
        ({A: "current", B: "current"}, False, False),
        ({A: "current", B: "current"}, True, True),
        ({A: "due"}, False, True),
        ({"another": "current"}, False, True),
    ],
    ids=str,
)
def test_a_summary_is_out_of_date_once_it_has_other_states(made, now, are_all, is_marked):
    summary(made)
    products = [Product(name, State(word), log=f"{name}.LOG") for name, word in now.items()]
    views.SUMMARY.compare(str(made.out), products, are_all)
    assert views.is_summary_out_of_date(str(made.out)) == is_marked
