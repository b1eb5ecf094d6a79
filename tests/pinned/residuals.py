"""Simulated residuals with any mixture of faults, most of them near the limit of what shows.

They skip the files and the prediction, so that each takes only the time of its fit.
"""

from types import SimpleNamespace

import numpy as np
from scipy.signal import lfilter

from ifms_range.physics import orbit_error
from ifms_range.physics.constants import SPEED_OF_LIGHT_KM_S
from ifms_range.records.prediction import Seams
from tests.faults import TONE_PERIOD_S

PERIOD_NS = TONE_PERIOD_S * 1e9
_AXIS_KM, _RADIAN_S = 9300.0, 4300.0  # of Mars Express's orbit


class Draws:
    def __init__(self, seed):
        self.random = np.random.default_rng(seed)

    def chance(self, share):
        return self.random.random() < share

    def size(self, low, high):
        """Each order of magnitude is as likely."""
        return float(np.exp(self.random.uniform(np.log(low), np.log(high))))

    def signed(self, low, high):
        return self.size(low, high) * self.one_of(-1, 1)

    def one_of(self, *choices):
        return choices[self.random.integers(len(choices))]

    def row(self, count):
        """Often one near an end."""
        near = int(self.size(1, 12))
        return int(self.one_of(near, count - near, *self.random.integers(1, count, 4)) % count)


def band(seed):
    """As much of a `Band` as its fit and the doubts about it read."""
    draw = Draws(seed)
    time_s = _times_s(draw)
    prediction = _prediction(draw, time_s)
    loudness = _loudness(draw, len(time_s))
    noise_ns = draw.one_of(0.05, 1, 2.5, 2.5, 2.5, draw.size(5, 14))
    residual_ns = noise_ns * loudness * _noise(draw, time_s) + _orbits_error_ns(draw, prediction)
    rates_ns_s = np.zeros(len(time_s))  # as KD-1 shows them
    for _ in range(draw.one_of(0, 1, 1, 2, 2, 3, 5, 14)):
        added_ns, shown_ns_s = draw.one_of(*_FAULTS)(draw, time_s, max(noise_ns, 1))
        residual_ns, rates_ns_s = residual_ns + added_ns, rates_ns_s + shown_ns_s
    for at_s, jump_s in zip(prediction.seams.time_s, prediction.seams.jump_s, strict=True):
        residual_ns -= (time_s >= at_s) * jump_s * 1e9 * draw.random.normal(1, 0.02)

    level_db = 38.5 - 20 * np.log10(loudness)
    kd1 = np.sqrt(1 - prediction.rate - rates_ns_s * 1e-9) - 1
    samples = SimpleNamespace(
        tone_hz=np.full(len(time_s), 1 / TONE_PERIOD_S),
        loop_snr_db=draw.one_of(level_db, level_db, level_db[::-1], level_db * np.nan),
        kd1=kd1 if draw.chance(0.85) else kd1 * np.nan,
    )
    return SimpleNamespace(
        origin=SimpleNamespace(name="PASS"),
        measurement=SimpleNamespace(samples=samples),
        delays=SimpleNamespace(complete=draw.chance(0.9)),
        prediction=prediction,
        solar_wind_s=np.full(len(time_s), 1e-9),
        time_s=time_s,
        uncorrected_residual_s=residual_ns * 1e-9,
    )


