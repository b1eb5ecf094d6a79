"""Report what the fit of a band found: steps, gaps, outliers, burns, drifts and noise."""

from collections.abc import Iterator

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Mask, runs, typical_step
from ifms_range.diagnostics import CHECK, GOOD, SUSPECT, Diagnostic, Flag, intervals, some_rows
from ifms_range.excerpts import some_of
from ifms_range.options import remedies
from ifms_range.physics import ranging
from ifms_range.physics.constants import RANGE_M_PER_S, STORM, USUAL_ELECTRONS_CM3
from ifms_range.residuals.segments import (
    CLEAR_MAJORITY,
    FASTEST_PLASMA_NS_S,
    NOISY_IN_PART_S,
    NOISY_S,
    RateChange,
    ResidualSegments,
)
from ifms_range.residuals.series import Change
from ifms_range.residuals.terms import NS_PER_M
from ifms_range.stages.rtlt import Band

_MANY_OUTLIERS, _FEW_OUTLIERS = 0.01, 2
_MOST_INTERVALS = 8  # that a remedy lists
_STORM_RISE_S = 1800.0  # in which a mass ejection reaches its height
_STRONGEST_THRUST_M_S2 = 1.0  # more than its engine of 400 N gives an empty Mars Express
_IMPULSIVE_BURN_S = 60.0  # the fit may model a burn of this length as one impulse
_LARGE_BURN_M_S = 1.0  # a smaller change may be a real one beside another fault
_TAG_RESOLUTION_S, _CLOCK_MISFIT = 1e-3, 0.005


def diagnostics(band: Band, segments: ResidualSegments) -> Iterator[Diagnostic]:
    """Yield the diagnostics that follow from the fit of one band."""
    if segments.slips:
        yield _report_slips(band, segments)
    if segments.unchecked:
        yield _report_gaps(band, segments)
    if segments.outlier.any():
        yield _report_outliers(band, segments)
    if burns := burns_of(band, segments):
        yield _report_burns(band, segments, burns)
    if others := [c for c in segments.rate_changes if c.is_in_kd1 is not False and c not in burns]:
        yield _report_another_signal(band, segments, others)
    yield from drifts(band, segments)
    yield from _check_noise(band, segments)


def drifts(band: Band, segments: ResidualSegments) -> Iterator[Diagnostic]:
    """Yield a diagnostic for changes of rate that the Doppler lacks, and too fast for plasma."""
    contradicted = [each for each in segments.rate_changes if each.is_in_kd1 is False]
    if fast := [each for each in contradicted if abs(each.change.rate_ns_s) > FASTEST_PLASMA_NS_S]:
        yield _report_drifts(band, fast)


def burns_m_s(segments: ResidualSegments) -> float:
    """Return the sum of the line-of-sight speed changes that the Doppler does not contradict."""
    rates = (abs(r.change.rate_ns_s) for r in segments.rate_changes if r.is_in_kd1 is not False)
    return sum(rates) / NS_PER_M


def burns_of(band: Band, segments: ResidualSegments) -> list[RateChange]:
    """Return the changes of rate that a burn could make, and the Doppler does not contradict."""
    candidates = (each for each in segments.rate_changes if each.is_in_kd1 is not False)
    return [each for each in candidates if _fits_a_burn(band, segments, each.change)]


def _fits_a_burn(band: Band, segments: ResidualSegments, change: Change) -> bool:
    """Return whether a burn could make this change.

    A burn takes time, leaves the range continuous, and leads away from the predicted orbit.
    """
    speed_m_s = abs(change.rate_ns_s) / NS_PER_M
    duration_s = band.time_s[change.row] - band.time_s[change.before] + _IMPULSIVE_BURN_S
    limit_m = band.ranging_pass.options.quality.residual_limit_m
    off_m = np.abs(band.uncorrected_residual_s) * RANGE_M_PER_S
    rows = np.flatnonzero(~segments.model.outlier)
    before_m, after_m = off_m[rows[rows <= change.before]], off_m[rows[rows >= change.row]]
    jump_m = abs(change.height_ns) / NS_PER_M if change.is_step else 0.0
    is_too_sudden = speed_m_s > _STRONGEST_THRUST_M_S2 * duration_s
    is_discontinuous = jump_m > speed_m_s * duration_s / 2 + limit_m
    joins_the_orbit = before_m.max(initial=0) > limit_m > after_m.max(initial=0)
    is_large = speed_m_s > _LARGE_BURN_M_S
    return not (is_large and (is_too_sudden or is_discontinuous or joins_the_orbit))


