"""The report's first plot: the residuals with their model, and what the model leaves."""

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ifms_range.arrays import Floats
from ifms_range.diagnostics import SUSPECT, Flag
from ifms_range.quality.assessment import Assessment
from ifms_range.stages.iono_cal import Solution
from ifms_range.stages.output import plots

_SHADED = (
    Flag.OUTLIER, Flag.OCCULTED, Flag.DOUBTFUL_STEP, Flag.LARGE_RESIDUAL, Flag.DOUBTFUL_HEADER,
    Flag.BANDS_DISAGREE, Flag.UNCHECKED_GAP,
)  # fmt: skip
_MARKS = (
    (plots.RED, "x"),
    (plots.ORANGE, "o"),
    (plots.GREEN, "s"),
    (plots.PURPLE, "^"),
    (plots.GREY, "v"),
)
_GAP_COLOURS = {"continuous": plots.GREEN, "unchecked": plots.ORANGE, "slipped": plots.RED}
_MOST_DRAWN = 1500  # times of the model and of its band, which are smooth


def draw(solution: Solution, assessment: Assessment) -> Figure:
    figure, (above, below) = plots.panels(2, height=2.5)
    time_s, is_kept = solution.time_s, ~assessment.stretches.outlier
    residual_ns, curve_ns = solution.residual_s * 1e9, assessment.curve_s * 1e9
    some = np.flatnonzero(is_kept)[:: -(-len(time_s) // _MOST_DRAWN)]

    shown_ns = _dots(above, time_s, residual_ns, residual_ns[is_kept], "ns, round trip")
    plots.line(above, time_s[some], curve_ns[some], color="black", linewidth=0.8, label="model")
    _shade_doubts(above, time_s, assessment)
    _mark_flags(above, time_s, shown_ns, assessment)
    plots.in_metres(above)
    plots.legend(above)

    left_ns, band_ns = residual_ns - curve_ns, 2 * assessment.noise.sigma_ns[some]
    _dots(below, time_s, left_ns, left_ns[is_kept], "less the model, ns")
    plots.band(below, time_s[some], band_ns, color=plots.GREY, label="noise")
    _mark_gaps(below, time_s[is_kept], time_s, assessment)
    plots.legend(below)
    return figure


def _dots(axes: Any, time_s: Floats, values_ns: Floats, usual_ns: Floats, label: str) -> Floats:
    """One wild sample must not flatten the others. Returns the values as they are drawn."""
    reach_ns = max(np.ptp(usual_ns), 10.0)
    shown_ns: Floats = values_ns.clip(usual_ns.min() - reach_ns, usual_ns.max() + reach_ns)
    if (shown_ns != values_ns).any():
        label += "\n(far outliers at the edge)"
    plots.dots(axes, time_s, shown_ns)
    axes.set_ylabel(label)
    return shown_ns


def _shade_doubts(axes: Any, time_s: Floats, assessment: Assessment) -> None:
    for doubt in (*assessment.reasons, *assessment.accepted):
        if doubt.flag in _SHADED and doubt.rows is not None:
            colour = plots.RED if doubt.severity == SUSPECT else plots.ORANGE
            word = "accepted" if doubt.is_accepted else doubt.severity.word
            plots.shade(axes, time_s, doubt.rows, color=colour, label=f"{doubt.name}: {word}")


def _mark_flags(axes: Any, time_s: Floats, shown_ns: Floats, assessment: Assessment) -> None:
    """A flag on every sample would only hide the data; the key figures give it."""
    some = [
        (flag, mask)
        for flag, mask in assessment.flagged.items()
        if mask.any() and not mask.all() and (flag == Flag.OUTLIER or flag not in _SHADED)
    ]
    for (flag, mask), (colour, marker) in zip(some, cycle(_MARKS), strict=False):
        size = 5 if mask.sum() < 200 else 2.5
        plots.dots(
            axes, time_s[mask], shown_ns[mask], color=colour, marker=marker, markersize=size,
            markerfacecolor="none", markeredgewidth=0.8, label=flag.words,
            zorder=3 + (flag == Flag.OUTLIER),
        )  # fmt: skip


def _mark_gaps(axes: Any, kept_s: Floats, time_s: Floats, assessment: Assessment) -> None:
    for state, colour in _GAP_COLOURS.items():
        gaps = [gap for gap in assessment.stretches.model.gaps if gap.state == state]
        if gaps:
            ends_s = time_s[[gap.row for gap in gaps]]
            starts_s = kept_s[(kept_s.searchsorted(ends_s) - 1).clip(0)]
            plots.spans(axes, starts_s, ends_s, color=colour, label=f"gap: {state}")
