"""Draw the report's plot of the residuals, and provide the axes and marks that all its plots use.

Text from an input file is never drawn.
"""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import cycle
from typing import Any

import matplotlib.dates
import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

from ifms_range import timescale
from ifms_range.arrays import Floats, Mask, runs, typical_step
from ifms_range.diagnostics import SUSPECT, Flag
from ifms_range.physics.constants import RANGE_M_PER_S
from ifms_range.quality.assessment import Assessment
from ifms_range.residuals.bridges import Bridge
from ifms_range.residuals.series import Gap
from ifms_range.stages.iono_cal import Solution

BLUE, ORANGE, GREEN, RED, PURPLE, GREY = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#aa4499",
    "#777777",
)

_STYLE = {
    "axes.grid": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e4e7eb",
    "axes.axisbelow": True,
    "axes.titley": 1.0,  # fixed, since automatic placement is slow
    "font.size": 9.5,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
}

_SHADED = (
    Flag.OUTLIER, Flag.OCCULTED, Flag.DOUBTFUL_STEP, Flag.LARGE_RESIDUAL, Flag.DOUBTFUL_HEADER,
    Flag.BANDS_DISAGREE, Flag.UNCHECKED_GAP,
)  # fmt: skip
_MARKS = (
    (RED, "x"),
    (ORANGE, "o"),
    (GREEN, "s"),
    (PURPLE, "^"),
    (GREY, "v"),
)
_GAP_COLOURS = {"continuous": GREEN, "unchecked": ORANGE, "slipped": RED}
_GAP_WORDS = {"continuous": "no slip", "unchecked": "slip not ruled out", "slipped": "slip"}
_MAX_MODEL_POINTS = 1500  # times of the model and of its band, which are smooth


