"""Write the HTML report of a pass: its verdict, key figures and plots on one page."""

import base64
import math
import posixpath
from collections.abc import Iterator, Sequence
from datetime import datetime

import numpy as np
from matplotlib.figure import Figure

from ifms_range import timescale
from ifms_range.diagnostics import ns_and_m
from ifms_range.excerpts import some_of, without_folders
from ifms_range.formats import names, pages
from ifms_range.inputs.recordings import NONE, Pass
from ifms_range.options.models import EXTRAS
from ifms_range.physics.constants import RANGE_M_PER_S
from ifms_range.physics.plasma import delay_s
from ifms_range.quality.assessment import Assessment
from ifms_range.quality.media import STRONG_S4
from ifms_range.residuals import doppler_check
from ifms_range.residuals.bridges import Bridge, across_gaps
from ifms_range.stages.iono_cal import Solution
from ifms_range.stages.output import descriptions, plots
from ifms_range.stages.output.result import Result

_NS = 1e9


def render(result: Result, created: datetime) -> bytes:
    """Return the report of a pass, with its plots inside it."""
    solution, assessment = result.solution, result.assessment
    options = solution.ranging_pass.options
    model, curve_ns = assessment.segments.model, assessment.curve_s * _NS
    bridges = across_gaps(solution, model, curve_ns, result.plan.orbits)
    with plots.style():
        figures = [
            (title, caption, base64.b64encode(plots.png(figure)).decode())
            for title, caption, figure in _figures(solution, assessment, bridges)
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
        key_figures=_key_figures(solution, assessment, bridges),
        conditions=_conditions(solution),
        links=_links(solution),
        figures=figures,
        method=[*descriptions.method(solution, options.calibration), *solution.provenance.kernels],
        options=options,
        created=created,
    )
    paths = [*options.input_paths, *(path for _, path in result.inputs)]
    return without_folders(page.decode(), paths).encode()


def _links(solution: Solution) -> dict[str, object]:
    """Return the relative addresses of the other band's reports and of the mission's pages."""

    def folder(of: Pass) -> str:
        output = of.options.output
        below = names.ranging_folder(output.layout, timescale.date_of(of.day))
        return posixpath.join("/", below)

    def address(*path: str) -> str:
        return posixpath.relpath(posixpath.join("/", *path), folder(solution.ranging_pass))

    others = [(each.measurement.link.band, each.ranging_pass) for each in solution.others]
    return {
        "other_bands": [
            (band, other.name, address(folder(other), other.name + EXTRAS["report"].suffix))
            for band, other in others
            if "report" in other.options.output.extras
        ],
        "batch_page": address(names.PAGE),
        "summary_page": address(names.SUMMARY, names.PAGE),
    }


def _key_figures(
    solution: Solution, assessment: Assessment, bridges: Sequence[Bridge]
) -> list[tuple[str, str]]:
    """Return the name and the value of each figure that tells how good the ranges are."""
    samples = solution.measurement.samples
    rejected = ", ".join(f"{count} {reason}" for reason, count in samples.rejected.items())
    flagged = ", ".join(
        f"{mask.sum()} {flag.words}" for flag, mask in assessment.flagged.items() if mask.any()
    )
    return [
        ("Received", f"{timescale.iso_span(solution.time_s)} UTC"),
        (
            "Samples",
            f"{len(samples.time_s)} valid of {samples.rows_read}; rejected: {rejected or 'none'}",
        ),
        ("Withheld", descriptions.withheld(assessment) or "none"),
        ("Flagged", flagged or "none"),
        ("Gaps", some_of(list(_gaps(solution, assessment, bridges)), 4, "; ") or "none"),
        ("Residual", descriptions.residual(solution, assessment)),
        ("Drift", f"{ns_and_m(assessment.line.slope * 3600, '+')} an hour"),
        ("Plasma corrected by", descriptions.plasma(solution)),
        *_plasma_errors(solution),
        ("Angle from the Sun", f"{solution.prediction.down.sun_angle_deg.min():.1f}°"),
    ]


