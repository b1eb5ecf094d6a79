"""Explain why two Level 2 ranging tables differ.

The calibrated range (column 7) is the observed range (column 6) minus the equipment delay (column
10) and the other delays. Each column's contribution is removed in turn, so several causes can be
found together, and any remainder is reported.

Column 7 alone shows the sign of the Z-correction, the transponder delay and an unscaled Klobuchar
delay. The prediction (column 11) shows the Shapiro delay and the troposphere. A table has no
geometry, but for Mars and Venus, ERFA's planetary series give it well enough without a kernel.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import erfa
import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats
from ifms_range.commands.compared_tables import (
    ROUNDING_NS,
    Cause,
    MatchedTables,
    Side,
    departure,
    finite,
    finite_mean,
    max_abs,
)
from ifms_range.inputs.recordings import RATIOS
from ifms_range.options.catalogue import Station
from ifms_range.physics import light_time, troposphere
from ifms_range.physics.constants import (
    AU_KM,
    GPS_L1_HZ,
    IFMS_CLOCK_HZ,
    SPEED_OF_LIGHT_KM_S,
    SPEED_OF_LIGHT_M_S,
    SUN,
)
from ifms_range.physics.geometry import dot, length

# A constant that was rounded is half a nanosecond off; the rest is for the mean's own noise.
_MEAN_NS = 0.75
_NIGHT_AT_L1_NS = 5.0  # the least that Klobuchar's model gives (SPEC-2620)
# One leg's direction is used for both, and the models differ in their local time.
_KLOBUCHAR_TOLERANCE = 0.2
# The mean of a quarter of these rows has the rounding down to 0.06 ns; three times that is allowed.
_MIN_ROWS, _QUARTER_NS = 200, 0.2
# Enough for a pass from rise to set, with the model's step between day and night.
_DEGREE, _SMOOTH_TOLERANCE = 4, 0.03
_SIGNS = {"subtract": 1, "add": -1}

_PLANETS = {"VENUS": 2, "MARS": 4}  # as ERFA numbers them
_JD_OF_DAY_0 = 2451544.5
_MAX_ROWS = 500  # the effects are smooth, so a sample of the rows shows them
# The size of an orbit, the series' error and the planet's motion in a light time are all less.
_NEAR_PLANET_KM = 2e5
# The series' error near the Sun, and a margin for a troposphere that differs too.
_SHAPIRO_TOLERANCE = 0.01
# Real weather moves either term of the troposphere by up to this from the standard atmosphere's.
_WEATHER_TOLERANCE = 0.12
_SHAPE_TOLERANCE = 0.02  # the weather changes during a pass

_MIN_AMBIGUITY_S = 2**14 / IFMS_CLOCK_HZ  # the lowest valid code, and no tone is above the clock
# Each trial divisor is another chance for an arbitrary offset to fit. That matters only in a
# table so short that its own count never steps, and the trials stop at this chance in all.
_FALSE_MATCH_PROBABILITY = 0.1
_ORBIT_TOLERANCE = 0.01  # two orbits agree on the distance from the target far better than this
_OUTLIER_NS = 1000.0  # no orbit, plasma or noise moves a residual so far from its neighbours'


@dataclass(frozen=True)
class _Configuration:
    """The catalogue's constants for one possible spacecraft, station and link of the tables."""

    bands: str
    station: str
    z_ns: float  # zero if the catalogue has none
    transponder_ns: dict[int, float]
    uplink_hz: float | None

    def downlink_hz(self, band: str) -> float:
        above, below = RATIOS[f"{self.bands[0]}/{band}"]
        return (self.uplink_hz or np.nan) * above / below

    def per_hz2(self) -> float:
        """Return the sum of 1/f^2 over both legs, to which the plasma delay is proportional."""
        return (self.uplink_hz or np.nan) ** -2 + self.downlink_hz(self.bands[-1]) ** -2


