"""The page that lists every pass of a batch, with the trends over them."""

import os
import posixpath
from collections import defaultdict
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from ifms_range import storage, timescale
from ifms_range.batch import provenance
from ifms_range.batch.outcome import Summary
from ifms_range.formats import html
from ifms_range.records.files import Pass
from ifms_range.selection.inventory import Inventory
from ifms_range.stages.output import descriptions, layout, ownership, plots

NAME = "index.html"

_TRENDS = {
    "residual_mean_ns": "mean residual, ns",
    "residual_scatter_ns": "scatter, ns",
    "equipment_delay_ns": "equipment delay less\nthe series' median, ns",
}
_HEADING = (
    "Pass",
    "Start, UTC",
    "Rows",
    "Mean, ns",
    "Scatter, ns",
    "Equipment, ns",
    "Warnings",
    "Verdict",
    "State",
)


def write(inventory: Inventory, summary: Summary, force: bool) -> None:
    """The logs are read under the page's lock, so the last shard to finish shows them all."""
    options = inventory.options
    directory = options.output.directory
    with storage.lock(directory, NAME):
        records = {}
        for each in inventory.passes:
            if done := provenance.read(provenance.log_path(each, options)):
                records[each.name] = done.record
        content = _render(inventory, records, summary)
        path = Path(directory, NAME)
        if not (
            os.path.isfile(path) and ownership.is_signed(str(path)) and path.read_bytes() == content
        ):
            storage.publish(
                directory, NAME, {NAME: content}, lambda p: force or ownership.is_signed(p)
            )


def _render(inventory: Inventory, records: dict[str, dict[str, Any]], summary: Summary) -> bytes:
    troubles = {o.name: o for o in summary.outcomes if o.state in ("failed", "waiting")}
    failed, waiting = summary.count("failed"), summary.count("waiting")
    counts = f"{len(records)} of {len(inventory.passes)} passes have products."
    level = "good" if len(records) == len(inventory.passes) and not waiting else "check"
    if troubles:
        counts += f" In the last run, {failed} failed and {waiting} waited."
    body = [html.tag("p", counts, class_=f"verdict {'suspect' if failed else level}")]
    if any(record.get("simulated") for record in records.values()):
        body.append(html.tag("p", html.tag("strong", "SIMULATED DATA in the passes marked so.")))
    if troubles:
        listed = (
            f"{outcome.name}, {outcome.state}: {outcome.reason}" for outcome in troubles.values()
        )
        body += [html.tag("h2", "Failed and waiting"), html.bullets(listed)]
    if records:
        with plots.style():
            caption = "One point a pass. Each series is a spacecraft, a station, a unit and a band."
            body.append(html.figure("Trends", _trends(inventory.passes, records), caption))

    rows = []
    for each in reversed(inventory.passes):
        record = records.get(each.name, {})
        folder = layout.folders(each, inventory.options.output.layout)[0]
        link = html.tag("a", each.name, href=quote(posixpath.join(folder, f"{each.name}.HTML")))
        state = (
            troubles[each.name].state
            if each.name in troubles
            else "done"
            if record
            else "no products"
        )
        figures = (
            f"{value:.2f}" if np.isfinite(value := _figure(record, key)) else "" for key in _TRENDS
        )
        rows.append(
            (
                link if record else each.name,
                timescale.iso(each.first_s)[:16],
                record.get("rows", ""),
                *figures,
                record.get("warnings", ""),
                record.get("verdict", "not judged" if record else ""),
                f"{state} (simulated)" if record.get("simulated") else state,
            )
        )
    body += [html.tag("h2", "Passes"), html.table(_HEADING, rows, numbers=range(2, 7))]
    return html.page("Ranging passes", descriptions.SIGNATURE, body)


def _figure(record: dict[str, Any], key: str) -> float:
    value = record.get(key)
    return value if isinstance(value, int | float) else np.nan


def _trends(passes: list[Pass], records: dict[str, dict[str, Any]]) -> bytes:
    series = defaultdict(list)
    for each in passes:
        if each.name in records:
            series[f"{each.name[:7]} {each.ranging.bands[-1]}"].append(each)
    figure, grid = plots.panels(len(_TRENDS), height=1.7)
    for axes, (key, label) in zip(grid, _TRENDS.items(), strict=True):
        for number, (name, members) in enumerate(sorted(series.items())):
            time_s = np.array([each.first_s for each in members])
            values = np.array([_figure(records[each.name], key) for each in members])
            if key == "equipment_delay_ns" and np.isfinite(values).any():
                values -= np.nanmedian(values)  # the bands are 200 ns apart, and drift by a few
            look = {"marker": "ox+s^"[number % 5], "markersize": 5, "markerfacecolor": "none"}
            plots.dots(axes, time_s, values, color=f"C{number}", label=name, **look)
        axes.set_ylabel(label)
    first, last = plots.dates(np.array([passes[0].first_s - 3600, passes[-1].last_s + 3600]))
    grid[0].set_xlim(first, last)
    plots.in_metres(grid[0])
    plots.legend(grid[0])
    return plots.png(figure)
