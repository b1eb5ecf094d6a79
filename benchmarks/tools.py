"""Timing two things side by side, and making the simulated inputs."""

import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

from ifms_range import timescale
from ifms_range.simulate.orbit import write_orbit
from ifms_range.simulate.passes import write_cgim, write_passes

COMMAND = [sys.executable, "-m", "ifms_range"]
REFERENCE = Path(os.environ.get("IFMS_RANGE_REFERENCE_DATA", "../shared/data")).resolve()

# An installed package has its bytecode; an editable one needs leave to write it.
_ENVIRONMENT = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}


@dataclass
class Result:
    title: str
    value: float
    relation: str
    target: float
    unit: str
    detail: str

    @property
    def met(self):
        return self.value >= self.target if self.relation == ">=" else self.value <= self.target

    def __str__(self):
        verdict = "ok" if self.met else "MISSED"
        figures = f"{self.value:7.2f} {self.unit:<2} (target {self.relation} {self.target:g})"
        return f"{self.title:<52}{figures:<30}{verdict:<8}{self.detail}"


def timed(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def side_by_side(*functions, rounds):
    """The best time of each. They take turns, so that a busy spell falls on all alike."""
    times = [[timed(function) for function in functions] for _ in range(rounds)]
    return [min(column) for column in zip(*times, strict=True)]


def run(*command):
    subprocess.run(command, check=True, capture_output=True, env=_ENVIRONMENT)


def peak_megabytes(*command, code=0):
    """Of the largest process. A small parent starts it, as a child inherits its parent's peak."""
    script = (
        "import resource, subprocess, sys\n"
        f"assert subprocess.run(sys.argv[1:], capture_output=True).returncode == {code}\n"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    peak = int(subprocess.check_output([sys.executable, "-c", script, *command], env=_ENVIRONMENT))
    return peak / (1e6 if sys.platform == "darwin" else 1e3)


def simulate(folder, scenarios, kernels=None):
    """Passes with their calibration, weather, gain and CGIM. Returns the options file."""
    folder.mkdir(parents=True, exist_ok=True)
    start_s, end_s = scenarios[0].time_s[0] - 7200, scenarios[-1].time_s[-1] + 7200
    if kernels is None:
        kernels = [folder / "orbit.bsp"]
        write_orbit(kernels[0], start_s, end_s)
    write_passes(folder / "raw", scenarios, kernels)
    for day in timescale.days_between(start_s, end_s):
        write_cgim(folder / "iono", day)
    listed = ", ".join(f"'{path}'" for path in kernels)
    (folder / "options.yaml").write_text(
        f"inputs: {{ifms: raw, ionosphere: iono, kernels: [{listed}]}}"
    )
    return folder / "options.yaml"
