"""Calibration runs that read wrong for some days, found from a unit's history.

The equipment delay is subtracted from the range. If the equipment really changes, the range
changes with it and the residual stays level. If only the calibration is off, the residual moves
by as much the other way. A change that never reverts is a lasting step, and gets a bias instead.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from ifms_range.arrays import Floats, Ints
from ifms_range.mission.entries import Entry
from ifms_range.mission.level_steps import SIDE
from ifms_range.mission.series import series_of
from ifms_range.physics import statistics

_SIGMAS, _SMALLEST_NS = 5.0, 10.0  # as for any pass that stands out
_MISFIT = 1 / 3  # of the calibration's offset, by which the residual may fail to mirror it


def faulty(entries: Sequence[Entry]) -> dict[int, str]:
    """Return the cause for each pass, by index, whose calibration is off. They go by time."""
    units = defaultdict(list)
    for row, entry in enumerate(entries):
        if entry.is_trusted and np.isfinite(entry.equipment_s):
            units[series_of(entry), entry.unit].append(row)
    causes = {}
    for rows in units.values():
        equipment_ns = 1e9 * np.array([entries[row].equipment_s for row in rows])
        residual_ns = 1e9 * np.array([entries[row].residual_s for row in rows])
        for odd, usual in _excursions(equipment_ns):
            offset_ns = equipment_ns[odd] - np.median(equipment_ns[usual])
            moved_ns = residual_ns[odd] - np.median(residual_ns[usual])
            size_ns = abs(np.median(offset_ns))
            is_mirrored = abs(np.median(moved_ns + offset_ns)) < _MISFIT * size_ns
            scatter_ns = statistics.robust_sigma(residual_ns[usual] - np.median(residual_ns[usual]))
            if is_mirrored and size_ns > _SIGMAS * scatter_ns:
                for at, offset, moved in zip(odd, offset_ns, moved_ns, strict=True):
                    causes[rows[at]] = (
                        f"{moved:+.0f} ns from its neighbours: the equipment delay that is taken"
                        f" off differs by {offset:+.0f} ns from the unit's before and after, so"
                        " its calibration is wrong"
                    )
    return causes


def _excursions(values_ns: Floats) -> Iterator[tuple[Ints, Ints]]:
    """Yield each run of values off a level that the series returns to, and its neighbours on it."""
    if len(values_ns) < 3:
        return
    changes_ns = np.diff(values_ns)
    limit_ns = max(_SMALLEST_NS, _SIGMAS * statistics.robust_sigma(changes_ns))
    runs = np.split(np.arange(len(values_ns)), np.flatnonzero(np.abs(changes_ns) > limit_ns) + 1)
    starts_ns = values_ns[[run[0] for run in runs]]
    at = 0
    while at < len(runs) - 2:
        last = runs[at][-1]
        is_usual = np.abs(values_ns - values_ns[last]) <= limit_ns
        is_odd = np.abs(values_ns - starts_ns[at + 1]) <= limit_ns
        back = at + 1 + int(is_usual[[run[0] for run in runs[at + 1 :]]].argmax())
        # Where two levels take turns, the more common is the unit's own.
        if back == at + 1 or is_odd.sum() > is_usual.sum():
            at += 1
            continue
        usual = np.flatnonzero(is_usual)
        after = int(usual.searchsorted(last, "right"))
        for run in runs[at + 1 : back]:
            yield run, usual[max(after - SIDE, 0) : after + SIDE]
        at = back