@dataclass(frozen=True)
class _Geometry:
    """The heliocentric positions of the Earth and the target planet at the sampled rows."""

    time_s: Floats
    twlt_s: Floats
    earth_km: Floats  # from the Sun
    planet_km: Floats


def explain(matched: MatchedTables, tolerance_ns: float) -> tuple[list[Cause], list[str]]:
    """Return the causes that fit the differences, and a sentence for each unexplained remainder."""
    differences = {number: matched.difference_ns(number) for number in range(6, 13)}
    remaining = {6: differences[6], 8: differences[8], 11: differences[11]}
    causes = list(_ambiguities(matched))
    if causes:
        remaining[6] = differences[8]
    column_7_ns = differences[7] - np.nan_to_num(differences[6])
    equipment_ns = np.nan_to_num(differences[10])

    predicted, has_moved = _explain_prediction(matched, column_7_ns + equipment_ns)
    if predicted:
        del remaining[11]
    if has_moved:
        column_7_ns = column_7_ns - differences[11]

    fixed, remaining[7] = _explain_delays(matched, column_7_ns + equipment_ns)
    is_applied = True
    if max_abs(equipment_ns) > ROUNDING_NS and max_abs(remaining[7]) > ROUNDING_NS:
        without, without_ns = _explain_delays(matched, column_7_ns)
        if max_abs(without_ns) <= ROUNDING_NS:
            fixed, remaining[7], is_applied = without, without_ns, False
    if not is_applied:
        remaining[10] = differences[10]
    elif max_abs(equipment_ns) > min(tolerance_ns, ROUNDING_NS / 2):
        causes.append(_equipment(matched))
    causes += [*fixed, *predicted, *_metres(matched), *_unlocked(matched)]

    if not any(cause.name in ("z_sign", "transponder", "equipment_delay") for cause in causes):
        remaining[9] = differences[
            9
        ]  # each of those moves it by an amount that needs the other band
    remaining[12] = differences[12] - np.nan_to_num(differences[7]) + np.nan_to_num(differences[11])
    least_ns = max(tolerance_ns, ROUNDING_NS) if causes else tolerance_ns
    return causes, [
        _unexplained(number, remainder_ns)
        for number, remainder_ns in sorted(remaining.items())
        if max_abs(remainder_ns) > least_ns and max_abs(differences[number]) > tolerance_ns
    ]


def _unexplained(number: int, remainder_ns: Floats) -> str:
    where = {
        7: " Look at the transponder delay, the Z-correction and the plasma.",
        10: " Column 7 does not change with it.",
        11: " Look at the orbit, the planetary ephemeris, the station and the troposphere.",
        12: " Columns 7 and 11 do not explain it.",
    }
    return (
        f"Column {number}: {finite_mean(remainder_ns):+.2f} ns on average, and up to"
        f" {max_abs(remainder_ns):.2f} ns, fits no known cause.{where.get(number, '')}"
    )


