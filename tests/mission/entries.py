"""Simulated missions, as the entries that a summary makes of their logs."""

from dataclasses import MISSING, dataclass, fields, replace

import numpy as np

from ifms_range.mission.analysis import analyse
from ifms_range.mission.entries import Entry
from ifms_range.store.manifest import Ends
from ifms_range.store.states import Index
from tests.faults import TONE_PERIOD_S

DAY_S = 86400.0
BIASES_NS, S_BAND_NS, DENSITY = {32: 12.0, 62: -7.0}, 40.0, 7.5
_ENDS = Ends("MARS", 499, (6378e3, 0.0, 0.0), (0.0, 0.0, 0.0), 2000.0)
_BLANK = Entry(
    **{f.name: _ENDS if f.type is Ends else f.type() for f in fields(Entry) if f.default is MISSING}
)


@dataclass(frozen=True)
class Simulated:
    """Two stations take turns, while the target goes from near the Sun to far from it."""

    seed: int = 0
    count: int = 200
    days: float = 400.0
    angles_deg: tuple = (10, 170)
    orbit_ns: float = 2.0
    ephemeris_ns: float = 0.0  # the amplitude of its error
    added_ns: object = lambda number, station: 0.0
    twins: bool = False  # a second unit records every pass
    two_bands: bool = False  # every third tracking

    def error_ns(self, time_s):
        """Of the ephemeris: three waves, with periods of four months to two years."""
        random = np.random.default_rng([self.seed, 1])
        periods_s, phases = random.uniform(120, 730, 3) * DAY_S, random.uniform(0, 2 * np.pi, 3)
        waves = np.sin(2 * np.pi * np.asarray(time_s)[..., None] / periods_s + phases)
        return self.ephemeris_ns * waves.sum(axis=-1) / np.sqrt(3)

    def entries(self):
        random, found = np.random.default_rng(self.seed), []
        for number, angle_deg in enumerate(np.linspace(*self.angles_deg, self.count)):
            station, time_s = (32, 62)[number % 2], number * self.days / self.count * DAY_S
            is_dual = self.two_bands and number % 3 == 0
            wind_ns = 0.0 if is_dual else 100 / angle_deg
            seen_ns = random.normal(BIASES_NS[station], self.orbit_ns) + self.error_ns(time_s)
            seen_ns += wind_ns * DENSITY * random.normal(1, 0.15) + self.added_ns(number, station)
            first = replace(
                _BLANK, product=f"{number:04d}", spacecraft="MEX", station=station, unit=1,
                uplink_band="X", band="X", verdict="good", state="current", ephemeris="MARS: one",
                time_s=time_s, first_s=time_s - 600, last_s=time_s + 600, residual_s=seen_ns * 1e-9,
                plasma_source="differential" if is_dual else "none", solar_wind_s=wind_ns * 1e-9,
                sun_angle_deg=angle_deg, period_s=TONE_PERIOD_S,
            )  # fmt: skip
            twin_s, s_band_s = first.residual_s + np.random.default_rng(number).normal(0, 5e-10, 2)
            found.append(first)
            if self.twins:
                found.append(replace(first, product=f"{number:04d}T", unit=2, residual_s=twin_s))
            if is_dual:
                s_band_s += S_BAND_NS * 1e-9
                found.append(
                    replace(first, product=f"{number:04d}S", band="S", residual_s=s_band_s)
                )
        return found

    def analysed(self):
        return analysed(self.entries())


def analysed(entries):
    return analyse(entries, Index([]))


def by_name(mission):
    return {each.name: each for each in mission.fit.parameters}
