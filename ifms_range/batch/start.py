"""The start of a batch: see at little cost that nothing has changed, or else set up a `Run`."""

from collections.abc import Callable

from ifms_range import locks, state
from ifms_range.batch.outcome import Outcome, Scope, Tally
from ifms_range.options.models import Options
from ifms_range.paths import signature
from ifms_range.selection.listing import list_inputs

Progress = Callable[[int, int], None]  # the passes finished, and the passes to do


def run(
    options: Options,
    scope: Scope,
    jobs: int,
    dry_run: bool = False,
    force: bool = False,
    progress: Progress = lambda done, total: None,
) -> Tally:
    """A dry run writes nothing."""
    directory = options.output.directory
    products = state.products(directory)
    listings = list_inputs(options, may_be_empty=True)
    inputs = listings.signatures()
    request = (options.settings(), options.inputs.model_dump(), options.passes, scope)
    if not dry_run:
        locks.sweep(directory)

    # On most nights no file has changed since a run that left nothing to do. That is seen
    # without opening any, or loading the libraries that the processing needs.
    settled = state.load(directory, "settled")
    others, count = settled.get("others"), settled.get("passes")
    if isinstance(others, list) and isinstance(count, int):
        unlisted = {str(path): signature(str(path)) for path in others}
        if settled.get("digest") == state.digest(request, inputs, unlisted, products):
            skipped = [Outcome(name, "skipped", why) for name, why in settled["skipped"]]
            return Tally(skipped, count, settled["notices"])

    from ifms_range.batch.run import Run
    from ifms_range.products import mounts
    from ifms_range.selection.file_cache import FileCache
    from ifms_range.selection.inventory import Inventory

    cache = FileCache(directory, inputs)
    cache.describe_in_parallel(list(listings.ifms.files), jobs)
    inventory = Inventory(options, listings, cache.describe)
    cache.restore(inventory.checksums)
    mounts.require_inputs(inventory, listings.ifms, products)
    this_run = Run(inventory, scope, products)
    if dry_run:
        return this_run.dry_run()
    tally = this_run.work(jobs, force, progress)

    products = state.products(directory)  # before the check, so that a change during it shows
    if this_run.is_settled(tally):
        unlisted = {
            path: seen for path, seen in inventory.checksums.listed.items() if path not in inputs
        }
        digest = state.digest(request, inputs, unlisted, products)
        settled = {
            "digest": digest,
            "others": list(unlisted),
            "passes": len(this_run.passes),
            "skipped": [[o.name, o.reason] for o in tally.outcomes if o.state == "skipped"],
            "notices": tally.notices,
        }
        state.save(directory, "settled", settled)
    cache.save(inventory.checksums)
    return tally
