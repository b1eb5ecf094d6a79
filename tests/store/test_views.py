"""`failures/`, `index.html` and `summary/` never state in silence what is no longer true."""

import pytest
from lxml import html

from tests import faults
from tests.batch.archive import B, batch
from tests.store.history import summary
from tests.support import ROOT, cli, contents, edit_rows, set_field

REPORT = {"extras": "report"}


@pytest.mark.parametrize("command", ["batch", "process"])
@pytest.mark.parametrize("passes", [{}, {B: {"skip": "x"}}])
def test_a_failure_goes_with_its_raw_files_or_a_skip(tree, command, passes):
    edit_rows(tree.files("302_OP_RG")[0], lambda rows: set_field(rows, 2, "x"))
    cli(command, tree.options(), expect=1)
    assert (tree.out / f"failures/{B}.txt").exists()
    if not passes:
        tree.remove("302_OP_RG")
    cli(command, tree.options(passes=passes))
    assert not (tree.out / "failures").exists()


def test_a_shard_leaves_the_failures_of_the_others(tree):
    edit_rows(tree.files("302_OP_RG")[0], lambda rows: set_field(rows, 2, "x"))
    batch(tree, expect=1)
    batch(tree, "--since", "2004-303")
    assert (tree.out / f"failures/{B}.txt").exists()


@pytest.mark.usefixtures("blank_plots")
def test_the_batchs_page_is_marked_by_process_and_goes_with_the_report(tree):
    tree.remove("_30[04]_")
    page = tree.out / "index.html"
    batch(tree, output=REPORT)
    assert "OUT OF DATE" not in page.read_text()
    tree.process(output=REPORT)
    assert page.read_text().count("OUT OF DATE") == 1
    batch(tree, output=REPORT)
    assert "OUT OF DATE" not in page.read_text()
    batch(tree)
    assert not page.exists()
    page.write_text("mine")
    batch(tree)
    assert page.read_text() == "mine"


CHANGES = {
    "a pass is mended": lambda work: faults.shift(work.files("302_OP_RG")[1], 1e-9),
    "a pass fails": lambda work: work.files("302_OP_RG")[1].write_text("x" * 99),
    "raw files go to tape": lambda work: work.remove("_302_"),
    "a pass is skipped": lambda work: {"passes": {B: {"skip": "x"}}},
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_summary_is_marked_as_out_of_date_until_it_is_renewed(tree, change):
    batch(tree)
    summary(tree)
    (tree.raw / "stray").touch()
    assert cli("batch", tree.options()).out == ""
    sections = CHANGES[change](tree)
    sections = sections if isinstance(sections, dict) else {}
    assert "summary/ is out of date" in cli("batch", tree.options(**sections), expect=None).out
    marked = [n for n, c in contents(tree.out / "summary").items() if b"OUT OF DATE" in c]
    assert sorted(marked) == ["OUT_OF_DATE.txt", "index.html"]
    summary(tree, **sections)
    assert "summary/" not in cli("batch", tree.options(**sections), expect=None).out
    assert not any(b"OUT OF DATE" in c for c in contents(tree.out / "summary").values())


def test_the_example_crontab_runs_the_summary_even_after_a_failure():
    line = (ROOT / "config/crontab").read_text().splitlines()[-1]
    assert [part.split("ifms-range ")[1].split()[0] for part in line.split(";")] == [
        "fetch",
        "batch",
        "summary",
    ]


@pytest.mark.usefixtures("blank_plots")
def test_a_summary_marks_the_batchs_page_only_if_a_state_has_changed(tree):
    page = tree.out / "index.html"
    batch(tree, output=REPORT)
    summary(tree, output=REPORT)
    assert "OUT OF DATE" not in page.read_text()
    tree.remove("_302_")
    summary(tree, output=REPORT)
    assert "OUT_OF_DATE.txt" not in contents(tree.out / "summary")
    assert "OUT OF DATE" in page.read_text()
    batch(tree, output=REPORT)
    assert "OUT OF DATE" not in page.read_text()


def test_the_page_notes_the_state_of_a_pass_unless_it_is_current(tree):
    batch(tree)
    tree.remove("_302_")
    state = {row["product"]: row["state"] for row in summary(tree)[1]}[B]
    cells = html.parse(str(tree.out / "summary/index.html"), html.HTMLParser(huge_tree=True))
    notes = " ".join(cells.xpath("//td/text()"))
    assert state != "current" and notes.count(state) == 1 and "current" not in notes
