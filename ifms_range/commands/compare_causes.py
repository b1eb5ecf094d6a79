"""Causes that show in column 7 alone: the sign of Z, the transponder, and Klobuchar unscaled.

Departures that show in column 11: the Shapiro delay and the troposphere.

A table holds no geometry. But where its light time is that to Mars or Venus, ERFA's planetary
series give the geometry well enough to size each effect, without a kernel.

Why two tables differ.

Column 7 is column 6 less column 10 and the other delays. Each column's share is taken out in
turn, so that several causes can stand together and what fits none is still reported.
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
    Matched,
    Side,
    departure,
    known,
    largest,
    typical,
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
# One leg's direction stands for both, and the models differ in their local time.
_KLOBUCHAR_SHARE = 0.2
# The mean of a quarter of these rows has the rounding down to 0.06 ns; three times that is allowed.
_LEAST_ROWS, _QUARTER_NS = 200, 0.2
# Enough for a pass from rise to set, with the model's step between day and night.
_DEGREE, _SMOOTH_SHARE = 4, 0.03
_SIGNS = {"subtract": 1, "add": -1}


@dataclass(frozen=True)
class _Setup:
    """The catalogue's constants for one reading of what the tables are of."""

    bands: str
    station: str
    z_ns: float  # zero if the catalogue has none
    transponder_ns: dict[int, float]
    uplink_hz: float | None

    def downlink_hz(self, band: str) -> float:
        above, below = RATIOS[f"{self.bands[0]}/{band}"]
        return (self.uplink_hz or np.nan) * above / below

    def per_hz2(self) -> float:
        """Both legs' plasma delay is in proportion to this."""
        return (self.uplink_hz or np.nan) ** -2 + self.downlink_hz(self.bands[-1]) ** -2


def explain_delays(matched: Matched, apart_ns: Floats) -> tuple[list[Cause], Floats]:
    """The causes that fit what is left of column 7, B minus A, and what they leave in turn."""
    if not len(known(apart_ns)):
        return [], apart_ns
    setups = list(_setups(matched))
    # Each table has rounded the mean of its own equipment delays.
    slack_ns = _MEAN_NS + (0.5 if known(matched.apart_ns(10)).any() else 0.0)
    fits = [
        fit
        for setup in setups
        for given_ns in _readings(matched, setup, apart_ns)
        for fit in _constants(matched, setup, given_ns, slack_ns)
    ]
    if fits:
        return min(fits, key=lambda fit: abs(typical(fit[1])))
    for setup, side in product(setups, matched.foreign()):
        if causes := _klobuchar(matched, setup, side, apart_ns):
            return causes, apart_ns * 0
    return [], apart_ns


def _applied_ns(matched: Matched, side: Side) -> Floats:
    """The transponder delay, Z and the plasma that a table has taken off."""
    observed_s, calibrated_s, equipment_s = (matched.column(side, n) for n in (6, 7, 10))
    return (observed_s - calibrated_s - equipment_s) * 1e9


def _setups(matched: Matched) -> Iterator[_Setup]:
    link = matched.link
    applied_ns = [typical(_applied_ns(matched, side)) for side in (matched.a, matched.b)]
    # The two transponders differ by only 2 ns in S/X, so that rare link needs a label's word.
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
            yield _Setup(bands, station.name, z_ns, delays_ns, uplink_hz)


def _readings(matched: Matched, setup: _Setup, apart_ns: Floats) -> Iterator[Floats]:
    """Where column 9 gave the plasma delay, a change in it has come back into column 7."""
    yield apart_ns
    differential_ns = matched.apart_ns(9)
    if setup.uplink_hz and known(differential_ns).any():
        gain = setup.per_hz2() / (setup.downlink_hz("S") ** -2 - setup.downlink_hz("X") ** -2)
        yield apart_ns + gain * np.where(np.isnan(differential_ns), 0, typical(differential_ns))


def _z_options(matched: Matched, setup: _Setup) -> Iterator[tuple[list[Cause], float]]:
    """Each way in which the signs can stand, given the labels, and its effect on B minus A."""
    stated_a, stated_b = matched.a.settings.z_sign, matched.b.settings.z_sign
    yield [], 0.0
    if not setup.z_ns:
        return
    for a, b in (("subtract", "add"), ("add", "subtract")):
        if stated_a in ("", a) and stated_b in ("", b):
            finding = (
                f"A {a}s the Z-correction and B {b}s it. Twice that of {setup.station} is"
                f" {2 * setup.z_ns:.2f} ns in {setup.bands}."
            )
            advice = matched.advice("calibration.z_correction_sign", {"A": b, "B": a})
            yield [Cause("z_sign", finding, advice)], (_SIGNS[a] - _SIGNS[b]) * setup.z_ns


