"""Timing two things side by side, and making the simulated inputs."""

import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

from ifms_range import timescale
from ifms_range.simulate.demo import write_orbit
from ifms_range.simulate.passes import write_cgim, write_passes

PEAKS_MB = {}  # the most memory that each command has taken
REFERENCE = Path(os.environ.get("IFMS_RANGE_REFERENCE_DATA", "../shared/data")).resolve()

# An installed package has its bytecode; an editable one needs leave to write it.
_ENVIRONMENT = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
# A child inherits its parent's peak memory, so a small parent starts each program.
_PARENT = """
import resource, subprocess, sys, time
start = time.perf_counter()
done = subprocess.run(sys.argv[2:], capture_output=True, text=True)
assert done.returncode == int(sys.argv[1]), done.stderr
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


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


def faster(title, ours_s, other_s, least):
    return Result(
        title, other_s / ours_s, ">=", least, "x", f"{ours_s:.3f} s against {other_s:.3f} s"
    )


def slower(title, ours_s, other_s, most):
    return Result(
        title, ours_s / other_s, "<=", most, "x", f"{ours_s:.3f} s against {other_s:.3f} s"
    )


def timed(function):
    """Call a function, and return the seconds that it took."""
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def side_by_side(*measurements, rounds):
    """Return the least seconds of each. They take turns, so that a busy spell falls on all."""
    times = [[measure() for measure in measurements] for _ in range(rounds)]
    return [min(column) for column in zip(*times, strict=True)]


def run(*command, code=0):
    """Run a program, and return its seconds and the peak megabytes of its largest process."""
    arguments = [sys.executable, "-c", _PARENT, str(code), *command]
    seconds, peak = map(float, subprocess.check_output(arguments, env=_ENVIRONMENT).split())
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)


def ifms_range(command, *arguments, code=0):
    """Run one of our commands, note its memory, and return its seconds."""
    seconds, peak_mb = run(sys.executable, "-m", "ifms_range", command, *arguments, code=code)
    PEAKS_MB[command] = max(peak_mb, PEAKS_MB.get(command, 0))
    return seconds


def simulate(folder, scenarios, kernels=None):
    """Write passes with their calibration, weather, gain and CGIM; return the options file."""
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
