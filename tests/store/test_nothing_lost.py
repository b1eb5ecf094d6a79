"""No command replaces a product by a worse one, loses an edit, or lets the outdated count."""

import json
import resource
import shutil

import pytest
from astropy.table import Table

from ifms_range.simulate.passes import KLOBUCHAR, write_cgim
from ifms_range.store import logs
from tests import faults
from tests.batch.archive import DATES, DAY_302, A, B, C, batch, orbit_for, states
from tests.store.history import deliver, delivered, listed, made_by_an_earlier_release, summary
from tests.support import cli, contents, like_short, spawn

ADDED = {"z_correction_sign": "add"}
X_BAND = "M32ICL1L02_RGX_043002355_00"


def ranged(work):
    return list(Table.read(work.out / "summary/ranges.ecsv")["product"])


def test_a_product_of_other_options_without_raw_files_is_outdated(made):
    deliver(made)
    made.remove("_302_")
    batch(made, calibration=ADDED)
    assert listed(made, calibration=ADDED) == [(A, "current"), (B, "outdated"), (C, "current")]
    points = Table.read(made.out / "summary/normal_points.ecsv")
    assert ranged(made) == [A, C] and list(points["trusted"][points["product"] == B]) == [False]
    assert "Kept" in deliver(made, calibration=ADDED).out and delivered(made) == [A, B, C]
    shutil.rmtree(made.root / "volume")
    assert f"{B}: outdated" in deliver(made, calibration=ADDED).out and delivered(made) == [A, C]
    assert listed(made)[1] == (B, "no raw files")


@pytest.mark.parametrize("is_general", [True, False])
def test_an_outdated_product_counts_once_that_is_accepted(made, is_general):
    made.remove("_302_")
    accept = {"quality": {"accept": ["outdated"]}}
    sections = {"calibration": ADDED} | (accept if is_general else {"passes": {B: accept}})
    batch(made, **sections)
    assert listed(made, **sections)[1] == (B, "outdated") and ranged(made) == [A, B, C]
    assert "raw files are gone" not in deliver(made, **sections).err
    assert delivered(made) == [A, B, C]


def test_an_option_that_only_presents_results_outdates_nothing(made):
    made.remove("_302_")
    assert listed(made, output={"extras": "tdm", "layout": "daily"})[1] == (B, "no raw files")


def test_only_a_release_that_corrects_results_makes_products_due(made):
    made_by_an_earlier_release(made.out / f"{A}.json", is_corrected_since=False)
    made_by_an_earlier_release(made.out / f"{B}.json", is_corrected_since=True)
    assert states(batch(made)) == {B: "processed"}
    assert states(batch(made, "--upgrade")) == {A: "processed"}


def is_kept(work, name):
    """Return whether `batch` waits and `process` refuses, until that is forced."""
    before = (work.out / f"{name}.LOG").read_bytes()
    assert batch(work)[name][0] == "waiting"
    assert "--force" in work.process("--only", name, expect=1).err
    is_same = (work.out / f"{name}.LOG").read_bytes() == before
    work.process("--only", name, "--force")
    return is_same and name not in batch(work)


def test_process_keeps_a_product_whose_other_band_has_gone(dual):
    dual.process()
    dual.remove("NN13")
    assert is_kept(dual, X_BAND)


def test_a_lower_priority_ionosphere_does_not_stand_for_one_that_has_gone(tree):
    write_cgim(tree.iono, DAY_302, 1.1 * KLOBUCHAR)
    batch(tree)
    (tree.iono / "CGIM3020.04N").unlink()  # which leaves the predicted one
    assert is_kept(tree, B)
    (tree.iono / "CGIM3020.04N_P").unlink()
    write_cgim(tree.iono, DAY_302, 1.1 * KLOBUCHAR)
    assert states(batch(tree)) == {B: "processed"}


@pytest.mark.parametrize("is_there_already", [True, False])
def test_nor_does_a_lower_priority_orbit(tree, is_there_already):
    (tree.spice / f"{DATES[B]}.bsp").rename(better := tree.spice / "mex_v02.bsp")
    if is_there_already:
        orbit_for(tree, B, "mex_v01.bsp")
    batch(tree)
    orbit_for(tree, B, "mex_v01.bsp")
    better.rename(tree.root / "aside")
    assert is_kept(tree, B)
    (tree.spice / "mex_v01.bsp").unlink()
    (tree.root / "aside").rename(tree.spice / "mex_v03.bsp")
    assert states(batch(tree)) == {B: "processed"}