def _clock_step_s(band: Band, step: Change) -> float:
    """Return by how much the time tags become late at a step, if that explains it; or else 0.

    Tags that are late by t move the residual by -t times the range rate. Such a t counts if it is
    whole seconds, or if the tags themselves depart from their regular spacing by as much.
    """
    rows, rate = [step.before, step.row], band.prediction.rate[step.row]
    before_s, after_s = band.uncorrected_residual_s[rows]
    if not rate:
        return 0.0
    late_s = float((before_s - after_s) / rate)
    interval_s, period_s = np.diff(band.time_s[rows])[0], typical_step(band.time_s)
    tag_offset_s = interval_s - period_s * np.rint((interval_s - late_s) / period_s)
    if abs(tag_offset_s) > _TAG_RESOLUTION_S and abs(late_s / tag_offset_s - 1) < _CLOCK_MISFIT:
        return float(tag_offset_s)
    is_whole = round(late_s) != 0 and abs(late_s - round(late_s)) < _CLOCK_MISFIT
    # A slip may be whole seconds by chance. Leap seconds come at midnight.
    is_at_midnight = np.diff(timescale.split(band.time_s[rows] + [-1, 1])[0]).any()
    tone_period_s = 1 / band.measurement.samples.tone_hz[0]
    is_a_slip = ranging.whole_periods(after_s - before_s, tone_period_s, 0.0)
    return float(round(late_s)) if is_whole and (is_at_midnight or not is_a_slip) else 0.0


def _report_slips(band: Band, segments: ResidualSegments) -> Diagnostic:
    """Report the steps, each with its likely cause, and withhold the suspect side."""
    time_s, period_ns = band.time_s, 1e9 / band.measurement.samples.tone_hz[0]
    described, causes = [], []
    for step in segments.slips:
        height_ns, fitting = step.height_ns, ""
        if late_s := _clock_step_s(band, step):
            height_ns = -late_s * band.prediction.rate[step.row] * 1e9
            way = "late" if late_s > 0 else "early"
            fitting = f", as if the time tags were {abs(late_s):.3f} s {way} from then on"
            causes.append("The station's clock has jumped, or has missed a leap second")
        elif count := ranging.whole_periods(height_ns, period_ns, 3 * step.sigma_ns):
            fitting = f", which is {count:+d} tone periods"
            causes.append("The receiver has slipped")
        described.append(f"by {height_ns:.0f} ns at {timescale.iso(time_s[step.row])}{fitting}")
    why = ". ".join(dict.fromkeys(causes)) or "Either the orbit or the equipment jumps"
    side = "One pass cannot tell which side is right, so all rows are withheld"
    if segments.valid.any():
        withheld = some_rows(time_s, segments.on_a_doubtful_side)
        side = f"The rows that differ from the majority are withheld: {withheld}"
    size_ns = max(abs(step.height_ns) for step in segments.slips)
    return Diagnostic(
        SUSPECT if size_ns > period_ns / 2 else CHECK,
        "step",
        f"The residual steps {some_of(described, 3, '; ')}. {why}. {side}.",
        f"Compare each side with neighbouring passes. {_how_to_cut(band, segments)}",
        size_ns,
        Flag.DOUBTFUL_STEP,
        segments.on_a_doubtful_side,
        withholds=True,
    )


def _how_to_cut(band: Band, segments: ResidualSegments) -> str:
    """Return the remedy that excludes the wrong side of a step."""
    if segments.valid.any():
        exclusion = _excluding(band, segments.on_a_doubtful_side)
        return f"If the withheld side is the wrong one, add {exclusion}."
    return _either_side(band, segments.slips[0].row)


