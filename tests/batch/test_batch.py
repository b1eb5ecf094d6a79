"""A batch among late, broken and lost files, and the ways to run it."""

import os
import pty
import signal
import time

import pytest

from ifms_range import pipeline
from ifms_range.commands.batch import Outcome, Run, said_once
from ifms_range.inputs import cache
from ifms_range.simulate.passes import KLOBUCHAR, write_cgim
from tests.batch.archive import (
    DAY_302,
    A,
    B,
    C,
    assert_no_debris,
    batch,
    clean_bytes,
    held_back,
    orbit_for,
    states,
)
from tests.support import (
    cli,
    contents,
    edit_rows,
    set_field,
    spawn,
)


@pytest.mark.parametrize("share", [0, 0.05, 0.7])
def test_a_file_being_written_waits(tree, share):
    path = tree.files("302_OP_RG")[1]
    whole = path.read_bytes()
    path.write_bytes(whole[: int(share * len(whole))])
    outcomes = batch(tree)
    assert outcomes[B][0] == "waiting" and "still being written" in outcomes[B][1]
    assert not list(tree.out.glob(f"{B}*"))
    path.write_bytes(whole)
    assert states(batch(tree)) == {B: "processed"}


def test_an_unfinished_file_dated_in_the_future_is_not_waited_for(tree):
    path = tree.files("302_OP_RG")[1]
    path.write_bytes(path.read_bytes()[:200])
    os.utime(path, (time.time() + 86400,) * 2)
    run = cli("batch", tree.options(), expect=1)
    assert "in the future, so this run does not wait for it" in run.err + run.out


def test_a_file_that_stays_unfinished_is_used_in_the_end(tree):
    path = tree.files("302_OP_RG")[1]
    path.write_bytes(path.read_bytes()[:-1000])
    os.utime(path, (time.time() - 7200,) * 2)
    assert "no closing tag" in cli("batch", tree.options()).err and (tree.out / f"{B}.TAB").exists()


@pytest.mark.parametrize("keep", [None, 2000])
def test_a_pass_waits_for_its_orbit(tree, keep):
    path = tree.spice / "2004-10-28.bsp"
    path.write_bytes(path.read_bytes()[:keep]) if keep else path.unlink()
    assert batch(tree, "--dry-run")[B][0] == "waiting" and not tree.out.exists()
    outcomes = batch(tree)
    assert (outcomes[A][0], outcomes[B][0]) == (
        "processed",
        "waiting",
    ) and "do not cover" in outcomes[B][1]
    orbit_for(tree, B)
    redone = [A, B, C] if keep else [B]  # a kernel that cannot be read casts a doubt on all
    assert states(batch(tree)) == dict.fromkeys(redone, "processed")


@pytest.mark.workers
def test_bad_files_do_not_stop_the_others(tree):
    edit_rows(tree.files("302_OP_RG")[0], lambda rows: set_field(rows, 2, "x"))
    (tree.raw / "NN11_MEX1_2004_310_OP_RG_000000_0000.raw").write_bytes(bytes(range(256)))
    (tree.spice / "failed_download.bsp").write_text("<html>404</html>")
    run = cli("batch", tree.options(), expect=1)
    assert f"Failed: NN11_MEX1_2004_310_OP_RG_000000_0000.raw, failed_download.bsp, {B}" in run.out
    assert sorted(path.stem for path in tree.out.glob("*.LOG")) == [A, C]


@pytest.mark.workers
@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.parametrize("fault", [lambda: os.kill(os.getpid(), signal.SIGKILL), lambda: 1 / 0])
def test_a_pass_that_kills_its_worker_fails_alone(tree, monkeypatch, jobs, fault):
    real = pipeline.solve
    monkeypatch.setattr(
        pipeline, "solve", lambda *given: fault() if B in given[2] else real(*given)
    )
    outcomes = states(batch(tree, "--jobs", jobs, expect=1))
    assert outcomes.pop(B) == "failed" and set(outcomes.values()) <= {"processed"}
    assert sorted(path.stem for path in tree.out.glob("*.LOG")) == [A, C]
    assert_no_debris(tree)


def test_selection_by_date_and_shard(tree):
    assert set(batch(tree, "--dry-run", "--since", "2004-10-28")) == {B, C}
    assert set(batch(tree, "--dry-run", "--since", "2004-301", "--until", "2004-10-28")) == {B}
    parts = [list(batch(tree, "--shard", f"{k}/3")) for k in (1, 2, 3)]
    assert sorted(name for part in parts for name in part) == [A, B, C]
    assert batch(tree) == {} and contents(tree.out) == clean_bytes(tree)
    for wrong in (("--shard", "0/3"), ("--shard", "4/3"), ("--since", "2004-10"), ("--jobs", "0")):
        cli("batch", tree.options(), *wrong, expect=2)


@pytest.mark.parametrize("layout", ["daily", "archive"])
def test_layouts(tree, layout):
    assert len(batch(tree, output={"layout": layout})) == 3
    next(tree.out.rglob(f"{C}.TAB")).unlink()
    assert states(batch(tree, output={"layout": layout})) == {C: "processed"}


