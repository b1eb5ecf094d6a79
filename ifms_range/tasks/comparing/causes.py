"""Why two tables differ.

Column 7 is column 6 less column 10 and the other delays. Each column's share is taken out in
turn, so that several causes can stand together and what fits none is still reported.
"""

from collections.abc import Iterator

import numpy as np

from ifms_range.arrays import Floats
from ifms_range.physics.constants import IFMS_CLOCK_HZ
from ifms_range.tasks.comparing import delays, prediction
from ifms_range.tasks.comparing.matched import (
    ROUNDING_NS,
    Cause,
    Matched,
    departure,
    known,
    largest,
    typical,
)

_LEAST_AMBIGUITY_S = 2**14 / IFMS_CLOCK_HZ  # the lowest valid code, and no tone is above the clock
# Each trial divisor is another chance for an arbitrary offset to fit. That matters only in a
# table so short that its own count never steps, and the trials stop at this chance in all.
_LUCK = 0.1
_ORBIT_SHARE = 0.01  # two orbits agree on the distance from the target far better than this
_WILD_NS = 1000.0  # no orbit, plasma or noise moves a residual so far from its neighbours'


def explain(matched: Matched, tolerance_ns: float) -> tuple[list[Cause], list[str]]:
    """The causes that fit, and a sentence for each difference that they leave."""
    apart = {number: matched.apart_ns(number) for number in range(6, 13)}
    left = {6: apart[6], 8: apart[8], 11: apart[11]}
    causes = list(_ambiguities(matched))
    if causes:
        left[6] = apart[8]
    column_7_ns = apart[7] - np.nan_to_num(apart[6])
    equipment_ns = np.nan_to_num(apart[10])

    predicted, has_moved = prediction.explain(matched, column_7_ns + equipment_ns)
    if predicted:
        del left[11]
    if has_moved:
        column_7_ns = column_7_ns - apart[11]

    fixed, left[7] = delays.explain(matched, column_7_ns + equipment_ns)
    is_applied = True
    if largest(equipment_ns) > ROUNDING_NS and largest(left[7]) > ROUNDING_NS:
        without, without_ns = delays.explain(matched, column_7_ns)
        if largest(without_ns) <= ROUNDING_NS:
            fixed, left[7], is_applied = without, without_ns, False
    if not is_applied:
        left[10] = apart[10]
    elif largest(equipment_ns) > min(tolerance_ns, ROUNDING_NS / 2):
        causes.append(_equipment(matched))
    causes += [*fixed, *predicted, *_metres(matched), *_unlocked(matched)]

    if not any(cause.name in ("z_sign", "transponder", "equipment_delay") for cause in causes):
        left[9] = apart[9]  # each of those moves it by an amount that needs the other band
    left[12] = apart[12] - np.nan_to_num(apart[7]) + np.nan_to_num(apart[11])
    least_ns = max(tolerance_ns, ROUNDING_NS) if causes else tolerance_ns
    return causes, [
        _unexplained(number, left_ns)
        for number, left_ns in sorted(left.items())
        if largest(left_ns) > least_ns and largest(apart[number]) > tolerance_ns
    ]


def _unexplained(number: int, left_ns: Floats) -> str:
    where = {
        7: " Look at the transponder delay, the Z-correction and the plasma.",
        10: " Column 7 does not follow it.",
        11: " Look at the orbit, the planetary ephemeris, the station and the troposphere.",
        12: " It does not follow columns 7 and 11.",
    }
    return (
        f"Column {number}: {typical(left_ns):+.2f} ns on average, and up to"
        f" {largest(left_ns):.2f} ns, fits no known cause.{where.get(number, '')}"
    )


def _ambiguity_s(a_s: Floats, b_s: Floats, longest_delay_s: float) -> float | None:
    """Column 6 minus column 8 is n ambiguities: the longest time that divides it in both tables."""
    wholes_s = np.concatenate([a_s, b_s])
    steps_s = np.abs(np.concatenate([np.diff(a_s), np.diff(b_s), b_s - a_s]))
    steps_s = steps_s[steps_s > _LEAST_AMBIGUITY_S]
    top_s, rounding_s = float(wholes_s.max()), ROUNDING_NS * 1e-9
    if not len(steps_s) or top_s < steps_s.min():
        return None
    step_s = float(steps_s.min())
    # The chance that k fits by luck is 2 x rounding x top x k / step^2.
    most = min(step_s * np.sqrt(_LUCK / (rounding_s * top_s)), step_s / _LEAST_AMBIGUITY_S)
    for divisor in range(1, max(int(most), 1) + 1):
        ambiguity_s = top_s / round(top_s / step_s * divisor)
        if ambiguity_s + rounding_s < longest_delay_s:  # a delay is less than its ambiguity
            break
        off_s = wholes_s - np.rint(wholes_s / ambiguity_s) * ambiguity_s
        if abs(ambiguity_s * divisor - step_s) <= rounding_s and largest(off_s) <= rounding_s:
            return ambiguity_s
    return None


