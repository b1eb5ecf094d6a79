"""Random histories of an archive. Whatever has happened, a last batch gives a clean run's results.

`make histories` plays 2,000 of them.
"""

import csv
import json
import os
import shutil
import signal
import tempfile
from functools import cache
from pathlib import Path

import hypothesis
import pytest
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

from ifms_range.simulate.demo import write_orbit
from ifms_range.store import logs
from tests import faults, orbits
from tests.store.history import made_by_an_earlier_release, retag, verdicts
from tests.support import Work, cli, contents, edit, edit_rows, like_short, seconds, set_field

HISTORIES = int(os.environ.get("IFMS_RANGE_HISTORIES", "8"))
SEED = int(os.environ.get("IFMS_RANGE_SEED", "0"))

# One band; two bands; another station; and two recordings of one minute, with one calibration.
_BRIEF = {"samples": 24, "per_file": 12, "acquisition": 2, "noise_ns": 1, "calibration_samples": 40}
SCENARIOS = [
    like_short(start="2004-10-26T03:00:00", **_BRIEF),
    like_short(start="2004-10-28T03:00:00", bands=("X/X", "X/S"), **_BRIEF),
    like_short(start="2004-10-30T10:00:00", antenna="CB1", **_BRIEF),
    like_short(start="2004-11-01T03:00:00", **_BRIEF),
    like_short(start="2004-11-01T03:00:30", weather=False, **_BRIEF | {"calibration_samples": 0}),
]
RECORDINGS = [
    "raw/NN11*_300_OP_RG*", "raw/NN11*_302_OP_RG*", "raw/NN13*_302_OP_RG*", "raw/CB11*_OP_RG*",
    "raw/*_306_OP_RG_030000*", "raw/*_306_OP_RG_030030*",
]  # fmt: skip
OTHER_FILES = [
    "raw/*_300_OP_RG*_0001.raw", "raw/NN13*_OP_RG*_0001.raw", "raw/*_300_CL*", "raw/NN13*_CL_*",
    "raw/*_306_CL*", "raw/*_302_OP_ME*", "raw/*_300_OP_G2*", "iono/CGIM3000*", "iono/CGIM3060*",
    "spice/300.bsp", "spice/302.bsp", "spice/0_rival.bsp", "spice/next_year.bsp", "raw/*_302_*",
]  # fmt: skip
Z = {"calibration": {"z_correction_ns": 55}}
OPTIONS = {
    "layout": ["flat", "daily", "archive"],
    "extras": [[], ["pds4"]],
    "z_correction_sign": ["subtract", "add"],
    "passes": [
        {}, {"M32*": Z}, {"M*": Z}, {"*RGS*": {"skip": "slipped"}}, {"*_04300*": {"skip": "x"}},
        {"M32ICL1L02_RGX_043060300_00": {"skip": "x"}},
        {"*_01": {"calibration": {"z_correction_sign": "add"}}},
        {"*RGS*": {"exclude": [["2004-10-28T03:00:05", "2004-10-28T03:00:09"]]}},
    ],
}  # fmt: skip


@cache
def pool():
    """Every simulated input as it was first delivered, by its place."""
    with tempfile.TemporaryDirectory() as folder:
        work = Work(Path(folder))
        for day, scenario in zip((300, 302, 304, 306), SCENARIOS, strict=False):
            start_s = scenario.time_s[0]
            write_orbit(work.spice / f"{day}.bsp", start_s - 20_000, start_s + 20_000)
        work.simulate(*SCENARIOS, orbit=list(work.spice.iterdir()))
        write_orbit(work.spice / "next_year.bsp", 2e8, 2.1e8)
        write_rival(work.spice / "0_rival.bsp", 0)
        return contents(work.root)


def write_rival(path, shift_km):
    start_s = seconds("2004-10-26T02:00:00")
    orbits.write(path, start_s, start_s + 4000, shift_km)


def change(path):
    """Another sound delivery of a file."""
    if "rival" in path.name:
        write_rival(path, 0.1)
    elif path.suffix == ".bsp":
        path.write_bytes(path.read_bytes().replace(b"any spacecraft", b"any Spacecraft"))
    elif "_RG_" in path.name:
        faults.shift(path, 3e-9)
    elif path.suffix == ".raw":
        edit_rows(path, lambda rows: set_field(rows, 2, lambda v: f"{float(v) + 5:.1f}"))
    else:
        edit(path, "2.0000D", "3.0000D")


def spoil(path):
    """Its header is sound and its rows are not; a kernel or a map is cut short."""
    if path.suffix == ".raw":
        edit_rows(path, lambda rows: set_field(rows, 2, "x"))
    else:
        path.write_bytes(path.read_bytes()[:200])


