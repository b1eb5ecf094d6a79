"""Check the corrections for the troposphere, the ionosphere and the solar plasma."""

from collections.abc import Iterator

import numpy as np

from ifms_range import timescale
from ifms_range.diagnostics import CHECK, GOOD, Diagnostic, Flag, some_rows
from ifms_range.inputs.recordings import DIFFERENTIAL, NONE, SOURCES
from ifms_range.options import remedies
from ifms_range.physics import plasma
from ifms_range.stages.iono_cal import Solution
from ifms_range.stages.samples import LONGEST_STEP_S
from ifms_range.stages.weather import WEATHER_GAP_S

STRONG_S4 = 0.6  # Recommendation ITU-R P.531

_NEAR_SUN_DEG = 10.0
_LARGE_STEP_S = 10e-9  # a step between two sources of the plasma correction


def diagnostics(solution: Solution) -> Iterator[Diagnostic]:
    """Yield the diagnostics about the propagation media."""
    yield from _check_weather(solution)
    yield from _check_ionosphere(solution)
    yield from _check_forecast(solution)
    yield from _check_scintillation(solution)
    yield from _check_fallback(solution)
    yield from _check_solar_plasma(solution)


def _check_weather(solution: Solution) -> Iterator[Diagnostic]:
    """Yield a diagnostic if the troposphere is left out, or weather data are missing."""
    weather, rows = solution.troposphere.weather, solution.troposphere.is_standard
    remedy = "Add weather files to inputs.ifms or inputs.weather."
    if weather is None:
        yield Diagnostic(
            CHECK,
            "no troposphere",
            "The options turn off the troposphere model, so the prediction does not include"
            " that delay.",
        )
        return
    if rows.any():
        time_s = solution.prediction.leg_times_s[weather.is_standard]
        size_ns = solution.troposphere.total_s[rows].max() * 1e9
        cause = (
            f"There is no weather ({', '.join(weather.lacking)}) from {timescale.iso_span(time_s)},"
            " so a standard atmosphere at the station's height is used, which may be wrong by a"
            f" few per cent of a delay of up to {size_ns:.0f} ns."
        )
        yield Diagnostic(CHECK, "no weather", cause, remedy, None, Flag.STANDARD_ATMOSPHERE, rows)
    if weather.furthest_s > WEATHER_GAP_S:
        cause = (
            "The weather data are interpolated across a gap, or extended beyond their end, for up"
            f" to {weather.furthest_s / 60:.0f} minutes."
        )
        yield Diagnostic(GOOD, "gap in the weather", cause, remedy)


def _check_ionosphere(solution: Solution) -> Iterator[Diagnostic]:
    """Yield a diagnostic for the rows that have no ionosphere correction."""
    option = solution.ranging_pass.options.calibration.ionosphere
    if not (rows := (solution.plasma.source == NONE).any(axis=0)).any():
        return
    cause, remedy = (
        ("The options turn off the ionosphere correction, so the ranges still include that delay."),
        "",
    )
    if option != "none":
        days = (day for day, is_covered in solution.plasma.days.items() if not is_covered)
        listed = ", ".join(f"{timescale.date_of(day):%Y-%m-%d (day %j)}" for day in days)
        cause = (
            f"No {'' if option == 'auto' else f'{option} '}ionosphere file gives a value for"
            f" {listed}, so {rows.sum()} of {len(rows)} samples get no ionosphere correction on one"
            f" leg or both. Each 10 TECU along the path adds {_ten_tecu_ns(solution):.1f} ns."
        )
        remedy = "Add that day's file to inputs.ionosphere."
    yield Diagnostic(CHECK, "no ionosphere", cause, remedy, None, Flag.NO_PLASMA_CORRECTION, rows)


def _check_forecast(solution: Solution) -> Iterator[Diagnostic]:
    """Yield a note for the rows whose ionosphere is a forecast.

    The verdict stays good, since a forecast is more accurate than Klobuchar's model, which is good.
    """
    if (rows := (solution.plasma.source == SOURCES.index("forecast")).any(axis=0)).any():
        days = (each.day for each in solution.plasma.consulted if each.source == "forecast")
        size_ns = np.fmax.reduce(solution.plasma.sigma_s[rows], initial=0) * 1e9
        cause = (
            "The ionosphere of"
            f" {' and '.join(str(timescale.date_of(day)) for day in sorted(days))} is a"
            f" forecast, uncertain by {size_ns:.1f} ns, in {some_rows(solution.time_s, rows)}."
        )
        remedy = (
            "Add that day's maps to inputs.ionosphere when they appear; a batch then redoes"
            " the pass."
        )
        yield Diagnostic(
            GOOD, "forecast ionosphere", cause, remedy, size_ns, Flag.FORECAST_IONOSPHERE, rows
        )