def _times_s(draw):
    count = int(draw.one_of(draw.size(3, 12), draw.size(12, 100), *[draw.size(100, 2500)] * 4))
    spans_s = np.full(count, float(draw.one_of(1, 1, 1, 2, 5, 10, 10, 30, 200)))
    spans_s = np.minimum(spans_s, 30_000 // count)
    if draw.chance(0.15):  # sparse samples
        spans_s *= draw.random.geometric(0.3, count)
    for _ in range(draw.one_of(0, 0, 1, 1, 2, 5)):
        spans_s[draw.row(count)] += round(draw.one_of(draw.size(3, 70), draw.size(50, 3000)))
    return np.cumsum(spans_s) - spans_s[0]


def _prediction(draw, time_s):
    """About Mars, on a Kepler ellipse; in cruise; or from a predict table."""
    eccentricity = 0.6
    after_a_pause = np.diff(time_s).argmax() + 1
    pericentre_s = draw.one_of(time_s[after_a_pause] - 20, draw.random.uniform(-9000, 9000))
    anomaly = mean = (time_s - pericentre_s) / _RADIAN_S
    for _ in range(60):
        anomaly = mean + eccentricity * np.sin(anomaly)
    cos, sin, minor = np.cos(anomaly), np.sin(anomaly), np.sqrt(1 - eccentricity**2)
    position_km = _AXIS_KM * np.c_[cos - eccentricity, minor * sin, 0 * cos]
    velocity_km_s = np.c_[-sin, minor * cos, 0 * cos] / (1 - eccentricity * cos)[:, None]
    velocity_km_s *= _AXIS_KM / _RADIAN_S
    outward = draw.random.normal(size=3)
    outward = np.tile(outward / np.linalg.norm(outward), (len(time_s), 1))
    seams_s = np.unique([time_s[draw.row(len(time_s))] - 0.5 for _ in range(draw.one_of(1, 2, 11))])
    seams_s = seams_s[: len(seams_s) * draw.chance(0.15)]
    return SimpleNamespace(
        time_s=time_s,
        rate=1e-5 + 2 * velocity_km_s @ outward[0] / SPEED_OF_LIGHT_KM_S,
        target_distance_km=np.linalg.norm(position_km, axis=1) * draw.one_of(1, 1, 1, 1e3, np.nan),
        orbit_terms=orbit_error.terms(position_km, velocity_km_s, outward),
        seams=Seams(seams_s, np.array([draw.signed(5e-9, 3e-6) for _ in seams_s])),
    )


def _orbits_error_ns(draw, prediction):
    time_s = prediction.time_s
    partials = orbit_error.partials(time_s, np.full(len(time_s), _AXIS_KM), prediction.orbit_terms)
    error_ns = draw.size(1, 3000) * draw.random.normal(size=len(partials)) @ partials / 3
    unmodelled_ns = draw.size(3, 1000) * np.sin(time_s / draw.size(300, 3000) + 1)
    return draw.signed(10, 2000) + error_ns + unmodelled_ns * draw.chance(0.3)


def _loudness(draw, count):
    loudness = np.ones(count)
    for _ in range(draw.one_of(0, 0, 0, 1, 2)):
        start = draw.row(count)
        loudness[start : start + int(draw.size(3, count))] *= draw.size(1.3, 60)
    return loudness * np.geomspace(1, draw.one_of(1, 1, draw.size(1.2, 8)), count)


def _noise(draw, time_s):
    memory = np.exp(-np.diff(time_s).min() / draw.one_of(0.01, 0.01, 10, 16, draw.size(3, 400)))
    white = draw.random.normal(size=len(time_s) + 500)
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], white)[500:]


def _height_ns(draw, noise_ns):
    periods = draw.one_of(1, 1, 2, draw.random.uniform(0.3, 1.3))
    return draw.one_of(noise_ns * draw.signed(1.5, 15), draw.one_of(-1, 1) * periods * PERIOD_NS)


def _step(draw, time_s, noise_ns):
    row = draw.one_of(draw.row(len(time_s)), np.diff(time_s).argmax() + 1)
    return _height_ns(draw, noise_ns) * (np.arange(len(time_s)) >= row), 0.0


def _ramp(draw, time_s, noise_ns):
    share = (time_s - time_s[draw.row(len(time_s))]) / draw.size(3, 250)
    return _height_ns(draw, noise_ns) * share.clip(0, 1), 0.0


def _burst(draw, time_s, noise_ns):
    since = np.arange(len(time_s)) - draw.row(len(time_s))
    length = draw.one_of(draw.size(1, 7), draw.size(3, len(time_s)))
    return _height_ns(draw, noise_ns) * ((since >= 0) & (since < length)), 0.0


def _wild_samples(draw, time_s, noise_ns):
    is_wild = draw.random.random(len(time_s)) < draw.size(0.002, 0.05)
    return is_wild * draw.random.normal(0, noise_ns * draw.size(3, 100), len(time_s)), 0.0


def _burn(draw, time_s, _):
    """Or a drift of the equipment, which KD-1 does not show."""
    since_s = (time_s - draw.random.uniform(0, time_s[-1])).clip(0)
    rate_ns_s, length_s = draw.signed(0.03, 15), draw.size(1, 600)
    burning_s = np.minimum(since_s, length_s)
    added_ns = rate_ns_s * burning_s / length_s * (since_s - burning_s / 2)
    return added_ns, rate_ns_s * burning_s / length_s * draw.one_of(1, 1, 0, draw.random.random())


_FAULTS = (_step, _step, _ramp, _burst, _burst, _wild_samples, _burn, _burn)
