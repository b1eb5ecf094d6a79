"""Run the modules of the specification, in order, on one tracking.

Each band is first ranged on its own, against a prediction that the bands share. Then it is
corrected for the plasma, with the other band if there is one. If one band fails, the other goes on.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import TypeVar

from ifms_range.errors import InputError, OutputError
from ifms_range.inputs.inventory import Inventory
from ifms_range.inputs.plan import FromLog, PassPlan, Plan, select_inputs
from ifms_range.inputs.recordings import Tracking
from ifms_range.quality.assessment import Evidence, assess
from ifms_range.quality.other_receivers import miscalibrations
from ifms_range.residuals.corrected import curve_and_noise
from ifms_range.residuals.segments import fit_residuals
from ifms_range.stages.band_screening import screen, with_partners
from ifms_range.stages.calibration import calibrate, model_troposphere
from ifms_range.stages.iono_cal import correct_plasma
from ifms_range.stages.output.files import PassOutput, write_output
from ifms_range.stages.output.result import Result, compress
from ifms_range.stages.predict import keep_predicted, predict
from ifms_range.stages.read_input import Measurement, read_input
from ifms_range.stages.rtlt import Band, differential, resolve_rtlt

Outcome = PassOutput | InputError | OutputError  # a pass's files, or why it has none
Failures = dict[str, InputError]  # by the name of the pass
Given = TypeVar("Given")
Made = TypeVar("Made")


def _run_stages(plan: Plan, failed: Failures) -> dict[str, Outcome]:
    """Take each band through the stages. One that cannot be ranged is added to `failed`."""
    passes = {each.name: each for each in plan.tracking.passes}
    data = _each_band(read_input, passes, failed)  # M_READ_INPUT_DATA
    if not data:
        return {}
    prediction = predict(data.values(), plan.shared)  # M_PREDICT
    troposphere = model_troposphere(data.values(), prediction, plan.shared)

    def range_band(measurement: Measurement) -> Band:
        usable, predicted = keep_predicted(measurement, prediction)
        air = troposphere.rows(prediction.rows_at(predicted.time_s))
        delays = calibrate(usable, predicted, air, plan.shared)  # M_CALIBRATION
        return resolve_rtlt(usable, predicted, delays, air)  # M_RTLT

    ranges = _each_band(range_band, data, failed)
    fits = _each_band(fit_residuals, ranges, failed)
    ranges = {name: ranges[name] for name in fits}

    def finish_band(name: str, chosen: PassPlan) -> PassOutput:
        band, others = with_partners(ranges[name], ranges, failed)
        s_minus_x = differential(band, others)
        restarts = [ranges[r.name] for r in band.ranging_pass.restarts if r.name in ranges]
        miscalibrated = miscalibrations([*others, *restarts], fits)
        screening = screen(band, others, restarts, s_minus_x, fits, miscalibrated)
        solution = correct_plasma(band, others, s_minus_x, screening, chosen)  # M_IONO_CAL
        choices = chosen.account(solution.plasma.consulted)
        evidence = Evidence(solution, screening, choices, ranges, fits, chosen.orbits)
        assessment = assess(evidence, *curve_and_noise(solution, fits[name]))
        points = compress(solution, assessment, chosen.orbits, fits)
        return write_output(Result(chosen, solution, assessment, choices, points))  # M_OUTPUT

    return _each_product(finish_band, plan, failed)


def solve(
    tracking: Tracking,
    inventory: Inventory,
    wanted: Collection[str],
    from_log: FromLog | None = None,
) -> Iterator[tuple[str, Outcome]]:
    """Choose a tracking's inputs and run it. Return the name and outcome of each wanted pass."""
    plan = select_inputs(tracking, inventory, from_log)
    outcomes: dict[str, Outcome] = dict(plan.refused)
    for part in plan.by_signal_path(wanted):
        outcomes |= run(part)
    return ((each.name, outcomes[each.name]) for each in tracking.passes if each.name in wanted)


def run(plan: Plan) -> dict[str, Outcome]:
    """Run a plan whose passes share one signal path. The text kernels must be loaded."""
    failed = dict(plan.blocked)
    try:
        outcomes = _run_stages(plan, failed)
    except InputError as error:  # in the prediction or the troposphere, which all the bands need
        outcomes = dict.fromkeys(plan.passes, error)
    return {name: failed[name] if name in failed else outcomes[name] for name in plan.passes}


def _each_band(
    stage: Callable[[Given], Made], bands: Mapping[str, Given], failed: Failures
) -> dict[str, Made]:
    """Apply a stage to each band that has not failed, and record those that fail in it."""
    results = {}
    for name, band in bands.items():
        if name not in failed:
            try:
                results[name] = stage(band)
            except InputError as error:
                failed[name] = error
    return results


def _each_product(
    finish: Callable[[str, PassPlan], PassOutput], plan: Plan, failed: Failures
) -> dict[str, Outcome]:
    """Finish each wanted band. One that fails here can still correct the other band's plasma."""
    outcomes: dict[str, Outcome] = {}
    for name, chosen in plan.passes.items():
        if name not in failed:
            try:
                outcomes[name] = finish(name, chosen)
            except (InputError, OutputError) as error:
                outcomes[name] = error
    return outcomes
