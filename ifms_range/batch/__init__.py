"""Process what is new or changed, unattended."""

from collections.abc import Callable

from ifms_range import storage
from ifms_range.batch import state
from ifms_range.batch.outcome import Selection, Summary
from ifms_range.listing import list_inputs
from ifms_range.options import Options
from ifms_range.paths import signature

Progress = Callable[[int, int], None]  # the passes finished, and the passes to do


def run(
    options: Options,
    selection: Selection,
    jobs: int,
    dry_run: bool = False,
    force: bool = False,
    progress: Progress = lambda done, total: None,
) -> Summary:
    """A dry run writes nothing."""
    directory = options.output.directory
    listings = list_inputs(options, may_be_empty=True)
    inputs = listings.signatures()
    request = (options.settings(), options.inputs.model_dump(), selection)
    if not dry_run:
        storage.sweep(directory)

    # On most nights no file has changed since a run that left nothing to do. That is seen
    # without opening any, or loading the libraries that the processing needs.
    settled = state.load(directory, "settled")
    others, count = settled.get("others"), settled.get("passes")
    if isinstance(others, list) and isinstance(count, int):
        unlisted = {str(path): signature(str(path)) for path in others}
        if settled.get("digest") == state.digest(
            request, inputs, unlisted, state.products(directory)
        ):
            return Summary(up_to_date=count)

    from ifms_range.batch.night import Night

    night = Night(options, listings, selection, jobs)
    if dry_run:
        return night.rehearse()
    summary = night.work(force, progress)
    products = state.products(directory)  # before the check, so that a change during it shows
    if night.is_settled(summary):
        unlisted = night.unlisted_inputs()
        digest = state.digest(request, inputs, unlisted, products)
        state.save(
            directory,
            "settled",
            {"digest": digest, "others": list(unlisted), "passes": len(night.passes)},
        )
    night.remember()
    return summary
