"""The state of every product. docs/products.md lists the states.

Every command that looks at products takes them from here.
"""

import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import PurePosixPath

from ifms_range.errors import OptionsError
from ifms_range.options.models import Options
from ifms_range.products import layout, troubles
from ifms_range.products.index import Index, Product, Standing, State
from ifms_range.products.shelf import Stored
from ifms_range.products.snapshot import Snapshot, as_stored
from ifms_range.products.survey import Survey
from ifms_range.records.files import Pass
from ifms_range.selection.file_cache import FileCache
from ifms_range.selection.inventory import Inventory
from ifms_range.selection.listing import NO_INPUTS
from ifms_range.selection.timeline import Timeline

_BY_THE_RECORDS = "the inputs cannot be reached, so the products are taken as their logs have them"


def take(options: Options, remember: bool = False) -> tuple[Survey, Index]:
    """For a command that only looks at the products, and so can do without the inputs.

    With `remember`, the index is kept in the output folder for as long as no file changes.
    """
    directory = options.output.directory
    try:
        snapshot = Snapshot(options)
    except OptionsError as error:
        survey = Survey(Inventory(options, NO_INPUTS), layout.scan(directory))
        return survey, index_of(survey, unreachable=f"{_BY_THE_RECORDS}: {error}")
    cache = FileCache(directory, snapshot.inputs)
    survey = Survey(cache.inventory(options, snapshot.listings), snapshot.files)
    lost = survey.lost_mount
    index = index_of(survey, unreachable=f"{_BY_THE_RECORDS}: {lost}" if lost else "")
    if snapshot.files and not lost:
        survey.save()
    if snapshot.files and remember:
        survey.shelf.remember()
        cache.save(survey.inventory.checksums)
        looked_at = survey.inventory.checksums.listed
        snapshot.remember({"index": as_stored(index)}, looked_at, snapshot.files)
    return survey, index


def index_of(
    survey: Survey, includes: Callable[[Pass], bool] = lambda _: True, unreachable: str = ""
) -> Index:
    """The passes that `includes` leaves out go by their records and their last run. So do those
    without raw files, if `unreachable` says why the inputs cannot be reached."""
    shelf, passes = survey.shelf, survey.recordings.by_name
    noted = troubles.read(shelf.directory)
    reviewed = {name: survey.review(each) for name, each in passes.items() if includes(each)}
    by_pass = survey.by_pass(shelf.logs)

    products: list[Product] = []
    for name, each in passes.items():
        products += _of_a_pass(survey, each, by_pass.get(name, []), reviewed, noted)
    survey.precedence.note(products)
    still_noted = noted if unreachable else {}
    products += _without_a_pass(survey, by_pass.get(None, []), still_noted)

    errors = {log: error for log in shelf.logs if (error := shelf.error(log))}
    unread = {PurePosixPath(log).stem: Standing(State.FAILED, str(e)) for log, e in errors.items()}
    known = {each.name for each in products}
    for name, standing in (unread | still_noted).items():
        if name not in known:
            products.append(Product(name, *standing))

    problems = survey.inventory.problems + survey.inventory.kernel_problems
    warnings = [unreachable] if unreachable else []
    return Index(
        sorted(products, key=lambda each: (each.name, each.key)),
        [Product(error.path or "", *survey.standing_after(error)) for error in problems],
        [*warnings, *survey.warnings, *map(str, errors.values())],
    )


def _of_a_pass(
    survey: Survey,
    ranging_pass: Pass,
    logs: list[Stored],
    reviewed: Mapping[str, Standing],
    noted: Mapping[str, Standing],
) -> Iterator[Product]:
    """One product stands for the pass, and supersedes its others."""
    name = ranging_pass.name
    best = survey.stored(ranging_pass) or max(logs, key=survey.merit, default=None)
    if name in reviewed or ranging_pass.rule.skip:
        standing = reviewed.get(name) or survey.review(ranging_pass)
    elif best:
        standing = survey.by_the_record.standing(best, True, noted.get(name))
    else:
        standing = Standing(State.DUE, "new")
    if standing.state is State.DUE and (tried := noted.get(name)):  # which says more
        standing = Standing(tried.state, f"when last tried: {tried.reason}")
    log = best.log if best else None
    yield Product(name, *standing, log, ranging_pass.first_s, ranging_pass.station.number)
    yield from (_superseded(other, best) for other in logs if best and other.log != best.log)


def _without_a_pass(
    survey: Survey, orphans: list[Stored], noted: Mapping[str, Standing]
) -> Iterator[Product]:
    """The products whose ranging files are not among the inputs, or cannot be read."""
    inventory, timeline = survey.inventory, Timeline(orphans)
    best: dict[str, Stored] = {}  # by name, the ones that stand for their recordings
    for each in sorted(orphans, key=survey.merit, reverse=True):
        own = each.footprint
        during = timeline.overlapping(own.first_s, own.last_s)
        rivals = (other for other in during if best.get(other.footprint.name) is other)
        same = (other for other in rivals if other.footprint.is_of_one_recording_with(own))
        if better := best.get(own.name) or next(same, None):
            yield _superseded(each, better)
            continue
        best[own.name] = each
        errors = filter(None, (inventory.problems_by_name.get(file.name) for file in own.files))
        trouble = next(map(survey.standing_after, errors), noted.get(own.name))
        # Where the inputs could not even be listed, its files may still lie where they did.
        has_raw_files = not inventory.trees and all(os.path.exists(f.path) for f in own.files)
        standing = survey.by_the_record.standing(each, has_raw_files, trouble)
        yield Product(own.name, *standing, each.log, own.first_s, each.station)


def _superseded(stored: Stored, better: Stored) -> Product:
    name, reason = stored.footprint.name, f"{better.log} stands for its recording"
    return Product(
        name, State.SUPERSEDED, reason, stored.log, stored.first_s, stored.station, better.log
    )