FATES = {
    "arrives": lambda path: None,
    "changes": change,
    "breaks": spoil,
    "is garbage": lambda path: path.write_text("<html>404</html>\n"),
    "vanishes": Path.unlink,
}


class Archive(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.work = Work(Path(tempfile.mkdtemp()))
        self.volume = self.work.root / "volume"
        self.chosen = {name: values[0] for name, values in OPTIONS.items()}
        self.unsound = set()  # the inputs that are gone or broken now
        self.put("*/*", FATES["arrives"])

    @initialize(late=st.sets(st.sampled_from(RECORDINGS + OTHER_FILES), max_size=2))
    def begin(self, late):
        for pattern in late:
            self.put(pattern, Path.unlink)
        self.batch()
        self.deliver()

    @rule(pattern=st.sampled_from(RECORDINGS + OTHER_FILES), fate=st.sampled_from(sorted(FATES)))
    def files_meet_a_fate(self, pattern, fate):
        self.put(pattern, FATES[fate])

    @rule(pattern=st.sampled_from(RECORDINGS), clock=st.sampled_from(["025900", "030045"]))
    def a_tag_is_corrected(self, pattern, clock):
        if "_306_" in pattern:  # two recordings with one tag would be one
            clock = f"{clock[:-1]}{pattern[-3]}"
        self.put(pattern, lambda path: retag([path], clock))

    @rule()
    def all_files_are_restored(self):
        self.put("*/*", FATES["arrives"])

    @rule(option=st.sampled_from([(k, v) for k, values in OPTIONS.items() for v in values]))
    def an_option_changes(self, option):
        self.chosen[option[0]] = option[1]

    @rule(
        flags=st.sampled_from(
            [(), (), ("--prune",), ("--shard", "1/2"), ("--shard", "2/2"), ("--upgrade",)]
        )
    )
    def a_batch_runs(self, flags):
        self.batch(*flags)

    @rule(only=st.sampled_from([(), (), ("--only", "*RGX*"), ("--only", "*_04306*")]))
    def passes_are_processed(self, only):
        """What a batch would leave as it is, for a lost input, `process` leaves too."""
        dry = cli("batch", self.options(), "--json", "--dry-run", expect=None).out
        passes = json.loads(dry)["passes"] if dry else []
        kept = {each["name"] for each in passes if "stay as they are" in each["reason"]}
        before = {p: p.read_bytes() for p in self.work.out.rglob("*.LOG") if p.stem in kept}
        cli("process", self.options(), *only, expect=None)
        assert all(path.read_bytes() == content for path, content in before.items())

    @rule(corrects_results=st.booleans())
    def a_release_is_installed(self, corrects_results):
        for manifest in self.work.out.rglob("*_RG?_*.json"):
            made_by_an_earlier_release(manifest, corrects_results)

    @rule(steps=st.integers(0, 30))
    def a_batch_is_killed(self, steps):
        """With its worker, before some rename or removal."""
        ended, alive = os.pipe()
        if (child := os.fork()) == 0:
            os.setsid()
            counter = iter(range(10**6))

            def fatal(real):
                def step(*paths, **keywords):
                    if next(counter) == steps:
                        os.killpg(0, signal.SIGKILL)
                    return real(*paths, **keywords)

                return step

            os.replace, os.unlink = fatal(os.replace), fatal(os.unlink)
            try:
                self.batch("--prune")
            finally:
                os._exit(0)
        os.close(alive)
        os.read(ended, 1)  # the worker may outlive its parent by a moment, and still hold a lock
        os.close(ended)
        os.waitpid(child, 0)

    @rule()
    def the_output_is_deleted(self):
        shutil.rmtree(self.work.out, ignore_errors=True)

    @rule()
    def a_summary_is_made(self):
        cli("summary", self.options(), expect=None)

    @rule()
    def a_volume_is_delivered(self):
        self.deliver()

    def deliver(self):
        """A delivered recording leaves the volume only for a reason that the user is told."""
        before = recordings_in(self.volume)
        run = cli("deliver", self.options(), self.volume, "--include-suspect", expect=None)
        after = recordings_in(self.volume)
        told = run.out.partition("Taken out of the volume:")[2].partition("You must")[0]
        for name in (before[key] for key in before.keys() - after):
            is_skipped = f"{name}: skipped" in told and "skip" in str(self.chosen["passes"])
            is_displaced = f"{name}: another recording" in told and any(
                self.work.out.glob("*/*.zip")
            )
            assert is_skipped or is_displaced, (name, run.out)
        return run

    def teardown(self):
        try:
            if hypothesis.currently_in_test_context() and self.work.raw.exists():
                self.compare_with_a_clean_run()
        finally:
            shutil.rmtree(self.work.root)

    def compare_with_a_clean_run(self):
        if (last := self.batch("--upgrade")) is None:
            assert not self.work.files("OP_RG")  # it refuses only where a mount seems lost
            return
        before = contents(self.work.out)
        again = self.batch("--upgrade")
        assert again == {n: state for n, state in last.items() if state != "processed"}
        assert contents(self.work.out) == before

        clean = self.work.root / "clean"
        made = {name for name, state in self.batch(out=clean).items() if state == "processed"}
        ours, theirs = self.summary(self.work.out), self.summary(clean)
        current = {name for name, row in ours.items() if row["state"] == "current"}
        assert current <= made
        for name in made - current:  # it keeps a product that its present inputs would not give
            assert last[name] == "waiting" and self.unsound, (name, last)
        for name in current:
            assert own_columns(ours[name]) == own_columns(theirs[name])
        if ours.keys() == current == made:
            for table in ("passes", "normal_points", "fit", "steps", "ranges"):
                place = f"summary/{table}.ecsv"
                assert (
                    not ours or (self.work.out / place).read_bytes() == (clean / place).read_bytes()
                )

        run = self.deliver()
        if (
            "holds passes that the output folder lacks" in run.err
            or "cannot be delivered yet" in run.err
        ):
            assert self.unsound  # a refusal loses nothing
        elif current:
            assert run.code == 0, run.err
            self.compare_volumes(
                clean, current, is_all=ours.keys() == made and "Kept" not in run.out
            )

    def compare_volumes(self, clean, current, is_all):
        fresh = self.work.root / "fresh"
        cli("deliver", self.options(clean), fresh, "--include-suspect")
        ours, theirs = contents(self.volume), contents(fresh)
        for place in theirs:
            if Path(place).stem in current and not place.endswith(".LOG"):
                assert ours[place] == theirs[place], place
        assert current <= dict(verdicts(self.volume).items() & verdicts(fresh).items()).keys()
        if is_all:
            assert ours.keys() == theirs.keys()
            assert ours["INDEX/INDEX.TAB"] == theirs["INDEX/INDEX.TAB"]
        assert len(recordings_in(self.volume)) == len(verdicts(self.volume))  # each of them once
        cli("verify", self.volume)

    def put(self, pattern, fate):
        for place in (place for place in pool() if Path(place).match(pattern)):
            (self.work.root / place).write_bytes(pool()[place])
            fate(self.work.root / place)
            is_unsound = fate in (spoil, FATES["is garbage"], Path.unlink)
            (self.unsound.add if is_unsound else self.unsound.discard)(place)

    def options(self, out=None):
        chosen = self.chosen
        return self.work.options(
            calibration={"z_correction_sign": chosen["z_correction_sign"]},
            passes=chosen["passes"],
            output={"directory": str(out or "out")} | {k: chosen[k] for k in ("layout", "extras")},
            batch={"settle_minutes": 0},
            catalogue={"stations": {"CB": {"z_correction_ns": {"X/X": 0}}}},
        )

    def batch(self, *flags, out=None):
        """The state of each pass or file that is not up to date; None if it refuses to run."""
        run = cli("batch", self.options(out), "--json", "--jobs", 1, *flags, expect=None)
        return {p["name"]: p["state"] for p in json.loads(run.out)["passes"]} if run.out else None

    def summary(self, out):
        """Its rows, by name. It is read as text, since astropy is slow."""
        if cli("summary", self.options(out), expect=None).code:
            return {}
        assert not (out / "summary/OUT_OF_DATE.txt").exists()
        lines = (out / "summary/passes.ecsv").read_text().splitlines()
        rows = list(csv.DictReader((line for line in lines if line[0] != "#"), delimiter=" "))
        assert len({(row["time"], row["band"]) for row in rows}) == len(rows)  # each of them once
        return {row["product"]: row for row in sorted(rows, key=lambda r: r["state"] == "current")}


def own_columns(row):
    """Those that do not depend on the other passes."""
    of_the_fit = ("fitted_", "residual_after", "target_twlt_sigma", "stands_out", "likely_cause")
    of_the_fit += ("same_as", "trusted", "ephemeris_error")
    return {name: value for name, value in row.items() if not name.startswith(of_the_fit)}


def recordings_in(volume):
    """Each product's name, by its band and the half minute in which it begins."""
    records = (logs.read(str(path)) for path in volume.rglob("*.LOG"))
    return {(each.band, each.span_s[0] // 30): each.product for each in records}


@pytest.mark.workers
def test_a_last_batch_gives_a_clean_runs_results():
    settings = hypothesis.settings(
        max_examples=HISTORIES,
        stateful_step_count=12,
        derandomize=False,
        phases=[hypothesis.Phase.generate],  # shrinking would take minutes, and they are short
    )
    run_state_machine_as_test(hypothesis.seed(SEED)(Archive), settings=settings)
