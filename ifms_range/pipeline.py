"""One pass through the modules of the specification, and then all the passes of a run."""

from functools import partial

from ifms_range import previews
from ifms_range.quality import bands, usable
from ifms_range.quality.assessment import Assessment, assess
from ifms_range.quality.choices import Choices
from ifms_range.records.solution import Solution
from ifms_range.selection.pass_inputs import PassInputs
from ifms_range.stages import rtlt
from ifms_range.stages.calibration.calibrate import calibrate
from ifms_range.stages.iono_cal.correct import correct
from ifms_range.stages.predict.predict import predict
from ifms_range.stages.read_input.read import read_input


def solve(inputs: PassInputs) -> tuple[Solution, Assessment, Choices]:
    """Twice `quality` decides what goes on: which rows, and which of column 9."""
    origin, shared = inputs.origin, inputs.inventory.shared
    shared.begin({band.name for band in (origin, *origin.partners)})
    readings = read_input(origin, inputs.inventory.blocked, shared)
    route, kernels = inputs.route, inputs.kernel_choice.kernels
    key = ("predict", route, readings.time_s, kernels.paths, kernels.segments, origin.rule.ignored)
    work = partial(predict, route, readings.time_s, kernels)
    both = shared.once_noting(key, work, readings.own.journal)
    readings, left_out = usable.keep(readings, both)
    own, reach = both.at(readings.own.samples.time_s), both.reach
    calibration = calibrate(readings, own, inputs.weather(own), shared)
    ranges = rtlt.resolve(readings, both, calibration)
    screening = bands.screen(readings, both, ranges, calibration.troposphere.total_s, shared)
    plasma = correct(
        readings, own, ranges.differential_s, screening.trusted, inputs.ionosphere(reach)
    )

    solution = Solution(readings, own, calibration, ranges, plasma)
    choices = inputs.choices(own, plasma.consulted, previews.disagreements(inputs, reach))
    earlier = [*choices.doubts, *left_out]
    return (
        solution,
        assess(solution, screening, earlier, partial(previews.rivals, inputs, reach)),
        choices,
    )
