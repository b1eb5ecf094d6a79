"""Render the mission's HTML page. It works offline, since Plotly and the data are embedded."""

import math
from collections.abc import Iterator, Sequence
from html import escape
from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats
from ifms_range.excerpts import one_line
from ifms_range.formats import pages
from ifms_range.mission import analysis, tables
from ifms_range.mission.analysis import Mission
from ifms_range.physics.constants import SUN_RADIUS_KM
from ifms_range.store.states import State


class _Row(NamedTuple):
    """A row of the table of passes. One without products has no link and no numbers."""

    name: str
    time: str
    station: str
    state: str
    notes: str
    link: str = ""
    spacecraft: str = ""
    band: str = ""
    numbers: Sequence[str] = ("", "", "", "")


def render(mission: Mission, root: str) -> bytes:
    """Return the mission's page. `root` leads from the page to the output folder."""
    from plotly.offline import get_plotlyjs  # plotly is slow to load

    entries, index = mission.entries, mission.index
    return pages.render(
        "mission.html",
        title="Ranging passes",
        level=_level(mission),
        counts=analysis.describe_counts(mission),
        simulated=any(entry.simulated for entry in entries),
        parameters=[(each, analysis.describe_parameter(each)) for each in mission.fit.parameters],
        ephemeris_errors=analysis.ephemeris_errors(mission),
        corona_advice=mission.corona_advice,
        warnings=list(mission.warnings),
        outliers=[
            {"name": entries[row].product, "link": _url(root + entries[row].link), "cause": cause}
            for row, cause in mission.standing_out.items()
        ],
        steps=list(map(analysis.describe_step, mission.steps)),
        pending=[analysis.describe_state(p) for p in (*index.faults, *index.shown) if not p.counts],
        rows=_rows(mission, root),
        data=_plot_data(mission, root),
        plotly=get_plotlyjs(),
    )


def _level(mission: Mission) -> str:
    """Return the verdict that sets the colour of the page's headline."""
    products = (*mission.index.products, *mission.index.faults)
    verdicts = {entry.verdict for entry in mission.entries}
    if any(each.state is State.FAILED for each in products) or "suspect" in verdicts:
        return "suspect"
    is_pending = any(each.is_pending for each in products)
    return "check" if is_pending or verdicts - {"good"} or mission.rejected else "good"


def _url(path: str) -> str:
    return quote(path, errors="surrogateescape")


def _format_number(number: float) -> str:
    return "" if math.isnan(number) else f"{number:.2f}"


def _rows(mission: Mission, root: str) -> Iterator[_Row]:
    """Yield the passes without products, and then the others with the latest first."""
    by_key = {each.key: each for each in mission.index.shown}
    listed = {entry.log for entry in mission.entries}
    for each in (each for key, each in by_key.items() if key not in listed):
        when = "" if each.time_s is None else timescale.iso(each.time_s)[:16]
        station = "" if each.station is None else str(each.station)
        yield _Row(each.name, when, station, each.state, each.reason)
    stamps = timescale.iso_strings(tables.column(mission.entries, "time_s")).tolist()
    postfit_ns, primary = mission.fit.postfit_ns.tolist(), mission.fit.primary.tolist()
    for row, entry in reversed(list(enumerate(mission.entries))):
        product = by_key[entry.log]
        notes = (
            "simulated" if entry.simulated else "",
            f"same as {mission.entries[primary[row]].product}" if primary[row] != row else "",
            entry.reasons,
            f"stands out: {mission.standing_out[row]}" if row in mission.standing_out else "",
            ""
            if product.state is State.CURRENT
            else ": ".join(filter(None, (product.state, product.reason))),
        )
        numbers = (
            entry.residual_s * 1e9,
            postfit_ns[row],
            entry.equipment_s * 1e9,
            entry.sun_angle_deg,
        )
        yield _Row(
            name=entry.product,
            time=stamps[row][:16],
            station=f"{entry.station} {entry.station_name}",
            state=entry.verdict,
            notes="; ".join(filter(None, notes)),
            link=_url(root + entry.link),
            spacecraft=entry.spacecraft,
            band=entry.band,
            numbers=list(map(_format_number, numbers)),
        )


def _electron_content(mission: Mission) -> dict[str, Floats]:
    """Return the solar plasma's content for each pass that gives a two-band tracking; else NaN."""
    names = ("distance", "tec", "tecSigma", "tecOfWind")
    values = np.full((len(mission.entries), len(names)), np.nan)
    for each in mission.two_bands:
        means = each.means
        values[each.row] = (
            means.solar_distance_km / SUN_RADIUS_KM,
            means.beyond_ionosphere_tecu - np.nan_to_num(each.band_delay_ns) * means.per_ns_tecu,
            math.hypot(means.noise_tecu, each.band_delay_sigma_ns * means.per_ns_tecu),
            mission.fit.density.value * means.unit_wind_tecu,
        )
    return dict(zip(names, values.T, strict=True))


def _plot_data(mission: Mission, root: str) -> dict[str, Any]:
    """Return the arrays that mission.js plots. Text is escaped, since Plotly reads HTML."""
    entries, fit = mission.entries, mission.fit

    def numbers(values: Any) -> list[float | None]:
        return [None if math.isnan(value) else value for value in np.round(values, 2).tolist()]

    def labels(values: Any) -> list[str]:
        return [escape(one_line(value), quote=False) for value in values]

    residual_ns = tables.column(entries, "residual_s") * 1e9
    wind_ns = fit.solar_wind_ns - tables.column(entries, "corona_s") * 1e9
    unbiased_ns = residual_ns - np.nan_to_num(fit.bias_ns)
    is_mixed = len({entry.spacecraft for entry in entries}) > 1
    series = [f"{e.station_name} {e.band}" for e in entries]
    if is_mixed:
        series = [f"{e.spacecraft}, {name}" for e, name in zip(entries, series, strict=True)]
    return {
        **{name: numbers(values) for name, values in _electron_content(mission).items()},
        "noise": numbers(tables.column(entries, "sigma_s") * 1e9),
        "scatter": numbers(np.fmax(fit.scatter_ns, tables.column(entries, "sigma_s") * 1e9)),
        "name": labels(entry.product for entry in entries),
        "link": [_url(root + entry.link) for entry in entries],
        "series": labels(series),
        "curve": labels(entry.curve for entry in entries),
        "station": labels(entry.station_name for entry in entries),
        "unit": labels(f"{e.station_name} unit {e.unit} {e.band}" for e in entries),
        "verdict": labels(
            e.verdict if e.counts else f"{e.verdict}, but {e.state}" for e in entries
        ),
        "out": [row in mission.standing_out for row in range(len(entries))],
        "time": timescale.iso_strings(tables.column(entries, "time_s")).tolist(),
        "sun": numbers(tables.column(entries, "sun_angle_deg")),
        "residual": numbers(residual_ns),
        "left": numbers(fit.postfit_ns),
        "withoutWind": numbers(unbiased_ns - np.nan_to_num(wind_ns)),
        "ephemeris": numbers(fit.ephemeris_ns),
        "withoutEphemeris": numbers(unbiased_ns - np.nan_to_num(fit.curve_ns)),
        "wind": numbers(np.where(fit.solar_wind_ns != 0, wind_ns, np.nan)),
        "equipment": numbers(tables.column(entries, "equipment_s") * 1e9),
    }
