"""Causes that show in column 7 alone: the sign of Z, the transponder, and Klobuchar unscaled."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from ifms_range.arrays import Floats
from ifms_range.physics.constants import GPS_L1_HZ
from ifms_range.records.bands import RATIOS
from ifms_range.tasks.comparing.matched import (
    ROUNDING_NS,
    Cause,
    Matched,
    departure,
    known,
    typical,
)
from ifms_range.tasks.comparing.sides import Side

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


def explain(matched: Matched, apart_ns: Floats) -> tuple[list[Cause], Floats]:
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
