"""M_PREDICT: the predicted light time of each sample, and which samples can be predicted.

The light-time equation itself is solved in `spice.prediction`.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from ifms_range.arrays import Floats, Mask, merged
from ifms_range.diagnostics import CHECK, GOOD, Diagnostic, Provenance, some_rows
from ifms_range.errors import InputError
from ifms_range.inputs.plan import PassPlan
from ifms_range.inputs.station_files import MALFORMED, is_most
from ifms_range.spice.prediction import Prediction
from ifms_range.spice.prediction import predict as predict_light_time
from ifms_range.stages.read_input import Measurement

_UNCOVERED, _BELOW = "outside the orbit's coverage", "below the horizon"
_REFRACTED_DEG = -1.0  # the air bends a ray by about half a degree at the horizon
_CHECK_CONSISTENCY = "Check that the station, the time tags and the orbit belong together."


def predict(data: Collection[Measurement], plan: PassPlan) -> Prediction:
    """Predict the light time once, for the sample times of all the bands."""
    time_s, notes = merged([each.samples.time_s for each in data]), Provenance()
    prediction = predict_light_time(plan.orbits.route, time_s, plan.orbits.kernels, notes)
    for each in data:
        each.provenance.extend(notes)
    return prediction


def keep_predicted(
    measurement: Measurement, prediction: Prediction
) -> tuple[Measurement, Prediction]:
    """Return the samples that the orbit covers and the station sees, with their prediction.

    Each delay is moved along the predicted rate, from its own time tag to the printed time.
    """
    rows = prediction.rows_at(measurement.samples.time_s)
    uncovered, lowest_deg = prediction.uncovered[rows], prediction.lowest_elevation_deg[rows]
    below = (lowest_deg < 0) & ~uncovered
    left_out = tuple(_rejection_diagnostics(measurement, prediction, uncovered, below, lowest_deg))
    samples = measurement.samples.keeping(~uncovered, _UNCOVERED)
    samples = samples.keeping(~below[~uncovered], _BELOW)
    own = prediction.at(samples.time_s)
    delay_s = samples.delay_s + own.rate * samples.rounding_s
    samples = replace(samples, delay_s=delay_s, rounding_s=np.zeros_like(delay_s))
    return replace(measurement, samples=samples, left_out=left_out), own


def _rejection_diagnostics(
    own: Measurement, prediction: Prediction, uncovered: Mask, below: Mask, lowest_deg: Floats
) -> Iterator[Diagnostic]:
    """Yield diagnostics for samples without an orbit or below the horizon; raise if most are."""
    time_s, ranging_pass = own.samples.time_s, own.ranging_pass
    kept = int((~uncovered & ~below).sum())
    is_refused = is_most(len(time_s) - kept + own.samples.rejected.get(MALFORMED, 0), kept)
    if uncovered.any() and (gap := prediction.gap):
        if is_refused and uncovered.sum() >= below.sum():
            raise gap
        cause = f"{some_rows(time_s, uncovered)}, are left out: {gap.place}{gap.cause}."
        yield Diagnostic(GOOD, "rows without an orbit", cause, gap.remedy)
    if below.any():
        cause = (
            f"{ranging_pass.spacecraft.name} is below the horizon of {ranging_pass.station.name},"
            f" down to {lowest_deg[below].min():.1f} deg, on a leg of {some_rows(time_s, below)}"
        )
        if is_refused:
            raise InputError(cause, _CHECK_CONSISTENCY, ranging_pass.ranging.paths[0])
        remedy = (
            "Refraction explains up to half a degree. If it is lower than that,"
            f" {_CHECK_CONSISTENCY.lower()}"
        )
        verdict = GOOD if lowest_deg[below].min() > _REFRACTED_DEG else CHECK
        yield Diagnostic(verdict, "rows below the horizon", f"{cause}. They are left out.", remedy)
