"""What a release wrote must open in every later one. tests/stored/<release> is a simulated pass
with its options, products and batch state as that release left them; never edit one."""

import shutil

import numpy as np
import pytest

import ifms_range
from ifms_range.inputs import cache
from ifms_range.options import loading
from ifms_range.store import logs, status
from tests.support import ROOT, Run, Work, cli, contents, edit, like_short

RELEASES = sorted(path.name for path in (ROOT / "tests/stored").iterdir())
# A later release has corrected the results of all but these.
WITH_TODAYS_RESULTS = ["0.4.0"]
corrected_since = pytest.mark.parametrize(
    "stored", [each for each in RELEASES if each not in WITH_TODAYS_RESULTS], indirect=True
)


@pytest.fixture(params=RELEASES)
def stored(request, tmp_path):
    copy = shutil.copytree(ROOT / "tests/stored" / request.param, tmp_path / request.param)
    return Run(0, "", "", copy / "out")


def release_of(stored):
    return stored.folder.parent.name


def test_products_verify_and_load(stored):
    assert cli("verify", stored.folder).out.count("ok  ") == 2
    assert len(ifms_range.read_level2(stored.path(".TAB"))) == len(stored.rows())


def options_of(stored):
    return stored.folder.parent / "options.yaml"


def state_of(stored):
    (row,) = ifms_range.summary(options_of(stored))["passes"]
    return row["state"], row["release"]


@pytest.mark.parametrize("stored", WITH_TODAYS_RESULTS, indirect=True)
def test_products_with_todays_results_count_with_and_without_raw_files(stored, tmp_path):
    options, before = options_of(stored), contents(stored.folder)
    assert cli("batch", options).out == ""
    assert state_of(stored) == ("current", release_of(stored))
    assert "Left out" not in cli("deliver", options, tmp_path / "volume").out

    (options.parent / "raw").rename(tmp_path / "tape")
    Work(options.parent).simulate(like_short(start="2004-10-27T09:00:00", samples=60), cgim=False)
    cli("batch", options, "--prune")
    assert ifms_range.summary(options)["passes"]["trusted"][0]
    assert "Left out" not in cli("deliver", options, tmp_path / "volume", "--include-suspect").out
    cli("verify", tmp_path / "volume", stored.folder)
    after = contents(stored.folder)
    assert all(after[path] == before[path] for path in before if "/" not in path)


@corrected_since
def test_a_batch_redoes_them_once_and_nothing_else_does(stored, tmp_path):
    page, before = stored.log, stored.column(7)
    assert state_of(stored) == ("due", release_of(stored))
    assert "due" in cli("deliver", options_of(stored), tmp_path / "volume", expect=1).err
    assert stored.log == page
    assert f"made by release {release_of(stored)}" in cli("batch", options_of(stored)).out
    assert (stored.column(7) == before).all() and stored.path(".json").exists()
    assert state_of(stored) == ("current", ifms_range.__version__)
    assert cli("batch", options_of(stored), "--upgrade").out == ""
    run = cli("deliver", options_of(stored), tmp_path / "volume")
    assert "Left out" not in run.out and run.err == ""
    cli("verify", tmp_path / "volume")


@corrected_since
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_without_raw_files_they_are_outdated_and_stay_as_they_are(stored, tmp_path):
    options, volume, before = options_of(stored), tmp_path / "volume", contents(stored.folder)
    raw = (options.parent / "raw").rename(tmp_path / "tape")
    Work(options.parent).simulate(like_short(start="2004-10-27T09:00:00", samples=60), cgim=False)
    cli("batch", options, "--prune")
    passes = ifms_range.summary(options)["passes"]
    assert list(passes["state"]) == ["outdated", "current"] and not passes["trusted"][0]
    name = passes["product"][0]
    assert f"{name}: outdated" in cli("deliver", options, volume, "--include-suspect").out

    with open(options, "a") as file:
        file.write(f"passes.{name}.quality.accept: [outdated]\n")
    assert "Left out" not in cli("deliver", options, volume, "--include-suspect").out
    cli("verify", volume, stored.folder)
    page = stored.folder / f"{name}.LOG"
    assert "is not found" in cli("reprocess", page, expect=1).err
    (page,) = volume.rglob(page.name)
    searched = ("--search", raw, "--search", options.parent)
    cli("reprocess", page, *searched, "--output", tmp_path / "again")
    after = contents(stored.folder)
    assert all(after[path] == before[path] for path in before if "/" not in path)


def test_a_log_that_predates_a_method_is_run_again_with_that_method(tmp_path):
    folder = ROOT / "tests/stored/0.2.0"
    flags = ("--search", folder, "--output", tmp_path)
    again = cli("reprocess", *folder.glob("out/*.LOG"), *flags, folder=tmp_path)
    assert "calibration.differential_uplink: lagged" in again.log


def test_what_0_3_0_listed_as_superseded_stays_so(tmp_path):
    out = shutil.copytree(ROOT / "tests/stored/0.3.0", tmp_path / "copy") / "out"
    (page,) = out.glob("*.LOG")
    mark = "".join(file.sha256[:8] for file in logs.read(str(page)).products)
    for listed, is_superseded in [(mark, True), ("0", False)]:
        cache.save(str(out), "superseded", {page.name: listed})
        store = status.load(loading.load(out.parent / "options.yaml"))[0].store
        assert store.stored(page.name).is_superseded == is_superseded


def test_the_log_runs_again(stored, tmp_path):
    flags = ("--search", stored.folder.parent, "--output", tmp_path / "again")
    again = cli("reprocess", stored.path(".LOG"), *flags, folder=tmp_path / "again")
    assert (again.column(7) == stored.column(7)).all()
    # NAIF revises the packaged Earth orientation by millimetres, which can turn a last digit.
    assert np.abs(again.column(11) - stored.column(11)).max() < 1.5e-9


def test_an_upgrade_names_what_it_cannot_redo_and_leaves_a_later_release_alone(short):
    shutil.copytree(ROOT / "tests/stored/0.2.0/out", short.out)
    said = cli("batch", short.options(), "--upgrade").err
    assert "cannot redo M32ICL1L02_RGX_043010300_00" in said
    edit(short.out / "M32ICL1L02_RGX_043002355_00.json", '^"release": .*', '"release": "0.10.0",')
    assert cli("batch", short.options(), "--upgrade").out == ""
