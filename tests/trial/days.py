"""What a Mars orbiter's days hold: each kind is a function that changes a plan for a pass.

The simulator's own noise is off, so that the true range of each sample is known.
"""

import shutil
from dataclasses import dataclass, field, replace
from pathlib import Path

import erfa
import numpy as np
from scipy.signal import lfilter

from ifms_range import pipeline, timescale
from ifms_range.diagnostics import Provenance
from ifms_range.inputs.inventory import Inventory
from ifms_range.inputs.recordings import RATIOS
from ifms_range.options import catalogue, loading
from ifms_range.options.listing import list_inputs
from ifms_range.options.models import Predict
from ifms_range.physics import plasma
from ifms_range.physics.constants import INTER_BAND_SIGMA_S
from ifms_range.simulate.passes import Scenario
from ifms_range.spice.kernel_set import KernelSet
from tests import faults
from tests.faults import TONE_PERIOD_S
from tests.support import Work, edit, edit_rows, seconds
from tests.trial import flights
from tests.trial.flights import Burn, Forces, unit

_FAR_FROM_THE_SUN = "2005-06-01T20:30:00"  # 78 degrees, and Mars is up for five hours more
_NEAR_THE_SUN = "2004-09-27T01:00:00"  # 4 degrees, and 15 after 33 days
_UPLINK_HZ = {"X": 7.1668e9, "S": 2.1147e9}
_LOOP_SNR = 13  # the place of ToneLoopSN in a row


@dataclass
class Plan:
    random: np.random.Generator
    start_s: float
    length_s: float
    period_s: float
    memory_s: float
    off_km: float  # the orbit's largest error
    pericentre: float  # as a share of the pass
    noise_ns: float = 2.5
    bands: tuple = ("X/X",)
    is_occulted: bool = False
    true: Forces = field(default_factory=Forces)
    known: Forces = field(default_factory=Forces)
    loudness: object = None  # of the noise, for each share of the pass
    tells_loudness: bool = False
    has_wind: bool = False
    ejection: float = 0.0  # at its height, as a share of the usual wind
    sections: dict = field(default_factory=dict)  # of the options
    has_a_twin: bool = False  # another unit, which does not slip
    locks: float = 1.0  # the share of the samples, in the last third
    dropouts: int = 0  # of the last band alone, each of 3 to 11 samples
    slip: object = None  # the first row of one, given the times of the valid rows

    def burn(self, m_s, shortest_s, longest_s):
        start_s = self.start_s - 700 + self.length_s * self.random.uniform(0.15, 0.75)
        length_s = self.random.uniform(shortest_s, longest_s)
        return Burn(start_s, length_s, unit(self.random.normal(size=3)) * m_s / 1e3)


def plain(plan):
    plan.bands = ("X/X", "X/S") if plan.random.random() < 0.4 else plan.bands


def noise_rises(plan):
    """At once or little by little, and the receiver's level may or may not say so."""
    start, factor = plan.random.uniform(0.1, 0.6), plan.random.uniform(2, 8)
    edge = plan.random.choice([1e-6, 0.1])
    plan.loudness = lambda share: (
        factor ** np.interp(share, start + np.array([0, edge, 0.33, 0.33 + edge]), [0, 1, 1, 0])
    )
    plan.tells_loudness = plan.random.random() < 0.7


def slow_noise(plan):
    plan.memory_s = plan.random.uniform(60, 300)


def burn(plan):
    m_s = np.exp(plan.random.uniform(np.log(0.03), np.log(2)))
    plan.true = replace(plan.true, burns=[*plan.true.burns, plan.burn(m_s, 40, 300)])


def occultation(plan):
    plan.is_occulted, plan.pericentre = True, plan.random.uniform(0.35, 0.65)
    plan.off_km = plan.random.choice([0.03, 0.1, 0.3])


def other_forces(plan):
    """Oblateness, known to a part in a thousand; drag of 2 mm/s; two off-loadings of the wheels."""
    wheels = [plan.burn(plan.random.uniform(0.001, 0.005), 60, 600) for _ in range(2)]
    plan.true = Forces(flights.J2, 5e-9, wheels)
    plan.known = Forces(flights.J2 * (1 + plan.random.normal(0, 1e-3)))


def all_day(plan):
    """An orbit's error has the time to grow far beyond what an occultation can hide."""
    plan.length_s, plan.period_s = 3600.0 * plan.random.choice([6, 8, 10]), 10.0
    plan.start_s -= 3 * 3600


def sparse(plan):
    plan.locks = 0.15


def dropouts(plan):
    plan.bands, plan.dropouts = ("X/X", "X/S"), int(plan.random.integers(5, 60))


