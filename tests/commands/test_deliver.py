import os
import re
import shutil
import subprocess

import pdr
import pytest

from ifms_range.simulate.demo import write_demo
from tests import pds_rules
from tests.support import ROOT, Work, cli, contents, edit, like_short


@pytest.fixture(scope="module")
def _products(tmp_path_factory):
    """Six simulated passes in the daily layout, two of them suspect."""
    options = write_demo(tmp_path_factory.mktemp("products"), False, 6)
    edit(options, r"(?s)^output:.*", "")
    with open(options, "a") as file:
        file.write("output: {layout: daily, extras: [pds4, tdm, normal_points]}\n")
    cli("batch", options)
    return options.parent


@pytest.fixture
def tree(_products, tmp_path):
    shutil.copytree(_products, tmp_path / "tree")
    return Work(tmp_path / "tree")


def deliver(tree, *flags, expect=0):
    volume = tree.root.parent / "volume"
    return cli("deliver", tree.root / "options.yaml", volume, *flags, folder=volume, expect=expect)


def test_others_tools_accept_the_volume(tree, reference):
    run = deliver(tree)
    volume, names = run.folder, contents(run.folder)
    index = pdr.read(str(volume / "INDEX/INDEX.LBL"))["INDEX_TABLE"]
    labels = [path.strip() for path in index["FILE_SPECIFICATION_NAME"]]
    assert labels == sorted(n for n in names if n.endswith(".LBL") and "INDEX" not in n)
    assert len(labels) == 8 and run.out.count(": suspect") == 2 and "DATA_SET_ID" in run.out
    assert {name[-4:] for name in names if name.startswith("DATA")} == {".TAB", ".LBL", ".xml"}

    sums = pdr.read(str(volume / "INDEX/CHECKSUM.LBL"))["CHECKSUM_TABLE"]
    listed = "".join(f"{md5}  {path.strip()}\n" for md5, path in sums.values)
    subprocess.run(
        ["md5sum", "--check", "--quiet"], input=listed, text=True, cwd=volume, check=True
    )
    assert len(sums) == len(names) - 2
    for name in ("INDEX", "CHECKSUM"):
        assert not pds_rules.pds3_faults(reference, volume / f"INDEX/{name}.LBL")

    assert pds_rules.pds4_faults(reference, [names["collection_ifms_ranging.xml"].decode()]) == [[]]
    assert names["collection_ifms_ranging.csv"].count(b"::1.0\r\n") == 8


def test_again_gives_the_same_volume_and_keeps_what_the_engineer_added(tree, monkeypatch):
    monkeypatch.delenv("SOURCE_DATE_EPOCH")
    before, first = contents(tree.out), contents(volume := deliver(tree).folder)
    assert "6 passes" in deliver(tree, "--include-suspect").out
    assert contents(deliver(tree).folder) == first and contents(tree.out) == before
    (volume / "AAREADME.TXT").write_text("mine")
    assert "is not in CHECKSUM.TAB" in cli("verify", volume, expect=1).err
    assert "AAREADME" not in deliver(tree).out and (volume / "AAREADME.TXT").read_text() == "mine"
    for path in (volume, *volume.rglob("*.LOG"), *volume.rglob("*.TDM")):
        cli("verify", path)


@pytest.mark.parametrize("renames", [0, 1, 3, 20, 33])
def test_a_kill_leaves_nothing_that_looks_complete(tree, renames):
    whole = contents(volume := deliver(tree).folder)
    for path in list(volume.rglob("M*.*"))[: 30 * (renames > 3)]:  # so that there is much to copy
        path.unlink()
    if (child := os.fork()) == 0:
        counter, real = iter(range(999)), os.replace
        os.replace = lambda *paths: os._exit(9) if next(counter) == renames else real(*paths)
        try:
            deliver(tree)
        finally:
            os._exit(0)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 9
    if renames:
        assert renames == 1 or not (volume / "INDEX/CHECKSUM.TAB").exists()
        assert "not finished" in cli("verify", volume, expect=1).err
    assert contents(deliver(tree).folder) == whole and not (volume / ".ifms-range").exists()


