"""An input tree that has become empty, as a lost mount does, must not look like a quiet night."""

import os
from collections.abc import Iterable

from ifms_range.errors import InputError
from ifms_range.options.rules import Ignored
from ifms_range.products import provenance
from ifms_range.selection.inventory import Inventory
from ifms_range.selection.listing import Listing


def require_inputs(inventory: Inventory, listing: Listing, products: Iterable[str]) -> None:
    """One of several trees may be empty for good, so it counts only if a lost pass came from it."""
    ranging = {file.path for file in inventory.files if file.kind == "ranging"}
    trees = zip(inventory.options.inputs.ifms, listing.entries, strict=True)
    empty = [tree for tree, paths in trees if ranging.isdisjoint(paths)]
    known = {f"{each.name}.LOG" for each in (*inventory.passes, *inventory.skipped)}
    logs = (p for p in products if p.endswith(".LOG") and os.path.basename(p) not in known)
    for path in logs if empty and not (inventory.problems and not ranging) else ():
        if done := provenance.read(path):
            sources = [each.path for each in done.inputs if each.detail == "ranging"]
            lost = (t for t in empty if not ranging or any(s in Ignored((t,)) for s in sources))
            if tree := next(lost, None):
                raise InputError(
                    "this input is empty of ranging files, though products such as"
                    f" {os.path.basename(path)} exist",
                    "Check that it is mounted. No product has been touched.",
                    tree,
                )
