"""Writing `summary/` and the batch's `index.html`, from the products that exist.

The two pages are one: they differ only in how their links lead to the products.
"""

from contextlib import suppress
from pathlib import Path

from ifms_range import locks, storage
from ifms_range.errors import InputError
from ifms_range.formats import ecsv
from ifms_range.mission import digests, page, ranges, tables
from ifms_range.mission.analysis import Mission, analyse
from ifms_range.options.models import Options
from ifms_range.products import layout, ownership, snapshot, views
from ifms_range.products.index import Index, State
from ifms_range.products.layout import PAGE, SUMMARY
from ifms_range.version import SIGNATURE

_NAMES = ("passes", "normal_points", "fit", "steps", "ranges")
TABLES = {name: f"{SUMMARY}/{name}.ecsv" for name in _NAMES}


def summarise(options: Options, force: bool) -> Mission:
    """It changes no product."""
    directory = options.output.directory
    before, index = layout.scan(directory), snapshot.index(options)
    if all(each.state is State.DUE and not each.log for each in index.products):
        raise InputError("holds no processed pass", "Run `ifms-range batch` first.", directory)
    with locks.lock(directory, SUMMARY):
        found, index = digests.gather(index, options, with_points=True)
        mission = analyse((each.entry for each in found), index, options)
        meta = {"software": SIGNATURE, "simulated": any(e.simulated for e in mission.entries)}
        from_the_fit, advice = tables.for_each_point(mission), mission.corona_advice
        endings = [b" " + line for line in ecsv.rows(from_the_fit).splitlines()]
        header = ecsv.header(tables.no_points() | from_the_fit, meta)
        points = digests.PointsTable(header, found, endings)
        of_the_fit = {"corona": advice.lines if advice else [], "held_to": mission.fit.held_to}
        files: dict[str, storage.Content] = {
            TABLES["normal_points"]: points,
            TABLES["passes"]: ecsv.render(tables.passes(mission), meta),
            TABLES["fit"]: ecsv.render(tables.fit(mission), meta | of_the_fit),
            TABLES["steps"]: ecsv.render(tables.steps(mission), meta),
            TABLES["ranges"]: ecsv.render(ranges.columns(mission), meta | ranges.header(mission)),
            f"{SUMMARY}/{PAGE}": page.render(mission, "../"),
        }
        storage.publish(directory, SUMMARY, files, lambda path: force or ownership.is_signed(path))
        views.renewed_summary(directory, index.shown)
        points.remember(directory)
    if layout.scan(directory) != before:  # a batch is at work
        views.mark_summary(directory)
    views.compare_page(directory, index.shown)
    return mission


def write_page(options: Options, index: Index, force: bool) -> None:
    """The caller holds the page's lock, so that the last shard to finish shows them all."""
    directory = options.output.directory
    found, index = digests.gather(index, options, with_points=False)
    content = page.render(analyse((each.entry for each in found), index, options), "")
    views.renewed_page(directory, index.shown)
    with suppress(OSError):
        if Path(directory, PAGE).read_bytes() == content:
            return
    storage.publish(directory, PAGE, {PAGE: content}, lambda p: force or ownership.is_signed(p))