def _ambiguities(matched: MatchedTables) -> Iterator[Cause]:
    """Yield the causes of a difference by whole range ambiguities."""
    a, b = matched.a, matched.b
    a_s, b_s = (matched.column(side, 6) - matched.column(side, 8) for side in (a, b))
    delay_s = np.fmax(matched.column(a, 8), matched.column(b, 8))
    if not np.isfinite(a_s + b_s).any():  # one table's delay is used for both
        a_s, b_s = (matched.column(side, 6) - delay_s for side in (a, b))
    rows = np.isfinite(a_s + b_s)
    if max_abs(matched.difference_ns(6)[rows]) < _MIN_AMBIGUITY_S * 1e9:
        return
    ambiguity_s = _ambiguity_s(a_s[rows], b_s[rows], max_abs(delay_s))
    if ambiguity_s is None:
        return
    counts = np.where(rows, np.rint((b_s - a_s) / ambiguity_s), 0)
    off = counts != 0
    if not off.any():
        return
    low, high = int(counts[off].min()), int(counts[off].max())
    message = (
        f"B differs from A by whole ambiguities of {ambiguity_s:.9f} s:"
        f" {low:+d}{f' to {high:+d}' if high != low else ''} in {off.sum()} of {rows.sum()} rows."
    )
    excess = {
        side.name: (matched.column(side, 6) - matched.column(side, 11))[off] / ambiguity_s
        for side in (a, b)
    }
    nearest = [name for name, each in excess.items() if (np.abs(each) <= 0.5).all()]
    advice = (
        "Each table takes the count from its own prediction: check the orbits used for column 11."
    )
    if len(nearest) == 1:
        advice = f"Trust {nearest[0]}, whose count is the nearest to its prediction."
    yield Cause("ambiguity", message, advice)
    for side in matched.foreign():
        is_one_short = (matched.sign(side) * counts[off] == -1).all()
        # Truncating never gives a time beyond the prediction, in any row.
        everywhere = (matched.column(side, 6) - matched.column(side, 11))[rows] / ambiguity_s
        is_floor = ((everywhere > -1) & (everywhere <= 0)).all()
        if is_one_short and is_floor and nearest == [matched.other(side).name]:
            message = f"{side.name} truncates the count of ambiguities, and does not round it."
            yield departure("truncated_count", message, "SPEC-2430")


def _ambiguity_s(a_s: Floats, b_s: Floats, longest_delay_s: float) -> float | None:
    """Return the range ambiguity: the longest time that divides column 6 minus 8 in both tables."""
    multiples_s = np.concatenate([a_s, b_s])
    steps_s = np.abs(np.concatenate([np.diff(a_s), np.diff(b_s), b_s - a_s]))
    steps_s = steps_s[steps_s > _MIN_AMBIGUITY_S]
    top_s, rounding_s = float(multiples_s.max()), ROUNDING_NS * 1e-9
    if not len(steps_s) or top_s < steps_s.min():
        return None
    step_s = float(steps_s.min())
    # The chance that k fits by luck is 2 x rounding x top x k / step^2.
    most = min(
        step_s * np.sqrt(_FALSE_MATCH_PROBABILITY / (rounding_s * top_s)), step_s / _MIN_AMBIGUITY_S
    )
    for divisor in range(1, max(int(most), 1) + 1):
        ambiguity_s = top_s / round(top_s / step_s * divisor)
        if ambiguity_s + rounding_s < longest_delay_s:  # a delay is less than its ambiguity
            break
        off_s = multiples_s - np.rint(multiples_s / ambiguity_s) * ambiguity_s
        if abs(ambiguity_s * divisor - step_s) <= rounding_s and max_abs(off_s) <= rounding_s:
            return ambiguity_s
    return None


def _equipment(matched: MatchedTables) -> Cause:
    a_ns, b_ns = (finite_mean(matched.column(side, 10)) * 1e9 for side in (matched.a, matched.b))
    message = f"The equipment delay is {a_ns:.1f} ns in A and {b_ns:.1f} ns in B."
    band = matched.link.downlink
    values = {
        name: f"{{{band}: {delay_ns:.1f}}}" if band else f"{delay_ns:.1f}"
        for name, delay_ns in (("A", b_ns), ("B", a_ns))
    }
    advice = matched.advice("calibration.equipment_delay_ns", values)
    if np.ptp(finite(matched.difference_ns(10))) > ROUNDING_NS:
        message = f"On average, t{message[1:]} The difference changes during the pass."
        advice = "Check calibration.equipment_drift, and the calibration runs in the log."
    return Cause("equipment_delay", message, advice)


def _metres(matched: MatchedTables) -> Iterator[Cause]:
    for side in matched.foreign():
        own, other = matched.column(side, 5), matched.column(matched.other(side), 5)
        ratio = finite(own[other > 0] / other[other > 0])
        if len(ratio) and max_abs(ratio / 1000 - 1) <= _ORBIT_TOLERANCE:
            message = f"{side.name} has column 5 in metres, and not in kilometres."
            yield departure("distance_in_metres", message, "SPEC-2720")