def _either_side(band: Band, row: int) -> str:
    """Return a remedy with two choices: to exclude the rows from `row` on, or those before it."""
    later = np.arange(len(band.time_s)) >= row
    return (
        f"If the later rows are wrong, add {_excluding(band, later)}; if the earlier are,"
        f" {_excluding(band, ~later)}."
    )


def _excluding(band: Band, rows: Mask) -> str:
    return remedies.exclude(band.ranging_pass.name, intervals(band.time_s, rows))


def _report_gaps(band: Band, segments: ResidualSegments) -> Diagnostic:
    """Report the gaps across which a slip cannot be ruled out."""
    time_s, first = band.time_s, segments.unchecked[0]
    described = [
        f"{gap.height_ns:+.0f} +- {gap.sigma_ns:.0f} ns across the gap that ends at"
        f" {timescale.iso(time_s[gap.row])}"
        for gap in segments.unchecked
    ]
    period_ns = 1e9 / band.measurement.samples.tone_hz[0]
    beyond = np.arange(len(time_s)) >= first.row
    return Diagnostic(
        CHECK,
        "unchecked gap",
        f"The residual steps by {some_of(described, 3, '; ')}, so a slip of {period_ns:.0f} ns can"
        f" be neither found nor ruled out. Later rows are flagged: {some_rows(time_s, beyond)}.",
        "Use a better orbit; or compare both sides with neighbouring passes, and if they agree,"
        f" add {remedies.accept(band.ranging_pass.name, 'unchecked gap')}.",
        period_ns,
        Flag.UNCHECKED_GAP,
        beyond,
    )


def _report_outliers(band: Band, segments: ResidualSegments) -> Diagnostic:
    """Report and withhold the outliers.

    A few isolated ones need no warning. Those at an end of the pass may be its only correct rows.
    """
    time_s, is_outlier, residual_s = band.time_s, segments.outlier, band.uncorrected_residual_s
    kept = ~is_outlier
    off_s = np.abs(
        residual_s[is_outlier] - np.interp(time_s[is_outlier], time_s[kept], residual_s[kept])
    )
    is_many = is_outlier.sum() > max(_MANY_OUTLIERS * len(is_outlier), _FEW_OUTLIERS)
    is_a_burst = np.convolve(is_outlier, np.ones(4), "valid").max() == 4
    remedy = ""
    if is_outlier[0] or is_outlier[-1] or segments.may_be_right.any():
        which = (
            "at an end of the pass"
            if is_outlier[0] or is_outlier[-1]
            else "nearest to the prediction"
        )
        remedy = (
            f"The outliers {which} may be the only right samples: compare the others with"
            " neighbouring passes before you exclude any."
        )
    elif (is_many or is_a_burst) and len(runs(is_outlier)) <= _MOST_INTERVALS:
        remedy = f"If the other rows look right, add {_excluding(band, is_outlier)}."
    elif is_many or is_a_burst:
        accept = remedies.accept(band.ranging_pass.name, "outliers")
        remedy = f"Look at the report. If they are only noise, add {accept} to publish them."
    return Diagnostic(
        CHECK if remedy else GOOD,
        "outliers",
        f"There are {is_outlier.mean():.1%} outliers, up to {off_s.max() * 1e9:.0f} ns off:"
        f" {some_rows(time_s, is_outlier)}. They are withheld.",
        remedy,
        off_s.max() * 1e9,
        Flag.OUTLIER,
        is_outlier,
        withholds=True,
    )


def _describe_rate_changes(band: Band, changes: list[RateChange]) -> str:
    described = [
        f"by {each.change.rate_ns_s / NS_PER_M:+.2f} m/s at"
        f" {timescale.iso(band.time_s[[each.change.before, each.change.row]].mean())[:19]}"
        for each in changes
    ]
    return f"The residual's rate changes {some_of(described, 3, '; ')}"


