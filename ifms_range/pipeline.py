"""A tracking through the modules of the specification, and then the verdict on each band.

Each band is first ranged on its own, against one prediction. Then it is corrected for the plasma,
with the other band if there is one. A band that fails leaves the other to go on without it.
"""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial

from ifms_range import previews
from ifms_range.arrays import merged
from ifms_range.diagnostics import Diagnostic, Journal
from ifms_range.ephemeris.prediction import predict
from ifms_range.errors import InputError
from ifms_range.quality.assessment import assess
from ifms_range.quality.checks import Evidence
from ifms_range.records.files import Tracking
from ifms_range.residuals import stretches
from ifms_range.residuals.corrected import SharedFit
from ifms_range.residuals.stretches import Stretches
from ifms_range.selection.inventory import Inventory
from ifms_range.selection.pass_inputs import PassInputs
from ifms_range.stages import band_screening, rtlt
from ifms_range.stages.calibration import calibrate, troposphere_of
from ifms_range.stages.iono_cal import Solution, correct
from ifms_range.stages.output.result import Result
from ifms_range.stages.predict import keep
from ifms_range.stages.read_input import Measurement, read_input
from ifms_range.stages.rtlt import Band


@dataclass(frozen=True)
class _Ranged:
    """The bands of a tracking, each on its own. All are by the name of the pass."""

    bands: dict[str, Band]
    left_out: dict[str, list[Diagnostic]]  # about the rows that cannot be used
    stretches: dict[str, Stretches]
    errors: dict[str, InputError]  # of the bands that are not among the others
    corrected: SharedFit = field(default_factory=SharedFit)


def solve(
    tracking: Tracking, inventory: Inventory, wanted: Collection[str]
) -> Iterator[tuple[str, Result | InputError]]:
    """The result of each pass that is wanted, by its name, or the reason why it has none."""
    inputs = {each.name: PassInputs(each, inventory) for each in tracking.passes}
    measured, errors = {}, {n: inventory.blocked[n] for n in inputs if n in inventory.blocked}
    for each in tracking.passes:
        if each.name not in errors:
            with _kept_in(errors, each.name):
                measured[each.name] = read_input(each)

    # There is one path for all, unless the options give a band another orbit or troposphere.
    by_path: dict[object, _Ranged] = {}
    for name in (name for name in inputs if name in wanted):
        try:
            if name in errors:
                raise errors[name]
            if (path := inputs[name].path_options) not in by_path:
                by_path[path] = _range(measured, errors, inputs[name])
            yield name, _correct_and_judge(inputs[name], by_path[path])
        except InputError as error:
            yield name, error


def _range(
    measured: Mapping[str, Measurement], unread: Mapping[str, InputError], inputs: PassInputs
) -> _Ranged:
    """Predict once for the samples of all the bands, and resolve each band against that."""
    ranged, notes = _Ranged({}, {}, {}, dict(unread)), Journal()
    time_s = merged([each.samples.time_s for each in measured.values()])
    for_all = predict(inputs.route, time_s, inputs.kernel_choice.kernels, notes)
    weather, model = inputs.weather(for_all), inputs.origin.options.calibration.troposphere
    air_for_all = troposphere_of(model, for_all, weather, notes)
    for name, read in measured.items():
        with _kept_in(ranged.errors, name):
            measurement, ranged.left_out[name] = keep(read.noting(notes), for_all)
            prediction = for_all.at(measurement.samples.time_s)
            measurement = measurement.at_rounded_times(prediction.rate)
            air = air_for_all.rows(for_all.rows_at(prediction.time_s))
            delays = calibrate(measurement, prediction, air, weather)
            observed = rtlt.resolve(measurement.samples, prediction, delays)
            band = Band(measurement, prediction, delays, air, observed)
            ranged.stretches[name], ranged.bands[name] = stretches.find(band), band
    return ranged


def _correct_and_judge(inputs: PassInputs, ranged: _Ranged) -> Result:
    name = inputs.origin.name
    if name in ranged.errors:
        raise ranged.errors[name]
    band, others = band_screening.with_partners(ranged.bands[name], ranged.bands, ranged.errors)
    prediction, reach = band.prediction, band.prediction.reach
    differential = rtlt.differential(band, others)
    screening = band_screening.screen(band, others, differential, ranged.stretches)
    files = inputs.ionosphere(reach)
    plasma = correct(band, others, differential.delay_s, screening.trusted, files)
    solution = Solution.of(band, others, differential, plasma)

    tied, lesser = previews.disagreements(inputs, reach), previews.lesser_orbits(inputs, reach)
    choices = inputs.choices(prediction, plasma.consulted, tied, lesser)
    left_out, rivals = ranged.left_out[name], partial(previews.rivals, inputs, reach)
    known = Evidence(solution, screening, choices, left_out, ranged.bands, ranged.stretches, rivals)
    assessment = assess(known, ranged.corrected)
    used = inputs.listed(reach, plasma.consulted)
    return Result(solution, assessment, choices, used, partial(previews.to_target_s, inputs))


@contextmanager
def _kept_in(errors: dict[str, InputError], name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        errors[name] = error