def _unlocked(matched: MatchedTables) -> Iterator[Cause]:
    """Yield a cause if a table has rows that the other rejected for lack of receiver lock.

    No column shows the lock. Our log counts such rows; otherwise their outlying ranges show them.
    """
    for side in matched.foreign():
        unmatched, other = matched.unmatched_rows(side), matched.other(side)
        counted = other.settings.unlocked_rows
        if not len(unmatched) or (counted is not None and len(unmatched) > counted):
            continue
        evidence = f"as many as the log of {other.name} rejects because the receiver was not locked"
        if len(unmatched) != counted:
            excess_ns = (side.table.values[6] - side.table.values[11]) * 1e9
            common = np.isfinite(excess_ns)
            common[unmatched] = False
            if not common.any():
                continue
            time_s = side.table.time_s
            usual_ns = np.interp(time_s[unmatched], time_s[common], excess_ns[common])
            if np.mean(np.abs(excess_ns[unmatched] - usual_ns) > _OUTLIER_NS) <= 0.5:
                continue
            evidence = "and most are outliers, as is usual when the receiver is not locked"
        message = f"{side.name} has {len(unmatched)} rows that {other.name} lacks, {evidence}."
        yield departure("unlocked_rows", message, "SPEC-2350")


def _explain_delays(matched: MatchedTables, difference_ns: Floats) -> tuple[list[Cause], Floats]:
    """Return the causes that fit this part of the difference in column 7, and the remainder."""
    if not len(finite(difference_ns)):
        return [], difference_ns
    setups = list(_setups(matched))
    # Each table has rounded the mean of its own equipment delays.
    allowance_ns = _MEAN_NS + (0.5 if finite(matched.difference_ns(10)).any() else 0.0)
    fits = [
        fit
        for setup in setups
        for given_ns in _with_differential_range(matched, setup, difference_ns)
        for fit in _constants(matched, setup, given_ns, allowance_ns)
    ]
    if fits:
        return min(fits, key=lambda fit: abs(finite_mean(fit[1])))
    for setup, side in product(setups, matched.foreign()):
        if causes := _klobuchar(matched, setup, side, difference_ns):
            return causes, difference_ns * 0
    return [], difference_ns


def _applied_ns(matched: MatchedTables, side: Side) -> Floats:
    """Return the total transponder delay, Z-correction and plasma delay that a table removed."""
    observed_s, calibrated_s, equipment_s = (matched.column(side, n) for n in (6, 7, 10))
    return (observed_s - calibrated_s - equipment_s) * 1e9


def _setups(matched: MatchedTables) -> Iterator[_Configuration]:
    """Yield each spacecraft, station and link that is consistent with the tables."""
    link = matched.link
    applied_ns = [finite_mean(_applied_ns(matched, side)) for side in (matched.a, matched.b)]
    # The two transponders differ by only 2 ns in S/X, so that rare link must be stated in a label.
    usual = [f"{link.uplink}/{link.downlink}"] if link.uplink else ["X/X", "X/S", "S/S"]
    for bands, craft, station in product(usual, matched.spacecraft(), matched.stations()):
        delays_ns = {n: by[bands] for n, by in craft.transponder_delay_ns.items() if bands in by}
        # An unnamed table is this spacecraft's only if it took off about that much: Z and the
        # plasma are far less than a quarter of it.
        if not link.letter and not any(
            abs(applied - delay) < delay / 4
            for applied in applied_ns
            for delay in delays_ns.values()
        ):
            delays_ns = {}
        if bands.endswith(link.downlink):
            z_ns = station.z_correction_ns.get(bands, 0.0)
            uplink_hz = craft.nominal_uplink_hz.get(bands[0])
            yield _Configuration(bands, station.name, z_ns, delays_ns, uplink_hz)


