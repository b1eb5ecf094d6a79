"""Ten times the samples, the kernels or the passes, each against the usual number."""

import shutil
from dataclasses import replace
from functools import partial
from statistics import mean

from benchmarks.batch import passes
from benchmarks.one_pass import KERNELS, PASS, process
from benchmarks.tools import ifms_range, side_by_side, simulate, slower, timed
from ifms_range.simulate.demo import write_orbit

_MOST = 12  # times the time, for ten times the input
_COMMANDS = {  # the arguments, and what an earlier round must not leave behind
    "batch": (["options.yaml"], "out"),
    "summary": (["options.yaml"], "out/summary"),
    "deliver": (["options.yaml", "volume"], "volume"),
    "verify": (["out"], None),
    "compare": (["out", "volume"], None),
}


def more_samples(folder, samples):
    """Compare in this process, where the loading of modules does not hide the growth."""
    usual = replace(PASS, samples=samples)
    dense = replace(usual, samples=10 * samples, period_s=0.1, per_file=36_000, gain_period_s=0.1)
    many, few = (
        simulate(folder / "dense", [dense], KERNELS),
        simulate(folder / "usual", [usual], KERNELS),
    )
    times_s = side_by_side(*(partial(timed, partial(process, o)) for o in (many, few)), rounds=3)
    ifms_range("process", many)  # for its memory
    return slower("ten times the samples", *times_s, _MOST)


def with_a_mirror(folder, samples, kernels):
    """Return options for data sets that each have the pass's five kernels and five other orbits."""
    options = simulate(folder, [replace(PASS, samples=samples)], KERNELS)
    for number in range(kernels // 10):
        data_set = folder / f"mirror/{number:04d}"
        data_set.mkdir(parents=True)
        for path in KERNELS:
            shutil.copyfile(path, data_set / path.name)
        for version in range(5 * number, 5 * number + 5):
            start_s = PASS.time_s[0] - (version + 10) * 86400
            write_orbit(data_set / f"ORMM_{version:05d}.BSP", start_s, start_s + 86400)
    options.write_text("inputs: {ifms: raw, ionosphere: iono, kernels: mirror}")
    return options


def more_kernels(folder, samples, kernels):
    options = [with_a_mirror(folder / str(n), samples, n) for n in (10 * kernels, kernels)]
    times_s = side_by_side(*(partial(ifms_range, "process", each) for each in options), rounds=3)
    shutil.rmtree(folder)
    return slower("ten times the kernels", *times_s, _MOST)


def command_s(folder, command):
    """Return the seconds of a command, without what an earlier round has written or cached."""
    arguments, written = _COMMANDS[command]
    for name in filter(None, (written, "out/.ifms-range")):
        shutil.rmtree(folder / name, ignore_errors=True)
    return ifms_range(command, *(folder / name for name in arguments))


def more_passes(folder, count, rounds):
    """A long run averages over the machine's changes of speed, so the short ones must too."""
    few, many = folder / "few", folder / "many"
    for each, number in ((few, count), (many, 10 * count)):
        simulate(
            each, [replace(p, acquisition=2, weather=False) for p in passes(number, 30, a_day=50)]
        )
    for command in _COMMANDS:
        few_s = [command_s(few, command) for _ in range(rounds)]
        many_s = command_s(many, command)
        few_s += [command_s(few, command) for _ in range(rounds)]
        yield slower(f"ten times the passes: {command}", many_s, mean(few_s), _MOST)


def measure(folder, samples=PASS.samples, kernels=500, count=700, rounds=2):
    yield more_samples(folder / "samples", samples)
    yield more_kernels(folder / "kernels", samples, kernels)
    yield from more_passes(folder, count, rounds)
