"""Describe a pass in the sentences that its label, log, TDM, report and the terminal share."""

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Mask, runs
from ifms_range.diagnostics import ns_and_m
from ifms_range.excerpts import some_of
from ifms_range.formats.daily import CORRECTING, FORMATS
from ifms_range.inputs.recordings import SOURCES
from ifms_range.options.models import Calibration
from ifms_range.physics.constants import RANGE_M_PER_S, USUAL_ELECTRONS_CM3
from ifms_range.quality.assessment import Assessment
from ifms_range.stages.iono_cal import Solution

SIMULATED = "SIMULATED DATA: no station measured this."
_UPLINKS = {
    "lagged": "from the downlink's, measured when the downlink crossed the same plasma",
    "same": "to equal the downlink's",
}
PLASMA_SOURCES = {
    "differential": "differential range",
    **{kind: FORMATS[kind].holds for kind in CORRECTING},
    "fitted": "Klobuchar-model fitted to IONEX maps",
    "forecast": "forecast from IONEX maps",
    "none": "no correction",
}
_TROPOSPHERES = {
    "hopfield": "Hopfield, each leg on its own",
    "saastamoinen": "Saastamoinen with Niell mapping, each leg on its own",
    "none": "none",
}


def simulation_notes(simulated: bool) -> list[str]:
    return [SIMULATED] if simulated else []


def title(solution: Solution) -> str:
    """Name the spacecraft, the station and the bands of a pass."""
    ranging_pass, bands = solution.ranging_pass, solution.measurement.link.bands
    about = (
        f"{ranging_pass.spacecraft.name} from {ranging_pass.station.name}, {bands[0]} band up and"
        f" {bands[-1]} band down"
    )
    return f"{about}, simulated" if solution.simulated else about


def residual(solution: Solution, assessment: Assessment) -> str:
    """State the mean of the residuals and their scatter about a straight line."""
    line = assessment.line
    mean = ns_and_m(line.mean, "+") if solution.delays.complete else "invalid (a delay is unknown)"
    return f"mean {mean}, scatter about a line {ns_and_m(line.scatter)}"


def verdict(assessment: Assessment) -> str:
    return f"Verdict: {assessment.summary}."


def withheld_rows(assessment: Assessment) -> dict[str, list[str]]:
    """Return the withheld rows as ranges of row numbers, by reason."""
    return {topic: _row_ranges(rows) for topic, rows in assessment.withheld_by_reason.items()}


def withheld(assessment: Assessment, most: int = 12) -> str:
    """Say how many rows are withheld, which and why; or return nothing if none is."""
    reasons = [
        f"{topic} in rows {some_of(ranges, most)}"
        for topic, ranges in withheld_rows(assessment).items()
    ]
    rows = assessment.withheld
    return f"{rows.sum()} of {len(rows)} rows: {'; '.join(reasons)}" if reasons else ""


def _row_ranges(rows: Mask) -> list[str]:
    return [f"{start + 1}-{end}" if end > start + 1 else str(end) for start, end in runs(rows)]


def delays(solution: Solution) -> str:
    """State the transponder delay and the Z-correction, which the table has no columns for."""
    transponder, z = (
        "unknown" if np.isnan(delay_s) else f"{delay_s * 1e9:.2f} ns"
        for delay_s in (solution.delays.transponder_s, solution.z_correction_s)
    )
    sign = z_correction(solution.ranging_pass.options.calibration)
    return f"Transponder delay: {transponder}. Z-correction: {z}, {sign}."


def plasma_left(solution: Solution) -> str:
    """State the typical solar-wind delay that remains uncorrected."""
    left_s = solution.plasma_left_s
    if not left_s.any():
        return (
            "only the error of the correction (see PLASMA SIGMA): every row has a differential"
            " range or a corona model"
        )
    return (
        f"about {left_s.max() * 1e9:.0f} ns ({left_s.max() * RANGE_M_PER_S:.1f} m) in"
        f" {np.count_nonzero(left_s)} rows, for the usual {USUAL_ELECTRONS_CM3}"
        " electrons/cm3 at 1 AU"
    )


def plasma_sigma(solution: Solution) -> str:
    """State the lowest and the highest uncertainty that the plasma leaves in a range."""
    sigma_ns = solution.plasma_sigma_s * 1e9
    return f"{sigma_ns.min():.1f} to {sigma_ns.max():.1f} ns, as one standard deviation"


def differential_bias(options: Calibration) -> str:
    """State why the correction by the differential range has a bias."""
    return (
        "The differential range takes the uplink's electron content"
        f" {_UPLINKS[options.differential_uplink]}, and the transponder's S/X delay difference is"
        " only an estimate, so this correction has a bias."
    )


def gaps(solution: Solution, assessment: Assessment) -> list[str]:
    """Describe each data gap, with the step that the model estimates across it."""
    time_s = solution.time_s
    return [
        f"{gap.state}, {gap.height_ns:+.0f} +- {gap.sigma_ns:.0f} ns, until"
        f" {timescale.iso(time_s[gap.row])}"
        for gap in assessment.segments.model.gaps
    ]


def z_correction(options: Calibration) -> str:
    """State the sign with which the Z-correction is applied."""
    if options.z_correction_sign == "subtract":
        return "subtracted from the round-trip time (z_correction_sign: subtract, SPEC-2570)"
    return "added to the round-trip time (z_correction_sign: add, DEF-1050)"


def troposphere(solution: Solution, options: Calibration) -> str:
    """Name the troposphere model, and count the rows that use the standard atmosphere."""
    standard = int(solution.troposphere.is_standard.sum())
    model = _TROPOSPHERES[options.troposphere]
    return f"{model}; a standard atmosphere in {standard} rows" if standard else model


def plasma_rows(solution: Solution) -> list[tuple[str, list[str]]]:
    """Return each source of the plasma correction, with the ranges of rows that it corrects."""
    down, up = solution.plasma.source
    pairs = down * len(SOURCES) + up
    described = []
    for pair in np.flatnonzero(np.bincount(pairs)).tolist():
        first, second = (PLASMA_SOURCES[SOURCES[i]] for i in divmod(pair, len(SOURCES)))
        segments = [f"{start + 1}-{end}" for start, end in runs(pairs == pair)]
        described.append((first if first == second else f"{first} down and {second} up", segments))
    return described


def plasma(solution: Solution, most: int = 12) -> str:
    """State which source corrects the plasma in which rows."""
    parts = [f"{source} in rows {some_of(rows, most)}" for source, rows in plasma_rows(solution)]
    if solution.plasma.corona_s.any():
        parts.append("a power-law corona where there is one band")
    return "; ".join(parts)


def method(solution: Solution, options: Calibration) -> list[str]:
    """Return the sentences that say how the ranges were calibrated."""
    sentences = [
        delays(solution),
        f"Plasma: {plasma(solution)}.",
        f"Troposphere, in the prediction: {troposphere(solution, options)}.",
    ]
    if np.ptp(solution.delays.equipment_s) > 0:
        sentences.append("Equipment delay: linear between the calibration runs on either side.")
    if solution.plasma.has_differential:
        sentences.insert(2, differential_bias(options))
    return sentences