def _with_differential_range(
    matched: MatchedTables, setup: _Configuration, difference_ns: Floats
) -> Iterator[Floats]:
    """Yield the difference as it is, and then without the effect of a change in column 9.

    If the differential range gave the plasma delay, a change in it also changes column 7.
    """
    yield difference_ns
    differential_ns = matched.difference_ns(9)
    if setup.uplink_hz and finite(differential_ns).any():
        factor = setup.per_hz2() / (setup.downlink_hz("S") ** -2 - setup.downlink_hz("X") ** -2)
        yield difference_ns + factor * np.where(
            np.isnan(differential_ns), 0, finite_mean(differential_ns)
        )


def _z_options(
    matched: MatchedTables, setup: _Configuration
) -> Iterator[tuple[list[Cause], float]]:
    """Yield each pair of Z-correction signs that the labels allow, and its effect on B minus A."""
    stated_a, stated_b = matched.a.settings.z_sign, matched.b.settings.z_sign
    yield [], 0.0
    if not setup.z_ns:
        return
    for a, b in (("subtract", "add"), ("add", "subtract")):
        if stated_a in ("", a) and stated_b in ("", b):
            message = (
                f"A {a}s the Z-correction and B {b}s it. Twice that of {setup.station} is"
                f" {2 * setup.z_ns:.2f} ns in {setup.bands}."
            )
            advice = matched.advice("calibration.z_correction_sign", {"A": b, "B": a})
            yield [Cause("z_sign", message, advice)], (_SIGNS[a] - _SIGNS[b]) * setup.z_ns


def _transponder_options(
    matched: MatchedTables, setup: _Configuration
) -> Iterator[tuple[list[Cause], float]]:
    """Yield each pair of transponders that the logs allow, and its effect on B minus A."""
    stated_a, stated_b = matched.a.settings.transponder, matched.b.settings.transponder
    yield [], 0.0
    for (a, a_ns), (b, b_ns) in product(setup.transponder_ns.items(), repeat=2):
        if a_ns != b_ns and stated_a in (None, a) and stated_b in (None, b):
            message = (
                f"A has the delay of transponder {a} and B that of transponder {b}:"
                f" {a_ns:g} and {b_ns:g} ns in {setup.bands}."
            )
            advice = matched.advice("calibration.transponder", {"A": str(b), "B": str(a)})
            yield [Cause("transponder", message, advice)], a_ns - b_ns


def _constants(
    matched: MatchedTables, setup: _Configuration, difference_ns: Floats, allowance_ns: float
) -> Iterator[tuple[list[Cause], Floats]]:
    """Yield each choice of Z signs and transponders that fits, with its remainder."""
    values_ns = finite(difference_ns)
    spread_ns = float(np.abs(values_ns - values_ns.mean()).max())
    # Rounding alone scatters the rows by less than this.
    is_constant = spread_ns <= ROUNDING_NS and values_ns.std() <= _MEAN_NS
    for (z, z_ns), (transponder, transponder_ns) in product(
        _z_options(matched, setup), _transponder_options(matched, setup)
    ):
        remainder_ns = difference_ns - z_ns - transponder_ns
        off_ns = abs(finite_mean(remainder_ns))
        if is_constant:
            fits = off_ns <= allowance_ns
        else:
            # Two plasma corrections can hide a transponder's few nanoseconds, but not twice Z.
            is_small = spread_ns < setup.z_ns / 4 and off_ns <= allowance_ns + values_ns.std()
            fits = bool(z) and not transponder and is_small
        if fits:
            yield z + transponder, remainder_ns