def _transponder_options(matched: Matched, setup: _Setup) -> Iterator[tuple[list[Cause], float]]:
    stated_a, stated_b = matched.a.settings.transponder, matched.b.settings.transponder
    yield [], 0.0
    for (a, a_ns), (b, b_ns) in product(setup.transponder_ns.items(), repeat=2):
        if a_ns != b_ns and stated_a in (None, a) and stated_b in (None, b):
            finding = (
                f"A has the delay of transponder {a} and B that of transponder {b}:"
                f" {a_ns:g} and {b_ns:g} ns in {setup.bands}."
            )
            advice = matched.advice("calibration.transponder", {"A": str(b), "B": str(a)})
            yield [Cause("transponder", finding, advice)], a_ns - b_ns


def _constants(
    matched: Matched, setup: _Setup, apart_ns: Floats, slack_ns: float
) -> Iterator[tuple[list[Cause], Floats]]:
    values_ns = known(apart_ns)
    spread_ns = float(np.abs(values_ns - values_ns.mean()).max())
    # Rounding alone scatters the rows by less than this.
    is_constant = spread_ns <= ROUNDING_NS and values_ns.std() <= _MEAN_NS
    for (z, z_ns), (transponder, transponder_ns) in product(
        _z_options(matched, setup), _transponder_options(matched, setup)
    ):
        left_ns = apart_ns - z_ns - transponder_ns
        off_ns = abs(typical(left_ns))
        if is_constant:
            fits = off_ns <= slack_ns
        else:
            # Two plasma corrections can hide a transponder's few nanoseconds, but not twice Z.
            is_small = spread_ns < setup.z_ns / 4 and off_ns <= slack_ns + values_ns.std()
            fits = bool(z) and not transponder and is_small
        if fits:
            yield z + transponder, left_ns


def _klobuchar(matched: Matched, setup: _Setup, side: Side, apart_ns: Floats) -> list[Cause]:
    """Whether `side` took off one leg's delay at L1 where the other took both legs' at its own."""
    other = matched.other(side)
    applied_ns = _applied_ns(matched, other)
    rows = np.isfinite(apart_ns + applied_ns)
    if not setup.uplink_hz or not setup.z_ns or rows.sum() < _LEAST_ROWS:
        return []
    scale = GPS_L1_HZ**2 * setup.per_hz2()
    for (z, z_ns), delay_ns, sign in product(
        _z_options(matched, setup), setup.transponder_ns.values(), _SIGNS.values()
    ):
        scaled_ns = applied_ns[rows] - delay_ns - sign * setup.z_ns
        at_l1_ns = scaled_ns - matched.sign(side) * (apart_ns[rows] - z_ns)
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
            and np.ptp(scaled - expected) <= _QUARTER_NS + _KLOBUCHAR_SHARE * np.ptp(expected)
            and abs((scaled - expected).mean()) <= 0.5 + _KLOBUCHAR_SHARE * expected.mean()
        ):
            finding = (
                f"{side.name} takes off {at_l1.mean():.1f} ns for the plasma, and {other.name}"
                f" {scaled.mean():.1f} ns: Klobuchar's delay at GPS L1, unscaled, fits that."
            )
            return [*z, departure("klobuchar_unscaled", finding, "SPEC-2615")]
    return []


def _is_smooth(time_s: Floats, delay_ns: Floats) -> bool:
    """A model of the ionosphere follows a low polynomial to within rounding, and noise does not."""
    powers = np.vander((time_s - time_s.mean()) / max(np.ptp(time_s), 1.0), _DEGREE + 1)
    left_ns = delay_ns - powers @ np.linalg.lstsq(powers, delay_ns)[0]
    return bool(left_ns.std() <= _MEAN_NS + _SMOOTH_SHARE * delay_ns.mean())


_PLANETS = {"VENUS": 2, "MARS": 4}  # as ERFA numbers them
_JD_OF_DAY_0 = 2451544.5
_MOST_ROWS = 500  # the effects are smooth, so a sample of the rows shows them
# The size of an orbit, the series' error and the planet's motion in a light time are all less.
_NEAR_PLANET_KM = 2e5
# The series' error near the Sun, and room for a troposphere that differs too.
_SHAPIRO_SHARE = 0.01
# Real weather moves either term of the troposphere by up to this from the standard atmosphere's.
_WEATHER_SHARE = 0.12
_SHAPE_SHARE = 0.02  # the weather changes during a pass


@dataclass(frozen=True)
class _Sky:
    time_s: Floats
    twlt_s: Floats
    earth_km: Floats  # from the Sun
    planet_km: Floats


