"""Find anomalies that show only in comparison with other passes, and give their likely causes.

There are three kinds: wrong calibration runs, outlier passes, and lasting steps in a bias or in the
equipment delay.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Container, Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ifms_range.arrays import Floats, Ints
from ifms_range.mission.biases import NEIGHBOURS_PER_SIDE, find_level_steps
from ifms_range.mission.entries import Entry, series_of
from ifms_range.mission.fit import MissionFit
from ifms_range.physics import ranging, statistics
from ifms_range.residuals.series import students

_OUTLIER_SIGMAS, _MIN_OUTLIER_NS = 5.0, 10.0  # an outlier exceeds both
_MISFIT = 1 / 3  # of the calibration's offset, by which the residual may fail to mirror it

_NEAR_SUN_DEG = 30.0

_DELAYS: dict[str, Callable[[Entry], float]] = {
    "equipment delay": lambda entry: entry.equipment_s,
    "transponder delay": lambda entry: entry.transponder_s,
    "Z-correction": lambda entry: entry.z_s if entry.z_sign == "subtract" else -entry.z_s,
}


@dataclass(frozen=True)
class LastingStep:
    """A permanent change in the residual or in the equipment delay."""

    first: Entry  # the first pass after it
    quantity: str  # residual or equipment delay
    size_ns: float
    cause: str


def find_bad_calibrations(entries: Sequence[Entry]) -> dict[int, str]:
    """Return the cause for each wrongly calibrated pass, by index. Entries must be in time order.

    The equipment delay is subtracted from the range. If the equipment really changes, the range
    changes with it and the residual stays level. If only the calibration is wrong, the residual
    moves by the same amount in the other direction. A change that never reverts is a lasting step.
    """
    units = defaultdict(list)
    for row, entry in enumerate(entries):
        if entry.is_trusted and np.isfinite(entry.equipment_s):
            units[series_of(entry), entry.unit].append(row)
    causes = {}
    for rows in units.values():
        equipment_ns = 1e9 * np.array([entries[row].equipment_s for row in rows])
        residual_ns = 1e9 * np.array([entries[row].corrected_s for row in rows])
        for anomalous, usual in _excursions(equipment_ns):
            offset_ns = equipment_ns[anomalous] - np.median(equipment_ns[usual])
            moved_ns = residual_ns[anomalous] - np.median(residual_ns[usual])
            size_ns = abs(np.median(offset_ns))
            is_mirrored = abs(np.median(moved_ns + offset_ns)) < _MISFIT * size_ns
            scatter_ns = statistics.robust_sigma(residual_ns[usual] - np.median(residual_ns[usual]))
            if is_mirrored and size_ns > _OUTLIER_SIGMAS * scatter_ns:
                for at, offset, moved in zip(anomalous, offset_ns, moved_ns, strict=True):
                    causes[rows[at]] = (
                        f"{moved:+.0f} ns from its neighbours: the equipment delay that is taken"
                        f" off differs by {offset:+.0f} ns from the unit's before and after, so"
                        " its calibration is wrong"
                    )
    return causes


def _excursions(values_ns: Floats) -> Iterator[tuple[Ints, Ints]]:
    """Yield the indices of each temporary departure from a level, and of its neighbours on it."""
    if len(values_ns) < 3:
        return
    changes_ns = np.diff(values_ns)
    limit_ns = max(_MIN_OUTLIER_NS, _OUTLIER_SIGMAS * statistics.robust_sigma(changes_ns))
    runs = np.split(np.arange(len(values_ns)), np.flatnonzero(np.abs(changes_ns) > limit_ns) + 1)
    starts_ns = values_ns[[run[0] for run in runs]]
    at = 0
    while at < len(runs) - 2:
        last = runs[at][-1]
        is_usual = np.abs(values_ns - values_ns[last]) <= limit_ns
        is_anomalous = np.abs(values_ns - starts_ns[at + 1]) <= limit_ns
        back = at + 1 + int(is_usual[[run[0] for run in runs[at + 1 :]]].argmax())
        # Where two levels take turns, the more common is the unit's own.
        if back == at + 1 or is_anomalous.sum() > is_usual.sum():
            at += 1
            continue
        usual = np.flatnonzero(is_usual)
        after = int(usual.searchsorted(last, "right"))
        for run in runs[at + 1 : back]:
            yield run, usual[max(after - NEIGHBOURS_PER_SIDE, 0) : after + NEIGHBOURS_PER_SIDE]
        at = back


def find_outliers(entries: Sequence[Entry], fit: MissionFit) -> dict[int, str]:
    """Return the cause for each pass, by index, whose leave-one-out residual is significant."""
    causes = {}
    for rows in _grouped(entries, series_of):
        for position, row in enumerate(rows.tolist()):
            off_ns, sigma_ns = fit.deleted_ns[row], fit.deleted_sigma_ns[row]
            if not (entries[row].counts and abs(off_ns) > _MIN_OUTLIER_NS):
                continue
            if abs(off_ns) > students(_OUTLIER_SIGMAS, fit.degrees_of_freedom[row]) * sigma_ns:
                around = rows[
                    max(position - NEIGHBOURS_PER_SIDE, 0) : position + NEIGHBOURS_PER_SIDE + 1
                ]
                near = [entries[other] for other in around if other != row]
                causes[row] = _outlier_cause(entries[row], near, off_ns, sigma_ns)
    return dict(sorted((dict(_sharing_an_error(entries, fit, causes)) | causes).items()))


def _sharing_an_error(
    entries: Sequence[Entry], fit: MissionFit, outliers: Container[int]
) -> Iterator[tuple[int, str]]:
    """Yield the other bands and units of an outlier that are not clearly free of its error.

    Their own test can be too weak to show it: S band has more plasma, and a rare band has no bias.
    """
    for row, primary in enumerate(fit.primary.tolist()):
        off_ns, name = fit.deleted_ns[row], entries[primary].product
        is_shared = abs(off_ns - fit.deleted_ns[primary]) < max(
            abs(off_ns), 3 * fit.deleted_sigma_ns[row]
        )
        if primary in outliers and entries[row].counts and is_shared:
            yield row, f"{off_ns:+.0f} ns from its neighbours: it may share the error of {name}"


def _grouped(entries: Sequence[Entry], key: Callable[[Entry], Hashable]) -> Iterator[Ints]:
    groups = defaultdict(list)
    for row, entry in enumerate(entries):
        groups[key(entry)].append(row)
    return map(np.array, groups.values())


def _outlier_cause(entry: Entry, near: Sequence[Entry], off_ns: float, sigma_ns: float) -> str:
    """Describe an outlier and its likely cause. `near` are its neighbours in the same series."""
    cause = _known_cause(off_ns, sigma_ns, near, [entry])
    if not cause and entry.verdict == "suspect":
        cause = f"it is suspect for its {entry.reasons}"
    if not cause and off_ns > 0 and entry.solar_wind_s and entry.sun_angle_deg < _NEAR_SUN_DEG:
        cause = f"probably solar plasma, at {entry.sun_angle_deg:.0f} deg from the Sun"
    return (
        f"{off_ns:+.0f} ns from its neighbours:"
        f" {cause or 'probably the orbit, or the calibration of that day'}"
    )


def _known_cause(
    size_ns: float, sigma_ns: float, usual: Sequence[Entry], anomalous: Sequence[Entry]
) -> str:
    """Return what explains the offset of the anomalous passes from the usual ones, if known."""
    if count := ranging.whole_periods(size_ns * 1e-9, anomalous[0].period_s, 3e-9 * sigma_ns):
        return f"{count:+d} tone periods, as after a slip or an error in the code"
    if not usual:
        return ""
    for delay_name, value_s in _DELAYS.items():
        change_ns = 1e9 * (
            np.median([value_s(e) for e in anomalous]) - np.median([value_s(e) for e in usual])
        )
        if abs(size_ns + change_ns) < abs(size_ns) / 3:
            return f"the {delay_name} that is taken off differs by {change_ns:+.0f} ns"
    usual_orbits = {entry.orbit for entry in usual}
    if len(usual_orbits) == 1 and usual_orbits.isdisjoint(entry.orbit for entry in anomalous):
        return f"the orbit file is {anomalous[0].orbit}, not {usual[0].orbit}"
    return ""


def find_lasting_steps(
    entries: Sequence[Entry], fit: MissionFit, miscalibrated: Collection[int] = ()
) -> list[LastingStep]:
    """Return the steps in the biases and in the equipment delays, in order of time."""
    found = [*_bias_steps(entries, fit), *_equipment_steps(entries, fit, miscalibrated)]
    return sorted(found, key=lambda step: step.first.time_s)


def _sides(rows: Ints, at: int) -> tuple[Ints, Ints]:
    """Return the neighbouring rows before position `at`, and those from it on."""
    return rows[max(at - NEIGHBOURS_PER_SIDE, 0) : at], rows[at : at + NEIGHBOURS_PER_SIDE]


def _bias_steps(entries: Sequence[Entry], fit: MissionFit) -> Iterator[LastingStep]:
    for rows in _grouped(entries, series_of):
        for at in np.flatnonzero(np.isin(rows, list(fit.steps_ns))).tolist():
            row = int(rows[at])
            before, after = ([entries[i] for i in side] for side in _sides(rows, at))
            size_ns, sigma_ns = fit.steps_ns[row], float(np.nan_to_num(fit.scatter_ns[row]))
            cause = _known_cause(size_ns, sigma_ns, before, after) or _step_origin(
                entries, fit, row
            )
            yield LastingStep(entries[row], "residual", size_ns, cause)


def _step_origin(entries: Sequence[Entry], fit: MissionFit, row: int) -> str:
    """Attribute a step to the station or the spacecraft, by whether other stations step too."""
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


def _equipment_steps(
    entries: Sequence[Entry], fit: MissionFit, miscalibrated: Collection[int]
) -> Iterator[LastingStep]:
    """Yield the steps in each unit's equipment delay, and say whether the residual follows."""
    equipment_ns = np.array([e.equipment_s * 1e9 if e.counts else np.nan for e in entries])
    equipment_ns[list(miscalibrated)] = np.nan
    # The bias is put back, since the fit may have taken the step into it.
    level_ns = fit.postfit_ns + np.nan_to_num(fit.bias_ns)
    for rows in _grouped(entries, lambda entry: (entry.station, entry.unit, entry.band)):
        rows = rows[np.isfinite(equipment_ns[rows])]
        for at, size_ns in find_level_steps(equipment_ns[rows]):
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