def test_a_terminal_gets_a_progress_bar(tree):
    reader, terminal = pty.openpty()
    spawn("batch", tree.options(), stderr=terminal).communicate()
    assert b"3/3" in os.read(reader, 9999)


@pytest.mark.usefixtures("blank_plots")
def test_the_index_page_lists_every_pass(tree):
    (tree.spice / "2004-10-28.bsp").unlink()
    batch(tree, output={"extras": "report", "layout": "daily"})
    page = (tree.out / "index.html").read_text()
    assert f'href="2004/300/{A}.HTML"' in page and f"{B}, waiting" in page and "4487.00" in page
    assert "2 of 3 passes have products" in page and "Plotly.react" in page


@pytest.mark.parametrize(
    "lose",
    [
        lambda work: work.remove("302_OP_RG*_0000.raw"),
        lambda work: work.remove("302_CL"),
        lambda work: (work.iono / "CGIM3020.04N_P").unlink(),
        lambda work: work.files("302_CL")[0].write_text(""),
        lambda work: work.files("302_OP_G2")[0].write_text(""),
    ],
)
def test_a_lost_input_does_not_cost_a_good_product(tree, lose):
    batch(tree)
    before = contents(tree.out)
    lose(tree)
    assert batch(tree)[B][0] == "waiting" and contents(tree.out) == before


def test_final_coefficients_may_take_the_place_of_the_predicted_file(tree):
    batch(tree)
    (tree.iono / "CGIM3020.04N_P").unlink()
    write_cgim(tree.iono, DAY_302, 2 * KLOBUCHAR)
    assert states(batch(tree)) == {B: "processed"}


@pytest.mark.parametrize("lost", ["final.bsp", "final.tm"])
def test_a_broken_meta_kernel_does_not_let_an_older_orbit_back_in(tree, lost):
    orbit_for(tree, B, "../final.bsp")
    (tree.root / "final.tm").write_text("KPL/MK\n\\begindata\nKERNELS_TO_LOAD = 'final.bsp'\n")
    inputs = {"kernels": ["spice", "final.tm"]}
    batch(tree, inputs=inputs)
    before = contents(tree.out)
    (tree.root / lost).unlink() if lost.endswith("bsp") else (tree.root / lost).write_text("")
    assert batch(tree, inputs=inputs)[B][0] == "waiting" and contents(tree.out) == before


def test_a_run_with_an_old_listing_leaves_a_newer_runs_product(tree, monkeypatch):
    prepare, arrive = held_back("*_302_OP_RG_*0001.raw")
    prepare(tree)
    real = Run.work

    def overtaken(*arguments):
        arrive(tree)
        spawn("batch", tree.root / "options.yaml").communicate()
        return real(*arguments)

    monkeypatch.setattr(Run, "work", overtaken)
    assert states(batch(tree)) == {B: "busy"} and contents(tree.out) == clean_bytes(tree)


def test_a_bad_file_belongs_to_one_shard_and_one_day(tree):
    (tree.raw / "NN11_MEX1_2004_310_OP_RG_000000_0000.raw").write_text("words")
    (tree.raw / "link.raw").symlink_to("nowhere")
    runs = [
        cli("batch", tree.options(inputs={"ifms": "raw/*"}), "--shard", f"{k}/3", expect=None)
        for k in (1, 2, 3)
    ]
    assert (
        sorted(run.code for run in runs) == [0, 0, 1] and batch(tree, "--until", "2004-309") == {}
    )


@pytest.mark.workers
def test_headers_read_in_parallel_give_the_same_products(tree, monkeypatch):
    monkeypatch.setattr(cache, "_FILES_PER_TASK", 4)
    batch(tree, "--jobs", 2)
    assert contents(tree.out) == clean_bytes(tree)


@pytest.mark.workers
def test_a_batch_says_a_thing_once_and_each_log_keeps_its_own(tree):
    for path in tree.iono.iterdir():
        path.unlink()
    (tree.spice / "notes.txt").symlink_to("gone")
    link, ionosphere = sorted(cli("batch", tree.options()).messages(), key=len)
    assert ionosphere.startswith(f"warning: 3 passes ({A}, {B}, {C}): no ionosphere.")
    assert "`ifms-range needs`" in ionosphere and "3 passes" in link and "notes.txt" in link
    assert all("No ionosphere file gives" in path.read_text() for path in tree.out.glob("*.LOG"))


@pytest.mark.parametrize(("count", "lines"), [(5, 5), (6, 1)])
def test_only_a_few_warnings_of_one_topic_are_shown_each(count, lines):
    outcomes = [
        Outcome(f"P{i}", "processed", "", (f"by {i}",), "check", ("step",)) for i in range(count)
    ]
    said = [fact for fact, _ in said_once(outcomes)]
    assert len(said) == lines and said[0].endswith("P0: by 0")