def explain_prediction(matched: Matched, column_7_ns: Floats) -> tuple[list[Cause], bool]:
    """The causes that account for column 11, and whether column 7 has moved with it."""
    apart_ns = matched.apart_ns(11)
    rows = np.flatnonzero(np.isfinite(apart_ns))
    if largest(apart_ns) <= ROUNDING_NS:
        return [], False
    rows = np.union1d(rows[:: -(-len(rows) // _MOST_ROWS)], np.nanargmax(np.abs(apart_ns)))
    sky = _sky(matched, matched.time_s[rows], matched.column(matched.a, 11)[rows])
    if sky is None:
        return [], False
    shapiro_ns = 2e9 * light_time.shapiro_s([SUN], sky.earth_km, sky.planet_km)[0]
    for side in matched.foreign():
        excess_ns = matched.sign(side) * apart_ns[rows]
        if (np.abs(excess_ns + shapiro_ns) <= _SHAPIRO_SHARE * shapiro_ns).all():
            size = f"the Sun's Shapiro delay, {shapiro_ns.mean() / 1000:.1f} us,"
            # Column 7 has either all of it or none, give or take the far smaller delays.
            if abs(typical((column_7_ns - apart_ns)[rows])) < shapiro_ns.min() / 10:
                finding = f"{side.name} takes {size} from column 7 and not into column 11."
                return [departure("shapiro_moved", finding, "SPEC-2566")], True
            finding = f"{side.name} leaves {size} out of column 11."
            return [departure("shapiro_left_out", finding, "SPEC-2566")], False
        for station in matched.stations():
            if causes := _troposphere(side.name, excess_ns, sky, station):
                return causes, False
    return [], False


def _sky(matched: Matched, time_s: Floats, twlt_s: Floats) -> _Sky | None:
    days = (time_s - twlt_s / 2) / timescale.DAY_S
    earth_km = erfa.epv00(_JD_OF_DAY_0, days)[0]["p"] * AU_KM
    for target in (each.target for each in matched.spacecraft() if each.target in _PLANETS):
        planet_km = erfa.plan94(_JD_OF_DAY_0, days, _PLANETS[target])["p"] * AU_KM
        off_km = length(planet_km - earth_km) - twlt_s / 2 * SPEED_OF_LIGHT_KM_S
        if largest(off_km) < _NEAR_PLANET_KM:
            return _Sky(time_s, twlt_s, earth_km, planet_km)
    return None


def _troposphere(name: str, excess_ns: Floats, sky: _Sky, station: Station) -> list[Cause]:
    if station.position_m is None:
        return []
    longitude, latitude, height_m = erfa.gc2gd(erfa.WGS84, station.position_m)
    air = troposphere.air(*map(np.array, troposphere.standard_weather(float(height_m))))
    zenith = erfa.s2c(longitude, latitude)
    down_deg, up_deg = (
        _elevation_deg(sky, t, zenith) for t in (sky.time_s, sky.time_s - sky.twlt_s)
    )
    if min(down_deg.min(), up_deg.min()) < 0:
        return []
    down_m, up_m = (troposphere.hopfield_m(air, each) for each in (down_deg, up_deg))
    wet_down_m, wet_up_m = (_wet_misprint_m(air, each) for each in (down_deg, up_deg))
    doubled = departure(
        "troposphere_doubled",
        f"{name} has twice the downlink's troposphere in column 11, and not each leg's own.",
        "SPEC-2560",
    )
    wet = departure(
        "wet_term",
        f"{name} has the troposphere's wet term as it is misprinted, which makes it negative.",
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
        left_ns = excess_ns - scale * model_ns
        has_shape = (np.abs(left_ns) <= ROUNDING_NS / 2 + _SHAPE_SHARE * np.abs(model_ns)).all()
        # A constant, which an orbit can give as well, must not do as well as the model.
        if abs(scale - 1) <= _WEATHER_SHARE and has_shape and left_ns.std() < excess_ns.std():
            fits.append((float(left_ns.std()), causes))
    return min(fits, key=lambda each: each[0])[1] if fits else []


def _elevation_deg(sky: _Sky, time_s: Floats, zenith: Floats) -> Floats:
    days = timescale.fractional_days(time_s)
    to_earth = erfa.c2t00b(_JD_OF_DAY_0, days, _JD_OF_DAY_0, days, 0.0, 0.0)
    towards_km = sky.planet_km - sky.earth_km
    sine = dot(zenith @ to_earth, towards_km) / length(towards_km)
    return np.degrees(np.arcsin(sine))


def _wet_misprint_m(air: troposphere.Air, elevation_deg: Floats) -> Floats:
    """What the wet term of SPEC-2560, as printed, has over Hopfield's."""
    kelvin = air.temperature_k
    zenith_m = 1e-6 / 5 * 11000 * -12.96 * kelvin * (1 - air.vapour_hpa / kelvin**2)
    excess_m: Floats = zenith_m / np.sin(np.radians(np.sqrt(elevation_deg**2 + 2.25)))
    return excess_m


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

    predicted, has_moved = explain_prediction(matched, column_7_ns + equipment_ns)
    if predicted:
        del left[11]
    if has_moved:
        column_7_ns = column_7_ns - apart[11]

    fixed, left[7] = explain_delays(matched, column_7_ns + equipment_ns)
    is_applied = True
    if largest(equipment_ns) > ROUNDING_NS and largest(left[7]) > ROUNDING_NS:
        without, without_ns = explain_delays(matched, column_7_ns)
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
