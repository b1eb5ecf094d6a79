"""Doubts from the fit of a band: steps, gaps, outliers, burns and noise."""

from collections.abc import Iterator

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Mask, runs
from ifms_range.excerpts import some_of
from ifms_range.options import remedies
from ifms_range.physics import ranging
from ifms_range.physics.constants import STORM, USUAL_ELECTRONS_CM3
from ifms_range.physics.model.terms import NS_PER_M
from ifms_range.quality.doubt import CHECK, GOOD, SUSPECT, Doubt, Flag, intervals, some_rows
from ifms_range.quality.stretches import CLEAR_MAJORITY, RateChange, Stretches
from ifms_range.records.solution import Band

NOISY_S = 10e-9  # four times the real pass's
NOISY_IN_PART_S = 30e-9  # the tone level has then fallen by over 20 dB
_MANY_OUTLIERS, _FEW_OUTLIERS = 0.01, 2
_MOST_INTERVALS = 8  # that a remedy lists
FASTEST_PLASMA_NS_S = 0.5  # a mass ejection changes the S-band delay at about half this rate
_STORM_RISE_S = 1800.0  # in which a mass ejection reaches its height


def doubts(band: Band, found: Stretches) -> Iterator[Doubt]:
    if found.slips:
        yield _about_slips(band, found)
    if found.unchecked:
        yield _about_gaps(band, found)
    if found.outlier.any():
        yield _about_outliers(band, found)
    if burns := [each for each in found.rate_changes if each.is_in_kd1 is not False]:
        yield _about_burns(band, burns)
    yield from drifts(band, found)
    yield from _about_the_noise(band, found)


def drifts(band: Band, found: Stretches) -> Iterator[Doubt]:
    """Yield a doubt about the changes of rate that KD-1 denies, and that are fast for plasma."""
    denied = [each for each in found.rate_changes if each.is_in_kd1 is False]
    if fast := [each for each in denied if abs(each.change.rate_ns_s) > FASTEST_PLASMA_NS_S]:
        yield _about_drifts(band, fast)


def burns_m_s(found: Stretches) -> float:
    """The sum of the burns that KD-1 does not deny, along the line of sight."""
    rates = (abs(r.change.rate_ns_s) for r in found.rate_changes if r.is_in_kd1 is not False)
    return sum(rates) / NS_PER_M


def _about_slips(band: Band, found: Stretches) -> Doubt:
    time_s, period_ns = band.time_s, 1e9 / band.measurement.samples.tone_hz[0]
    described, is_receivers = [], False
    for step in found.slips:
        count = ranging.whole_periods(step.height_ns, period_ns, 3 * step.sigma_ns)
        is_receivers |= bool(count)
        periods = f", which is {count:+d} tone periods" if count else ""
        described.append(
            f"by {step.height_ns:.0f} ns at {timescale.iso(time_s[step.row])}{periods}"
        )
    why = "The receiver has slipped" if is_receivers else "Either the orbit or the equipment jumps"
    side = "One pass cannot tell which side is right, so all rows are withheld"
    if found.sound.any():
        side = f"The rows off the most common level are withheld: {some_rows(time_s, found.astray)}"
    size_ns = max(abs(step.height_ns) for step in found.slips)
    return Doubt(
        SUSPECT if size_ns > period_ns / 2 else CHECK,
        "step",
        f"The residual steps {some_of(described, 3, '; ')}. {why}. {side}.",
        f"Compare each side with neighbouring passes. {_how_to_cut(band, found)}",
        size_ns,
        Flag.DOUBTFUL_STEP,
        found.astray,
        withholds=True,
    )


def _how_to_cut(band: Band, found: Stretches) -> str:
    if found.sound.any():
        return f"If the withheld side is the wrong one, add {_excluding(band, found.astray)}."
    return _either_side(band, found.slips[0].row)


def _either_side(band: Band, row: int) -> str:
    later = np.arange(len(band.time_s)) >= row
    return (
        f"If the later rows are wrong, add {_excluding(band, later)}; if the earlier are,"
        f" {_excluding(band, ~later)}."
    )


def _excluding(band: Band, rows: Mask) -> str:
    return remedies.exclude(band.origin.name, intervals(band.time_s, rows))


def _about_gaps(band: Band, found: Stretches) -> Doubt:
    time_s, first = band.time_s, found.unchecked[0]
    described = [
        f"{gap.height_ns:+.0f} +- {gap.sigma_ns:.0f} ns across the gap that ends at"
        f" {timescale.iso(time_s[gap.row])}"
        for gap in found.unchecked
    ]
    period_ns = 1e9 / band.measurement.samples.tone_hz[0]
    beyond = np.arange(len(time_s)) >= first.row
    return Doubt(
        CHECK,
        "unchecked gap",
        f"The residual steps by {some_of(described, 3, '; ')}, so a slip of {period_ns:.0f} ns can"
        f" be neither found nor ruled out. What follows is flagged: {some_rows(time_s, beyond)}.",
        "Use a better orbit; or hold both sides against neighbouring passes, and if they agree,"
        f" add {remedies.accept(band.origin.name, 'unchecked gap')}.",
        period_ns,
        Flag.UNCHECKED_GAP,
        beyond,
    )


