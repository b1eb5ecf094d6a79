"""The stages, chained for one pass and then for all the passes of a run."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ifms_range import storage
from ifms_range.errors import IfmsRangeError, InputError, OptionsError
from ifms_range.formats.log import Listed
from ifms_range.quality import geometry
from ifms_range.quality.journal import Journal
from ifms_range.records.files import Pass
from ifms_range.records.solution import Solution
from ifms_range.selection.inventory import Inventory
from ifms_range.stages import calibration, rtlt
from ifms_range.stages.iono_cal import correct, differential
from ifms_range.stages.output import write
from ifms_range.stages.read_input import read as read_input
from ifms_range.stages.read_input import sensors, weather


def solve(ranging_pass: Pass, inventory: Inventory) -> Solution:
    """Read and compute one pass. The inventory's kernels must be loaded."""
    options, journal = inventory.options, Journal(warnings=list(inventory.remarks))
    chosen = options.calibration
    if ranging_pass.name in inventory.blocked:
        raise inventory.blocked[ranging_pass.name]

    measurement = read_input.read(ranging_pass, chosen, journal)
    time_s = measurement.samples.time_s
    gain_dbm = sensors.gain_dbm(ranging_pass.gain, time_s, journal)
    delays = calibration.delays(measurement, chosen, journal)
    partners = differential.read_partners(measurement, delays, inventory.blocked, chosen, journal)

    all_times_s = reduce(np.union1d, (band.time_s for band in partners), time_s)
    both_bands = inventory.predict(ranging_pass, all_times_s, journal)
    prediction = both_bands.at(time_s)
    geometry.check(measurement, prediction, journal)

    air = None
    if chosen.troposphere != "none":
        files = inventory.weather_for(ranging_pass, prediction)
        air = weather.read(files, prediction.site, calibration.leg_times_s(prediction), journal)
    troposphere = calibration.troposphere(chosen.troposphere, prediction, air)
    differential_s = differential.s_minus_x_s(
        measurement, delays, partners, both_bands, chosen, journal
    )
    other_band = partners[0].link if partners else None
    plasma = correct.correct(
        measurement.link,
        other_band,
        differential_s,
        prediction,
        inventory.ionosphere_for(ranging_pass, prediction.reach),
        chosen,
        journal,
    )

    choices = inventory.choices_for(ranging_pass, prediction, plasma.consulted)
    for doubt in choices.doubts:
        journal.warn(doubt.warning)
    journal.errors += [f"A kernel was left out: {each}" for each in inventory.kernels.problems]
    known_s = delays.known_s + troposphere.total_s + plasma.total_s
    observed = rtlt.resolve(measurement.samples, prediction.twlt_s + known_s, journal)
    return Solution(
        measurement,
        other_band,
        gain_dbm,
        delays,
        prediction,
        troposphere,
        plasma,
        observed,
        choices,
        journal,
    )


@dataclass(frozen=True)
class Processed:
    solution: Solution
    paths: list[str]


def process(ranging_pass: Pass, inventory: Inventory, force: bool) -> Processed:
    """Solve one pass and publish its products, whole or not at all."""
    solution = solve(ranging_pass, inventory)
    inputs = inventory.inputs_of(ranging_pass, solution.prediction.reach, solution.plasma.consulted)
    listed = [Listed(inventory.checksums.verified(path), role, path) for role, path in inputs]
    return Processed(solution, write.write(solution, listed, inventory.options, force))


def process_all(
    inventory: Inventory, force: bool
) -> Iterator[tuple[str, Processed | IfmsRangeError]]:
    """Each pass by name, with its result or its error. A file that fits no pass has no name."""
    if inventory.kernels.problems:
        raise inventory.kernels.problems[0]
    if not inventory.passes and not inventory.problems:
        cause = "inputs.ifms holds no ranging pass (dset_kind OP)"
        if inventory.files:
            cause += f", only {', '.join(sorted({file.kind for file in inventory.files}))} files"
        raise InputError(cause, "`ifms-range inspect` says what each file is.")
    yield from (("", each) for each in inventory.problems if each not in inventory.blocked.values())
    storage.sweep(inventory.options.output.directory)
    with inventory.spice():
        for ranging_pass in inventory.passes:
            try:
                with storage.lock(inventory.options.output.directory, ranging_pass.name):
                    result = process(ranging_pass, inventory, force)
            except OptionsError:
                raise
            except IfmsRangeError as error:
                yield ranging_pass.name, error
            else:
                yield ranging_pass.name, result
