"""Each change must touch exactly its own pass."""

import json

import pytest

from ifms_range import storage
from ifms_range.formats import text
from ifms_range.simulate.demo import write_orbit
from ifms_range.simulate.passes import KLOBUCHAR, write_cgim
from tests import gnss_files
from tests.batch.archive import (
    DATES,
    DAY_302,
    B,
    batch,
    clean_bytes,
    held_back,
    orbit_for,
    states,
)
from tests.support import (
    cli,
    contents,
    edit,
    seconds,
)


def later(change):
    return lambda work: None, change


def add_ionex(work):
    (work.iono / "codg3020.04i").write_text(
        gnss_files.ionex(gnss_files.constant(9), (2004, 10, 28))
    )


CHANGES = {
    "a late sequence file": (*held_back("*_302_OP_RG_*0001.raw"), "new ranging file"),
    "a calibration afterwards": (*held_back("*_302_CL_*"), "new calibration file"),
    "weather afterwards": (*held_back("*_302_OP_ME_*"), "new weather file"),
    "gain afterwards": (*held_back("*_302_OP_G2_*"), "new gain file"),
    "a new pass": (*held_back("*_302_*"), "new"),
    "final coefficients": (
        *later(lambda w: write_cgim(w.iono, DAY_302, 2 * KLOBUCHAR)),
        "new ionosphere file: CGIM3020.04N",
    ),
    "maps": (*later(add_ionex), "new ionosphere file: codg3020.04i"),
    "a new orbit": (
        *later(lambda w: orbit_for(w, B, "reconstructed.bsp")),
        "new kernel file: reconstructed.bsp",
    ),
    "a changed file": (
        *later(lambda w: edit(w.files("302_OP_RG")[1], "-28.2", "-28.3")),
        "changed ranging file",
    ),
    "a deleted table": (*later(lambda w: (w.out / f"{B}.TAB").unlink()), "product missing"),
    "a deleted label": (
        *later(lambda w: next(w.out.glob("*RCX_04302*.LBL")).unlink()),
        "product missing",
    ),
    "a deleted log": (*later(lambda w: (w.out / f"{B}.LOG").unlink()), "new"),
}


@pytest.mark.parametrize("name", CHANGES)
def test_a_change_touches_exactly_its_pass(tree, name):
    prepare, change, reason = CHANGES[name]
    prepare(tree)
    batch(tree)
    assert batch(tree) == {}
    change(tree)
    before = contents(tree.out)
    due = batch(tree, "--dry-run")
    assert states(due) == {B: "due"} and reason in due[B][1] and contents(tree.out) == before
    assert states(batch(tree)) == {B: "processed"}
    assert batch(tree) == {} and contents(tree.out) == clean_bytes(tree)


def test_other_options_touch_every_pass(tree):
    batch(tree)
    outcomes = batch(tree, calibration={"transponder": 2})
    assert outcomes == dict.fromkeys(
        DATES, ("processed", "options changed: calibration.transponder")
    )


def test_what_changes_no_product_touches_no_pass(tree):
    add_ionex(tree)
    batch(tree)
    for path in tree.raw.iterdir():
        path.touch()
    write_cgim(tree.iono, DAY_302)  # the maps already cover that pass
    write_cgim(tree.iono, DAY_302 - 2, 2 * KLOBUCHAR, "_P")
    write_orbit(tree.spice / "next_year.bsp", 2e8, 2.1e8)
    orbit_for(tree, B, "0_planned.bsp")  # the one in use is loaded later, and wins
    (tree.raw / "notes.txt").write_text("stray")
    tree.raw.rename(tree.root / "moved")
    assert batch(tree, inputs={"ifms": "moved"}) == {}


def test_a_change_behind_a_meta_kernel_is_seen(tree):
    names = " ".join(f"'spice/{path.name}'" for path in tree.spice.iterdir())
    (tree.root / "all.tm").write_text(f"KPL/MK\n\\begindata\nKERNELS_TO_LOAD = ( {names} )\n")
    batch(tree, inputs={"kernels": "all.tm"})
    write_orbit(
        tree.spice / "2004-10-28.bsp",
        seconds("2004-10-28T01:00:00"),
        seconds("2004-10-28T09:00:00"),
    )
    assert states(batch(tree, inputs={"kernels": "all.tm"})) == {B: "processed"}


@pytest.mark.workers
def test_a_quiet_night_prints_nothing_and_opens_no_station_file(tree, monkeypatch):
    assert "3 processed" in cli("batch", tree.options()).out
    real = text._load
    monkeypatch.setattr(
        text,
        "_load",
        lambda path, *a, **k: real(path, *a, **k) if ".raw" not in str(path) else 1 / 0,
    )
    run = cli("batch", tree.root / "options.yaml")
    assert (run.out, run.err) == ("", "")


@pytest.mark.parametrize(
    "damage",
    [None, b"{", b"[]", b'{"format": 99}', b'{"format": 1, "software": "0.1.0", "content": 3}'],
)
def test_state_is_rebuilt_from_the_products(tree, damage):
    batch(tree)
    stored = list((tree.out / storage.HIDDEN).iterdir())
    assert [json.loads(path.read_text())["format"] for path in stored] == [1]
    for path in stored:
        path.write_bytes(damage) if damage else path.unlink()
    assert batch(tree) == {}
