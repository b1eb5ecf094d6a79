"""Calibration runs that read wrong for some days, found from a unit's history.

The equipment delay is subtracted from the range. If the equipment really changes, the range
changes with it and the residual stays level. If only the calibration is off, the residual moves
by as much the other way. A change that never reverts is a lasting step, and gets a bias instead.

What shows only against other passes, with its cause: a pass that stands out, and a step.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Container, Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ifms_range.arrays import Floats, Ints
from ifms_range.mission import biases
from ifms_range.mission.biases import SIDE
from ifms_range.mission.entries import Entry, series_of
from ifms_range.mission.fit import MissionFit
from ifms_range.physics import ranging, statistics
from ifms_range.residuals.series import students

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


_OUT_SIGMAS, _OUT_NS = 5.0, 10.0
_NEAR_SUN_DEG = 30.0


@dataclass(frozen=True)
class LastingStep:
    first: Entry  # the first pass after it
    quantity: str  # residual or equipment delay
    size_ns: float
    cause: str


def standing_out(entries: Sequence[Entry], fit: MissionFit) -> dict[int, str]:
    """The passes that are far from what all the others predict, by index, each with its cause."""
    causes = {}
    for rows in _grouped(entries, series_of):
        for place, row in enumerate(rows.tolist()):
            off_ns, sigma_ns = fit.apart_ns[row], fit.apart_sigma_ns[row]
            if not (entries[row].counts and abs(off_ns) > _OUT_NS):
                continue
            if abs(off_ns) > students(_OUT_SIGMAS, fit.degrees_of_freedom[row]) * sigma_ns:
                around = rows[max(place - SIDE, 0) : place + SIDE + 1]
                near = [entries[other] for other in around if other != row]
                causes[row] = _why_out(entries[row], near, off_ns, sigma_ns)
    return dict(sorted((dict(_sharing_an_error(entries, fit, causes)) | causes).items()))


def _sharing_an_error(
    entries: Sequence[Entry], fit: MissionFit, outliers: Container[int]
) -> Iterator[tuple[int, str]]:
    """Yield the other bands and units of an outlier that are not clearly free of its error.

    Their own test can be too weak to show it: S band has more plasma, and a rare band has no bias.
    """
    for row, leader in enumerate(fit.leader.tolist()):
        off_ns, name = fit.apart_ns[row], entries[leader].product
        is_shared = abs(off_ns - fit.apart_ns[leader]) < max(
            abs(off_ns), 3 * fit.apart_sigma_ns[row]
        )
        if leader in outliers and entries[row].counts and is_shared:
            yield row, f"{off_ns:+.0f} ns from its neighbours: it may share the error of {name}"


def _grouped(entries: Sequence[Entry], key: Callable[[Entry], Hashable]) -> Iterator[Ints]:
    groups = defaultdict(list)
    for row, entry in enumerate(entries):
        groups[key(entry)].append(row)
    return map(np.array, groups.values())


def _why_out(entry: Entry, near: Sequence[Entry], off_ns: float, sigma_ns: float) -> str:
    """`near` are the nearest passes of its own series."""
    cause = _explained(off_ns, sigma_ns, near, [entry])
    if not cause and entry.verdict == "suspect":
        cause = f"it is suspect for its {entry.reasons}"
    if not cause and off_ns > 0 and entry.solar_wind_s and entry.sun_angle_deg < _NEAR_SUN_DEG:
        cause = f"probably solar plasma, at {entry.sun_angle_deg:.0f} deg from the Sun"
    return (
        f"{off_ns:+.0f} ns from its neighbours:"
        f" {cause or 'probably the orbit, or the calibration of that day'}"
    )


def _explained(
    size_ns: float, sigma_ns: float, usual: Sequence[Entry], odd: Sequence[Entry]
) -> str:
    """What the odd passes have that the usual ones lack, if that would move a residual so."""
    if count := ranging.whole_periods(size_ns * 1e-9, odd[0].period_s, 3e-9 * sigma_ns):
        return f"{count:+d} tone periods, as after a slip or an error in the code"
    if not usual:
        return ""
    for words, value_s in _DELAYS.items():
        change_ns = 1e9 * (
            np.median([value_s(e) for e in odd]) - np.median([value_s(e) for e in usual])
        )
        if abs(size_ns + change_ns) < abs(size_ns) / 3:
            return f"the {words} that is taken off differs by {change_ns:+.0f} ns"
    usual_orbits = {entry.orbit for entry in usual}
    if len(usual_orbits) == 1 and usual_orbits.isdisjoint(entry.orbit for entry in odd):
        return f"the orbit file is {odd[0].orbit}, not {usual[0].orbit}"
    return ""


_DELAYS: dict[str, Callable[[Entry], float]] = {
    "equipment delay": lambda entry: entry.equipment_s,
    "transponder delay": lambda entry: entry.transponder_s,
    "Z-correction": lambda entry: entry.z_s if entry.z_sign == "subtract" else -entry.z_s,
}


def lasting_steps(
    entries: Sequence[Entry], fit: MissionFit, miscalibrated: Collection[int] = ()
) -> list[LastingStep]:
    """In order of time."""
    found = [*_of_biases(entries, fit), *_of_equipment(entries, fit, miscalibrated)]
    return sorted(found, key=lambda step: step.first.time_s)


def _sides(rows: Ints, at: int) -> tuple[Ints, Ints]:
    return rows[max(at - SIDE, 0) : at], rows[at : at + SIDE]


def _of_biases(entries: Sequence[Entry], fit: MissionFit) -> Iterator[LastingStep]:
    for rows in _grouped(entries, series_of):
        for at in np.flatnonzero(np.isin(rows, list(fit.steps_ns))).tolist():
            row = int(rows[at])
            before, after = ([entries[i] for i in side] for side in _sides(rows, at))
            size_ns, sigma_ns = fit.steps_ns[row], float(np.nan_to_num(fit.scatter_ns[row]))
            cause = _explained(size_ns, sigma_ns, before, after) or _whose(entries, fit, row)
            yield LastingStep(entries[row], "residual", size_ns, cause)


def _whose(entries: Sequence[Entry], fit: MissionFit, row: int) -> str:
    """By whether the nearest passes of other stations step alike."""
    entry, size_ns = entries[row], fit.steps_ns[row]
    others = np.flatnonzero(
        [e.spacecraft == entry.spacecraft and e.station != entry.station for e in entries]
    )
    before, after = _sides(others, int(others.searchsorted(row)))
    if not (len(before) and len(after)):
        return "the station, the spacecraft or its orbit; no other station tracked it then"
    theirs_ns = [fit.steps_ns.get(other, 0.0) for other in (*before.tolist(), *after.tolist())]
    if any(abs(their_ns - size_ns) < abs(size_ns) / 2 for their_ns in theirs_ns):
        return "the spacecraft or its orbit, since other stations step too"
    return "the station, outside its calibration loop, since other stations do not step"


def _of_equipment(
    entries: Sequence[Entry], fit: MissionFit, miscalibrated: Collection[int]
) -> Iterator[LastingStep]:
    equipment_ns = np.array([e.equipment_s * 1e9 if e.counts else np.nan for e in entries])
    equipment_ns[list(miscalibrated)] = np.nan
    # The bias is put back, since the fit may have taken the step into it.
    level_ns = fit.left_ns + np.nan_to_num(fit.bias_ns)
    for rows in _grouped(entries, lambda entry: (entry.station, entry.unit, entry.band)):
        rows = rows[np.isfinite(equipment_ns[rows])]
        for at, size_ns in biases.find_level_steps(equipment_ns[rows]):
            before_ns, after_ns = (_median(level_ns[side]) for side in _sides(rows, at))
            cause = "the equipment was changed"
            if abs(after_ns - before_ns) < abs(size_ns) / 2:
                cause += ", and the calibration follows it: the residual does not step"
            elif abs(after_ns - before_ns + size_ns) < abs(size_ns) / 2:
                cause = (
                    "the calibration loop was changed and the signal's path was not: the"
                    " residual steps the other way"
                )
            yield LastingStep(entries[rows[at]], "equipment delay", size_ns, cause)


def _median(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan
