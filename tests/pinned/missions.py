"""Simulated missions with any mixture of stations, bands, faults and states."""

from dataclasses import replace

import numpy as np

from ifms_range.mission.analysis import analyse
from ifms_range.products.index import Index, Product, State
from tests.mission.entries import DAY_S, Simulated
from tests.pinned.residuals import PERIOD_NS, Draws


def mission(seed):
    draw = Draws(seed)
    entries = _of_a_spacecraft(draw, "MEX")
    if draw.chance(0.15):
        entries += _of_a_spacecraft(draw, "VEX")
    products = [Product(e.product, State(e.state), log=e.log) for e in entries]
    if draw.chance(0.2):
        state = draw.one_of(State.WAITING, State.FAILED, State.SKIPPED)
        products.append(Product("NEW", state, "a reason", None, *draw.one_of((), (DAY_S, 32))))
    return analyse(entries, Index(products))


def _of_a_spacecraft(draw, name):
    simulated = Simulated(
        seed=int(draw.random.integers(10**6)),
        count=int(draw.one_of(draw.size(2, 14), draw.size(14, 130), draw.size(40, 130))),
        days=draw.size(30, 1500),
        angles_deg=(draw.size(4, 120), draw.size(30, 170)),
        orbit_ns=draw.one_of(2, 2, draw.size(0.02, 60)),
        ephemeris_ns=draw.one_of(0, draw.size(3, 2000)),
        twins=draw.chance(0.15),
        two_bands=draw.chance(0.4),
    )
    corona_cm3, sigma_s = draw.one_of(0, 0, 0, draw.size(4, 10)), draw.size(1e-10, 3e-9)
    entries = [
        replace(
            each, product=f"{name}{each.product}", log=f"{name}{each.product}.LOG", spacecraft=name,
            link=f"{name}{each.product}.HTML", station_name=f"DSA {each.station}", orbit="A.BSP",
            samples=600, equipment_s=draw.random.normal(4.5e-6, 1e-9), transponder_s=2e-6,
            z_s=60e-9, z_sign="subtract", sigma_s=sigma_s, plasma_sigma_s=2 * sigma_s,
            corona_s=corona_cm3 * each.solar_wind_s, to_target_s=1000.0,
            residual_s=each.residual_s - corona_cm3 * each.solar_wind_s,
        )
        for each in simulated.entries()
    ]  # fmt: skip
    for _ in range(draw.one_of(0, 1, 1, 2, 3, 5)):
        is_touched, change = _some_passes(draw, entries), draw.one_of(*_CHANGES)(draw)
        entries = [change(each) if is_touched(each) else each for each in entries]
    return entries


def _some_passes(draw, entries):
    """A few, or all from some day on, or all for a while; of any station and band, or of one."""
    times_s = sorted({each.time_s for each in entries})
    first = draw.row(len(times_s))
    chosen_s = draw.one_of(
        draw.random.choice(times_s, draw.one_of(1, 1, 2, 6)),
        times_s[first:],
        times_s[first : first + int(draw.size(3, 40))],
    )
    stations, bands = draw.one_of([32], [62], [32, 62, 84]), draw.one_of("XS", "XS", "XS", "S")
    return lambda each: each.time_s in chosen_s and each.station in stations and each.band in bands


def _moved(draw, **changes):
    by_ns = draw.one_of(draw.signed(3, 40), draw.signed(10, 300), draw.one_of(-1, 1) * PERIOD_NS)
    return lambda each: replace(each, residual_s=each.residual_s + by_ns * 1e-9, **changes)


def _another_delay(draw):
    name = draw.one_of("equipment_s", "equipment_s", "equipment_s", "transponder_s", "z_s")
    by_s, share = draw.signed(3e-9, 100e-9), draw.one_of(0, 1, draw.random.uniform(-0.8, 1.8))
    return lambda each: replace(
        each, **{name: getattr(each, name) + by_s}, residual_s=each.residual_s - share * by_s
    )


def _set(**changes):
    return lambda _: lambda each: replace(each, **changes)


_CHANGES = (
    *[_moved] * 6,
    *[_another_delay] * 4,
    lambda draw: _moved(draw, orbit="B.BSP"),
    lambda draw: _moved(draw, verdict="suspect", reasons="step"),
    lambda draw: _moved(draw, ephemeris=draw.one_of("MARS: another", "")),
    lambda draw: _moved(draw, station=84, station_name="DSA 84"),
    lambda draw: _moved(draw, uplink_band="S"),
    lambda draw: _moved(draw, state=draw.one_of("due", "failed", "no raw files")),
    lambda _: lambda each: replace(each, z_sign="add", residual_s=each.residual_s + 120e-9),
    _set(verdict="check", reasons="no weather", simulated=True),
    _set(residual_s=np.nan, equipment_s=np.nan),
    _set(to_target_s=np.nan),
)