def _klobuchar(
    matched: MatchedTables, setup: _Configuration, side: Side, difference_ns: Floats
) -> list[Cause]:
    """Return the causes if `side` removed one leg's Klobuchar delay at L1, without scaling it."""
    other = matched.other(side)
    applied_ns = _applied_ns(matched, other)
    rows = np.isfinite(difference_ns + applied_ns)
    if not setup.uplink_hz or not setup.z_ns or rows.sum() < _MIN_ROWS:
        return []
    scale = GPS_L1_HZ**2 * setup.per_hz2()
    for (z, z_ns), delay_ns, sign in product(
        _z_options(matched, setup), setup.transponder_ns.values(), _SIGNS.values()
    ):
        scaled_ns = applied_ns[rows] - delay_ns - sign * setup.z_ns
        at_l1_ns = scaled_ns - matched.sign(side) * (difference_ns[rows] - z_ns)
        scaled, at_l1 = (
            np.array([part.mean() for part in np.array_split(each, 4)])
            for each in (scaled_ns, at_l1_ns)
        )
        expected = scale * at_l1
        # A table shows the scaled delay only to half a nanosecond, which many constants would
        # fit. So the difference must also change during the pass, and the two keep their ratio.
        if (
            at_l1.min() >= _NIGHT_AT_L1_NS - _MEAN_NS
            and np.ptp(at_l1 - scaled) > _QUARTER_NS
            and _is_smooth(matched.time_s[rows], at_l1_ns)
            and np.ptp(scaled - expected) <= _QUARTER_NS + _KLOBUCHAR_TOLERANCE * np.ptp(expected)
            and abs((scaled - expected).mean()) <= 0.5 + _KLOBUCHAR_TOLERANCE * expected.mean()
        ):
            message = (
                f"{side.name} subtracts {at_l1.mean():.1f} ns for the plasma, and {other.name}"
                f" {scaled.mean():.1f} ns: Klobuchar's delay at GPS L1, unscaled, fits that."
            )
            return [*z, departure("klobuchar_unscaled", message, "SPEC-2615")]
    return []


def _is_smooth(time_s: Floats, delay_ns: Floats) -> bool:
    """Return whether the delay follows a low polynomial, as a model does and noise does not."""
    powers = np.vander((time_s - time_s.mean()) / max(np.ptp(time_s), 1.0), _DEGREE + 1)
    remainder_ns = delay_ns - powers @ np.linalg.lstsq(powers, delay_ns)[0]
    return bool(remainder_ns.std() <= _MEAN_NS + _SMOOTH_TOLERANCE * delay_ns.mean())