def _gaps(solution: Solution, assessment: Assessment, bridges: Sequence[Bridge]) -> Iterator[str]:
    """Describe each data gap: what it is, when it ends, and the step across it."""
    hidden = {bridge.gap.row for bridge in bridges if bridge.occulted.any()}
    for gap in assessment.segments.model.gaps:
        start_s, end_s = solution.time_s[[gap.row - 1, gap.row]]
        kind = "with an occultation " if gap.row in hidden else ""
        yield (
            f"{(end_s - start_s) / 60:.1f} min {kind}until {timescale.iso(end_s)}:"
            f" {plots.describe_gap(gap)} (step {gap.height_ns:+.0f} ± {gap.sigma_ns:.0f} ns)"
        )


def _plasma_errors(solution: Solution) -> Iterator[tuple[str, str]]:
    """Yield the solar wind that is not corrected, if any, and the error that the plasma leaves."""
    if solution.plasma_left_s.any():
        yield "Solar wind not corrected", descriptions.plasma_left(solution)
    has_two_bands, causes = solution.plasma.is_differential, []
    if has_two_bands.any():
        causes.append(
            "Two bands measure only the downlink, so the uplink's plasma is an estimate, as is the"
            " delay between the bands."
        )
    if not has_two_bands.all():
        causes.append("With one band, the solar wind is not measured.")
    sigma_ns = solution.plasma_sigma_s * _NS
    size = " to ".join(dict.fromkeys(f"{each:.1f}" for each in (sigma_ns.min(), sigma_ns.max())))
    yield "Range error from plasma", " ".join([f"{size} ns, as one standard deviation.", *causes])


def _conditions(solution: Solution) -> list[tuple[str, str]]:
    """Return the name and the value of the delays, the troposphere and the elevation."""
    delays, elevation_deg = solution.delays, solution.prediction.down.sight.elevation_deg
    equipment, transponder, z = (
        "unknown" if math.isnan(s) else f"{s * _NS:.2f} ns"
        for s in (delays.mean_equipment_s, delays.transponder_s, delays.z_s)
    )
    calibration = solution.ranging_pass.options.calibration
    return [
        ("Delays", f"equipment {equipment}, transponder {transponder}, Z {z}"),
        ("Troposphere", descriptions.troposphere(solution, calibration)),
        ("Elevation", f"{elevation_deg.min():.1f}° to {elevation_deg.max():.1f}°"),
    ]


