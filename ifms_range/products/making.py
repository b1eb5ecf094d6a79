"""Processing passes into the output folder."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from ifms_range import locks, pipeline, previews
from ifms_range.arrays import reuse_freed_memory
from ifms_range.errors import IfmsRangeError, InputError, OptionsError, OutputError
from ifms_range.formats.log import Listed
from ifms_range.products import status
from ifms_range.products.publishing import publish
from ifms_range.products.status import Status
from ifms_range.quality.assessment import Assessment
from ifms_range.records.files import Pass
from ifms_range.records.solution import Solution
from ifms_range.selection.inventory import Inventory
from ifms_range.selection.pass_inputs import PassInputs
from ifms_range.stages.output.result import Result, compress


@dataclass(frozen=True)
class Processed:
    solution: Solution
    assessment: Assessment
    paths: list[str]


def process(ranging_pass: Pass, inventory: Inventory, force: bool) -> Processed:
    """Solve one pass and publish its products, whole or not at all."""
    reuse_freed_memory()
    inputs = PassInputs(ranging_pass, inventory)
    with inventory.spice():
        solution, assessment, choices = pipeline.solve(inputs)
        points = compress(solution, assessment, partial(previews.to_target_s, inputs))
    used = inputs.listed(solution.prediction.reach, solution.plasma.consulted)
    listed = [Listed(inventory.checksums.verified(path), role, path) for role, path in used]
    paths = publish(Result(solution, assessment, choices, points), listed, force)
    return Processed(solution, assessment, paths)


def process_all(
    inventory: Inventory, force: bool, only: Sequence[Pass] | None = None
) -> Iterator[tuple[str, Processed | IfmsRangeError]]:
    """Each pass by name, with its result or its error. A file that fits no pass has no name."""
    if inventory.kernels.problems:
        raise inventory.kernels.problems[0]
    if not (inventory.passes or inventory.skipped or inventory.problems):
        cause = "inputs.ifms holds no ranging pass (dset_kind OP)"
        if inventory.files:
            cause += f", only {', '.join(sorted({file.kind for file in inventory.files}))} files"
        raise InputError(cause, "`ifms-range inspect` says what each file is.")
    if only is None:
        yield from (("", e) for e in inventory.problems if e not in inventory.blocked.values())
    directory = inventory.options.output.directory
    locks.sweep(directory)
    status.keep(
        directory, {each.name: Status("skipped", each.rule.skip) for each in inventory.skipped}
    )
    with inventory.spice():
        for ranging_pass in inventory.passes if only is None else only:
            try:
                with locks.lock(directory, ranging_pass.name):
                    result = process(ranging_pass, inventory, force)
            except OptionsError:
                raise
            except IfmsRangeError as error:
                if not isinstance(error, OutputError):
                    status.keep(directory, {ranging_pass.name: Status("failed", str(error))})
                yield ranging_pass.name, error
            else:
                yield ranging_pass.name, result
