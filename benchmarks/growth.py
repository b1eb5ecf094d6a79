"""The commands that look at a whole mission, on 700 and on 7,000 brief simulated passes."""

import shutil
from dataclasses import replace

from benchmarks.batch import passes
from benchmarks.tools import COMMAND, Result, peak_megabytes, run, simulate, timed

_FEW, _MANY = 700, 7000
_FAILING = "passes: {'*': {exclude: [[2000-01-01T00:00, 2030-01-01T00:00]]}}"


def costs(folder, count):
    """The seconds and the megabytes of each command."""
    brief = [replace(each, acquisition=2, weather=False) for each in passes(count, 30, a_day=50)]
    options, out, volume = simulate(folder, brief), folder / "out", folder / "volume"
    failing = options.with_name("failing.yaml")
    failing.write_text(f"{options.read_text()}\n{_FAILING}\noutput: {{directory: none}}")
    run(*COMMAND, "batch", options)
    (out / ".ifms-range/settled.json").unlink()  # so that the summary takes its own census
    commands = {
        "summary": (0, "summary", options),
        "deliver": (0, "deliver", options, volume),
        "verify": (0, "verify", out),
        "compare": (0, "compare", out, volume),
        "process, all failing": (1, "process", failing),
        "batch, all failing": (1, "batch", failing),
    }
    found = {}
    for title, (code, *arguments) in commands.items():
        shutil.rmtree(folder / "none", ignore_errors=True)
        found[title] = cost(code, arguments)
    shutil.rmtree(folder)
    return found


def cost(code, arguments):
    peaks = []
    return timed(lambda: peaks.append(peak_megabytes(*COMMAND, *arguments, code=code))), peaks[0]


def measure(folder):
    few, many = costs(folder / "few", _FEW), costs(folder / "many", _MANY)
    for title, (many_s, many_mb) in many.items():
        few_s = few[title][0]
        detail = f"{many_s:.1f} s against {few_s:.1f} s"
        yield Result(f"{title}: 7000 passes over 700", many_s / few_s, "<=", 11, "x", detail)
        yield Result(f"{title}: peak memory for 7000", many_mb, "<=", 1000, "MB", "")
