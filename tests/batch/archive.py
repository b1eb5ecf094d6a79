"""Three simulated passes on three days, and running a batch on them."""

import json
import shutil

from ifms_range import storage
from ifms_range.simulate.demo import write_orbit
from tests.support import (
    cli,
    contents,
    seconds,
)

A, B, C = (f"M32ICL1L02_RGX_04{day}0300_00" for day in (300, 302, 304))


DAY_302 = 1762
DATES = {A: "2004-10-26", B: "2004-10-28", C: "2004-10-30"}


def orbit_for(work, name, file_name=None):
    start_s, span_s = seconds(f"{DATES[name]}T03:00:00"), 21_000 if file_name else 20_000
    write_orbit(
        work.spice / (file_name or f"{DATES[name]}.bsp"), start_s - span_s, start_s + span_s
    )


def batch(work, *flags, expect=0, **sections):
    """The state and the reason of each pass that is not up to date."""
    run = cli("batch", work.options(**sections), "--json", *flags, expect=expect)
    return {each["name"]: (each["state"], each["reason"]) for each in json.loads(run.out)["passes"]}


def states(outcomes):
    return {name: state for name, (state, _) in outcomes.items()}


def clean_bytes(work, **sections):
    work.process("--output", work.root / "clean", **sections)
    return contents(work.root / "clean")


def assert_no_debris(work):
    assert {path.name for path in (work.out / storage.HIDDEN).iterdir()} <= {"files.json"}


def held_back(pattern, folder="raw"):
    """A change in which files arrive after the first run."""

    def prepare(work):
        (work.root / "later").mkdir()
        for path in (work.root / folder).glob(pattern):
            path.rename(work.root / "later" / path.name)

    def change(work):
        shutil.copytree(work.root / "later", work.root / folder, dirs_exist_ok=True)

    return prepare, change
