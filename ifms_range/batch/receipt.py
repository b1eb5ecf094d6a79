"""A pass's log as the record of what was done, and from it the reasons to do the pass again."""

import os
from dataclasses import dataclass
from typing import Any

from ifms_range import timescale
from ifms_range.errors import InputError
from ifms_range.formats import log, text
from ifms_range.formats.log import Listed
from ifms_range.inventory import Inventory
from ifms_range.options import Options
from ifms_range.stages.iono_cal import sources
from ifms_range.stages.output import layout
from ifms_range.stages.predict.prediction import Reach
from ifms_range.stages.read_input.passes import Pass


@dataclass(frozen=True)
class Receipt:
    settings: dict[str, Any]
    inputs: list[Listed]
    products: list[Listed]
    record: dict[str, Any]
    reach: Reach
    tried: tuple[str, ...]


def log_path(ranging_pass: Pass, options: Options) -> str:
    return os.path.join(
        options.output.directory, layout.log_path(ranging_pass, options.output.layout)
    )


def read(path: str) -> Receipt | None:
    """None unless the file is a whole log of ours."""
    try:
        content = log.read(text.read(path))
        record = content.values(log.RECORD)
        start_s, end_s = map(int, timescale.parse(list(record["reach"])))
        return Receipt(
            content.values(log.OPTIONS),
            content.listed(log.INPUT_SUMS),
            content.listed(log.PRODUCT_SUMS),
            record,
            Reach(start_s, end_s, tuple(map(int, record["bodies"]))),
            tuple(name for name in record["ionosphere_tried"] if name in sources.CONTENT),
        )
    except (InputError, LookupError, TypeError, ValueError, AttributeError):
        return None


def reasons(ranging_pass: Pass, receipt: Receipt | None, inventory: Inventory) -> list[str]:
    """Why the pass is due; empty if it is up to date."""
    options = inventory.options
    if receipt is None:
        exists = os.path.exists(log_path(ranging_pass, options))
        return ["its log is not one that can be read" if exists else "new"]

    # An option that the log lacks came with a later release, and is no reason to redo an archive.
    changed = [
        key
        for key, value in inventory.settings.items()
        if receipt.settings.get(key, value) != value
    ]
    if changed:
        return [f"options changed: {', '.join(changed)}"]

    found = []
    for product in receipt.products:
        path = os.path.join(options.output.directory, product.path)
        if not os.path.isfile(path):
            found.append(f"product missing: {os.path.basename(path)}")
        elif str(os.path.getsize(path)) != product.detail:
            found.append(f"product altered: {os.path.basename(path)}")
    try:
        return _input_changes(ranging_pass, receipt, inventory) + found
    except InputError as error:
        return [f"input unreadable: {error.path}"]


def _input_changes(ranging_pass: Pass, receipt: Receipt, inventory: Inventory) -> list[str]:
    """Inputs are compared by content, so moving or touching one changes nothing."""
    inputs = inventory.inputs_of(ranging_pass, receipt.reach, receipt.tried)
    now = {(role, inventory.checksums.of(path)): os.path.basename(path) for role, path in inputs}
    before = {(each.detail, each.sha256): os.path.basename(each.path) for each in receipt.inputs}
    gone = {name: role for (role, checksum), name in before.items() if (role, checksum) not in now}
    changes = [
        f"{'changed' if gone.pop(name, None) else 'new'} {role.replace('_', ' ')} file: {name}"
        for (role, checksum), name in now.items()
        if (role, checksum) not in before
    ]
    changes += [
        f"{role.replace('_', ' ')} file no longer used: {name}" for name, role in gone.items()
    ]
    order_now, order_before = (
        [key for key in keys if key[0] == "kernel"] for keys in (now, before)
    )
    return changes or ["the kernels are in another order"] * (order_now != order_before)
