"""A pass's manifest, and what its log gives without one."""

import json
import re
import shutil
from dataclasses import fields

import pytest

from ifms_range.errors import InputError
from ifms_range.store import logs
from tests import orbits
from tests.batch.archive import B, batch, states
from tests.store.history import listed
from tests.support import SHORT, cli, contents, edit

# What no section of a log states, and what one gives with fewer digits.
_ONLY_IN_THE_MANIFEST = {
    "results_revision", "log_sha256", "is_complete", "light_times", "ionosphere_tried",
    "ionosphere_covered", "ionosphere_products", "tied_sha256", "blocked_bands",
    "tec_model_covered", "orbit_fit",
}  # fmt: skip
_ROUNDED = {"tone_hz", "residual_mean_ns", "residual_scatter_ns"}


@pytest.mark.parametrize("kind", ["RGX", "RGS"])
def test_a_log_alone_says_what_its_manifest_says(demo_products, tmp_path, kind):
    path = demo_products.path(".LOG", kind)
    record, alone = logs.read(str(path)), logs.read(shutil.copy(path, str(tmp_path)))
    for name in {each.name for each in fields(record)} - _ONLY_IN_THE_MANIFEST:
        expected = getattr(record, name)
        expected = pytest.approx(expected, abs=0.006, rel=0) if name in _ROUNDED else expected
        assert getattr(alone, name) == expected, name


def test_a_log_begins_with_its_verdict_and_its_warnings_and_holds_no_json(short):
    page = short.process(quality={"plasma_limit_ns": 1}, output={"extras": "tdm"}).log
    top = "\n".join(page.splitlines()[:30])
    assert "VERDICT: CHECK" in top and "WARNINGS:" in top and not re.search(r'[{\[]"', page)


def test_a_log_without_its_manifest_and_its_folders_gives_the_same_products(short):
    """The verdict depends on an orbit that is not among the log's inputs."""
    orbits.write(short.spice / "another.bsp", SHORT.time_s[0] - 7200, SHORT.time_s[-1] + 7200, 0.1)
    label = {"DATA_SET_ID": "0300", "MISSION_PHASE_NAME": "no: [a, b] #1"}
    run = short.process(output={"label": label}, calibration={"z_correction_ns": 0.5})
    assert run.verdict() == "check"
    run.path(".json").unlink()
    run.path(".LOG").write_text(re.sub(rf"{short.root}/\w+/", "", run.log))
    cli("verify", short.out)
    cli("reprocess", run.path(".LOG"), "--search", short.root, "--output", short.root / "again")
    before, after = contents(short.out), contents(short.root / "again")
    assert all(after[name] == before[name] for name in before if not name.endswith(".LOG"))


@pytest.mark.parametrize(
    "damage",
    [{"rows": "many"}, {"span": ["x", "y"]}, {"products": [["0", 1, "../A.TAB", False]]}, None],
    ids=str,
)
def test_a_pass_with_a_damaged_manifest_does_not_count_until_it_is_redone(made, damage):
    path = made.out / f"{B}.json"
    whole = path.read_bytes()
    path.write_text(json.dumps(json.loads(whole) | damage)) if damage else path.unlink()
    assert listed(made)[1] == (B, "due")
    shutil.copytree(made.raw, made.root / "tape")
    made.remove("_302_")
    assert listed(made)[1] == (B, "failed")
    shutil.copytree(made.root / "tape", made.raw, dirs_exist_ok=True)
    assert states(batch(made)) == {B: "processed"} and listed(made)[1] == (B, "current")


def test_a_manifest_of_a_later_format_is_refused(made):
    edit(made.out / f"{B}.json", '"format": 1', '"format": 2')
    with pytest.raises(InputError, match=r"has format 2.*Upgrade"):
        logs.read(str(made.out / f"{B}.LOG"))


@pytest.mark.parametrize("sign", ["add", "subtract"])
def test_the_record_has_the_z_correction_without_its_sign(short, sign):
    run = short.process(calibration={"z_correction_ns": 60, "z_correction_sign": sign})
    record = logs.read(str(run.path(".LOG")))
    assert (record.z_correction_ns, record.z_sign) == (60, sign)
