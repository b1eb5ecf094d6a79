"""What shows only against other passes: one that stands out, and a lasting step in a station."""

from collections import defaultdict
from collections.abc import Callable, Container, Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ifms_range.arrays import Floats, Ints
from ifms_range.mission.entries import Entry
from ifms_range.mission.fit import Fit, series_of
from ifms_range.physics import ranging, statistics

_SIDE, _FEWEST = 6, 3  # neighbours on each side
_OUT_SIGMAS, _OUT_NS = 6.0, 10.0
_STEP_SIDE, _STEP_FEWEST, _STEP_SIGMAS, _STEP_NS = 8, 4, 4.0, 5.0
_NEAR_SUN_DEG = 30.0


@dataclass(frozen=True)
class LastingStep:
    first: Entry  # the first pass after it
    quantity: str  # residual or equipment delay
    size_ns: float
    cause: str


def standing_out(entries: Sequence[Entry], fit: Fit) -> dict[int, str]:
    """The likely cause, by index, for entries in order of time.

    A pass must be far from its spacecraft's passes on either side, and from its own station's,
    so that neither a change of orbit nor a step in a station makes every pass stand out.
    """
    left_ns = fit.left_ns
    is_peer = np.isfinite(left_ns) & np.array(
        [entry.is_trusted for entry in entries], dtype=np.bool_
    )
    off_ns, sigmas = np.full(len(entries), np.nan), np.full(len(entries), np.inf)
    keys: tuple[Callable[[Entry], Hashable], ...] = (lambda entry: entry.spacecraft, series_of)
    for key in keys:
        for rows in _grouped(entries, key):
            peers = rows[is_peer[rows]]
            for medians_ns, spreads_ns in _either_side(left_ns[peers], peers, rows):
                apart_ns = left_ns[rows] - medians_ns
                apart = np.abs(apart_ns) / np.fmax(
                    np.fmax(fit.scatter_ns[rows], spreads_ns), _OUT_NS / _OUT_SIGMAS
                )
                nearer = apart < sigmas[rows]
                off_ns[rows[nearer]], sigmas[rows[nearer]] = apart_ns[nearer], apart[nearer]
    counts = np.array([entry.counts for entry in entries], dtype=np.bool_)
    is_out = np.isfinite(sigmas) & (sigmas > _OUT_SIGMAS) & counts
    causes = {}
    for rows in _grouped(entries, series_of):
        for place in np.flatnonzero(is_out[rows]).tolist():
            row = int(rows[place])
            around = rows[max(place - _SIDE, 0) : place + _SIDE + 1].tolist()
            nearest = sorted(around, key=lambda other: abs(other - row))[1 : _SIDE + 1]
            near = [entries[other] for other in nearest]
            causes[row] = _why_out(entries[row], near, off_ns[row], abs(off_ns[row]) / sigmas[row])
    return dict(sorted(causes.items()))


def _grouped(entries: Sequence[Entry], key: Callable[[Entry], Hashable]) -> Iterator[Ints]:
    groups = defaultdict(list)
    for row, entry in enumerate(entries):
        groups[key(entry)].append(row)
    return map(np.array, groups.values())


def _either_side(values: Floats, peers: Ints, rows: Ints) -> Iterator[tuple[Floats, Floats]]:
    """The median and the spread of the peers before each row, then of those after it."""
    padded = np.pad(values, _SIDE, constant_values=np.nan)
    for starts in (peers.searchsorted(rows), peers.searchsorted(rows, "right") + _SIDE):
        windows = padded[starts[:, None] + np.arange(_SIDE)]
        medians = _medians(windows, _FEWEST)
        yield (
            medians,
            statistics.SIGMA_PER_MAD * _medians(np.abs(windows - medians[:, None]), _FEWEST),
        )


