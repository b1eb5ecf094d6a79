"""Write `summary/` and the batch's `index.html` from the existing products.

Both have the same HTML page, except for the relative links to the products.
"""

from ifms_range import storage
from ifms_range.errors import InputError
from ifms_range.formats import ecsv
from ifms_range.mission import page, plasma, tables
from ifms_range.mission.analysis import Mission, read_mission
from ifms_range.options.models import Options
from ifms_range.store import layout, status, views
from ifms_range.store.layout import PAGE, SUMMARY
from ifms_range.store.states import Index, State
from ifms_range.version import SIGNATURE

_NAMES = ("passes", "normal_points", "fit", "steps", "ranges", "plasma")
TABLES = {name: f"{SUMMARY}/{name}.ecsv" for name in _NAMES}


def summarise(options: Options, force: bool) -> Mission:
    """Write `summary/`, and return what it shows. No product is changed."""
    directory = options.output.directory
    found, index = status.load(options)
    if all(each.state is State.DUE and not each.log for each in index.products):
        raise InputError("holds no processed pass", "Run `ifms-range batch` first.", directory)
    with storage.lock(directory, SUMMARY):
        mission, points = read_mission(index, options)
        meta = {"software": SIGNATURE, "simulated": any(e.simulated for e in mission.entries)}
        advice = mission.corona_advice
        fit_meta = {
            "corona": advice.lines if advice else [],
            "held_to": mission.fit.reference_names,
        }
        files: dict[str, storage.Content] = {
            TABLES["normal_points"]: list(tables.normal_points(mission, points, meta)),
            TABLES["passes"]: ecsv.render(tables.passes(mission), meta),
            TABLES["fit"]: ecsv.render(tables.parameters(mission), meta | fit_meta),
            TABLES["steps"]: ecsv.render(tables.steps(mission), meta),
            TABLES["ranges"]: ecsv.render(
                tables.ranges(mission), meta | tables.ranges_header(mission)
            ),
            TABLES["plasma"]: ecsv.render(plasma.table(mission.two_bands), meta),
            f"{SUMMARY}/{PAGE}": page.render(mission, "../"),
        }
        views.SUMMARY.publish(directory, files, index.shown, force)
        views.remove_note(directory)
    if layout.scan(directory) != found.store.files:  # a batch is at work
        views.SUMMARY.mark(directory)
    views.BATCH_PAGE.compare(directory, index.shown)
    return mission


def write_page(options: Options, index: Index, force: bool) -> None:
    """Write the batch's page. The caller holds its lock, so the last shard to finish shows all."""
    content = page.render(read_mission(index, options)[0], "")
    views.BATCH_PAGE.publish(options.output.directory, {PAGE: content}, index.shown, force)
