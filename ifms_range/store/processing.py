"""Process passes and publish their products in the output folder."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

from ifms_range import pipeline, storage
from ifms_range.errors import IfmsRangeError, InputError, OutputError
from ifms_range.inputs.inventory import Inventory
from ifms_range.inputs.plan import FromLog
from ifms_range.inputs.recordings import Tracking
from ifms_range.quality.assessment import Assessment
from ifms_range.stages.iono_cal import Solution
from ifms_range.store import failures, layout
from ifms_range.store.publishing import publish
from ifms_range.store.states import State, StateWithReason
from ifms_range.store.status import Status


@dataclass(frozen=True)
class Processed:
    """The result of a published pass, with the paths of its files."""

    solution: Solution
    assessment: Assessment
    paths: list[str]


def process(
    tracking: Tracking,
    inventory: Inventory,
    wanted: Collection[str],
    force: bool,
    from_log: FromLog | None = None,
) -> Iterator[tuple[str, Processed | IfmsRangeError]]:
    """Solve a tracking, and publish each wanted pass whole or not at all.

    The caller holds the locks on those passes' names.
    """
    with inventory.spice():
        for name, result in pipeline.solve(tracking, inventory, wanted, from_log):
            if isinstance(result, IfmsRangeError):
                yield name, result
                continue
            try:
                paths = publish(result, inventory, force)
            except (InputError, OutputError) as error:
                yield name, error
            else:
                yield name, Processed(result.solution, result.assessment, paths)


def take_stock(inventory: Inventory) -> Status:
    """Return the output folder's status before a run on all the inputs.

    The failures of passes that are gone or skipped are forgotten.
    """
    directory = inventory.options.output.directory
    status = Status(inventory, layout.scan(directory))
    status.decisions.save()
    if inventory.passes or inventory.skipped:  # or else it is a lost mount, or a mistake
        failures.clear(
            directory, failures.read(directory).keys() - {p.name for p in inventory.passes}
        )
    return status


def process_all(
    inventory: Inventory,
    force: bool,
    only: Collection[str] | None = None,
    from_log: FromLog | None = None,
    status: Status | None = None,
) -> Iterator[tuple[str, Processed | IfmsRangeError]]:
    """Yield each pass by name, with its result or its error. A file that fits no pass has no name.

    With the `status` of all the inputs, no product is replaced by a worse one unless `force`.
    """
    if inventory.kernel_problems:
        raise inventory.kernel_problems[0]
    if not (inventory.passes or inventory.skipped or inventory.problems):
        cause = "inputs.ifms holds no ranging pass"
        if inventory.files:
            cause += f", only {', '.join(sorted({file.kind for file in inventory.files}))} files"
        raise InputError(cause, "`ifms-range inspect` says what each file is.")
    if only is None:
        of_passes = set(inventory.blocked.values())
        yield from (("", error) for error in inventory.problems if error not in of_passes)
    directory = inventory.options.output.directory
    storage.sweep(directory)
    with inventory.spice():
        for tracking in inventory.trackings:
            wanted = [each.name for each in tracking.passes if only is None or each.name in only]
            if not wanted:
                continue
            try:
                with storage.lock_all(directory, wanted):
                    kept = dict(_refusals(status, tracking, wanted)) if status and not force else {}
                    others = [name for name in wanted if name not in kept]
                    results = [
                        *process(tracking, inventory, others, force, from_log),
                        *kept.items(),
                    ]
            except OutputError as error:
                results = [(name, error) for name in wanted]
            for name, result in results:
                if isinstance(result, InputError):
                    failures.keep(directory, name, StateWithReason(State.FAILED, str(result)))
                yield name, result
    if status:
        status.record_superseded()


def _refusals(
    status: Status, tracking: Tracking, wanted: Collection[str]
) -> Iterator[tuple[str, OutputError]]:
    """Yield an error for each pass whose product would be worse if it were made again now."""
    for each in tracking.passes:
        is_possible = each.name in wanted and each.name not in status.inventory.blocked
        if is_possible and (loss := status.changes(each).loss):
            cause = f"its products stay as they are: {loss.rstrip('.')}"
            yield each.name, OutputError(cause, "Use --force to replace them anyway.")