@pytest.mark.parametrize(
    ("spoil", "words"), [(os.unlink, "is missing"), (lambda p: p.write_text("x"), "checksum")]
)
def test_damage_is_found_in_a_volume_and_kept_out_of_one(tree, spoil, words):
    volume = deliver(tree).folder
    spoil(path := next(volume.rglob("*.TDM")))
    assert words in cli("verify", volume, expect=1).err
    spoil(next(tree.out.rglob(path.name)))
    assert "not what the log" in deliver(tree, expect=1).err


def test_other_peoples_files_are_safe(tree):
    theirs = tree.root.parent / "volume/DATA/LEVEL02/CLOSED_LOOP/IFMS/RNG/OLD.TAB"
    theirs.parent.mkdir(parents=True)
    theirs.write_text("archived")
    assert "not a volume that ifms-range wrote" in deliver(tree, expect=1).err
    deliver(tree, "--force")
    deliver(tree)
    assert theirs.read_text() == "archived"
    assert (
        "overlaps the output folder"
        in cli("deliver", tree.root / "options.yaml", tree.out / "v", expect=1).err
    )


def test_labels_of_the_first_release_are_pointed_out(tmp_path):
    old = Work(shutil.copytree(ROOT / "tests/stored/0.1.0", tmp_path / "old"))
    old.remove("NN")
    edit(old.root / "options.yaml", r"\Z", "quality.accept: [outdated]\n")
    run = deliver(old)
    assert "1 passes of release 0.1.0" in run.out


def test_files_made_from_ours_are_safe_too(tree):
    volume = deliver(tree).folder
    label = next(volume.rglob("M*RGX*.LBL"))
    theirs = shutil.copy(label, label.with_name("MINE.LBL"))
    edit(volume / "collection_ifms_ranging.xml", "Calibrated IFMS", "Our")
    assert "altered since" in deliver(tree, expect=1).err
    deliver(tree, "--force")
    next(tree.out.rglob(f"{label.stem}.LOG")).unlink()
    assert f"{label.stem}: due (new)" in deliver(tree).out and theirs.exists() and label.exists()
    assert "its log is missing" in cli("verify", tree.out, expect=1).err
    tree.remove(f"_{label.stem[17:20]}_")
    assert f"{label.stem}: it has no log" in deliver(tree).out and label.exists()
    shutil.rmtree(next(tree.out.rglob(label.name)).parent)
    assert "passes that the output folder lacks" in deliver(tree, expect=1).err
    assert f"{label.stem}: the output folder lacks it" in deliver(tree, "--force").out
    assert not label.exists()


def test_changed_options_and_edited_calibration_labels_are_noticed(tree):
    assert "options changed" not in deliver(tree).out
    edit(tree.root / "options.yaml", "layout: daily", "layout: daily, label: {DATA_SET_ID: [A, B]}")
    assert deliver(tree).out.count("due (options changed: output.label)") == 6 + 4  # 4 are kept
    cli("batch", tree.root / "options.yaml")
    assert '"A, B"' in (deliver(tree).folder / "INDEX/INDEX.TAB").read_text()
    edit(min(tree.out.rglob("*RCX*.LBL")), "MARS EXPRESS", "MARS EXPRESZ")
    assert "not what the log" in deliver(tree, expect=1).err


def test_each_info_file_is_named_until_it_is_there(short):
    short.process()
    volume = short.root / "volume"
    lacking = ["CATALOG/CATINFO", "INDEX/INDXINFO", "CALIB/CALINFO", "EXTRAS/EXTRINFO"]
    while lacking:
        said = cli("deliver", short.root / "options.yaml", volume).out
        assert re.findall(r"(\w+/\w+INFO)\.TXT", said) == lacking
        path = volume / f"{lacking.pop()}.TXT"
        path.parent.mkdir(exist_ok=True)
        path.write_text("SIMULATED")


def test_the_index_has_one_data_set_as_a_value_and_several_as_a_list(short):
    def data_sets():
        cli("deliver", short.root / "options.yaml", volume := short.root / "volume")
        return pdr.read(str(volume / "INDEX/INDEX.LBL")).metadata["DATA_SET_ID"]

    short.process(output={"label": {"DATA_SET_ID": "ONE"}})
    assert data_sets() == "ONE"
    shutil.rmtree(short.raw)
    short.simulate(like_short(start="2004-10-27T03:00:00", samples=60))
    short.process(output={"label": {"DATA_SET_ID": "TWO"}})
    assert sorted(data_sets()) == ["ONE", "TWO"]
