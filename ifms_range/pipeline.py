"""A tracking through the modules of the specification.

Each band is first ranged on its own, against one prediction. Then it is corrected for the plasma,
with the other band if there is one. A band that fails leaves the other to go on without it.
"""

from collections.abc import Collection, Iterator
from contextlib import contextmanager

from ifms_range.errors import InputError, OutputError
from ifms_range.inputs.inventory import Inventory
from ifms_range.inputs.plan import FromLog, Plan, select_inputs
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
from ifms_range.stages.read_input import read_input
from ifms_range.stages.rtlt import differential, resolve_rtlt

Outcome = tuple[str, PassOutput | InputError | OutputError]  # with the name of its pass


def solve(
    tracking: Tracking,
    inventory: Inventory,
    wanted: Collection[str],
    from_log: FromLog | None = None,
) -> Iterator[Outcome]:
    """Yield each wanted pass with its files in memory, or with the reason why it has none."""
    plan = select_inputs(tracking, inventory, from_log)
    outcomes: dict[str, PassOutput | InputError | OutputError] = dict(plan.refused)
    for part in plan.by_signal_path(wanted):
        outcomes |= run(part)
    return ((each.name, outcomes[each.name]) for each in tracking.passes if each.name in wanted)


def run(plan: Plan) -> Iterator[Outcome]:
    """Run a plan whose passes share one signal path. The text kernels must be loaded."""
    data, ranges, fits, failed = {}, {}, {}, dict(plan.blocked)
    for each in plan.tracking.passes:
        if each.name not in failed:
            with _failing(failed, each.name):
                data[each.name] = read_input(each)  # M_READ_INPUT_DATA

    with _failing(failed, *data):
        if data:
            prediction = predict(data.values(), plan.shared)  # M_PREDICT
            troposphere = model_troposphere(data.values(), prediction, plan.shared)
        for name, read in data.items():
            with _failing(failed, name):
                usable, own = keep_predicted(read, prediction)
                air = troposphere.rows(prediction.rows_at(own.time_s))
                delays = calibrate(usable, own, air, plan.shared)  # M_CALIBRATION
                ranged = resolve_rtlt(usable, own, delays, air)  # M_RTLT
                fits[name], ranges[name] = fit_residuals(ranged), ranged

    for name, chosen in plan.passes.items():
        try:
            if name in failed:
                raise failed[name]
            band, others = with_partners(ranges[name], ranges, failed)
            s_minus_x = differential(band, others)
            screening = screen(band, others, s_minus_x, fits, miscalibrations(others, fits))
            solution = correct_plasma(band, others, s_minus_x, screening, chosen)  # M_IONO_CAL
            choices = chosen.account(solution.plasma.consulted)
            evidence = Evidence(solution, screening, choices, ranges, fits, chosen.orbits)
            assessment = assess(evidence, *curve_and_noise(solution, fits[name]))
            points = compress(solution, assessment, chosen.orbits)
            result = Result(chosen, solution, assessment, choices, points)
            yield name, write_output(result)  # M_OUTPUT
        except (InputError, OutputError) as error:
            yield name, error


@contextmanager
def _failing(failed: dict[str, InputError], *names: str) -> Iterator[None]:
    """Note an error in the block as the failure of these bands, and go on."""
    try:
        yield
    except InputError as error:
        failed.update(dict.fromkeys(names, error))
