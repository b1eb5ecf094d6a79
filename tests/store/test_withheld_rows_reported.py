"""Withheld rows are told of wherever a pass is described, and none gets through an old product."""

import json
import shutil

import pytest

import ifms_range
from tests.support import ROOT, SHORT, cli, like_short


def test_inspect_and_the_json_of_a_batch_count_them(work):
    work.simulate(like_short(error_s=lambda time_s: (time_s > SHORT.time_s[450]) * 942e-9))
    work.process()
    shutil.rmtree(work.out)
    run = cli("batch", work.root / "options.yaml", "--json")
    (outcome,) = json.loads(run.out)["passes"]
    count = int(outcome["withheld"].split()[0])
    assert count > 100
    for suffix in (".TAB", ".LOG"):
        said = cli("inspect", work.out / (outcome["name"] + suffix)).out
        assert f"withheld rows: {count}\n" in said


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("reason", ["outliers", "calibrations disagree"])
def test_to_accept_an_outdated_product_is_not_to_accept_its_wrong_rows(tmp_path, reason):
    root = shutil.copytree(ROOT / "tests/stored/0.3.0", tmp_path / "old")
    options, (log,) = root / "options.yaml", (root / "out").glob("*.LOG")
    log.write_bytes(log.read_bytes().replace(b'["short calibration"]', f'["{reason}"]'.encode()))
    shutil.rmtree(root / "raw")
    (root / "raw").mkdir()
    given = options.read_text()
    for accepted, is_published in (("outdated", False), (f"outdated, {reason}", True)):
        options.write_text(f"{given}passes.{log.stem}.quality.accept: [{accepted}]\n")
        run = cli("deliver", options, tmp_path / "volume", expect=0 if is_published else 1)
        assert is_published or f"withheld no row for {reason}" in run.err
        withheld = ifms_range.summary(options)["normal_points"]["withheld"]
        assert withheld.all() == (reason != "outliers" and not is_published)
    options.write_text(f"{given}quality.accept: [outdated]\n")
    cli("deliver", options, tmp_path / "volume")
    assert list((tmp_path / "volume").rglob(f"{log.stem}.TAB"))
