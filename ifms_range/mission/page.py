"""One page to explore a mission. It works offline: Plotly and the data are inside it."""

import importlib.util
import json
import math
from collections.abc import Iterator
from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from ifms_range import timescale
from ifms_range.excerpts import one_line
from ifms_range.formats import html
from ifms_range.formats.html import Markup
from ifms_range.mission import findings, tables
from ifms_range.mission.analysis import Mission
from ifms_range.mission.parameters import Parameter
from ifms_range.products.index import State
from ifms_range.version import SIGNATURE

_PLOTS = {
    "time": ("Residual against time", "The mean of each pass, less the prediction."),
    "left": (
        "Residual after the fit",
        "Less the bias, the solar wind and the error of the ephemeris.",
    ),
    "ephemeris": (
        "Error of the ephemeris",
        "The residual less the bias and the solar wind. The line is the fitted smooth error, which"
        " includes the bias that is held at zero.",
    ),
    "sun": (
        "Residual against angle from the Sun",
        "Less the bias and the error of the ephemeris. The black dots are the fitted solar wind.",
    ),
    "equipment": ("Equipment delay", "Less the median of its station, unit and band."),
}
_HINT = (
    "The filter, and dragging across a plot, choose the passes in all the plots and in the table."
    " Click a pass to open it, and a heading of the table to sort."
)
_HEADING = (
    "Pass",
    "Time, UTC",
    "Spacecraft",
    "Station",
    "Band",
    "State",
    "Residual, ns",
    "After fit, ns",
    "Equipment, ns",
    "Sun, deg",
    "Notes",
)
_NUMBERS = range(6, 10)
_MOST_LISTED = 30


def render(mission: Mission, root: str) -> bytes:
    """`root` leads from the page to the output folder."""
    level = _level(mission)
    body = [html.tag("p", findings.counts(mission), class_=f"verdict {level}")]
    if any(entry.simulated for entry in mission.entries):
        body.append(html.tag("p", html.tag("strong", "SIMULATED DATA in the passes marked so.")))
    body += [*_fit(mission), *_findings(mission, root), _controls()]
    if mission.entries:
        body += [_plot(key, title, caption) for key, (title, caption) in _PLOTS.items()]
    rows = html.table(_HEADING, _rows(mission, root), _NUMBERS, shown=200)
    body += [
        html.tag("h2", "Passes"),
        html.tag("div", rows, id="passes"),
        html.tag(
            "p",
            html.tag("span", id="rest", class_="note"),
            html.tag("button", "Show more", id="more"),
        ),
    ]
    data = json.dumps(_data(mission, root), separators=(",", ":")).replace("<", "\\u003c")
    scripts = [_plotly(), f"const mission = {data};", Path(__file__).with_suffix(".js").read_text()]
    return html.page("Ranging passes", SIGNATURE, body, scripts)


def _controls() -> Markup:
    words = html.tag(
        "input", id="filter", type="search", placeholder="Filter, such as: 2005 suspect"
    )
    reset, shown = html.tag("button", "Show all", id="reset"), html.tag("span", id="shown")
    hint = html.tag("p", _HINT, class_="note hint")
    return html.tag("div", html.tag("p", words, " ", reset, " ", shown), hint, id="controls")


def _plot(key: str, title: str, caption: str) -> Markup:
    heading, note = html.tag("h2", title), html.tag("p", caption, class_="note")
    return html.tag("section", heading, note, html.tag("div", id=key, class_="plot"))


def _level(mission: Mission) -> str:
    """The verdict whose colour the page's headline takes."""
    states = {each.state for each in (*mission.index.products, *mission.index.faults)}
    verdicts = {entry.verdict for entry in mission.entries}
    if State.FAILED in states or "suspect" in verdicts:
        return "suspect"
    is_pending = any(state.is_pending for state in states)
    return "check" if is_pending or verdicts - {"good"} or mission.rejected else "good"


def _plotly() -> str:
    """Only the library's JavaScript is needed, so it is not imported."""
    found = importlib.util.find_spec("plotly")
    assert found and found.origin
    return (Path(found.origin).with_name("package_data") / "plotly.min.js").read_text("utf-8")


def _fit(mission: Mission) -> Iterator[Markup]:
    fit = mission.fit
    rows = (
        (each.name, each.station_name, each.spacecraft, each.passes, _value(each))
        for each in fit.parameters
    )
    yield html.tag("h2", "Biases and the solar wind")
    yield html.table(("Parameter", "Station", "Spacecraft", "Passes", "Value"), rows, range(3, 4))
    for line in findings.ephemeris_errors(mission):
        yield html.tag("p", f"The {line}.")
    if advice := mission.corona_advice:
        yield html.tag("p", advice.words, class_="note")


def _value(parameter: Parameter) -> str:
    return findings.value(parameter).replace("+-", "±")


