"""Check for a residual that is too large for a usable orbit, and look for its cause."""

import math
import os
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from ifms_range.arrays import Ints
from ifms_range.diagnostics import GOOD, SUSPECT, Diagnostic, Flag, some_rows
from ifms_range.options import remedies
from ifms_range.physics import orbit_error, ranging
from ifms_range.physics.constants import NEAR_TARGET_KM, RANGE_M_PER_S, SPEED_OF_LIGHT_KM_S
from ifms_range.quality import steps
from ifms_range.residuals.segments import ResidualSegments
from ifms_range.spice.prediction import Orbits
from ifms_range.stages.iono_cal import Solution

# A little over the largest known equipment delay, transponder delay and Z-correction.
_AT_MOST_S = (4.8e-6, 2.1e-6, 0.1e-6)
_EXPLAINED = 0.2  # the share of a residual's variation that an explanation may leave
_SCATTERED_PERIODS = 0.25
_ALTERNATIVE_TIMES = 33
# `orbit_error.mean_error` rests on one slope in a short pass, so its tails are Cauchy's: the true
# error is over k times the estimate in 2/(pi k) of such passes.
_LIKELY, _HARDLY_EVER = 5.0, 100.0
_LAST_PLANET = 999  # NAIF's numbers for comets and asteroids are higher


class _Explanation(NamedTuple):
    cause: str
    remedy: str
    blames_the_ranges: bool = False  # and not the prediction


def diagnostics(
    solution: Solution, segments: ResidualSegments, orbits: Orbits
) -> Iterator[Diagnostic]:
    """Yield the diagnostics about the size of the residual and about the ambiguity."""
    yield from _check_limit(solution, segments, orbits)
    yield from _check_ambiguity(solution, segments)


def _check_limit(
    solution: Solution, segments: ResidualSegments, orbits: Orbits
) -> Iterator[Diagnostic]:
    """Yield a diagnostic, with its likely cause, if the residual exceeds the limit."""
    delays, ranging_pass = solution.delays, solution.ranging_pass
    given_s = (delays.equipment_s[0], delays.transponder_s, delays.z_s)
    unknown_s = float(np.isnan(given_s) @ np.array(_AT_MOST_S))
    off_s = np.abs(solution.residual_s - solution.residual_s.clip(0, unknown_s))

    limit_m = ranging_pass.options.quality.residual_limit_m
    beyond = off_s * RANGE_M_PER_S > limit_m
    if not (is_excessive := beyond & ~segments.outlier).any():
        return
    size_s = off_s[is_excessive].max()
    cause = (
        f"The residual is up to {size_s * RANGE_M_PER_S:.0f} m ({size_s * 1e9:.0f} ns)"
        f"{', whatever the unknown delays are' if unknown_s else ''}, beyond the limit of"
        f" {limit_m:g} m in {some_rows(solution.time_s, is_excessive)}."
    )
    enough_m = math.ceil(1.1 * size_s * RANGE_M_PER_S)
    raised = remedies.for_pass(ranging_pass.name, "quality.residual_limit_m", enough_m)
    why = _explanation(solution, segments, orbits, unknown_s) or _Explanation(
        "No shift in time, whole tone periods or other orbit in the inputs explains it"
        + (
            ", though the unknown delays could hide a time shift or whole periods."
            if unknown_s
            else "."
        ),
        f"Use a better orbit; or, if such an error is expected of this one, add {raised}.",
    )
    yield Diagnostic(
        SUSPECT,
        "large residual",
        f"{cause} {why.cause}{' All rows are withheld.' if why.blames_the_ranges else ''}",
        why.remedy,
        size_s * 1e9,
        Flag.LARGE_RESIDUAL,
        None if why.blames_the_ranges else beyond,
        withholds=why.blames_the_ranges,
    )


