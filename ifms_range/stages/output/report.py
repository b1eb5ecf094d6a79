"""Write the HTML report of a pass: its verdict, key figures and plots on one page."""

import base64
import math
from collections.abc import Iterator
from datetime import datetime

import numpy as np
from matplotlib.figure import Figure

from ifms_range import timescale
from ifms_range.diagnostics import ns_and_m
from ifms_range.excerpts import some_of, without_folders
from ifms_range.formats import pages
from ifms_range.quality.assessment import Assessment
from ifms_range.quality.media import STRONG_S4
from ifms_range.stages.iono_cal import Solution
from ifms_range.stages.output import descriptions, plots
from ifms_range.stages.output.result import Result

_NS = 1e9


def render(result: Result, created: datetime) -> bytes:
    """Return the report of a pass, with its plots inside it."""
    solution, assessment = result.solution, result.assessment
    options = solution.ranging_pass.options
    with plots.style():
        figures = [
            (title, caption, base64.b64encode(plots.png(figure)).decode())
            for title, caption, figure in _figures(solution, assessment)
        ]
    page = pages.render(
        "report.html",
        title=solution.ranging_pass.name,
        description=descriptions.title(solution),
        simulated=descriptions.SIMULATED if solution.simulated else "",
        verdict=assessment.verdict.word,
        meaning=assessment.meaning,
        reasons=assessment.reasons,
        accepted=assessment.accepted,
        remarks=[
            diagnostic
            for diagnostic in assessment.diagnostics
            if diagnostic.warning and not diagnostic.severity
        ],
        key_figures=_key_figures(solution, assessment),
        figures=figures,
        method=[*descriptions.method(solution, options.calibration), *solution.provenance.kernels],
        options=options,
        created=created,
    )
    paths = [*options.input_paths, *(path for _, path in result.inputs)]
    return without_folders(page.decode(), paths).encode()


def _key_figures(solution: Solution, assessment: Assessment) -> list[tuple[str, str]]:
    """Return the name and the value of each row in the table of key figures."""
    samples, down, line = solution.measurement.samples, solution.prediction.down, assessment.line
    rejected = ", ".join(f"{count} {reason}" for reason, count in samples.rejected.items())
    flagged = ", ".join(
        f"{mask.sum()} {flag.words}" for flag, mask in assessment.flagged.items() if mask.any()
    )
    delays = solution.delays
    equipment, transponder, z = (
        "unknown" if math.isnan(s) else f"{s * _NS:.2f} ns"
        for s in (delays.mean_equipment_s, delays.transponder_s, delays.z_s)
    )
    return [
        ("Received", f"{timescale.iso_span(solution.time_s)} UTC"),
        (
            "Samples",
            f"{len(samples.time_s)} valid of {samples.rows_read}"
            + f"; rejected: {rejected or 'none'}",
        ),
        ("Withheld", descriptions.withheld(assessment) or "none"),
        ("Flagged", flagged or "none"),
        ("Residual", descriptions.residual(solution, assessment)),
        ("Drift", f"{ns_and_m(line.slope * 3600, '+')} an hour"),
        ("Delays", f"equipment {equipment}, transponder {transponder}, Z {z}"),
        ("Plasma", descriptions.plasma(solution)),
        ("Solar plasma left in", descriptions.plasma_left(solution)),
        ("Plasma sigma", descriptions.plasma_sigma(solution)),
        ("Gaps", some_of(descriptions.gaps(solution, assessment), 4, "; ") or "none"),
        (
            "Troposphere",
            descriptions.troposphere(solution, solution.ranging_pass.options.calibration),
        ),
        (
            "Elevation",
            f"{down.sight.elevation_deg.min():.1f}° to {down.sight.elevation_deg.max():.1f}°",
        ),
        ("Angle from the Sun", f"{down.sun_angle_deg.min():.1f}°"),
    ]