def _findings(mission: Mission, root: str) -> Iterator[Markup]:
    entries = mission.entries
    lists: dict[str, list[object]] = {
        "Warnings": [*mission.warnings],
        "Passes that stand out": [
            html.tag("span", _link(entries[row].product, root + entries[row].link), f"is {cause}.")
            for row, cause in mission.standing_out.items()
        ],
        "Lasting steps": list(map(findings.step, mission.steps)),
        "Failed, waiting, due and skipped": [
            findings.state(each)
            for each in (*mission.index.faults, *mission.index.shown)
            if not each.state.counts
        ],
    }
    for title, items in lists.items():
        if items:
            yield from (html.tag("h2", title), html.bullets(items[:_MOST_LISTED]))
        if len(items) > _MOST_LISTED:
            more = html.tag("summary", f"{len(items) - _MOST_LISTED} more")
            yield html.tag("details", more, html.bullets(items[_MOST_LISTED:]))


def _link(words: str, path: str) -> Markup:
    return html.tag("a", words, href=quote(path, errors="surrogateescape"))


def _shown(number: float) -> str:
    return "" if math.isnan(number) else f"{number:.2f}"


def _rows(mission: Mission, root: str) -> Iterator[tuple[object, ...]]:
    """Those without products first, then the latest first."""
    by_key = {each.key: each for each in mission.index.shown}
    listed = {entry.log for entry in mission.entries}
    for each in (each for key, each in by_key.items() if key not in listed):
        when = "" if each.time_s is None else timescale.iso(each.time_s)[:16]
        station = "" if each.station is None else each.station
        yield (each.name, when, "", station, "", each.state, *[""] * len(_NUMBERS), each.reason)
    stamps = timescale.iso_strings(tables.column(mission.entries, "time_s")).tolist()
    left_ns, leader = mission.fit.left_ns.tolist(), mission.fit.leader.tolist()
    for row, entry in reversed(list(enumerate(mission.entries))):
        product = by_key[entry.log]
        notes = (
            "simulated" if entry.simulated else "",
            f"same as {mission.entries[leader[row]].product}" if leader[row] != row else "",
            entry.reasons,
            f"stands out: {mission.standing_out[row]}" if row in mission.standing_out else "",
            ""
            if product.state is State.CURRENT
            else ": ".join(filter(None, (product.state, product.reason))),
        )
        numbers = (
            entry.residual_s * 1e9,
            left_ns[row],
            entry.equipment_s * 1e9,
            entry.sun_angle_deg,
        )
        yield (
            _link(entry.product, root + entry.link), stamps[row][:16], entry.spacecraft,
            f"{entry.station} {entry.station_name}", entry.band, entry.verdict,
            *map(_shown, numbers), "; ".join(filter(None, notes)),
        )  # fmt: skip


def _data(mission: Mission, root: str) -> dict[str, Any]:
    """Plotly reads a little HTML in its labels, so text is escaped for it too."""
    entries, fit = mission.entries, mission.fit

    def numbers(values: Any) -> list[float | None]:
        return [None if math.isnan(value) else value for value in np.round(values, 2).tolist()]

    def words(values: Any) -> list[str]:
        return [escape(one_line(value), quote=False) for value in values]

    residual_ns = tables.column(entries, "residual_s") * 1e9
    wind_ns = fit.solar_wind_ns - tables.column(entries, "corona_s") * 1e9
    unbiased_ns = residual_ns - np.nan_to_num(fit.bias_ns)
    is_mixed = len({entry.spacecraft for entry in entries}) > 1
    series = [f"{e.station_name} {e.band}" for e in entries]
    if is_mixed:
        series = [f"{e.spacecraft}, {name}" for e, name in zip(entries, series, strict=True)]
    return {
        "name": words(entry.product for entry in entries),
        "link": [quote(root + entry.link, errors="surrogateescape") for entry in entries],
        "series": words(series),
        "curve": words(entry.curve for entry in entries),
        "station": words(entry.station_name for entry in entries),
        "unit": words(f"{e.station_name} unit {e.unit} {e.band}" for e in entries),
        "verdict": words(e.verdict if e.counts else f"{e.verdict}, but {e.state}" for e in entries),
        "out": [row in mission.standing_out for row in range(len(entries))],
        "time": timescale.iso_strings(tables.column(entries, "time_s")).tolist(),
        "sun": numbers(tables.column(entries, "sun_angle_deg")),
        "residual": numbers(residual_ns),
        "left": numbers(fit.left_ns),
        "withoutWind": numbers(unbiased_ns - np.nan_to_num(wind_ns)),
        "ephemeris": numbers(fit.ephemeris_ns),
        "withoutEphemeris": numbers(unbiased_ns - np.nan_to_num(fit.curve_ns)),
        "wind": numbers(np.where(fit.solar_wind_ns != 0, wind_ns, np.nan)),
        "equipment": numbers(tables.column(entries, "equipment_s") * 1e9),
    }