def _check_ambiguity(solution: Solution, segments: ResidualSegments) -> Iterator[Diagnostic]:
    """Yield a diagnostic for the rows whose count of ambiguities may be wrong.

    The residual is known only modulo the ambiguity, so a small one can hide a very poor orbit. The
    residual's variation reveals such an orbit.
    """
    samples, off_s = solution.measurement.samples, np.abs(solution.residual_s)
    ambiguity_s = ranging.ambiguity_s(samples.code, samples.tone_hz)
    to_the_next_count_s = ambiguity_s - off_s
    is_uncertain = (off_s > ambiguity_s / 4) | (
        to_the_next_count_s < _LIKELY * _orbit_error_s(solution, segments)
    )
    if not is_uncertain.any():
        return
    if is_uncertain[segments.usual].any():  # then the orbit is too poor for the other rows too
        is_uncertain[:] = True
    remedy = ""
    if is_pass_wide := bool((is_uncertain & ~segments.outlier).any()):
        is_scattered = _is_scattered(solution, segments)
        remedy = _scatter(solution, segments).remedy if is_scattered else "Use a better orbit."
    yield Diagnostic(
        SUSPECT if is_pass_wide else GOOD,
        "doubtful ambiguity",
        "The prediction is, or may be, wrong by over a quarter of the ambiguity in"
        f" {some_rows(samples.time_s, is_uncertain)}. Their ranges may be wrong by whole"
        f" ambiguities of {ambiguity_s[is_uncertain][0] * RANGE_M_PER_S / 1000:.0f} km, and are"
        " withheld.",
        remedy,
        ambiguity_s[is_uncertain][0] * 1e9,
        Flag.DOUBTFUL_AMBIGUITY,
        is_uncertain,
        withholds=True,
    )


def _orbit_error_s(solution: Solution, segments: ResidualSegments) -> float:
    """Return how much of the mean residual the orbit's error is likely to give, or NaN.

    It takes an orbit round a planet. In cruise or at a comet, the prediction can be kilometres
    off and leave the residual level.
    """
    prediction, rows = solution.prediction, segments.usual
    distance_km = prediction.target_distance_km
    is_in_orbit = ((distance_km > 0) & (distance_km < NEAR_TARGET_KM)).all()
    if not is_in_orbit or prediction.target.naif_id > _LAST_PLANET or rows.sum() < 3:
        return math.nan
    partials = orbit_error.partials(solution.time_s, distance_km, prediction.orbit_terms)
    return orbit_error.mean_error(partials[:, rows], segments.model.curve_ns[rows] * 1e-9)


def _explanation(
    solution: Solution, segments: ResidualSegments, orbits: Orbits, unknown_s: float
) -> _Explanation | None:
    """Return the first cause that fits, in the order in which an analyst would try them."""
    rows = np.flatnonzero(segments.usual)
    limit_s = solution.ranging_pass.options.quality.residual_limit_m / RANGE_M_PER_S + unknown_s
    noise_s = max(np.nan_to_num(segments.noise_s), 1e-9)
    if np.abs(solution.residual_s[rows]).max() < limit_s and segments.slips:
        return _Explanation("The step explains it.", "Follow the warning about the step first.")
    if _is_scattered(solution, segments):
        return _scatter(solution, segments)
    if burns := steps.burns_of(solution, segments):
        before = solution.residual_s[rows[rows <= burns[0].change.before]]
        if np.abs(before).max(initial=0) < limit_s:
            remedy = "Use an orbit that was reconstructed after the burn."
            return _Explanation("The burn explains it.", remedy)
    return (
        _another_orbit(solution, rows, orbits, limit_s)
        or _shift_in_time(solution, rows, noise_s, limit_s)
        or _tone_periods(solution, rows, _orbit_error_s(solution, segments))
    )


def _is_scattered(solution: Solution, segments: ResidualSegments) -> bool:
    """Return whether the noise is too much of a tone period for the tone to be locked."""
    noise_s = np.median(segments.model.noise.sigma_ns) * 1e-9
    return bool(noise_s > _SCATTERED_PERIODS / solution.measurement.samples.tone_hz[0])


def _scatter(solution: Solution, segments: ResidualSegments) -> _Explanation:
    """Return the explanation for ranges that are only noise."""
    changes_s = np.diff(solution.residual_s[segments.usual])
    return _Explanation(
        f"The ranges scatter by {changes_s.std() / np.sqrt(2) * RANGE_M_PER_S:.0f} m from sample to"
        " sample, so the receiver has not measured them.",
        f"Add {remedies.skip(solution.ranging_pass.name, 'no ranges were measured')}.",
        blames_the_ranges=True,
    )


def _another_orbit(
    solution: Solution, rows: Ints, orbits: Orbits, limit_s: float
) -> _Explanation | None:
    """Return an explanation if an alternative orbit in the inputs fits the ranges."""
    rows = rows[np.unique(np.linspace(0, len(rows) - 1, _ALTERNATIVE_TIMES).astype(np.int64))]
    samples, residual_s = solution.measurement.samples, solution.residual_s[rows]
    ambiguity_s = ranging.ambiguity_s(samples.code[rows], samples.tone_hz[rows])
    fits = []
    for path, longer_s in orbits.differences_s(samples.time_s[rows]).items():
        postfit_s = residual_s - longer_s
        postfit_s -= ambiguity_s * np.rint(postfit_s / ambiguity_s)
        fits.append((float(np.nanmax(np.abs(postfit_s), initial=0)), path))
    least_s, path = min(fits, default=(np.inf, ""))
    if least_s > max(limit_s, _EXPLAINED * np.abs(residual_s).max()):
        return None
    return _Explanation(
        f"Another orbit in the inputs fits better: {os.path.basename(path)} leaves"
        f" {least_s * RANGE_M_PER_S:.0f} m.",
        f"Add {remedies.kernel_last(path)}.",
    )