def _ambiguities(matched: Matched) -> Iterator[Cause]:
    a, b = matched.a, matched.b
    a_s, b_s = (matched.column(side, 6) - matched.column(side, 8) for side in (a, b))
    delay_s = np.fmax(matched.column(a, 8), matched.column(b, 8))
    if not np.isfinite(a_s + b_s).any():  # one table's delay serves for the other
        a_s, b_s = (matched.column(side, 6) - delay_s for side in (a, b))
    rows = np.isfinite(a_s + b_s)
    if largest(matched.apart_ns(6)[rows]) < _LEAST_AMBIGUITY_S * 1e9:
        return
    ambiguity_s = _ambiguity_s(a_s[rows], b_s[rows], largest(delay_s))
    if ambiguity_s is None:
        return
    counts = np.where(rows, np.rint((b_s - a_s) / ambiguity_s), 0)
    off = counts != 0
    if not off.any():
        return
    low, high = int(counts[off].min()), int(counts[off].max())
    finding = (
        f"B differs from A by whole ambiguities of {ambiguity_s:.9f} s:"
        f" {low:+d}{f' to {high:+d}' if high != low else ''} in {off.sum()} of {rows.sum()} rows."
    )
    excess = {
        side.name: (matched.column(side, 6) - matched.column(side, 11))[off] / ambiguity_s
        for side in (a, b)
    }
    nearest = [name for name, each in excess.items() if (np.abs(each) <= 0.5).all()]
    advice = "Each count follows its table's prediction: check the orbits behind column 11."
    if len(nearest) == 1:
        advice = f"Trust {nearest[0]}, whose count is the nearest to its prediction."
    yield Cause("ambiguity", finding, advice)
    for side in matched.foreign():
        is_one_short = (matched.sign(side) * counts[off] == -1).all()
        # Truncating never gives a time beyond the prediction, in any row.
        everywhere = (matched.column(side, 6) - matched.column(side, 11))[rows] / ambiguity_s
        is_floor = ((everywhere > -1) & (everywhere <= 0)).all()
        if is_one_short and is_floor and nearest == [matched.other(side).name]:
            finding = f"{side.name} truncates the count of ambiguities, and does not round it."
            yield departure("truncated_count", finding, "SPEC-2430")


def _equipment(matched: Matched) -> Cause:
    a_ns, b_ns = (typical(matched.column(side, 10)) * 1e9 for side in (matched.a, matched.b))
    finding = f"The equipment delay is {a_ns:.1f} ns in A and {b_ns:.1f} ns in B."
    band = matched.link.downlink
    values = {
        name: f"{{{band}: {delay_ns:.1f}}}" if band else f"{delay_ns:.1f}"
        for name, delay_ns in (("A", b_ns), ("B", a_ns))
    }
    advice = matched.advice("calibration.equipment_delay_ns", values)
    if np.ptp(known(matched.apart_ns(10))) > ROUNDING_NS:
        finding = f"On average, t{finding[1:]} The difference changes during the pass."
        advice = "Check calibration.equipment_drift, and the calibration runs in the log."
    return Cause("equipment_delay", finding, advice)


def _metres(matched: Matched) -> Iterator[Cause]:
    for side in matched.foreign():
        own, other = matched.column(side, 5), matched.column(matched.other(side), 5)
        ratio = known(own[other > 0] / other[other > 0])
        if len(ratio) and largest(ratio / 1000 - 1) <= _ORBIT_SHARE:
            finding = f"{side.name} has column 5 in metres, and not in kilometres."
            yield departure("distance_in_metres", finding, "SPEC-2720")


def _unlocked(matched: Matched) -> Iterator[Cause]:
    """No column shows the lock. Our log counts such rows, and without it their ranges tell."""
    for side in matched.foreign():
        lone, other = matched.lone_rows(side), matched.other(side)
        counted = other.settings.unlocked_rows
        if not len(lone) or (counted is not None and len(lone) > counted):
            continue
        evidence = f"as many as the log of {other.name} rejects for want of the receiver's lock"
        if len(lone) != counted:
            excess_ns = (side.table.values[6] - side.table.values[11]) * 1e9
            common = np.isfinite(excess_ns)
            common[lone] = False
            if not common.any():
                continue
            time_s = side.table.time_s
            usual_ns = np.interp(time_s[lone], time_s[common], excess_ns[common])
            if np.mean(np.abs(excess_ns[lone] - usual_ns) > _WILD_NS) <= 0.5:
                continue
            evidence = "and most have wild ranges, as rows without the receiver's lock do"
        finding = f"{side.name} has {len(lone)} rows that {other.name} lacks, {evidence}."
        yield departure("unlocked_rows", finding, "SPEC-2350")
