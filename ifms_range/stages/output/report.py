"""One page that shows whether a pass is good."""

import math
from collections.abc import Iterator
from datetime import datetime
from itertools import cycle

import numpy as np
from matplotlib.figure import Figure

from ifms_range import timescale
from ifms_range.formats import html
from ifms_range.options.models import Options
from ifms_range.records.solution import Quality, Solution
from ifms_range.stages.output import descriptions, plots

_NS = 1e9
_MANY_OUTLIERS = 0.01
_NOISY_S = 25e-9  # from one sample to the next; ten times the real pass's whole scatter
_MARKS = (
    (plots.RED, "x"),
    (plots.ORANGE, "o"),
    (plots.GREEN, "s"),
    (plots.PURPLE, "^"),
    (plots.GREY, "v"),
)


def render(solution: Solution, options: Options, created: datetime) -> bytes:
    journal = solution.journal
    level, words = verdict(solution)
    body = [
        html.tag("p", descriptions.title(solution)),
        html.tag("p", words, class_=f"verdict {level}"),
    ]
    if solution.simulated:
        body.insert(1, html.tag("p", html.tag("strong", descriptions.SIMULATED)))
    if journal.cautions:
        body += [html.tag("h2", "Warnings"), html.bullets(journal.cautions)]
    body += [html.tag("h2", "Key figures"), html.facts(_key_figures(solution, options))]
    with plots.style():
        body += [
            html.figure(title, plots.png(figure), caption)
            for title, caption, figure in _figures(solution)
        ]
    method = descriptions.method(solution, options.calibration)
    about = (
        f"Produced by {options.producer_id} on {created:%Y-%m-%d}. Observation:"
        f" {options.observation_type}."
    )
    body.append(
        html.tag(
            "section", html.tag("h2", "Method"), html.bullets([*method, *journal.kernels, about])
        )
    )
    return html.page(solution.origin.name, descriptions.SIGNATURE, body)


def verdict(solution: Solution) -> tuple[str, str]:
    """A level and a sentence. The residual's mean is mostly the orbit's, and is not judged."""
    if solution.observed.doubtful.any():
        return "bad", "Do not trust: the prediction is too far off to resolve the ambiguity."
    if not solution.delays.complete:
        return "bad", "Not calibrated: a delay is unknown, so columns 7 and 12 are invalid."
    doubts = []
    if count := len(solution.journal.cautions):
        doubts.append(f"{count} warnings" if count > 1 else "a warning")
    if (share := solution.flagged[Quality.OUTLIER].mean()) > _MANY_OUTLIERS:
        doubts.append(f"{share:.1%} outliers")
    if len(solution.time_s) > 2 and np.median(np.abs(np.diff(solution.residual_s, 2))) > _NOISY_S:
        doubts.append("unusual noise")
    if solution.flagged[Quality.NO_PLASMA_CORRECTION].any():
        doubts.append("the ionosphere left in")
    if not solution.troposphere.down_s.any():
        doubts.append("no troposphere in the prediction")
    if doubts:
        return "check", f"Check before use: calibrated, with {' and '.join(doubts)}."
    return "good", "Good: fully calibrated, with no warnings."


def _key_figures(solution: Solution, options: Options) -> list[tuple[str, str]]:
    samples, down, line = solution.measurement.samples, solution.prediction.down, solution.line
    rejected = ", ".join(f"{count} {reason}" for reason, count in samples.rejected.items())
    flagged = ", ".join(
        f"{mask.sum()} {flag.words}" for flag, mask in solution.flagged.items() if mask.any()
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
            f"{len(samples.time_s)} valid of {len(samples.trace.time_s)}"
            + f"; rejected: {rejected or 'none'}",
        ),
        ("Flagged", flagged or "none"),
        ("Residual", descriptions.residual(solution)),
        ("Drift", f"{descriptions.ns_and_m(line.slope * 3600, '+')} an hour"),
        ("Delays", f"equipment {equipment}, transponder {transponder}, Z {z}"),
        ("Plasma", descriptions.plasma(solution)),
        ("Troposphere", descriptions.troposphere(solution, options.calibration)),
        (
            "Elevation",
            f"{down.sight.elevation_deg.min():.1f}° to {down.sight.elevation_deg.max():.1f}°",
        ),
        ("Angle from the Sun", f"{down.sun_angle_deg.min():.1f}°"),
    ]


def _figures(solution: Solution) -> Iterator[tuple[str, str, Figure]]:
    caption = "Calibrated minus predicted round-trip time (column 12)."
    if not solution.delays.complete:
        caption = (
            "Observed minus predicted, less the known corrections. The unknown delays are"
            " still in it."
        )
    yield "Residuals", caption, residuals(solution)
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
            f" {descriptions.ns_and_m(run.sigma_s)}."
        )
        yield "Calibration run", caption, figure
    if solution.plasma.has_differential:
        figure, (axes,) = plots.panels(1, height=2.0)
        plots.dots(axes, solution.time_s, solution.plasma.differential_s * _NS)
        axes.set_ylabel("S minus X, ns")
        yield "Differential range", f"Column 9. {descriptions.DIFFERENTIAL_BIAS}", figure


def residuals(solution: Solution) -> Figure:
    figure, (axes,) = plots.panels(1, height=3.0)
    time_s, residual_ns = solution.time_s, solution.residual_s * _NS
    usual_ns = residual_ns[~solution.flagged[Quality.OUTLIER]]
    reach_ns = 3 * max(np.ptp(usual_ns), 10.0)  # one wild sample must not flatten the others
    shown_ns = residual_ns.clip(usual_ns.min() - reach_ns, usual_ns.max() + reach_ns)
    if (shown_ns != residual_ns).any():
        axes.set_title("Far outliers are drawn at the edge", loc="left", fontsize="medium")
    residual_ns = shown_ns
    plots.dots(axes, time_s, residual_ns)
    # A flag on every sample would only hide the data; the key figures give it.
    some = [
        (flag, mask) for flag, mask in solution.flagged.items() if mask.any() and not mask.all()
    ]
    for (flag, mask), (colour, marker) in zip(some, cycle(_MARKS), strict=False):
        size = 5 if mask.sum() < 200 else 2.5
        plots.dots(
            axes, time_s[mask], residual_ns[mask], color=colour, marker=marker, markersize=size,
            markerfacecolor="none", markeredgewidth=0.8, label=flag.words,
            zorder=3 + (flag == Quality.OUTLIER),
        )  # fmt: skip
    axes.set_ylabel("ns, round trip")
    plots.in_metres(axes)
    plots.legend(axes)
    return figure


def _corrections(solution: Solution) -> Figure:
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
    trace = solution.measurement.samples.trace
    levels = [
        (label, time_s, values)
        for label, time_s, values in (
            ("tone level, dB", trace.time_s, trace.tone_level_db),
            ("carrier, dBm", solution.time_s, solution.gain_dbm),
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