def _figures(
    solution: Solution, assessment: Assessment, bridges: Sequence[Bridge] = ()
) -> Iterator[tuple[str, str, Figure]]:
    """Yield the title, the caption and the figure of each plot, the most telling first."""
    caption = "Calibrated minus predicted round-trip time (column 12), with the fitted model."
    if not solution.delays.complete:
        caption = (
            "Observed minus predicted, minus the known corrections. The unknown delays are still"
            " in it."
        )
    if bridges:
        caption += (
            " The dashed line extends the model across a gap. If the samples resume a whole number"
            " of tone periods from its end, the receiver has slipped."
        )
    if assessment.withheld.any():
        caption += " Red samples are withheld: the products give no range for them."
    caption += (
        " Below: the residual minus the model, with twice the noise's standard deviation shaded."
    )
    yield "Residuals", caption, plots.draw(solution, assessment, bridges)
    yield from _doppler(solution, assessment)
    yield from _electron_content(solution)
    if solution.other_band:
        figure, (axes,) = plots.panels(1, height=1.6)
        plots.dots(axes, solution.time_s, solution.plasma.differential_s * _NS)
        axes.set_ylabel("S minus X, ns")
        caption = "How much later the S band arrives than the X band (column 9)."
        yield "Differential range", caption, figure
    yield (
        "Acquisition, lock and signal",
        "The code and the tone level of every row of the ranging files, valid or not. The ranges"
        " get noisier as the signal-to-noise ratio (SNR) of the tone loop falls.",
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
    yield (
        "Elevation",
        "Both legs of each sample, against its time of reception.",
        _elevation(solution),
    )
    yield "Corrections", "Each term of the round trip, both legs together.", _corrections(solution)


def _doppler(solution: Solution, assessment: Assessment) -> Iterator[tuple[str, str, Figure]]:
    """Yield the plot of the range rate from KD-1 less the prediction, if the files have KD-1."""
    time_s, kd1 = solution.time_s, solution.measurement.samples.kd1
    if np.isfinite(doppler_check.rate_of(kd1)).sum() < 2:
        return
    rates_ns_s, slope_ns_s, lag_s = doppler_check.compare_rates(solution, assessment.segments.model)
    mm_per_ns = RANGE_M_PER_S / _NS * 1e3
    figure, (axes,) = plots.panels(1, height=1.8)
    plots.dots(axes, time_s, rates_ns_s * mm_per_ns, label="KD-1")
    label = "slope of the residuals, before the plasma correction"
    plots.line(axes, time_s, slope_ns_s * mm_per_ns, color="black", linewidth=0.8, label=label)
    plots.mark_rate_changes(axes, time_s, assessment)
    plots.legend(axes)
    axes.set_ylabel("mm/s, one way")
    caption = (
        "The range rate that the receiver measures on the carrier (`KD-1`), minus the predicted"
        " rate. A burn that the orbit lacks shows here and in the residuals. A slip of the ranging"
        " tone shows only in the residuals. Plasma moves the carrier and the ranges in opposite"
        f" directions. `KD-1` is taken to lag by {lag_s:.2f} s, which fits the ranges best."
    )
    yield "Doppler minus prediction", caption, figure


def _electron_content(solution: Solution) -> Iterator[tuple[str, str, Figure]]:
    """Yield the plot of the downlink's electron content, with a panel for each kind of source."""
    plasma, downlink_hz = solution.plasma, solution.measurement.link.downlink_hz
    content_tecu = plasma.legs_s[0] / delay_s(np.array(1.0), downlink_hz)
    kinds = [
        (label, rows)
        for label, rows in (
            ("The whole path, measured by two bands", plasma.is_differential),
            ("The Earth's ionosphere alone", ~plasma.is_differential & (plasma.source[0] != NONE)),
        )
        if rows.any()
    ]
    if not kinds:
        return
    figure, grid = plots.panels(len(kinds), height=1.8)
    for axes, (label, rows) in zip(grid, kinds, strict=True):
        plots.dots(axes, solution.time_s[rows], content_tecu[rows])
        axes.set_title(label, loc="left", fontsize="medium")
        axes.set_ylabel("TECU")
    caption = "Along the downlink, as used to correct the ranges. 1 TECU is 10¹⁶ electrons/m²."
    if plasma.has_differential:
        caption += " An error in the delay between the bands shifts all measured values alike."
    yield "Electron content", caption, figure


def _corrections(solution: Solution) -> Figure:
    """Plot each correction that is not zero in a panel of its own, the largest first."""
    terms_s = {
        "troposphere": solution.troposphere.total_s,
        "plasma": solution.plasma.legs_s.sum(axis=0),
        "corona": solution.plasma.corona_s,
        **solution.prediction.terms_s,
    }
    shown = {
        name: term
        for name, term in sorted(terms_s.items(), key=lambda each: -np.abs(each[1]).max())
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
    """Plot the code number with the state of lock, the tone level, its SNR and the AGC."""
    trace = solution.measurement.samples.trace
    levels = [
        (label, time_s, values)
        for label, time_s, values in (
            ("tone level, dB", trace.time_s, trace.tone_level_db),
            ("loop SNR, dB", solution.time_s, solution.measurement.samples.loop_snr_db),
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