@pytest.mark.parametrize("is_reprocessed", [False, True])
def test_the_priority_of_orbits_does_not_depend_on_the_logs_wording(tree, is_reprocessed):
    (tree.spice / "former_versions").mkdir()
    orbit_for(tree, B, "former_versions/other.bsp")
    batch(tree)
    alone = logs.read(shutil.copy(tree.out / f"{B}.LOG", str(tree.root)))
    assert alone.outranked == {f"{DATES[B]}.bsp": ["other.bsp"]}
    if is_reprocessed:
        cli("reprocess", tree.out / f"{B}.LOG")
    path = tree.out / f"{B}.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"choice_lines": []}))
    (tree.spice / f"{DATES[B]}.bsp").unlink()
    assert is_kept(tree, B)


def test_an_orbit_of_equal_priority_does_replace_one_that_has_gone(tree):
    orbit_for(tree, B, "other.bsp")
    batch(tree)
    used = {each.name for each in logs.read(str(tree.out / f"{B}.LOG")).inputs}
    (name,) = used & {"other.bsp", f"{DATES[B]}.bsp"}
    (tree.spice / name).unlink()
    assert states(batch(tree)) == {B: "processed"}


def annotate(path):
    path.write_bytes(content := path.read_bytes() + b"\r\n")
    return content


@pytest.mark.parametrize(
    "pattern", ["*RGX*.LBL", "*.TDM", "*.ECSV", "*RGX*.xml", "*.LOG", "*RCX*.LBL", "*RCX*.xml"]
)
def test_an_edited_file_is_replaced_only_by_force(short, pattern):
    sections = {"output": {"extras": ["tdm", "corrections", "pds4"]}}
    run = short.process(**sections)
    (path,) = short.out.glob(pattern)
    edited, options = annotate(path), short.options(**sections)
    for command in (("batch", options), ("process", options), ("reprocess", run.path(".LOG"))):
        said = cli(*command, expect=1)
        assert "--force" in said.out + said.err and path.read_bytes() == edited
    short.process(expect=1)  # nor is it removed once it is no longer asked for
    assert path.read_bytes() == edited
    assert states(batch(short, "--force", **sections)) == {X_BAND: "processed"}
    assert path.read_bytes() != edited


def test_a_new_pass_leaves_the_edited_label_of_a_calibration_that_it_shares(short):
    edited = annotate(path := short.process().path(".LBL", "RCX"))
    short.simulate(like_short(start="2004-10-27T00:20:00", samples=60, calibration_samples=0))
    short.process("--only", "*_043010020_00", expect=1)
    assert path.read_bytes() == edited


@pytest.mark.parametrize("name", ["passes.ecsv", "normal_points.ecsv", "index.html"])
def test_an_edited_summary_is_replaced_only_by_force(made, name):
    summary(made)
    edited = annotate(path := made.out / "summary" / name)
    shutil.rmtree(made.out / ".ifms-range", ignore_errors=True)
    made.process("--only", B)
    assert "--force" in cli("summary", made.options(), expect=1).err
    assert path.read_bytes() == edited and (made.out / "summary/OUT_OF_DATE.txt").exists()
    cli("summary", made.options(), "--force")
    assert path.read_bytes() != edited


@pytest.mark.usefixtures("blank_plots")
def test_an_edited_page_of_the_batch_stays(short):
    batch(short, output={"extras": "report"})
    edited = annotate(page := short.out / "index.html")
    assert states(batch(short, output={"extras": "report"}, expect=1)) == {"index.html": "failed"}
    batch(short)
    assert page.read_bytes() == edited


def test_a_page_that_is_too_large_to_be_marked_does_not_pass_for_current(made):
    summary(made)
    limit = (made.out / "summary/index.html").stat().st_size // 2
    faults.shift(made.files("302_OP_RG")[1], 1e-9)
    run = spawn(
        "batch",
        made.options(),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
    )
    assert "1 processed" in run.communicate()[0]
    left = contents(made.out / "summary")
    assert "OUT_OF_DATE.txt" in left and b"OUT OF DATE" in left.get("index.html", b"OUT OF DATE")
    summary(made)
    assert b"OUT OF DATE" not in (made.out / "summary/index.html").read_bytes()


def test_a_withheld_normal_point_is_not_trusted(work):
    work.simulate(like_short(samples=1200, per_file=1200, noise_ns=1))
    faults.shift(work.files("OP_RG")[0], faults.TONE_PERIOD_S, slice(900, None))
    sections = {"quality": {"accept": ["solar plasma"]}}
    work.process(**sections)
    manifest = next(work.out.glob("*.json"))
    manifest.write_text(manifest.read_text().replace('"verdict": "suspect"', '"verdict": "check"'))
    summary(work, **sections)
    points = Table.read(work.out / "summary/normal_points.ecsv")
    assert points["withheld"].any() and list(points["trusted"]) == list(~points["withheld"])
