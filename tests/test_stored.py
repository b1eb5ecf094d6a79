"""What a release wrote must open in every later one. tests/stored/<release> is a simulated pass
with its options, products and batch state as that release left them; never edit one."""

import shutil

import numpy as np
import pytest

import ifms_range
from tests.support import ROOT, Run, cli, edit


@pytest.fixture(params=sorted((ROOT / "tests/stored").iterdir()), ids=lambda path: path.name)
def stored(request, tmp_path):
    copy = shutil.copytree(request.param, tmp_path / request.param.name)
    return Run(0, "", "", copy / "out")


def release_of(stored):
    return stored.folder.parent.name


def test_products_verify_and_load(stored):
    assert cli("verify", stored.folder).out.count("ok  ") == 2
    assert len(ifms_range.read_level2(stored.path(".TAB"))) == len(stored.rows())


def test_a_batch_makes_the_products_current_once(stored):
    cli("batch", stored.folder.parent / "options.yaml")
    assert cli("batch", stored.folder.parent / "options.yaml").out == ""


def test_the_log_runs_again(stored, tmp_path):
    flags = ("--search", stored.folder.parent, "--output", tmp_path / "again")
    again = cli("reprocess", stored.path(".LOG"), *flags, folder=tmp_path / "again")
    assert (again.column(7) == stored.column(7)).all()
    # NAIF revises the packaged Earth orientation by millimetres, which can turn a last digit.
    assert np.abs(again.column(11) - stored.column(11)).max() < 1.5e-9


def test_a_summary_and_a_volume_can_be_made(stored, tmp_path):
    options = stored.folder.parent / "options.yaml"
    (row,) = ifms_range.summary(options)["passes"]
    assert row["release"] == release_of(stored)
    cli("batch", options)
    run = cli("deliver", options, tmp_path / "volume")
    assert "Left out" not in run.out and run.err == ""
    cli("verify", tmp_path / "volume")


def test_only_an_upgrade_redoes_what_an_earlier_release_made(stored):
    options, before = stored.folder.parent / "options.yaml", stored.column(7)
    said = cli("batch", options, "--upgrade").out
    assert (f"made by release {release_of(stored)}" in said) == (
        release_of(stored) != ifms_range.__version__
    )
    assert (
        stored.column(7) == before
    ).all() and f"ifms-range {ifms_range.__version__}" in stored.log
    assert cli("batch", options, "--upgrade").out == ""


def test_an_upgrade_names_what_it_cannot_redo_and_leaves_a_later_release_alone(short):
    shutil.copytree(ROOT / "tests/stored/0.2.0/out", short.out)
    said = cli("batch", short.options(), "--upgrade").err
    assert "cannot redo M32ICL1L02_RGX_043010300_00" in said
    edit(short.out / "M32ICL1L02_RGX_043002355_00.LOG", "^release: .*", 'release: "0.10.0"')
    assert cli("batch", short.options(), "--upgrade").out == ""