def _near_the_sun(*bands):
    def kind(plan):
        plan.start_s = seconds(_NEAR_THE_SUN) + 86400 * int(plan.random.integers(34))
        plan.bands, plan.has_wind = bands, True

    return kind


def ejection(plan):
    plan.ejection = plan.random.uniform(0.3, 2)


def thin_corona(plan):
    plan.sections = {"calibration": {"corona": [{"density_m3": 4e10, "exponent": 2}]}}


def two_units(plan):
    plan.has_a_twin, plan.slip = True, lambda _: 0


def slip_in_the_gap(plan):
    plan.slip = lambda time_s: np.diff(time_s).argmax() + 1


def early_slip(plan):
    plan.slip = lambda time_s: int(plan.random.integers(2, 40))


def late_slip(plan):
    plan.slip = lambda time_s: len(time_s) - int(plan.random.integers(2, len(time_s) // 15))


SOUND = {
    "plain": [plain],
    "noise rises": [noise_rises],
    "slow noise": [slow_noise],
    "burn": [burn],
    "sparse samples": [sparse],
    "occultation": [occultation],
    "other forces": [other_forces],
    "occultation, other forces": [occultation, other_forces],
    "the other band drops out": [dropouts],
    "all day, occultation, other forces": [all_day, occultation, other_forces],
}
NEAR_THE_SUN = {
    "near the Sun, X/X": [_near_the_sun("X/X")],
    "near the Sun, S/X": [_near_the_sun("S/X")],
    "near the Sun, X/X and X/S": [_near_the_sun("X/X", "X/S")],
    "near the Sun, S/X and S/S": [_near_the_sun("S/X", "S/S")],
    "near the Sun, an ejection": [_near_the_sun("X/X", "X/S"), ejection],
    "near the Sun, a thin corona": [_near_the_sun("X/X"), thin_corona],
}
SLIPPED = {
    "slip in an occultation": [occultation, slip_in_the_gap],
    "slip in an occultation, other forces": [occultation, other_forces, slip_in_the_gap],
    "early slip": [early_slip],
    "slip in sparse samples": [sparse, late_slip],
    "one of two units has slipped throughout": [two_units],
}
KINDS = SOUND | NEAR_THE_SUN | SLIPPED


def planned(seed, changes):
    random = np.random.default_rng(seed)
    plan = Plan(
        random,
        start_s=seconds(_FAR_FROM_THE_SUN) + 86400 * int(random.integers(40)),
        length_s=float(random.choice([5400, 7200, 10_800])),
        period_s=float(random.choice([5, 10])),
        memory_s=float(random.choice([0.01, 10, 16, 20])),
        off_km=random.choice([0.01, 0.1, 0.3]),
        pericentre=random.uniform(-0.5, 1.5),
    )
    for change in changes:
        change(plan)
    return plan


@dataclass
class Day:
    work: Work
    truth: object  # the prediction from the true orbit, for every sample
    time_s: np.ndarray

    def results(self, **sections):
        """By the letter of each band. Of two units, the first."""
        options = loading.load(self.work.options(**sections))
        inventory = Inventory(options, list_inputs(options))
        (tracking,) = inventory.trackings
        with inventory.spice():
            results = dict(pipeline.solve(tracking, inventory, [p.name for p in tracking.passes]))
        assert not any(isinstance(each, Exception) for each in results.values()), results
        return {each.solution.measurement.link.band: each for each in reversed(results.values())}

    def errors_s(self, result):
        """Of each normal point."""
        points = result.points
        true_s = self.truth.twlt_s[self.time_s.searchsorted(points.time_s)]
        return points.predicted_s + points.residual_s - points.troposphere_s - true_s


def simulate(folder, plan):
    work, random = Work(Path(folder)), plan.random
    count = int(plan.length_s / plan.period_s)
    scenario = Scenario(
        timescale.iso(plan.start_s), count, plan.period_s, per_file=count, acquisition=0,
        noise_ns=0, calibration_samples=60, gain_period_s=60,
    )  # fmt: skip
    time_s, orbit = scenario.time_s, _fly(work, plan)
    sky = KernelSet([orbit], catalogue.load({}))
    route = sky.route(sky.catalogue.spacecraft["MEX1"], sky.catalogue.stations["NN"], Predict())
    truth, share = sky.predict(route, time_s, Provenance()), np.linspace(0, 1, count)
    loudness = plan.loudness(share) if plan.loudness else np.ones(count)
    down_tecu, up_tecu = _wind_tecu(plan, time_s, truth) if plan.has_wind else (0.0, 0.0)
    is_heard = ~truth.occulted & ((share < 2 / 3) | (random.random(count) < plan.locks))

    for bands in plan.bands:
        up_hz = _UPLINK_HZ[bands[0]]
        error_s = plan.noise_ns * 1e-9 * loudness * _gauss_markov(random, count, plan)
        error_s += plasma.delay_s(up_tecu, up_hz)
        error_s += plasma.delay_s(down_tecu, up_hz * RATIOS[bands][0] / RATIOS[bands][1])
        if plan.has_wind and bands[-1] == "S":  # the transponder's S/X difference is an estimate
            error_s += random.normal(0, INTER_BAND_SIGMA_S)
        work.simulate(
            replace(scenario, bands=(bands,), error_s=lambda _, e=error_s: e), orbit=[orbit]
        )

    def as_heard(rows):
        for row, factor in zip(rows, loudness if plan.tells_loudness else (), strict=False):
            row[_LOOP_SNR] = f"{38.5 - 20 * np.log10(factor):.1f}"
        return [row for row, heard in zip(rows, is_heard, strict=True) if heard]

    def with_dropouts(rows):
        for _ in range(plan.dropouts):
            start = random.integers(len(rows))
            del rows[start : start + random.integers(3, 12)]
        return rows

    for path in work.files("OP_RG"):
        edit_rows(path, as_heard)
    if plan.dropouts:
        edit_rows(work.files("OP_RG")[-1], with_dropouts)
    for path in work.files("NN11") if plan.has_a_twin else ():
        edit(shutil.copy(path, path.with_name(path.name.replace("NN11", "NN12"))), "NN11", "NN12")
    if plan.slip:
        slipped = slice(plan.slip(time_s[is_heard]), None)
        faults.shift(work.files("OP_RG")[0], int(random.choice([-1, 1])) * TONE_PERIOD_S, slipped)
    return Day(work, truth, time_s)


def _fly(work, plan):
    """Write the true orbit, and the known one among the inputs. Return the true one."""
    random, days = plan.random, (2451545.0, plan.start_s / timescale.DAY_S - 0.5)
    to_mars_au = erfa.plan94(*days, 4)["p"] - erfa.plan94(*days, 3)["p"]
    away, aside = unit(to_mars_au), unit(np.cross(to_mars_au, random.normal(size=3)))
    if plan.is_occulted:
        angle = np.radians(random.uniform(0, 40))
        direction, heading = away * np.cos(angle) + aside * np.sin(angle), random.normal(size=3)
    else:  # the orbit is seen within 20 degrees of face-on, or its pericentre is on our side
        direction, heading = unit(aside - 0.3 * away), np.cross(away, aside) + 0.2 * away
    light_s = np.linalg.norm(to_mars_au) * 499.0
    start_s, end_s = plan.start_s - 2 * light_s - 300, plan.start_s + plan.length_s + 60
    pericentre_s = plan.start_s - light_s + plan.pericentre * plan.length_s
    state = flights.later(flights.at_pericentre(direction, heading), start_s - pericentre_s)
    known = flights.neighbour(state, end_s - start_s, plan.off_km, random)
    flights.write(work.spice / "orbit.bsp", start_s, end_s, known, plan.known)
    return flights.write(work.root / "true.bsp", start_s, end_s, state, plan.true)


def _gauss_markov(random, count, plan):
    memory = np.exp(-plan.period_s / plan.memory_s)
    start = [memory * random.normal()]
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.normal(size=count), zi=start)[0]


def _wind_tecu(plan, time_s, truth):
    """Each leg's content: five layers about the closest approach, each with Kolmogorov's spectrum.

    The density is 4 to 13 electrons a cm3 at 1 AU, and changes by 2 to 8 % in half an hour. An
    ejection crosses the middle layer within an hour or so.
    """
    random, down, grid_s = plan.random, truth.down, time_s[0] - 4000 + 5.0 * np.arange(2**14)
    usual_tecu = random.uniform(4, 13) * down.solar_wind_tecu
    angle, variation = np.radians(down.sun_angle_deg[0]), random.uniform(0.02, 0.08)
    legs = np.ones((2, len(time_s)))
    for place in np.linspace(-1, 1, 5):
        spectrum = np.arange(1, len(grid_s) // 2 + 1) ** (-4 / 3)
        series = np.fft.irfft(
            np.r_[0, spectrum * np.exp(2j * np.pi * random.random(len(spectrum)))]
        )
        series = (series - series[800]) * variation / np.std(series[360:] - series[:-360]) / 5**0.5
        if place == 0:
            peak_s = time_s[0] + random.uniform(0, plan.length_s)
            series += plan.ejection * np.exp(-(((grid_s - peak_s) / 1800) ** 2))
        from_earth_s = 499.0 * (np.cos(angle) + place * np.sin(angle))
        for leg, met_s in zip(legs, (-from_earth_s, from_earth_s - truth.twlt_s), strict=True):
            leg += np.interp(time_s + met_s, grid_s, series)
    return usual_tecu * legs