def draw(solution: Solution, assessment: Assessment, bridges: Sequence[Bridge] = ()) -> Figure:
    """Plot the residuals with their model, and below them the post-fit residuals with the noise."""
    figure, (above, below) = panels(2, height=2.5)
    time_s, is_kept = solution.time_s, ~assessment.segments.outlier
    residual_ns, curve_ns = solution.residual_s * 1e9, assessment.curve_s * 1e9
    some = np.flatnonzero(is_kept)[:: -(-len(time_s) // _MAX_MODEL_POINTS)]

    shown_ns = _residual_dots(above, time_s, residual_ns, residual_ns[is_kept], "ns, round trip")
    line(
        above, time_s[some], curve_ns[some], color="black", linewidth=0.8, label="model", zorder=2.5
    )
    _draw_bridges(above, solution, bridges)
    mark_rate_changes(above, time_s, assessment)
    _shade_diagnostics(above, time_s, assessment)
    _mark_withheld(above, time_s, shown_ns, assessment.withheld, label="withheld")
    _mark_flags(above, time_s, shown_ns, assessment)
    in_metres(above)
    legend(above)

    postfit_ns, band_ns = residual_ns - curve_ns, 2 * assessment.noise.sigma_ns[some]
    shown_ns = _residual_dots(below, time_s, postfit_ns, postfit_ns[is_kept], "minus the model, ns")
    _mark_withheld(below, time_s, shown_ns, assessment.withheld)
    band(below, time_s[some], band_ns, color=GREY, label="noise")
    _mark_gaps(below, time_s[is_kept], time_s, assessment)
    legend(below)
    return figure


def _residual_dots(
    axes: Any, time_s: Floats, values_ns: Floats, inliers_ns: Floats, label: str
) -> Floats:
    """Draw residuals with far outliers clipped to the edge, and return the values as drawn."""
    window_ns = max(np.ptp(inliers_ns), 10.0)
    shown_ns: Floats = values_ns.clip(inliers_ns.min() - window_ns, inliers_ns.max() + window_ns)
    if (shown_ns != values_ns).any():
        label += "\n(far outliers at the edge)"
    dots(axes, time_s, shown_ns)
    axes.set_ylabel(label)
    return shown_ns


def describe_gap(gap: Gap) -> str:
    """Say in a few words whether the receiver slipped across a gap."""
    return _GAP_WORDS[gap.state]


def _draw_bridges(axes: Any, solution: Solution, bridges: Sequence[Bridge]) -> None:
    """Draw the model across each gap, the step at its end, and the occultations."""
    period_ns = 1e9 / solution.measurement.samples.tone_hz[0]
    for number, bridge in enumerate(bridges):
        days, label = dates(bridge.time_s), None if number else "model in a gap"
        axes.plot(days, bridge.curve_ns, "--", color="black", linewidth=0.9, label=label)
        if bridge.step_ns and np.isfinite(end_ns := bridge.curve_ns[-1]):
            arrow = {"arrowstyle": "->", "color": RED, "shrinkA": 0, "shrinkB": 0, "linewidth": 1.5}
            top_ns = end_ns + bridge.step_ns
            axes.annotate("", (days[-1], top_ns), (days[-1], end_ns), arrowprops=arrow)
            is_late = bridge.time_s[-1] > (solution.time_s[0] + solution.time_s[-1]) / 2
            axes.annotate(
                f"{bridge.step_ns:+.0f} ns\n{bridge.step_ns / period_ns:+.2f} tone periods",
                (days[-1], (end_ns + top_ns) / 2),
                (-5 if is_late else 5, 0),
                textcoords="offset points",
                ha="right" if is_late else "left",
                va="center",
                bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1},
            )
    hidden_s = [b.time_s[[start, end - 1]] for b in bridges for start, end in runs(b.occulted)]
    if hidden_s:
        starts_s, ends_s = np.transpose(hidden_s)
        spans(axes, starts_s, ends_s, color="black", label="occultation")


def mark_rate_changes(axes: Any, time_s: Floats, assessment: Assessment) -> None:
    """Draw a vertical line where the residual's rate changes, as it does at a burn."""
    changes = [each.change for each in assessment.segments.rate_changes]
    if changes:
        days = dates(time_s[[[each.before, each.row] for each in changes]].mean(axis=1))
        across = axes.get_xaxis_transform()
        axes.vlines(days, 0, 1, PURPLE, ":", transform=across, label="change of rate")


def _mark_withheld(
    axes: Any, time_s: Floats, shown_ns: Floats, rows: Mask, **properties: Any
) -> None:
    """Draw the withheld samples again, in red."""
    if rows.any():
        dots(axes, time_s, np.where(rows, shown_ns, np.nan), color=RED, **properties)


def _shade_diagnostics(axes: Any, time_s: Floats, assessment: Assessment) -> None:
    """Shade the rows of each diagnostic in the colour of its severity."""
    for diagnostic in (*assessment.reasons, *assessment.accepted):
        if diagnostic.flag in _SHADED and diagnostic.rows is not None:
            colour = RED if diagnostic.severity == SUSPECT else ORANGE
            word = "accepted" if diagnostic.is_accepted else diagnostic.severity.word
            shade(axes, time_s, diagnostic.rows, color=colour, label=f"{diagnostic.name}: {word}")


def _mark_flags(axes: Any, time_s: Floats, shown_ns: Floats, assessment: Assessment) -> None:
    """Mark the flagged samples. A flag that is on every sample is left to the key figures."""
    some = [
        (flag, mask)
        for flag, mask in assessment.flagged.items()
        if mask.any() and not mask.all() and (flag == Flag.OUTLIER or flag not in _SHADED)
    ]
    for (flag, mask), (colour, marker) in zip(some, cycle(_MARKS), strict=False):
        size = 5 if mask.sum() < 200 else 2.5
        dots(
            axes, time_s[mask], shown_ns[mask], color=colour, marker=marker, markersize=size,
            markerfacecolor="none", markeredgewidth=0.8, label=flag.words,
            zorder=3 + (flag == Flag.OUTLIER),
        )  # fmt: skip


def _mark_gaps(axes: Any, kept_s: Floats, time_s: Floats, assessment: Assessment) -> None:
    """Shade each data gap in the colour of its state."""
    for state, colour in _GAP_COLOURS.items():
        gaps = [gap for gap in assessment.segments.model.gaps if gap.state == state]
        if gaps:
            ends_s = time_s[[gap.row for gap in gaps]]
            starts_s = kept_s[(kept_s.searchsorted(ends_s) - 1).clip(0)]
            spans(axes, starts_s, ends_s, color=colour, label=f"gap: {_GAP_WORDS[state]}")


@contextmanager
def style() -> Iterator[None]:
    """Use a fixed style, so that the user's matplotlib settings cannot change a product."""
    with matplotlib.style.context(["default", _STYLE]):
        yield


def panels(rows: int, columns: int = 1, *, height: float) -> tuple[Figure, list[Any]]:
    """Return a figure and its grid of axes, which share a time axis in UTC."""
    # Fixed margins, in inches: fitting them to the text would take longer than the drawing.
    width, total = 9.5, height * rows + 0.7
    margins = {
        "left": 1.0 / width,
        "right": 1 - 0.8 / width,
        "bottom": 0.5 / total,
        "top": 1 - 0.3 / total,
    }
    between = {"hspace": 0.3 / (height - 0.3), "wspace": 0.22}
    figure = Figure(figsize=(width, total))
    grid = figure.subplots(rows, columns, sharex=True, squeeze=False, gridspec_kw=margins | between)
    for axes in grid[-1]:
        locator = matplotlib.dates.AutoDateLocator(minticks=3, maxticks=12 // columns + 1, tz="UTC")  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(locator, tz="UTC"))  # type: ignore[no-untyped-call]
        axes.set_xlabel("UTC")
    return figure, list(grid.ravel())


def dates(time_s: Floats) -> Floats:
    """Convert times to matplotlib's day numbers, which it plots faster than datetimes."""
    first: float = matplotlib.dates.date2num(np.datetime64("2000-01-01"))  # type: ignore[no-untyped-call]
    return first + timescale.fractional_days(time_s)


def line(axes: Any, time_s: Floats, values: Floats, **properties: Any) -> None:
    """Draw a line that is interrupted at gaps in the data."""
    axes.plot(*_broken(time_s, values), **properties)


def _broken(time_s: Floats, values: Floats) -> tuple[Floats, Floats]:
    gaps = np.flatnonzero(np.diff(time_s) > 5 * typical_step(time_s)) + 1
    return dates(np.insert(time_s, gaps, time_s[gaps])), np.insert(values, gaps, np.nan)


def dots(axes: Any, time_s: Floats, values: Floats, **properties: Any) -> None:
    """Draw one marker for each sample."""
    size = 2.0 if len(time_s) > 300 else 6.0
    axes.plot(
        dates(time_s),
        values,
        **{"linestyle": "", "marker": ".", "markersize": size, "color": BLUE} | properties,
    )


def shade(axes: Any, time_s: Floats, rows: Mask, **properties: Any) -> None:
    """Shade the background of each run of selected rows."""
    half_s = typical_step(time_s) / 2
    starts, ends = np.array(runs(rows)).T
    spans(axes, time_s[starts] - half_s, time_s[ends - 1] + half_s, **properties)


def spans(axes: Any, starts_s: Floats, ends_s: Floats, **properties: Any) -> None:
    """Shade the background of each time interval."""
    left, right = dates(starts_s), dates(ends_s)
    extents = list(zip(left, right - left, strict=True))
    axes.broken_barh(
        extents, (0, 1), transform=axes.get_xaxis_transform(), alpha=0.15, linewidth=0, **properties
    )


def band(axes: Any, time_s: Floats, half_width: Floats, **properties: Any) -> None:
    """Shade a band of this half-width about zero, interrupted at gaps in the data."""
    days, half_width = _broken(time_s, half_width)
    axes.fill_between(days, -half_width, half_width, alpha=0.25, linewidth=0, **properties)


def in_metres(axes: Any) -> None:
    """Add a scale in metres of one-way range to an axis in nanoseconds of round trip."""
    factor = RANGE_M_PER_S * 1e-9
    right = axes.secondary_yaxis("right", functions=(lambda ns: ns * factor, lambda m: m / factor))
    right.set_ylabel("m, one way")


def legend(axes: Any) -> None:
    """Put a one-line legend above the axes, if anything in them has a label."""
    if labels := axes.get_legend_handles_labels()[1]:
        axes.legend(
            loc="lower right",
            bbox_to_anchor=(1, 0.98),
            ncols=len(labels),
            columnspacing=1,
            handletextpad=0.4,
            markerscale=1.6,
            fontsize="medium" if len(labels) < 6 else "x-small",
            borderaxespad=0,
        )


def png(figure: Figure) -> bytes:
    file = io.BytesIO()
    figure.savefig(
        file, format="png", dpi=130, metadata={"Software": None}, pil_kwargs={"compress_level": 3}
    )
    return file.getvalue()
