"""Processing passes into the output folder."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

from ifms_range import locks, pipeline
from ifms_range.errors import IfmsRangeError, InputError, OutputError
from ifms_range.products import layout, troubles
from ifms_range.products.index import Standing, State
from ifms_range.products.publishing import publish
from ifms_range.products.survey import Survey
from ifms_range.quality.assessment import Assessment
from ifms_range.records.files import Tracking
from ifms_range.selection.inventory import Inventory
from ifms_range.selection.plan import FromLog
from ifms_range.stages.iono_cal import Solution


@dataclass(frozen=True)
class Processed:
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


def take_stock(inventory: Inventory) -> list[str]:
    """Before a run on all the inputs: forget the failures of passes that are gone or skipped,
    and return the warnings about the run as a whole."""
    directory = inventory.options.output.directory
    survey = Survey(inventory, layout.scan(directory))
    survey.decisions.save()
    if inventory.passes or inventory.skipped:  # or else it is a lost mount, or a mistake
        troubles.clear(
            directory, troubles.read(directory).keys() - {p.name for p in inventory.passes}
        )
    return survey.warnings


def process_all(
    inventory: Inventory,
    force: bool,
    only: Collection[str] | None = None,
    from_log: FromLog | None = None,
) -> Iterator[tuple[str, Processed | IfmsRangeError]]:
    """Each pass by name, with its result or its error. A file that fits no pass has no name."""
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
    locks.sweep(directory)
    with inventory.spice():
        for tracking in inventory.trackings:
            wanted = [each.name for each in tracking.passes if only is None or each.name in only]
            if not wanted:
                continue
            try:
                with locks.lock_all(directory, wanted):
                    results = list(process(tracking, inventory, wanted, force, from_log))
            except OutputError as error:
                results = [(name, error) for name in wanted]
            for name, result in results:
                if isinstance(result, InputError):
                    troubles.keep(directory, name, Standing(State.FAILED, str(result)))
                yield name, result
