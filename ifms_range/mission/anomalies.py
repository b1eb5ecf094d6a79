"""What shows only against other passes, with its cause: a pass that stands out, and a step."""

from collections import defaultdict
from collections.abc import Callable, Collection, Container, Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ifms_range.arrays import Floats, Ints
from ifms_range.mission import level_steps
from ifms_range.mission.entries import Entry
from ifms_range.mission.fit import MissionFit
from ifms_range.mission.level_steps import SIDE
from ifms_range.mission.series import series_of
from ifms_range.physics import ranging
from ifms_range.physics.model.least_squares import students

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
            if abs(off_ns) > students(_OUT_SIGMAS, fit.freedom[row]) * sigma_ns:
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
        for at, size_ns in level_steps.find(equipment_ns[rows]):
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
