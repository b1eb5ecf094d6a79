"""A simulated mission: short passes of two stations through a year, with a few faults in them."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats, Ints
from ifms_range.diagnostics import Journal
from ifms_range.kernel_set import KernelSet
from ifms_range.options import catalogue
from ifms_range.options.models import Predict
from ifms_range.simulate.passes import TONE_PERIOD_S, Scenario

# The truth that a summary should find. Cebreros is simulated without a Z-correction.
BIASES_NS = {"NN1": 12.0, "CB1": -7.0}
ELECTRONS_CM3 = 7.5
EQUIPMENT_STEP_NS = 25.0

_PASS = Scenario(
    samples=120,
    period_s=5.0,
    per_file=120,
    acquisition=10,
    bands=("X/X",),
    calibration_samples=60,
    gain_period_s=30.0,
)
_FIRST, _DAYS = "2004-10-26T12:00:00", 360  # from 14 degrees from the Sun to near opposition
_ORBIT_ERROR_NS, _GUSTS = 2.0, 0.15  # from pass to pass: in ns, and as a share of the solar wind
# By how far through the mission they come; each takes the share of the pass that has gone by.
_FAULTS: dict[float, Callable[[Floats], Any]] = {
    0.25: lambda share: TONE_PERIOD_S * (share > 0.7),  # the receiver slips
    0.45: lambda share: 300e-9 * (np.abs(share - 0.5) < 0.06),  # a burst
    0.65: lambda share: TONE_PERIOD_S * np.ones_like(share),  # only its neighbours show this one
    0.85: lambda share: 64 * TONE_PERIOD_S * np.ones_like(share),  # an error in the code
}


def span_s(count: int) -> tuple[float, float]:
    first_s = float(timescale.parse([_FIRST])[0])
    return first_s - timescale.DAY_S, first_s + (max(count, _DAYS) + 2) * timescale.DAY_S


def scenarios(count: int, orbit: Path, seed: int = 1) -> list[Scenario]:
    random, antennas = np.random.default_rng(seed), list(BIASES_NS)
    days = np.arange(count) * max(count, _DAYS) // count
    faults = {int(when * count): fault for when, fault in _FAULTS.items() if count >= len(_FAULTS)}
    starts_s = {antenna: _starts_s(antenna, days, orbit) for antenna in antennas}
    found = []
    for number in range(count):
        antenna = antennas[number % len(antennas)]
        offset_s = random.normal(BIASES_NS[antenna], _ORBIT_ERROR_NS) * 1e-9

        def error_s(time_s: Floats, offset_s: float = offset_s, number: int = number) -> Floats:
            fault_s: Floats = faults.get(number, np.zeros_like)(np.linspace(0, 1, len(time_s)))
            return offset_s + fault_s

        is_rebuilt = antenna == "NN1" and number > count // 2
        found.append(
            replace(
                _PASS,
                start=timescale.iso(starts_s[antenna][number]),
                antenna=antenna,
                electrons_cm3=ELECTRONS_CM3 * random.normal(1, _GUSTS),
                error_s=error_s,
                equipment_change_ns=(EQUIPMENT_STEP_NS if is_rebuilt else 0)
                + random.normal(0, 0.5),
                seed=seed * count + number,
            )
        )
    return found


def _starts_s(antenna: str, days: Ints, orbit: Path) -> Floats:
    """On each day, the hour at which Mars stands highest and cannot hide the spacecraft."""
    sky = KernelSet([orbit], catalogue.load({}))
    route = sky.route(
        sky.catalogue.spacecraft["MEX1"], sky.catalogue.stations[antenna[:2]], Predict()
    )
    hours_s = timescale.parse([_FIRST]) + timescale.DAY_S * days[:, None] + 3600.0 * np.arange(24)
    seen = sky.predict(route.for_a_few_times(), hours_s.ravel(), Journal())
    is_clear = (seen.down.beyond_target_km < 0) & (seen.target_distance_km > 6000) | (
        seen.target_distance_km**2 - seen.down.beyond_target_km**2 > 6000**2
    )
    best = (
        (seen.up.sight.elevation_deg - np.where(is_clear, 0, 180))
        .reshape(hours_s.shape)
        .argmax(axis=1)
    )
    starts_s: Floats = np.round(hours_s[np.arange(len(days)), best])
    return starts_s