def _report_another_signal(
    band: Band, segments: ResidualSegments, changes: list[RateChange]
) -> Diagnostic:
    """Withhold the parts of the pass that are off the prediction, or all if none is on it."""
    part = np.searchsorted([c.change.row for c in changes], np.arange(len(band.time_s)), "right")
    limit_s = band.ranging_pass.options.quality.residual_limit_m / RANGE_M_PER_S
    is_off = (np.abs(band.uncorrected_residual_s) > limit_s) & ~segments.model.outlier
    rows = np.isin(part, part[is_off]) if is_off.any() else np.ones_like(is_off)
    remedy = f"Add {_excluding(band, rows)}."
    if rows.all():
        remedy = _either_side(band, changes[0].change.row)
    return Diagnostic(
        SUSPECT,
        "step",
        f"{_describe_rate_changes(band, changes)}, in a way that no manoeuvre could. A part of the"
        " pass may have another station's uplink. These are withheld:"
        f" {some_rows(band.time_s, rows)}.",
        f"Ask the station at which times it transmitted the uplink. {remedy}",
        flag=Flag.DOUBTFUL_STEP,
        rows=rows,
        withholds=True,
    )


def _report_burns(band: Band, segments: ResidualSegments, burns: list[RateChange]) -> Diagnostic:
    """Report burns that the orbit lacks. The ranges themselves are valid."""
    valid = "The ranges to the spacecraft are valid, but from the burn on they"
    if segments.slips:
        valid = "From the burn on, the ranges"
    confirmed = (
        (", and the Doppler (KD-1) shows it too") if all(each.is_in_kd1 for each in burns) else ""
    )
    return Diagnostic(
        GOOD,
        "burn",
        f"{_describe_rate_changes(band, burns)}{confirmed}: a burn, or another manoeuvre, that the"
        f" orbit lacks. {valid} give no range to the target.",
        "Use an orbit that was reconstructed after the burn.",
    )


def _report_drifts(band: Band, drifts: list[RateChange]) -> Diagnostic:
    """Report a drift of the delay.

    A drift is a slow step, so the rows before it are trusted on the same terms. Near the Sun, a
    coronal mass ejection may be the cause, and then nothing is withheld.
    """
    first, storm_ns = drifts[0].change, STORM * USUAL_ELECTRONS_CM3 * band.solar_wind_s.max() * 1e9
    cause = (
        f"{_describe_rate_changes(band, drifts)}. The Doppler (KD-1) does not show that, so it is"
        " not a burn:"
    )
    remedy = f"Compare each side with neighbouring passes. {_either_side(band, first.row)}"
    if all(abs(each.change.rate_ns_s) < storm_ns / _STORM_RISE_S for each in drifts):
        cause += " the delay of the equipment drifts, or that of the solar plasma."
        return Diagnostic(CHECK, "drift", cause, remedy)
    rows = np.arange(len(band.time_s)) > first.before
    if (~rows).mean() < CLEAR_MAJORITY:
        rows[:] = True
    cause += (
        f" the delay of the equipment drifts. These are withheld: {some_rows(band.time_s, rows)}."
    )
    return Diagnostic(CHECK, "drift", cause, remedy, None, Flag.DOUBTFUL_STEP, rows, withholds=True)


def _check_noise(band: Band, segments: ResidualSegments) -> Iterator[Diagnostic]:
    """Yield a diagnostic if the receiver noise is high, in all or a part of the pass."""
    noise_s = segments.model.noise.receivers_ns * 1e-9
    is_noisy = (noise_s > NOISY_IN_PART_S) & ~segments.outlier
    if segments.noise_s > NOISY_S:
        size_s, where = segments.noise_s, ""
    elif is_noisy.any():
        size_s, where = noise_s[is_noisy].max(), f" in {some_rows(band.time_s, is_noisy)}"
    else:
        return
    yield Diagnostic(
        CHECK,
        "unusual noise",
        f"The noise is {size_s * 1e9:.0f} ns{where}, where 2.5 ns is usual, so errors of up to ten"
        " times the noise may not be detected.",
        "Look at the tone level in the report. The normal points' sigma allows for the noise.",
        size_s * 1e9,
    )
