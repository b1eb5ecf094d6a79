"""Whether new Earth orientation matters to a pass.

NAIF rewrites earth_latest_high_prec.bpc twice a week, back to 2000, and nearly all of it stays the
same. The old file is gone by then, so the manifest keeps a few of its pass's light times.
"""

import hashlib
from collections.abc import Iterable

import numpy as np

from ifms_range.ephemeris import coarse
from ifms_range.products.record import PassRecord
from ifms_range.selection.inventory import Inventory
from ifms_range.selection.pass_inputs import PassInputs
from ifms_range.selection.plan import route_of

FELT_S = 0.1e-9


class EarthChanges:
    """Remembers the passes that a set of kernels was found not to move."""

    def __init__(self, unmoved: dict[str, str]) -> None:
        """`unmoved` is part of the file cache, and gets what is found."""
        self._unmoved = unmoved

    def moves(
        self, inputs: PassInputs, inventory: Inventory, record: PassRecord, checksums: Iterable[str]
    ) -> bool:
        """`checksums` are those of all that the pass would use now."""
        if not (logged := record.light_times):
            return True
        name = inputs.origin.name
        key = hashlib.sha256(repr((logged, sorted(checksums))).encode()).hexdigest()[:32]
        if key != self._unmoved.get(name):
            time_s, before_s = np.array(logged).T
            with inventory.spice():
                route = route_of(inputs.origin, inventory)
                now_s = coarse.light_times_s(route, time_s, inputs.kernels)
            if not (np.abs(now_s - before_s) <= FELT_S).all():
                return True
            self._unmoved[name] = key
        return False
