"""A volume's names keep to PDS3's 36.3 rule, and a volume with longer extensions still works."""

import re

import pytest

from ifms_range.store import layout
from tests.support import cli, contents

OUTPUT = {"extras": ["corrections", "normal_points", "normal_points_tdm_xml", "report"]}


def deliver(short, name, *flags, expect=0):
    cli("deliver", short.root / "options.yaml", short.root / name, *flags, expect=expect)
    return short.root / name


@pytest.fixture
def earlier(short, monkeypatch):
    """A volume with the names of the output folder, as release 0.3.0 wrote it."""
    short.process(output=OUTPUT)
    with monkeypatch.context() as patch:
        patch.setattr(layout, "name_in_a_volume", lambda name: name)
        return deliver(short, "earlier")


def test_names(short):
    assert short.process(output=OUTPUT).path(".HTML")
    volume = deliver(short, "volume")
    assert all(re.fullmatch(r"(\w+/)*\w{1,36}\.\w{3}", name) for name in contents(volume))
    cli("verify", volume)
    (points,) = volume.rglob("*_NP.ECS")
    cli("verify", points)
    points.write_text("altered")
    cli("verify", points, expect=1)


def test_an_earlier_volume_is_verified_reprocessed_and_renewed(short, earlier):
    cli("verify", earlier)
    cli(
        "reprocess",
        *earlier.rglob("*.LOG"),
        "--search",
        short.root,
        "--output",
        short.root / "again",
    )
    assert contents(deliver(short, "earlier")) == contents(deliver(short, "new"))


def test_an_earlier_volume_is_repaired(short, earlier):
    next(earlier.rglob("*.HTML")).write_text("altered")
    deliver(short, "earlier", expect=1)
    assert contents(deliver(short, "earlier", "--repair")) == contents(deliver(short, "new"))


def test_a_pass_that_is_held_back_keeps_its_files(short, earlier):
    before = contents(earlier)
    short.options(output=OUTPUT, calibration={"troposphere": "none"})
    assert contents(deliver(short, "earlier")) == before
    cli("verify", earlier)