def _explain_prediction(matched: MatchedTables, column_7_ns: Floats) -> tuple[list[Cause], bool]:
    """Return the causes of the difference in column 11, and whether column 7 has it too."""
    difference_ns = matched.difference_ns(11)
    rows = np.flatnonzero(np.isfinite(difference_ns))
    if max_abs(difference_ns) <= ROUNDING_NS:
        return [], False
    rows = np.union1d(rows[:: -(-len(rows) // _MAX_ROWS)], np.nanargmax(np.abs(difference_ns)))
    geometry = _planet_geometry(matched, matched.time_s[rows], matched.column(matched.a, 11)[rows])
    if geometry is None:
        return [], False
    shapiro_ns = 2e9 * light_time.shapiro_s([SUN], geometry.earth_km, geometry.planet_km)[0]
    for side in matched.foreign():
        excess_ns = matched.sign(side) * difference_ns[rows]
        if (np.abs(excess_ns + shapiro_ns) <= _SHAPIRO_TOLERANCE * shapiro_ns).all():
            size = f"the Sun's Shapiro delay, {shapiro_ns.mean() / 1000:.1f} us,"
            # Column 7 has either all of it or none, give or take the far smaller delays.
            if abs(finite_mean((column_7_ns - difference_ns)[rows])) < shapiro_ns.min() / 10:
                message = (
                    f"{side.name} subtracts {size} from column 7, instead of adding it to column"
                    " 11."
                )
                return [departure("shapiro_moved", message, "SPEC-2566")], True
            message = f"{side.name} leaves {size} out of column 11."
            return [departure("shapiro_left_out", message, "SPEC-2566")], False
        for station in matched.stations():
            if causes := _troposphere(side.name, excess_ns, geometry, station):
                return causes, False
    return [], False


def _planet_geometry(matched: MatchedTables, time_s: Floats, twlt_s: Floats) -> _Geometry | None:
    """Return the geometry of the planet whose distance matches the light time, or None."""
    days = (time_s - twlt_s / 2) / timescale.DAY_S
    earth_km = erfa.epv00(_JD_OF_DAY_0, days)[0]["p"] * AU_KM
    for target in (each.target for each in matched.spacecraft() if each.target in _PLANETS):
        planet_km = erfa.plan94(_JD_OF_DAY_0, days, _PLANETS[target])["p"] * AU_KM
        off_km = length(planet_km - earth_km) - twlt_s / 2 * SPEED_OF_LIGHT_KM_S
        if max_abs(off_km) < _NEAR_PLANET_KM:
            return _Geometry(time_s, twlt_s, earth_km, planet_km)
    return None


def _troposphere(
    name: str, excess_ns: Floats, geometry: _Geometry, station: Station
) -> list[Cause]:
    """Return the known errors in the troposphere model that fit a table's excess in column 11."""
    if station.position_m is None:
        return []
    longitude, latitude, height_m = erfa.gc2gd(erfa.WGS84, station.position_m)
    air = troposphere.air(*map(np.array, troposphere.standard_weather(float(height_m))))
    zenith = erfa.s2c(longitude, latitude)
    down_deg, up_deg = (
        _elevation_deg(geometry, t, zenith)
        for t in (geometry.time_s, geometry.time_s - geometry.twlt_s)
    )
    if min(down_deg.min(), up_deg.min()) < 0:
        return []
    down_m, up_m = (troposphere.hopfield_m(air, each) for each in (down_deg, up_deg))
    wet_down_m, wet_up_m = (_wet_misprint_m(air, each) for each in (down_deg, up_deg))
    doubled = departure(
        "troposphere_doubled",
        f"{name} has twice the downlink's troposphere in column 11, instead of the sum of uplink"
        " and downlink.",
        "SPEC-2560",
    )
    wet = departure(
        "wet_term",
        f"{name} uses the misprinted formula for the troposphere's wet term, which makes that term"
        " negative.",
        "SPEC-2560",
    )
    fits = []
    for causes, model_m in (
        ([doubled], down_m - up_m),
        ([wet], wet_down_m + wet_up_m),
        ([doubled, wet], down_m - up_m + 2 * wet_down_m),
    ):
        model_ns = model_m / SPEED_OF_LIGHT_M_S * 1e9
        scale = excess_ns @ model_ns / (model_ns @ model_ns)
        remainder_ns = excess_ns - scale * model_ns
        has_shape = (
            np.abs(remainder_ns) <= ROUNDING_NS / 2 + _SHAPE_TOLERANCE * np.abs(model_ns)
        ).all()
        # A constant, which an orbit can give as well, must not do as well as the model.
        if (
            abs(scale - 1) <= _WEATHER_TOLERANCE
            and has_shape
            and remainder_ns.std() < excess_ns.std()
        ):
            fits.append((float(remainder_ns.std()), causes))
    return min(fits, key=lambda each: each[0])[1] if fits else []


def _elevation_deg(geometry: _Geometry, time_s: Floats, zenith: Floats) -> Floats:
    days = timescale.fractional_days(time_s)
    to_earth = erfa.c2t00b(_JD_OF_DAY_0, days, _JD_OF_DAY_0, days, 0.0, 0.0)
    towards_km = geometry.planet_km - geometry.earth_km
    sine = dot(zenith @ to_earth, towards_km) / length(towards_km)
    return np.degrees(np.arcsin(sine))


def _wet_misprint_m(air: troposphere.Air, elevation_deg: Floats) -> Floats:
    """Return the wet term of SPEC-2560, as printed, minus Hopfield's wet term."""
    kelvin = air.temperature_k
    zenith_m = 1e-6 / 5 * 11000 * -12.96 * kelvin * (1 - air.vapour_hpa / kelvin**2)
    excess_m: Floats = zenith_m / np.sin(np.radians(np.sqrt(elevation_deg**2 + 2.25)))
    return excess_m
