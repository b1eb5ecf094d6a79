"""What the report's plots share. No text from a file is ever drawn."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.dates
import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

from ifms_range import timescale
from ifms_range.arrays import Floats, Mask, runs, typical_step
from ifms_range.physics.constants import RANGE_M_PER_S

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
    "axes.titley": 1.0,  # or it is searched for
    "font.size": 9.5,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
}


@contextmanager
def style() -> Iterator[None]:
    """The user's own matplotlib settings must not change a product."""
    with matplotlib.style.context(["default", _STYLE]):
        yield


def panels(rows: int, columns: int = 1, *, height: float) -> tuple[Figure, list[Any]]:
    """Axes that share UTC along the bottom."""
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
    """In matplotlib's count of days, which spares it two conversions of each line."""
    first: float = matplotlib.dates.date2num(np.datetime64("2000-01-01"))  # type: ignore[no-untyped-call]
    return first + timescale.fractional_days(time_s)


def line(axes: Any, time_s: Floats, values: Floats, **look: Any) -> None:
    """Broken at gaps in the data."""
    axes.plot(*_broken(time_s, values), **look)


def _broken(time_s: Floats, values: Floats) -> tuple[Floats, Floats]:
    gaps = np.flatnonzero(np.diff(time_s) > 5 * typical_step(time_s)) + 1
    return dates(np.insert(time_s, gaps, time_s[gaps])), np.insert(values, gaps, np.nan)


def dots(axes: Any, time_s: Floats, values: Floats, **look: Any) -> None:
    size = 2.0 if len(time_s) > 300 else 6.0
    axes.plot(
        dates(time_s),
        values,
        **{"linestyle": "", "marker": ".", "markersize": size, "color": BLUE} | look,
    )


def shade(axes: Any, time_s: Floats, rows: Mask, **look: Any) -> None:
    """A band behind each stretch of rows."""
    half_s = typical_step(time_s) / 2
    starts, ends = np.array(runs(rows)).T
    spans(axes, time_s[starts] - half_s, time_s[ends - 1] + half_s, **look)


def spans(axes: Any, starts_s: Floats, ends_s: Floats, **look: Any) -> None:
    """A band behind each interval."""
    left, right = dates(starts_s), dates(ends_s)
    extents = list(zip(left, right - left, strict=True))
    axes.broken_barh(
        extents, (0, 1), transform=axes.get_xaxis_transform(), alpha=0.15, linewidth=0, **look
    )


def band(axes: Any, time_s: Floats, half_width: Floats, **look: Any) -> None:
    """About zero, and broken at gaps in the data."""
    days, half_width = _broken(time_s, half_width)
    axes.fill_between(days, -half_width, half_width, alpha=0.25, linewidth=0, **look)


def in_metres(axes: Any) -> None:
    """A second scale for an axis in nanoseconds of round trip."""
    factor = RANGE_M_PER_S * 1e-9
    right = axes.secondary_yaxis("right", functions=(lambda ns: ns * factor, lambda m: m / factor))
    right.set_ylabel("m, one way")


def legend(axes: Any) -> None:
    if labels := axes.get_legend_handles_labels()[1]:
        axes.legend(
            loc="lower right",
            bbox_to_anchor=(1, 0.98),
            ncols=len(labels),
            columnspacing=1,
            fontsize="medium" if len(labels) < 5 else "x-small",
            borderaxespad=0,
        )


def png(figure: Figure) -> bytes:
    file = io.BytesIO()
    figure.savefig(
        file, format="png", dpi=130, metadata={"Software": None}, pil_kwargs={"compress_level": 3}
    )
    return file.getvalue()