def _shift_in_time(
    solution: Solution, rows: Ints, noise_s: float, limit_s: float
) -> _Explanation | None:
    """Return an explanation if the time tags or the orbit are late or early.

    Late tags move the whole range. An orbit that is off along its track moves only the part of it
    that is the spacecraft's motion round its target.
    """
    prediction, time_s, residual_s = solution.prediction, solution.time_s, solution.residual_s[rows]
    if len(rows) < 3:
        return None
    rates = {"tags": prediction.rate}
    if np.isfinite(prediction.target_distance_km).all():
        beyond_km = prediction.down.beyond_target_km + prediction.up.beyond_target_km
        rates["orbit"] = np.gradient(beyond_km, time_s, edge_order=2) / SPEED_OF_LIGHT_KM_S
    # The orbit has an error of its own, but a constant is tried last: it weakens the evidence.
    # An unknown delay is such a constant, and would otherwise be taken for a shift.
    tries = (False, True) if solution.delays.complete else (True,)
    for with_constant, (what, rate) in product(tries, rates.items()):
        design = np.column_stack([rate[rows], np.full(len(rows), 1.0 if with_constant else 0.0)])
        shift_s, constant_s = np.linalg.lstsq(design, residual_s)[0]
        postfit_s = residual_s - design @ [shift_s, constant_s]
        allowed_s = _EXPLAINED * residual_s.std()
        if not with_constant:
            allowed_s = max(allowed_s, 2 * noise_s)
        # While the rate is steady, a shift explains any constant. Then only whole seconds count.
        is_evident = abs(shift_s) * rate[rows].std() > 2 * noise_s or _is_whole_seconds(shift_s)
        if is_evident and np.sqrt(np.mean(postfit_s**2)) < allowed_s and abs(constant_s) < limit_s:
            return _explain_shift(what, shift_s)
    return None


def _is_whole_seconds(shift_s: float) -> bool:
    return round(shift_s) != 0 and abs(shift_s - round(shift_s)) < 0.005


def _explain_shift(what: str, shift_s: float) -> _Explanation:
    size = f"A shift of {abs(shift_s):.3f} s in time explains it"
    if what == "tags":
        return _Explanation(
            f"{size}: the time tags are that much {'late' if shift_s < 0 else 'early'}.",
            "Ask the station about its clock; the tags are never altered.",
            blames_the_ranges=True,
        )
    return _Explanation(
        f"{size}: the orbit is that much {'late' if shift_s > 0 else 'early'} along its track.",
        "Use a reconstructed orbit; the ranges themselves are probably valid.",
    )


def _tone_periods(solution: Solution, rows: Ints, orbit_s: float) -> _Explanation | None:
    """Return an explanation if the residual is whole tone periods, within the orbit's error.

    Where that error hides the fraction of a period, the residual must be far too constant to come
    from the orbit.
    """
    tone_hz = solution.measurement.samples.tone_hz[rows]
    periods = solution.residual_s[rows] * tone_hz
    level, orbit_periods = float(np.median(periods)), orbit_s * tone_hz[0]
    count = round(level)
    is_whole = np.percentile(np.abs(periods - count), 90) < ranging.NEAR_WHOLE
    may_be_whole = abs(level - count) < ranging.NEAR_WHOLE + _LIKELY * orbit_periods
    is_beyond_the_orbit = abs(level) > _HARDLY_EVER * orbit_periods
    if not (
        solution.delays.complete and count and (is_whole or (may_be_whole and is_beyond_the_orbit))
    ):
        return None
    level_clause = "" if is_whole else (" and too constant for an error of the orbit")
    conclusion = "so whole periods explain it, as after an error in resolving the code"
    if abs(level - count) >= ranging.NEAR_WHOLE:
        conclusion = (
            "so the ranges are wrong. The orbit is not accurate enough to show if the error is"
            " whole periods"
        )
    return _Explanation(
        f"It is {level:+.2f} tone periods{level_clause}, {conclusion}.",
        f"Add {remedies.skip(solution.ranging_pass.name, 'whole periods off')}.",
        blames_the_ranges=True,
    )
