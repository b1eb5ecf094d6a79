"""The start of a batch: see at little cost that nothing has changed, or else set up a `Run`."""

from collections.abc import Callable
from contextlib import suppress

from ifms_range import locks
from ifms_range.batch.outcome import BatchRequest, Outcome, Scope, Tally
from ifms_range.options.models import Options
from ifms_range.products.snapshot import Snapshot

Progress = Callable[[int, int], None]  # the passes finished, and the passes to do


def run(
    options: Options, request: BatchRequest, progress: Progress = lambda done, total: None
) -> Tally:
    snapshot = Snapshot(options, None if request.scope == Scope() else request.scope)
    if not request.dry_run:
        locks.sweep(options.output.directory)

    # On most nights no file has changed since a run that left nothing to do. That is seen
    # without opening any, or loading the libraries that the processing needs.
    if not (request.prune or request.upgrade):
        with suppress(LookupError, TypeError, ValueError):
            idle = snapshot.recall()["idle"]
            skipped = [Outcome(name, "skipped", why) for name, why in idle["skipped"]]
            return Tally(skipped, int(idle["passes"]), list(idle["notices"]))

    from ifms_range.batch.run import Run

    this_run = Run(snapshot, request)
    return this_run.dry_run() if request.dry_run else this_run.work(progress)
