"""The commands that look at a whole mission, on 700 and on 7,000 brief simulated passes."""

import shutil
from dataclasses import replace
from statistics import mean

from benchmarks.batch import passes
from benchmarks.tools import COMMAND, Result, peak_megabytes, run, simulate, timed

_FEW, _MANY = 700, 7000
_FAILING = "passes: {'*': {exclude: [[2000-01-01T00:00, 2030-01-01T00:00]]}}"
_ROUNDS = 4  # of the few, on either side of the many
_COMMANDS = {  # the exit code, the arguments, and what an earlier round must not leave behind
    "summary": (0, "summary options.yaml", "out/summary"),
    "deliver": (0, "deliver options.yaml volume", "volume"),
    "verify": (0, "verify out", "none"),
    "compare": (0, "compare out volume", "none"),
    "process, all failing": (1, "process failing.yaml", "none"),
    "batch, all failing": (1, "batch failing.yaml", "none"),
}


def prepared(folder, count):
    brief = [replace(each, acquisition=2, weather=False) for each in passes(count, 30, a_day=50)]
    options = simulate(folder, brief)
    failing = f"{options.read_text()}\n{_FAILING}\noutput: {{directory: none}}"
    options.with_name("failing.yaml").write_text(failing)
    run(*COMMAND, "batch", options)
    return folder


def cost(folder, title):
    """The seconds and the megabytes of a command that has to take its own census.

    What an earlier round remembered of the logs goes too. Otherwise the single run on the many
    would read each log, and the repeated runs on the few would not.
    """
    code, line, left_behind = _COMMANDS[title]
    shutil.rmtree(folder / left_behind, ignore_errors=True)
    for remembered in ("settled", "shelf"):
        (folder / f"out/.ifms-range/{remembered}.json").unlink(missing_ok=True)
    name, *places = line.split()
    command, peaks = (*COMMAND, name, *(folder / place for place in places)), []
    return timed(lambda: peaks.append(peak_megabytes(*command, code=code))), peaks[0]


def compared(few, many, title):
    """A long run averages over the machine's changes of speed, so the short ones must too."""
    before_s = [cost(few, title)[0] for _ in range(_ROUNDS)]
    many_s, many_mb = cost(many, title)
    few_s = mean(before_s + [cost(few, title)[0] for _ in range(_ROUNDS)])
    detail = f"{many_s:.1f} s against {few_s:.1f} s"
    yield Result(f"{title}: 7000 passes over 700", many_s / few_s, "<=", 11, "x", detail)
    yield Result(f"{title}: peak memory for 7000", many_mb, "<=", 1000, "MB", "")


def measure(folder):
    few, many = prepared(folder / "few", _FEW), prepared(folder / "many", _MANY)
    for title in _COMMANDS:
        yield from compared(few, many, title)