def _about_outliers(band: Band, found: Stretches) -> Doubt:
    """A few lone ones need no warning. At an end, they may be all that is left of the truth."""
    time_s, wild, residual_s = band.time_s, found.outlier, band.uncorrected_residual_s
    kept = ~wild
    off_s = np.abs(residual_s[wild] - np.interp(time_s[wild], time_s[kept], residual_s[kept]))
    is_many = wild.sum() > max(_MANY_OUTLIERS * len(wild), _FEW_OUTLIERS)
    is_a_burst = np.convolve(wild, np.ones(4), "valid").max() == 4
    remedy = ""
    if wild[0] or wild[-1] or found.may_be_right.any():
        which = "at an end of the pass" if wild[0] or wild[-1] else "nearest to the prediction"
        remedy = (
            f"Those {which} may be the only right ones: hold the others against neighbouring"
            " passes before you exclude any."
        )
    elif (is_many or is_a_burst) and len(runs(wild)) <= _MOST_INTERVALS:
        remedy = f"If the other rows look right, add {_excluding(band, wild)}."
    elif is_many or is_a_burst:
        accept = remedies.accept(band.origin.name, "outliers")
        remedy = f"Look at the report. If they are only noise, add {accept} to publish them."
    return Doubt(
        CHECK if remedy else GOOD,
        "outliers",
        f"There are {wild.mean():.1%} outliers, up to {off_s.max() * 1e9:.0f} ns off:"
        f" {some_rows(time_s, wild)}. They are withheld.",
        remedy,
        off_s.max() * 1e9,
        Flag.OUTLIER,
        wild,
        withholds=True,
    )


def _rate_changes(band: Band, changes: list[RateChange]) -> str:
    described = [
        f"by {each.change.rate_ns_s / NS_PER_M:+.2f} m/s at"
        f" {timescale.iso(band.time_s[[each.change.before, each.change.row]].mean())[:19]}"
        for each in changes
    ]
    return f"The residual's rate changes {some_of(described, 3, '; ')}"


def _about_burns(band: Band, burns: list[RateChange]) -> Doubt:
    """The ranges are sound, and the fit follows them. It is the orbit that lacks something."""
    witnessed = ", and KD-1 shows it too" if all(each.is_in_kd1 for each in burns) else ""
    return Doubt(
        GOOD,
        "burn",
        f"{_rate_changes(band, burns)}{witnessed}: a burn, or another manoeuvre, that the orbit"
        " lacks. The ranges to the spacecraft are valid, but from the burn on they give no range"
        " to the target.",
        "Use an orbit that was reconstructed after the burn.",
    )


def _about_drifts(band: Band, drifts: list[RateChange]) -> Doubt:
    """A drift is a slow step, so the rows before it are trusted on the same terms. Near the Sun,
    it may be a mass ejection's instead, which withholds nothing."""
    first, storm_ns = drifts[0].change, STORM * USUAL_ELECTRONS_CM3 * band.solar_wind_s.max() * 1e9
    cause = f"{_rate_changes(band, drifts)}. KD-1 does not show that, so it is no burn:"
    remedy = f"Compare each side with neighbouring passes. {_either_side(band, first.row)}"
    if all(abs(each.change.rate_ns_s) < storm_ns / _STORM_RISE_S for each in drifts):
        cause += " the delay of the equipment drifts, or that of the solar plasma."
        return Doubt(CHECK, "drift", cause, remedy)
    rows = np.arange(len(band.time_s)) > first.before
    if (~rows).mean() < CLEAR_MAJORITY:
        rows[:] = True
    cause += f" the delay of the equipment drifts. Withheld are {some_rows(band.time_s, rows)}."
    return Doubt(CHECK, "drift", cause, remedy, None, Flag.DOUBTFUL_STEP, rows, withholds=True)


def _about_the_noise(band: Band, found: Stretches) -> Iterator[Doubt]:
    noise_s = found.model.noise.receivers_ns * 1e-9
    is_loud = (noise_s > NOISY_IN_PART_S) & ~found.outlier
    if found.noise_s > NOISY_S:
        size_s, where = found.noise_s, ""
    elif is_loud.any():
        size_s, where = noise_s[is_loud].max(), f" in {some_rows(band.time_s, is_loud)}"
    else:
        return
    yield Doubt(
        CHECK,
        "unusual noise",
        f"The noise is {size_s * 1e9:.0f} ns{where}, where 2.5 ns is usual, so faults of up to"
        " five times as much may be hidden in it.",
        "Look at the tone level in the report. The normal points' sigma allows for the noise.",
        size_s * 1e9,
    )
