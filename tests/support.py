"""Building a case in a folder, running the command on it, and reading what it wrote."""

import csv
import os
import re
import subprocess
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import yaml
from click.testing import CliRunner

from ifms_range import timescale
from ifms_range.cli.commands import main
from ifms_range.formats.text import Text
from ifms_range.simulate.demo import write_orbit
from ifms_range.simulate.passes import Scenario, write_cgim, write_passes

ROOT = Path(__file__).parent.parent
# `make in-full` gives the statistical tests the whole samples that docs/accuracy.md quotes.
IN_FULL = bool(os.environ.get("IFMS_RANGE_IN_FULL"))
INVALID = -999999.999999999
ROUNDING_NS = 1.001  # columns 7 and 11 are each rounded to a nanosecond
COMMAND = [sys.executable, "-m", "ifms_range"]
SHORT = Scenario(
    start="2004-10-26T23:55:00", samples=600, per_file=300, acquisition=30, bands=("X/X",),
    noise_ns=0, calibration_samples=60,
)  # fmt: skip
NO_DELAYS = {"equipment_delay_ns": 0, "transponder_delay_ns": 0, "z_correction_ns": 0}

_BASE_KERNELS = ["estrack_v04.tf", "estrack_v04.bsp", "NEW_NORCIA.BSP", "de405_slices.bsp"]
_CASE_KERNELS = {
    "rosetta-2014-11-20": ["CORB_DV_073_01_______00127.BSP", "ros_rel_67p_planned_20141120.bsp"],
    "mex-2010-06-02": ["MarsExpress_Short.bsp"],
    "flyby": ["ORER_______________00031.BSP"],
    "planets": [],
}


def kernels_of(reference, case):
    return [str(reference / "kernels" / name) for name in _BASE_KERNELS + _CASE_KERNELS[case]]


def rosetta_inputs(reference):
    return {
        "ifms": str(reference / "ifms"),
        "kernels": kernels_of(reference, "rosetta-2014-11-20"),
        "ionosphere": [],
    }


def read_csv(path):
    with open(path) as file:
        return list(csv.DictReader(file))


def floats(rows, name):
    return np.array([float(row[name]) for row in rows])


def seconds(stamp):
    return float(timescale.parse([stamp])[0])


def as_text(content, name="memory"):
    return Text(name, content.split("\n"))


def like_short(**changes):
    return replace(SHORT, **changes)


def edit(path, pattern, replacement, count=1):
    content, made = re.subn(pattern, replacement, path.read_text(), count=count, flags=re.M)
    assert made, f"{pattern} is not in {path}"
    path.write_text(content)


def edit_rows(path, change):
    """Replace the rows of a Level 1a file with `change(rows)`; each row is a list of fields."""
    lines = path.read_text().splitlines()
    first = next(i for i, line in enumerate(lines) if line.startswith("//")) + 1
    rows = change([line.split() for line in lines[first:-1]])
    path.write_text("\n".join([*lines[:first], *("  ".join(row) for row in rows), lines[-1], ""]))


def set_field(rows, place, value, which=slice(None)):
    for row in rows[which]:
        row[place] = value(row[place]) if callable(value) else value
    return rows


def contents(folder):
    """Every product under a folder, by relative path."""
    paths = (
        path for path in folder.rglob("*") if path.is_file() and ".ifms-range" not in path.parts
    )
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths}


@dataclass
class Run:
    code: int
    out: str
    err: str
    folder: Path | None = None

    def messages(self):
        """Each warning or error, with the remedy that is indented below it."""
        return re.findall(r"^\S.*(?:\n  .*)*", self.err, re.M)

    def path(self, ending, kind="RGX"):
        (path,) = self.folder.rglob(f"*_{kind}_*_[0-9][0-9]{ending}")
        return path

    def rows(self, kind="RGX"):
        return [line.split() for line in self.path(".TAB", kind).read_text().splitlines()]

    def column(self, number, kind="RGX"):
        return np.array([float(row[number - 1]) for row in self.rows(kind)])

    def residual_ns(self, kind="RGX"):
        return self.column(12, kind) * 1e9

    def corrections(self, kind="RGX"):
        from astropy.table import Table

        return Table.read(self.path(".ECSV", kind), format="ascii.ecsv")

    def points(self, kind="RGX"):
        from astropy.table import Table

        return Table.read(self.path("_NP.ECSV", kind), format="ascii.ecsv")

    def verdict(self, kind="RGX"):
        return re.search(r"^VERDICT: (\w+)$", self.path(".LOG", kind).read_text(), re.M)[1].lower()

    @property
    def log(self):
        return self.path(".LOG").read_text()

    @property
    def label(self):
        return " ".join(self.path(".LBL").read_text().split())


def cli(*arguments, folder=None, expect=0):
    result = CliRunner().invoke(
        main, [str(argument) for argument in arguments], catch_exceptions=False
    )
    assert "internal error" not in result.stderr, result.stderr
    assert expect is None or result.exit_code == expect, result.output
    return Run(result.exit_code, result.stdout, result.stderr, folder)


def spawn(*arguments, command=COMMAND, **keywords):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*command, *map(str, arguments)], env=environment, **pipes | keywords)


class Work:
    def __init__(self, root):
        self.root = root
        self.raw, self.spice, self.iono, self.out = (
            root / n for n in ("raw", "spice", "iono", "out")
        )
        for folder in (self.raw, self.spice, self.iono):
            folder.mkdir(parents=True, exist_ok=True)

    def simulate(self, *scenarios, orbit=None, cgim=True):
        start_s = min(scenario.time_s[0] for scenario in scenarios) - 2 * 3600
        end_s = max(scenario.time_s[-1] for scenario in scenarios) + 600
        if orbit is None:
            orbit = [self.spice / "orbit.bsp"]
            if not orbit[0].exists():
                write_orbit(orbit[0], start_s - 86400, end_s + 86400)
        write_passes(self.raw, scenarios, [Path(path) for path in orbit])
        for day in timescale.days_between(start_s, end_s) if cgim else ():
            write_cgim(self.iono, day)

    def files(self, part):
        return sorted(self.raw.glob(f"*{part}*"))

    def remove(self, part):
        for path in self.files(part):
            path.unlink()

    def options(self, **sections):
        inputs = {"ifms": "raw", "kernels": "spice", "ionosphere": "iono"} | sections.pop(
            "inputs", {}
        )
        path = self.root / "options.yaml"
        # SHORT is 14 degrees from the Sun, where one band leaves 70 ns. It has no solar wind.
        sections["quality"] = {"plasma_limit_ns": 100} | sections.get("quality", {})
        path.write_text(yaml.safe_dump({"inputs": inputs, **sections}, sort_keys=False))
        return path

    def process(self, *flags, expect=0, **sections):
        return cli("process", self.options(**sections), *flags, folder=self.out, expect=expect)

    def detailed(self, **sections):
        """With the corrections table."""
        return self.process(output={"extras": "corrections"}, **sections)

    def refusal(self, code=1, **sections):
        """The message of a run that must fail and write no product."""
        run = self.process(expect=code, **sections)
        assert "Traceback" not in run.err
        assert all(name.startswith("failures/") for name in contents(self.out))
        return run.err