def _medians(windows: Floats, fewest: int) -> Floats:
    """Of each row without its NaNs; NaN if too few are left."""
    ordered, count = np.sort(windows), np.isfinite(windows).sum(axis=1)
    low, high = (ordered[np.arange(len(count)), at] for at in ((count - 1) // 2, count // 2))
    return np.where(count >= fewest, (low + high) / 2, np.nan)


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
    if count := ranging.whole_periods(
        size_ns * 1e-9, odd[0].period_s, min(3e-9 * sigma_ns, odd[0].period_s / 4)
    ):
        return f"{count:+d} tone periods, as after a slip or an error in the code"
    if not usual:
        return ""
    for words, value_s in _DELAYS.items():
        change_ns = 1e9 * (
            np.median([value_s(e) for e in odd]) - np.median([value_s(e) for e in usual])
        )
        if abs(size_ns + change_ns) < abs(size_ns) / 3:
            return f"the {words} that is taken off differs by {change_ns:+.0f} ns"
    for words, name in (("planetary ephemeris", "planets"), ("orbit file", "orbit")):
        before, after = ({getattr(entry, name) for entry in each} for each in (usual, odd))
        if len(before) == 1 and before.isdisjoint(after):
            return f"the {words} is {getattr(odd[0], name)}, not {getattr(usual[0], name)}"
    return ""


_DELAYS: dict[str, Callable[[Entry], float]] = {
    "equipment delay": lambda entry: entry.equipment_s,
    "transponder delay": lambda entry: entry.transponder_s,
    "Z-correction": lambda entry: entry.z_s if entry.z_sign == "subtract" else -entry.z_s,
}


def lasting_steps(
    entries: Sequence[Entry], fit: Fit, left_out: Container[int]
) -> list[LastingStep]:
    """In order of time. `left_out` are the passes that stand out."""
    is_peer = np.array(
        [e.is_trusted and i not in left_out for i, e in enumerate(entries)],
        dtype=np.bool_,
    )
    equipment_ns = np.array([e.equipment_s * 1e9 if e.counts else np.nan for e in entries])
    found = []
    for rows in _grouped(entries, series_of):
        rows = rows[is_peer[rows] & np.isfinite(fit.left_ns[rows])]
        scatter_ns = np.nan_to_num(fit.scatter_ns[rows], nan=1.0)
        gusts = scatter_ns / np.median(scatter_ns) if len(rows) else scatter_ns
        for at, size_ns, sigma_ns in _steps(fit.left_ns[rows], gusts):
            before, after = ([entries[i] for i in rows[side]] for side in _sides(at))
            cause = _explained(size_ns, sigma_ns, before, after) or _whose(
                entries, fit, rows[at], size_ns
            )
            found.append(LastingStep(after[0], "residual", size_ns, cause))
    for rows in _grouped(entries, lambda entry: (entry.station, entry.unit, entry.band)):
        rows = rows[np.isfinite(equipment_ns[rows])]
        for at, size_ns, _ in _steps(equipment_ns[rows], np.ones(len(rows))):
            before_ns, after_ns = (
                _medians(fit.left_ns[rows[side]][None], 1)[0] for side in _sides(at)
            )
            cause = "the equipment was changed"
            if abs(after_ns - before_ns) < abs(size_ns) / 2:
                cause += ", and the calibration follows it: the residual does not step"
            elif abs(after_ns - before_ns + size_ns) < abs(size_ns) / 2:
                cause = (
                    "the calibration loop was changed and the signal's path was not: the"
                    " residual steps the other way"
                )
            found.append(LastingStep(entries[rows[at]], "equipment delay", size_ns, cause))
    return sorted(found, key=lambda step: step.first.time_s)


def _sides(at: int) -> tuple[slice, slice]:
    return slice(max(at - _STEP_SIDE, 0), at), slice(at, at + _STEP_SIDE)


def _steps(values_ns: Floats, gusts: Floats) -> Iterator[tuple[int, float, float]]:
    """The index after each, its size, and the scatter on either side, which a drift would swell.

    `gusts` is the factor by which the solar wind makes each value scatter more than most.
    """
    if len(values_ns) < 2 * _STEP_FEWEST:
        return
    padded = np.pad(values_ns, _STEP_SIDE, constant_values=np.nan)
    windows = padded[np.arange(len(values_ns))[:, None] + np.arange(2 * _STEP_SIDE)]
    sides = np.split(windows, 2, axis=1)
    before_ns, after_ns = medians = [_medians(side, _STEP_FEWEST) for side in sides]
    off_ns = np.abs(
        np.hstack([side - median[:, None] for side, median in zip(sides, medians, strict=True)])
    )
    misfit_ns = np.nansum(off_ns, axis=1) / np.maximum(np.isfinite(off_ns).sum(axis=1), 1)
    jitter_ns = statistics.robust_sigma(np.diff(values_ns)) / np.sqrt(2)
    sigma_ns = np.maximum(1.25 * misfit_ns, jitter_ns * gusts)
    size_ns = after_ns - before_ns
    # A straight drift across the window gives 3.2 times that scatter.
    candidates = np.flatnonzero(np.abs(size_ns) > np.maximum(_STEP_SIGMAS * sigma_ns, _STEP_NS))
    taken: list[int] = []
    for at in sorted(candidates.tolist(), key=lambda at: misfit_ns[at] / abs(size_ns[at])):
        if all(abs(at - other) >= _STEP_SIDE for other in taken):
            taken.append(at)
            yield at, float(size_ns[at]), float(sigma_ns[at])


def _whose(entries: Sequence[Entry], fit: Fit, row: int, size_ns: float) -> str:
    entry = entries[row]
    others = [
        i
        for i, e in enumerate(entries)
        if e.spacecraft == entry.spacecraft and e.station != entry.station
    ]
    sides = _sides(int(np.searchsorted(others, row)))
    before_ns, after_ns = (
        _medians(np.r_[fit.left_ns[others[side]], np.nan][None], _FEWEST)[0] for side in sides
    )
    if np.isnan(after_ns - before_ns):
        return "the station, the spacecraft or its orbit; no other station tracked it then"
    if abs(after_ns - before_ns - size_ns) < abs(size_ns) / 2:
        return "the spacecraft or its orbit, since other stations step too"
    return "the station, outside its calibration loop, since other stations do not step"
