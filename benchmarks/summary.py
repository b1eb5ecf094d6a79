"""`summary` as a command, on 7,000 simulated passes of eight hours."""

import re
import shutil
from datetime import date, timedelta

from benchmarks.batch import passes
from benchmarks.tools import COMMAND, Result, peak_megabytes, run, simulate, timed

_REAL, _ALL = 20, 7000


def copy_log(log, number, folder):
    """A summary reads only logs, so a processed pass's log stands in for a later pass."""
    content, first = log.read_text(), date(2000 + int(log.name[15:17]), 1, 1)
    day = first + timedelta(int(log.name[17:20]) - 1)
    later = timedelta(number // _REAL * _REAL)
    name = f"{log.stem[:15]}{day + later:%y%j}{log.stem[20:]}"
    content = re.sub(
        r"\d{4}-\d\d-\d\d(?=T)", lambda match: str(date.fromisoformat(match[0]) + later), content
    )
    (folder / f"{name}.LOG").write_text(content.replace(log.stem, name))


def measure(folder):
    options, out = simulate(folder, passes(_REAL, 28_800, a_day=1)), folder / "out"
    processing_s = timed(lambda: run(*COMMAND, "batch", options, "--jobs", "1"))
    start_s = timed(lambda: run(*COMMAND, "batch", options))
    processing_s = (processing_s - start_s) * _ALL / _REAL
    logs = sorted(out.glob("*.LOG"))
    for number in range(_REAL, _ALL):
        copy_log(logs[number % _REAL], number, out)

    peaks, again_s = [], []
    first_s = timed(lambda: peaks.append(peak_megabytes(*COMMAND, "summary", options)))
    for number in range(_ALL, _ALL + 3):
        copy_log(logs[number % _REAL], number, out)
        again_s.append(timed(lambda: peaks.append(peak_megabytes(*COMMAND, "summary", options))))
    with open(out / "summary/normal_points.ecsv", "rb") as file:
        points = sum(line.startswith(b"M") for line in file)
    shutil.rmtree(out)

    detail = f"{first_s:.0f} s against {processing_s:.0f} s"
    yield Result(
        "7000 passes, first summary over processing",
        100 * first_s / processing_s,
        "<=",
        3,
        "%",
        detail,
    )
    detail = f"{min(again_s):.1f} s against {first_s:.0f} s"
    yield Result(
        "summary after one new pass, over the first",
        100 * min(again_s) / first_s,
        "<=",
        20,
        "%",
        detail,
    )
    yield Result("summary, peak memory", max(peaks), "<=", 1000, "MB", f"{points} normal points")
