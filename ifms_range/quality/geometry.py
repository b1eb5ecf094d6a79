"""Check that the orbit, the target and the station fit the samples of a pass."""

from collections.abc import Iterator

import numpy as np

from ifms_range.diagnostics import CHECK, GOOD, SUSPECT, Diagnostic, Flag, intervals, some_rows
from ifms_range.inputs.passes import station_entry
from ifms_range.options import remedies
from ifms_range.physics.constants import NEAR_TARGET_KM, RANGE_M_PER_S
from ifms_range.residuals import doppler_check
from ifms_range.stages.iono_cal import Solution

# The real Rosetta pass agrees with a planned orbit to 2 mm/s, and another orbit differs by km/s.
_RATE_MISMATCH_M_S = 1.0
_LOW_ELEVATION_DEG = 10.0
_STATIONS_APART_M = 2.0
_COARSE_TABLE_S, _USUAL_NOISE_S = 0.3e-9, 2.5e-9
_NEAR_TARGET = 0.005  # of the light time; further off, directions may be 0.3 degrees wrong


def diagnostics(solution: Solution, burns_m_s: float) -> Iterator[Diagnostic]:
    """Yield the diagnostics about elevation, occultation, range rate, station and target.

    `burns_m_s` is the most that the detected burns add to the range rate.
    """
    prediction, time_s = solution.prediction, solution.time_s
    lowest_deg = prediction.lowest_elevation_deg
    yield Diagnostic(
        GOOD, "low elevation", flag=Flag.LOW_ELEVATION, rows=lowest_deg < _LOW_ELEVATION_DEG
    )
    if (hidden := prediction.occulted).any():
        yield Diagnostic(
            CHECK,
            "occultation",
            f"{prediction.target.label_name} hides the spacecraft (an occultation) in"
            f" {some_rows(time_s, hidden)}. They are flagged and kept.",
            "If the signal passed behind the body, and not only near its limb, add"
            f" {remedies.exclude(solution.ranging_pass.name, intervals(time_s, hidden))}.",
            flag=Flag.OCCULTED,
            rows=hidden,
        )
    if (beyond_m_s := rate_mismatch_m_s(solution)[1]) > _RATE_MISMATCH_M_S + 2 * burns_m_s:
        yield Diagnostic(
            SUSPECT,
            "range rate",
            f"The predicted range rate differs from the measured one (KD-1) by {beyond_m_s:.1f} m/s"
            " or more in a tenth of the samples.",
            "Check that the orbit is for this spacecraft, and that the time tags are correct.",
        )
    yield from _check_station(solution)
    yield from _check_predict_table(solution) if prediction.table else _check_target(solution)


def rate_mismatch_m_s(solution: Solution) -> tuple[float, float]:
    """Compare KD-1 with the predicted range rate; return NaN without KD-1.

    The results are the median difference, and the 90th percentile of its excess over the tolerance.
    The tolerance covers KD-1's time lag. It also lets KD-1 be simply minus half the rate, since its
    definition rests on one real pass.
    """
    samples = solution.measurement.samples
    measured = doppler_check.rate_of(samples.kd1)
    given = np.flatnonzero(np.isfinite(measured))
    if len(given) < 2:
        return np.nan, np.nan
    given = given[:: -(-len(given) // 4000)]
    rate = solution.prediction.rate[given]
    mismatch_m_s = np.abs(measured[given] - rate) * RANGE_M_PER_S
    allowed = (
        np.abs(np.gradient(rate, samples.time_s[given])) * doppler_check.LONGEST_LAG_S + rate**2 / 4
    )
    beyond_m_s = np.percentile(mismatch_m_s - allowed * RANGE_M_PER_S, 90)
    return float(np.median(mismatch_m_s)), float(beyond_m_s)


def _check_station(solution: Solution) -> Iterator[Diagnostic]:
    """Yield a diagnostic if the station's position is uncertain."""
    place, station = solution.prediction.place, solution.ranging_pass.station
    position = remedies.line(
        f"{station_entry(solution.ranging_pass)}.position_m", "[..., ..., ...]"
    )
    if place.from_catalogue_m > _STATIONS_APART_M:
        yield Diagnostic(
            CHECK,
            "station position",
            f"{place.source} puts {station.name} {place.from_catalogue_m:.1f} m from the"
            " catalogue's position for this date. The kernel's position is used.",
            f"Add {remedies.line('predict.station_position', 'catalogue')}; or, if the kernel is"
            f" right, {position}. {remedies.REDOES_ALL}",
            place.from_catalogue_m / RANGE_M_PER_S * 1e9,
        )
    elif station.position_warning:
        cause = f"The position of {station.name} is uncertain: {station.position_warning}."
        remedy = f"If you have a better one, add {position}. {remedies.REDOES_ALL}"
        yield Diagnostic(CHECK, "station position", cause, remedy)


def _check_target(solution: Solution) -> Iterator[Diagnostic]:
    """Yield a diagnostic if the kernels lack the target, or do not tie the orbit to it."""
    target = solution.prediction.target
    if (lacks_target := np.isnan(solution.prediction.target_distance_km)).any():
        cause = (
            f"The kernels lack the target {target.label_name} ({target.naif_id}) for"
            f" {lacks_target.sum()} samples, so column 5 is invalid there."
        )
        another = remedies.line("predict.target", remedies.SUPPLY)
        remedy = f"Add its SPK. If the target is another body, add {another}. {remedies.REDOES_ALL}"
        yield Diagnostic(GOOD, "no target", cause, remedy)
    is_near = solution.prediction.target_distance_km <= NEAR_TARGET_KM
    if (untied := is_near & ~solution.prediction.is_tied_to_target).any():
        yield Diagnostic(
            GOOD,
            "no range to the target",
            f"The orbit is not given relative to {target.label_name}, whose position comes from"
            f" another solution, in {some_rows(solution.time_s, untied)}. The ranges to the"
            " spacecraft are valid, but a summary gives none to the target: it would be off by the"
            " difference of two ephemerides, which is microseconds.",
            "If you need it, add an orbit that is given relative to the target, or the target's SPK"
            " of the same orbit determination: the same file, or for a RORB the CORB of that name.",
        )


def _check_predict_table(solution: Solution) -> Iterator[Diagnostic]:
    """Yield the diagnostics of a prediction that comes from a predict table."""
    fit = solution.prediction.table
    assert fit
    if fit.error_s > _COARSE_TABLE_S:
        yield Diagnostic(
            CHECK if fit.error_s > _USUAL_NOISE_S else GOOD,
            "coarse predict table",
            f"The interpolated predict table may be off by {fit.error_s * 1e9:.3f} ns.",
            "Give it more rows or more digits.",
            fit.error_s * 1e9,
        )
    cause = "A predict table does not give the spacecraft's position, so column 5 is invalid."
    yield Diagnostic(GOOD, "no position", cause, "Use an SPK if you need it.")
    if fit.from_target > _NEAR_TARGET:
        cause = (
            f"The table's light time is {fit.from_target:.1%} from the target's, so the directions"
            " taken from the target may be wrong."
        )
        yield Diagnostic(
            CHECK,
            "far from the target",
            cause,
            "Check predict.table.twlt_column and predict.target.",
        )