def _figures(solution: Solution, assessment: Assessment) -> Iterator[tuple[str, str, Figure]]:
    """Yield the title, the caption and the figure of each plot."""
    caption = "Calibrated minus predicted round-trip time (column 12)."
    if not solution.delays.complete:
        caption = (
            "Observed minus predicted, less the known corrections. The unknown delays are"
            " still in it."
        )
    caption += " Below: what the model leaves, with twice the noise's standard deviation shaded."
    yield "Residuals", caption, plots.draw(solution, assessment)
    yield "Corrections", "Each term of the round trip, both legs together.", _corrections(solution)
    yield (
        "Elevation",
        "Both legs of each sample, against its time of reception.",
        _elevation(solution),
    )
    yield (
        "Acquisition, lock and signal",
        "Every row of the ranging files, valid or not.",
        _signal(solution),
    )
    if (run := solution.measurement.calibration) is not None:
        figure, (axes,) = plots.panels(1, height=2.0)
        plots.dots(axes, run.samples.time_s, run.samples.delay_s * _NS, markersize=4)
        axes.axhline(run.mean_s * _NS, color=plots.ORANGE)
        axes.set_ylabel("equipment delay, ns")
        caption = (
            f"The line is the mean, {run.mean_s * _NS:.2f} ns. Standard deviation:"
            f" {ns_and_m(run.sigma_s)}."
        )
        yield "Calibration run", caption, figure
    if np.isfinite(solution.plasma.s4).any():
        figure, (axes,) = plots.panels(1, height=1.6)
        plots.dots(axes, solution.time_s, solution.plasma.s4)
        axes.axhline(STRONG_S4, color=plots.ORANGE)
        axes.set_ylabel("S4")
        caption = "The strongest among GNSS rays near either leg. Rows above the line are flagged."
        yield "Scintillation", caption, figure
    if solution.other_band:
        figure, (axes,) = plots.panels(1, height=2.0)
        plots.dots(axes, solution.time_s, solution.plasma.differential_s * _NS)
        axes.set_ylabel("S minus X, ns")
        bias = descriptions.differential_bias(solution.ranging_pass.options.calibration)
        yield "Differential range", f"Column 9. {bias}", figure


def _corrections(solution: Solution) -> Figure:
    """Plot each correction that is not zero, in a panel of its own."""
    terms_s = {
        "troposphere": solution.troposphere.total_s,
        "plasma": solution.plasma.legs_s.sum(axis=0),
        "corona": solution.plasma.corona_s,
        **solution.prediction.terms_s,
    }
    shown = {
        name: term
        for name, term in terms_s.items()
        if term.any() and not name.startswith(("geometric", "predict"))
    }
    figure, grid = plots.panels(max(-(-len(shown) // 2), 1), 2, height=1.35)
    for axes, (name, term_s) in zip(grid, shown.items(), strict=False):
        plots.line(axes, solution.time_s, term_s * _NS, color=plots.BLUE)
        axes.set_title(
            f"{name.replace('_', ' ').capitalize().replace(' sun', ', Sun')}, ns",
            loc="left",
            fontsize="medium",
        )
    for axes in grid[len(shown) :]:
        axes.set_yticks([])
        axes.grid(False)
        axes.spines[["left", "top", "right"]].set_visible(False)
    return figure


def _elevation(solution: Solution) -> Figure:
    """Plot the elevation of both legs."""
    figure, (axes,) = plots.panels(1, height=2.0)
    prediction = solution.prediction
    for leg, label, colour in (
        (prediction.down, "downlink", plots.BLUE),
        (prediction.up, "uplink", plots.ORANGE),
    ):
        plots.line(axes, solution.time_s, leg.sight.elevation_deg, color=colour, label=label)
    axes.set_ylabel("degrees")
    plots.legend(axes)
    return figure


def _signal(solution: Solution) -> Figure:
    """Plot the code number with the state of lock, the tone level and the AGC."""
    trace = solution.measurement.samples.trace
    levels = [
        (label, time_s, values)
        for label, time_s, values in (
            ("tone level, dB", trace.time_s, trace.tone_level_db),
            ("carrier, dBm", solution.time_s, solution.measurement.samples.carrier_dbm),
        )
        if np.isfinite(values).any()
    ]
    figure, (code, *others) = plots.panels(1 + len(levels), height=1.45)
    for rows, label, colour in (
        (trace.valid, "valid", plots.BLUE),
        (~trace.valid & trace.locked, "acquiring or rejected", plots.ORANGE),
        (~trace.locked, "no lock", plots.RED),
    ):
        if rows.any():
            plots.dots(
                code,
                trace.time_s[rows],
                trace.code[rows].clip(-1, 30),
                color=colour,
                label=label,
                markersize=4,
            )
    code.set_ylabel("code")
    plots.legend(code)
    for axes, (label, time_s, values) in zip(others, levels, strict=True):
        plots.dots(axes, time_s, values.clip(-300, 300))
        axes.set_ylabel(label)
    return figure