def _check_scintillation(solution: Solution) -> Iterator[Diagnostic]:
    """Yield a note for strong scintillation. S4 is for GNSS, and far smaller in our bands."""
    if (rows := solution.plasma.s4 > STRONG_S4).any():
        cause = (
            f"GNSS rays near the spacecraft's direction scintillate strongly, with S4 up to"
            f" {solution.plasma.s4[rows].max():.2f}, in {some_rows(solution.time_s, rows)}."
        )
        remedy = "Those rows are flagged; leave them out if their residuals scatter more."
        yield Diagnostic(GOOD, "scintillation", cause, remedy, None, Flag.SCINTILLATION, rows)


def _ten_tecu_ns(solution: Solution) -> float:
    """Return the two-way delay of 10 TECU on each leg."""
    link = solution.measurement.link
    return (
        sum(float(plasma.delay_s(np.array(10.0), hz)) for hz in (link.uplink_hz, link.downlink_hz))
        * 1e9
    )


def _check_fallback(solution: Solution) -> Iterator[Diagnostic]:
    """Flag the rows whose plasma correction comes from a lower-priority source.

    One band with a model is a good pass, so only a large step between sources lowers the verdict.
    """
    source, time_s = solution.plasma.source, solution.time_s
    rows = source.max(axis=0) > (DIFFERENTIAL if solution.other_band else source.min())
    dual = solution.plasma.is_differential
    if not dual.any() or dual.all():
        yield Diagnostic(GOOD, "fallback", flag=Flag.FALLBACK_MODEL, rows=rows)
        return
    total_s = solution.plasma.total_s
    measured_s = plasma.smooth(time_s[dual], total_s[dual], 2 * LONGEST_STEP_S)
    step_s = abs(np.median(np.interp(time_s[rows], time_s[dual], measured_s) - total_s[rows]))
    one_band = remedies.for_pass(
        solution.ranging_pass.name, "calibration.differential_range", "false"
    )
    remedy = (
        "Do not average across the change, which flag 64 marks; or, for one source throughout, add"
        f" {one_band}."
    )
    yield Diagnostic(
        CHECK if step_s > _LARGE_STEP_S else GOOD,
        "one band only",
        f"{rows.sum()} samples have only one valid band and use the ionosphere model, which makes a"
        f" step of {step_s * 1e9:.0f} ns; the log lists them.",
        remedy if step_s > _LARGE_STEP_S else "",
        step_s * 1e9,
        Flag.FALLBACK_MODEL,
        rows,
    )


def _check_solar_plasma(solution: Solution) -> Iterator[Diagnostic]:
    """Flag the rows near the Sun, and report solar plasma that may exceed the limit."""
    prediction, ranging_pass = solution.prediction, solution.ranging_pass
    sigma_s = solution.plasma_sigma_s
    near = np.minimum(prediction.down.sun_angle_deg, prediction.up.sun_angle_deg) < _NEAR_SUN_DEG
    yield Diagnostic(GOOD, "near the Sun", flag=Flag.NEAR_SUN, rows=near)
    limit_ns = ranging_pass.options.quality.plasma_limit_ns
    if not (beyond := sigma_s * 1e9 > limit_ns).any():
        return
    to_accept = f"add {remedies.accept(ranging_pass.name, 'solar plasma')}"
    if solution.plasma.is_differential[beyond].all():
        why = "The two bands do not measure the plasma on the uplink of these samples."
        remedy = f"Weight these samples by plasma_sigma, and {to_accept}."
    else:
        why = "No second band corrects them."
        if solution.plasma.corona_s.any():
            why = (
                "The corona model gives only the average solar wind, which varies from day to day."
            )
        remedy = f"Add the other band; or weight these samples by plasma_sigma, and {to_accept}."
    yield Diagnostic(
        CHECK,
        "solar plasma",
        f"At {prediction.down.sun_angle_deg.min():.1f} deg from the Sun, the solar plasma delay is"
        f" uncertain by {sigma_s.max() * 1e9:.0f} ns, over the limit of {limit_ns:g} ns, in"
        f" {some_rows(solution.time_s, beyond)}. {why}",
        remedy,
        sigma_s.max() * 1e9,
    )
